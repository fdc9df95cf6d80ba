"""CalculiX's `SOLVER=MATRIXSTORAGE` output: upper triangles in .sti and .mas, the rows in .dof."""

import re
from functools import partial
from pathlib import Path

from tanred.arrays import Matrix
from tanred.formats.matrices.labels import labels_for
from tanred.formats.parsing import entry_list, triangles
from tanred.formats.parsing.parsed import Parsed
from tanred.formats.parsing.text import head_lines
from tanred.formats.variable import Variable

NAME = "CalculiX"

_ROLES = {".sti": "K", ".mas": "M"}
_FIRST_LINE = re.compile(r"1 1 +-?\d\.\d{13}e[+-]\d+")  # Abaqus writes 15 decimals


def recognizes(head: bytes) -> bool:
    return any(map(_FIRST_LINE.fullmatch, head_lines(head)[:1]))


def is_named_so(path: Path) -> bool:
    return path.suffix.lower() in _ROLES or _dof_file(path) is not None


def variables(path: Path) -> list[Variable]:
    entries = entry_list.read_entries(path)
    size, labels = entries.last + 1, None
    if dof_file := _dof_file(path):
        # Read now: only this file can tell that the matrix is cut off after a whole column.
        labels = labels_for(path, size, dof_file).copy
    read = partial(_read, Parsed(partial(entry_list.read_entries, path), entries), size)
    return [Variable(path, "", (size, size), read, None, labels, _ROLES.get(path.suffix.lower()))]


def _dof_file(path: Path) -> Path | None:
    return next(filter(Path.is_file, map(path.with_suffix, (".dof", ".DOF"))), None)


def _read(parsed: Parsed[entry_list.Entries], size: int, notes: list[str]) -> Matrix:
    entries = parsed.take()
    path = entries.path
    notes += entries.notes
    if not _dof_file(path):
        notes.append(f"{path} has no .dof file beside it, so its size, {size:,}, is not checked.")
    listed = entry_list.listed_matrix(entries, size)
    del entries
    whole = triangles.mirrored(listed)
    return listed if whole is None else whole
