"""Gives each rank a compact piece of the mesh, however the user numbered it."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from tanred.arrays import Array, Matrix
from tanred.launcher import import_petsc
from tanred.models.shares import index_type
from tanred.parallel.numbering import Numbering, Renumbering
from tanred.parallel.ranks import Rows
from tanred.solvers.pattern import Pattern
from tanred.solvers.petsc.objects import Layout, destroy, reading_options

PARTITIONERS = ("parmetis", "ptscotch")
# Smaller models, and halos below this share of a rank's rows, cost too little to matter.
FEWEST_ROWS, THIN_HALO = 1000, 0.1
# A partition replaces the user's only if it leaves less than this share of the halos.
WORTH_MOVING = 0.85


def partitioned(matrices: list[Matrix], rows: Rows) -> tuple[Numbering, Pattern, list[Array]]:
    """The numbering to work in, and in it the pattern and the values of the matrices."""
    pattern, numbering = Pattern(matrices, rows), Numbering(rows)
    if _is_scattered(pattern) and (better := _renumbering(pattern)):
        numbering, columns = better, pattern.by_column(better.places)
        matrices = [_moved(better, pattern, columns, pattern.values_of(x)) for x in matrices]
        pattern = Pattern(matrices, better.rows)
    return numbering, pattern, [pattern.values_of(matrix) for matrix in matrices]


def _is_scattered(pattern: Pattern) -> bool:
    """Whether the halos are so large that a new partition may pay."""
    rows, ranks = pattern.rows, pattern.rows.ranks
    # The partitioners fail on a rank without rows.
    if ranks.size == 1 or rows.total < FEWEST_ROWS or not pattern.everywhere(rows.count > 0):
        return False
    return bool(ranks.max(pattern.halo.size) > THIN_HALO * rows.total / ranks.size)


def _moved(numbering: Renumbering, pattern: Pattern, columns: Array, values: Array) -> Matrix:
    shape = (pattern.rows.count, pattern.rows.total)
    return numbering.matrix_inward(sparse.csr_array((values, columns, pattern.starts), shape))


def _renumbering(pattern: Pattern) -> Renumbering | None:
    """A partition with smaller halos, banded within each rank; None if there is no better one."""
    if (owners := _owners(pattern)) is None:
        return None
    ranks, grouped = pattern.rows.ranks, _grouped(pattern.rows, owners)
    links = np.ones(len(pattern.columns), bool)
    graph = Pattern(
        [_moved(grouped, pattern, pattern.by_column(grouped.places), links)], grouped.rows
    )
    if ranks.sum(graph.halo.size) > WORTH_MOVING * ranks.sum(pattern.halo.size):
        return None
    # Neighbours that lie close in memory make products and smoothers much faster.
    own = graph.own_block(np.ones(len(graph.columns), bool))
    order = reverse_cuthill_mckee(own) if graph.rows.count else np.zeros(0, int)
    places = grouped.outward(graph.rows.start + np.argsort(order))
    return Renumbering(pattern.rows, grouped.rows, places.astype(index_type((pattern.rows.total,))))


def _grouped(given: Rows, owners: Array) -> Renumbering:
    """The numbering that gives each row to its owner, after the rows from lower ranks."""
    ranks = given.ranks
    counts = np.bincount(owners, minlength=ranks.size)
    totals, arriving = ranks.sum(counts), np.array(ranks.exchange(counts.tolist()))
    start = int(totals[: ranks.rank].sum())
    firsts = np.array(ranks.exchange((start + np.cumsum(arriving) - arriving).tolist()))
    places = np.empty(given.count, index_type((given.total,)))
    offsets = np.repeat(firsts - (np.cumsum(counts) - counts), counts)
    places[np.argsort(owners, kind="stable")] = np.arange(given.count) + offsets
    return Renumbering(given, Rows(ranks, given.total, start, start + int(arriving.sum())), places)


def _owners(pattern: Pattern) -> Array | None:
    """The rank that a parallel graph partitioner gives each row; None if PETSc has none."""
    PETSc = import_petsc()
    if not (package := next(filter(PETSc.Sys.hasExternalPackage, PARTITIONERS), None)):
        return None
    layout, ones = Layout(pattern.rows, float, symmetric=False), np.ones(len(pattern.columns))
    graph = layout.matrix(pattern.matrix(ones))
    if not pattern.is_symmetric(ones):
        graph.axpy(1, mirrored := graph.transpose(PETSc.Mat()))
        destroy(mirrored)
    partitioning, parts = PETSc.MatPartitioning().create(layout.comm), PETSc.IS()
    partitioning.setAdjacency(graph)
    partitioning.setType(package)
    with reading_options():
        partitioning.setFromOptions()
        partitioning.apply(parts)
    owners = parts.getIndices().copy()
    destroy(parts, partitioning, graph)
    return owners
