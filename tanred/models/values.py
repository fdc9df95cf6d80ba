"""Checks the values that a user gives to parameters."""

import math
import numbers
from collections.abc import Collection, Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from tanred.errors import InputError

Ranges = Mapping[str, tuple[float, float]]
# An end of a range that was computed, as by 10 ** log10(end), may be off by this share.
ROUNDING = 1e-14


def checked_values(
    ranges: Ranges, values: Any, named: Mapping[str, Any], extrapolate: bool
) -> tuple[dict[str, float], tuple[str, ...]]:
    """The values of a mapping and of keywords as numbers, and a note for each extrapolation."""
    if values is not None and not isinstance(values, Mapping):
        raise InputError(f"the values are {values!r:.80}; map names to numbers, as in {{'h': 300}}")
    if twice := [name for name in named if name in (values or {})]:
        raise InputError(f"{twice[0]} is given twice")
    given = {**(values or {}), **named}
    require_known(ranges, given)
    found, notes = {name: _number(name, value) for name, value in given.items()}, []
    for name, value in found.items():
        if is_inside(ranges, {name: value}):
            continue
        low, high = ranges[name]
        outside = f"{name} = {value:.15g} is outside its range, {low:.15g} to {high:.15g}"
        if not extrapolate:
            raise InputError(
                f"{outside}; to use it all the same, give --extrapolate or extrapolate=True"
            )
        notes.append(f"{outside}, so the error of a reduced model is not known there.")
    return found, tuple(notes)


def is_inside(ranges: Ranges, values: Mapping[str, float]) -> bool:
    return all(
        low - ROUNDING * abs(low) <= values[name] <= high + ROUNDING * abs(high)
        for name, (low, high) in ranges.items()
        if name in values
    )


def require_known(ranges: Ranges, names: Collection[Any]) -> None:
    if unknown := [name for name in names if name not in ranges]:
        known = ", ".join(ranges) or "none"
        raise InputError(f"the model has no parameter {unknown[0]!r:.80}; it has {known}")


def require_values(missing: Collection[str]) -> None:
    """Raise InputError if any parameter is listed as `missing` its value."""
    if missing:
        first, listed = next(iter(missing)), ", ".join(missing)
        raise InputError(
            f"the parameters ({listed}) have no values; give each one, as in --set {first}=VALUE "
            f"or model.at({first}=VALUE)"
        )


def _number(name: str, value: Any) -> float:
    number = value[()] if isinstance(value, np.ndarray) else value
    is_real = isinstance(number, numbers.Real) and not isinstance(number, bool)
    with suppress(OverflowError):
        if is_real and math.isfinite(number):
            return float(number)
    raise InputError(f"the value of {name} is {value!r:.80}; give a finite real number")
