"""The second-order model of a structure."""

import numbers
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.linalg
from scipy import sparse

from tanred.arrays import Array, Matrix, dense
from tanred.dense.constrained import constrained_modes
from tanred.errors import InputError
from tanred.models.nodes import Nodes
from tanred.models.shares import port_share, rows_for, square_share
from tanred.models.terms import Form
from tanred.systems.first_order import MAX_DENSE_ORDER, System
from tanred.systems.linear import LinearSystem
from tanred.systems.separation import Separated
from tanred.systems.simulation import Trajectory, simulate, state_vector


class SecondOrderSystem(LinearSystem):
    """A structure: M x'' + Damp x' + K x = B u, y = C x + Cv x' + D u.

    The matrices are taken as by `System`. Give at most one of `Damp`, `rayleigh` and
    `damping_ratio`; without any, there is no viscous damping.

    Parameters
    ----------
    M, K : array_like, sparse matrix or PETSc Mat
        The mass and stiffness matrices, n x n.
    B : array_like or sparse matrix
        The load vectors, n x inputs. A vector is one input.
    C : array_like or sparse matrix, optional
        The outputs of the displacements, outputs x n. With neither C nor Cv, C is the transpose
        of B.
    D : array_like, optional
        The feedthrough, outputs x inputs. The default is zero.
    Damp : array_like, sparse matrix or PETSc Mat, optional
        The damping matrix.
    Cv : array_like or sparse matrix, optional
        The outputs of the velocities, outputs x n.
    rayleigh : (float, float), optional
        The factors α and β of the damping matrix αM + βK.
    damping_ratio : float, optional
        The damping ratio of every mode, as 0.02 for 2%.
    loss_factor : float, optional
        Structural damping η, which makes K the complex K (1 + iη). That holds for positive
        frequencies only. It may stand beside `Damp` or `rayleigh`.
    nodes : array_like, optional
        A row of x, y and z for each node, in the order of the matrices, which then have 3 or 6
        rows a node (2 with x and y alone). The solver "petsc-iterative" builds its multigrid on
        them.
    comm : MPI communicator, optional
        Split the rows of the model over these ranks.

    Attributes
    ----------
    M, K, Damp : ndarray or csr_array
        `Damp` includes Rayleigh damping, but not the `damping_ratio`.
    B, C, Cv, D : ndarray
        Always dense.
    damping_ratio : float
        The damping ratio of every mode, or 0.
    order : int
        The number of degrees of freedom.
    notes, input_names, output_names : tuple of str
        As in `System`.

    Raises
    ------
    InputError
        If the sizes do not fit together, an entry is not finite, or the damping is given twice.

    Examples
    --------
    A mass of 1 kg on a spring of 100 N/m. At resonance, 5% damping gives ten times the static
    deflection:

    >>> import tanred
    >>> spring = tanred.SecondOrderSystem([[1.0]], [[100.0]], [1.0], [1.0], damping_ratio=0.05)
    >>> abs(spring.frequency_response([0, 10]))[:, 0, 0].round(3)
    array([0.01, 0.1 ])
    """

    _form = Form.of_degree(2)

    def __init__(
        self,
        M: Any,
        K: Any,
        B: Any,
        C: Any = None,
        D: Any = None,
        *,
        Damp: Any = None,
        Cv: Any = None,
        rayleigh: tuple[float, float] | None = None,
        damping_ratio: float | None = None,
        loss_factor: float | None = None,
        nodes: Any = None,
        comm: Any = None,
    ) -> None:
        self._rows = rows = rows_for(K, "K", comm)
        self.K: Matrix = square_share(K, "K", rows, "K")
        self.M: Matrix = square_share(M, "M", rows, "K")
        if nodes is not None:
            self._located = Nodes.counted(nodes).in_order(rows)
        check_damping(Damp, rayleigh, damping_ratio, loss_factor)
        if Damp is not None:
            self.Damp: Matrix = square_share(Damp, "Damp", rows, "K")
        elif rayleigh is not None:
            self.Damp = rayleigh[0] * self.M + rayleigh[1] * self.K
        else:
            self.Damp = sparse.csr_array(self.K.shape) if sparse.issparse(self.K) else 0 * self.K
        self.damping_ratio = float(damping_ratio or 0)
        if loss_factor:
            self.K = complex(1, loss_factor) * self.K
        self._set_ports(B, Cv if C is None else C, D, "Cv" if C is None else "C")
        self.Cv: Array = np.zeros_like(self.C) if Cv is None else port_share(Cv, "Cv", rows, axis=1)
        if C is None and Cv is not None:
            self.C = np.zeros_like(self.Cv)
        if self.C.shape != self.Cv.shape:
            raise InputError(
                f"C has {len(self.C)} rows and Cv {len(self.Cv)}; each needs one for each output"
            )

    def _terms(self) -> list[Matrix]:
        return [self.K, self.Damp, self.M]

    def _output_terms(self) -> list[Array]:
        return [self.C, self.Cv]

    def transfer(self, s: Any) -> Array:
        return self.first_order().transfer(s) if self.damping_ratio else super().transfer(s)

    def first_order(self) -> System:
        """Convert the structure to a first-order model with the same response.

        Returns
        -------
        System
            It has twice the states: the displacements, each scaled by a power of two near its
            own frequency, and then the velocities.

        Raises
        ------
        InputError
            If the model has a `damping_ratio` and more than 5,000 degrees of freedom.

        Examples
        --------
        >>> import tanred
        >>> tanred.SecondOrderSystem([[1.0]], [[100.0]], [1.0]).first_order()
        System(order=2, inputs=1, outputs=1)
        """
        self._require_whole()
        K, Damp, M = self.K, self._damping_matrix(), self.M
        speeds = self._speeds()
        scale, unscale = sparse.diags_array(speeds), sparse.diags_array(1 / speeds)
        E = sparse.block_diag([sparse.eye_array(self.order), M], format="csr")
        A = sparse.block_array(
            [[None, scale], [sparse.csr_array(-K) @ unscale, sparse.csr_array(-Damp)]]
        )
        if not sparse.issparse(K):
            E, A = E.toarray(), A.toarray()
        B, C = np.vstack([0 * self.B, self.B]), np.hstack([self.C / speeds, self.Cv])
        system = System(A, B, C, self.D, E=E)
        system.input_names, system.output_names = self.input_names, self.output_names
        return system

    def _damping_matrix(self) -> Matrix:
        """`Damp`, or the dense matrix that stands for the damping ratio."""
        if not self.damping_ratio:
            return self.Damp
        if self.order > MAX_DENSE_ORDER:
            raise InputError("modal damping needs every mode of a large model; reduce it first")
        return modal_damping(dense(self.K), dense(self.M), self.damping_ratio)

    def _speeds(self) -> Array:
        """The factor of each displacement in the first-order state: about √(Kᵢᵢ / Mᵢᵢ).

        It gives displacements the units of velocities, which keeps A near to a normal matrix.
        """
        stiffness, mass = np.abs(self.K.diagonal()), np.abs(self.M.diagonal())
        elastic = (stiffness > 0) & (mass > 0)
        squares = np.divide(stiffness, mass, out=np.ones(self.order), where=elastic)
        # Powers of two divide K without rounding, to which a slow mode is very sensitive.
        return np.exp2(np.round(np.log2(squares) / 2))

    def _separated(self) -> Separated:
        self._require_small()
        return self.first_order()._separated()

    def poles(self) -> Array:
        """Compute the poles by dense algebra, for up to 2,500 degrees of freedom.

        Returns
        -------
        ndarray
            The finite roots of det(s²M + s Damp + K), sorted as by `System.poles`.

        Examples
        --------
        >>> import tanred
        >>> tanred.SecondOrderSystem([[1.0]], [[25.0]], [1.0], Damp=[[6.0]]).poles().round(6)
        array([-3.-4.j, -3.+4.j])
        """
        return self.first_order().poles()

    def simulate(
        self, times: Any, inputs: Any, *, initial: Any = None, velocity: Any = None
    ) -> Trajectory:
        """Compute the motion under given loads.

        The steps are exact for inputs that are linear between the times. The model may have at
        most 1,000 degrees of freedom.

        Parameters
        ----------
        times, inputs : array_like
            As for `System.simulate`.
        initial, velocity : array_like, optional
            The displacements and the velocities at the first time. The default is zero.

        Returns
        -------
        Trajectory
            The `times`, the `outputs`, and the displacements as `states`, with a row for each time.

        Examples
        --------
        >>> import numpy as np
        >>> import tanred
        >>> spring = tanred.SecondOrderSystem([[1.0]], [[1.0]], [1.0], [1.0])
        >>> spring.simulate([0, np.pi, 2 * np.pi], 0.0, initial=[1.0]).states[:, 0].round(6)
        array([ 1., -1.,  1.])
        """
        separated, speeds = self._separated(), self._speeds()
        start = np.append(
            speeds * state_vector(initial, self.order, "the initial displacement"),
            state_vector(velocity, self.order, "the initial velocity"),
        )
        run = simulate(separated, 0.0, times, inputs, start)
        return replace(run, states=run.states[:, : self.order] / speeds)


def check_damping(matrix: Any, rayleigh: Any, ratio: float | None, loss: float | None) -> None:
    if sum(given is not None for given in (matrix, rayleigh, ratio)) > 1:
        raise InputError(
            "the damping is given twice; give a matrix, Rayleigh factors or a damping ratio"
        )
    if rayleigh is not None and not _are_rayleigh_factors(rayleigh):
        raise InputError(f"the Rayleigh factors are {rayleigh}; give two, each 0 or more")
    if not _is_damping_ratio(ratio):
        raise InputError(f"the damping ratio is {ratio}; give 0 to 1, as 0.02 for 2%")
    if loss is not None and not (isinstance(loss, numbers.Real) and 0 <= loss < np.inf):
        raise InputError(f"the loss factor is {loss}; give 0 or more, as 0.04 for 4%")
    if loss and ratio:
        raise InputError("the damping is given twice; give a loss factor or a damping ratio")


def _are_rayleigh_factors(factors: Any) -> bool:
    try:
        return np.shape(factors) == (2,) and all(0 <= factor < np.inf for factor in factors)
    except (TypeError, ValueError):
        return False


def _is_damping_ratio(ratio: Any) -> bool:
    try:
        return 0 <= float(ratio or 0) < 1
    except (TypeError, ValueError):
        return False


def modal_damping(K: Array, M: Array, ratio: float) -> Array:
    """The matrix that gives each mode of a symmetric structure the same damping ratio."""
    scale = np.abs(K.diagonal()).min(where=K.diagonal() != 0, initial=np.inf) / np.abs(M).max()
    # This sum is definite even with rigid-body modes or massless rows, and has the same modes.
    total = K + min(scale, 1e300) * M
    try:
        mass, modes = scipy.linalg.eigh(M, total)
        dual = total @ modes
    except np.linalg.LinAlgError:
        if not (found := constrained_modes(K, M)):
            raise InputError(
                "modal damping needs symmetric M and K that are semidefinite, apart from the "
                "massless rows of Lagrange multipliers"
            ) from None
        (modes, dual), mass = found, np.ones(found[0].shape[1])
    stiffness = np.einsum("ij,ij->j", modes, K @ modes)
    noise = 1e-15 * np.einsum("ij,ij->j", np.abs(modes), np.abs(K) @ np.abs(modes))
    product = np.where(stiffness > noise, stiffness, 0) * np.maximum(mass, 0)
    damping = (dual * (2 * ratio * np.sqrt(product))) @ dual.T
    return (damping + damping.T) / 2
