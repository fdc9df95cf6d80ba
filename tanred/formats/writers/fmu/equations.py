"""What the unit solves: matrices that the parameters turn into A, B, C and D."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from tanred.arrays import Array
from tanred.errors import InputError
from tanred.models.box import Box
from tanred.models.expression import Tree, _finite
from tanred.models.model import Model
from tanred.models.values import Ranges
from tanred.systems.first_order import System
from tanred.systems.separation import GENERIC

MAX_STATES = 1000
MAX_PORTS = 500
MAX_NUMBERS = 2 * 10**6
SINGULAR = 1e-14  # as in unit.c
WEAKLY_DRIVEN = 1e-3


@dataclass(frozen=True)
class Equations:
    """A sum of terms [L R; P Q], whose Schur complement Q − P L⁻¹ R is [A B; C D].

    L has `pivots` rows, and none if the model has no parameters.
    """

    coefficients: list[Tree]
    matrices: Array
    states: int
    pivots: int = 0
    parameters: Ranges = field(default_factory=dict)

    @property
    def inputs(self) -> int:
        return int(self.matrices.shape[2]) - self.pivots - self.states

    @property
    def outputs(self) -> int:
        return int(self.matrices.shape[1]) - self.pivots - self.states

    @property
    def defaults(self) -> dict[str, float]:
        return Box(self.parameters).centre

    def feedthrough(self) -> Array:
        """Whether each output may follow each input at once."""
        used = np.asarray(self.matrices.any(axis=0))
        k, first = self.pivots, self.pivots + self.states
        through_pivots = np.outer(used[first:, :k].any(axis=1), used[:k, first:].any(axis=0))
        return used[first:, first:] | through_pivots

    def at(self, values: Mapping[str, float]) -> System | None:
        """The model that the unit finds at these values, if it finds one."""
        factors = weights(self.coefficients, values)
        if factors is None:
            return None
        S, k, n = np.tensordot(factors, self.matrices, 1), self.pivots, self.states
        if k:
            rows, columns = equilibrating(S[:k, :k])
            S[:k] *= rows[:, None]
            S[:, :k] *= columns
            if np.linalg.matrix_rank(S[:k, :k], SINGULAR) < k:
                return None
            S = S[k:, k:] - S[k:, :k] @ np.linalg.solve(S[:k, :k], S[:k, k:])
        return System(S[:n, :n], S[:n, n:], S[n:, :n], S[n:, n:])

    def with_unit_states(self) -> "Equations":
        """Scale the states so that inputs near 1 give states near 1, as importers assume."""
        model = self.at(self.defaults)
        assert model
        identity = np.eye(self.states)
        responses = [np.linalg.solve(s * identity - model.A, model.B) for s in probes(model)]
        sizes = np.abs(responses).max(axis=(0, 2))
        # A state that only rounding drives must not be blown up, or a solver would chase it.
        reach = np.abs(model.C) @ sizes
        shares = np.abs(model.C[reach > 0]) / reach[reach > 0, None]
        felt = shares.max(axis=0, initial=1 / (sizes.max(initial=0) or 1))
        units = power_of_two(np.maximum(sizes, WEAKLY_DRIVEN / felt))
        matrices, states = self.matrices.copy(), slice(self.pivots, self.pivots + self.states)
        matrices[:, states] /= units[:, None]
        matrices[:, :, states] *= units
        return replace(self, matrices=matrices)


def constant_equations(model: System) -> Equations:
    check_model(model, model.order)
    parts = model._separated()
    if len(parts.polynomial) > 1:
        raise InputError(
            "an FMU cannot hold an improper model, whose outputs need derivatives of its inputs; "
            "export it for SPICE or MATLAB"
        )
    whole = np.block([[parts.A, parts.B], [parts.C, parts.polynomial[0]]])
    return Equations([1.0], whole.real[None], len(parts.A))


def check_model(model: Model, states: int) -> None:
    model._require_whole()
    if model.dt:
        raise InputError(
            f"the FMU is continuous in time, and this model is discrete (dt = {model.dt:g}); "
            "export it for MATLAB"
        )
    if not model._is_real():
        raise InputError("an FMU cannot hold a complex model; export it as Matrix Market")
    if states > MAX_STATES:
        raise InputError(
            f"the model has {states:,} states, above an FMU's limit of {MAX_STATES:,}; reduce it"
        )
    if (ports := max(model.D.shape)) > MAX_PORTS:
        raise InputError(
            f"the model has {ports:,} inputs or outputs, above an FMU's limit of {MAX_PORTS}"
        )


def weights(coefficients: list[Tree], values: Mapping[str, float]) -> Array | None:
    """The values of the coefficients, or None unless all are real and finite."""
    with np.errstate(all="ignore"):
        found = [_finite(tree, values) for tree in coefficients]
    return np.array(found) if all(isinstance(each, float) for each in found) else None


def probes(model: System) -> Array:
    """Test points with the sizes of the slowest, the median and the fastest pole."""
    sizes = np.abs(np.linalg.eigvals(model.A))
    sizes = sizes[sizes > 1e-12 * sizes.max(initial=0)]
    return GENERIC * (np.quantile(sizes, [0, 0.5, 1]) if len(sizes) else np.ones(1))


def equilibrating(matrix: Array) -> tuple[Array, Array]:
    """Factors for the rows and the columns that bring the largest entry of each near to 1."""
    rows = 1 / power_of_two(np.abs(matrix).max(axis=1))
    return rows, 1 / power_of_two(np.abs(rows[:, None] * matrix).max(axis=0))


def power_of_two(sizes: Array) -> Array:
    """The nearest power of two, which scales without rounding. A size of 0 gives 1."""
    return np.exp2(np.round(np.log2(np.where(sizes > 0, sizes, 1))))
