"""What the loop knows of the full model: a space that grows, and the projection on it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

from tanred.arrays import Array
from tanred.krylov.projected import Projected
from tanred.parallel.meter import Meter
from tanred.parallel.ranks import Ranks
from tanred.solvers.factor import Work
from tanred.solvers.traits import Traits


@dataclass
class Sample:
    """The full model's response at a point of the axis, along some input directions."""

    frequency: float
    directions: Array
    values: Array

    @property
    def is_partial(self) -> bool:
        """Whether there are fewer directions than inputs."""
        return self.directions.shape[1] < len(self.directions)


@dataclass(frozen=True)
class Aim:
    """What the steps from a factor should improve."""

    # For a shift and the number of a step, the point whose residual chooses the directions.
    target: Callable[[complex, int], complex]
    input_weights: Array
    output_weights: Array


class Space(Protocol):
    """All work on long vectors happens behind this interface. Its methods are collective."""

    traits: Traits
    ranks: Ranks
    meter: Meter
    work: Work
    two_sided: bool
    width: int  # how many shifts are factored at once
    shifts: list[complex]  # the shifts that are currently factored

    @property
    def size(self) -> int:
        """The number of basis vectors."""

    @property
    def limit(self) -> int:
        """The size at which the space stops growing."""

    @property
    def factorization_cost(self) -> float:
        """The cost of one factorization in Krylov steps; from the fill, so that runs repeat."""

    def projected(self, one_sided: bool = False) -> Projected:
        """The small matrices as they stand; with `one_sided`, those of the right basis alone."""

    def factor(self, shifts: list[complex], first: bool = False) -> None:
        """The `first` shifts are checked for a singular pencil, and may move off a pole."""

    def extend(self, steps: int, aim: Aim) -> None:
        """Add the vectors of some Krylov steps at each factored shift."""

    def responses(self, directions: Array) -> list[Array]:
        """H times the input directions, at each factored shift."""

    def iterate(self, points: list[complex], directions: Array) -> list[Array | None]:
        """As `responses` at other points, by iteration on the current factors; None on failure."""

    def slope(self) -> float:
        """The size of s H′(s) at the first factored shift; SingularError if that is only noise."""

    def lift(self, right: Array, left: Array) -> tuple[Any, Any]:
        """The bases of a compressed model, from its coordinates in the leading vectors."""
