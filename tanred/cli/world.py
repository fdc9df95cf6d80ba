"""The ranks that run a command, and how all of them end when one fails."""

import os
import sys
import time
from functools import cache
from typing import TYPE_CHECKING, Any

from tanred.errors import InputError
from tanred.launcher import import_petsc, launched

if TYPE_CHECKING:
    from tanred.parallel.ranks import Ranks

WAIT_SECONDS = 2.0
_for_failures: Any = None


@cache
def ranks() -> "Ranks":
    global _for_failures
    if not (launch := launched()):
        from tanred.parallel.ranks import Ranks

        return Ranks()
    # Before NumPy loads: the ranks are the parallelism.
    os.environ.setdefault("OMP_NUM_THREADS", "1")
    import_petsc()
    from mpi4py import MPI

    from tanred.parallel.mpi import MpiRanks

    if MPI.COMM_WORLD.size < launch[0]:
        raise InputError(
            f"{launch[0]} ranks were started, but mpi4py sees {MPI.COMM_WORLD.size}; it was built "
            "for another MPI than the launcher's, so build it again with that one's mpicc"
        )
    _for_failures = MPI.COMM_WORLD.Dup()
    return MpiRanks(MPI.COMM_WORLD)


def is_first() -> bool:
    return (launched() or (1, 0))[1] == 0


def end_all_if_alone(message: str, status: int) -> None:
    """Return if every rank has failed. If not, the others wait for this one, so end them all."""
    comm = _for_failures
    if comm is None:
        if not is_first():  # a launcher ends rank 0, and its message, once any rank has ended
            time.sleep(WAIT_SECONDS)
        return
    everyone = comm.Ibarrier()
    # Lower ranks give up first, so that several failures still print one message.
    deadline = time.monotonic() + WAIT_SECONDS * (1 + 2 * comm.rank / comm.size)
    while not everyone.Test():
        if time.monotonic() > deadline:
            print(f"Error on rank {comm.rank}: {message}", file=sys.stderr, flush=True)
            comm.Abort(status)
        time.sleep(0.01)
