"""The commands: what they print, write and return."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.io import savemat

import tanred
from tanred.cli import main
from tanred.reduction import reduction

ROD = {
    "A": sparse.diags_array([1.0, -2.0, 1.0], offsets=[-1, 0, 1], shape=(60, 60), format="csc"),
    "B": np.eye(60, 1),
}
REDUCE = "reduce rod.mat -o rom.mat"


@pytest.fixture(autouse=True)
def beside_the_rod(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    savemat("rod.mat", ROD)


def run(words):
    return CliRunner().invoke(main, words, catch_exceptions=False)


def strict_json(text):
    return json.loads(text, parse_constant=lambda name: pytest.fail(f"{name} is not JSON"))


def replace_reduce(monkeypatch, error):
    def reduce(*_, **__):
        raise error

    monkeypatch.setattr(reduction, "fulfil", reduce)


def test_reduce_meets_the_tolerance_and_reports():
    done = run(f"{REDUCE} --tol 1e-6 --json --plot rom.png")
    report, rom = strict_json(done.stdout), tanred.load("rom.mat")
    assert done.exit_code == 0 and report["converged"] and report["order"] == rom.order < 20
    assert {"stop_reason", "factorizations", "solver", "ranks", "seconds"} <= report.keys()
    points = 1j * np.logspace(-5, 2, 30)
    assert abs(rom.transfer(points) - tanred.load("rod.mat").transfer(points)).max() < 1e-6
    assert done.stderr.count("transpose of B") == 1
    assert Path("rom.png").read_bytes().startswith(b"\x89PNG")


def test_order():
    done = run(f"{REDUCE} --order 3")
    assert done.exit_code == 0 and "error estimate" in done.stdout
    assert tanred.load("rom.mat").order == 3


def test_an_open_band_in_hertz():
    low, high = strict_json(run(f"{REDUCE} --band 0.01 inf --hz --json").stdout)["band"]
    assert low == pytest.approx(0.02 * np.pi) and high is None


def test_the_time_step_reaches_the_file():
    savemat("rod.mat", {"A": np.diag([0.9, 0.5]), "B": np.ones((2, 1))})
    assert run(f"{REDUCE} --dt 0.01").exit_code == 0
    assert tanred.load("rom.mat").dt == 0.01
    assert_allclose(tanred.load("rom.mat").transfer(1), [[12]])


def test_a_tolerance_out_of_reach_still_writes_the_model():
    done = run(f"{REDUCE} --tol 1e-20")
    assert done.exit_code == 1 and "NOT CONVERGED" in done.stdout
    assert "did not converge" in tanred.load("rom.mat").notes[0]


def test_info():
    fields = strict_json(run("info rod.mat --json").stdout)
    assert [fields[name] for name in ("states", "inputs", "outputs", "dt")] == [60, 1, 1, 0]
    done = run("info rod.mat")
    assert done.exit_code == 0 and "60" in done.stdout and "transpose of B" in done.stderr


@pytest.mark.parametrize("command", ["info rod.mat", REDUCE])
def test_a_singular_pencil(command):
    savemat("rod.mat", {"A": -np.ones((2, 2)), "E": np.ones((2, 2)), "B": np.eye(2, 1)})
    done = run(command)
    message = done.stderr.splitlines()[-1]
    assert done.exit_code == 2 and message.startswith("Error: rod.mat") and "singular" in message


@pytest.mark.parametrize(
    "options", ["--tol -1", "--tol 1e-3 --order 2", "--band 2 1", "--dt -1", "--solver x"]
)
def test_wrong_options(options):
    done = run(f"{REDUCE} {options} --json")
    assert (done.exit_code, done.stdout, done.stderr.count("Error:")) == (2, "", 1)
    assert not Path("rom.mat").exists()


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("none.mat -o rom.mat", "none.mat does not exist"),
        ("rod.mat -o none/rom.mat", "no folder none"),
        ("rod.mat -o .", "is a folder"),
        ("rod.mat -o ./rod.mat", "is an input"),
        (". -o rod.mat", "is an input"),
        ("A=rod.mat B=rod.mat -o rod.mat", "is an input"),
        ("rod.mat -o rom.png --plot rom.png", "two outputs"),
        ("rod.mat -o rom.mat --plot rom.doc", "must end in"),
    ],
)
def test_wrong_files_are_refused_before_the_work(monkeypatch, words, cause):
    replace_reduce(monkeypatch, AssertionError("the work began"))
    done = run(f"reduce {words}")
    assert done.exit_code == 2 and cause in done.stderr and len(done.stderr.splitlines()) == 1


@pytest.mark.parametrize(
    ("error", "status", "message"),
    [
        (tanred.SolverError("no answer"), 1, "no answer"),
        (MemoryError(), 1, "out of memory"),
        (OSError(28, "No space left", "rom.mat"), 2, "rom.mat: No space left"),
        (KeyboardInterrupt(), 130, "interrupted"),
    ],
)
def test_failures_end_in_one_line(monkeypatch, error, status, message):
    replace_reduce(monkeypatch, error)
    done = run(REDUCE)
    assert done.exit_code == status
    assert done.stderr.splitlines()[-1].startswith(f"Error: {message}")


def test_help_does_not_wait_for_numpy():
    command = [sys.executable, "-X", "importtime", "-m", "tanred", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "reduce" in done.stdout and "numpy" not in done.stderr
