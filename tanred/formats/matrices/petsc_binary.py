"""PETSc's binary files of matrices and vectors. Each rank reads only the rows that it needs.

A vector has one dimension, so it can be B or C.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
from scipy import sparse

from tanred.arrays import Array, Matrix
from tanred.errors import InputError
from tanred.formats.variable import Variable
from tanred.models.shares import index_type, route
from tanred.parallel.ranks import Ranks, Rows

NAME = "PETSc binary"
MATRIX, VECTOR = 1211216, 1211214
DENSE = -1
CHUNK = 2**20
# With 32-bit indices, PETSc 3.20 and 3.21 write this in place of a larger number of entries.
SATURATED = 2**31 - 1
# The file does not say how PETSc was built. Only one choice makes the sizes add up to its length.
# Single precision is left out: a cut-off file of doubles would pass for it.
_BUILDS = list(product((">i4", ">i8"), (">f8", ">c16")))

Pieces = Iterator[tuple[Array, Array, Array]]  # values, rows and columns


@dataclass(frozen=True)
class Stored:
    path: Path
    offset: int  # of what follows the header
    shape: tuple[int, int]
    entries: int
    index: np.dtype
    scalar: np.dtype
    is_vector: bool = False

    @property
    def end(self) -> int:
        if self.entries == DENSE:
            return self.offset + self.shape[0] * self.shape[1] * self.scalar.itemsize
        indices = (self.shape[0] + self.entries) * self.index.itemsize
        return self.offset + indices + self.entries * self.scalar.itemsize


def recognizes(head: bytes) -> bool:
    return any(int.from_bytes(head[:width]) in (MATRIX, VECTOR) for width in (4, 8))


def variables(path: Path) -> list[Variable]:
    size = path.stat().st_size
    for index, scalar in _BUILDS:
        objects = list(_walk(path, size, np.dtype(index), np.dtype(scalar)))
        if objects and objects[-1].end == size:
            return [
                _variable(stored, f"object{number}" if len(objects) > 1 else "")
                for number, stored in enumerate(objects, 1)
            ]
    raise InputError(
        f"{path} is cut off or damaged: its sizes do not fit its length; copy it again, or save "
        "it again if PETSc was not built for double precision"
    )


def _variable(stored: Stored, name: str) -> Variable:
    read_share = partial(_read_share, stored)
    if stored.is_vector:
        read = partial(_read_vector, stored)
        return Variable(stored.path, name, stored.shape[:1], read, read_share)
    return Variable(stored.path, name, stored.shape, partial(_read, stored), read_share)


def _walk(path: Path, size: int, index: np.dtype, scalar: np.dtype) -> Iterator[Stored]:
    """The objects of the file, if it has these types. Stops at the first header that is wrong."""
    offset = 0
    while offset < size:
        match np.fromfile(path, index, 4, offset=offset).tolist():
            case [kind, rows, *_] if kind == VECTOR and rows >= 0:
                start = offset + 2 * index.itemsize
                stored = Stored(path, start, (rows, 1), DENSE, index, scalar, is_vector=True)
            case [kind, rows, columns, entries] if (
                kind == MATRIX and min(rows, columns, entries + 1) >= 0
            ):
                start = offset + 4 * index.itemsize
                stored = Stored(path, start, (rows, columns), entries, index, scalar)
                if entries == SATURATED and index.itemsize == 4:
                    if start + rows * index.itemsize > size:
                        return
                    stored = replace(stored, entries=_counted_entries(stored))
            case _:
                return
        yield stored
        offset = stored.end


def _counted_entries(stored: Stored) -> int:
    total = stored.shape[0]
    runs = (_lengths(stored, at, min(at + CHUNK, total)) for at in range(0, total, CHUNK))
    return max(0, sum(int(run.sum(dtype=np.int64)) for run in runs))


def _read(stored: Stored, notes: list[str]) -> Matrix:
    return _read_share(stored, notes, Rows.even(Ranks(), stored.shape[0]), axis=0)


def _read_share(stored: Stored, notes: list[str], rows: Rows, axis: int) -> Matrix:
    if axis == 0 or stored.is_vector:
        share = _own_rows(stored, rows)
        return share.T if axis else share
    # The file goes row by row, so each rank reads an equal run of entries and sends them on.
    height, width = stored.shape
    run = Rows.even(rows.ranks, height * width if stored.entries == DENSE else stored.entries)

    def read() -> Matrix:
        if stored.entries == DENSE:
            return _joined(stored, _dense_pieces(stored, run.start, run.stop))
        lengths = _lengths(stored, 0, height)
        ends = _row_ends(stored, lengths, [int(lengths.sum(dtype=np.int64))], 0)
        return _joined(stored, _sparse_pieces(stored, run.start, run.stop, 0, ends))

    return route(rows.ranks.together(read), rows, axis)


def _own_rows(stored: Stored, rows: Rows) -> Matrix:
    ranks, width = rows.ranks, stored.shape[1]
    if stored.entries == DENSE:
        pieces = _dense_pieces(stored, rows.start * width, rows.stop * width)
        return ranks.together(lambda: _joined(stored, pieces))
    lengths = ranks.together(lambda: _lengths(stored, rows.start, rows.stop))
    counts = ranks.gather(int(lengths.sum(dtype=np.int64)))

    def read() -> Matrix:
        start, ends = sum(counts[: ranks.rank]), _row_ends(stored, lengths, counts, ranks.rank)
        stop = start + counts[ranks.rank]
        return _joined(stored, _sparse_pieces(stored, start, stop, rows.start, ends))

    return ranks.together(read)


def _row_ends(stored: Stored, lengths: Array, counts: list[int], run: int) -> Array:
    """For one rank's rows, the index of the entry after each. `counts` has each rank's entries."""
    if lengths.min(initial=0) < 0 or min(counts) < 0 or sum(counts) != stored.entries:
        raise _damaged(stored)
    return sum(counts[:run]) + np.cumsum(lengths, dtype=np.int64)


def _damaged(stored: Stored) -> InputError:
    return InputError(f"{stored.path} is damaged: its rows do not fit its sizes; copy it again")


def _joined(stored: Stored, pieces: Pieces) -> Matrix:
    index = index_type(stored.shape)
    kept = [(np.zeros(0), np.zeros(0, index), np.zeros(0, index))]
    for values, rows, columns in pieces:
        filled = values != 0
        kept.append((values[filled], rows[filled].astype(index), columns[filled].astype(index)))
    values, *places = map(np.concatenate, zip(*kept, strict=True))
    return sparse.coo_array((values, tuple(places)), shape=stored.shape)


def _read_vector(stored: Stored, notes: list[str]) -> Array:
    return _load(stored, stored.scalar, stored.offset, 0, stored.shape[0])


def _load(stored: Stored, dtype: np.dtype, offset: int, first: int, count: int) -> Array:
    values = np.fromfile(stored.path, dtype, count, offset=offset + first * dtype.itemsize)
    return values.astype(dtype.newbyteorder("="))


def _lengths(stored: Stored, first_row: int, stop: int) -> Array:
    return _load(stored, stored.index, stored.offset, first_row, stop - first_row)


def _dense_pieces(stored: Stored, first: int, stop: int) -> Pieces:
    for start in range(first, stop, CHUNK):
        count = min(CHUNK, stop - start)
        rows, columns = np.divmod(np.arange(start, start + count), stored.shape[1])
        yield _load(stored, stored.scalar, stored.offset, start, count), rows, columns


def _sparse_pieces(stored: Stored, first: int, stop: int, first_row: int, ends: Array) -> Pieces:
    """The entries `first` to `stop`; `ends` are those of the rows from `first_row` on."""
    columns_at = stored.offset + stored.shape[0] * stored.index.itemsize
    values_at = columns_at + stored.entries * stored.index.itemsize
    for start in range(first, stop, CHUNK):
        count = min(CHUNK, stop - start)
        columns = _load(stored, stored.index, columns_at, start, count)
        if columns.min() < 0 or columns.max() >= stored.shape[1]:
            raise _damaged(stored)
        rows = first_row + np.searchsorted(ends, np.arange(start, start + count), side="right")
        yield _load(stored, stored.scalar, values_at, start, count), rows, columns
