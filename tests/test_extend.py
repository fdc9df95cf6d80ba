import json
import math

import numpy as np
import pytest
import scipy.io
import scipy.linalg
import scipy.signal
from click.testing import CliRunner
from numpy.testing import assert_allclose

import tanred
from tanred.cli import main
from tanred.identify.covariance import equation
from tanred.identify.covariance.extension import extend

CIRCLE = np.exp(1j * np.linspace(0, np.pi, 101))


def process(seed, order, ports, radius=0.9):
    """The positive-real half of the spectrum of a random filter."""
    rng = np.random.default_rng(seed)
    A, B, C = (rng.normal(size=size) for size in [(order, order), (order, ports), (ports, order)])
    A *= radius / np.abs(np.linalg.eigvals(A)).max()
    X = scipy.linalg.solve_discrete_lyapunov(A, B @ B.T)
    return tanred.System(A, A @ X @ C.T + B, C, C @ X @ C.T / 2 + np.eye(ports), dt=1)


def covariances(model, last):
    later = [model.C @ np.linalg.matrix_power(model.A, k) @ model.B for k in range(last)]
    return np.array([model.D + model.D.T, *later])


def arma_covariances(zeros, poles, last):
    pulse = scipy.signal.lfilter(np.poly(zeros), np.poly(poles), np.eye(1, 3000)[0])
    return np.array([pulse[k:] @ pulse[: len(pulse) - k] for k in range(last + 1)])


def taylor(model, nodes):
    """By Cauchy's integral, on a small circle about each node."""
    ring, rows = 0.1 * np.exp(2j * np.pi * (np.arange(64) + 0.5) / 64), []
    for at, node in enumerate(nodes):
        weights = ring ** -nodes[:at].count(node) / len(ring)
        rows.append(np.tensordot(weights, model.transfer(1 / (node + ring)), 1))
    return np.array(rows)


def power(model):
    H = model.transfer(CIRCLE)
    return H + H.conj().swapaxes(1, 2)


def factor(result):
    model, extras = result.model, result.extras
    return tanred.System(model.A, extras["factor_B"], model.C, extras["factor_D"], dt=1)


def check_factor(result, zeros):
    V = factor(result)
    values = V.transfer(CIRCLE)
    spectrum = power(result.model)
    gap = values @ values.conj().swapaxes(1, 2) - spectrum
    assert np.abs(gap).max() < 1e-8 * np.abs(spectrum).max()
    found = np.poly(V.A - V.B @ np.linalg.solve(V.D, V.C))
    wanted = np.poly(np.repeat(zeros, len(V.D)))
    assert_allclose(found, np.pad(wanted, (0, len(found) - len(wanted))), atol=1e-6)


def test_without_zeros_it_is_levinsons_solution():
    lags = covariances(process(0, 8, 1), 5).ravel()
    a = scipy.linalg.solve_toeplitz(lags[:-1], lags[1:])
    result = extend(lags, dt=0.5)
    assert_allclose(np.poly(result.model.A), [1, *-a], atol=1e-11)
    assert result.extras["factor_D"].item() ** 2 == pytest.approx(lags[0] - a @ lags[1:])
    assert result.model.dt == 0.5


@pytest.mark.parametrize("ports", [1, 2, 3])
@pytest.mark.parametrize("seed", range(4))
def test_random_covariances_are_met_with_the_chosen_zeros(seed, ports):
    lags = covariances(process(seed, 14, ports, 0.97), 4)
    result = extend(lags, zeros=[-0.8, 0.5 + 0.6j])
    assert result.report["converged"]
    assert_allclose(covariances(result.model, 4), lags, atol=1e-9 * lags.max())
    assert np.abs(result.model.poles()).max() < 1
    check_factor(result, [-0.8, 0.5 + 0.6j, 0.5 - 0.6j])


def test_poles_near_the_circle_are_recovered():
    poles = 0.995 * np.exp(1j * np.array([0.5, -0.5, 0.7, -0.7]))
    model = extend(arma_covariances([0.9, -0.9], poles, 4), zeros=[0.9, -0.9]).model
    assert_allclose(np.poly(model.A), np.poly(poles), atol=1e-7)


def test_units_of_the_channels_do_not_matter():
    lags, units = covariances(process(1, 9, 2), 3), np.outer([1e-9, 1e7], [1e-9, 1e7])
    plain, scaled = extend(lags, zeros=[0.4]), extend(lags * units, zeros=[0.4])
    assert scaled.report["converged"]
    assert_allclose(covariances(scaled.model, 9) / units, covariances(plain.model, 9), atol=1e-9)


@pytest.mark.parametrize(
    ("nodes", "degree"),
    [
        ([0, 0, 0.5, 0.5, 0.5], 4),
        ([0.3 + 0.4j, -0.5, 0.3 + 0.4j, 0.6, -0.5], 6),
        ([0.5j, -0.5j, 0.4 + 0.2j], 4),
    ],
)
def test_values_and_derivatives_at_any_nodes(nodes, degree):
    true = process(2, 16, 2)
    true = tanred.System(true.A, true.B, true.C, true.D + np.array([[0, 3], [-3, 0]]), dt=1)
    values = taylor(true, nodes)
    result = extend(values, nodes=nodes, zeros=[0.3, -0.7])
    assert result.report["converged"]
    assert result.model.order == 2 * degree
    assert np.isrealobj(result.model.A)
    assert_allclose(taylor(result.model, nodes), values, atol=1e-8 * np.abs(values).max())
    check_factor(result, [0.3, -0.7])


def test_the_degree_is_the_rank_of_p():
    lags = arma_covariances([0.4], [0.8, -0.5], 5)
    result = extend(lags, zeros=[0.4, 0.7, -0.2])
    assert (result.report["rank"], len(result.singular_values)) == (2, 5)
    assert_allclose(result.model.poles(), [-0.5, 0.8])
    assert extend(lags, zeros=[0.5]).model.order == 5


def test_white_noise_gives_a_constant():
    result = extend([4, 0, 0], zeros=[0.5])
    assert (result.report["rank"], result.report["converged"]) == (0, True)
    assert_allclose(power(result.model), 4)


@pytest.mark.parametrize("option", [{"order": 2}, {"rank_tol": 1e-3}])
def test_reduction_drops_the_zero_that_nearly_cancels(option):
    lags = arma_covariances([0.4, -0.9, 0.1], [0.8, -0.3, 0.11], 3)
    result = extend(lags, zeros=[0.4, 0.1, -0.9], **option)
    assert result.report["converged"]
    assert_allclose(np.sort(result.extras["zeros"].real), [-0.9, 0.4])
    assert_allclose(covariances(result.model, 2).ravel(), lags[:3])
    assert 1e-8 < result.report["error_estimate"] < 1e-2


def test_reduction_keeps_conjugate_nodes_together():
    nodes = [0.5j, 0.2, 0.2, -0.6]
    values = taylor(process(3, 8, 1), nodes)
    result = extend(values, nodes=nodes, order=2)
    assert result.model.order == 2
    assert_allclose(taylor(result.model, nodes[:2]), values[:2])


def autoregression(samples=20000):
    A, noise = (
        np.array([[0.5, 0.4], [-0.2, 0.7]]),
        np.random.default_rng(0).normal(size=(samples, 2)),
    )
    return 7 + scipy.signal.dlsim((A, np.eye(2), np.eye(2), 0 * A, 1), noise)[1], A


def test_a_series_gives_its_own_order_and_dynamics():
    series, A = autoregression()
    model = extend(series, series=True).model
    assert_allclose(model.C @ model.A @ np.linalg.inv(model.C), A, atol=0.02)
    assert extend(series, series=True, order=6).model.order == 6
    assert len(extend(series[:, 0], series=True, lags=7).extras["P"]) == 7


def test_a_wrong_solution_is_not_called_converged(monkeypatch):
    solve = equation.solve
    monkeypatch.setattr(equation, "solve", lambda U, Sigma: solve(0.9 * U, Sigma))
    report = extend([1, 0.5, 0.1]).report
    assert (report["converged"], report["stop_reason"]) == (False, "conditions missed")

    def too_strong(U, Sigma):
        solution = solve(U, Sigma)
        solution.G *= 9
        return solution

    monkeypatch.setattr(equation, "solve", too_strong)
    assert extend([1, 0.5, 0.1]).report["stop_reason"] == "not positive real"


def test_a_matrix_polynomial_without_a_solution_is_reported():
    with pytest.raises(tanred.SolverError, match="stalled"):
        extend([np.eye(2), 0.8 * np.eye(2)], zeros=[[[0, 3], [0, 0]]])


@pytest.mark.parametrize(
    ("data", "options", "cause"),
    [
        ([1, 0.9, 0], {}, "Pick matrix has the eigenvalue"),
        (np.cos(np.arange(4)), {}, "singular to rounding"),
        ([-1, 0.1], {}, "not positive definite"),
        ([1], {}, "at least two"),
        ([], {}, "give a vector"),
        ([1, np.nan], {}, "NaN"),
        ([1, 0.1j], {}, "must be real"),
        (np.ones((9, 2)), {}, "time series"),
        ([[[1, 0.5], [0, 1]]] * 2, {}, "not symmetric"),
        (np.ones(10**6), {}, "limit of 200"),
        ([1, 0.5], {"zeros": [1]}, "inside the unit circle"),
        ([1, 0.5], {"zeros": [0.5j]}, "data allow 1"),
        ([1, 0.5], {"zeros": np.zeros((1, 2, 2))}, "1 x 1 matrices"),
        ([1, 0.5], {"lags": 2}, "end at lag 1"),
        ([1, 0.5], {"order": 0}, "whole number"),
        ([1, 0.5], {"order": 1, "rank_tol": 0.1}, "leave one out"),
        ([1, 0.5], {"rank_tol": 2}, "between 0 and 1"),
        ([1, 0.5], {"dt": 0}, "positive time"),
        ([np.eye(2), np.eye(2) / 2], {"order": 1}, "multiple of the 2"),
        ([1, 1], {"nodes": [0, 2]}, "1/z"),
        ([1, 1], {"nodes": [0]}, "1 nodes for 2"),
        ([1, 1j], {"nodes": [0, 0.5]}, "row 2 must be real"),
        ([1, 1 + 0.1j, 1 + 0.1j], {"nodes": [0, 0.5j, -0.5j]}, "conjugate of row 3"),
        ([1, 9], {"nodes": [0, 0.5]}, "Pick matrix"),
        ([1, 1.1], {"nodes": [0.1, 0.5], "zeros": [[[0.5]]]}, "node at 0"),
        (np.ones(50), {"series": True}, "constant"),
        ([1, 2, 4], {"series": True, "lags": 5}, "too few"),
    ],
)
def test_bad_input(data, options, cause):
    with pytest.raises(tanred.InputError, match=cause):
        extend(data, **options)


def command(tmp_path, text, *words):
    (tmp_path / "d.csv").write_text(text)
    words = ["extend", tmp_path / "d.csv", "-o", tmp_path / "m.mat", *words]
    return CliRunner().invoke(main, list(map(str, words)))


def table(rows):
    return "\n".join(",".join(map(str, np.ravel(row))) for row in rows)


def test_command_on_covariances(tmp_path):
    lags, plot = covariances(process(4, 8, 2), 3), tmp_path / "p.png"
    words = ["--zeros", "-0.5,0.2+0.3j", "--dt", 0.1, "--json", "--plot", plot]
    run = command(tmp_path, table(lags), *words)
    assert run.exit_code == 0, run.stderr
    assert json.loads(run.stdout)["positive_real"]
    model = tanred.load(tmp_path / "m.mat")
    assert model.dt == 0.1
    assert_allclose(covariances(model, 3), lags)
    assert "factor_B" in scipy.io.loadmat(tmp_path / "m.mat")["extras"].dtype.names
    assert plot.read_bytes().startswith(b"\x89PNG")


def test_command_on_a_series(tmp_path):
    rows = np.column_stack([0.25 * np.arange(2000), autoregression(2000)[0]])
    assert command(tmp_path, "time,a,b\n" + table(rows), "--series").exit_code == 0
    model = tanred.load(tmp_path / "m.mat")
    assert model.order == 2
    assert math.isclose(model.dt, 0.25)


@pytest.mark.parametrize(
    ("text", "nodes", "node", "value"),
    [("z,F\n0,1\n0.5,1.2\n0.5,0.3", "z", 0.5, 1.2), ("1\n0.9+0.2j", "0,0.5j", 0.5j, 0.9 + 0.2j)],
)
def test_command_on_values(tmp_path, text, nodes, node, value):
    run = command(tmp_path, text, "--nodes", nodes)
    assert run.exit_code == 0, run.stderr
    assert_allclose(tanred.load(tmp_path / "m.mat").transfer(np.array([1 / node])), value)


@pytest.mark.parametrize(
    ("text", "words", "cause"),
    [
        ("1\n0.9\n0", [], "Pick matrix"),
        ("1\n0.5", ["--zeros", "half"], "give numbers"),
        ("3 1\n2 1\n1 0", [], "square matrix"),
        ("lag,c\n1,1\n2,0.5\n3,0.1", [], "lag 0"),
    ],
)
def test_command_refuses_bad_input(tmp_path, text, words, cause):
    run = command(tmp_path, text, *words)
    assert run.exit_code == 2
    assert cause in " ".join(run.stderr.split())
    assert not (tmp_path / "m.mat").exists()
