"""The sparsity pattern that all terms of a pencil share, and products on it."""

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from tanred.arrays import Array, Matrix
from tanred.parallel.ranks import Rows, times


def _canonical(matrix: Matrix) -> Matrix:
    """CSR with sorted entries. Without that, SciPy's sums take memory for a whole model row."""
    matrix = sparse.csr_array(matrix)
    return matrix if matrix.has_canonical_format else matrix.tocoo().tocsr()


class Pattern:
    """This rank's rows of the union of some matrices and the diagonal.

    A matrix on the pattern is just the array of its values, so a pencil is summed without SciPy
    dropping entries that cancel, and a solver's analysis stays valid.
    """

    def __init__(self, matrices: list[Matrix], rows: Rows) -> None:
        self.rows = rows
        # SciPy's `eye_array` would take memory by the size of the whole model.
        steps = np.arange(rows.count + 1, dtype=sparse.get_index_dtype(maxval=rows.total))
        diagonal = (np.ones(rows.count, bool), steps[:-1] + rows.start, steps)
        union = sparse.csr_array(diagonal, shape=(rows.count, rows.total))
        for matrix in matrices:
            union = union + _canonical(matrix).astype(bool)
        union.sort_indices()
        self.starts, self.columns = union.indptr, union.indices
        self.halo = rows.ranks.halo(rows, self.columns)
        local = self.halo.compress(union)
        self.local_columns, self._local_shape = local.indices, local.shape

    def by_row(self, vector: Array) -> Array:
        """A vector's entry for the row of each value."""
        return np.repeat(vector, np.diff(self.starts))

    def by_column(self, vector: Array) -> Array:
        """A vector's entry for the column of each value."""
        return self.halo.gather(vector[:, None])[:, 0][self.local_columns]

    @cached_property
    def diagonal(self) -> Array:
        """The positions of the diagonal entries among the values."""
        own = np.arange(self.rows.start, self.rows.stop, dtype=self.columns.dtype)
        return np.flatnonzero(self.by_row(own) == self.columns)

    @cached_property
    def parts(self) -> tuple[Array, Array]:
        """The connected component of each row, and whether each lies wholly on this rank."""
        rows, ones = self.rows, np.ones(len(self.columns), bool)
        if rows.ranks.size == 1:
            count, parts = connected_components(self.matrix(ones), connection="weak")
            return parts, np.ones(count, bool)
        own = self.own_block(ones)
        count, parts = connected_components(own, connection="weak")
        links = self.sums(ones * 1.0) + self.sums(ones * 1.0, of_columns=True)
        return parts, np.bincount(parts, links - own.sum(axis=0) - own.sum(axis=1), count) == 0

    def values_of(self, matrix: Matrix) -> Array:
        """The values of one of the matrices that made the pattern."""
        matrix = sparse.csr_array(matrix)
        if np.array_equal(matrix.indptr, self.starts) and np.array_equal(
            matrix.indices, self.columns
        ):
            return matrix.data.copy()
        matrix = _canonical(matrix)
        numbers = np.arange(1, len(self.columns) + 1, dtype=self.starts.dtype)
        places = self.matrix(numbers).multiply(matrix.astype(bool)).data - 1
        values = np.zeros(len(self.columns), matrix.dtype)
        values[places] = matrix.data[matrix.data != 0]
        return values

    def matrix(self, values: Array) -> Matrix:
        """CSR rows with global column numbers."""
        shape = (self.rows.count, self.rows.total)
        return sparse.csr_array((values, self.columns, self.starts), shape=shape)

    def own_block(self, values: Array) -> Matrix:
        """The square part that couples this rank's rows to each other."""
        return self.matrix(values)[:, self.rows.start : self.rows.stop]

    def multiply(self, values: Array, block: Array, transposed: bool = False) -> Array:
        local = sparse.csr_array((values, self.local_columns, self.starts), shape=self._local_shape)
        if transposed:
            return self.halo.scatter(times(local.T, block))
        return times(local, self.halo.gather(block))

    def sums(self, values: Array, of_columns: bool = False) -> Array:
        return self.multiply(values, np.ones((self.rows.count, 1)), of_columns)[:, 0]

    def is_symmetric(self, values: Array, tolerance: float = 1e-13) -> bool:
        """Whether the matrix equals its plain transpose, row by row, up to rounding."""
        probe = self.rows.noise(1)
        gap = np.abs(self.multiply(values, probe) - self.multiply(values, probe, True))[:, 0]
        return self.everywhere(gap <= tolerance * self.sums(np.abs(values)))

    def everywhere(self, condition: Array | bool) -> bool:
        """Whether the condition holds for every entry on every rank. Collective."""
        return not self.rows.ranks.max(int(not np.all(condition)))
