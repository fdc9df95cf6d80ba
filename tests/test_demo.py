"""The demo's heat sink obeys physics, and its reduced model agrees with it."""

import numpy as np
import pytest
from click.testing import CliRunner
from numpy.testing import assert_allclose
from scipy.io import loadmat, mmread
from scipy.sparse.linalg import cg

import tanred
from tanred.cli import main
from tanred.cli.heat_sink import assemble, heat_sink


@pytest.fixture(scope="module")
def model():
    return heat_sink()


def test_capacity_and_cooling_match_the_drawing(model):
    section = 80 * 6 + 10 * 2 * 30  # mm²
    wetted = (80 + 2 * 6 + 10 * 2 * 30) * 100 + 2 * section
    assert model.order >= 20_000
    assert model.E.sum() == pytest.approx(2700 * 900 * section * 100e-9)
    assert -model.A.sum() == pytest.approx(25 * wetted * 1e-6)
    assert_allclose(model.B.sum(axis=0), 1)


def test_demo(model, tmp_path):
    done = CliRunner().invoke(main, ["demo", "--out", str(tmp_path / "new")])
    assert done.exit_code == 0 and "converged" in done.stdout
    assert "passed at tolerance 0.0001" in done.stdout
    names = loadmat(tmp_path / "new" / "heat_sink.mat", simplify_cells=True)["input_names"]
    assert list(names) == ["processor", "memory", "regulator"]
    assert (tmp_path / "new" / "heat_sink.png").read_bytes().startswith(b"\x89PNG")
    rom = tanred.load(tmp_path / "new" / "heat_sink.mat")
    steady = model.C @ np.column_stack([cg(-model.A, b, rtol=1e-9)[0] for b in model.B.T])
    assert rom.order < 40
    assert np.linalg.norm(rom.transfer(0) - steady, 2) <= 1e-4 * np.linalg.norm(steady, 2)


def test_the_export_reads_back_as_the_same_model(model, tmp_path):
    done = CliRunner().invoke(main, ["demo", "--matrices", "--out", str(tmp_path)])
    assert done.exit_code == 0 and not (tmp_path / "heat_sink.mat").exists()
    nodes = dict(line.split() for line in done.stdout.splitlines()[1:])
    ports = {name: f"{node}:temp" for name, node in nodes.items()}
    read = tanred.load(tmp_path, f"B={tmp_path / 'loads.mtx'}", output_at=ports)
    for role in "AEB":
        expected = getattr(model, role)
        assert abs(getattr(read, role) - expected).max() <= 1e-14 * abs(expected).max()
    assert mmread(tmp_path / "film.mtx").sum() == pytest.approx(-model.A.sum() / 25)
    places = [[40, 35, 0], [20, 78, 0], [64, 82, 0], [0, 50, 36]]  # mm
    assert_allclose(read.C @ assemble().coordinates * 1e3, places, atol=1.6)
