"""Matrix Market files. SciPy's reader alone would misread 1.5D+03 and 1,5 in silence."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
from scipy import sparse

from tanred.arrays import MAX_DENSE_ENTRIES, Array, Matrix
from tanred.errors import InputError
from tanred.formats.matrices import ansys_names
from tanred.formats.parsing import table, triangles
from tanred.formats.parsing.text import MAX_ENTRIES, MAX_ROWS, TextFile, head_lines
from tanred.formats.variable import Variable, Window

NAME = "Matrix Market"

_BANNER = re.compile(r"^\s*%+\s*MatrixMarket\b", re.IGNORECASE | re.MULTILINE)
_VALUE_COLUMNS = {"real": 1, "double": 1, "integer": 1, "complex": 2, "pattern": 0}


@dataclass(frozen=True)
class Header:
    coordinate: bool
    field: str
    symmetry: str
    shape: tuple[int, int]
    entries: int


def recognizes(head: bytes) -> bool:
    return any(map(_BANNER.match, head_lines(head)))


def variables(path: Path) -> list[Variable]:
    with TextFile(path) as file:
        shape = _read_header(file).shape
    read = partial(_read, path)
    labels, role = ansys_names.labels_beside(path, shape[0]), ansys_names.role(path, shape)
    return [Variable(path, "", shape, read, read, labels, role)]


def _read_header(file: TextFile) -> Header:
    lines = file.lines()
    banner = next(filter(_BANNER.match, lines), "")
    match _BANNER.sub("", banner).strip("\0 ").lower().split():
        case ["matrix", "coordinate" | "array" as layout, field, symmetry] if (
            field in _VALUE_COLUMNS
            and symmetry in ("general", *triangles.SYMMETRIES)
            and (layout, field) != ("array", "pattern")
        ):
            coordinate = layout == "coordinate"
        case _:
            raise file.error(
                f"{banner[:80]!r} is not a known banner; write one such as "
                "'%%MatrixMarket matrix coordinate real general'"
            )
    line = next((line for line in lines if not line.startswith("%")), None)
    if line is None:
        raise InputError(f"{file.path} is cut off before its sizes; copy or export it again")
    sizes = line.partition("%")[0].split()
    if len(sizes) != 2 + coordinate or not all(re.fullmatch(r"\+?\d{1,99}", s) for s in sizes):
        wanted = "rows, columns and entries" if coordinate else "rows and columns"
        raise file.error(f"{line[:80]!r} must give the numbers of {wanted}; correct it")
    rows, columns = int(sizes[0]), int(sizes[1])
    if symmetry != "general" and rows != columns:
        raise file.error(f"a {rows} x {columns} matrix cannot be {symmetry}; mark it general")
    if coordinate:
        entries = int(sizes[2])
    elif symmetry == "general":
        entries = rows * columns
    else:
        entries = rows * (rows + (-1 if symmetry == "skew-symmetric" else 1)) // 2
    for what, size, limit in [
        ("rows", rows, MAX_ROWS),
        ("columns", columns, MAX_ROWS),
        ("entries", entries, MAX_ENTRIES if coordinate else MAX_DENSE_ENTRIES),
    ]:
        file.check_size(what, size, limit)
    return Header(coordinate, field, symmetry, (rows, columns), entries)


def _read(path: Path, notes: list[str], window: Window | None = None) -> Matrix:
    with TextFile(path) as file:
        header = _read_header(file)
        if header.coordinate or (window and header.symmetry == "general"):
            matrix = _coordinate_matrix(file, header, notes, window)
        else:
            matrix = _array_matrix(file, header)
    notes += file.doubts()
    if header.field == "pattern":
        notes.append(f"{path} is a pattern without values, so each entry is taken as 1.")
    if header.symmetry != "general":
        return triangles.complete(matrix, header.symmetry, path, notes)
    if header.coordinate and not window and (side := triangles.lone_triangle(matrix)):
        notes.append(
            f"{path} is marked general and is read as {side} triangular; if it is half of a "
            "symmetric matrix, mark it symmetric."
        )
    return matrix


def _entries(file: TextFile, header: Header) -> Iterator[tuple[Array, Array]]:
    """Checked positions, counted from 0, and values, a chunk at a time."""
    indices, count = 2 * header.coordinate, 0
    for chunk in table.chunks(file, indices + _VALUE_COLUMNS[header.field], "%"):
        if count + len(chunk.values) > header.entries:
            raise chunk.error(
                header.entries - count,
                f"is beyond the {header.entries:,} entries that the header announces; "
                "correct the header",
            )
        count += len(chunk.values)
        values = chunk.finite_from(indices)
        if header.field == "pattern":
            values = np.ones(len(values))
        yield (
            _positions(chunk, header.shape[:indices]),
            values.view(complex if header.field == "complex" else float).ravel(),
        )
    if count < header.entries:
        raise InputError(
            f"{file.path} is cut off: it holds {count:,} of the {header.entries:,} entries that "
            "its header announces; copy or export it again"
        )


def _positions(chunk: table.Chunk, shape: tuple[int, ...]) -> Array:
    message = (
        f"names no position in a {' x '.join(map(str, shape))} matrix; rows and columns are whole "
        "numbers that count from 1"
    )
    places = [chunk.whole_numbers(axis, 1, size, message) for axis, size in enumerate(shape)]
    return np.array(places) - 1


def _within(file: TextFile, header: Header, window: Window) -> Iterator[tuple[Array, Array]]:
    """The entries that lie in a window, or whose mirror images do."""
    count = 0
    for positions, values in _entries(file, header):
        if not header.coordinate:
            positions = np.array(np.divmod(count + np.arange(len(values)), header.shape[0])[::-1])
            count += len(values)
        inside = window.holds(positions)
        kept = inside[window.axis] if header.symmetry == "general" else inside.any(axis=0)
        yield positions[:, kept], values[kept]


def _coordinate_matrix(
    file: TextFile, header: Header, notes: list[str], window: Window | None
) -> Matrix:
    parts = list(_within(file, header, window) if window else _entries(file, header))
    if not parts:
        return sparse.csr_array(header.shape)
    positions, values = (np.concatenate(part, axis=-1) for part in zip(*parts, strict=True))
    del parts
    matrix = sparse.csr_array((values, tuple(positions)), shape=header.shape)
    if repeats := len(values) - matrix.nnz:
        notes.append(f"{file.path} lists positions again ({repeats:,} times); values are added.")
    return matrix


def _array_matrix(file: TextFile, header: Header) -> Matrix:
    values = np.concatenate([np.empty(0), *(values for _, values in _entries(file, header))])
    if header.symmetry == "general":
        return values.reshape(header.shape, order="F")
    columns, rows = np.triu_indices(header.shape[0], int(header.symmetry == "skew-symmetric"))
    return sparse.csr_array((values, (rows, columns)), shape=header.shape)
