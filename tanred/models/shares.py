"""Checks a matrix from a user or a reader, and cuts out this rank's share of its rows."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from tanred.arrays import Array, Matrix, as_matrix, as_ports, as_square, check_ports, check_square
from tanred.errors import MatrixError
from tanred.parallel.mpi import MpiRanks
from tanred.parallel.ranks import Ranks, Rows

# A rank sends at most this many entries at a time.
PIECE = 2**20


@dataclass(frozen=True)
class Share:
    """This rank's part of a matrix that has been checked and split already."""

    matrix: Matrix
    rows: Rows


def is_petsc(value: Any) -> bool:
    return hasattr(value, "getOwnershipRange")


def rows_for(matrix: Any, role: str, comm: Any) -> Rows:
    """The split of a model's rows: that of a PETSc matrix, an even one on `comm`, or none."""
    if isinstance(matrix, Share):
        return matrix.rows
    if is_petsc(matrix):
        check_square(matrix.getSize(), role, None)
        return Rows(MpiRanks(matrix.getComm()), matrix.getSize()[0], *matrix.getOwnershipRange())
    shape = (matrix if sparse.issparse(matrix) else as_matrix(matrix, role)).shape
    check_square((1, 1, *shape)[-2:], role, None)
    return Rows.even(ranks_of(comm), shape[0] if shape else 1)


def ranks_of(comm: Any) -> Ranks:
    return Ranks() if comm is None else MpiRanks(comm)


def identity_share(rows: Rows) -> Matrix:
    """This rank's rows of the identity. SciPy's `eye_array` would build the whole diagonal."""
    index = index_type((rows.total,))
    places = np.arange(rows.start, rows.stop, dtype=index), np.arange(rows.count + 1, dtype=index)
    return sparse.csr_array((np.ones(rows.count), *places), shape=(rows.count, rows.total))


def index_type(shape: tuple[int, ...]) -> type[np.signedinteger[Any]]:
    return np.int32 if max(shape) < 2**31 else np.int64


def square_share(value: Any, role: str, rows: Rows, like: str) -> Matrix:
    """This rank's rows of a matrix of the size of the one named `like`."""
    if isinstance(value, Share):
        return rows.ranks.together(lambda: as_matrix(value.matrix, role, (rows.start, 0)))
    shape = (rows.total, rows.total)
    if rows.ranks.comm is None and not is_petsc(value):
        return as_square(value, role, shape, like)
    matrix = _full_shape(value, role, rows, axis=0)
    check_square(matrix.shape, role, shape, like)
    return _share(matrix, role, rows, axis=0)


def port_share(value: Any, role: str, rows: Rows, axis: int) -> Matrix:
    """This rank's rows of B (`axis` 0) or columns of C (`axis` 1), dense."""
    if isinstance(value, Share):
        return rows.ranks.together(lambda: as_matrix(value.matrix, role))
    if rows.ranks.comm is None and not is_petsc(value):
        return as_ports(value, role, rows.total, axis)
    matrix = _full_shape(value, role, rows, axis)
    check_ports(matrix.shape, role, rows.total, axis)
    return _share(matrix, role, rows, axis).toarray()


def _full_shape(value: Any, role: str, rows: Rows, axis: int) -> Matrix:
    """A COO matrix of the full shape, with at least this rank's entries."""
    if is_petsc(value):
        if value.getComm().getSize() != rows.ranks.size:
            raise MatrixError(f"{role} is on another communicator than the model; use one", role)
        return route(_petsc_entries(value, axis), rows, axis)
    if not sparse.issparse(value):
        value = rows.ranks.together(lambda: as_matrix(value, role))
        value = value if value.ndim == 2 else value.reshape((-1, 1) if axis == 0 else (1, -1))
    return sparse.coo_array(value)


def _petsc_entries(value: Any, axis: int) -> Matrix:
    start, stop = value.getOwnershipRange()
    if not hasattr(value, "getValuesCSR"):  # a vector
        column = (
            value.getArray(readonly=True).copy(),
            (np.arange(start, stop), [0] * (stop - start)),
        )
        vector = sparse.coo_array(column, shape=(value.getSize(), 1))
        return vector.T if axis else vector
    starts, columns, values = value.getValuesCSR()
    places = (np.repeat(np.arange(start, stop), np.diff(starts)), columns)
    return sparse.coo_array((values, places), shape=value.getSize())


def route(entries: Matrix, rows: Rows, axis: int) -> Matrix:
    """Send each entry to the rank that owns its row (or column), as COO of the full shape.

    The entries are sent in pieces, so a rank that holds a whole matrix makes no copy of it.
    """
    ranks, cuts, index = rows.ranks, rows.starts()[1:-1], index_type(entries.shape)
    nothing = np.zeros(0), np.zeros(0, index), np.zeros(0, index)
    pieces, received = _pieces(entries), [nothing]
    while ranks.max(int((piece := next(pieces, nothing)) is not nothing)):
        values, *places = piece
        values = values.astype(complex if values.dtype.kind == "c" else float, copy=False)
        row, column = (place.astype(index, copy=False) for place in places)
        owners = np.searchsorted(cuts, places[axis], side="right")
        order = np.argsort(owners, kind="stable")
        groups = np.split(order, np.searchsorted(owners[order], np.arange(1, ranks.size)))
        parcels = [(values[at], row[at], column[at]) if len(at) else None for at in groups]
        received += filter(None, ranks.exchange(parcels))
    values, *places = map(np.concatenate, zip(*received, strict=True))
    return sparse.coo_array((values, tuple(places)), shape=entries.shape)


def _pieces(matrix: Matrix) -> Iterator[tuple[Array, Array, Array]]:
    """The values, rows and columns of a dense or sparse matrix, at most PIECE at a time."""
    if not sparse.issparse(matrix):
        for start in range(0, matrix.size, PIECE):
            values = matrix.flat[start : start + PIECE]
            filled = np.flatnonzero(values)
            row, column = np.divmod(start + filled, matrix.shape[1])
            yield values[filled], row, column
        return
    matrix = matrix if matrix.format in ("csr", "csc") else matrix.tocoo(copy=False)
    for start in range(0, matrix.nnz, PIECE):
        run = slice(start, min(start + PIECE, matrix.nnz))
        if matrix.format == "coo":
            yield matrix.data[run], matrix.row[run], matrix.col[run]
            continue
        numbers = np.arange(run.start, run.stop, dtype=matrix.indptr.dtype)
        major, minor = np.searchsorted(matrix.indptr, numbers, "right") - 1, matrix.indices[run]
        row, column = (major, minor) if matrix.format == "csr" else (minor, major)
        yield matrix.data[run], row, column


def own_part(matrix: Matrix, rows: Rows, axis: int) -> Matrix:
    """This rank's rows (or columns) of a COO matrix, as CSR, with repeated entries added."""
    places, shape = list(matrix.coords), list(matrix.shape)
    own = (places[axis] >= rows.start) & (places[axis] < rows.stop)
    own = slice(None) if own.all() else own
    places = [place[own] for place in places]
    places[axis], shape[axis] = places[axis] - rows.start, rows.count
    return sparse.csr_array((matrix.data[own], tuple(places)), shape=tuple(shape))


def in_full_shape(part: Matrix, rows: Rows, axis: int) -> Matrix:
    """The inverse of `own_part`."""
    entries = sparse.coo_array(part)
    places, shape = list(entries.coords), list(entries.shape)
    shape[axis] = rows.total
    places[axis] = places[axis].astype(index_type(tuple(shape)), copy=False) + rows.start
    return sparse.coo_array((entries.data, tuple(places)), shape=tuple(shape))


def _share(matrix: Matrix, role: str, rows: Rows, axis: int) -> Matrix:
    offset = (0, rows.start) if axis else (rows.start, 0)
    return rows.ranks.together(lambda: as_matrix(own_part(matrix, rows, axis), role, offset))
