"""States that stay at rest whatever the inputs do, such as fixed nodes kept as identity rows."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order

from tanred.arrays import Array
from tanred.solvers.pattern import Pattern

# States that are driven but that no output reads are set aside only up to this share of the model.
# A larger region, such as all that lies downstream, stays, so that its field can be lifted.
UNSEEN_SHARE = 0.1


def idle_states(pattern: Pattern, terms: list[Array], driven: Array, seen: Array) -> Array:
    """The mask of the states that no input reaches or no output reads."""
    links = np.logical_or.reduce([term != 0 for term in terms])
    parts, closed = pattern.parts
    has_input, has_output = (np.bincount(parts, at, len(closed)) > 0 for at in (driven, seen))
    idle = (closed & ~(has_input & has_output))[parts]
    # The pattern shows which state drives which only if every diagonal entry is nonzero.
    ones = links.astype(float)
    if not pattern.everywhere(links[pattern.diagonal]) or pattern.is_symmetric(ones):
        return idle
    idle |= ~_reached(pattern, ones, driven, False)
    unseen = ~idle & ~_reached(pattern, ones, seen, True)
    few = pattern.rows.ranks.sum(np.count_nonzero(unseen)) <= UNSEEN_SHARE * pattern.rows.total
    return idle | (unseen & few)


def _reached(pattern: Pattern, links: Array, sources: Array, backward: bool) -> Array:
    """The states that the sources drive or, if `backward`, that drive the sources.

    A search within each rank's rows alternates with one step across ranks, until nothing is added.
    """
    rows = pattern.rows
    own = pattern.own_block(links)
    drives = sparse.csr_array(own if backward else own.T, copy=True)
    drives.eliminate_zeros()
    drives.resize(rows.count, rows.count + 1)
    while True:
        # One more node, which leads to all the sources, makes it a search from one place.
        graph = sparse.vstack([drives, sparse.csr_array(np.append(sources, False)[None])], "csr")
        reached = np.zeros(rows.count, bool)
        reached[breadth_first_order(graph, rows.count, return_predecessors=False)[1:]] = True
        sources = pattern.multiply(links, reached[:, None].astype(float), backward)[:, 0] > 0
        if pattern.everywhere(sources == reached):
            return reached


def set_aside(pattern: Pattern, terms: list[Array], idle: Array) -> None:
    """Uncouple the idle states, and give them the diagonal entries of an active one.

    The matrices keep their size, and what holds among the active rows, such as symmetry or
    Rayleigh damping, then holds for all.
    """
    diagonals = np.array([term[pattern.diagonal] for term in terms])
    filled = np.where(idle, -1, np.count_nonzero(diagonals, axis=0))
    offer = (filled.max(), diagonals[:, filled.argmax()]) if filled.size else (-1, None)
    count, entries = max(pattern.rows.ranks.gather(offer), key=lambda each: each[0])
    if count < 1:
        return
    coupled = pattern.by_row(idle) | (pattern.by_column(idle.astype(float)) > 0)
    for term, entry in zip(terms, np.asarray(entries), strict=True):
        term[coupled] = 0
        term[pattern.diagonal[idle]] = entry
