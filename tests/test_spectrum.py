"""Spectral factors, against the systems that made the data and the paper's worked cases."""

import runpy
import sys
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.linalg
from numpy.testing import assert_allclose
from scipy import signal

from tanred.errors import InputError
from tanred.identify.cayley import to_continuous, to_discrete
from tanred.identify.spectrum.estimation import spectrum, spectrum_of_series
from tanred.identify.spectrum.factor import Covariance
from tanred.identify.spectrum.repair import by_least_squares, by_lmi
from tanred.identify.spectrum.samples import PowerSamples
from tanred.systems.first_order import System

EXAMPLES = Path(__file__).parents[1] / "examples"


def resonant(channels, seed=0):
    rng = np.random.default_rng(seed)
    A = scipy.linalg.block_diag([[0.7, 0.5], [-0.5, 0.7]], [[-0.3, 0.8], [-0.8, -0.3]])
    B, C = rng.normal(size=(4, channels)), rng.normal(size=(channels, 4))
    return System(A, B, C, np.eye(channels), dt=1)


def power(model, frequencies):
    F = model.transfer(np.exp(1j * frequencies * model.dt) if model.dt else 1j * frequencies)
    return F @ F.conj().swapaxes(1, 2)


def circle(count):
    return np.linspace(0, np.pi, count)


def error(model, truth, frequencies=None):
    frequencies = circle(101) if frequencies is None else frequencies
    expected = power(truth, frequencies)
    return np.abs(power(model, frequencies) - expected).max() / np.abs(expected).max()


def assert_minimum_phase(model):
    zeros = np.linalg.eigvals(model.A - model.B @ np.linalg.solve(model.D, model.C))
    roots = np.append(model.poles(), zeros)
    assert np.abs(roots).max() < 1 if model.dt else roots.real.max() < 0


@pytest.mark.parametrize("refine", [False, True])
@pytest.mark.parametrize("poles", ["shift", "polynomial"])
@pytest.mark.parametrize("channels", [1, 3])
def test_exact_data(channels, poles, refine):
    truth = resonant(channels)
    result = spectrum(power(truth, circle(33)), poles=poles, refine=refine)
    assert result.model.order == 4
    assert error(result.model, truth) < 1e-8
    assert_minimum_phase(result.model)


@pytest.mark.parametrize("denominator", [[1, -1.2, 0.36], [1, 0, 0]])
@pytest.mark.parametrize("numerator", [[1, 0.4, 0.3], [1, 0.5, -0.5]])
def test_repeated_poles_and_a_zero_on_the_circle(numerator, denominator):
    truth = System(*signal.tf2ss(numerator, denominator), dt=1)
    result = spectrum(power(truth, circle(33)))
    assert result.model.order == 2
    assert error(result.model, truth) < 1e-8


def test_white_noise():
    assert_allclose(power(spectrum(np.full(20, 4.0)).model, circle(7)), 4)


def test_channels_in_very_different_units():
    units = np.outer([1e5, 1e-4], [1e5, 1e-4])
    samples = power(resonant(2), circle(33))
    assert_allclose(power(spectrum(samples * units).model, circle(33)) / units, samples, atol=1e-8)


@pytest.mark.parametrize("channels", [1, 2])
@pytest.mark.parametrize(
    "options", [{}, {"refine": False}, {"refine": False, "repair": "lmi", "poles": "polynomial"}]
)
def test_noisy_data_give_a_positive_spectrum(channels, options):
    shifts = []
    for seed in range(3):
        exact = power(resonant(channels, seed), circle(65))
        noise = 0.05 * np.abs(exact).max() * np.random.default_rng(seed).normal(size=exact.shape)
        result = spectrum(exact + noise + noise.swapaxes(1, 2), order=5 + seed, **options)
        assert result.model.order == 5 + seed
        assert_minimum_phase(result.model)
        summed = Covariance(**result.extras).spectrum(circle(50))
        assert_allclose(summed, power(result.model, circle(50)), atol=1e-8 * np.abs(exact).max())
        shifts.append(result.report["tau"])
    assert max(shifts) > 0


@pytest.mark.parametrize("refine", [False, True])
def test_the_error_falls_as_the_samples_grow(refine):
    truth, rng, errors = resonant(1), np.random.default_rng(1), []
    for count in (65, 4097):
        draws = power(truth, circle(count)).ravel() * rng.gamma(100, 0.01, (4, count))
        models = [spectrum(noisy, order=4, refine=refine).model for noisy in draws]
        errors.append(np.mean([error(model, truth) for model in models]))
    assert errors[1] < min(errors[0] / 3, 0.03)


def test_an_uneven_partial_grid():
    truth = resonant(1)
    frequencies = np.geomspace(0.05, 2.8, 120)
    result = spectrum(power(truth, frequencies), frequencies, dt=1)
    assert "resampled" in result.report["notes"][0]
    assert result.model.order == 4
    assert error(result.model, truth) < 1e-8


def test_continuous_time():
    truth = System(*signal.tf2ss([1, 30, 9e4], [1, 10, 1e4]))
    frequencies = np.geomspace(3, 3e3, 150)
    result = spectrum(power(truth, frequencies), frequencies, continuous=True)
    assert result.model.dt == 0
    assert_allclose(result.model.transfer([20j, 1e5j]), truth.transfer([20j, 1e5j]), rtol=1e-7)
    A, G, C, Lambda0 = (result.extras[name] for name in ("A", "G", "C", "Lambda0"))
    half = System(A, G, C, Lambda0 / 2).transfer(1j * frequencies)
    assert_allclose(2 * half.real, power(truth, frequencies), rtol=1e-6)


def test_a_series_gives_the_filter_that_made_it():
    white = np.random.default_rng(2).normal(size=(40000, 2))
    first = signal.lfilter([1], [1, -0.7], white[:, 0])
    series = np.column_stack([first, np.roll(first, 1) + 2 * white[:, 1]]) + 5
    model = spectrum_of_series(series, dt=0.01, segment=256).model
    assert (model.order, model.dt) == (1, 0.01)
    z = np.exp(0.8j)
    assert_allclose(model.transfer(z), [[z / (z - 0.7), 0], [1 / (z - 0.7), 2]], atol=0.04)


def test_the_bilinear_map():
    rng = np.random.default_rng(3)
    A, E = rng.normal(size=(2, 4, 4))
    B, C = rng.normal(size=(4, 2)), rng.normal(size=(3, 4))
    s, z = 2j, (5 + 2j) / (5 - 2j)
    continuous, discrete = System(A, B, C, E=E), System(A, B, C, E=E, dt=1)
    assert_allclose(to_discrete(continuous, 5).transfer(z), continuous.transfer(s))
    assert_allclose(to_continuous(discrete, 5).transfer(s), discrete.transfer(z))


@pytest.mark.parametrize(
    ("samples", "options", "message"),
    [
        ([1, 2], {}, "at least 4"),
        ([1, 2, np.nan, 1], {}, "row 3"),
        ([-10, -20, -30, -40], {}, "decibels"),
        ([1j, 1, 1, 1], {}, "not Hermitian"),
        (np.ones((9, 2)), {}, "N x l x l"),
        (np.ones(9), {"order": 4}, "at most order 3"),
        (np.ones(9), {"order": 0}, "positive whole"),
        (np.ones(9), {"poles": "roots"}, "shift or polynomial"),
        (np.ones(4), {"frequencies": [0, 2, 1, 3]}, "sort them"),
        (np.ones(4), {"frequencies": [0, 2, 4, 6], "dt": 1}, "Nyquist"),
    ],
)
def test_bad_input(samples, options, message):
    with pytest.raises(InputError, match=message):
        spectrum(samples, **options)


def test_the_lmi_names_its_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "cvxpy", None)
    with pytest.raises(InputError, match=r"pip install 'tanred\[sdp\]'"):
        spectrum(np.ones(9), repair="lmi")


@pytest.mark.papers
@pytest.mark.parametrize("poles", ["shift", "polynomial"])
def test_the_exact_paper_case(paper_case, poles):
    case = paper_case("spectrum_exact_2x2")
    result = spectrum(np.array(case["inputs"]["samples_c"]) @ [1, 1j], poles=poles)
    model, G = result.model, result.extras["G"]
    observed = np.array([model.C @ np.linalg.matrix_power(model.A, k) for k in range(4)])
    found = {
        "hankel_singular_values": result.singular_values[:6],
        "poles_c": sorted([round(pole.real, 11), pole.imag] for pole in model.poles()),
        "Lambda0": result.extras["Lambda0"],
        "covariance_lags_1_to_4": observed @ G,
        "D": model.D,
        "markov_1_to_4": observed @ model.B,
    }
    for name, expected in case["expected"].items():
        assert_allclose(found[name], expected["value"], rtol=0, atol=expected["tolerance"])


@pytest.mark.papers
@pytest.mark.parametrize("lmi", [False, True])
def test_the_paper_case_of_repair(paper_case, lmi):
    case = paper_case("spectrum_positivity_repair")
    fit = Covariance(*(np.array(case["inputs"][name]) for name in Covariance._fields))
    grid = PowerSamples(circle(9), np.array(case["inputs"]["samples"], dtype=complex))
    tau = -fit.smallest_eigenvalue()
    factor, converged = by_lmi(fit, grid) if lmi else by_least_squares(fit, tau, grid)
    squares = np.abs(power(System(*factor, dt=1), circle(9)) - grid.values) ** 2
    found = {
        "tau": tau,
        "repaired_G": factor.covariance().G,
        "repaired_Lambda0": factor.covariance().Lambda0,
        "cost_over_2N_points": squares.sum() + squares[1:-1].sum(),
    }
    assert converged
    for name, expected in case["expected"].items():
        assert_allclose(found[name], expected["value"], rtol=0, atol=expected["tolerance"])


@pytest.mark.data
def test_a_measured_spectrum_is_fitted_in_its_valleys_too(data):
    measured = scipy.io.loadmat(data / "frf_psd/case1.mat")
    density, frequencies = measured["PSD_chan_2"].ravel(), 2 * np.pi * measured["Freq_domain"][:, 0]
    model = spectrum(density, frequencies, order=12).model
    assert_minimum_phase(model)
    decibels = 10 * np.log10(power(model, frequencies).real.ravel() / density)
    assert np.median(np.abs(decibels)) < 2


@pytest.mark.data
def test_the_solar_cycle(data):
    activity = np.loadtxt(data / "timeseries/sunspots.csv", delimiter=",", skiprows=1)[:, 1]
    result = spectrum_of_series(activity)
    frequencies = np.linspace(0.2, np.pi, 300)
    peak = frequencies[power(result.model, frequencies).real.argmax()]
    assert 10 < 2 * np.pi / peak < 12
    assert_allclose(result.extras["Lambda0"], activity.var(), rtol=0.2)


def test_the_weighting_curve_example():
    example = runpy.run_path(str(EXAMPLES / "weighting_curve.py"))
    model = example["main"]()[7].model
    assert_minimum_phase(model)
    gains = np.sqrt(power(model, 2 * np.pi * np.array([2, 6, 16, 40])).real.ravel())
    assert_allclose(gains, [0.5**0.5, 1, 0.5, 0.2], rtol=0.03)


def test_the_plate_example():
    example = runpy.run_path(str(EXAMPLES / "plate_radiation.py"))
    radiation = example["radiation_matrix"]
    # A small plate radiates as a monopole, with the efficiency 32 k^2 a b / pi^5.
    assert_allclose(radiation(3.43)[0, 0], 32 * 0.01**2 * 0.2 / np.pi**5, rtol=1e-4)
    model = example["main"]()[20].model
    assert_minimum_phase(model)
    between = np.array([1000.0, 2500.0, 4000.0])
    assert_allclose(power(model, between), [radiation(w) for w in between], atol=0.03)
