"""PETSc's binary files of matrices and vectors. Each rank reads only the rows that it needs.

A vector has one dimension, so it can be B or C; every rank gets all of it.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
from scipy import sparse

from tanred.arrays import Array, Matrix
from tanred.errors import InputError
from tanred.formats.variable import Variable, Window

NAME = "PETSc binary"
MATRIX, VECTOR = 1211216, 1211214
DENSE = -1
CHUNK = 2**20
# The file does not say how PETSc was built. Only one choice makes the sizes add up to its length.
# Single precision is left out: a cut-off file of doubles would pass for it.
_BUILDS = list(product((">i4", ">i8"), (">f8", ">c16")))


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
    if stored.is_vector:
        return Variable(stored.path, name, stored.shape[:1], partial(_read_vector, stored))
    return Variable(stored.path, name, stored.shape, partial(_read, stored), partial(_read, stored))


def _walk(path: Path, size: int, index: np.dtype, scalar: np.dtype) -> Iterator[Stored]:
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
            case _:
                return
        yield stored
        offset = stored.end


def _read(stored: Stored, notes: list[str], window: Window | None = None) -> Matrix:
    window = window or Window(0, stored.shape[0], axis=0)
    first, last = (window.start, window.stop) if window.axis == 0 else (0, stored.shape[0])
    pieces = _dense_pieces if stored.entries == DENSE else _sparse_pieces
    kept = [(np.zeros(0), np.zeros(0, np.int32), np.zeros(0, np.int32))]
    for values, *places in pieces(stored, first, last):
        own = window.holds(places[window.axis]) & (values != 0)
        narrow = np.int32 if max(stored.shape) < 2**31 else np.int64
        kept.append((values[own], places[0][own].astype(narrow), places[1][own].astype(narrow)))
    values, *places = map(np.concatenate, zip(*kept, strict=True))
    return sparse.coo_array((values, tuple(places)), shape=stored.shape)


def _read_vector(stored: Stored, notes: list[str]) -> Array:
    return _load(stored, stored.scalar, stored.offset, 0, stored.shape[0])


def _load(stored: Stored, dtype: np.dtype, offset: int, first: int, count: int) -> Array:
    values = np.fromfile(stored.path, dtype, count, offset=offset + first * dtype.itemsize)
    return values.astype(dtype.newbyteorder("="))


def _dense_pieces(stored: Stored, first: int, last: int) -> Iterator[tuple[Array, Array, Array]]:
    width = stored.shape[1]
    for start in range(first * width, last * width, CHUNK):
        count = min(CHUNK, last * width - start)
        rows, columns = np.divmod(np.arange(start, start + count), width)
        yield _load(stored, stored.scalar, stored.offset, start, count), rows, columns


def _sparse_pieces(stored: Stored, first: int, last: int) -> Iterator[tuple[Array, Array, Array]]:
    def lengths(start: int, stop: int) -> Array:
        return _load(stored, stored.index, stored.offset, start, stop - start)

    before = sum(int(lengths(at, min(at + CHUNK, first)).sum()) for at in range(0, first, CHUNK))
    own = lengths(first, last)
    ends = before + np.cumsum(own, dtype=np.int64)
    stop = int(ends[-1]) if len(ends) else before
    damaged = InputError(f"{stored.path} is damaged: its rows do not fit its sizes; copy it again")
    whole = last == stored.shape[0]
    if (
        own.min(initial=0) < 0
        or before < 0
        or stop > stored.entries
        or (whole and stop < stored.entries)
    ):
        raise damaged
    columns_at = stored.offset + stored.shape[0] * stored.index.itemsize
    values_at = columns_at + stored.entries * stored.index.itemsize
    for start in range(before, stop, CHUNK):
        count = min(CHUNK, stop - start)
        columns = _load(stored, stored.index, columns_at, start, count)
        if columns.min() < 0 or columns.max() >= stored.shape[1]:
            raise damaged
        rows = first + np.searchsorted(ends, np.arange(start, start + count), side="right")
        yield _load(stored, stored.scalar, values_at, start, count), rows, columns
