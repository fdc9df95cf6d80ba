"""The small model in frequency and time, against closed forms and SciPy."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import signal, sparse

import tanred
from tanred import InputError, SecondOrderSystem, System

TIMES = np.linspace(0, 3, 31)


def random_matrices(order=40, inputs=3, outputs=2):
    draw = np.random.default_rng(1).standard_normal
    A = draw((order, order)) - 8 * np.eye(order)
    return A, draw((order, inputs)), draw((outputs, order)), draw((outputs, inputs))


def disguised(model, spread=0):
    """The same response from mixed equations and states, in units up to 10^spread apart."""
    random, n = np.random.default_rng(2), model.order
    left, right = (np.linalg.qr(random.standard_normal((n, n)))[0] for _ in "lr")
    left, right = np.logspace(0, spread, n)[:, None] * left, right * np.logspace(-spread, 0, n)
    A, E = left @ model.A @ right, left @ model.E @ right
    return System(A, left @ model.B, model.C @ right, model.D, E=E)


def improper():
    """1/(s+1) + 2 + 3s, with a block of index 3."""
    E = np.diag([1.0, 0, 0, 0]) + np.diag([0, 1, 1], 1)
    return System(np.diag([-1, 1, 1, 1]), [1, 0, 0, -1], [1, 0, 3, 2], E=E)


@pytest.mark.parametrize("ports", [(3, 2), (2, 3)])
@pytest.mark.parametrize("dt", [0, 0.01])
@pytest.mark.parametrize("twist", [1, 1 + 0.2j])
def test_frequency_response_equals_direct_solves(ports, dt, twist):
    A, *rest = random_matrices(40, *ports)
    model, hertz = System(twist * A, *rest, E=np.diag(np.arange(1, 41)), dt=dt), TIMES * 10
    points = np.exp(2j * np.pi * hertz * dt) if dt else 2j * np.pi * hertz
    assert_allclose(model.frequency_response(hertz, hz=True), model.transfer(points), rtol=1e-9)


@pytest.mark.parametrize("spread", [0, 8])
def test_an_improper_model_of_index_3(spread):
    model, s = disguised(improper(), spread), 1j * np.logspace(-2, 6, 50)
    assert_allclose(model.poles(), [-1])
    assert_allclose(model.frequency_response(s.imag)[:, 0, 0], 1 / (s + 1) + 2 + 3 * s)
    assert_allclose(model.step_response(TIMES)[:, 0, 0], 3 - np.exp(-TIMES))
    ramp = TIMES - 1 + np.exp(-TIMES) + 2 * TIMES + 3
    assert_allclose(model.simulate(TIMES, TIMES).outputs[:, 0], ramp)


@pytest.mark.parametrize("seed", range(4))
def test_a_stiff_model_with_coupled_algebraic_equations(seed):
    draw, rates = np.random.default_rng(seed).standard_normal, np.logspace(0, 10, 8)
    left, right = np.eye(10), np.eye(10)
    left[:8, 8:], right[8:, :8] = draw((8, 2)), draw((2, 8))
    E, s = np.diag([*1 / rates, 0, 0]), 1j * np.logspace(-2, 12, 30)
    model = System(-left @ right, left.sum(axis=1), right.sum(axis=0), E=E)
    exact = 2 + (rates / (s[:, None] + rates)).sum(axis=1)
    assert_allclose(model.frequency_response(s.imag).ravel(), exact, rtol=1e-8)


@pytest.mark.data
def test_an_improper_circuit_with_poles_over_thirteen_decades(data):
    given, s = tanred.load(data / "slicot" / "MNA_4.mat"), 1j * np.logspace(2, 14, 25)
    model = System(given.A.toarray(), given.B, given.C, E=given.E.toarray())
    exact = given.transfer(s)
    errors = np.abs(model.frequency_response(s.imag) - exact).max(axis=(1, 2))
    assert (errors < 1e-5 * np.abs(exact).max(axis=(1, 2))).all()


def test_simulation_equals_scipy():
    A, B, C, D = random_matrices()
    inputs, start, E = np.sin(np.outer(TIMES, [1, 2, 7])), np.ones(40), np.tri(40) + np.eye(40)
    _, outputs, states = signal.lsim((A, B, C, D), inputs, TIMES, start)
    run = System(E @ A, E @ B, C, D, E=E).simulate(TIMES, inputs, initial=start)
    assert_allclose(run.outputs, outputs, atol=1e-10)
    assert_allclose(run.states, states, atol=1e-10)


def test_a_stiff_model_over_eighteen_decades():
    rates, times = np.logspace(-6, 10, 9), np.logspace(-11, 7, 60)
    steps = System(np.diag(-rates), np.diag(rates), np.eye(9)).step_response(times)
    assert_allclose(np.diagonal(steps, 0, 1, 2), -np.expm1(-np.outer(times, rates)), rtol=1e-12)


def test_uneven_steps_are_exact_for_a_double_integrator():
    times = np.array([1, 1.1, 1.2, 3, 3.001, 10])
    run = System([[0, 1], [0, 0]], [0, 1], [1, 0]).simulate(times, lambda t: t - 1)
    assert_allclose(run.outputs[:, 0], (times - 1) ** 3 / 6)


def test_algebraic_states_follow_the_input_whatever_the_start():
    model = System(-np.eye(2), [1, 1], [1, 1], E=np.diag([1, 0]))
    run = model.simulate(TIMES, 1, initial=[3, 99])
    assert_allclose(run.states, np.column_stack([1 + 2 * np.exp(-TIMES), np.ones(31)]))
    assert_allclose(disguised(model).step_response([0, 50]).ravel(), [1, 2])


def test_a_model_without_states():
    model = System(np.zeros((0, 0)), np.zeros((0, 1)), np.zeros((1, 0)), 2)
    assert_allclose(model.simulate(TIMES, TIMES).outputs[:, 0], 2 * TIMES)
    assert_allclose(model.frequency_response(TIMES), 2)


def test_discrete_time():
    model, times = System(np.diag([0.9, 0.5]), [1, 1], [1, 1], dt=0.01), TIMES / 10
    assert_allclose(model.step_response([0, 0.01, 0.02, 5]).ravel(), [0, 2, 3.4, 12])
    _, outputs, _ = signal.dlsim((model.A, model.B, model.C, 0, 0.01), np.cos(TIMES), x0=[1, 2])
    assert_allclose(model.simulate(times, np.cos(TIMES), initial=[1, 2]).outputs, outputs)


def test_a_structure_swings_from_its_initial_state():
    model = SecondOrderSystem([[2]], [[50]], [1], damping_ratio=0.6)
    assert_allclose(model.poles(), [-3 - 4j, -3 + 4j])
    free = np.exp(-3 * TIMES) * (np.cos(4 * TIMES) + 2 * np.sin(4 * TIMES))
    assert_allclose(model.simulate(TIMES, 0, initial=[1], velocity=[5]).states[:, 0], free)
    assert_allclose(model.step_response([20]), 1 / 50)
    assert_allclose(model.frequency_response(TIMES).ravel(), 1 / (50 + 12j * TIMES - 2 * TIMES**2))


@pytest.mark.parametrize("second_order", [False, True])
def test_lifted_displacements_follow_the_full_structure(second_order):
    K = 400 * (2 * np.eye(30) - np.eye(30, k=1) - np.eye(30, k=-1))
    model = SecondOrderSystem(np.eye(30), K, np.eye(30)[3], rayleigh=(2, 0.05))
    result, full = (
        tanred.reduce(model, tol=1e-8, second_order=second_order),
        model.simulate(TIMES, 1),
    )
    run = (result.second_order or result.model).simulate(TIMES, 1)
    assert_allclose(result.lift(run), full.states, atol=1e-3 * full.states.max())
    assert_allclose(result.lift(run.states[-1], rows=[3]), run.outputs[-1], rtol=1e-6)
    with pytest.raises(InputError, match="0 to 29"):
        result.lift(run, rows=[30])
    with pytest.raises(InputError, match="no bases"):
        tanred.reduce(model, bases=False).lift(run)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: improper().simulate([0, 0], 1), "rises"),
        (lambda: improper().simulate([0, 1], [1, 2, 3]), "2 x 1"),
        (lambda: improper().simulate([0, 1], np.nan), "finite"),
        (lambda: improper().simulate([0, 1], 1, initial=[1]), "vector of 4"),
        (lambda: improper().step_response([-1, 1]), "time 0"),
        (lambda: improper().frequency_response([1j]), "real"),
        (lambda: System([[0]], [1]).frequency_response(TIMES), "pole"),
        (
            lambda: System(np.diag([0, -3]), [1, 1], E=np.diag([7, 0])).frequency_response(TIMES),
            "pole",
        ),
        (lambda: System([[0]], [1], E=[[0]]).step_response([1]), "singular for every s"),
        (lambda: System([[0.5]], [1], dt=1).simulate([0, 2], 1), "1 apart"),
        (lambda: System([[0.5]], [1], dt=1).step_response([0.5]), "multiples"),
        (lambda: System([[0.5]], [1], dt=1).step_response([1e12]), "limit"),
        (
            lambda: System(np.eye(2), [0, 1], [1, 0], E=np.eye(2, k=1), dt=1).step_response([1]),
            "future",
        ),
        (lambda: System(-sparse.eye_array(2001), np.ones(2001)).step_response([1]), "reduce it"),
    ],
)
def test_refusals(call, cause):
    with pytest.raises(InputError, match=cause):
        call()


def test_the_thermal_example():
    example = runpy.run_path(str(Path(__file__).parents[1] / "examples" / "thermal.py"))
    at_sensors, on_mesh = example["main"]()
    assert at_sensors < 1e-3 and on_mesh < 1e-2


def test_an_elimination_that_changes_the_response_is_refused(monkeypatch):
    model = tanred.System(-np.eye(2), [1, 0], E=[[1, 1], [1, 1.01]])
    assert model.step_response([0, 100])[-1] == pytest.approx(1)
    monkeypatch.setattr("tanred.systems.separation.NULL", 0.01)  # takes E for singular
    with pytest.raises(tanred.InputError, match="changes the response"):
        model.step_response([0, 100])
