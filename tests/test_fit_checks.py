"""What `fit` says between its samples and far below their peak, against closed forms."""

import numpy as np
import pytest

from tanred.errors import InputError
from tanred.identify.response.fit import fit


def noise(seed, shape):
    return np.random.default_rng(seed).standard_normal((*shape, 2)) @ [1, 1j]


def at_resonances(model, w):
    return np.r_[w, np.clip(abs(model.poles().imag), w[0], w[-1])]


def said(result):
    return " ".join(result.report["notes"])


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("dt", [0, 0.1])
def test_a_stable_fit_of_smooth_data_has_no_peak_between_samples(seed, dt):
    w = np.linspace(0.2, 10, 37)
    values = np.exp(0.02j * w) / (1j * w + 1) + 4e-4 * noise(seed, w.shape)
    model = fit(w, values, stable=True, dt=dt).model
    assert abs(model.frequency_response(at_resonances(model, w))).max() < 1.5


def test_a_true_resonance_between_samples_is_kept():
    w = np.linspace(0.5, 10, 20)
    result = fit(w, 1 / (27.5 - w**2 + 0.02j * w) + 1e-5 * noise(0, w.shape), stable=True)
    assert result.report["converged"] and not result.report["notes"]
    assert result.model.poles().real == pytest.approx([-0.01, -0.01], rel=0.02)


def test_a_height_that_the_samples_do_not_show_gets_a_note():
    w = np.linspace(0.5, 10, 20)
    result = fit(w, 1 / (27.5 - w**2) + 5e-5 * noise(1, w.shape), stable=True)
    assert result.report["converged"] and "not its height" in said(result)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("size", [{"tol": 1e-3}, {"order": 22}])
def test_a_model_of_the_noise_is_not_converged(seed, size):
    w = np.linspace(0.1, 5, 24)
    result = fit(w, 1 / (1j * w + 1) + 3e-3 * noise(seed, w.shape), **size)
    assert not result.report["converged"] and result.report["held_out_error"] > 1e-3


@pytest.mark.parametrize("options", [{}, {"dt": 0.005}, {"dc_gain": 1}, {"stable": True}])
def test_relative_to_each_point_holds_far_below_the_peak(options):
    def law(w):
        s = 2 / dt * np.tan(w * dt / 2) * 1j if (dt := options.get("dt")) else 1j * w
        return (s * s + 2 * s + 900) / (s * s + s + 2500) * 25 / 9 / (s * s + s + 1) / (s + 1)

    w, between = np.geomspace(0.1, 200, 150), np.geomspace(0.11, 190, 333)
    values = law(w) * (1 + 1e-3 * noise(2, w.shape))
    result = fit(w, values, tol=1e-2, relative_to="point", **options)
    assert result.report["converged"] and result.model.order <= 6
    assert abs(result.model.frequency_response(between).ravel() / law(between) - 1).max() < 1e-2
    error = abs(result.model.frequency_response(w).ravel() / values - 1).max()
    assert result.report["error_estimate"] == pytest.approx(error, rel=1e-3)


@pytest.mark.parametrize(
    "options", [{"tol": 1e-2}, {"poles": 6}, {"tol": 1e-2, "relative_degree": 1}]
)
@pytest.mark.parametrize("outputs", [2, 3])
def test_relative_to_each_pair_holds_for_crosstalk(options, outputs):
    w = np.geomspace(0.1, 100, 80)
    s = 1j * w
    rows = [[1 / (s + 1), 1e-5 * s / (s * s + s + 25)], [1e-4 / (s + 20), 3 / (s + 3)]]
    exact = np.array([*rows, [1e6 / (s + 1), 1e6 / (s + 8)]][:outputs]).transpose(2, 0, 1)
    peaks = abs(exact).max(axis=0)
    result = fit(w, exact + 5e-4 * peaks * noise(3, exact.shape), relative_to="pair", **options)
    assert result.report["converged"]
    assert (abs(result.model.frequency_response(w) - exact) / peaks).max() < 1e-2


def test_an_unknown_measure_is_refused():
    with pytest.raises(InputError, match="peak, pair, point"):
        fit([1, 2, 3], [1, 2, 3], relative_to="mean")


@pytest.mark.parametrize("options", [{}, {"stable": True}, {"stable": True, "order": 3}])
@pytest.mark.parametrize("level", [0, 1e-4])
def test_only_the_opposite_time_convention_gets_its_note(options, level):
    w = np.linspace(1, 30, 100)
    values = 1 / (1j * w + 2) + 5 / ((1j * w + 0.5) ** 2 + 100) + level * noise(4, w.shape)
    assert "exp(-iwt)" in said(fit(w, values.conj(), **options))
    assert "exp(-iwt)" not in said(fit(w, values, **options))


def test_a_pair_that_is_zero_is_held_to_its_neighbours():
    w = np.geomspace(0.1, 100, 60)
    exact = np.array([[1, 0], [1e-3, 2]]) / (1j * w[:, None, None] + [[1, 1], [5, 9]])
    result = fit(w, exact * (1 + 1e-3 * noise(5, exact.shape)), tol=1e-2, relative_to="pair")
    assert result.report["converged"]
    assert abs(result.model.frequency_response(w)[:, 0, 1]).max() < 1e-2 * 2 / 9
