"""The fit of frequency responses, against the systems that made them."""

import numpy as np
import pytest
import scipy.linalg

from tanred.errors import InputError
from tanred.identify.response.fit import fit
from tanred.systems.first_order import System


def response(model, frequencies):
    points = np.exp(1j * frequencies * model.dt) if model.dt else 1j * frequencies
    return model.C @ np.linalg.solve(points[:, None, None] * model.E - model.A, model.B) + model.D


def resonant(pairs, decades, outputs, inputs, damping=0.03):
    rng = np.random.default_rng(1)
    rates = np.logspace(0, decades, pairs)
    A = scipy.linalg.block_diag(*[[[-damping * w, w], [-w, -damping * w]] for w in rates])
    B = np.repeat(rates, 2)[:, None] * rng.standard_normal((2 * pairs, inputs))
    C, D = rng.standard_normal((outputs, 2 * pairs)), rng.standard_normal((outputs, inputs))
    return System(A, B, C, D)


def gap(model, truth, frequencies):
    exact = response(truth, frequencies)
    return abs(response(model, frequencies) - exact).max() / abs(exact).max()


@pytest.mark.parametrize(
    ("pairs", "decades", "outputs", "inputs", "count"),
    [(3, 1, 1, 1, 12), (25, 8, 1, 1, 2000), (25, 6, 3, 2, 200), (6, 2, 2, 3, 12)],
)
def test_exact_data_give_the_system(pairs, decades, outputs, inputs, count):
    truth = resonant(pairs, decades, outputs, inputs)
    w = np.logspace(-0.3, decades + 0.3, count)
    result = fit(w, response(truth, w), tol=1e-8)
    assert result.report["converged"] and result.model.order == 2 * pairs
    assert result.model.A.dtype == float
    assert gap(result.model, truth, np.logspace(-1, decades + 1, 301)) < 1e-7


@pytest.mark.parametrize("shape", [(1, 3), (3, 1)])
def test_samples_that_are_not_square(shape):
    w = np.linspace(0, 9, 12)
    s = 1j * w[:, None]
    values = np.array([1, 2, 3]) / (s + 1) + np.array([1, 0, -1]) / (s + 4)
    model = fit(w, values.reshape(-1, *shape), tol=1e-9).model
    assert model.poles() == pytest.approx([-4, -1])
    at_one = model.C @ np.linalg.solve(model.E - model.A, model.B) + model.D
    assert at_one == pytest.approx(np.reshape([0.7, 1, 1.3], shape))


def test_negative_and_repeated_frequencies():
    w = np.array([0, 1, 2, -2, 5, -5, 7, -7])
    s = 1j * w
    model = fit(w, 1 / (s + 1) + (s + 2) / ((s + 2) ** 2 + 9), tol=1e-9).model
    assert model.poles() == pytest.approx([-2 - 3j, -2 + 3j, -1])
    assert response(model, np.zeros(1)).item() == pytest.approx(15 / 13)


def test_noise_is_averaged_and_a_tolerance_below_it_is_not_met():
    truth, w = resonant(4, 2, 2, 2), np.logspace(-0.5, 2.5, 400)
    exact = response(truth, w)
    noise = np.random.default_rng(2).standard_normal((*exact.shape, 2)) @ [1, 1j]
    values = exact + 1e-3 * abs(exact).max() * noise
    result = fit(w, values, tol=1e-5, stable=True)
    assert not result.report["converged"] and result.model.order == 8
    assert gap(result.model, truth, w) < 1.5e-3
    misfit = response(result.model, w) - values
    assert result.report["rms_error"] == pytest.approx(np.sqrt(np.mean(abs(misfit) ** 2)))
    gains = [np.linalg.norm(each, 2, axis=(1, 2)).max() for each in (misfit, values)]
    assert result.report["error_estimate"] == pytest.approx(gains[0] / gains[1])


@pytest.mark.parametrize("dt", [0, 0.1])
def test_stable_on_request(dt):
    poles = np.array([0.5, 1.2]) if dt else np.array([-3.0, 1.0])
    truth = System(np.diag(poles), [[1], [1]], [[1, 0.2]], dt=dt)
    w = np.linspace(0, 10 * np.pi, 60)
    free = fit(w, response(truth, w), order=2, dt=dt)
    assert free.model.poles() == pytest.approx(poles) and not free.report["stable"]
    held = fit(w, response(truth, w), order=2, dt=dt, stable=True).model.poles()
    assert (abs(held) < 1).all() if dt else (held.real < 0).all()


def test_common_poles_have_full_residues():
    w = np.logspace(-1, 1, 30)
    s = 1j * w[:, None, None]
    first, second = np.random.default_rng(3).standard_normal((2, 3, 2))
    values = first / (s + 1) + second / (s * s + s + 4)
    model = fit(w, values, poles=3).model
    assert model.order == 6 and response(model, w) == pytest.approx(values)


@pytest.mark.parametrize(
    "law", [np.ones_like, lambda s: 1 / s, lambda s: s, lambda s: (s + 1) ** -3]
)
def test_constants_integrators_slopes_and_repeated_poles(law):
    w = np.logspace(-1, 1, 40)
    result = fit(w, law(1j * w), tol=1e-5)
    assert result.report["converged"] and result.model.order <= 4
    assert (
        abs(response(result.model, w).ravel() - law(1j * w)).max() < 1e-5 * abs(law(1j * w)).max()
    )


@pytest.mark.parametrize(
    ("values", "options", "message"),
    [
        ([1, 2], {}, "3 frequencies"),
        ([1, np.nan, 2], {}, "sample 2"),
        ([0, 0, 0], {}, "zero"),
        ([1, 2, 3], {"order": 9}, "at most 2"),
        ([1, 2, 3], {"order": 1, "tol": 0.1}, "give one"),
        ([1, 2, 3], {"dt": 2}, "half the sampling rate"),
    ],
)
def test_bad_input(values, options, message):
    with pytest.raises(InputError, match=message):
        fit([1, 2, 3], values, **options)


def test_given_order_when_one_output_sees_every_state():
    scalar, w = resonant(10, 3, 1, 1), np.logspace(-0.5, 3.5, 100)
    values = response(scalar, w) * np.diag([1, 0, 0]) + np.eye(3)
    assert response(fit(w, values, order=20).model, w) == pytest.approx(values, abs=1e-8)


def test_an_unmet_tolerance_does_not_return_a_model_of_the_noise():
    truth, w = resonant(1, 1, 1, 1, damping=0.3), np.linspace(0.1, 3, 30)
    noise = 0.02 * np.random.default_rng(4).standard_normal((30, 1, 1, 2)) @ [1, 1j]
    result = fit(w, response(truth, w) + noise, tol=1e-6, stable=True)
    assert not result.report["converged"] and result.model.order < 15


def test_dc_is_matched_only_on_request_and_the_cost_is_reported():
    w = np.linspace(0, 10, 101)
    values = np.r_[0.6, 0.5 / (1 + 1j * w[1:])]
    free, held = fit(w, values, order=1), fit(w, values, order=1, dc_gain=0.6)
    assert response(free.model, w[:1]).item() == pytest.approx(0.5, abs=0.02)
    assert response(held.model, w[:1]).item() == pytest.approx(0.6, abs=1e-12)
    assert "added_error" not in free.report
    errors = [abs(response(each.model, w).ravel() - values).max() / 0.6 for each in (free, held)]
    assert held.report["added_error"] == pytest.approx(errors[1] - errors[0])
    assert held.report["unconstrained_rms_error"] == pytest.approx(free.report["rms_error"])
    assert held.report["rms_error"] > 2 * free.report["rms_error"]
    assert "constraints raise the" in held.report["notes"][-1]
    assert "only the sample at 0 Hz" in fit(w, values, tol=1e-3).report["notes"][0]


@pytest.mark.parametrize("size", [{"order": 6}, {"poles": 6}, {"tol": 1e-2}])
@pytest.mark.parametrize(("outputs", "inputs"), [(1, 1), (3, 2), (2, 3)])
def test_constraints_hold_on_noisy_data(outputs, inputs, size):
    loose, w = resonant(3, 1, outputs, inputs, damping=0.2), np.logspace(-1, 2, 80)
    truth = System(loose.A, loose.B, loose.C)
    exact = response(truth, w)
    values = exact + 1e-4 * np.random.default_rng(5).standard_normal(exact.shape)
    gain = response(truth, np.zeros(1))[0].real
    result = fit(w, values, dc_gain=gain, relative_degree=1, **size)
    assert response(result.model, np.zeros(1))[0] == pytest.approx(gain, abs=1e-10)
    assert abs(result.model.D).max() < 1e-12
    assert result.report["converged"] and gap(result.model, truth, w) < 1e-2


@pytest.mark.parametrize("dt", [0, 0.1])
def test_relative_degree(dt):
    w = np.linspace(0, 30, 60)
    x = np.exp(1j * w * dt) if dt else 1j * w
    values = 1 / np.polyval([1, 0.9, 0.5, 0.1], x) + 1e-6 * np.cos(w * w)
    model = fit(w, values, order=3, dt=dt, relative_degree=3).model
    markov = [(model.C @ np.linalg.matrix_power(model.A, k) @ model.B).item() for k in range(3)]
    assert [model.D.item(), *markov[:2]] == pytest.approx([0, 0, 0], abs=1e-10)
    assert markov[2] == pytest.approx(1, abs=1e-3)
    with pytest.raises(InputError, match="raise the order"):
        fit(w, values, order=2, dt=dt, relative_degree=3)
