"""tanred sweep, against closed forms and dense solves."""

import json

import numpy as np
import pytest
from click.testing import CliRunner
from launching import TANRED, TESTS, launch
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.io import savemat

import tanred
from tanred.cli import main
from tanred.formats.measurements.frequency_response import read_response
from tanred.formats.writers.sweep_plot import draw
from tanred.reduction.sweeping import Sweep

LAGS = {"A": np.diag([-1.0, -30.0]), "B": np.eye(2), "C": np.array([[1.0, 2.0], [0.0, 40.0]])}


def lags(omega):
    return LAGS["C"] / (1j * omega[:, None, None] + np.array([1.0, 30.0]))


def stiffness(size):
    return sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(size, size)).tocsc()


def chain(size, of_eigenvalue):
    """The end's response to itself, from the known modes of the stiffness."""
    angles = np.pi * np.arange(1, size + 1) / (size + 1)
    return (2 / (size + 1) * np.sin(angles) ** 2 / of_eigenvalue(2 - 2 * np.cos(angles))).sum(-1)


def rod(omega, size=500):
    return chain(size, lambda value: 1j * omega[:, None] + value)


@pytest.fixture(autouse=True)
def beside_the_models(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    savemat("lags.mat", LAGS)
    savemat("rod.mat", {"A": -stiffness(500), "B": np.eye(500, 1)})


def run(words, status=0):
    done = CliRunner().invoke(main, words.split(), catch_exceptions=False)
    assert done.exit_code == status, done.output
    return done


def swept(words, status=0):
    done = run(f"sweep {words} -o h.npz --json", status)
    with np.load("h.npz") as arrays:
        return arrays["omega"], arrays["H"], json.loads(done.stdout)


@pytest.mark.parametrize("name", ["h.csv", "h.npz", "h.s2p", "h.ts"])
@pytest.mark.parametrize("hz", ["", "--hz"])
def test_each_format_reads_back(name, hz):
    run(f"sweep lags.mat --band 0.1 100 {hz} --points 40 -o {name}")
    data = read_response(name, inputs=2 if name == "h.csv" else None)
    omega = np.geomspace(0.1, 100, 40) * (2 * np.pi if hz else 1)
    assert_allclose(data.frequencies, omega, rtol=1e-13)
    assert_allclose(data.values, lags(omega), atol=1e-13)


def test_fit_finds_the_poles_in_the_table():
    run("sweep lags.mat --band 0 100 -o h.csv")
    run("fit h.csv --inputs 2 --tol 1e-8 -o fit.mat")
    assert_allclose(tanred.load("fit.mat").poles(), [-30, -1], rtol=1e-6)


def test_touchstone_converts_an_impedance_and_states_its_default():
    assert "as S parameters" in run("sweep lags.mat --band 1 9 -o h.s2p").stderr
    done = run("sweep lags.mat --band 1 9 --ports Z --reference 2 -o h.s2p")
    assert "as S parameters" not in done.stderr
    data = read_response("h.s2p")
    Z, R = lags(data.frequencies), 2 * np.eye(2)
    assert_allclose(data.values, (Z - R) @ np.linalg.inv(Z + R), atol=1e-13)


def test_a_large_model_is_reduced():
    omega, H, report = swept("rod.mat --band 1e-4 1e4 --tol 1e-6 --relative-to point")
    assert np.abs(H.ravel() / rod(omega) - 1).max() <= 1e-6
    assert 0 < report["error_estimate"] <= 1e-6
    assert report["reduction"]["factorizations"] < len(omega) / 10


@pytest.mark.parametrize("solver", ["auto", "superlu"])
def test_few_points_are_solved(solver):
    omega, H, report = swept(f"rod.mat --band 0 1 --points 5 --solver {solver}")
    assert_allclose(omega, np.linspace(0, 1, 5))
    assert_allclose(H.ravel(), rod(omega), rtol=1e-10)
    assert report["reduction"] is None


def test_a_tolerance_out_of_reach_fails_but_writes():
    omega, H, report = swept("rod.mat --band 1e-3 1 --tol 1e-17", status=1)
    assert not report["converged"]
    assert_allclose(H.ravel(), rod(omega), atol=1e-8)


@pytest.mark.parametrize(("size", "options"), [(20, ""), (20, "--solver dense"), (400, "")])
def test_modal_damping(size, options):
    savemat("chain.mat", {"M": sparse.eye_array(size), "K": stiffness(size), "B": np.eye(size, 1)})
    omega, H, _ = swept(f"chain.mat --damping-ratio 0.02 --band 0.01 0.2 --points 8 {options}")
    s = 1j * omega[:, None]
    expected = chain(size, lambda value: s**2 + 0.04 * s * np.sqrt(value) + value)
    assert_allclose(H.ravel(), expected, rtol=2e-4)


def test_a_response_that_falls_steeply_keeps_its_digits():
    savemat("far.mat", {"A": -stiffness(12), "B": np.eye(12, 1), "C": np.eye(1, 12, 11)})
    omega, H, _ = swept("far.mat --band 0.1 100 --relative-to point")
    poles = np.linalg.eigvalsh(stiffness(12).toarray())
    assert_allclose(H.ravel(), 1 / np.prod(1j * omega[:, None] + poles, axis=1), rtol=1e-9)


def test_a_discrete_model():
    savemat("step.mat", {"A": [[0.5]], "B": [[1.0]], "dt": 0.1})
    omega, H, _ = swept("step.mat --band 0 30")
    assert_allclose(H.ravel(), 1 / (np.exp(0.1j * omega) - 0.5))
    assert "Nyquist" in run("sweep step.mat --band 0 40 -o h.csv", 2).stderr


def test_a_result_gives_its_band_and_notes_another():
    run("reduce rod.mat --band 0.01 1 --tol 1e-6 -o rom.mat")
    omega, H, report = swept("rom.mat")
    assert_allclose(omega[[0, -1]], [0.01, 1])
    assert_allclose(H.ravel(), rod(omega), atol=1e-6)
    assert not any("outside" in note for note in report["notes"])
    assert any("outside that band" in note for note in swept("rom.mat --band 0.01 2")[2]["notes"])


def test_the_plot_shows_magnitude_and_phase(tmp_path):
    run("sweep lags.mat --band 0.1 100 -o h.csv --plot h.png")
    assert (tmp_path / "h.png").read_bytes().startswith(b"\x89PNG")
    omega = np.geomspace(0.1, 100, 50)
    figure = draw(tanred.System(**LAGS), Sweep(omega, lags(omega)), title="$", hz=True)
    magnitude, phase = (axes.lines[0] for axes in figure.axes)
    assert_allclose(magnitude.get_xdata(), omega / (2 * np.pi))
    assert_allclose(magnitude.get_ydata(), 1 / np.hypot(1, omega))
    assert_allclose(phase.get_ydata(), -np.degrees(np.arctan(omega)))


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("-o h.csv", "finite ends"),
        ("--band 1 inf -o h.csv", "finite ends"),
        ("--band 2 1 -o h.csv", "empty"),
        ("--band 1 2 -o h.txt", "names no format"),
        ("--band 1 2 -o h.s2p", "end the name in .s1p"),
        ("--band 1 2 -o h.csv --ports Z", "only Touchstone"),
        ("--band 1 2 -o no/h.csv", "no folder"),
        ("--band 1 2 -o h.csv --plot h.gif", "must end in"),
        ("--band 1 2 -o h.csv --points 1", "from 2 to 10,000,000"),
        ("--band 1 2 -o h.csv --points 3 --tol 2", "between 0 and 1"),
        ("--band 1 2 -o h.csv --points 3 --relative-to x", "choose one of"),
        ("--band 1 2 -o h.csv --points 3 --solver x", "no solver"),
    ],
)
def test_bad_requests_write_nothing(tmp_path, words, message):
    assert message in run(f"sweep rod.mat {words}", 2).stderr
    assert sorted(path.name for path in tmp_path.iterdir()) == ["lags.mat", "rod.mat"]


@pytest.mark.cluster
@pytest.mark.parametrize(("size", "points"), [(500, 50), (500, 4), (30, 50)])
def test_under_mpi(tmp_path, monkeypatch, size, points):
    savemat("rod.mat", {"A": -stiffness(size), "B": np.eye(size, 1)})
    monkeypatch.chdir(TESTS.parent)
    words = f"--band 0.01 1 --points {points} --tol 1e-7 --json".split()
    done = launch(2, *TANRED, "sweep", tmp_path / "rod.mat", "-o", tmp_path / "h.npz", *words)
    assert done.returncode == 0, done.stderr
    assert (json.loads(done.stdout)["reduction"] is None) == (size < 300 or points < 10)
    with np.load(tmp_path / "h.npz") as arrays:
        assert_allclose(arrays["H"].ravel(), rod(arrays["omega"], size), atol=1e-7)
