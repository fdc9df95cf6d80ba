"""Fill-reducing orders and cuts of a sparsity pattern."""

from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec

import numpy as np
from scipy import sparse

from tanred.arrays import Array, Matrix
from tanred.solvers.memory import OutOfMemoryError


def symmetric_order(matrix: Matrix) -> tuple[Array, str]:
    """A fill-reducing permutation, and the `permc_spec` that SuperLU should apply after it."""
    if _has_metis():
        return nested_dissection(matrix), "NATURAL"
    return np.arange(matrix.shape[0]), "MMD_AT_PLUS_A"


def _has_metis() -> bool:
    """pymetis has no wheel for Windows or ARM Linux, so it is not installed there."""
    return find_spec("pymetis") is not None


def nested_dissection(matrix: Matrix) -> Array:
    """The METIS order of the rows and columns of a CSR pattern."""
    import pymetis

    graph = _graph(matrix)
    if not graph.nnz:
        return np.arange(matrix.shape[0])
    with _metis_memory():
        order, _ = pymetis.nested_dissection(pymetis.CSRAdjacency(graph.indptr, graph.indices))
    return np.asarray(order)


def bisection(matrix: Matrix) -> tuple[Array, Array, Array] | None:
    """The rows of two uncoupled halves and of their separator; None if that is too large."""
    if not _has_metis():
        return None
    import pymetis

    graph = _graph(matrix)
    if not graph.nnz:
        return None
    with _metis_memory():
        _, parts = pymetis.part_graph(2, pymetis.CSRAdjacency(graph.indptr, graph.indices))
    side = np.asarray(parts) == 1
    between = min((own & (graph @ ~own) for own in (side, ~side)), key=np.count_nonzero)
    between[0] |= not between.any()
    first, second, separator = map(np.flatnonzero, (side & ~between, ~side & ~between, between))
    # A solid mesh has a separator of about n^(2/3); a much larger one costs too much when dense.
    small = len(separator) <= 4 * len(side) ** (2 / 3)
    return (first, second, separator) if small and first.size and second.size else None


@contextmanager
def _metis_memory() -> Iterator[None]:
    """pymetis hides METIS's status in a RuntimeError. On a valid graph only memory can fail."""
    try:
        yield
    except (RuntimeError, MemoryError):
        raise OutOfMemoryError.of("METIS could not order the matrix") from None


def _graph(matrix: Matrix) -> Matrix:
    entries = (np.ones(matrix.nnz, bool), matrix.indices, matrix.indptr)
    pattern = sparse.csr_array(entries, shape=matrix.shape)
    graph = sparse.csr_array(pattern + pattern.T)
    graph.setdiag(False)
    graph.eliminate_zeros()
    return graph
