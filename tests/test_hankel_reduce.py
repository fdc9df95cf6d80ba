from functools import partial

import numpy as np
import pytest
from launching import run_script
from specimens import SWEEP, chain, is_stable, ladder, plate, structure_response, true_error

import tanred


def reduced(model, frequencies=SWEEP, full=None, **options):
    result = tanred.reduce(model, method="hankel", **options)
    error = true_error(model, result.model, frequencies, full)
    assert result.report.converged, result.report.stop_reason
    assert result.report.factorizations == 1
    assert error <= result.report.error_estimate <= options.get("tol", 1)
    assert is_stable(result.model)
    return result.model


@pytest.mark.parametrize(
    "model", [plate(), plate(wind=40, inputs=3, outputs=1), plate(10, wind=5), ladder()]
)
def test_order_is_that_of_the_adaptive_method(model):
    assert abs(reduced(model, tol=1e-5).order - tanred.reduce(model, tol=1e-5).model.order) <= 2


def test_band_and_order():
    reduced(plate(wind=40), np.geomspace(10, 100, 30), band=(10, 100), tol=1e-6)
    assert reduced(plate(wind=40), order=4).order == 4


def test_discrete_model_is_taken_as_it_is():
    model = tanred.System(np.diag([0.9, 0.5]), [1, 1], dt=0.01)
    rom = reduced(model, np.linspace(0, 314, 50), tol=1e-9)
    assert np.allclose([*rom.poles(), rom.dt], [0.5, 0.9, 0.01])


@pytest.mark.parametrize("outputs", [1, 2])
def test_second_order_with_velocities(outputs):
    base = chain(30)
    ports = {"C": base.C[:outputs], "Cv": 1e-3 * base.B.T[:outputs]}
    model = tanred.SecondOrderSystem(base.M, base.K, base.B, **ports, rayleigh=(50, 3e-4))
    reduced(model, full=partial(structure_response, model), tol=1e-4)


@pytest.mark.parametrize(
    ("poles", "reason"), [([-1e-6, -1e6], "one point cannot cover"), ([-1, 3], "unstable")]
)
@pytest.mark.thorough
def test_says_what_it_cannot_do(poles, reason):
    report = tanred.reduce(
        tanred.System(np.diag(poles), np.abs(poles) ** 0.5), method="hankel"
    ).report
    assert not report.converged
    assert reason in report.stop_reason


@pytest.mark.cluster
def test_on_two_ranks():
    run_script(
        2,
        """
        model = specimens.plate(wind=40)
        result = tanred.reduce(shared(model), method="hankel", tol=1e-5)
        assert specimens.true_error(model, result.model, specimens.SWEEP[::3]) <= 1e-5
        """,
    )
