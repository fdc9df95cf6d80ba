from functools import partial

import numpy as np
import pytest
import scipy.io
import scipy.linalg
from scipy import sparse
from specimens import chain, gain, is_stable, response, structure_response, true_error

import tanred
from tanred.solvers.superlu import SuperLU

BAND = (5.0, 100.0)
FREQUENCIES = np.geomspace(*BAND, 100)
sizes = pytest.mark.parametrize("size", [150, 400])


def reduced(model, Damp=None, **options):
    result = tanred.reduce(model, band=BAND, **options)
    assert result.report.converged, result.report.stop_reason
    full = partial(structure_response, model, Damp=Damp)
    assert true_error(model, result.model, FREQUENCIES, full) <= 1e-4
    assert result.model.order < model.order / 4
    return result


def dashpots(size):
    return sparse.diags_array(0.05 + 300.0 * (np.arange(size) % 70 == 3))


@sizes
@pytest.mark.parametrize("second_order", [False, True])
@pytest.mark.parametrize("kind", ["rayleigh", "dashpots", "velocities", "massless", "free"])
@pytest.mark.sweep(5)
def test_damped_structures(size, second_order, kind):
    if kind == "dashpots":
        model = chain(size, Damp=dashpots(size))
    else:
        model = chain(size, rayleigh=(0.1, 1e-4), **({} if kind == "rayleigh" else {kind: True}))
    result = reduced(model, second_order=second_order)
    assert (result.model.poles().real <= 0).all()
    assert kind == "free" or is_stable(result.model)
    assert bool(result.second_order) == second_order
    if small := result.second_order:
        for matrix in (small.M, small.Damp, small.K):
            assert np.array_equal(matrix, matrix.T)
            assert np.linalg.eigvalsh(matrix).min() >= -1e-12 * np.abs(matrix).max()
        assert np.allclose(small.transfer(30j), result.model.transfer(30j), rtol=1e-9, atol=0)


@sizes
def test_modal_damping(size):
    model = chain(size, damping_ratio=0.02)
    squares, modes = scipy.linalg.eigh(model.K.toarray(), model.M.toarray())

    def full(points):
        s = points[:, None, None]
        return model.C @ modes / (s * s + 0.04 * s * squares**0.5 + squares) @ (modes.T @ model.B)

    result = tanred.reduce(model, band=BAND)
    assert result.report.converged
    assert true_error(model, result.model, FREQUENCIES, full) <= 1e-4
    assert np.allclose(model.transfer([20j]), full(np.array([20j])), rtol=1e-7, atol=0)


@sizes
@pytest.mark.parametrize("free", [False, True])
def test_undamped_stays_undamped_with_the_right_frequencies(size, free):
    model = chain(size, free=free)
    result = tanred.reduce(model, band=BAND)
    squares = scipy.linalg.eigvalsh(model.K.toarray(), model.M.toarray())[free:]
    frequencies = np.append(FREQUENCIES, np.sqrt(squares[squares < BAND[1] ** 2]))
    small, points = result.second_order, (1j + 1e-3) * frequencies
    exact = structure_response(model, points)
    assert result.report.converged
    assert not small.Damp.any()
    assert gain(exact - response(result.model, points)) <= 1e-4 * gain(exact)
    kept = np.diag(small.K)
    assert np.allclose(kept[kept > 1][:3], squares[:3], rtol=1e-6)


def test_only_matrices_of_size_n_are_factored(monkeypatch):
    shapes, factor = set(), SuperLU.factor
    monkeypatch.setattr(
        SuperLU, "factor", lambda self, m, d: shapes.add(m.shape) or factor(self, m, d)
    )
    reduced(chain(Damp=dashpots(400)), solver="superlu")
    assert shapes == {(400, 400)}


def test_gyroscopic_and_whole_axis():
    twist = sparse.eye_array(400, k=1) - sparse.eye_array(400, k=-1)
    model = chain(Damp=0.02 * chain().K + 5 * twist)
    result = tanred.reduce(model)
    sweep = np.geomspace(0.1, 1e6, 100)
    assert true_error(model, result.model, sweep, partial(structure_response, model)) <= 1e-4
    assert is_stable(result.model)


def test_collocated_velocities_give_a_passive_result():
    result = reduced(chain(Damp=dashpots(400), velocities=True), passive=True)
    values = response(result.model, 1j * np.geomspace(0.1, 1e5, 500))
    assert np.linalg.eigvalsh(values + values.conj().swapaxes(1, 2)).min() >= -1e-15


@pytest.mark.parametrize("second_order", [False, True])
def test_V_gives_the_displacements(second_order):
    model = chain(rayleigh=(0.1, 1e-4))
    result = tanred.reduce(model, band=BAND, tol=1e-6, second_order=second_order)
    rom, s = result.model, 30j
    lifted = result.V @ np.linalg.solve(s * rom.E - rom.A, rom.B)
    exact = np.linalg.solve((s * s * model.M + s * model.Damp + model.K).toarray(), model.B)
    assert np.linalg.norm(lifted - exact) < 1e-2 * np.linalg.norm(exact)


def test_files_in_and_out(tmp_path):
    model = chain(50, rayleigh=(0.1, 1e-4))
    matrices = {"M": model.M, "K": model.K, "B": model.B, "C": model.C}
    scipy.io.savemat(tmp_path / "damped.mat", matrices | {"D": model.Damp})
    scipy.io.savemat(tmp_path / "bare.mat", matrices)
    damped = tanred.load(tmp_path / "damped.mat")
    assert "taken as the damping" in damped.notes[0]
    assert "undamped" in tanred.load(tmp_path / "bare.mat").notes[0]
    for loaded in (damped, tanred.load(tmp_path / "bare.mat", rayleigh=(0.1, 1e-4))):
        assert np.allclose(loaded.transfer(50j), model.transfer(50j), rtol=1e-12, atol=0)
    with pytest.raises(tanred.InputError, match="given twice"):
        tanred.load(tmp_path / "damped.mat", damping_ratio=0.01)
    result = tanred.reduce(damped, band=BAND, second_order=True)
    tanred.save(tmp_path / "rom.mat", result)
    stored = scipy.io.loadmat(tmp_path / "rom.mat")["second_order"][0, 0]
    assert np.array_equal(stored["K"], result.second_order.K)
