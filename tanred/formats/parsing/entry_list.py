"""Entries without a header: `row column value`, or `node, dof, node, dof, value`."""

import re
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
from scipy import sparse

from tanred.arrays import Array, Matrix
from tanred.errors import InputError
from tanred.formats.matrices import labels
from tanred.formats.parsing import table
from tanred.formats.parsing.text import MAX_ROWS, TextFile, head_lines, head_of

# A file may have this many rows, and so many more for each entry. Rows cost memory, so a mistyped
# index must not be taken as the size.
_FREE_ROWS, _ROWS_AN_ENTRY = 10**7, 100
_SAMPLE_LINES = 100
_COMMENT = "*"  # Abaqus's comments and keywords
_VALUE = re.compile(r"[-+−]?\.?\d\S*")


@dataclass(frozen=True)
class Entries:
    path: Path
    rows: Array  # from 0, or packed labels
    columns: Array
    values: Array
    keys: Array | None  # the sorted labels that occur, if the file is by node
    notes: list[str]

    @property
    def last(self) -> int:
        return int(max(self.rows.max(), self.columns.max()))


def fields_in(head: bytes) -> int | None:
    """The number of fields in an entry, 3 or 5; None for another format."""
    return _layout(head)[0] or None


def read_entries(path: Path) -> Entries:
    fields, mark = _layout(head_of(path))
    by_node = fields == 5
    parts, keys = [], []
    with TextFile(path) as file:
        rewrite = partial(_with_blanks, mark)
        for chunk in table.chunks(file, 5 if by_node else 3, _COMMENT, rewrite):
            if by_node:
                rows, columns = _label(chunk, 0), _label(chunk, 2)
                keys.append(labels.distinct(rows, columns))
            else:
                rows, columns = _index(chunk, 0), _index(chunk, 1)
            parts.append((rows, columns, chunk.finite_from(-1).ravel()))
    rows, columns, values = map(np.concatenate, zip(*parts, strict=True))
    known = labels.distinct(*keys) if by_node else None
    entries = Entries(path, rows, columns, values, known, file.cut_off_notes())
    if not by_node:
        _check_size(entries)
    _check_end(entries)
    return entries


def listed_matrix(entries: Entries, size: int, keys: Array | None = None) -> Matrix:
    """The entries as they are listed; `keys` are the labels of the rows."""
    places = [entries.rows, entries.columns]
    if keys is not None:
        places = [keys.searchsorted(each).astype(np.int32) for each in places]
    matrix = sparse.csr_array((entries.values, tuple(places)), shape=(size, size))
    if repeats := len(entries.values) - matrix.nnz:
        raise InputError(
            f"{entries.path} lists positions again ({repeats:,} times), as if it held several "
            "matrices; export one assembled matrix to a file"
        )
    return matrix


def _layout(head: bytes) -> tuple[int, str]:
    """The number of fields and the mark between them, if most lines agree; else 0 fields."""
    lines = [line for line in head_lines(head) if not line.startswith(_COMMENT)][:_SAMPLE_LINES]
    for fields, mark in [(3, " "), (5, " "), (5, ";"), (5, ",")]:
        places = [place for line in lines if (place := _place(line, fields, mark))]
        # Without a diagonal entry it is some other table.
        if 2 * len(places) >= len(lines) and any(row == column for row, column in places):
            return fields, mark
    return 0, " "


def _place(line: str, fields: int, mark: str) -> tuple[list[float], list[float]] | None:
    *words, value = line.replace('"', " ").split(mark.strip() or None, fields - 1) or [""]
    if len(words) != fields - 1 or not _VALUE.fullmatch(value.strip()):
        return None
    try:
        numbers = [float(word.replace("\N{MINUS SIGN}", "-")) for word in words]
    except ValueError:
        return None
    if not all(number.is_integer() for number in numbers):
        return None
    return numbers[: fields // 2], numbers[fields // 2 :]


def _with_blanks(mark: str, text: str) -> str:
    if mark == " ":
        return text
    return text.replace(mark, " ").replace('"', " ")


def _index(chunk: table.Chunk, column: int) -> Array:
    message = f"names no position; rows and columns are whole numbers from 1 to {MAX_ROWS:,}"
    return chunk.whole_numbers(column, 1, MAX_ROWS, message) - 1


def _label(chunk: table.Chunk, column: int) -> Array:
    return labels.packed(
        chunk.whole_numbers(column, -labels.MAX_NODE, labels.MAX_NODE, labels.NO_NODE),
        chunk.whole_numbers(column + 1, 1, labels.MAX_DIRECTION, labels.NO_NODE),
    )


def _check_size(entries: Entries) -> None:
    """Refuse an index that is absurdly large, or a first line that holds sizes."""
    count, size = len(entries.values), entries.last + 1
    if size > _FREE_ROWS + _ROWS_AN_ENTRY * count:
        raise InputError(
            f"{entries.path} names row {size:,} but holds only {count:,} entries; correct the index"
        )
    holds_all = (entries.rows[0], entries.columns[0]) == (entries.rows.max(), entries.columns.max())
    if holds_all and entries.values[0] == count - 1 > 0:
        raise InputError(
            f"{entries.path} starts with sizes, like a Matrix Market file without its banner; add "
            "a first line such as '%%MatrixMarket matrix coordinate real general'"
        )


def _check_end(entries: Entries) -> None:
    """Detect a cut-off file: by rows or by columns, the last diagonal entry is written last."""
    last = entries.last
    if not (entries.columns[entries.rows == last] == last).any():
        place = f"{last + 1} "
        if entries.keys is not None:
            place = "{},{}, ".format(*labels.unpacked(np.array([last]))[0])
        raise InputError(
            f"{entries.path} has no diagonal entry in its last row, {table.CUT_OFF}, or add the "
            f"line '{place}{place}0.0' if that entry is zero"
        )
