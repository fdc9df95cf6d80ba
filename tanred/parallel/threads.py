"""The threads of a serial run.

A threaded BLAS slows down the many small products of a reduction, and its idle threads spin on
cores that a solver needs. So the BLAS gets one thread, and large work is split here.
"""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

import numpy as np

from tanred.arrays import Array, Matrix

T = TypeVar("T")
# With fewer entries in an operand, a split costs more than it saves.
LARGE = 300_000
# A piece of this many rows stays in the cache.
CACHED_ROWS = 2048
_pool: ContextVar[tuple[ThreadPoolExecutor, int] | None] = ContextVar("pool", default=None)


@contextmanager
def own_threads() -> Iterator[int]:
    """Limit the BLAS to one thread, start as many of our own as it had, and yield that number."""
    from threadpoolctl import ThreadpoolController

    blas = ThreadpoolController().select(user_api="blas")
    count = min((library["num_threads"] for library in blas.info()), default=1)
    with blas.limit(limits=1), ThreadPoolExecutor(max(count - 1, 1)) as pool:
        token = _pool.set((pool, count) if count > 1 else None)
        try:
            yield count
        finally:
            _pool.reset(token)


def has_threads() -> bool:
    return _pool.get() is not None


def each(work: Callable[..., T], *arguments: Iterable[Any], large: bool = True) -> list[T]:
    """`map`, in parallel if there are threads and the work is `large`. Nested calls are serial."""
    if not (large and (pool := _pool.get())):
        return list(map(work, *arguments))
    rows = list(zip(*arguments, strict=True))
    futures = [pool[0].submit(work, *row) for row in rows[1:]]
    token = _pool.set(None)
    try:
        first = [work(*row) for row in rows[:1]]  # on this thread: waking one takes time
    finally:
        _pool.reset(token)
        wait(futures)  # No task may still be running when an error is raised.
    return first + [future.result() for future in futures]


def shares(count: int) -> list[slice]:
    """`range(count)` in one piece for each thread."""
    pool = _pool.get()
    cuts = np.linspace(0, count, (pool[1] if pool else 1) + 1).astype(int)
    return list(map(slice, cuts[:-1], cuts[1:]))


def in_pieces(work: Callable[[slice], Any], count: int, length: int = CACHED_ROWS) -> None:
    """Do `work` on all of `range(count)`, in pieces small enough to stay in the cache."""

    def run(share: slice) -> None:
        for start in range(share.start, share.stop, length):
            work(slice(start, min(start + length, share.stop)))

    each(run, shares(count), large=count > 8 * length)


def product(left: Array, right: Array) -> Array:
    """`left @ right`, split along its longest dimension.

    It is computed as the transpose, because with AVX-512 OpenBLAS then takes half the time.
    """
    if left.size < LARGE:
        return left @ right
    if left.shape[1] > left.shape[0]:
        parts = each(lambda span: right[span].T @ left[:, span].T, shares(left.shape[1]))
        return sum(parts[1:], parts[0]).T
    result = np.empty((right.shape[1], len(left)), np.result_type(left, right))
    each(lambda span: np.matmul(right.T, left[span].T, out=result[:, span]), shares(len(left)))
    return result.T


def sparse_product(left: Matrix, right: Array) -> Array:
    """`left @ right` for a sparse `left`. A large one in CSR form is split by rows."""
    if left.format != "csr" or left.nnz * right.shape[1] < 4 * LARGE or not has_threads():
        return left @ right
    right = np.ascontiguousarray(right)
    result = np.empty((left.shape[0], right.shape[1]), np.result_type(left.dtype, right))

    def fill(span: slice) -> None:
        starts = left.indptr[span.start : span.stop + 1]
        entries = slice(starts[0], starts[-1])
        # The constructor would copy the entries.
        rows = type(left)((len(starts) - 1, len(right)), dtype=left.dtype)
        rows.data, rows.indices = left.data[entries], left.indices[entries]
        rows.indptr = starts - starts[0]
        result[span] = rows @ right

    each(fill, shares(len(result)))
    return result
