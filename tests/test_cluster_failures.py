import json
import os
import socket
import sys

import numpy as np
import pytest
from launching import PRELUDE, SABOTAGE, TANRED, TESTS, launch, stored
from specimens import SWEEP, plate, true_error

import tanred

pytestmark = pytest.mark.cluster


@pytest.fixture
def words(tmp_path):
    return ["reduce", stored(plate(wind=40), tmp_path / "m.mat"), "-o", tmp_path / "rom.mat"]


def test_bad_input_on_one_ranks_rows_gives_one_message(tmp_path):
    model = plate()
    model.B[800, 1] = np.nan
    run = launch(3, *TANRED, "reduce", stored(model, tmp_path / "m.mat"), "-o", tmp_path / "r.mat")
    assert run.returncode == 2
    assert run.stderr.count("NaN in row 801, column 2") == 1
    assert "Traceback" not in run.stderr


def test_an_error_on_one_rank_ends_all(words):
    run = launch(3, sys.executable, "-c", SABOTAGE.format("raise MemoryError"), *words)
    assert run.returncode == 1
    assert run.stderr.count("out of memory") == 1
    assert f"rank 2, host {socket.gethostname()}" in run.stderr


def test_an_error_that_one_rank_shares_names_it(tmp_path, words):
    full = "np.save = lambda *_: open('/dev/full', 'wb', 0).write(b'0')"
    code = SABOTAGE.format(f"import numpy as np; {full}")
    run = launch(
        2, sys.executable, "-c", code, *words, "--tol", 1e-6, "--checkpoint", tmp_path / "c"
    )
    assert run.returncode == 2
    assert run.stderr.count(f"left on device (on rank 1, host {socket.gethostname()})") == 1


@pytest.mark.parametrize("own", [True, False])
def test_wired_tasks_of_srun_are_one_job_only_with_one_command(tmp_path, words, own):
    """Open MPI wires the tasks through PMIx, as srun does; its own variables are hidden."""
    code = f"""
import os, sys
from mpi4py import MPI
task = os.environ.pop("OMPI_COMM_WORLD_RANK")
os.environ.update(SLURM_STEP_NUM_TASKS="2", SLURM_PROCID=task)
sys.argv[-1] += task * {own}
from tanred.cli import main
main()
"""
    run = launch(2, sys.executable, "-c", code, words[0], "--json", *words[1:])
    assert run.returncode == 0, run.stderr
    assert [json.loads(line)["ranks"] for line in run.stdout.splitlines()] == (
        [1, 1] if own else [2]
    )
    assert len(list(tmp_path.glob("rom.mat*"))) == 1 + own


def test_a_solve_that_did_not_converge_is_not_used(words):
    run = launch(
        2, *TANRED, *words, "--petsc-options", "-ksp_type gmres -pc_type none -ksp_max_it 3"
    )
    assert run.returncode == 1
    assert run.stderr.count("did not converge") == 1
    assert not words[-1].exists()


@pytest.mark.parametrize(
    "options",
    [
        "-ksp_type wrong",
        "-ksp_type cg -ksp_rtol wrong",
        "-pc_type lu -pc_factor_mat_solver_type wrong",
    ],
)
def test_a_wrong_petsc_option_is_named(words, options):
    run = launch(2, *TANRED, *words, "--petsc-options", options)
    assert run.returncode == 2
    (message,) = (line for line in run.stderr.splitlines() if "PETSc refuses an option" in line)
    assert "wrong" in message
    assert "Traceback" not in run.stderr


@pytest.mark.parametrize(
    ("signal", "before", "after"), [("KILL", 3, 2), ("USR1", 2, 0), ("TERM", 0, 3)]
)
def test_resumes_on_another_number_of_ranks(tmp_path, words, signal, before, after):
    words += ["--tol", "1e-6", "--checkpoint", tmp_path / "saved", "--json"]
    code = SABOTAGE.format(f"os.kill(os.getpid(), signal.SIG{signal})")
    run = launch(before, sys.executable, "-c", code, *words)
    assert run.returncode == (137 if signal == "KILL" else 75)
    assert not (tmp_path / "rom.mat").exists()
    run = launch(after, *TANRED, *words)
    assert run.returncode == 0, run.stderr
    saved = 2 if signal == "KILL" else 3
    assert f"Resumed from a checkpoint with {saved} point(s)." in json.loads(run.stdout)["notes"]
    assert run.stderr.split("point ")[1].startswith(f"{saved + 1}:")
    assert true_error(plate(wind=40), tanred.load(tmp_path / "rom.mat"), SWEEP[::2]) <= 1e-6


@pytest.mark.parametrize(("ranks", "options"), [(0, ["--solver", "petsc"]), (2, [])])
def test_missing_petsc_is_named(words, ranks, options):
    code = "import sys; sys.modules['petsc4py'] = None; from tanred.cli import main; main()"
    run = launch(ranks, sys.executable, "-c", code, *words, *options)
    assert run.returncode == 2
    assert run.stderr.count("install_debian.sh") == 1
    assert launch(0, sys.executable, "-c", code, *words).returncode == 0


@pytest.mark.parametrize(
    ("script", "scheduler"), [("reduce.slurm", "scontrol"), ("reduce.pbs", "qsub")]
)
def test_job_scripts_queue_a_suspended_run_again(tmp_path, monkeypatch, words, script, scheduler):
    (tmp_path / scheduler).write_text(f'#!/bin/sh\necho "{scheduler} $*"\n')
    (tmp_path / "launcher").write_text(
        f"#!{sys.executable}\nimport sys\ndel sys.argv[0]"
        + SABOTAGE.format("os.kill(os.getpid(), signal.SIGUSR1)")
    )
    for name in (scheduler, "launcher"):
        (tmp_path / name).chmod(0o755)
    monkeypatch.chdir(tmp_path)
    for name, value in {
        "PATH": f"{tmp_path}{os.pathsep}{os.environ['PATH']}",
        "TANRED_LAUNCHER": "launcher",
        "SLURM_JOB_ID": "7",
        "PBS_JOBID": "7",
        "PBS_O_WORKDIR": str(tmp_path),
        "ARGUMENTS": "m.mat -o rom.mat",
    }.items():
        monkeypatch.setenv(name, value)
    command = ["bash", TESTS.parent / "cluster_scripts" / script, *words[1:]]
    assert launch(0, *command).stdout.startswith(scheduler)
    run = launch(0, *command)
    assert run.stderr.split("point ")[1].startswith("4:")
    assert (tmp_path / "checkpoint-7" / "state.npz").exists()


def test_a_signal_to_one_rank_suspends_the_verification(tmp_path, words):
    code = """
import signal
from tanred.cli import main
from tanred.reduction import verification
plain = verification.verify_rom
def signalled(model, *arguments, **options):
    if model._rows.ranks.rank:
        signal.raise_signal(signal.SIGUSR1)
    return plain(model, *arguments, **options)
verification.verify_rom = signalled
main()
"""
    more = ["--verify", "--checkpoint", tmp_path / "saved", "--json"]
    assert launch(2, sys.executable, "-c", code, *words, *more).returncode == 75
    assert words[-1].exists()
    assert json.loads(launch(0, *TANRED, *words, *more).stdout)["verification"]["passed"]


def test_an_exception_on_one_rank_of_a_script_ends_all():
    script = PRELUDE + "assert comm.rank, 'only the first'\ncomm.barrier()"
    run = launch(2, sys.executable, "-m", "mpi4py", "-c", script)
    assert run.returncode and "only the first" in run.stderr
