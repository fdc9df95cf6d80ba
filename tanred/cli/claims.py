"""Keeps the independent tasks of one srun from writing the same file."""

import os
from pathlib import Path

import click

from tanred.errors import InputError
from tanred.launcher import TASKS, presumed_independent

_STEP = ("SLURM_JOB_ID", "SLURM_RESTART_COUNT", "SLURM_STEP_ID")


def claim(path: Path) -> None:
    """Reserve the path for this task until the command ends.

    Tasks that name the same output were probably meant to be one MPI job, and are refused.
    """
    if not presumed_independent() or (path.exists() and not path.is_file()):
        return
    step = "-".join(os.environ.get(name, "0") for name in _STEP)
    path, task = path.resolve(), os.environ["SLURM_PROCID"]
    mark = path.with_name(f".tanred-{step}-{path.name}")
    try:
        # A link appears at once with its content, on network file systems too.
        mark.symlink_to(task)
    except FileExistsError:
        if (owner := os.readlink(mark)) != task:
            raise InputError(
                f"tasks {owner} and {task} of this srun would both write {path}. For independent "
                "tasks, give each its own file. For one MPI job, start srun with --mpi=pmix or "
                f"--mpi=pmi2, or set {TASKS}=mpi"
            ) from None
    except OSError:
        return  # This file system has no links.
    click.get_current_context().call_on_close(lambda: mark.unlink(missing_ok=True))
