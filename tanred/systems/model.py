"""What all model types share: H(s) = C(s) P(s)⁻¹ B + D, with polynomial P and C."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from tanred.arrays import Array, Matrix, as_feedthrough, dense
from tanred.errors import InputError, SingularError
from tanred.models.shares import port_share
from tanred.parallel.ranks import Rows
from tanred.systems import separation, simulation
from tanred.systems.separation import sweep

FEW_POINTS = 20  # up to here, a factorization each is cheaper than a Schur form
SMALL_SPARSE = 300  # and so it is for a sparse model with more states than this


def polynomial(terms: list[Matrix], s: Any) -> Matrix:
    """Σ sᵏ terms[k]."""
    return sum((s**power * term for power, term in enumerate(terms[1:], 1)), terms[0])


class Model:
    B: Array
    C: Array
    D: Array
    dt: float = 0.0
    damping_ratio: float = 0.0  # of every mode, on top of the polynomial
    notes: tuple[str, ...] = ()  # what was assumed on the way in
    input_names: tuple[str, ...] = ()  # none, or one for each input
    output_names: tuple[str, ...] = ()
    _rows: Rows

    def _set_ports(self, B: Any, C: Any, D: Any, role: str = "C") -> None:
        self.B = port_share(B, "B", self._rows, axis=0)
        if C is None:
            self.notes += ("No C was given, so C is taken as the transpose of B.",)
        self.C = self.B.T.copy() if C is None else port_share(C, role, self._rows, axis=1)
        self.D = as_feedthrough(D, len(self.C), self.B.shape[1])

    def _terms(self) -> list[Matrix]:
        """The coefficients of P, lowest power first."""
        raise NotImplementedError

    def _output_terms(self) -> list[Array]:
        """The coefficients of C, lowest power first."""
        return [self.C]

    def _is_real(self) -> bool:
        """Whether this rank's share of the model is real."""
        matrices = [*self._terms(), *self._output_terms(), self.B, self.D]
        return all(matrix.dtype.kind != "c" for matrix in matrices)

    @property
    def order(self) -> int:
        """The number of states, or of degrees of freedom."""
        return self._rows.total

    def transfer(self, s: Any) -> Array:
        """H at a point, or at each of an array of points. Each costs one factorization."""
        self._require_whole()
        points = np.asarray(s, dtype=complex)
        values = [self._transfer_at(point) for point in points.ravel()]
        return np.array(values, dtype=complex).reshape(points.shape + self.D.shape)

    def frequency_response(self, frequencies: Any, *, hz: bool = False) -> Array:
        """H(iω), or H(exp(iω dt)), as frequencies x outputs x inputs. In rad/s unless `hz`.

        A small model is decomposed once for all frequencies; a large one is factored at each.
        """
        rates = simulation.numbers(frequencies, "the frequencies", real=True)
        if rates.size > (most := simulation.MAX_ENTRIES // self.D.size):
            raise InputError(f"{rates.size:,} frequencies are above the limit of {most:,}")
        points = 1j * rates * (2 * np.pi if hz else 1)
        points = np.exp(points * self.dt) if self.dt else points
        largest = SMALL_SPARSE if sparse.issparse(self._terms()[0]) else separation.MAX_ORDER
        if self._state_count > largest or points.size <= FEW_POINTS:
            return self.transfer(points)
        return sweep(self._separated(), points.ravel()).reshape(points.shape + self.D.shape)

    def step_response(self, times: Any) -> Array:
        """The outputs after a unit step on each input at time 0, as times x outputs x inputs."""
        return simulation.step_response(self._separated(), self.dt, times)

    @property
    def _state_count(self) -> int:
        return self.order * (len(self._terms()) - 1)

    def _separated(self) -> separation.Separated:
        raise NotImplementedError

    def _require_small(self) -> None:
        self._require_whole()
        if self._state_count > separation.MAX_ORDER:
            raise InputError(
                f"the model has {self._state_count:,} states, above the limit of "
                f"{separation.MAX_ORDER:,} for dense work; reduce it first"
            )

    def _require_whole(self) -> None:
        if self._rows.ranks.size > 1:
            raise InputError("this needs the whole model on one rank; reduce it first")

    def _transfer_at(self, s: complex) -> Array:
        pencil = polynomial(self._terms(), s)
        try:
            if sparse.issparse(pencil):
                states = splu(sparse.csc_array(pencil)).solve(self.B.astype(complex))
            else:
                states = np.linalg.solve(dense(pencil), self.B)
        except (RuntimeError, np.linalg.LinAlgError):
            raise SingularError(f"{s:g} is a pole of the model") from None
        return polynomial(self._output_terms(), s) @ states + self.D

    def __repr__(self) -> str:
        outputs, inputs = self.D.shape
        step = f", dt={self.dt:g}" if self.dt else ""
        return f"{type(self).__name__}(order={self.order}, {inputs=}, {outputs=}{step})"
