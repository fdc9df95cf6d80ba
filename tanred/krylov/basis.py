"""An orthonormal basis that grows by blocks."""

import numpy as np

from tanred.arrays import Array
from tanred.parallel.ranks import Rows, times
from tanred.parallel.threads import in_pieces

# A Gram matrix resolves directions down to about the square root of the rounding unit.
GRAM_RESOLUTION = 1e-7
# A direction shorter than this, relative to its vector, already lies in the basis.
DEFLATION = 1e-13
# A larger overlap with the basis calls for a second pass of Gram–Schmidt.
ORTHOGONAL = 1e-13
# Unit columns are dependent if a singular value is below this share of the largest.
INDEPENDENT = 1e-5


def leading_directions(
    rows: Rows, block: Array, weights: Array | None = None
) -> tuple[Array, Array]:
    """The singular values that a block's Gram matrix resolves, and their right vectors."""
    gram = rows.inner(block, block) * (1 if weights is None else np.outer(weights, weights))
    squares, vectors = rows.ranks.decide(lambda: np.linalg.eigh(gram))
    kept = squares > GRAM_RESOLUTION**2 * squares.max(initial=0)
    return np.sqrt(squares[kept][::-1]), vectors[:, kept][:, ::-1]


def independent_directions(rows: Rows, block: Array) -> Array:
    """X such that `block @ X` is orthonormal. Dependence is judged on columns of unit length."""
    gram = rows.inner(block, block)
    lengths = np.sqrt(np.diag(gram).real)
    scale = 1 / np.where(lengths > 0, lengths, 1)
    squares, vectors = rows.ranks.decide(lambda: np.linalg.eigh(gram * np.outer(scale, scale)))
    kept = squares > INDEPENDENT**2 * squares.max(initial=0)
    return scale[:, None] * vectors[:, kept] / np.sqrt(squares[kept])


def real_columns(block: Array) -> Array:
    """Real vectors that span a block and its conjugate."""
    return np.hstack([block.real, block.imag]) if np.iscomplexobj(block) else block


class Basis:
    """Block Gram–Schmidt with reorthogonalization. Each product needs one sum over the ranks."""

    def __init__(self, rows: Rows, real: bool) -> None:
        self.rows, self.real, self.size = rows, real, 0
        self._store = np.empty((rows.count, 0), float if real else complex, order="F")

    @property
    def vectors(self) -> Array:
        return self._store[:, : self.size]

    def new_directions(self, block: Array) -> Array:
        """Orthonormal vectors for what a block adds, strongest first; the basis is unchanged.

        Directions below GRAM_RESOLUTION of the strongest are dropped. To keep all that lies
        above DEFLATION, pass one column at a time.
        """
        return self.split(block)[0]

    def split(self, block: Array) -> tuple[Array, Array]:
        """The new directions, and the block's coordinates in the basis with those appended."""
        rows, lengths = self.rows, self.rows.norms(block)
        lengths = np.where(lengths > 0, lengths, 1)
        if self.real and np.iscomplexobj(block):
            block, lengths = real_columns(block), np.tile(lengths, 2)
        old = rows.inner(self.vectors, block)
        rest = times(self.vectors, -old)
        rest += block
        block = rest
        values, directions = leading_directions(rows, block, 1 / lengths)
        values, directions = values[values > DEFLATION], directions[:, values > DEFLATION]
        block = times(block, directions / values / lengths[:, None])
        new = values[:, None] * directions.conj().T * lengths
        if values.min(initial=1) < 1e-2 or not self._is_orthogonal_to(block):
            overlap = rows.inner(self.vectors, block)
            old = old + overlap @ new
            block -= times(self.vectors, overlap)
            values, directions = leading_directions(rows, block)
            # A direction that shrinks in the second pass was only rounding error from the first.
            values, directions = values[values > 0.5], directions[:, values > 0.5]
            turn = directions.conj().T if len(values) == block.shape[1] else np.eye(len(values))
            block = times(block, directions / values @ turn)  # `turn` keeps the order
            new = turn.conj().T * values @ directions.conj().T @ new
        return block, np.vstack([old, new])

    def _is_orthogonal_to(self, block: Array) -> bool:
        """Tests one random combination of the columns, which is as telling as all, and cheaper."""
        mix = np.random.default_rng(self.size).uniform(1, 2, (block.shape[1], 1))
        return np.abs(self.rows.inner(self.vectors, block @ mix)).max(initial=0) <= 4 * ORTHOGONAL

    def append(self, block: Array) -> None:
        """Add vectors that `new_directions` gave."""
        size = self.size + block.shape[1]
        if size > self._store.shape[1]:
            # Untouched columns take no memory, so a generous reserve is free and saves copies.
            columns = min(max(3 * size, 384), max(size, self.rows.total))
            store = np.empty((self.rows.count, columns), self._store.dtype, order="F")
            store[:, : self.size] = self.vectors
            self._store = store
        new = self._store[:, self.size : size]
        in_pieces(lambda span: np.copyto(new[span], block[span]), len(new))
        self.size = size
