"""The first-order model."""

from typing import Any

import numpy as np
import scipy.linalg
from scipy import sparse

from tanred.arrays import Array, Matrix, dense
from tanred.errors import InputError
from tanred.models.shares import identity_share, rows_for, square_share
from tanred.models.terms import Form
from tanred.systems.linear import LinearSystem
from tanred.systems.separation import MAX_ORDER, Separated, check_response, separate
from tanred.systems.simulation import Trajectory, simulate

MAX_DENSE_ORDER = 5000


class System(LinearSystem):
    """E x' = A x + B u, y = C x + D u; with `dt` > 0, x' is the state one step later.

    Matrices may be dense or sparse, of any numeric type, and are copied. A missing E is the
    identity, a missing D zero, and a missing C the transpose of B.

    If A is a PETSc `Mat`, or an MPI communicator `comm` is given, the model is split by rows, and
    the attributes hold this rank's rows (of C, its columns).
    """

    _form = Form.of_degree(1)

    def __init__(
        self,
        A: Any,
        B: Any,
        C: Any = None,
        D: Any = None,
        *,
        E: Any = None,
        dt: float = 0.0,
        comm: Any = None,
    ) -> None:
        self._rows = rows = rows_for(A, "A", comm)
        self.A: Matrix = square_share(A, "A", rows, "A")
        if E is not None:
            self.E: Matrix = square_share(E, "E", rows, "A")
        elif sparse.issparse(self.A):
            self.E = identity_share(rows)
        else:
            self.E = np.eye(rows.total)
        self._set_ports(B, C, D)
        if not 0 <= dt < np.inf:
            raise InputError(f"dt is {dt}; it must be the time step, or 0 for continuous time")
        self.dt = float(dt)

    def _terms(self) -> list[Matrix]:
        return [-self.A, self.E]

    def _separated(self) -> Separated:
        self._require_small()
        matrices = dense(self.E), dense(self.A), self.B, self.C, self.D
        check_response(parts := separate(*matrices), *matrices)
        return parts

    def simulate(self, times: Any, inputs: Any, *, initial: Any = None) -> Trajectory:
        """The `outputs` and `states` at the times, exact for inputs that are linear between them.

        `inputs` is times x inputs, a constant for each input, or a function of time, which is
        sampled at the times. The state starts from `initial`, or 0. A discrete model's times
        are `dt` apart.
        """
        return simulate(self._separated(), self.dt, times, inputs, initial)

    def poles(self) -> Array:
        """The finite eigenvalues of the pencil, by dense algebra."""
        self._require_whole()
        if self.order > MAX_DENSE_ORDER:
            raise InputError(
                f"poles are computed up to order {MAX_DENSE_ORDER}, not {self.order}; reduce first"
            )
        poles = scipy.linalg.eigvals(dense(self.A), dense(self.E))
        poles = poles[np.isfinite(poles)]
        if 0 < self.order <= MAX_ORDER and np.linalg.matrix_rank(dense(self.E)) < self.order:
            # Rounding can make infinite eigenvalues finite, and at a high index not even large.
            finite = separate(dense(self.E), dense(self.A), self.B, self.C, self.D).A
            poles = scipy.linalg.eigvals(finite) if len(finite) < len(poles) else poles
        # Single precision, so that rounding does not swap the halves of a conjugate pair.
        unit = np.abs(poles).max(initial=0) or 1
        return poles[np.lexsort((poles.imag, (poles.real / unit).astype(np.float32)))]
