"""From what a user or a reader hands in to this rank's rows of a matrix."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from tanred.arrays import Matrix, as_matrix, as_ports, as_square, check_ports, check_square
from tanred.errors import MatrixError
from tanred.parallel.mpi import MpiRanks
from tanred.parallel.ranks import Ranks, Rows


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
    """Send each entry of a COO matrix to the rank that owns its row (or column)."""
    owners = np.searchsorted(rows.starts()[1:-1], entries.coords[axis], side="right")
    order = np.argsort(owners, kind="stable")
    pieces = np.split(order, np.searchsorted(owners[order], np.arange(1, rows.ranks.size)))
    parcels = [(entries.data[at], entries.row[at], entries.col[at]) for at in pieces]
    values, *places = map(np.concatenate, zip(*rows.ranks.exchange(parcels), strict=True))
    return sparse.coo_array((values, tuple(places)), shape=entries.shape)


def _share(matrix: Matrix, role: str, rows: Rows, axis: int) -> Matrix:
    places, shape, offset = list(matrix.coords), list(matrix.shape), [0, 0]
    own = (places[axis] >= rows.start) & (places[axis] < rows.stop)
    own = slice(None) if own.all() else own
    places = [place[own] for place in places]
    places[axis], shape[axis], offset[axis] = places[axis] - rows.start, rows.count, rows.start
    share = sparse.csr_array((matrix.data[own], tuple(places)), shape=tuple(shape))
    return rows.ranks.together(lambda: as_matrix(share, role, offset))
