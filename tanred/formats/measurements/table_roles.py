"""Which column of a table is the abscissa, and which hold samples."""

import re
from pathlib import Path

import numpy as np

from tanred.arrays import Array
from tanred.errors import InputError
from tanred.formats.measurements.channel import Axis, Channel
from tanred.formats.measurements.labels import axis_unit, parse
from tanred.formats.measurements.picking import (
    NO_ABSCISSA,
    as_axis,
    is_constant,
    pick,
    rises,
)
from tanred.formats.measurements.sampling import SETTING, is_even, quantity


def abscissa_and_samples(
    path: Path,
    found: list[Channel],
    columns: str | None,
    abscissa: str | None,
    axis: Axis | None,
    over: str | None,
    notes: list[str],
) -> tuple[Axis | None, list[Channel]]:
    chosen = pick(path, found, columns) if columns else []
    abscissa_column = None
    if axis is None and abscissa not in (None, NO_ABSCISSA):
        abscissa_column = pick(path, found, str(abscissa))[0]
    elif axis is None and abscissa is None and len(found) > 1:
        abscissa_column = _abscissa(path, found, [c for c in found if c not in chosen], over, notes)
    if not chosen:
        chosen = [channel for channel in found if channel is not abscissa_column]
        spare = [c for c in chosen if _holds_no_samples(c, found, abscissa_column)]
        if 0 < len(spare) < len(chosen):
            chosen = [channel for channel in chosen if channel not in spare]
            places = ", ".join(str(found.index(channel) + 1) for channel in spare)
            notes.append(
                f"{path}: column {places} holds row numbers, the time step or the abscissa "
                "again, and is left out."
            )
        if len(found) == 1 and abscissa is None and quantity(found[0].name):
            raise InputError(
                f"{path} has only the column {found[0].name}; export the samples too, "
                f"or give --abscissa {NO_ABSCISSA} if these are they"
            )
        if len(chosen) > 1:
            notes.append(f"{path}: {len(chosen)} columns are taken as data; --columns chooses.")
    return (as_axis(path, abscissa_column) if abscissa_column else axis), chosen


def _abscissa(
    path: Path, found: list[Channel], free: list[Channel], over: str | None, notes: list[str]
) -> Channel | None:
    """The column that is named like a time or frequency, or else the first if it rises."""
    named = [channel for channel in free if quantity(channel.name)]
    named.sort(key=lambda channel: quantity(channel.name) != over if over else False)
    at = int(len(found) > 2 and _counts_rows(found[0]))
    if named and (
        named[0] in found[: at + 1]
        or (parse(named[0].name).unit and quantity(named[0].name) == over)
    ):
        return named[0]
    if named and rises(named[0].read()):
        return named[0]
    if at and not (axis_unit(parse(found[1].name).unit) or _is_grid(found[1].read())):
        at = 0
    if found[at] not in free or not rises(found[at].read()):
        return None
    notes.append(
        f"{path}: column {at + 1} rises and is taken as the abscissa; "
        f"give --abscissa {NO_ABSCISSA} if it holds samples."
    )
    return found[at]


def _is_grid(values: Array) -> bool:
    return len(values) > 3 and rises(values) and is_even(values)


def _counts_rows(channel: Channel) -> bool:
    if channel.name and parse(channel.name).quantity != "index":
        return False
    values = channel.read()
    if channel.name.lower() == "index":
        return bool(np.array_equal(values, values.real.round()))
    return bool((channel.name or values[0] in (0, 1)) and np.all(np.diff(values) == 1))


def _holds_no_samples(
    channel: Channel, found: list[Channel], abscissa_column: Channel | None
) -> bool:
    """Whether a column is a setting, a row number, or a copy of the abscissa."""
    if SETTING.fullmatch(channel.name) and is_constant(channel):
        return True
    if abscissa_column is None:
        return False
    if (channel.name or channel is found[0]) and _counts_rows(channel):
        return True
    # ngspice and some scopes write the abscissa before every vector; pandas adds .1 to its name.
    is_namesake = re.sub(r"\.\d+$", "", channel.name) == abscissa_column.name
    if not (is_namesake or quantity(channel.name)):
        return False
    is_same = np.array_equal(channel.read(), abscissa_column.read())
    if is_namesake and quantity(abscissa_column.name) and not is_same:
        raise InputError(
            f"two columns named {abscissa_column.name!r} differ; choose one record with "
            "--abscissa and --columns, by number"
        )
    return is_same
