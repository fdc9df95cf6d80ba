"""Sums of terms in exports and sweeps, against closed forms and dense solves."""

import csv
import re
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

import tanred
from tanred import InputError, TermSystem
from tanred.formats.measurements.frequency_response import read_response
from tanred.formats.rom import claims_of
from tanred.reduction.sweeping import sweep

LAW = "0.05 * (0.002 * s)^0.6 / (1 + (0.002 * s)^0.6)"
DELAYED = TermSystem(A=[(-2, [[1.0]]), ("exp(-1.5 * s)", [[1.0]])], B=[1.0], C=[1.0])
NATURAL = np.array([10.0, 30, 100, 170, 250])
LOSSY = TermSystem(M=np.eye(5), K=[("1 + 0.04j", np.diag(NATURAL**2))], B=np.ones(5))


def delayed(omega):
    return (1 / (1j * omega + 2 - np.exp(-1.5j * omega)))[:, None, None]


def lossy(omega):
    return (1 / ((1 + 0.04j) * NATURAL**2 - omega[:, None] ** 2)).sum(axis=1)[:, None, None]


def viscoelastic(modes, units=(1, 1)):
    """A structure whose layer couples all modes, and its response by dense solves."""
    random = np.random.default_rng(modes)
    natural = random.uniform(10, 1000, modes)
    shape = random.standard_normal((modes, modes)) * natural / modes**0.5
    K, layer, B = np.diag(natural**2), shape.T @ shape, random.standard_normal((modes, 2))
    C = np.array(units)[:, None] * B.T

    def response(omega):
        powers = (0.002j * omega) ** 0.6
        laws, M = 0.05 * powers / (1 + powers), np.eye(modes)
        pencils = (K + law * layer - w**2 * M for w, law in zip(omega, laws, strict=True))
        return np.array([C @ np.linalg.solve(pencil, B) for pencil in pencils])

    return TermSystem(M=np.eye(modes), K=[(1, K), (LAW, layer)], B=B, C=C), response


def error_of(path, response, band, measure="peak"):
    """The file must hold a real, stable model."""
    model = tanred.load(path)
    assert isinstance(model, tanred.System)
    assert not any(np.iscomplexobj(getattr(model, role)) for role in "ABCDE")
    assert model.poles().real.max() < 0
    omega = np.union1d(np.linspace(*band, 2003), np.geomspace(band[0] or 1e-9, band[1], 999))
    exact = response(omega)
    gaps = model.frequency_response(omega) - exact
    if measure == "pair":
        return (np.abs(gaps).max(axis=0) / np.abs(exact).max(axis=0)).max()
    gaps, gains = (np.linalg.norm(each, 2, axis=(1, 2)) for each in (gaps, exact))
    return (gaps / (gains if measure == "point" else gains.max())).max()


def noted_error(notes):
    return float(re.search(r"Its error is (\S+)", " ".join(notes))[1])


def result_of(model, **report):
    """As a reduction with this report would return it."""
    result = tanred.reduce(tanred.System([[-1.0]], [1.0]))
    return replace(result, model=model, report=replace(result.report, **report))


@pytest.mark.parametrize(
    ("case", "band", "tol", "measure"),
    [
        ((DELAYED, delayed), (0, 100), 1e-6, "peak"),
        ((DELAYED, delayed), (0.01, 100), 1e-4, "point"),
        ((LOSSY, lossy), (90, 110), 1e-4, "peak"),
        (viscoelastic(8), (0, 2000), 1e-6, "point"),
        (viscoelastic(8, units=(1e-9, 1e9)), (1, 2000), 1e-5, "pair"),
        (viscoelastic(100), (5, 1000), 1e-4, "point"),
    ],
)
@pytest.mark.sweep(3)
def test_the_fit_meets_the_tolerance_and_states_its_error(tmp_path, case, band, tol, measure):
    (model, response), path = case, tmp_path / "states.mat"
    notes = tanred.export(path, model, band=band, tol=tol, relative_to=measure)
    true_error = error_of(path, response, band, measure)
    assert true_error / 1.02 <= noted_error(notes) <= min(tol, 2 * true_error)
    assert claims_of(str(path)) == {"band": band, "tolerance": tol, "relative_to": measure}


def test_a_sharp_weak_resonance_is_not_missed(tmp_path):
    K, Damp = np.diag([1.0, 7.123**2]), [("exp(-0.1 * s)", np.diag([1.0, 1e-5]))]
    model = TermSystem(M=np.eye(2), K=K, Damp=Damp, B=[1.0, 1e-3])
    tanred.export(tmp_path / "m.mat", model, band=(0.1, 10), tol=1e-4)
    s = 1j * (7.123 + np.linspace(-1e-4, 1e-4, 201))
    loss = s * np.exp(-0.1 * s)
    exact = 1 / (s**2 + loss + 1) + 1e-6 / (s**2 + 1e-5 * loss + 7.123**2)
    assert_allclose(tanred.load(tmp_path / "m.mat").transfer(s).ravel(), exact, atol=1.2e-4)


def test_the_error_at_sharp_zeros_is_seen(tmp_path):
    model = TermSystem(A=[[-1.0]], B=[("1 + 0.9999 * exp(-s)", [1.0])], C=[1.0])
    notes = tanred.export(tmp_path / "m.mat", model, band=(0, 40), tol=1e-2, relative_to="point")
    s = 1j * (np.pi * np.arange(1, 12, 2)[:, None] + np.linspace(-3e-4, 3e-4, 61)).ravel()
    fitted = tanred.load(tmp_path / "m.mat").transfer(s).ravel()
    errors = np.abs(fitted * (s + 1) / (1 + 0.9999 * np.exp(-s)) - 1)
    assert errors.max() <= 1.02 * noted_error(notes) <= 1.02e-2


def test_the_fit_follows_the_method_of_steps(tmp_path):
    tanred.export(tmp_path / "m.mat", DELAYED, band=(0, 100), tol=1e-5)
    times = np.linspace(0, 3, 31)
    late = np.maximum(times - 1.5, 0)
    exact = (1 - np.exp(-2 * times)) / 2 + (1 - (1 + 2 * late) * np.exp(-2 * late)) / 4
    assert_allclose(tanred.load(tmp_path / "m.mat").step_response(times).ravel(), exact, atol=2e-3)


def test_the_other_formats(tmp_path):
    tanred.export(tmp_path / "m.mtx", DELAYED, band=(0, 20))
    assert error_of(tmp_path / "m.mtx", delayed, (0, 20)) <= 1e-4
    tanred.export(tmp_path / "m.csv", DELAYED, band=(0, 20), tol=1e-7)
    rows = list(csv.DictReader((tmp_path / "m.csv").read_text().splitlines()))
    pole = max(float(row["pole_real"]) for row in rows if row["pole_imag"] == "0")
    assert pole + 2 == pytest.approx(np.exp(-1.5 * pole), rel=1e-4)
    notes = tanred.export(tmp_path / "m.cir", DELAYED, band=(0, 20), ports="Z")
    assert "not known to be passive" in notes[-1]
    assert ".subckt m p1 ref" in (tmp_path / "m.cir").read_text().lower()


def test_touchstone_samples_a_loss_factor(tmp_path):
    tanred.export(tmp_path / "m.s1p", LOSSY, band=(1, 1000), ports="S")
    data = read_response(str(tmp_path / "m.s1p"))
    assert_allclose(data.values, lossy(data.frequencies), rtol=1e-10)


def test_the_reductions_error_counts(tmp_path):
    path = tmp_path / "m.mat"
    result = result_of(DELAYED, band=(0, 30), tolerance=1e-3, error_estimate=9e-4)
    notes = tanred.export(path, result)
    assert 9e-4 + error_of(path, delayed, (0, 30)) <= 1.01 * noted_error(notes) <= 1.01e-3
    assert "left only 10%" in notes[-1]
    assert "left only" not in tanred.export(path, result, tol=1e-2)[-1]
    # The gain is 1 at 0, and about 0.1 from 10 on.
    peak = np.abs(delayed(np.linspace(10, 30, 500))).max()
    notes = tanred.export(path, result, band=(10, 30), tol=0.1)
    assert float(re.search(r"(\S+) from the reduction", notes[-1])[1]) == pytest.approx(
        9e-4 / peak, rel=0.02
    )
    for options in ({"tol": 8e-4}, {"relative_to": "point"}, {"band": (10, 30)}):
        with pytest.raises(InputError, match="leaves nothing"):
            tanred.export(path, result, **options)
    with pytest.raises(InputError, match="made for 0 to 30"):
        tanred.export(path, result, band=(0, 40))


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (LOSSY, {"band": (1, 1000)}, "loss factor, is not causal"),
        (TermSystem(A=[("-3 * exp(-s)", [[1.0]])], B=[1.0]), {"band": (0, 50)}, "unstable"),
        (TermSystem(A=[[-1.0]], B=[("exp(s)", [1.0])], C=[1.0]), {"band": (0, 50)}, "not causal"),
        (TermSystem(A=[("-sqrt(s)", [[1.0]])], B=[1.0]), {"band": (0, 1)}, "infinite response"),
        (DELAYED, {}, "finite band"),
        (DELAYED, {"band": (0, 1), "tol": 3}, "between 0 and 1"),
        (TermSystem(A=[("-h", [[1.0]])], B=[1.0], parameters={"h": (1, 2)}), {}, "parameters"),
        (
            TermSystem(A=[("-exp(-s)", sparse.eye_array(501))], B=np.ones(501)),
            {"band": (0, 1)},
            "at most 500",
        ),
        (tanred.System([[-1.0]], [1.0]), {"tol": 1e-3}, "no use for tol"),
    ],
)
def test_refusals_write_nothing(tmp_path, model, options, message):
    with pytest.raises(InputError, match=message):
        tanred.export(tmp_path / "m.mat", model, **options)
    assert not list(tmp_path.iterdir())


def test_ordinary_models_are_written_as_they_are(tmp_path):
    sums = TermSystem(A=[(-1, [[1.0]]), ("-2 * s", [[1.0]])], B=[1.0])
    tanred.export(tmp_path / "a.mat", sums)
    assert_allclose(tanred.load(tmp_path / "a.mat").poles(), [-1 / 3])
    assert_allclose(tanred.to_scipy(sums).A, [[-1 / 3]])
    tanred.export(tmp_path / "b.mat", tanred.reduce(tanred.System([[-4.0]], [1.0]), band=(1, 2)))
    tanred.export(tmp_path / "c.mat", tmp_path / "b.mat")
    assert_allclose(tanred.load(tmp_path / "c.mat").poles(), [-4])
    assert claims_of(str(tmp_path / "c.mat"))["band"] == (1, 2)


@pytest.mark.parametrize("convert", ["to_pymor", "to_control", "to_scipy"])
def test_other_libraries_point_to_export(convert):
    with pytest.raises(InputError, match=r"exp\(-1.5.*tanred.export"):
        getattr(tanred, convert)(result_of(DELAYED))


@pytest.mark.parametrize("solver", ["auto", "superlu"])
def test_sweep(solver):
    omega = np.geomspace(1, 300, 60)
    assert_allclose(sweep(LOSSY, omega, solver=solver).values, lossy(omega), rtol=1e-10)
    assert_allclose(sweep(DELAYED, omega, solver=solver, reduced=True).values, delayed(omega))
