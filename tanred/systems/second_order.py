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
    """M x'' + Damp x' + K x = B u, y = C x + Cv x' + D u.

    Give the damping in at most one way: as `Damp`; as `rayleigh=(α, β)` for αM + βK; or as the
    `damping_ratio` of every mode. A `loss_factor` η makes K the complex K (1 + iη), which holds
    for positive frequencies; it may stand beside `Damp` or `rayleigh`. With neither C nor Cv, C is
    the transpose of B. Matrices are taken as by `System`.

    `nodes` has x, y and z in a row for each node, in the order of the matrices, which then have 3
    or 6 rows for each. The solver "petsc-iterative" builds its multigrid on them.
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
        """The same model with twice the states: scaled displacements, then velocities."""
        self._require_whole()
        K, Damp, M = self._terms()
        if self.damping_ratio:
            if self.order > MAX_DENSE_ORDER:
                raise InputError("modal damping needs every mode of a large model; reduce it first")
            Damp = modal_damping(dense(K), dense(M), self.damping_ratio)
        speeds = self._speeds()
        ahead, back = sparse.diags_array(speeds), sparse.diags_array(1 / speeds)
        E = sparse.block_diag([sparse.eye_array(self.order), M], format="csr")
        A = sparse.block_array(
            [[None, ahead], [sparse.csr_array(-K) @ back, sparse.csr_array(-Damp)]]
        )
        if not sparse.issparse(K):
            E, A = E.toarray(), A.toarray()
        B, C = np.vstack([0 * self.B, self.B]), np.hstack([self.C / speeds, self.Cv])
        system = System(A, B, C, self.D, E=E)
        system.input_names, system.output_names = self.input_names, self.output_names
        return system

    def _speeds(self) -> Array:
        """Each displacement's own frequency: as its factor, it keeps A near to normal."""
        stiffness, mass = np.abs(self.K.diagonal()), np.abs(self.M.diagonal())
        elastic = (stiffness > 0) & (mass > 0)
        squares = np.divide(stiffness, mass, out=np.ones(self.order), where=elastic)
        # Powers of two divide K without rounding, to which a slow mode is very sensitive.
        return np.exp2(np.round(np.log2(squares) / 2))

    def _separated(self) -> Separated:
        self._require_small()
        return self.first_order()._separated()

    def poles(self) -> Array:
        """The finite roots of det(s²M + s Damp + K), by dense algebra."""
        return self.first_order().poles()

    def simulate(
        self, times: Any, inputs: Any, *, initial: Any = None, velocity: Any = None
    ) -> Trajectory:
        """As `System.simulate`, from the displacements `initial` and their `velocity`."""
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
    if rayleigh is not None and (
        np.shape(rayleigh) != (2,) or not all(0 <= factor < np.inf for factor in rayleigh)
    ):
        raise InputError(f"the Rayleigh factors are {rayleigh}; give two, each 0 or more")
    if not 0 <= float(ratio or 0) < 1:
        raise InputError(f"the damping ratio is {ratio}; give 0 to 1, as 0.02 for 2%")
    if loss is not None and not (isinstance(loss, numbers.Real) and 0 <= loss < np.inf):
        raise InputError(f"the loss factor is {loss}; give 0 or more, as 0.04 for 4%")
    if loss and ratio:
        raise InputError("the damping is given twice; give a loss factor or a damping ratio")


def modal_damping(K: Array, M: Array, ratio: float) -> Array:
    """The matrix that gives each mode of a symmetric structure the same damping ratio."""
    scale = np.abs(K.diagonal()).min(where=K.diagonal() != 0, initial=np.inf) / np.abs(M).max()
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
