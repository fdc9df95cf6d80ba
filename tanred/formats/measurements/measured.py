"""Measured data: the chosen variables or columns of a file, with their abscissa."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from tanred.arrays import Array
from tanred.errors import InputError
from tanred.formats.matrices import gzipped, matlab, numpy_files, readers
from tanred.formats.measurements import delimited, uff
from tanred.formats.measurements.channel import Axis, Channel, check_size
from tanred.formats.measurements.sampling import quantity
from tanred.formats.parsing.text import head_of

NO_ABSCISSA = "none"
_LISTED = 24


@dataclass(frozen=True)
class Measured:
    path: Path
    values: Array  # samples x columns, or samples x outputs x inputs
    axis: Axis | None
    notes: list[str]  # what was assumed


def read_measured(
    source: str,
    *,
    columns: str | None = None,
    abscissa: str | None = None,
    inputs: int | None = None,
    decimal: str | None = None,
) -> Measured:
    """Read `FILE` or `FILE:NAME,NAME`. Numbers, counted from 1, serve as names."""
    path, wanted = _file_and_names(source)
    notes: list[str] = []
    found, is_table = _channels(path, notes, decimal)
    variables = found
    if not is_table:
        named = [channel for channel in found if abscissa in (channel.name, None)]
        chosen = _pick(path, found, wanted) if wanted else _only_data(path, found, abscissa, notes)
        arrays = [_samples_first(path, channel, notes) for channel in chosen]
        if len(arrays) == 1 and arrays[0].ndim == 2 and arrays[0].shape[1] > 1:
            found = [Channel("", part.shape, part.copy) for part in arrays[0].T]
            wanted, is_table = None, True
        axis = _axis_beside(path, [c for c in named if c not in chosen], chosen, arrays, abscissa)
    else:
        axis = None
    if is_table:
        if wanted and columns:
            raise InputError(f"{source}: columns are chosen twice; leave out --columns")
        axis, chosen = _table(path, found, wanted or columns, abscissa, axis, notes)
        arrays = [_samples_first(path, channel, notes) for channel in chosen]
    elif columns:
        raise InputError(f"{path}: --columns needs a table; choose variables with {path}:NAME,NAME")
    if abscissa not in (None, NO_ABSCISSA) and axis is None:
        axis = _as_axis(path, _pick(path, variables, str(abscissa))[0])
    values = _side_by_side(path, arrays, inputs)
    if axis and len(axis.values) != len(values):
        raise InputError(
            f"{path}: {axis.label} has {len(axis.values)} values for {len(values)} samples; "
            "choose another --abscissa"
        )
    return Measured(path, values, axis, notes)


def _file_and_names(source: str) -> tuple[Path, str | None]:
    file, colon, names = source.rpartition(":")
    if colon and not Path(source).exists() and Path(file).expanduser().is_file():
        return Path(file).expanduser(), names
    return Path(source).expanduser(), None


def _channels(path: Path, notes: list[str], decimal: str | None) -> tuple[list[Channel], bool]:
    """What a file holds, and whether these are the columns of one table."""
    if not path.is_file():
        cause = "is a folder or a pipe" if path.exists() else "does not exist"
        raise InputError(f"{path} {cause}; name a file")
    head = head_of(path)
    if not head.strip():
        raise InputError(f"{path} is empty; copy or export it again")
    for reader in (numpy_files, uff):
        if reader.recognizes(head):
            return reader.channels(path), False
    if matlab.recognizes(head):
        listed = matlab.variables(path)
        return [Channel(item.name, item.shape, partial(item.read, notes)) for item in listed], False
    if gzipped.recognizes(head):
        raise InputError(f"{path} is compressed with gzip; unpack it first")
    if head.startswith((b"# Created by Octave", b"version https:")):
        readers.variables_in(path)  # refuses each with its cure
    if not delimited.recognizes(head):
        raise InputError(f"{path} is in no known format; save it as CSV, .npy, .npz, .mat or UFF")
    return delimited.channels(path, notes, decimal), True


def _listing(found: Sequence[Channel]) -> str:
    names = [f"{at} {channel.name}".strip() for at, channel in enumerate(found[:_LISTED], 1)]
    return ", ".join(names) + (f", ... {len(found)}" if len(found) > _LISTED else "")


def _pick(path: Path, found: list[Channel], names: str) -> list[Channel]:
    picked = []
    is_one_name = any(channel.name == names for channel in found)
    for name in [names] if is_one_name else map(str.strip, names.split(",")):
        matches = [channel for channel in found if name and channel.name == name] or [
            channel for channel in found if name and channel.name.casefold() == name.casefold()
        ]
        if not matches and name.isdecimal() and int(name) >= 1:
            matches = found[int(name) - 1 : int(name)]
        if len(matches) != 1:
            cause = "has several named" if matches else "has no"
            raise InputError(
                f"{path} {cause} {name!r}; choose by name or number: {_listing(found)}"
            )
        picked += matches
    return picked


def _only_data(
    path: Path, found: list[Channel], abscissa: str | None, notes: list[str]
) -> list[Channel]:
    arrays = [item for item in found if max(item.shape, default=0) > 1 and item.name != abscissa]
    if len(arrays) > 1:
        arrays = [item for item in arrays if item.axis or not quantity(item.name)]
    if len(arrays) != 1:
        raise InputError(
            f"{path} does not hold just one array of samples; choose with {path}:NAME, "
            f"by name or number: {_listing(found) or 'it holds nothing'}"
        )
    if len(found) > 1:
        notes.append(f"{path}: the samples are taken from {arrays[0].name}.")
    return arrays


def _samples_first(path: Path, channel: Channel, notes: list[str]) -> Array:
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


def _as_axis(path: Path, channel: Channel) -> Axis:
    values = _samples_first(path, channel, [])
    if values.size != len(values) or np.iscomplexobj(values):
        raise InputError(f"{path}: the abscissa is not one real column; choose another --abscissa")
    return Axis(channel.name or "the abscissa", values.ravel())


def _axis_beside(
    path: Path,
    others: list[Channel],
    chosen: list[Channel],
    arrays: list[Array],
    abscissa: str | None,
) -> Axis | None:
    """The abscissa that comes with the data, or the one rising variable that is named like one."""
    if abscissa:
        return _as_axis(path, others[0]) if others else None
    if own := chosen[0].axis:
        if not all(item.axis and np.array_equal(item.axis.values, own.values) for item in chosen):
            raise InputError(f"{path}: the datasets differ in abscissa; choose ones that agree")
        return own
    fitting = [c for c in others if quantity(c.name) and np.prod(c.shape) == len(arrays[0])]
    rising = [item for item in fitting if _rises(np.ravel(item.read()))]
    if len(rising) > 1:
        names = " or ".join(item.name for item in rising)
        raise InputError(f"{path}: the abscissa may be {names}; choose with --abscissa")
    return _as_axis(path, rising[0]) if rising else None


def _rises(values: Array) -> bool:
    return values.dtype.kind in "iuf" and bool(np.all(values[1:] > values[:-1]))


def _table(
    path: Path,
    found: list[Channel],
    columns: str | None,
    abscissa: str | None,
    axis: Axis | None,
    notes: list[str],
) -> tuple[Axis | None, list[Channel]]:
    chosen = _pick(path, found, columns) if columns else []
    across = None
    if axis is None and abscissa not in (None, NO_ABSCISSA):
        across = _pick(path, found, str(abscissa))[0]
    elif axis is None and abscissa is None and len(found) > 1:
        free = [channel for channel in found if channel not in chosen]
        named = [channel for channel in free if quantity(channel.name)]
        if named and (named[0] is found[0] or _rises(named[0].read())):
            across = named[0]
        elif found[0] in free and _rises(found[0].read()):
            across = found[0]
            notes.append(
                f"{path}: column 1 rises and is taken as the abscissa; "
                f"give --abscissa {NO_ABSCISSA} if it holds samples."
            )
    if not chosen:
        chosen = [channel for channel in found if channel is not across]
        if len(found) == 1 and abscissa is None and quantity(found[0].name):
            raise InputError(
                f"{path} has only the column {found[0].name}; export the samples too, "
                f"or give --abscissa {NO_ABSCISSA} if these are they"
            )
        if len(chosen) > 1:
            notes.append(f"{path}: {len(chosen)} columns are taken as data; --columns chooses.")
    return (_as_axis(path, across) if across else axis), chosen


def _side_by_side(path: Path, arrays: list[Array], inputs: int | None) -> Array:
    if len({len(array) for array in arrays}) != 1:
        raise InputError(f"{path}: the samples are missing or differ in length; choose others")
    if len(arrays) == 1 and arrays[0].ndim == 3:
        if inputs not in (None, arrays[0].shape[2]):
            raise InputError(f"{path} has {arrays[0].shape[2]} inputs; leave out --inputs")
        return arrays[0]
    values = np.hstack([array.reshape(len(array), -1) for array in arrays])
    if inputs and values.shape[1] % inputs:
        raise InputError(
            f"{path}: {values.shape[1]} columns do not divide among {inputs} inputs; "
            f"correct --inputs or --columns, or give --abscissa {NO_ABSCISSA} if column 1 holds "
            "samples too"
        )
    return values.reshape(len(values), -1, inputs) if inputs else values
