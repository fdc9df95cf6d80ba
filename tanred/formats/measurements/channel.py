"""`Channel`, the form in which every reader of measured data offers the contents of a file."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from tanred.arrays import Array
from tanred.errors import InputError

MAX_VALUES = 100_000_000


@dataclass(frozen=True, eq=False)
class Axis:
    """The times or frequencies of samples. `label` may hold a unit, as in "Time (ms)"."""

    label: str
    values: Array


@dataclass(frozen=True, eq=False)
class Channel:
    """A variable, column or dataset of a file; only those chosen are read."""

    name: str  # empty if the file gives none
    shape: tuple[int, ...]
    read: Callable[[], Any]
    axis: Axis | None = None


def check_size(path: Path, shape: tuple[int, ...]) -> None:
    if (count := math.prod(shape)) > MAX_VALUES:
        raise InputError(
            f"{path} holds {count:,} values in one array, above the limit of {MAX_VALUES:,}; "
            "save a shorter record or fewer channels"
        )
