"""The one model that every method sees: sums of constant matrices with scalar coefficients."""

import math
from collections.abc import Mapping
from contextlib import suppress
from types import MappingProxyType
from typing import Any

from tanred.arrays import Array, Matrix, as_feedthrough
from tanred.errors import InputError
from tanred.models.shares import port_share
from tanred.models.terms import Form
from tanred.parallel.ranks import Rows

TRANSPOSE_NOTE = "No C was given, so C is taken as the transpose of B."


def checked_time_step(dt: Any) -> float:
    with suppress(TypeError, ValueError):
        if 0 <= dt < math.inf:
            return float(dt)
    raise InputError(f"dt is {dt}; it must be the time step, or 0 for continuous time")


class Model:
    """H(s) = C(s) P(s)⁻¹ B(s) + D(s), where P(s) = Σ fᵢ(s) Pᵢ and the others are such sums too.

    A subclass holds the matrices under the names of its equation, and lists them here as terms.
    """

    B: Array
    C: Array
    D: Array
    dt: float = 0.0
    damping_ratio: float = 0.0  # of every mode, added to any damping in the terms
    notes: tuple[str, ...] = ()  # what was assumed when the model was built or read
    input_names: tuple[str, ...] = ()  # none, or one for each input
    output_names: tuple[str, ...] = ()
    parameters: Mapping[str, tuple[float, float]] = MappingProxyType({})  # each with its range
    _located: Array | None = None  # node, direction, x, y and z of this rank's rows
    _labels: Array | None = None  # the node and direction of every row, if the files tell them
    _rows: Rows
    _form: Form

    def _set_ports(self, B: Any, C: Any, D: Any, role: str = "C") -> None:
        self.B = port_share(B, "B", self._rows, axis=0)
        if C is None:
            self.notes += (TRANSPOSE_NOTE,)
        self.C = self.B.T.copy() if C is None else port_share(C, role, self._rows, axis=1)
        self.D = as_feedthrough(D, len(self.C), self.B.shape[1])

    def _terms(self) -> list[Matrix]:
        """The matrices of P, in the order of their coefficients in `_form`."""
        raise NotImplementedError

    def _input_terms(self) -> list[Array]:
        return [self.B]

    def _output_terms(self) -> list[Array]:
        return [self.C]

    def _feedthrough_terms(self) -> list[Array]:
        return [self.D]

    def _is_real(self) -> bool:
        """Whether this rank's share of every matrix is real."""
        ports = [*self._input_terms(), *self._output_terms(), *self._feedthrough_terms()]
        return all(matrix.dtype.kind != "c" for matrix in (*self._terms(), *ports))

    @property
    def order(self) -> int:
        """The number of states or, in a second-order model, of degrees of freedom."""
        return self._rows.total

    @property
    def _state_count(self) -> int:
        return self.order * self._form.degree

    def _require_whole(self) -> None:
        if self._rows.ranks.size > 1:
            raise InputError("this needs the whole model on one rank; reduce it first")

    def __repr__(self) -> str:
        outputs, inputs = self.D.shape
        step = f", dt={self.dt:g}" if self.dt else ""
        return f"{type(self).__name__}(order={self.order}, {inputs=}, {outputs=}{step})"
