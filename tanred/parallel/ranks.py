"""The interface that hides whether a run is serial or under MPI, with its serial implementation.

A block of vectors is a NumPy array of this rank's rows. Small matrices live on every rank.
`mpi` has the subclasses for MPI.
"""

import operator
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from tanred.arrays import Array, Matrix
from tanred.parallel.threads import product, sparse_product

T = TypeVar("T")


class Halo:
    """Fetches the rows of a block that this rank's matrix rows need from other ranks."""

    size = 0  # the number of rows that come from other ranks

    def compress(self, matrix: Matrix) -> Matrix:
        """Renumber the columns of this rank's rows to match the rows of `gather`."""
        return matrix

    def gather(self, block: Array) -> Array:
        """This rank's rows and the foreign ones that it needs."""
        return block

    def scatter(self, block: Array) -> Array:
        """The transpose of `gather`: foreign rows are added to their owners'."""
        return block


class Ranks:
    """The processes that share a model."""

    size = 1
    rank = 0
    comm: Any = None
    sums = bytes_summed = 0  # counts of the communication so far, for benchmarks

    def sum(self, values: Any) -> Any:
        return values

    def max(self, values: Any) -> Any:
        return values

    def gather(self, value: T) -> list[T]:
        """Every rank's value, on every rank."""
        return [value]

    def exchange(self, parcels: list[T]) -> list[T]:
        """Send a parcel of any size to each rank, and receive one from each."""
        return parcels

    def decide(self, decision: Callable[[], T]) -> T:
        """Run on rank 0 only, so that rounding cannot send ranks down different branches."""
        return decision()

    def together(self, work: Callable[[], T]) -> T:
        """Run local work on every rank; an error on one is raised on all."""
        return work()

    def halo(self, rows: "Rows", columns: Array) -> Halo:
        return Halo()


@dataclass(frozen=True)
class Rows:
    """This rank's rows `start` to `stop`, of `total`."""

    ranks: Ranks
    total: int
    start: int
    stop: int

    @classmethod
    def even(cls, ranks: Ranks, total: int) -> "Rows":
        start, stop = (-(-total * rank // ranks.size) for rank in (ranks.rank, ranks.rank + 1))
        return cls(ranks, total, start, stop)

    def starts(self) -> Array:
        """The first row of each rank, then the total."""
        return np.array([*self.ranks.gather(self.start), self.total])

    @property
    def count(self) -> int:
        return self.stop - self.start

    def inner(self, left: Array, right: Array) -> Array:
        """`leftᴴ right`, summed over ranks."""
        if np.iscomplexobj(left):
            return self.ranks.sum(product(left.T, right.conj()).conj())
        return self.ranks.sum(times(left.T, right))

    def dots(self, left: Array, right: Array) -> Array:
        """The inner product of each pair of columns."""
        return self.ranks.sum(np.einsum("ij,ij->j", left.conj(), right))

    def norms(self, block: Array) -> Array:
        """The length of each column."""
        return np.sqrt(self.dots(block, block).real)

    def noise(self, columns: int, seed: int = 0) -> Array:
        """Random entries of variance 1 that do not depend on the number of ranks."""
        bits = np.random.PCG64(seed).advance(self.start * columns)
        return np.random.Generator(bits).uniform(-(3**0.5), 3**0.5, (self.count, columns))


def times(matrix: Matrix, block: Array) -> Array:
    """`matrix @ block`, without the complex copy of a real matrix that NumPy would make."""
    split = product if isinstance(matrix, np.ndarray) else sparse_product
    multiply = split if block.ndim == 2 else operator.matmul
    if block.dtype.kind == "c" and matrix.dtype.kind != "c" and block.size:
        pairs = multiply(matrix, np.ascontiguousarray(block).view(float))
        return np.ascontiguousarray(pairs).view(complex)
    return multiply(matrix, block)
