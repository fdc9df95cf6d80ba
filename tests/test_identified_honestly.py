"""Seeded families of records: each model is near the truth, and a bad one is not converged."""

import numpy as np
import pytest
from scipy import signal

from tanred import extend, realize, spectrum, spectrum_of_series
from tanred.identify.autoregression import burg
from tanred.identify.residual import colour_db, lines
from tanred.identify.spectrum.checks import band_power

RESONANT = np.poly(0.99 * np.exp(1j * np.array([0.5, -0.5, 0.56, -0.56]))).real


def filtered(numerator, denominator, count, seed):
    noise = np.random.default_rng(seed).normal(size=count + 2000)
    return signal.lfilter(numerator, denominator, noise)[2000:]


def response(kind, count, rng):
    k = np.arange(count)
    ringing, lasting = np.exp(-4 * k / count) * np.sin(rng.uniform(0.3, 1) * k), np.sin(2.1 * k)
    return {
        "offset": ringing + 0.1,
        "hum": ringing + 0.1 * lasting,
        "growth": ringing + 0.03 * np.exp(1.5 * k / count) * lasting,
        "early mode": ringing + 0.5**k,
        "two channels": np.column_stack([ringing + 0.1, ringing / 2 + 0.1 * lasting]),
    }[kind]


@pytest.mark.parametrize("count", [40, 1200])
@pytest.mark.parametrize("kind", ["offset", "hum", "growth", "early mode", "two channels"])
def test_realize_keeps_every_part_of_a_noisy_record(kind, count):
    for seed in range(4):
        rng = np.random.default_rng(seed)
        clean = response(kind, count, rng).reshape(count, -1)
        noise = 0.01 * rng.normal(size=clean.shape)
        result = realize(clean + noise, continuous=True)
        model = result.model
        pulse = signal.impulse((model.A, model.B, model.C, model.D), T=np.arange(count))[1]
        assert result.report["converged"]
        assert np.linalg.norm(pulse.reshape(clean.shape) - clean) < 0.9 * np.linalg.norm(noise)


def test_realize_names_the_hum_that_a_given_order_drops():
    rng = np.random.default_rng(0)
    data = response("hum", 1000, rng) + 0.01 * rng.normal(size=1000)
    assert "at 2.099 rad/s" in realize(data, order=2).report["notes"][-1]


def test_a_short_record_of_a_high_order_is_not_converged():
    for seed in range(10):
        assert not realize(np.random.default_rng(seed).normal(size=14)).report["converged"]


def test_the_tests_of_a_residual_tell_noise_from_structure():
    white, red = filtered([1], [1], 20000, 0), filtered([1], [1, -0.3], 20000, 1)
    assert colour_db(white[:, None]) == 0
    gains = np.abs(signal.freqz([1], [1, -0.3])[1])
    assert colour_db(red[:, None]) == pytest.approx(np.std(20 * np.log10(gains)), rel=0.1)
    assert lines(filtered([1], [1, -0.9], 20000, 2)[:, None])[0] == 0
    hum = white + np.sin(0.2 * np.pi * np.arange(20000))
    assert lines(hum[:, None]) == pytest.approx((1 / 3, 0.1), rel=0.05)


def test_burg_agrees_with_lagged_products_on_a_long_damped_record():
    first, second = filtered([1], [1, -0.6], 50000, 0), filtered([1, 0.5], [1], 50000, 1)
    y = np.column_stack([first, np.roll(first, 2) + second])
    products = [y[k:].T @ y[: len(y) - k] / len(y) for k in range(6)]
    np.testing.assert_allclose(burg(y, 5)[0], products, atol=2e-3)


@pytest.mark.parametrize("kind", ["tone", "tones", "drift", "two channels"])
def test_a_series_keeps_its_variance_and_its_noise_floor(kind):
    k, noise = np.arange(2000), 0.3 * np.random.default_rng(0).normal(size=(2000, 2))
    series = {
        "tone": np.sin(0.7 * k) + noise[:, 0],
        "tones": np.sin(0.3 * k) + 0.5 * np.sin(0.9 * k) + noise[:, 0],
        "drift": k / 700 + noise[:, 0],
        "two channels": (np.sin(0.7 * k)[:, None] + noise) * [1, 1e4],
    }[kind]
    result = spectrum_of_series(series, segment=64)
    assert result.report["converged"]
    np.testing.assert_allclose(np.diag(result.extras["Lambda0"]), series.var(axis=0), rtol=0.1)
    floor = np.sum(np.abs(result.model.frequency_response(np.linspace(1.5, 3, 9))[:, 0]) ** 2, 1)
    np.testing.assert_allclose(floor, 0.09, rtol=0.3)


def test_without_refinement_a_wrong_variance_is_not_converged():
    series = filtered([1], [1], 2000, 0) + 5 * np.sin(0.7 * np.arange(2000))
    result = spectrum_of_series(series, segment=64, order=1, refine=False)
    right = 0.8 <= result.extras["Lambda0"].item() / series.var() <= 1.25
    assert result.report["converged"] == right
    assert "not white" in result.report["notes"][-1]


def test_samples_of_a_tone_hide_no_power_between_them():
    series = np.sin(0.7 * np.arange(4096)) + 0.3 * filtered([1], [1], 4096, 0)
    frequencies, density = signal.welch(series, 2 * np.pi, nperseg=256)
    result, fine = spectrum(np.pi * density, frequencies), np.linspace(0, np.pi, 200001)
    power = np.mean(np.abs(result.model.frequency_response(fine)) ** 2)
    assert band_power(result.model, frequencies).item() / np.pi == pytest.approx(power, rel=0.05)
    assert result.report["converged"]
    assert 1 / 1.5 < power / series.var() < 1.5


@pytest.mark.parametrize(("count", "decibels"), [(500, 1.5), (20000, 0.3)])
@pytest.mark.parametrize("seed", range(3))
def test_extend_finds_a_resonant_spectrum(seed, count, decibels):
    result, w = extend(filtered([1], RESONANT, count, seed), series=True), np.linspace(0, 3, 500)
    found = 2 * result.model.frequency_response(w).ravel().real
    errors = 10 * np.log10(found / np.abs(signal.freqz(1, RESONANT, w)[1]) ** 2)
    assert result.report["converged"]
    assert np.sqrt(np.mean(errors**2)) < decibels


def test_extend_fails_on_an_echo_past_its_lags_and_finds_it_with_more():
    series = filtered([1], np.r_[1, np.zeros(49), -0.8], 5000, 0)
    report = extend(series, series=True).report
    assert (report["converged"], report["stop_reason"]) == (False, "residual not white")
    assert extend(series, series=True, lags=50).report["colour_db"] == 0


def test_exact_tones_get_a_noise_floor_and_a_note():
    series = np.sin(0.7 * np.arange(400)) + np.sin(1.9 * np.arange(400))
    extended, factored = extend(series, series=True), spectrum_of_series(series, segment=32)
    for result, variance in [
        (extended, 2 * extended.model.D),
        (factored, factored.extras["Lambda0"]),
    ]:
        assert result.report["converged"]
        assert any("white noise was added" in note for note in result.report["notes"])
        assert variance.item() == pytest.approx(series.var(), rel=0.01)


def test_extend_adds_lags_to_make_up_for_a_given_zero():
    result, w = extend(filtered([1], [1, -0.9], 5000, 0), series=True, zeros=[0.5]), np.arange(4)
    assert result.report["converged"]
    expected = np.abs(signal.freqz(1, [1, -0.9], 1.0 * w)[1]) ** 2
    found = 2 * result.model.frequency_response(w).ravel().real
    np.testing.assert_allclose(found, expected, rtol=0.5)


def test_a_continuous_model_of_a_tone_has_its_power():
    series = np.sin(1.3 * np.arange(4096)) + 0.3 * filtered([1], [1], 4096, 0)
    result = spectrum_of_series(series, continuous=True, segment=128, order=4)
    power = np.mean(np.abs(result.model.frequency_response(np.linspace(0, np.pi, 50001))) ** 2)
    assert result.report["converged"]
    assert 1 / 1.5 < power / series.var() < 1.5


def test_exact_samples_keep_a_peak_between_them():
    denominator = np.poly(0.999 * np.exp([1.03j, -1.03j])).real
    result = spectrum(np.abs(signal.freqz(1, denominator, np.linspace(0, np.pi, 33))[1]) ** 2)
    assert result.report["converged"]
    np.testing.assert_allclose(np.abs(result.model.poles()), 0.999)
