"""Measured data: the chosen variables or columns of a file, with their abscissa."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

import numpy as np

from tanred.arrays import Array
from tanred.errors import InputError
from tanred.formats.matrices import gzipped, matlab, numpy_files, readers
from tanred.formats.measurements import delimited, uff
from tanred.formats.measurements.channel import Axis, Channel, check_size
from tanred.formats.measurements.columns import arranged, real_samples
from tanred.formats.measurements.labels import Label, axis_unit, parse
from tanred.formats.measurements.sampling import SETTING, is_even, quantity
from tanred.formats.parsing.text import head_of

NO_ABSCISSA = "none"
_LISTED = 24


@dataclass(frozen=True)
class Measured:
    path: Path
    values: Array  # samples x columns, or samples x outputs x inputs
    axis: Axis | None
    notes: list[str]  # what was assumed
    settings: list[Channel] = field(default_factory=list)  # such as Ts or fs
    reading: str = ""  # one line on how each column was read


@dataclass(frozen=True)
class Chosen:
    """Columns as they stand in the file, before their labels are applied."""

    data: Measured
    labels: list[Label]
    by_user: bool

    def reading(self, meanings: Sequence[str]) -> str:
        said = [
            f"{repr(label.text) if label.text else f'data column {at}'} as {meaning}"
            for at, (label, meaning) in enumerate(zip(self.labels, meanings, strict=True), 1)
        ]
        if axis := self.data.axis:
            label = parse(axis.label)
            unit = f" in {label.unit}" if axis_unit(label.unit) else ""
            said.insert(0, f"{axis.label!r} as {label.quantity or 'abscissa'}{unit}")
        more = f"; and {len(said) - _LISTED} more" if len(said) > _LISTED else ""
        return f"Read {'; '.join(said[:_LISTED])}{more}."


def read_measured(
    source: str,
    *,
    columns: str | None = None,
    abscissa: str | None = None,
    inputs: int | None = None,
    decimal: str | None = None,
    labels: str | None = None,
    run: int | None = None,
) -> Measured:
    """Read `FILE` or `FILE:NAME,NAME`. Numbers, counted from 1, serve as names.

    `labels` replace those of the file, and `run` chooses among the runs of a simulation.
    """
    chosen = choose(source, columns, abscissa, decimal, labels, run)
    data, meanings = chosen.data, ["samples"] * len(chosen.labels)
    values = data.values
    with naming(data.path):
        if values.ndim == 2:
            is_spectrum = bool(data.axis and quantity(data.axis.label) == "frequency")
            for at, label in enumerate(chosen.labels):
                values[:, at], meanings[at] = real_samples(values[:, at], label, is_spectrum)
        values = arranged(values, chosen.labels, inputs, data.notes)
    return replace(data, values=values, reading=chosen.reading(meanings))


@contextmanager
def naming(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError as problem:
        raise InputError(f"{path}: {problem}") from None


def choose(
    source: str,
    columns: str | None,
    abscissa: str | None,
    decimal: str | None,
    labels: str | None,
    run: int | None,
    over: str | None = None,
) -> Chosen:
    """`over` is the quantity to prefer as the abscissa of a table that has both."""
    path, wanted = _file_and_names(source)
    notes: list[str] = []
    found, is_table = _channels(path, notes, decimal, run, bool(labels))
    by_user, axis = bool(columns or wanted), None
    settings = [c for c in found if SETTING.fullmatch(c.name) and _is_constant(c)]
    found = variables = [c for c in found if c.shape or not is_table]
    if not is_table:
        named = [channel for channel in found if abscissa in (channel.name, None)]
        chosen = _pick(path, found, wanted) if wanted else _only_data(path, found, abscissa, notes)
        arrays = [_samples_first(path, channel, notes) for channel in chosen]
        if len(arrays) == 1 and arrays[0].ndim == 2 and arrays[0].shape[1] > 1:
            found = [Channel("", part.shape, part.copy) for part in arrays[0].T]
            wanted, is_table = None, True
        axis = _axis_beside(path, [c for c in named if c not in chosen], chosen, arrays, abscissa)
    if is_table:
        if wanted and columns:
            raise InputError(f"{source}: columns are chosen twice; leave out --columns")
        if labels:
            names = _relabelled(path, [channel.name for channel in found], labels)
            found = [replace(c, name=name) for c, name in zip(found, names, strict=True)]
        axis, chosen = _table(path, found, wanted or columns, abscissa, axis, over, notes)
        arrays = [_samples_first(path, channel, notes) for channel in chosen]
    elif columns:
        raise InputError(f"{path}: --columns needs a table; choose variables with {path}:NAME,NAME")
    if abscissa not in (None, NO_ABSCISSA) and axis is None:
        axis = _as_axis(path, _pick(path, variables, str(abscissa))[0])
    names = [channel.name for channel in chosen]
    if labels and not is_table:
        names = _relabelled(path, [axis.label, *names] if axis else names, labels)
        axis = axis and Axis(names.pop(0), axis.values)
    values = _side_by_side(path, arrays)
    if axis and len(axis.values) != len(values):
        raise InputError(
            f"{path}: {axis.label} has {len(axis.values)} values for {len(values)} samples; "
            "choose another --abscissa"
        )
    if values.ndim == 2:
        names = [n for n, a in zip(names, arrays, strict=True) for _ in range(a[0].size)]
    return Chosen(Measured(path, values, axis, notes, settings), [*map(parse, names)], by_user)


def _relabelled(path: Path, names: list[str], labels: str) -> list[str]:
    given = re.split(r",(?![^()]*\))", labels)
    if len(given) != len(names):
        raise InputError(
            f"{path} has {len(names)} columns of numbers, but --labels has {len(given)}; "
            "give one for each, or an empty one to keep that of the file"
        )
    return [new.strip() or old for new, old in zip(given, names, strict=True)]


def _is_constant(channel: Channel) -> bool:
    if len(channel.shape) > 1 and max(channel.shape) > 1:
        return False
    return len(np.unique(channel.read())) == 1


def _file_and_names(source: str) -> tuple[Path, str | None]:
    file, colon, names = source.rpartition(":")
    if colon and not Path(source).exists() and Path(file).expanduser().is_file():
        return Path(file).expanduser(), names
    return Path(source).expanduser(), None


def _channels(
    path: Path, notes: list[str], decimal: str | None, run: int | None, relabelled: bool
) -> tuple[list[Channel], bool]:
    """What a file holds, and whether these are the columns of one table."""
    if not path.is_file():
        cause = "is a folder or a pipe" if path.exists() else "does not exist"
        raise InputError(f"{path} {cause}; name a file")
    head = head_of(path)
    if not head.strip():
        raise InputError(f"{path} is empty; copy or export it again")
    if run not in (None, 1) and (head.startswith(b"MATLAB") or not delimited.recognizes(head)):
        raise InputError(f"{path} holds no runs; leave out --run")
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
    return delimited.channels(path, notes, decimal, run, relabelled), True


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
    over: str | None,
    notes: list[str],
) -> tuple[Axis | None, list[Channel]]:
    chosen = _pick(path, found, columns) if columns else []
    across = None
    if axis is None and abscissa not in (None, NO_ABSCISSA):
        across = _pick(path, found, str(abscissa))[0]
    elif axis is None and abscissa is None and len(found) > 1:
        across = _abscissa(path, found, [c for c in found if c not in chosen], over, notes)
    if not chosen:
        chosen = [channel for channel in found if channel is not across]
        spare = [c for c in chosen if _holds_no_samples(c, found, across)]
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
    return (_as_axis(path, across) if across else axis), chosen


def _abscissa(
    path: Path, found: list[Channel], free: list[Channel], over: str | None, notes: list[str]
) -> Channel | None:
    named = [channel for channel in free if quantity(channel.name)]
    named.sort(key=lambda channel: quantity(channel.name) != over if over else False)
    at = int(len(found) > 2 and _counts_rows(found[0]))
    if named and (
        named[0] in found[: at + 1]
        or (parse(named[0].name).unit and quantity(named[0].name) == over)
    ):
        return named[0]
    if named and _rises(named[0].read()):
        return named[0]
    if at and not (axis_unit(parse(found[1].name).unit) or _is_grid(found[1].read())):
        at = 0
    if found[at] not in free or not _rises(found[at].read()):
        return None
    notes.append(
        f"{path}: column {at + 1} rises and is taken as the abscissa; "
        f"give --abscissa {NO_ABSCISSA} if it holds samples."
    )
    return found[at]


def _is_grid(values: Array) -> bool:
    return len(values) > 3 and _rises(values) and is_even(values)


def _counts_rows(channel: Channel) -> bool:
    if channel.name and parse(channel.name).quantity != "index":
        return False
    values = channel.read()
    if channel.name.lower() == "index":
        return bool(np.array_equal(values, values.real.round()))
    return bool((channel.name or values[0] in (0, 1)) and np.all(np.diff(values) == 1))


def _holds_no_samples(channel: Channel, found: list[Channel], across: Channel | None) -> bool:
    if SETTING.fullmatch(channel.name) and _is_constant(channel):
        return True
    if across is None:
        return False
    if (channel.name or channel is found[0]) and _counts_rows(channel):
        return True
    # ngspice and some scopes write the abscissa before every vector; pandas adds .1 to its name.
    is_namesake = re.sub(r"\.\d+$", "", channel.name) == across.name
    if not (is_namesake or quantity(channel.name)):
        return False
    is_same = np.array_equal(channel.read(), across.read())
    if is_namesake and quantity(across.name) and not is_same:
        raise InputError(
            f"two columns named {across.name!r} differ; choose one record with --abscissa and "
            "--columns, by number"
        )
    return is_same


def _side_by_side(path: Path, arrays: list[Array]) -> Array:
    if len({len(array) for array in arrays}) != 1:
        raise InputError(f"{path}: the samples are missing or differ in length; choose others")
    if len(arrays) == 1 and arrays[0].ndim == 3:
        return arrays[0]
    return np.hstack([array.reshape(len(array), -1) for array in arrays])
