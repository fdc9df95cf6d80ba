"""Moves rows between the user's numbering and the one in which the ranks work."""

import numpy as np
from scipy import sparse

from tanred.arrays import Array, Matrix
from tanred.parallel.ranks import Rows


class Numbering:
    """The user's own numbering, in which no row moves. The methods are collective."""

    def __init__(self, given: Rows) -> None:
        self.given = self.rows = given

    def inward(self, block: Array) -> Array:
        """From this rank's `given` rows to its `rows`."""
        return block

    def outward(self, block: Array) -> Array:
        """From this rank's `rows` to its `given` ones."""
        return block


class Renumbering(Numbering):
    """Given row i becomes row `places[i]` of all, and moves to the rank that owns that row."""

    def __init__(self, given: Rows, rows: Rows, places: Array) -> None:
        self.given, self.rows, self.places = given, rows, places
        order = np.argsort(places)
        self._leaving = np.split(order, np.searchsorted(places[order], rows.starts()[1:-1]))
        arrived = rows.ranks.exchange([places[each] for each in self._leaving])
        self._arriving = [each - rows.start for each in arrived]

    def inward(self, block: Array) -> Array:
        return self._moved(block, self._leaving, self._arriving, self.rows.count)

    def outward(self, block: Array) -> Array:
        return self._moved(block, self._arriving, self._leaving, self.given.count)

    def _moved(self, block: Array, sent: list[Array], received: list[Array], count: int) -> Array:
        pieces = self.rows.ranks.exchange([block[each] for each in sent])
        moved = np.empty((count, *block.shape[1:]), np.result_type(*{x.dtype for x in pieces}))
        for places, piece in zip(received, pieces, strict=True):
            moved[places] = piece
        return moved

    def matrix_inward(self, matrix: Matrix) -> Matrix:
        """Move the rows of a CSR matrix whose columns have their new numbers already."""
        pieces = self.rows.ranks.exchange([matrix[each] for each in self._leaving])
        moved = sparse.vstack(pieces, format="csr")[np.argsort(np.concatenate(self._arriving))]
        moved.sort_indices()
        return moved
