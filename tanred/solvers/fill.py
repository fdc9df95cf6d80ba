"""The size of a factor, predicted without an ordering and without gathering the graph.

Nested dissection cuts parts of m rows by separators of s rows, and each halving adds some s²/m
entries to a row of the factor. The fronts of a breadth-first search from a corner of the mesh give
s for every m, whatever the dimension of the mesh and however it is numbered. Trees have wide fronts
but small separators, so for them the prediction is far too high.
"""

import numpy as np
from scipy import sparse

from tanred.arrays import Array
from tanred.solvers.pattern import Pattern

# Fitted to the factors of MUMPS on plane and solid meshes.
ENTRIES_PER_HALVING = 0.5
# A row with this many times the mean number of entries is eliminated last, so the search skips it.
HUB_DEGREE = 20
# Once a front of s rows has passed this many times s² rows, further cuts add next to nothing.
SLENDERNESS = 8
# The most fronts of one search, and the most starting rows that are tried.
MOST_STEPS, SEEDS = 3000, 3


def predicted_entries(pattern: Pattern, symmetric: bool) -> float:
    """About how many entries one triangular factor has. Every rank gets the same number."""
    rows, graph = pattern.rows, _Graph(pattern, symmetric)
    # Multiples of an irrational number spread the seeds, and do not depend on the ranks.
    priority = np.arange(rows.start + 1, rows.stop + 1) * 0.6180339887498949 % 1
    unseen, per_row = graph.linked & ~graph.hubs, 0.0
    linked = rows.ranks.sum(np.count_nonzero(unseen))
    for _ in range(SEEDS):  # the first seed may lie in a small part that is not connected
        # The first search finds a far corner, from which the second measures the fronts.
        widths, last, seen = graph.spread(graph.one_of(unseen, priority), at_least=0)
        widths, _, _ = graph.spread(graph.one_of(last, priority), at_least=widths.sum())
        passed = np.cumsum(widths)
        cuts = passed[1:] - widths[1:] <= widths.sum() / 2
        halvings = np.log2(passed[1:] / passed[:-1])
        per_row = max(per_row, (widths[1:] ** 2 / passed[1:] * halvings)[cuts].sum())
        unseen &= ~seen
        if rows.ranks.sum(np.count_nonzero(unseen)) <= linked / 2:
            break
    per_row = ENTRIES_PER_HALVING * per_row + rows.ranks.sum(np.count_nonzero(graph.hubs))
    return float(min(linked * per_row + graph.entries / 2, rows.total * (rows.total + 1) / 2))


class _Graph:
    def __init__(self, pattern: Pattern, symmetric: bool) -> None:
        self._rows, self._halo = rows, halo = pattern.rows, pattern.halo
        width = len(halo.gather(np.zeros((rows.count, 1))))
        links = (np.ones(len(pattern.columns), bool), pattern.local_columns, pattern.starts)
        self._links = sparse.csr_array(links, shape=(rows.count, width))
        self._back = None if symmetric else sparse.csr_array(self._links.T)
        self.entries = rows.ranks.sum(len(pattern.columns))
        degrees = np.diff(pattern.starts)
        if self._back is not None:
            incoming = halo.scatter(np.diff(self._back.indptr)[:, None] * 1.0)[:, 0]
            degrees = np.maximum(degrees, incoming)
        self.linked = degrees > 1  # a fixed unknown has only its diagonal
        self.hubs = degrees > HUB_DEGREE * self.entries / rows.total

    def one_of(self, marked: Array, priority: Array) -> Array:
        """The mask of the marked row with the highest priority, over all ranks."""
        return marked & (priority == self._rows.ranks.max(priority[marked].max(initial=-1.0)))

    def spread(self, front: Array, at_least: float) -> tuple[Array, Array, Array]:
        """Search breadth first, passing `at_least` so many rows if they are connected.

        Returns the width of each front, the rows of the last one, and all rows that were reached.
        """
        seen, widths, passed = front | self.hubs, [1], 1
        while len(widths) < MOST_STEPS and passed <= max(at_least, SLENDERNESS * max(widths) ** 2):
            following = self._neighbours(front) & ~seen
            if not (width := int(self._rows.ranks.sum(np.count_nonzero(following)))):
                break
            front, passed = following, passed + width
            seen |= front
            widths.append(width)
        return np.array(widths, float), front, seen

    def _neighbours(self, front: Array) -> Array:
        marks = np.zeros((self._links.shape[1], 1))
        marks[self._links[np.flatnonzero(front)].indices] = 1
        reached = self._halo.scatter(marks)[:, 0] > 0
        if self._back is not None:
            columns = np.flatnonzero(self._halo.gather(front[:, None] * 1.0))
            reached[self._back[columns].indices] = True
        return reached
