"""A superelement, its interface and its report."""

from dataclasses import dataclass, field
from typing import Any

from tanred.arrays import Array
from tanred.reduction.result import Report, Result

METHOD, MEASURE = "superelement", "energy"


@dataclass(frozen=True)
class Interface:
    """The degrees of freedom that stay physical, in the order of the superelement's first rows."""

    rows: Array  # of the full model, counted from 0
    names: tuple[str, ...]
    labels: Array | None = None  # the node and direction of each, if the model has labels
    last_node: int = 0  # the highest node number of the whole part, or its number of rows


@dataclass
class SuperelementReport(Report):
    """The error is that of the interface's dynamic stiffness, in the norm of K + ω²M."""

    interface: int = 0
    inner: int = 0
    modes_in_band: int = 0  # with the interface fixed; they are the first inner coordinates

    def _lines(self) -> dict[str, Any]:
        return super()._lines() | {
            "order": f"{self.interface} interface + {self.inner} inner coordinates, of which "
            f"{self.modes_in_band} are modes in the band (full model {self.full_order})"
        }


@dataclass
class Superelement(Result):
    """What `reduce` returns with `interface`: a `Result` whose first coordinates are physical.

    Attributes
    ----------
    second_order : SecondOrderSystem
        The condensed M and K: first the rows of the interface, then the inner coordinates.
    interface : Interface
        The full model's `rows` that were kept, counted from 0, with their `names` and `labels`.
    report : Report
        It also has the counts `interface`, `inner` and `modes_in_band`.
    model, V, Z
        The first-order form and its bases, as in any `Result`.
    """

    interface: Interface = field(kw_only=True, repr=False)
