"""Small cases of faults that other tools have had, each with its right value."""

import numpy as np
import pytest
from scipy import sparse
from specimens import SWEEP, plate, true_error

import tanred
from tanred.dense.decomposed import Scales
from tanred.dense.passivity import worst_violation
from tanred.dense.small import SmallModel
from tanred.models.axis import Axis
from tanred.reduction import plan

K3 = np.array([[2, -1, 0], [-1, 2, -1], [0, -1, 2]])


@pytest.fixture(autouse=True, params=["whole space", "Krylov"])
def path(request, monkeypatch):
    if request.param == "Krylov":
        monkeypatch.setattr(plan, "WHOLE_SPACE", 0)


def exactly(model, **options):
    result = tanred.reduce(model, tol=1e-10, **options)
    assert result.report.converged
    return result.model


def test_complex_values_are_neither_conjugated_nor_dropped():
    A, B, C = np.array([[-2 + 1j]]), np.array([[1, 2j]]), np.array([[3j]])
    assert np.allclose(exactly(tanred.System(A, B, C)).transfer(1j), [[1.5j, -3]])
    assert np.allclose(exactly(tanred.System(A.T, C.T, B.T)).transfer(1j), [[1.5j], [-3]])


def test_E_is_not_ignored(tmp_path):
    model = tanred.System(np.diag([-1, -3]), [1, 1], [1, 1], E=np.diag([2, 4]))
    tanred.save(tmp_path / "rom.mat", exactly(model))
    assert np.allclose(tanred.load(tmp_path / "rom.mat").transfer(1), 10 / 21)


def test_E_is_not_taken_as_invertible():
    reduced = exactly(tanred.System(-np.eye(2), [1, 1], [1, 1], E=np.diag([1, 0])))
    assert np.allclose([reduced.transfer(0).item(), reduced.D.item(), reduced.order], [2, 1, 1])


@pytest.mark.parametrize("kind", ["dense", "sparse"])
def test_the_callers_arrays_stay_as_they_are(kind):
    A, E = np.asfortranarray([[-1.0, 2], [-3, -4]]), np.asfortranarray([[2.0, 1], [1, 2]])
    B, C = np.array([[1.0], [0]]), np.array([[1.0, 0]])
    arrays = [A, E, B, C]
    if kind == "sparse":
        A, E = (sparse.csr_array((x[:, ::-1].ravel(), [1, 0, 1, 0], [0, 2, 4])) for x in (A, E))
        arrays += [A.data, A.indices, E.data, E.indices]
    before = [array.tobytes("A") for array in arrays]
    model = tanred.System(A, B, C, E=E)
    assert np.allclose([exactly(model).transfer(1), model.transfer(1)], 3 / 11)
    assert before == [array.tobytes("A") for array in arrays]


def test_order_above_the_rank():
    result = tanred.reduce(
        tanred.System(-np.diag(range(1, 11)), np.eye(10, 1), np.ones(10)), order=5
    )
    assert (result.model.order, result.report.converged) == (1, True)
    assert np.allclose(result.model.transfer(2j), 1 / (2j + 1))
    assert "Order 5 was asked for" in result.report.notes[-1]


def test_tolerance_out_of_reach():
    model = plate(8)
    result = tanred.reduce(model, tol=1e-20)
    assert not result.report.converged
    assert true_error(model, result.model, SWEEP) < 1e-11


@pytest.mark.parametrize("options", [{}, {"order": 2}, {"band": (1, 2)}])
@pytest.mark.parametrize("D", [0, 3])
@pytest.mark.parametrize("B", [[0, 0, 0], [0, 1, 1]])
def test_zero_response(B, D, options):
    result = tanred.reduce(tanred.System(-np.diag([1, 2, 3]), B, [1, 0, 0], D), **options)
    assert (result.model.order, result.model.transfer(1j).item()) == (0, D)
    assert result.report.converged
    assert result.report.error_estimate < 1e-13
    assert "the response is D" in result.report.notes[-1]


def test_stiffness_given_as_A():
    model = tanred.System(K3, [1, 0, 0], [1, 0, 0])
    result = tanred.reduce(model)
    assert np.allclose(result.model.poles(), np.linalg.eigvalsh(K3))
    assert np.allclose(result.model.transfer([0, 1j]), model.transfer([0, 1j]))
    assert "its sign may be wrong" in result.report.notes[-1]


def test_integrator():
    model = tanred.System(np.diag([0, -1, -100]), [1, 1, 1], [1, 1, 1])
    reduced = tanred.reduce(model, band=(0.1, 10)).model
    assert reduced.poles()[-1] == 0
    assert true_error(model, reduced, np.geomspace(0.1, 10, 40)) <= 1e-4
    with pytest.raises(tanred.InputError, match="band that starts above 0"):
        tanred.reduce(model)
    with pytest.raises(tanred.InputError, match="pole"):
        tanred.interpolate(model, right=[0])


def test_discrete_time(tmp_path):
    tanred.save(tmp_path / "rom.mat", exactly(tanred.System(np.diag([0.9, 0.5]), [1, 1], dt=0.01)))
    reduced = tanred.load(tmp_path / "rom.mat")
    assert np.allclose(
        [reduced.transfer(1).item(), reduced.dt, *reduced.poles()], [12, 0.01, 0.5, 0.9]
    )


def test_passivity_is_not_judged_on_a_grid():
    a = 0.00202
    model = tanred.System([[0, 1], [-(1.01**2), -a]], [0, 1], [0, 0.52 * a], 0.5)
    small = SmallModel.of(model, Axis.of(None), Scales(1.0, 1.0))
    excess, frequency = worst_violation(model, small, scattering=True)
    assert excess == pytest.approx(0.02, abs=1e-6)
    assert 1.00977 < frequency < 1.01023
