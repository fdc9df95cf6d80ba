"""Models from impulse and step responses that are known in closed form."""

import numpy as np
import pytest
import scipy.io
import scipy.linalg

from tanred.errors import InputError
from tanred.identify.impulse.realization import realize

RNG = np.random.default_rng(0)
A = scipy.linalg.block_diag([[-0.2, 3], [-3, -0.2]], -0.5, -2)
B, C, D = (RNG.standard_normal(shape) for shape in [(4, 2), (3, 4), (3, 2)])
DT = 0.05
FLOWS = scipy.linalg.expm(DT * np.arange(600)[:, None, None] * A)
IMPULSE = C @ FLOWS @ B
STEP = D + C @ (FLOWS - np.eye(4)) @ np.linalg.solve(A, B)


def transfer(A, B, C, D, point):
    return C @ np.linalg.solve(point * np.eye(len(A)) - A, B) + D


def at(model, point):
    return transfer(model.A, model.B, model.C, model.D, point)


@pytest.mark.parametrize("step", [False, True])
def test_markov_parameters(step):
    markov = np.concatenate([D[None], IMPULSE])
    result = realize(markov.cumsum(axis=0) if step else markov, dt=DT, step=step)
    assert (result.model.order, result.model.dt, result.report["notes"]) == (4, DT, [])
    np.testing.assert_allclose(at(result.model, 1j), transfer(FLOWS[1], B, C, D, 1j), atol=1e-9)


@pytest.mark.parametrize("step", [False, True])
@pytest.mark.parametrize("noise", [0, 1e-3])
def test_continuous_response(step, noise):
    clean = STEP if step else IMPULSE
    data = clean + noise * np.random.default_rng(1).standard_normal(clean.shape)
    result = realize(data, dt=DT, step=step, continuous=True)
    assert (result.model.order, result.model.dt, result.report["converged"]) == (4, 0, True)
    expected = transfer(A, B, C, D * step, 1j)
    np.testing.assert_allclose(at(result.model, 1j), expected, atol=1e-9 + 3 * noise)
    level = np.linalg.norm(data - clean) / np.linalg.norm(data)
    assert result.report["error_estimate"] == pytest.approx(level, rel=0.05, abs=1e-11)


@pytest.mark.parametrize("poles", [[0.5, 0.9], [0.5j, 0.9], [0.5, 1.05]])
def test_poles(poles):
    result = realize(sum(pole ** np.arange(40) for pole in poles))
    np.testing.assert_allclose(result.model.poles(), poles, atol=1e-10)
    assert any("unstable" in note for note in result.report["notes"]) == (poles[1] > 1)


def test_step_response_of_an_integrator():
    model = realize(2.0 * np.arange(30), dt=0.5, step=True, continuous=True).model
    np.testing.assert_allclose(at(model, 2), [[2]])


def test_tolerance():
    data = 1 / np.arange(1, 500)
    report = realize(data, tol=1e-5).report
    assert report["converged"]
    assert report["error_estimate"] <= 1e-5
    assert realize(data, order=report["order"] - 1).report["error_estimate"] > 1e-5
    noisy = data + 1e-3 * np.random.default_rng(2).standard_normal(499)
    assert not realize(noisy, tol=1e-5).report["converged"]


def test_order_above_the_rank():
    report = realize(IMPULSE[:, :, 0], order=9).report
    assert report["order"] == 4
    assert "rank 4" in report["notes"][0]


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        ([1, 2], {}, "at least 4"),
        ([1, 2, np.nan, 4], {}, "sample 3"),
        ("text", {}, "numbers"),
        (np.zeros(9), {}, "no dynamics"),
        (np.ones(9), {"order": 7}, "at most order"),
        (np.ones(9), {"order": 1.5}, "whole number"),
        (np.ones(9), {"dt": 0}, "dt is 0"),
        (np.ones(9), {"order": 1, "tol": 0.1}, "both"),
        ((-0.5) ** np.arange(9), {"continuous": True}, "negative axis"),
    ],
)
def test_bad_input(data, options, message):
    with pytest.raises(InputError, match=message):
        realize(data, **options)


def test_samples_printed_with_six_digits():
    k = np.arange(1000)
    data = [float(f"{value:.5e}") for value in 0.9**k + 0.5**k]
    np.testing.assert_allclose(realize(data).model.poles(), [0.5, 0.9], atol=1e-4)


def test_shortest_record():
    result = realize([1, 0.5, 0.25, 0.125])
    assert result.report["converged"]
    np.testing.assert_allclose(result.model.poles(), [0.5])


@pytest.mark.data
def test_states_that_fit_worse_are_left_out_of_a_measured_record(data):
    record = scipy.io.loadmat(data / "frf_psd" / "case1.mat")["Time_chan_2"].ravel()
    report = realize(record).report
    assert report["stable"]
    assert report["error_estimate"] < 0.055
