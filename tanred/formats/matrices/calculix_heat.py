"""The conductivity in CalculiX's .con file, to which a transient step adds capacity / increment."""

import math
from contextlib import suppress
from pathlib import Path

import numpy as np

from tanred.arrays import Matrix
from tanred.errors import InputError
from tanred.formats.parsing import decks

# The relative rounding error of a row's sum, since entries have 14 digits.
_ROUNDING = 1e-11
# Subtracting the capacity may shrink a diagonal entry by at most this factor.
_MOST_CANCELLED = 1e7
# From this increment on, the capacity's part is negligible.
_ENDLESS = 1e20
_CURE = "run the step again with an increment and a period of 1e20"


def increment_in(deck: Path | None) -> float | None:
    """The time increment of the step that stores the matrices.

    It is infinite for a steady step, and None if the deck does not tell.
    """
    if deck is None:
        return None
    with suppress(InputError, ValueError):
        lines = ("".join(line.upper().split()) for _, line in decks.lines(deck))
        for line in lines:
            if line.startswith("*HEATTRANSFER") and "MATRIXSTORAGE" in line:
                if "STEADYSTATE" in line:
                    return math.inf
                data = next(lines, "*")
                step = 1.0 if data[0] == "*" else float(data.split(",")[0].replace("D", "E"))
                return step if step > 0 else None
    return None


def conductivity(
    path: Path, stored: Matrix, capacity: Matrix | None, increment: float | None, notes: list[str]
) -> Matrix:
    """`stored` less capacity / increment. Refused if the result is not a plausible conductivity."""
    if increment is None:
        if capacity is not None and (rate := _uniform_loss(stored, capacity)) > 0:
            raise InputError(
                f"{path} seems to hold the conductivity plus the capacity over an increment of "
                f"{1 / rate:.6g}; put its deck {path.stem}.inp beside it, with the files that it "
                f"includes, or {_CURE}"
            )
        notes.append(
            f"No deck {path.stem}.inp tells the increment of {path}, so it is taken as the "
            "conductivity alone. That holds only for a steady step or a very long increment."
        )
        return stored
    if capacity is None:
        if increment >= _ENDLESS:
            return stored
        raise InputError(
            f"{path} holds the conductivity plus the capacity over the increment; put "
            f"{path.stem}.sph beside it, or export it from a STEADY STATE step"
        )
    alone = stored - capacity / increment
    rate = _uniform_loss(alone, capacity, stored)
    if rate < 0 or (alone.diagonal() * _MOST_CANCELLED < stored.diagonal()).any():
        raise InputError(
            f"{path} leaves no sound conductivity once the capacity over the increment "
            f"{increment:g} is taken off: the deck has changed, or the increment is too short; "
            f"{_CURE}"
        )
    if not math.isinf(increment):
        notes.append(f"The capacity over the deck's increment, {increment:g}, is taken off {path}.")
    if rate:
        notes.append(
            f"In {path} most nodes lose heat at the rate {rate:.6g}. Unless a film does that, "
            "the deck's increment is not that of this run."
        )
    return alone


def _uniform_loss(matrix: Matrix, capacity: Matrix, rounded: Matrix | None = None) -> float:
    """The common rate at which most rows lose heat at a uniform temperature, or 0.

    Conduction alone loses none, so a common rate shows that capacity / increment is left in.
    """
    losses, heats = matrix.sum(axis=1), capacity.sum(axis=1)
    noise = _ROUNDING * abs(matrix if rounded is None else rounded).sum(axis=1)
    if not heats.any():
        return 0.0
    rates = np.sort(losses[heats != 0] / heats[heats != 0])
    for rate in (0.0, float(rates[len(rates) // 2])):
        if np.mean(abs(losses - rate * heats) <= noise) > 0.5:
            return rate
    return 0.0
