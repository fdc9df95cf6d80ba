"""The ranks that run a command, and how all of them end when one fails."""

import os
import socket
import sys
import time
from functools import cache
from typing import TYPE_CHECKING, Any

from tanred.errors import InputError
from tanred.launcher import TASKS, declared, import_petsc, launched, may_be_independent

if TYPE_CHECKING:
    from tanred.parallel.ranks import Ranks

WAIT_SECONDS = 2.0
# A communicator of its own, so that a failure never meets a collective call of the algorithms.
_for_failures: Any = None


def check_setting() -> None:
    if declared() not in ("", "mpi", "independent"):
        raise InputError(f"{TASKS} is {os.environ[TASKS]!r}; set it to mpi or independent")


@cache
def ranks() -> "Ranks":
    global _for_failures
    if not (launch := launched()) or (comm := _joined(launch[0])) is None:
        from tanred.parallel.ranks import Ranks

        return Ranks()
    from tanred.parallel.mpi import MpiRanks

    _for_failures = comm.Dup()
    return MpiRanks(comm)


def _joined(started: int) -> Any:
    """The communicator of all ranks, or None if they turn out to have commands of their own."""
    # Each rank gets one thread. This must be set before NumPy loads.
    os.environ.setdefault("OMP_NUM_THREADS", "1")
    otherwise = f". If each task has work of its own, set {TASKS}=independent"
    try:
        import_petsc()
    except InputError as problem:
        raise InputError(f"{problem}{otherwise * may_be_independent()}") from None
    from mpi4py import MPI

    comm = MPI.COMM_WORLD
    if comm.size < started:
        raise InputError(
            f"{started} ranks were started, but mpi4py sees {comm.size}; it was built for another "
            f"MPI than the launcher's, so build it again with that one's mpicc{otherwise}"
        )
    if not may_be_independent():
        return comm
    commands, folders = zip(*comm.allgather((tuple(sys.argv[1:]), os.getcwd())), strict=True)
    if len(set(commands)) == comm.size:
        return None
    if len(set(commands)) > 1 or len(set(folders)) > 1:
        raise InputError(
            "the tasks of this srun differ in their folders, or some in their commands. If they "
            f"are one job, set {TASKS}=mpi{otherwise}"
        )
    return comm


def is_first() -> bool:
    """Whether this process prints: rank 0, or any task of srun that has not joined an MPI job."""
    if _for_failures is None and may_be_independent():
        return True
    return (launched() or (1, 0))[1] == 0


def end_all_if_alone(message: str, status: int) -> None:
    """Return if every rank has failed. Otherwise abort the job, since the others would hang."""
    comm = _for_failures
    if comm is None:
        if not is_first():
            # A launcher kills rank 0 once any rank has ended, so give it time to print its message.
            time.sleep(3 * WAIT_SECONDS)
            # Rank 0 has not ended the job, so the fault may be this host's alone.
            _tell((launched() or (1, 0))[1], message)
        return
    everyone = comm.Ibarrier()
    # Lower ranks give up first, so that several failures still print one message.
    deadline = time.monotonic() + WAIT_SECONDS * (1 + 2 * comm.rank / comm.size)
    while not everyone.Test():
        if time.monotonic() > deadline:
            _tell(comm.rank, message)
            comm.Abort(status)
        time.sleep(0.01)


def _tell(rank: int, message: str) -> None:
    where = f"rank {rank}, host {socket.gethostname()}"
    print(f"Error on {where}: {message}", file=sys.stderr, flush=True)
