"""What multigrid must know of a structure: which rows form a node, and the rigid-body modes."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from tanred.arrays import Array, Matrix
from tanred.parallel.ranks import Rows


@dataclass(frozen=True)
class Geometry:
    rows: Rows
    located: Array  # for each row its node, direction, x, y and z
    units: Array  # the pencil's unknowns times these are the user's

    def rigid_modes(self) -> Array:
        """An orthonormal basis of the rigid-body modes that the unknowns can represent."""
        rows, directions = self.rows, self.located[:, 1].astype(int)
        places = self.located[:, 2:] - rows.ranks.sum(self.located[:, 2:].sum(axis=0)) / rows.total
        modes = (directions[:, None] == np.arange(1, 7)).astype(float)
        # A rotation θ moves the place p by θ × p, which along e is θ · (p × e).
        modes[:, 3:] += np.cross(places, modes[:, :3])
        modes[(directions < 1) | (directions > 6), 0] = 1  # For other fields, take a constant.
        modes /= self.units[:, None]
        for _ in range(2):
            modes /= rows.norms(modes).clip(1e-300)
            gram = rows.inner(modes, modes)
            squares, mixes = rows.ranks.decide(lambda gram=gram: np.linalg.eigh(gram))  # type: ignore[misc]
            kept = squares > 1e-12 * squares.max()
            modes = modes @ (mixes[:, kept] / np.sqrt(squares[kept]))
        return modes


class NodeBlocks:
    """The rows in blocks of one size, a block for each node, as multigrid wants them.

    Where a node lacks a row, because that is fixed or on another rank, a row of the identity
    fills the block. So no row has to move to another rank.
    """

    def __init__(self, geometry: Geometry) -> None:
        self._given = given = geometry.rows
        nodes, directions = geometry.located[:, :2].T.astype(np.int64)
        rotations = given.ranks.sum(np.count_nonzero((directions >= 4) & (directions <= 6)))
        # In a model of mostly solids, the few rotations get blocks of their own.
        self.width = width = 6 if 4 * rotations > given.total else 3
        kinds, slots = np.divmod(directions - 1, width)
        # Rows with the same label, as on the faces of an expanded shell, go to further blocks.
        order = np.lexsort((directions, nodes))
        repeat, steps = np.zeros(given.count, np.int64), np.arange(given.count)
        repeat[order] = steps - np.maximum.accumulate(steps * _changes(order, nodes, directions))
        order = np.lexsort((repeat, kinds, nodes))
        fresh = _changes(order, nodes, kinds, repeat)
        # The blocks keep the order of their first rows, which keeps neighbours close in memory.
        ranked = np.argsort(np.argsort(order[fresh]))
        self._places = np.empty(given.count, np.int64)
        self._places[order] = ranked[np.cumsum(fresh) - 1] * width + slots[order]
        starts = np.cumsum([0, *given.ranks.gather(len(ranked) * width)]).tolist()
        self.rows = Rows(given.ranks, starts[-1], *starts[given.ranks.rank :][:2])

    def matrix(self, matrix: Matrix) -> Matrix:
        """The matrix in the blocks' numbering, with full blocks for PETSc to relax node by node."""
        rows, shape = self.rows, (self.rows.count, self.rows.total)
        index = sparse.get_index_dtype(maxval=max(rows.total, matrix.nnz + rows.count))
        halo = rows.ranks.halo(self._given, matrix.indices)
        numbers = halo.gather(self._places[:, None] + rows.start)[:, 0].astype(index)
        columns = numbers[halo.compress(matrix).indices]
        origins = np.full(rows.count, -1)
        origins[self._places] = np.arange(len(self._places))
        added = np.flatnonzero(origins < 0)
        origins[added] = len(self._places) + np.arange(len(added))
        parts: tuple[Array, ...] = matrix.data, columns, matrix.indptr.astype(index)
        if added.size:
            more = np.ones(len(added)), added + rows.start, matrix.nnz + 1 + np.arange(len(added))
            parts = tuple(np.append(a, b.astype(a.dtype)) for a, b in zip(parts, more, strict=True))
        matrix = sparse.csr_array(parts, shape=shape)
        del parts, columns
        if (np.diff(origins) != 1).any():
            matrix = matrix[origins]
        matrix = matrix.tobsr((self.width, self.width))
        matrix.sort_indices()
        return matrix.tocsr()

    def spread(self, block: Array) -> Array:
        """Vectors in the blocks' numbering, with zeros in the added rows. `collect` undoes it."""
        filled = np.zeros((self.rows.count, block.shape[1]), block.dtype, order="F")
        filled[self._places] = block
        return filled

    def collect(self, block: Array) -> Array:
        return block[self._places]


def _changes(order: Array, *keys: Array) -> Array:
    """Along `order`, whether any key differs from the one before."""
    return np.any([np.diff(key[order], prepend=key[order[:1]] - 1) != 0 for key in keys], axis=0)
