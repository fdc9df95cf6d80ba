"""The first-order model."""

from typing import Any

import numpy as np
import scipy.linalg
from scipy import sparse

from tanred.arrays import Array, Matrix, dense
from tanred.errors import InputError
from tanred.models.model import checked_time_step
from tanred.models.shares import identity_share, rows_for, square_share
from tanred.models.terms import Form
from tanred.systems.linear import LinearSystem
from tanred.systems.separation import MAX_ORDER, Separated, check_response, separate
from tanred.systems.simulation import Trajectory, simulate

MAX_DENSE_ORDER = 5000


class System(LinearSystem):
    """A first-order model: E x' = A x + B u, y = C x + D u.

    The matrices may be dense or sparse and of any numeric type. They are copied.

    Parameters
    ----------
    A : array_like, sparse matrix or PETSc Mat
        The state matrix, n x n. A PETSc matrix keeps its split of the rows over the MPI ranks.
    B : array_like or sparse matrix
        The input matrix, n x inputs. A vector is one input.
    C : array_like or sparse matrix, optional
        The output matrix, outputs x n. A vector is one output. The default is the transpose of B.
    D : array_like, optional
        The feedthrough, outputs x inputs. The default is zero.
    E : array_like, sparse matrix or PETSc Mat, optional
        The mass or capacity matrix, which may be singular. The default is the identity.
    dt : float
        The time step of a discrete model, in which x' is the state one step later. The default,
        0, means continuous time.
    comm : MPI communicator, optional
        Split the rows of the model over these ranks.

    Attributes
    ----------
    A, E : ndarray or csr_array
        In double precision. Under MPI they hold this rank's rows.
    B, C, D : ndarray
        Always dense. Under MPI, B holds this rank's rows and C its columns.
    order : int
        The number of states.
    dt : float
        The time step, or 0.
    notes : tuple of str
        What was assumed when the model was built or read.
    input_names, output_names : tuple of str
        A name for each input and output, or empty.

    Raises
    ------
    InputError
        If the sizes do not fit together, or an entry is not a finite number.

    Examples
    --------
    A body with a heat capacity of 10 J/K, which loses 2 W/K, warms by 0.5 K for each watt:

    >>> import tanred
    >>> body = tanred.System([[-2.0]], [1.0], [1.0], E=[[10.0]])
    >>> body
    System(order=1, inputs=1, outputs=1)
    >>> body.transfer(0).real
    array([[0.5]])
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
        self.dt = checked_time_step(dt)

    def _terms(self) -> list[Matrix]:
        return [-self.A, self.E]

    def _separated(self) -> Separated:
        self._require_small()
        matrices = dense(self.E), dense(self.A), self.B, self.C, self.D
        check_response(parts := separate(*matrices), *matrices)
        return parts

    def simulate(self, times: Any, inputs: Any, *, initial: Any = None) -> Trajectory:
        """Compute the response in time to given inputs.

        The steps are exact for inputs that are linear between the times. The model may have at
        most 2,000 states.

        Parameters
        ----------
        times : array_like
            Rising times, of which the first is the start. Those of a discrete model are `dt` apart.
        inputs : array_like or callable
            An array of times x inputs, a constant for each input, or a function of time, which is
            sampled at the times.
        initial : array_like, optional
            The state at the start. The default is zero.

        Returns
        -------
        Trajectory
            The `times`, and the `outputs` and `states` with a row for each time.

        Examples
        --------
        >>> import tanred
        >>> lag = tanred.System([[-1.0]], [1.0], [1.0])
        >>> lag.simulate([0, 1, 2], 0.0, initial=[1.0]).outputs[:, 0].round(3)
        array([1.   , 0.368, 0.135])
        """
        return simulate(self._separated(), self.dt, times, inputs, initial)

    def poles(self) -> Array:
        """Compute the poles by dense algebra, for up to 5,000 states.

        Returns
        -------
        ndarray
            The finite roots of det(sE − A), sorted by real part and then by imaginary part.

        Examples
        --------
        >>> import tanred
        >>> tanred.System([[-1.0, 0.0], [0.0, -3.0]], [1.0, 1.0]).poles().real
        array([-3., -1.])
        """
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
        # Sort in single precision, so that rounding does not swap the poles of a conjugate pair.
        unit = np.abs(poles).max(initial=0) or 1
        return poles[np.lexsort((poles.imag, (poles.real / unit).astype(np.float32)))]
