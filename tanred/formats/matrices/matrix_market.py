"""Matrix Market files. SciPy's reader alone would silently misread 1.5D+03 and 1,5."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from tanred.arrays import MAX_DENSE_ENTRIES, Array, Matrix
from tanred.errors import InputError
from tanred.formats.matrices import ansys_names
from tanred.formats.parsing import spans, table, triangles
from tanred.formats.parsing.text import MAX_ENTRIES, MAX_ROWS, TextFile, head_lines
from tanred.formats.variable import Variable
from tanred.models.shares import in_full_shape, own_part, route
from tanred.parallel.ranks import Ranks, Rows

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
        header = _read_header(file)
    shape, read_share = header.shape, partial(_read_share, path, header, file.line_number)
    labels, role = ansys_names.labels_beside(path, shape[0]), ansys_names.role(path, shape)
    shared = read_share if spans.can_split(path) else None
    return [Variable(path, "", shape, partial(_read, path), shared, labels, role)]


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


def _read(path: Path, notes: list[str]) -> Matrix:
    with TextFile(path) as file:
        header = _read_header(file)
        positions, values = _listed(file, header)
    _require_all(path, header, count := len(values))
    if not header.coordinate and header.symmetry == "general":
        notes += file.cut_off_notes()
        return values.reshape(header.shape, order="F")
    if not header.coordinate:
        positions = _array_positions(header, np.arange(count))
    matrix = sparse.csr_array((values, tuple(positions)), shape=header.shape)
    del positions, values
    notes += _remarks(path, header, count - matrix.nnz, file.cut_off_notes())
    if header.symmetry != "general":
        return triangles.complete(matrix, header.symmetry, path, notes)
    return matrix


def _read_share(
    path: Path, header: Header, header_lines: int, notes: list[str], rows: Rows, axis: int
) -> Matrix:
    """Each rank parses a run of the lines, and sends the entries to the ranks that own them."""
    ranks, general = rows.ranks, header.symmetry == "general"
    along = axis if general else 0
    listed, cut_off_notes = _parse_share(path, header, header_lines, ranks)
    listed = route(listed, rows, along)
    count, part = listed.nnz, own_part(listed, rows, along)
    del listed
    notes += _remarks(path, header, ranks.sum(count - part.nnz), cut_off_notes)
    if not general:
        part = triangles.complete_share(part, header.symmetry, path, notes, rows)
    matrix = in_full_shape(part, rows, along)
    return matrix if along == axis else route(matrix, rows, axis)


def _parse_share(
    path: Path, header: Header, header_lines: int, ranks: Ranks
) -> tuple[Matrix, list[str]]:
    """The entries on this rank's lines, and the notes on the whole file."""
    span = ranks.together(lambda: spans.own_bytes(path, header_lines, ranks))

    def parse(lines_before: int, entries_before: int) -> tuple[Array, Array, list[str]]:
        with TextFile(path, spans.Span(path, *span)) as file:
            file.line_number = lines_before
            return *_listed(file, header, entries_before), file.cut_off_notes()

    def attempt() -> Any:
        with suppress(InputError):
            return parse(0, 0)
        return None

    def count_lines() -> int:
        with TextFile(path, spans.Span(path, *span)) as file:
            return file.count_line_ends()

    parsed = ranks.together(attempt)
    # A rank that failed reports too many entries, so that all ranks enter the branch below.
    counts = ranks.gather(len(parsed[1]) if parsed else header.entries + 1)
    before = sum(counts[: ranks.rank])
    if sum(counts) > header.entries:
        # The rank with the first fault parses again, now that it can tell the number of the line.
        lines = header_lines + sum(ranks.gather(ranks.together(count_lines))[: ranks.rank])
        is_first = before <= header.entries < before + counts[ranks.rank]
        ranks.together(lambda: is_first and parse(lines, before))
        raise InputError(f"{path} changed while it was read; wait until it is written")
    _require_all(path, header, sum(counts))
    positions, values, cut_off_notes = parsed
    if not header.coordinate:
        filled = np.flatnonzero(values)
        positions, values = _array_positions(header, before + filled), values[filled]
    cut_off_notes = [doubt for each in ranks.gather(cut_off_notes) if each for doubt in each]
    return sparse.coo_array((values, tuple(positions)), shape=header.shape), cut_off_notes


def _remarks(path: Path, header: Header, repeats: int, cut_off_notes: list[str]) -> list[str]:
    again = f"{path} lists positions again ({repeats:,} times); values are added."
    pattern = f"{path} is a pattern without values, so each entry is taken as 1."
    return [again] * bool(repeats) + cut_off_notes + [pattern] * (header.field == "pattern")


def _listed(file: TextFile, header: Header, before: int = 0) -> tuple[Array, Array]:
    """The positions, if the file gives them, and the values of the entries after `before`."""
    nothing = np.zeros((2, 0) if header.coordinate else 0, np.int32), np.zeros(0)
    parts = zip(nothing, *_entries(file, header, before), strict=True)
    positions, values = (np.concatenate(part, axis=-1) for part in parts)
    return positions, values


def _entries(file: TextFile, header: Header, count: int) -> Iterator[tuple[Array, Array]]:
    """Checked positions, counted from 0, and values, a chunk at a time."""
    indices = 2 * header.coordinate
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


def _require_all(path: Path, header: Header, count: int) -> None:
    if count < header.entries:
        raise InputError(
            f"{path} is cut off: it holds {count:,} of the {header.entries:,} entries that "
            "its header announces; copy or export it again"
        )


def _positions(chunk: table.Chunk, shape: tuple[int, ...]) -> Array:
    message = (
        f"names no position in a {' x '.join(map(str, shape))} matrix; rows and columns are whole "
        "numbers that count from 1"
    )
    places = [chunk.whole_numbers(axis, 1, size, message) for axis, size in enumerate(shape)]
    return np.array(places) - 1


def _array_positions(header: Header, numbers: Array) -> Array:
    """The rows and columns of some entries of an array file, which goes down each column."""
    height = header.shape[0]
    if header.symmetry == "general":
        return np.array(np.divmod(numbers, height)[::-1])
    # Each column of a lower triangle ends in the last row.
    ends = np.cumsum(np.arange(height - (header.symmetry == "skew-symmetric"), 0, -1))
    columns = np.searchsorted(ends, numbers, side="right")
    return np.array([height - (ends[columns] - numbers), columns])
