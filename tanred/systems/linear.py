"""What a user can ask of any model: its response in frequency and in time."""

from collections.abc import Iterator
from contextlib import nullcontext
from typing import Any

import numpy as np
from scipy import sparse

from tanred.arrays import Array, Matrix, dense
from tanred.errors import InputError, SingularError
from tanred.models.model import Model
from tanred.solvers.choice import DENSE_ORDER, DENSE_SHARE
from tanred.solvers.pencil import Pencil
from tanred.systems import separation, simulation

# A factorization at each point is cheaper than one Schur form for up to FEW_POINTS points, and for
# a sparse model with more than SMALL_SPARSE states.
FEW_POINTS = 20
SMALL_SPARSE = 300


class LinearSystem(Model):
    """The base of the public model classes, with the methods that all of them share."""

    def transfer(self, s: Any) -> Array:
        """Evaluate the transfer function H. Each point costs one factorization.

        Parameters
        ----------
        s : complex or array_like
            Values of the Laplace variable, or of z for a discrete model.

        Returns
        -------
        ndarray
            Complex, with the shape of `s` followed by outputs x inputs.

        Raises
        ------
        InputError
            If a point is a pole, a parameter has no value, or the model is split over MPI ranks.

        Examples
        --------
        >>> import tanred
        >>> tanred.System([[-1.0]], [1.0], [1.0]).transfer(1j)
        array([[0.5-0.5j]])
        """
        self._require_whole()
        points = np.asarray(s, dtype=complex)
        values = list(self._responses([complex(point) for point in points.ravel()]))
        return np.array(values, dtype=complex).reshape(points.shape + self.D.shape)

    def frequency_response(self, frequencies: Any, *, hz: bool = False) -> Array:
        """Compute the harmonic response H(iω), or H(exp(iω dt)) for a discrete model.

        A small model is decomposed once for all frequencies; a large one is factored at each.

        Parameters
        ----------
        frequencies : array_like
            Real frequencies, in rad/s unless `hz` is true.
        hz : bool
            Take the frequencies in hertz.

        Returns
        -------
        ndarray
            Complex, as frequencies x outputs x inputs.

        Examples
        --------
        >>> import tanred
        >>> lag = tanred.System([[-1.0]], [1.0], [1.0])
        >>> abs(lag.frequency_response([0, 1, 10]))[:, 0, 0].round(3)
        array([1.   , 0.707, 0.1  ])
        """
        rates = simulation.numbers(frequencies, "the frequencies", real=True)
        if rates.size > (most := simulation.MAX_ENTRIES // self.D.size):
            raise InputError(f"{rates.size:,} frequencies are above the limit of {most:,}")
        points = 1j * rates * (2 * np.pi if hz else 1)
        points = np.exp(points * self.dt) if self.dt else points
        largest = SMALL_SPARSE if sparse.issparse(self._terms()[0]) else separation.MAX_ORDER
        if self._state_count > largest or points.size <= FEW_POINTS or not self._has_states():
            return self.transfer(points)
        values = separation.sweep(self._separated(), points.ravel())
        return values.reshape(points.shape + self.D.shape)

    def step_response(self, times: Any) -> Array:
        """Compute the outputs after a unit step on each input at time 0, from rest.

        The model may have at most 2,000 states; a degree of freedom of a structure counts as two.

        Parameters
        ----------
        times : array_like
            Rising times, from 0 or later. Those of a discrete model are multiples of `dt`.

        Returns
        -------
        ndarray
            The responses, as times x outputs x inputs.

        Examples
        --------
        >>> import tanred
        >>> lag = tanred.System([[-1.0]], [1.0], [1.0])
        >>> lag.step_response([1, 2, 10])[:, 0, 0].round(3)
        array([0.632, 0.865, 1.   ])
        """
        return simulation.step_response(self._separated(), self.dt, times)

    def _has_states(self) -> bool:
        """Whether the model has a state-space form, which `_separated` needs."""
        return True

    def _separated(self) -> separation.Separated:
        """The model without its algebraic equations, for dense work in frequency and time."""
        raise NotImplementedError

    def _require_small(self) -> None:
        self._require_whole()
        if self._state_count > separation.MAX_ORDER:
            raise InputError(
                f"the model has {self._state_count:,} states, above the limit of "
                f"{separation.MAX_ORDER:,} for dense work; reduce it first"
            )

    def _responses(self, points: list[complex]) -> Iterator[Array]:
        large = self.order > DENSE_ORDER and all(map(_is_mostly_zero, self._terms()))
        with Pencil(self) if large else nullcontext() as pencil:
            for s in points:
                try:
                    yield pencil.response(s) if pencil else self._dense_response(s)
                except (SingularError, np.linalg.LinAlgError):
                    raise SingularError(f"{s:g} is a pole of the model") from None

    def _dense_response(self, s: complex) -> Array:
        form = self._form
        matrix = dense(form.pencil.sum(self._terms(), s))
        states = np.linalg.solve(matrix, form.inputs.sum(self._input_terms(), s))
        outputs = form.outputs.sum(self._output_terms(), s)
        return outputs @ states + form.feedthrough.sum(self._feedthrough_terms(), s)


def _is_mostly_zero(matrix: Matrix) -> bool:
    """A result in modal form is stored densely, but a sparse solver is much faster on it."""
    return sparse.issparse(matrix) or np.count_nonzero(matrix) < DENSE_SHARE * matrix.size
