"""Point-to-point messages of any size, on a communicator that the user's program does not use."""

import pickle
from collections.abc import Iterator
from functools import cache
from typing import Any

import numpy as np

from tanred.arrays import Array

# Before MPI 4, the length of a message is a 32-bit number.
PIECE_BYTES = 2**28


@cache
def _private_key() -> int:
    from mpi4py import MPI

    return MPI.Comm.Create_keyval(delete_fn=lambda _, __, copy: copy.Free())


def private(comm: Any) -> Any:
    """A copy of the communicator, which is freed with it. Collective."""
    if (copy := comm.Get_attr(_private_key())) is None:
        comm.Set_attr(_private_key(), copy := comm.Dup())
    return copy


def swap(comm: Any, sent: list[tuple[int, Any]], received: list[tuple[int, Any]]) -> None:
    """Send some contiguous buffers and fill others. Each comes with the rank at its other end."""
    from mpi4py import MPI

    requests = [comm.Irecv(piece, rank) for rank, each in received for piece in _pieces(each)]
    requests += [comm.Isend(piece, rank) for rank, each in sent for piece in _pieces(each)]
    MPI.Request.Waitall(requests)


def _pieces(buffer: Any) -> Iterator[Array]:
    data = np.frombuffer(buffer, np.uint8)
    return (data[start : start + PIECE_BYTES] for start in range(0, len(data), PIECE_BYTES))


def exchange(comm: Any, parcels: list[Any]) -> list[Any]:
    """A parcel to each rank, and one from each. The arrays in them are sent without a copy."""
    packed = [[] if rank == comm.rank else _packed(each) for rank, each in enumerate(parcels)]
    lengths = comm.alltoall([[part.nbytes for part in parts] for parts in packed])
    arrived = [[np.empty(length, np.uint8) for length in each] for each in lengths]
    swap(comm, _addressed(packed), _addressed(arrived))
    return [
        pickle.loads(parts[0].data, buffers=[part.data for part in parts[1:]])
        if parts
        else parcels[comm.rank]
        for parts in arrived
    ]


def _addressed(by_rank: list[list[Any]]) -> list[tuple[int, Any]]:
    return [(rank, part) for rank, parts in enumerate(by_rank) for part in parts]


def _packed(parcel: Any) -> list[memoryview]:
    buffers: list[pickle.PickleBuffer] = []
    head = pickle.dumps(parcel, protocol=5, buffer_callback=buffers.append)
    return [memoryview(head), *(buffer.raw() for buffer in buffers)]
