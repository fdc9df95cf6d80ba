"""`Variable`, the form in which every matrix reader offers the contents of a file."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from tanred.parallel.ranks import Rows


@dataclass(frozen=True)
class Variable:
    """A value in a file, known by its header, so that a model is planned before it is read."""

    path: Path
    name: str  # empty if the format holds one matrix and does not name it
    shape: tuple[int, ...]
    read: Callable[[list[str]], Any]  # appends what it assumed to the list
    # All ranks call this at once, with their rows (axis 0) or columns (axis 1). Each gets a COO
    # matrix of the full shape with its own entries. None if the format must be read whole.
    read_share: Callable[[list[str], Rows, int], Any] | None = None

    # For each row its node and direction (1 to 6: x, y, z, rx, ry, rz; 11: temperature), n x 2.
    labels: Callable[[], Any] | None = None
    role: str | None = None  # if the format or its naming convention tells it
    terms: tuple[tuple[str, "Variable"], ...] = ()  # of a sum, each with its coefficient
    # For a file without a header, this reads the numbers as a dense table. `read` may instead take
    # them as a list of entries.
    table: Callable[[list[str]], Any] | None = None
    expanded: bool = False  # whether a CalculiX shell or beam node may have several rows

    @staticmethod
    def sum_of(terms: Sequence[tuple[str, "Variable"]]) -> "Variable":
        """A sum of terms. It takes the largest one's header, since others may list fewer rows."""
        parts = [variable for _, variable in terms]
        largest = max(parts, key=lambda each: (each.shape[:1], each.labels is not None))
        return replace(largest, terms=tuple(terms))

    @property
    def summands(self) -> tuple[tuple[str, "Variable"], ...]:
        return self.terms or (("1", self),)

    @property
    def parts(self) -> list["Variable"]:
        return [variable for _, variable in self.summands]

    @property
    def title(self) -> str:
        return self.name or self.path.name

    def __str__(self) -> str:
        return f"{self.path}:{self.name}" if self.name else str(self.path)
