"""The job scripts, with stand-ins for the launcher and the scheduler."""

import os
import subprocess

import pytest
from launching import TESTS

both = pytest.mark.parametrize("script", ["reduce.slurm", "reduce.pbs"])
QSTAT = """Job Id: 7
    Job_Name = wing
    queue = long
    Account_Name = aero
    Resource_List.mem = 8gb
    Resource_List.ncpus = 16
    Resource_List.nodect = 4
    Resource_List.select = 4:ncpus=4:
\tmem=2gb
    Resource_List.walltime = 08:00:00
"""


@pytest.fixture
def job(tmp_path):
    """Gives the status, and what the scheduler was asked for."""

    def run(script, launcher, arguments="model", **variables):
        queue = 'echo "$@" > queued'
        programs = {"scontrol": queue, "qsub": queue, "qstat": f"echo '{QSTAT}'", "start": launcher}
        for name, body in programs.items():
            (tmp_path / name).write_text(f"#!/bin/sh\n{body}\n")
            (tmp_path / name).chmod(0o755)
        variables |= {"SLURM_JOB_ID": "7", "PBS_JOBID": "7", "PBS_O_WORKDIR": str(tmp_path)}
        variables |= {"PATH": f"{tmp_path}{os.pathsep}{os.environ['PATH']}"}
        variables |= {"TANRED_LAUNCHER": "start", "ARGUMENTS": arguments}
        words = ["bash", TESTS.parent / "cluster_scripts" / script, *arguments.split()]
        status = subprocess.run(words, cwd=tmp_path, env=variables, timeout=60).returncode
        queued = tmp_path / "queued"
        return status, queued.read_text() if queued.exists() else None

    return run


def saving(folder="checkpoint-7"):
    return f"mkdir -p {folder}; echo point >> {folder}/state.npz"


@both
def test_only_a_job_that_gained_something_is_queued_again(job, tmp_path, script):
    assert job(script, "exit 75") == (75, None)
    for folder in ("checkpoint-7", "checkpoint-7", "checkpoint-7/verify-0"):
        assert job(script, f"{saving(folder)}; exit 75")[1]
        (tmp_path / "queued").unlink()
        assert job(script, "exit 75") == (75, None)


@both
@pytest.mark.parametrize("status", [0, 1, 2, 137])
def test_a_run_that_ended_by_itself_is_not_queued_again(job, script, status):
    assert job(script, f"{saving()}; exit {status}") == (status, None)


@both
@pytest.mark.parametrize("handling", ["-", "''"])
@pytest.mark.sweep(2)
def test_a_run_that_dies_of_the_signal_or_outlasts_it_goes_on(job, script, handling):
    warning = "kill -USR1 $PPID;" * (script == "reduce.slurm")
    launcher = f"trap {handling} USR1; {saving()}; {warning} exec sleep 50"
    assert job(script, launcher, TANRED_SECONDS="1", TANRED_GRACE="1")[1]


@both
@pytest.mark.parametrize("method", ["--method hankel", "--method=hankel", "--method irka"])
def test_only_a_method_that_can_save_gets_a_checkpoint(job, tmp_path, script, method):
    assert job(script, 'echo "$@" > words', f"model {method}") == (0, None)
    assert ("--checkpoint" in (tmp_path / "words").read_text()) == ("irka" in method)


@both
def test_the_users_own_checkpoint_is_followed(job, script):
    assert job(script, f"{saving('mine')}; exit 75", "model --checkpoint mine")[1]


def test_the_next_pbs_job_has_the_options_of_the_first(job):
    queued = job("reduce.pbs", f"{saving()}; exit 75", TANRED_QSUB_OPTIONS="-o log")[1]
    options = "-N wing -A aero -l select=4:ncpus=4:mem=2gb -l walltime=08:00:00 -q long -o log"
    assert queued.startswith(f"-V {options} ")
