"""CalculiX's `SOLVER=MATRIXSTORAGE` output: upper triangles, and their rows in a .dof file."""

import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

from tanred.arrays import Matrix
from tanred.errors import InputError
from tanred.formats.matrices import calculix_heat
from tanred.formats.matrices.labels import labels_for
from tanred.formats.parsing import entry_list, triangles
from tanred.formats.parsing.parsed import Parsed
from tanred.formats.parsing.text import head_lines
from tanred.formats.variable import Variable
from tanred.models.expression import Expression

NAME = "CalculiX"

_ROLES = {".sti": "K", ".mas": "M", ".con": "K", ".sph": "E"}
_FIRST_LINE = re.compile(r"1 1 +-?\d\.\d{13}e[+-]\d+")  # Abaqus writes 15 decimals


def recognizes(head: bytes) -> bool:
    return any(map(_FIRST_LINE.fullmatch, head_lines(head)[:1]))


def has_export_name(path: Path) -> bool:
    return path.suffix.lower() in _ROLES or _beside(path, ".dof") is not None


def variables(path: Path, as_stored: bool = False) -> list[Variable]:
    entries = entry_list.read_entries(path)
    size, labels = entries.last + 1, None
    if dof_file := _beside(path, ".dof"):
        # Read the labels now, since only their count shows a matrix cut off after a whole column.
        labels = labels_for(path, size, dof_file).copy
    read = partial(_read, Parsed(partial(entry_list.read_entries, path), entries), size)
    if path.suffix.lower() == ".con" and not as_stored:
        read = partial(_read_conductivity, path, read)
    role = _ROLES.get(path.suffix.lower())
    return [Variable(path, "", (size, size), read, None, labels, role, expanded=True)]


def corrected_once(terms: list[tuple[str, Variable]]) -> list[tuple[str, Variable]]:
    """Keep the capacity from being subtracted twice from a conductivity.

    Reading a .con file subtracts capacity / increment. If the user's sum subtracts the .sph file
    itself, its .con files are read as they are stored.
    """
    if not any(part.path.suffix.lower() == ".sph" and _is_negative(text) for text, part in terms):
        return terms
    return [
        (text, replace(part, read=partial(_read_as_stored, part.path)))
        if part.path.suffix.lower() == ".con" and part.expanded
        else (text, part)
        for text, part in terms
    ]


def _is_negative(coefficient: str) -> bool:
    with suppress(InputError):  # It names a parameter.
        expression = Expression.parse(coefficient)
        return not expression.names and expression(0).real < 0
    return False


def _read_as_stored(path: Path, notes: list[str]) -> Matrix:
    notes.append(f"{path} is taken as stored, since its sum takes the capacity off.")
    return variables(path, as_stored=True)[0].read(notes)


def _beside(path: Path, suffix: str) -> Path | None:
    return next(filter(Path.is_file, map(path.with_suffix, (suffix, suffix.upper()))), None)


def _read_conductivity(path: Path, read: Callable[[list[str]], Matrix], notes: list[str]) -> Matrix:
    stored, capacity = read(notes), None
    if capacity_file := _beside(path, ".sph"):
        capacity = variables(capacity_file)[0].read([])
        if capacity.shape != stored.shape:
            raise InputError(f"{capacity_file} and {path} differ in size; export both again")
    increment = calculix_heat.increment_in(_beside(path, ".inp"))
    return calculix_heat.conductivity(path, stored, capacity, increment, notes)


def _read(parsed: Parsed[entry_list.Entries], size: int, notes: list[str]) -> Matrix:
    entries = parsed.take()
    path = entries.path
    notes += entries.notes
    if not _beside(path, ".dof"):
        notes.append(f"{path} has no .dof file beside it, so its size, {size:,}, is not checked.")
    listed = entry_list.listed_matrix(entries, size)
    del entries
    whole = triangles.mirrored(listed) if triangles.lone_triangle(listed) else None
    return listed if whole is None else whole
