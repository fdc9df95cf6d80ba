"""Measured data: the chosen variables or columns of a file, with their abscissa."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

import numpy as np

from tanred.arrays import Array
from tanred.errors import InputError
from tanred.formats.blame import blaming
from tanred.formats.matrices import gzipped, matlab, numpy_files, readers
from tanred.formats.measurements import delimited, uff
from tanred.formats.measurements.channel import Axis, Channel
from tanred.formats.measurements.columns import arranged, real_samples
from tanred.formats.measurements.labels import Label, axis_unit, parse
from tanred.formats.measurements.picking import (
    LISTED,
    NO_ABSCISSA,
    as_axis,
    is_constant,
    listing,
    pick,
    rises,
    samples_first,
)
from tanred.formats.measurements.sampling import SETTING, quantity
from tanred.formats.measurements.table_roles import abscissa_and_samples
from tanred.formats.parsing.text import head_of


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
        """One sentence on how each column was read."""
        said = [
            f"{repr(label.text) if label.text else f'data column {at}'} as {meaning}"
            for at, (label, meaning) in enumerate(zip(self.labels, meanings, strict=True), 1)
        ]
        if axis := self.data.axis:
            label = parse(axis.label)
            unit = f" in {label.unit}" if axis_unit(label.unit) else ""
            said.insert(0, f"{axis.label!r} as {label.quantity or 'abscissa'}{unit}")
        more = f"; and {len(said) - LISTED} more" if len(said) > LISTED else ""
        return f"Read {'; '.join(said[:LISTED])}{more}."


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
    with blaming(data.path):
        if values.ndim == 2:
            is_spectrum = bool(data.axis and quantity(data.axis.label) == "frequency")
            for at, label in enumerate(chosen.labels):
                values[:, at], meanings[at] = real_samples(values[:, at], label, is_spectrum)
        values = arranged(values, chosen.labels, inputs, data.notes)
    return replace(data, values=values, reading=chosen.reading(meanings))


def choose(
    source: str,
    columns: str | None,
    abscissa: str | None,
    decimal: str | None,
    labels: str | None,
    run: int | None,
    over: str | None = None,
) -> Chosen:
    """Read the chosen columns and their abscissa, without applying their labels.

    If a table has both times and frequencies, `over` says which to take as the abscissa.
    """
    path, wanted = _file_and_names(source)
    notes: list[str] = []
    found, is_table = _channels(path, notes, decimal, run, bool(labels))
    by_user, axis = bool(columns or wanted), None
    settings = [c for c in found if SETTING.fullmatch(c.name) and is_constant(c)]
    found = variables = [c for c in found if c.shape or not is_table]
    if not is_table:
        named = [channel for channel in found if abscissa in (channel.name, None)]
        chosen = pick(path, found, wanted) if wanted else _only_data(path, found, abscissa, notes)
        arrays = [samples_first(path, channel, notes) for channel in chosen]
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
        axis, chosen = abscissa_and_samples(
            path, found, wanted or columns, abscissa, axis, over, notes
        )
        arrays = [samples_first(path, channel, notes) for channel in chosen]
    elif columns:
        raise InputError(f"{path}: --columns needs a table; choose variables with {path}:NAME,NAME")
    if abscissa not in (None, NO_ABSCISSA) and axis is None:
        axis = as_axis(path, pick(path, variables, str(abscissa))[0])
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


def _only_data(
    path: Path, found: list[Channel], abscissa: str | None, notes: list[str]
) -> list[Channel]:
    """The file's one array of samples, when the user named none."""
    arrays = [item for item in found if max(item.shape, default=0) > 1 and item.name != abscissa]
    if len(arrays) > 1:
        arrays = [item for item in arrays if item.axis or not quantity(item.name)]
    if len(arrays) != 1:
        raise InputError(
            f"{path} does not hold just one array of samples; choose with {path}:NAME, "
            f"by name or number: {listing(found) or 'it holds nothing'}"
        )
    if len(found) > 1:
        notes.append(f"{path}: the samples are taken from {arrays[0].name}.")
    return arrays


def _axis_beside(
    path: Path,
    others: list[Channel],
    chosen: list[Channel],
    arrays: list[Array],
    abscissa: str | None,
) -> Axis | None:
    """The abscissa that comes with the data, or the one rising variable that is named like one."""
    if abscissa:
        return as_axis(path, others[0]) if others else None
    if own := chosen[0].axis:
        if not all(item.axis and np.array_equal(item.axis.values, own.values) for item in chosen):
            raise InputError(f"{path}: the datasets differ in abscissa; choose ones that agree")
        return own
    fitting = [c for c in others if quantity(c.name) and np.prod(c.shape) == len(arrays[0])]
    rising = [item for item in fitting if rises(np.ravel(item.read()))]
    if len(rising) > 1:
        names = " or ".join(item.name for item in rising)
        raise InputError(f"{path}: the abscissa may be {names}; choose with --abscissa")
    return as_axis(path, rising[0]) if rising else None


def _side_by_side(path: Path, arrays: list[Array]) -> Array:
    if len({len(array) for array in arrays}) != 1:
        raise InputError(f"{path}: the samples are missing or differ in length; choose others")
    if len(arrays) == 1 and arrays[0].ndim == 3:
        return arrays[0]
    return np.hstack([array.reshape(len(array), -1) for array in arrays])
