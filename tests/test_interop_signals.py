"""python-control and SciPy systems, and conversions that must keep E."""

import inspect
import subprocess
import sys

import control
import numpy as np
import pytest
import scipy.linalg
from scipy import signal

import tanred
from tanred import InputError, System
from tanred.reduction import interpolation, reduction, verification

ONES = np.ones((2, 1))
POINTS = np.array([0.3j, 1 + 2j, 7j])


def scipy_response(system, s):
    return system.C @ np.linalg.solve(s * np.eye(len(system.A)) - system.A, system.B) + system.D


CONVERSIONS = [
    pytest.param(
        tanred.to_pymor, lambda system, s: system.transfer_function.eval_tf(s), id="pymor"
    ),
    pytest.param(tanred.to_control, lambda system, s: system(s, squeeze=False), id="control"),
    pytest.param(tanred.to_scipy, scipy_response, id="scipy"),
]


@pytest.mark.parametrize(("convert", "response"), CONVERSIONS)
class TestEveryLibrary:
    def test_E_is_kept(self, convert, response):
        model = System(np.diag([-1, -3]), ONES, E=np.diag([2, 4]))
        for given in (model, tanred.reduce(model), tanred.interpolate(model, right=[1])):
            assert response(convert(given), 1) == pytest.approx(10 / 21)
        assert tanred.reduce(convert(model)).model.transfer(1) == pytest.approx(10 / 21)
        assert model.A.flags.writeable

    def test_singular_E(self, convert, response):
        system = convert(System(-np.eye(2), ONES, E=np.diag([1, 0])))
        assert response(system, 0) == pytest.approx(2)
        assert response(system, 1e12j) == pytest.approx(1)

    def test_mixed_and_badly_scaled_constraints(self, convert, response):
        random = np.random.default_rng(0)
        left, right = random.normal(size=(2, 5, 5))
        left *= np.logspace(-9, 9, 5)[:, None]
        E, A = left @ np.diag([1, 1, 1, 0, 0]) @ right, left @ -np.diag([1, 2, 3, 4, 5]) @ right
        system = convert(System(A, left.sum(1), right.sum(0), E=E))
        assert response(system, 1) == pytest.approx(1 / 2 + 1 / 3 + 1 / 4 + 1 / 4 + 1 / 5)

    def test_time_step(self, convert, response):
        system = convert(System(np.diag([0.9, 0.5]), ONES, dt=0.01))
        back = tanred.reduce(system).model
        assert response(system, 1) == pytest.approx(12)
        assert (back.dt, back.transfer(1)) == (0.01, pytest.approx(12))

    def test_modal_damping(self, convert, response):
        system = convert(tanred.SecondOrderSystem([[2]], [[8]], [1], damping_ratio=0.1))
        assert response(system, 1) == pytest.approx(1 / (2 + 0.8 + 8))

    def test_no_states(self, convert, response):
        result = tanred.reduce(System(-np.eye(2), [1, 0], [0, 1], 3))
        assert response(convert(result), 1j) == pytest.approx(3)

    def test_failure_is_not_lost(self, convert, response):
        result = tanred.reduce(System(-np.diag(np.arange(1, 31)), np.ones(30)), tol=1e-20)
        with pytest.warns(RuntimeWarning, match="did not converge"):
            convert(result)


def test_growing_response_has_no_standard_form():
    derivative = System(np.eye(2), [0, -1], [1, 0], E=np.eye(2, k=1))
    for convert in (tanred.to_control, tanred.to_scipy):
        with pytest.raises(InputError, match=r"E is singular.*to_pymor"):
            convert(derivative)
    assert tanred.to_pymor(derivative).transfer_function.eval_tf(3) == pytest.approx(3)


def test_constraints_of_index_two_are_removed():
    A = scipy.linalg.block_diag([[-1, 0, 1], [0, -2, 1], [1, 1, 0]])
    model = System(A, [1, 0, 0], E=np.diag([1, 1, 0]))
    assert scipy_response(tanred.to_scipy(model), 1) == pytest.approx(1 / 5)
    assert scipy_response(tanred.to_scipy(tanred.reduce(model)), 1) == pytest.approx(1 / 5)


def test_complex_model():
    model = System([[-2 + 1j]], [[1, 2j]], [[3j]])
    assert np.allclose(scipy_response(tanred.to_scipy(model), 1j), [[1.5j, -3]])
    assert np.allclose(tanred.reduce(tanred.to_pymor(model)).model.transfer(1j), [[1.5j, -3]])
    with pytest.raises(InputError, match="complex"):
        tanred.to_control(model)


def test_signal_names_come_back():
    A, ports = -np.diag([1.0, 2, 3]), np.ones((3, 2))
    system = control.ss(A, ports, ports.T[:1], 0, inputs=["heat", "fan"], outputs=["T"])
    for result in (tanred.reduce(system), tanred.interpolate(system, right=[1])):
        small = tanred.to_control(result)
        assert (small.input_labels, small.output_labels) == (["heat", "fan"], ["T"])
    assert tanred.verify_rom(system, tanred.to_scipy(tanred.reduce(system))).passed
    assert not tanred.verify_rom(system, 1.01 * system).passed


def test_transfer_matrix():
    system = control.tf([[[1, 2], [3]], [[0], [2, 0, 1]]], [[[1, 3, 5], [2]], [[1], [3, 4, 1]]])
    found = tanred.reduce(system, tol=1e-9).model.transfer(POINTS)
    assert np.allclose(found, system(POINTS).transpose(2, 0, 1))


def test_improper_transfer_function():
    system = control.tf([2, 3, 4], [1, 1])
    found = tanred.reduce(system, tol=1e-8, band=(0.1, 10)).model.transfer(POINTS)
    assert np.allclose(found.ravel(), system(POINTS))


def test_scipy_transfer_function_with_two_outputs_and_no_stated_step():
    result = tanred.reduce(signal.dlti([[1, 0], [0, 2]], [1, -0.5]))
    assert np.allclose(result.model.transfer(1), [[2], [4]])
    assert result.model.dt == 1
    assert any("dt is taken as 1" in note for note in result.report.notes)


@pytest.mark.parametrize(
    "roots",
    [
        signal.butter(21, 1e4, analog=True, output="zpk"),
        signal.ellip(7, 1, 60, 1e4, analog=True, output="zpk"),
        ([2e3j], [-1e3 + 5e3j, -4e3], -3.0),
    ],
)
def test_zeros_and_poles(roots):
    frequencies = np.geomspace(1e2, 1e5, 200)
    exact = signal.freqs_zpk(*roots, frequencies)[1]
    found = tanred.reduce(signal.ZerosPolesGain(*roots), tol=1e-7).model.transfer(1j * frequencies)
    assert abs(found.ravel() - exact).max() <= 1e-7 * abs(exact).max()


def test_refusals():
    with pytest.raises(InputError, match=r"tanred\.fit"):
        tanred.reduce(control.frd([1, 2], [1, 2]))
    with pytest.raises(InputError, match="only a pyMOR model has parameters"):
        tanred.reduce(control.tf(1, [1, 1]), mu=1)
    with pytest.raises(InputError, match="a str cannot be converted"):
        tanred.to_scipy("rom.mat")


@pytest.mark.parametrize(
    "core", [reduction.reduce, interpolation.interpolate, verification.verify_rom]
)
def test_public_functions_have_the_options_of_the_core(core):
    def options(function):
        return [
            (p.name, p.kind, p.default) for p in inspect.signature(function).parameters.values()
        ]

    public = getattr(tanred, core.__name__)
    names = ["mu", "parameters", "interface"] if core is reduction.reduce else ["mu"]
    added = [(name, inspect.Parameter.KEYWORD_ONLY, None) for name in names]
    assert options(public) == options(core) + added


def test_libraries_are_optional():
    script = """
import sys, tanred
result = tanred.reduce(tanred.System([[-1]], [1]))
assert not {"pymor", "control", "scipy.signal"} & set(sys.modules)
sys.modules.update(pymor=None, control=None)
for convert in (tanred.to_pymor, tanred.to_control):
    try:
        convert(result)
    except tanred.InputError as problem:
        print(problem)
"""
    printed = subprocess.check_output([sys.executable, "-c", script], text=True)
    assert "pip install 'tanred[pymor]'" in printed
    assert "pip install 'tanred[control]'" in printed
