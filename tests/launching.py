"""Real MPI launches for the tests."""

import os
import subprocess
import sys
import textwrap
from pathlib import Path

import scipy.io

TANRED = [sys.executable, "-m", "tanred"]
TESTS = Path(__file__).parent
PRELUDE = """
import numpy as np, tanred, specimens
from tanred.launcher import import_petsc
PETSc = import_petsc()
from mpi4py import MPI
comm = MPI.COMM_WORLD
def shared(model, comm=comm):
    return tanred.System(model.A, model.B, model.C, model.D, E=model.E, dt=model.dt, comm=comm)
"""
# The command line, whose last rank runs a statement before its third factorization.
SABOTAGE = """
import os, signal, sys
from tanred.cli import main
from tanred.solvers.pencil import Pencil
factor = Pencil.factor
def sabotaged(self, s):
    if self.work.factorizations == 2 and self.rows.ranks.rank == self.rows.ranks.size - 1:
        {}
    return factor(self, s)
Pencil.factor = sabotaged
main(sys.argv[1:])
"""


def environment(scalar="real"):
    paths = [str(TESTS), str(TESTS.parent)]
    if scalar == "complex":
        paths.append(os.environ["TANRED_COMPLEX_PETSC"])
    return os.environ | {
        "PYTHONPATH": os.pathsep.join(paths),
        "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
        "OMPI_ALLOW_RUN_AS_ROOT": "1",
        "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
        # Tests run side by side on one machine: no pinning, no spinning, no search for a network.
        "OMPI_MCA_hwloc_base_binding_policy": "none",
        "OMPI_MCA_mpi_yield_when_idle": "1",
        "OMPI_MCA_pml": "ob1",
        "OMPI_MCA_btl": "self,vader",
    }


def start(ranks, *command, scalar="real"):
    """`ranks` 0 is a run without a launcher."""
    words = ["mpirun", "--oversubscribe", "-n", ranks] * bool(ranks) + [*command]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "stdin": subprocess.DEVNULL}
    return subprocess.Popen([*map(str, words)], env=environment(scalar), text=True, **pipes)


def finish(process):
    try:
        # This only ends a hang. Ranks that wait yield their core, so a busy machine starves them.
        output, errors = process.communicate(timeout=300)
    finally:
        process.terminate()
    return subprocess.CompletedProcess(process.args, process.returncode, output, errors)


def launch(ranks, *command, scalar="real"):
    return finish(start(ranks, *command, scalar=scalar))


def run_script(ranks, code, scalar="real"):
    """Run assertions on every rank."""
    script = PRELUDE + textwrap.dedent(code)
    run = launch(ranks, sys.executable, "-m", "mpi4py", "-c", script, scalar=scalar)
    assert run.returncode == 0, run.stderr
    return run


def stored(model, path):
    scipy.io.savemat(path, {name: getattr(model, name) for name in "EABC"})
    return path
