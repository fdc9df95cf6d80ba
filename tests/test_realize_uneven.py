"""Models from responses at uneven times, against closed forms."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tanred.errors import InputError
from tanred.identify.impulse.uneven import realize_uneven

TIMES = np.geomspace(1e-6, 1e3, 181)
TAU, R = np.array([2e-5, 1e-3, 0.05, 2, 60]), np.array([0.01, 0.05, 0.2, 0.5, 1.5])
HEATING = (1 - np.exp(-TIMES[:, None] / TAU)) @ R


def test_a_foster_network_over_nine_decades():
    result = realize_uneven(TIMES, HEATING, step=True)
    assert result.report["converged"]
    assert_allclose(np.sort(-1 / result.model.poles().real), TAU, rtol=1e-5)
    for s in 1j * np.geomspace(1e-3, 1e5, 9):
        assert_allclose(result.model.transfer(s), np.sum(R / (1 + s * TAU)), rtol=1e-5)


def test_noise_gets_no_poles():
    noisy = HEATING + 1e-3 * np.random.default_rng(0).normal(size=len(TIMES))
    result = realize_uneven(TIMES, noisy, step=True)
    assert result.report["converged"] and result.report["order"] == 5
    assert_allclose(result.model.transfer(1j), np.sum(R / (1 + 1j * TAU)), rtol=0.01)
    assert not realize_uneven(TIMES, noisy, step=True, tol=1e-5).report["converged"]


@pytest.mark.parametrize("shape", [(2, 3), (3, 2)])
def test_ringing_with_several_ports(shape):
    times = np.sort(np.random.default_rng(1).uniform(0, 1, 300))
    gains = np.arange(1.0, 7).reshape(shape)
    ringing = np.exp(-3 * times) * np.sin(90 * times)
    result = realize_uneven(times, ringing[:, None, None] * gains)
    assert_allclose(result.model.transfer(80j), gains * 90 / ((80j + 3) ** 2 + 90**2), rtol=1e-6)


def test_a_wrong_held_out_sample_is_seen():
    spoilt = HEATING.copy()
    spoilt[102] *= 1.5
    report = realize_uneven(TIMES, spoilt, step=True, tol=1e-3).report
    assert not report["converged"] and report["held_out_error"] > 0.01


def test_noise_alone_is_no_model():
    noise = np.random.default_rng(2).normal(size=len(TIMES))
    assert not realize_uneven(TIMES, noise, step=True).report["converged"]


def test_times_must_rise():
    with pytest.raises(InputError, match="must rise"):
        realize_uneven(TIMES[::-1], HEATING)
