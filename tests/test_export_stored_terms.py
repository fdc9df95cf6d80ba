"""The commands sweep and export on files that hold sums of terms."""

import json
from dataclasses import replace

import numpy as np
import pytest
from click.testing import CliRunner
from numpy.testing import assert_allclose
from scipy.io import loadmat, savemat

import tanred
from tanred.cli import main


def delayed(omega):
    return 1 / (1j * omega + 2 - np.exp(-1.5j * omega))


def run(words, status=0):
    done = CliRunner().invoke(main, words.split(), catch_exceptions=False)
    assert done.exit_code == status, done.output
    return done


@pytest.fixture(autouse=True)
def beside_a_result(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    model = tanred.TermSystem(A=[(-2, [[1.0]]), ("exp(-1.5 * s)", [[1.0]])], B=[1.0], C=[1.0])
    model.input_names = ("heater",)
    result = tanred.reduce(tanred.System([[-1.0]], [1.0]), band=(0.1, 30), relative_to="point")
    report = replace(result.report, error_estimate=4e-5)
    tanred.save("rom.mat", replace(result, model=model, report=report))


def test_export_takes_its_goal_from_the_report():
    assert "4.00e-05 from the reduction" in run("export rom.mat -o states.mat").stderr
    model, omega = tanred.load("states.mat"), np.linspace(0.1, 30, 999)
    assert (loadmat("states.mat")["tanred_format"].item(), model.input_names) == (1, ("heater",))
    assert_allclose(model.frequency_response(omega).ravel(), delayed(omega), rtol=6e-5)
    assert "leaves nothing" in run("export rom.mat -o rom.cir --tol 1e-5", 2).stderr
    assert "peak gain" in run("export rom.mat -o rom.cir --relative-to peak --tol 1e-3").stderr


def test_sweep_of_a_result():
    notes = json.loads(run("sweep rom.mat --band 1 50 -o h.npz --json").stdout)["notes"]
    assert "made for 0.1 to 30 rad/s" in notes[-1]
    with np.load("h.npz") as arrays:
        assert_allclose(arrays["H"].ravel(), delayed(arrays["omega"]))


def test_sweep_with_a_loss_factor():
    savemat("mass.mat", {"M": [[2.0]], "K": [[50.0]], "B": [[1.0]]})
    run("sweep mass.mat --loss-factor 0.04 --band 1 9 -o h.csv")
    omega, real, imag = np.loadtxt("h.csv", delimiter=",", skiprows=1).T
    assert_allclose(real + 1j * imag, 1 / (50 * (1 + 0.04j) - 2 * omega**2))
