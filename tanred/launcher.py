"""Whether an MPI launcher started this process, and the import of what such a run needs."""

import atexit
import os
import sys
from functools import cache
from typing import Any

from tanred.errors import InputError
from tanred.mumps_build import prefer_scotch

TASKS = "TANRED_TASKS"
_SLURM = ("SLURM_STEP_NUM_TASKS", "SLURM_PROCID")
# Open MPI; MPICH, Intel MPI and PBS; MVAPICH; Cray; Slurm's srun.
_SIZE_AND_RANK = (
    ("OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK"),
    ("PMI_SIZE", "PMI_RANK"),
    ("MV2_COMM_WORLD_SIZE", "MV2_COMM_WORLD_RANK"),
    ("PALS_LOCAL_SIZE", "PALS_RANKID"),
    _SLURM,
)
# One of these shows that srun gave its tasks the means to find each other.
_PROCESS_MANAGER_VARIABLES = (
    "PMI_RANK",
    "PMIX_RANK",
    "PMI_CONTROL_PORT",
    "PALS_RANKID",
    "I_MPI_PMI_LIBRARY",
)


def declared() -> str:
    """How the user says that tasks relate, in TANRED_TASKS: "mpi", "independent", or nothing."""
    return os.environ.get(TASKS, "").strip().lower()


def _size_and_rank(*pairs: tuple[str, str]) -> tuple[int, int] | None:
    """The size and rank from the first pair of environment variables that is set."""
    for size, rank in pairs:
        if size in os.environ and rank in os.environ:
            return int(os.environ[size]), int(os.environ[rank])
    return None


def _srun_task() -> tuple[int, int] | None:
    """The size and rank if srun itself started this process.

    The ranks of an mpirun inside a job inherit Slurm's variables, but are not its tasks.
    """
    task, open_mpi = _size_and_rank(_SLURM), _size_and_rank(_SIZE_AND_RANK[0])
    return task if task == _size_and_rank(*_SIZE_AND_RANK) and not open_mpi else None


def may_be_independent() -> bool:
    """Whether this is one of several tasks of an srun, which need not be one MPI job."""
    return not declared() and (_srun_task() or (1, 0))[0] > 1


def presumed_independent() -> bool:
    """Whether srun started several tasks but gave them no means to form one MPI job."""
    return may_be_independent() and not any(
        name in os.environ for name in _PROCESS_MANAGER_VARIABLES
    )


def launched() -> tuple[int, int] | None:
    """The number of ranks (on Cray, those of this node) and this rank; None for a serial run."""
    # One task under srun is an ordinary job, or an interactive shell.
    if declared() == "independent" or presumed_independent() or _srun_task() == (1, 0):
        return None
    return _size_and_rank(*_SIZE_AND_RANK)


def import_petsc() -> Any:
    """The module petsc4py.PETSc, started after mpi4py so that both share one MPI."""
    try:
        import petsc4py
        from mpi4py import MPI  # noqa: F401

        if "petsc4py.PETSc" not in sys.modules:
            prefer_scotch(petsc4py.get_config()["PETSC_DIR"])
            # PETSc's handler would turn a scheduler's SIGTERM into an abort before the checkpoint.
            petsc4py.init(["tanred", "-no_signal_handler"])
        from petsc4py import PETSc
    except (ImportError, RuntimeError) as problem:
        raise InputError(
            f"MPI runs and the PETSc solvers need petsc4py and mpi4py ({problem}). On Debian or "
            "Ubuntu run cluster_scripts/install_debian.sh; for other systems see docs/clusters.md"
        ) from None
    _abort_before_petsc_ends()
    return PETSc


@cache
def _abort_before_petsc_ends() -> None:
    """Abort all ranks after an uncaught exception on one, before PETSc is finalized.

    `python -m mpi4py` aborts too, but only after PETSc's finalization, which waits for the other
    ranks and so hangs.
    """

    def abort() -> None:
        from mpi4py import MPI

        if hasattr(sys, "last_value") and not MPI.Is_finalized() and MPI.COMM_WORLD.size > 1:
            sys.stdout.flush()
            MPI.COMM_WORLD.Abort(1)

    if "mpi4py.run" in sys.modules:
        atexit.register(abort)
