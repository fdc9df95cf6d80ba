"""The result of a truncated SVD."""

from typing import NamedTuple

from tanred.arrays import Array


class Triplets(NamedTuple):
    """H ≈ U diag(values[:rank]) Vh, with `values` descending.

    Values beyond `rank` are for plots and may be rough. `reason` is "rank given", "gap",
    "noise floor", "floor", "rounding", "full rank" or "rank limit".
    """

    U: Array
    values: Array
    Vh: Array
    rank: int
    reason: str
