"""What a compressor offers, and what it returns."""

from dataclasses import dataclass
from typing import Protocol

from tanred.arrays import Array
from tanred.dense.reference import Reference
from tanred.dense.small import SmallModel
from tanred.systems.first_order import System
from tanred.systems.second_order import SecondOrderSystem


@dataclass
class Compressed:
    system: System
    small: SmallModel  # the same, decomposed
    right: Array  # The state of the projection is about `right x`.
    left: Array
    error: float  # relative, against the projection
    worst_frequency: float
    singular_values: Array
    unstable_poles: int = 0
    structure: SecondOrderSystem | None = None


class Compressor(Protocol):
    description: str

    def __init__(self, reference: Reference, spurious: Array, allowed: float) -> None:
        """`spurious` lists poles to be rid of; `allowed` is the relative error to aim for."""

    def to_error(self) -> Compressed:
        """The smallest model within the allowed error or, if there is none, the best."""

    def to_order(self, order: int) -> Compressed:
        """The best model of this order, or of a lower one if more states do not help."""
