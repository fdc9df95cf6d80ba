"""Channels by name or number, and their samples as arrays."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from tanred.arrays import Array
from tanred.errors import InputError
from tanred.formats.measurements.channel import Axis, Channel, check_size
from tanred.formats.measurements.labels import parse

NO_ABSCISSA = "none"
LISTED = 24


def listing(found: Sequence[Channel]) -> str:
    names = [f"{at} {channel.name}".strip() for at, channel in enumerate(found[:LISTED], 1)]
    return ", ".join(names) + (f", ... {len(found)}" if len(found) > LISTED else "")


def pick(path: Path, found: list[Channel], names: str) -> list[Channel]:
    picked = []
    is_one_name = any(channel.name == names for channel in found)
    for name in [names] if is_one_name else map(str.strip, names.split(",")):
        matches = [channel for channel in found if name and channel.name == name] or [
            channel for channel in found if name and channel.name.casefold() == name.casefold()
        ]
        matches = matches or [
            c for c in found if c.name.startswith(f"{name} (") and not name.isdecimal()
        ]
        if not matches and name.isdecimal() and int(name) >= 1:
            matches = found[int(name) - 1 : int(name)]
        halves = [c for c in found if c.name.partition(" ")[2].casefold() == name.casefold()]
        if not matches and len(halves) == 2 and all(parse(c.name).part for c in halves):
            matches = halves  # "V(out)" for "Re V(out)" and "Im V(out)"
        elif len(matches) != 1:
            cause = "has several named" if matches else "has no"
            raise InputError(f"{path} {cause} {name!r}; choose by name or number: {listing(found)}")
        picked += matches
    return picked


def samples_first(path: Path, channel: Channel, notes: list[str]) -> Array:
    """Read a channel as a checked array, with the samples along its first axis."""
    check_size(path, channel.shape)
    label = f"{path}:{channel.name}" if channel.name else str(path)
    array = np.asarray(channel.read())
    if array.dtype.kind not in "iufc" or not 1 <= array.ndim <= 3 or array.size < 2:
        raise InputError(
            f"{label} is not a dense array of samples with 1 to 3 dimensions; choose or save one"
        )
    if array.ndim > 1 and array.shape[-1] > max(array.shape[:-1]):
        if array.size > array.shape[-1]:
            notes.append(f"{label}: the samples are taken to run along the last, longest axis.")
        array = np.moveaxis(array, -1, 0)
    if (faults := np.argwhere(~np.isfinite(array))).size:
        raise InputError(
            f"{label}: sample {faults[0, 0] + 1} is NaN or infinite; fill it in or cut the record"
        )
    if np.iscomplexobj(array) and array.imag.any():
        return array.astype(complex)
    return array.real.astype(float)


def as_axis(path: Path, channel: Channel) -> Axis:
    values = samples_first(path, channel, [])
    if values.size != len(values) or np.iscomplexobj(values):
        raise InputError(f"{path}: the abscissa is not one real column; choose another --abscissa")
    return Axis(channel.name or "the abscissa", values.ravel())


def rises(values: Array) -> bool:
    return values.dtype.kind in "iuf" and bool(np.all(values[1:] > values[:-1]))


def is_constant(channel: Channel) -> bool:
    if len(channel.shape) > 1 and max(channel.shape) > 1:
        return False
    return len(np.unique(channel.read())) == 1
