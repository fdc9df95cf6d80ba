"""`Ranks` and `Halo` for MPI runs. Their serial versions are in `ranks`."""

import socket
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from scipy import sparse

from tanred.arrays import Array, Matrix
from tanred.errors import ORIGIN
from tanred.parallel import messages
from tanred.parallel.ranks import Halo, Ranks, Rows

T = TypeVar("T")


class MpiRanks(Ranks):
    """The ranks of an mpi4py or PETSc communicator."""

    def __init__(self, comm: Any) -> None:
        from mpi4py import MPI

        self._mpi = MPI
        self.comm = comm.tompi4py() if hasattr(comm, "tompi4py") else comm
        self.size, self.rank = self.comm.size, self.comm.rank

    def _reduce(self, values: Any, operation: Any) -> Any:
        given = np.array(values, order="C")
        result = np.empty_like(given)
        # Unlike Allreduce, this promises the same bits on every rank.
        self.comm.Reduce(given, result, operation)
        self.comm.Bcast(result)
        self.sums += 1
        self.bytes_summed += result.nbytes
        return result if result.ndim else result.item()

    def sum(self, values: Any) -> Any:
        return self._reduce(values, self._mpi.SUM)

    def max(self, values: Any) -> Any:
        return self._reduce(values, self._mpi.MAX)

    def gather(self, value: T) -> list[T]:
        return self.comm.allgather(value)

    def exchange(self, parcels: list[T]) -> list[T]:
        return messages.exchange(messages.private(self.comm), parcels)

    def decide(self, decision: Callable[[], T]) -> T:
        result, problem = self.comm.bcast(_attempt(decision) if self.rank == 0 else None)
        if problem:
            raise problem
        return result

    def together(self, work: Callable[[], T]) -> T:
        result, own = _attempt(work)
        everyone = self.gather(own and (own, socket.gethostname()))
        failed = {rank: each for rank, each in enumerate(everyone) if each}
        if not failed:
            return result
        rank = min(failed)
        problem, host = failed[rank]
        alike = len(failed) == self.size and len({str(each) for each, _ in failed.values()}) == 1
        problem = own if own and rank == self.rank else problem
        if not alike:
            others = f", and on {len(failed) - 1} more" * (len(failed) > 1)
            problem.add_note(f"{ORIGIN} {rank}, host {host}{others}")
        raise problem

    def halo(self, rows: Rows, columns: Array) -> Halo:
        return MpiHalo(messages.private(self.comm), rows, columns) if self.size > 1 else Halo()


def _attempt(work: Callable[[], Any]) -> tuple[Any, Exception | None]:
    try:
        return work(), None
    except Exception as problem:
        return None, problem


Neighbours = list[tuple[int, slice]]  # each rank, with its rows of a buffer


def _neighbours(rows_by_rank: list[Array]) -> Neighbours:
    ends = np.cumsum([0, *map(len, rows_by_rank)])
    return [(int(k), slice(ends[k], ends[k + 1])) for k in np.flatnonzero(np.diff(ends))]


class MpiHalo(Halo):
    """Other ranks' rows follow this rank's own, in ascending order. Only neighbours communicate."""

    def __init__(self, comm: Any, rows: Rows, columns: Array) -> None:
        self._comm, self._rows = comm, rows
        self._foreign = np.unique(columns[(columns < rows.start) | (columns >= rows.stop)])
        wanted = np.split(self._foreign, np.searchsorted(self._foreign, rows.starts()[1:-1]))
        asked = messages.exchange(comm, wanted)
        self.size = len(self._foreign)
        self._shared = np.concatenate(asked) - rows.start
        self._incoming, self._outgoing = _neighbours(wanted), _neighbours(asked)

    def compress(self, matrix: Matrix) -> Matrix:
        rows, columns = self._rows, matrix.indices
        local = columns - rows.start
        foreign = (local < 0) | (local >= rows.count)
        local[foreign] = rows.count + np.searchsorted(self._foreign, columns[foreign])
        shape = (rows.count, rows.count + len(self._foreign))
        return sparse.csr_array((matrix.data, local, matrix.indptr), shape=shape)

    def _swap(self, sent: Array, to: Neighbours, received: Array, origins: Neighbours) -> None:
        sent = np.ascontiguousarray(sent)
        messages.swap(
            self._comm,
            [(rank, sent[span]) for rank, span in to],
            [(rank, received[span]) for rank, span in origins],
        )

    def gather(self, block: Array) -> Array:
        whole = np.empty((len(block) + len(self._foreign), block.shape[1]), block.dtype)
        whole[: len(block)] = block
        self._swap(block[self._shared], self._outgoing, whole[len(block) :], self._incoming)
        return whole

    def scatter(self, block: Array) -> Array:
        own = block[: self._rows.count]
        received = np.empty((len(self._shared), block.shape[1]), block.dtype)
        self._swap(block[len(own) :], self._incoming, received, self._outgoing)
        np.add.at(own, self._shared, received)
        return own
