"""What a compressor offers, and what it returns."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

from tanred.arrays import Array
from tanred.dense.decomposed import Decomposed
from tanred.dense.reference import Reference
from tanred.dense.sums import Sums
from tanred.systems.second_order import SecondOrderSystem


class ResultAtValue(NamedTuple):
    """A result with parameters, at one of their values."""

    values: dict[str, float]
    error: float
    frequencies: Array
    response: Array


@dataclass
class Compressed:
    system: Any  # a System, or the Sums of a model with coefficients of its own
    small: Decomposed  # `system`, decomposed
    right: Array  # The state of the projection is about `right x`.
    left: Array
    error: float  # relative, against the projection
    worst_frequency: float
    singular_values: Array
    unstable_poles: int = 0
    structure: SecondOrderSystem | None = None
    family: list[ResultAtValue] = field(default_factory=list)  # the values tested, the worst first
    unstable_at: dict[str, float] | None = None

    def plain_response(self, points: Array) -> Array:
        """By solves with the result's own matrices, which share no decomposition with `small`."""
        system = self.system
        return system.response(points) if isinstance(system, Sums) else system.transfer(points)


class Compressor(Protocol):
    description: str

    def __init__(self, reference: Reference, spurious: Array, allowed: float) -> None:
        """`spurious` lists the poles to drop; `allowed` is the relative error to aim for."""

    def to_error(self) -> Compressed:
        """The smallest model within the allowed error or, if there is none, the best."""

    def to_order(self, order: int) -> Compressed:
        """The best model of this order, or of a lower one if more states do not help."""
