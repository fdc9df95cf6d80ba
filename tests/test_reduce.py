import numpy as np
import pytest
import scipy.io
import slycot
from scipy import sparse
from specimens import SWEEP, gain, is_stable, plate, resonators, response, true_error

import tanred
from tanred.krylov import rational
from tanred.reduction import plan

MODELS = {
    "symmetric": plate,
    "windy": lambda: plate(wind=40),
    "resonant": resonators,
    "small": lambda: plate(12, wind=10),
}


@pytest.mark.parametrize("tol", [1e-3, 1e-7])
@pytest.mark.parametrize("name", MODELS)
def test_meets_the_tolerance_with_a_stable_real_model(name, tol):
    model = MODELS[name]() if tol > 1e-5 or name != "resonant" else resonators(modes=30)
    result = tanred.reduce(model, tol=tol)
    error = true_error(model, result.model, SWEEP)
    assert result.report.converged
    # A resonance with a damping ratio of 0.01 magnifies the rounding of the solves above.
    noise = len(result.V) ** 0.5 * np.finfo(float).eps / 0.01
    assert error - noise <= 1.02 * result.report.error_estimate <= 1.02 * tol
    assert is_stable(result.model)
    assert np.isrealobj(result.model.A)
    assert not result.model.D.any()


@pytest.mark.parametrize("solver", ["dense", "superlu", "auto"])
@pytest.mark.parametrize("wind", [0, 40])
def test_every_solver_gives_the_same_answer(solver, wind):
    model = plate(24, wind)
    result = tanred.reduce(model, tol=1e-5, solver=solver)
    assert true_error(model, result.model, SWEEP) <= 1e-5
    assert result.report.factorizations <= 10


@pytest.mark.parametrize("wind", [0, 40])
def test_order_is_near_that_of_dense_balanced_truncation(wind):
    model = plate(24, wind)
    A, B = (np.linalg.solve(model.E.toarray(), x) for x in (model.A.toarray(), model.B))
    *_, hankel = slycot.ab09ad("C", "B", "N", len(A), 2, 3, A, B, model.C.copy(), nr=1)
    allowed = 1e-5 * gain(response(model, 1j * SWEEP))
    guaranteed = np.argmax(2 * np.cumsum(hankel[::-1])[::-1] <= allowed)
    assert (hankel > allowed).sum() <= tanred.reduce(model, tol=1e-5).model.order <= guaranteed + 1
    best = tanred.reduce(model, order=8)
    error = true_error(model, best.model, SWEEP) * allowed / 1e-5
    assert (best.model.order, best.report.converged) == (8, True)
    assert error <= 2.05 * hankel[8:].sum()


@pytest.mark.parametrize(("name", "band"), [("windy", (100, 1000)), ("resonant", (2, 12))])
def test_a_band_gives_a_smaller_model(name, band):
    model = MODELS[name]()
    result = tanred.reduce(model, tol=1e-4, band=band)
    assert result.report.converged
    assert true_error(model, result.model, np.linspace(*band, 150)) <= 1e-4
    assert is_stable(result.model)
    share = gain(response(model, 1j * np.linspace(*band, 150))) / gain(response(model, 1j * SWEEP))
    assert result.model.order < tanred.reduce(model, tol=1e-4 * share).model.order


def rescaled(model, what, factor):
    A, B, C, E = model.A, model.B, model.C, model.E
    exponents = np.random.default_rng(3).uniform(-1, 1, model.order)
    units = sparse.diags_array(factor**exponents)
    inverse = sparse.diags_array(factor**-exponents)
    A, B, C, E = {
        "time": (A, B, C, E * factor),
        "B": (A, B * factor, C, E),
        "C": (A, B, C * factor, E),
        "all states": (A * factor, B, C * factor, E * factor),
        "each state": (A @ units, B, C @ units, E @ units),
        "similarity": (inverse @ A @ units, inverse @ B, C @ units, inverse @ E @ units),
    }[what]
    return tanred.System(A, B, C, E=E)


@pytest.mark.parametrize("factor", [1e-9, 1e9])
@pytest.mark.parametrize("what", ["time", "B", "C", "all states", "each state", "similarity"])
@pytest.mark.parametrize("name", MODELS)
@pytest.mark.sweep(5)
def test_units_do_not_matter(name, what, factor):
    model = MODELS[name]()
    plain, result = (
        tanred.reduce(model, tol=1e-3),
        tanred.reduce(rescaled(model, what, factor), tol=1e-3),
    )
    assert result.report.converged
    assert abs(result.model.order - plain.model.order) <= 2
    back = rescaled(result.model, what, 1 / factor) if what in ("time", "B", "C") else result.model
    assert true_error(model, back, SWEEP[::3]) <= 1e-3


@pytest.mark.parametrize("name", ["symmetric", "windy", "small"])
def test_tolerance_out_of_reach_gives_the_best_model(name):
    model = MODELS[name]()
    result = tanred.reduce(model, tol=1e-20)
    assert not result.report.converged
    assert "rounding" in result.report.stop_reason
    assert result.report.factorizations < 30
    assert true_error(model, result.model, SWEEP) < 1e-10
    assert is_stable(result.model)


def test_basis_limit_ends_the_run_and_says_so(monkeypatch):
    monkeypatch.setattr(rational, "MAX_BASIS", 60)
    result = tanred.reduce(resonators(), tol=1e-8)
    assert not result.report.converged
    assert "limit of 60 states" in result.report.stop_reason
    assert result.report.error_estimate > 1e-8


def test_bases_project_the_model_and_lift_its_state():
    model = plate(wind=40)
    result = tanred.reduce(model, tol=1e-6)
    V, Z, rom = result.V, result.Z, result.model
    for full, small in ((Z.T @ (model.E @ V), rom.E), (Z.T @ (model.A @ V), rom.A)):
        assert np.abs(full - small).max() < 1e-6 * np.abs(small).max()
    for left, right, small in ((model.C, V, rom.C), (Z.T, model.B, rom.B)):
        sizes = np.outer(np.linalg.norm(left, axis=1), np.linalg.norm(right, axis=0))
        # Balancing amplifies rounding by the root of the spread of the kept singular values.
        values = result._curves.singular_values[: rom.order]
        noise = len(V) ** 0.5 * np.finfo(float).eps * (values[0] / values[-1]) ** 0.5
        assert (np.abs(left @ right - small) <= noise * sizes).all()


def test_report_and_progress():
    lines = []
    report = tanred.reduce(plate(wind=40), progress=lines.append).report
    assert len(lines) == report.factorizations
    assert report.solves > report.factorizations
    assert report.tolerance == 1e-4
    assert 0.5 * report.seconds < sum(report.stage_seconds.values()) <= report.seconds
    assert report.peak_memory_mb > 10
    assert "converged: tolerance met" in str(report)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"tol": 0}, "between 0 and 1"),
        ({"tol": float("nan")}, "between 0 and 1"),
        ({"order": 2.5}, "whole number"),
        ({"order": 3, "tol": 1e-3}, "not both"),
        ({"band": (5, 1)}, "lower frequency first"),
        ({"band": (-1, 1)}, "start at 0"),
        ({"band": 3}, "two frequencies"),
        ({"solver": "magic"}, "no solver"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(tanred.InputError, match=message):
        tanred.reduce(plate(5), **options)


@pytest.mark.parametrize("size", [4, 30])
@pytest.mark.parametrize("solver", ["auto", "superlu"])
def test_singular_pencil_is_refused(size, solver):
    model = plate(size)
    repeat = sparse.lil_array(sparse.eye_array(model.order))
    repeat[3, 3], repeat[3, 4] = 0, 1
    twice = tanred.System(repeat @ model.A, model.B, model.C, E=repeat @ model.E)
    with pytest.raises(tanred.InputError, match="singular at every frequency"):
        tanred.reduce(twice, solver=solver)


@pytest.mark.data
@pytest.mark.parametrize(
    ("name", "tol", "band", "most"),
    [
        ("iss", 1e-3, None, 42),
        ("beam", 1e-4, None, 24),
        ("beam", 1e-4, (1, 20), 50),
        ("CDplayer", 1e-7, None, 28),
        ("build", 1e-2, None, 30),
        ("pde", 1e-8, None, 9),
        ("heat-disc", 1e-6, None, 12),
        ("tline", 1e-3, (1e7, 1e12), 40),
        ("Orr-Som", 1e-4, None, 15),
    ],
)
def test_krylov_path_on_published_models(data, monkeypatch, name, tol, band, most):
    monkeypatch.setattr(plan, "WHOLE_SPACE", 0)
    stored, dt = scipy.io.loadmat(data / "slicot" / f"{name}.mat"), float(name == "heat-disc")
    frequencies = np.geomspace(*band, 100) if band else stored["w"].ravel()[::4]
    if "B" not in stored:
        stored["B"] = np.cos(np.outer(np.linspace(0, 1, 100), [2, 9]))
        frequencies = np.append(frequencies, -frequencies)
    model = tanred.System(stored["A"], stored["B"], stored.get("C"), E=stored.get("E"), dt=dt)
    model.A, model.E = sparse.csr_array(model.A), sparse.csr_array(model.E)
    result = tanred.reduce(model, tol=tol, band=band)
    assert "Krylov" in result.report.plan and result.report.converged
    assert true_error(model, result.model, frequencies) <= tol
    assert result.model.order <= most
    assert is_stable(result.model)
