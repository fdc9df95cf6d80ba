import re

import numpy as np
import pytest
import scipy.linalg
from launching import run_script
from scipy import sparse
from specimens import SWEEP, chain, is_stable, ladder, plate, resonators, true_error

import tanred
from tanred.compress import optimal


def irka_result(model, **goal):
    result = tanred.reduce(model, method="irka", **goal)
    assert result.report.converged, result.report.stop_reason
    assert is_stable(result.model)
    return result


def noted_figures(result):
    return [float(word) for word in re.findall(r"\d\.\d+e[-+]\d+", result.report.notes[-1])]


def dense(matrix):
    return matrix.toarray() if sparse.issparse(matrix) else matrix


def standard(model):
    E = dense(model.E)
    return np.linalg.solve(E, dense(model.A)), np.linalg.solve(E, model.B), model.C


def h2_error(model, reduced):
    """Relative, from the Gramian of the difference."""
    (A, B, C), (a, b, c) = standard(model), standard(reduced)
    A, B = scipy.linalg.block_diag(A, a), np.vstack([B, b])
    if model.dt:
        gramian = scipy.linalg.solve_discrete_lyapunov(A, B @ B.conj().T)
    else:
        gramian = scipy.linalg.solve_continuous_lyapunov(A, -B @ B.conj().T)
    gap, whole = (np.vdot(x, x @ gramian).real for x in (np.hstack([C, s * c]) for s in (-1, 0)))
    return np.sqrt(gap / whole)


def mismatch(model, reduced):
    """The largest relative gap in H b, cᴴ H and cᴴ H′ b at the mirrored poles."""
    A, B, C = standard(reduced)
    poles, modes = np.linalg.eig(A)
    gaps = []
    for pole, b, c in zip(poles, np.linalg.solve(modes, B).conj(), (C @ modes).T, strict=True):
        point, both = np.conj(1 / pole if model.dt else -pole), []
        for system in (model, reduced):
            factor = scipy.linalg.lu_factor(point * dense(system.E) - dense(system.A))
            right = scipy.linalg.lu_solve(factor, system.B @ b)
            left = scipy.linalg.lu_solve(factor, c.conj() @ system.C, trans=1)
            both.append([system.C @ right, left @ system.B, left @ (system.E @ right)])
        gaps += [np.linalg.norm(x - y) / np.linalg.norm(x) for x, y in zip(*both, strict=True)]
    return max(gaps)


def random_model(seed, dt=0.0, complex_valued=False, states=40):
    rng = np.random.default_rng(seed)

    def noise(*shape):
        return rng.normal(size=shape) + (1j * rng.normal(size=shape) if complex_valued else 0)

    A = noise(states, states)
    A *= 0.9 / np.abs(np.linalg.eigvals(A)).max()
    A -= 0 if dt else np.eye(states)
    return tanred.System(A, noise(states, 2), noise(3, states), noise(3, 2), dt=dt)


def stepped(model, dt):
    """The model under the implicit Euler rule."""
    return tanred.System(model.E, dt * model.B, model.C, E=model.E - dt * model.A, dt=dt)


def spun(model):
    return tanred.System(model.A + 30j * model.E, model.B, model.C, E=model.E)


def first_order(model):
    identity = sparse.eye_array(model.order)
    A = sparse.block_array([[None, identity], [-model.K, -model.Damp]])
    B, C = np.vstack([0 * model.B, model.B]), np.hstack([model.C, model.Cv])
    return tanred.System(A, B, C, E=sparse.block_diag([identity, model.M]))


@pytest.mark.parametrize("complex_valued", [False, True])
@pytest.mark.parametrize("dt", [0.0, 0.1])
def test_small_models_reach_an_optimum_below_balanced_truncation(dt, complex_valued):
    model = random_model(0, dt, complex_valued)
    result, balanced = irka_result(model, order=6), tanred.reduce(model, order=6).model
    error = h2_error(model, result.model)
    assert result.model.order == 6
    assert np.iscomplexobj(result.model.A) == complex_valued
    assert np.array_equal(result.model.D, model.D)
    assert mismatch(model, result.model) < 1e-3 * error < mismatch(model, balanced) / 10
    assert error < h2_error(model, balanced)
    assert noted_figures(result)[0] == pytest.approx(error, rel=1e-3)
    assert np.abs(result.Z.T @ model.A @ result.V - result.model.A).max() < 1e-3


@pytest.mark.parametrize(
    "model",
    [plate(23), plate(23, wind=40), stepped(plate(23), 1e-3), spun(plate(23)), resonators(251)],
    ids=["symmetric", "nonsymmetric", "discrete", "complex", "resonant"],
)
def test_the_conditions_hold_for_the_full_model(model):
    result = irka_result(model, order=4)
    error, residual = noted_figures(result)
    assert result.report.intermediate_order < model.order / 3
    assert residual <= 1e-2 * error
    assert mismatch(model, result.model) < 1e-2 * error


def test_the_noted_error_is_that_of_the_full_model():
    model = plate(23)
    result = irka_result(model, order=6)
    assert noted_figures(result)[0] == pytest.approx(h2_error(model, result.model), rel=1e-3)
    assert result.report.error_estimate == pytest.approx(
        true_error(model, result.model, SWEEP), rel=0.1
    )
    assert result.report.factorizations <= 6


def test_no_worse_than_pymor():
    h2, iosys = (pytest.importorskip(f"pymor.{name}") for name in ("reductors.h2", "models.iosys"))
    model = plate(7)
    theirs = h2.IRKAReductor(iosys.LTIModel.from_matrices(*standard(model))).reduce(4)
    A, B, C, _, E = theirs.to_abcde_matrices()
    ours = irka_result(model, order=4).model
    assert h2_error(model, ours) <= 1.0001 * h2_error(model, tanred.System(A, B, C, E=E))


def test_a_tolerance_gives_the_smallest_order_that_meets_it():
    model = plate(23)
    reduced = irka_result(model, tol=1e-3).model
    smaller = irka_result(model, order=reduced.order - 1).model
    assert true_error(model, reduced, SWEEP) <= 1e-3 < true_error(model, smaller, SWEEP)


def test_a_second_order_model():
    model = chain(40, rayleigh=(5, 1e-4))
    result = irka_result(model, order=6)
    assert mismatch(first_order(model), result.model) < 1e-3 * noted_figures(result)[0]


@pytest.mark.parametrize("sections", [20, 260])
def test_the_constant_part_of_a_descriptor_model_stays(sections):
    model = ladder(sections)
    reduced = irka_result(model, tol=1e-3).model
    # At high frequencies the first coil is open, and the current flows through one conductance.
    assert reduced.D.item() == pytest.approx(-1 / model.A[0, 0], rel=1e-6)
    assert true_error(model, reduced, np.geomspace(1e-2, 1e4, 60)) <= 1e-3


def test_a_delay_line_with_all_its_poles_at_zero():
    taps = 0.5 ** np.arange(12)
    model = tanred.System(np.eye(12, k=-1), np.eye(12, 1), taps[None], dt=1.0)
    reduced = irka_result(model, order=1).model
    assert reduced.poles() == pytest.approx([0.5], abs=1e-5)


def test_no_more_states_than_the_ports_see():
    model = tanred.System(-np.diag([1.0, 2, 3]), np.eye(3, 1), np.ones((1, 3)))
    assert irka_result(model, order=3).model.poles() == pytest.approx([-1])
    model = tanred.System(model.A, model.B, np.eye(1, 3, k=1), [[2.0]])
    reduced = irka_result(model, order=2).model
    assert (reduced.order, reduced.D.item()) == (0, 2)


@pytest.mark.parametrize("model", [random_model(0), plate(23)], ids=["whole", "projected"])
def test_an_unfinished_iteration_is_reported(monkeypatch, model):
    monkeypatch.setattr(optimal, "MAX_ITERATIONS", 0)
    result = tanred.reduce(model, method="irka", order=4)
    assert not result.report.converged
    assert "optimality conditions" in result.report.stop_reason
    assert is_stable(result.model)


def heated(model):
    return tanred.System(model.A + 40 * model.E, model.B, model.C, E=model.E)


@pytest.mark.parametrize(
    ("model", "band", "message"),
    [
        (plate(5), (1, 10), "leave out the band"),
        (heated(plate(5)), None, "unstable"),
        (heated(plate(23)), None, "unstable"),
        (tanred.System(-np.diag([0.0, 1]), np.ones((2, 1))), None, "no H2 norm"),
        (resonators(5, damping=0), None, "undamped"),
        (chain(10), None, "undamped"),
        (ladder(10, "voltage"), None, "improper, so it has no H2 norm"),
        (ladder(260, "voltage"), None, "improper, so it has no H2 norm"),
    ],
)
def test_requests_without_an_h2_norm_are_refused(model, band, message):
    with pytest.raises(tanred.InputError, match=message):
        tanred.reduce(model, method="irka", order=4, band=band)


@pytest.mark.cluster
def test_two_ranks_find_the_same_optimum():
    code = """
        model = specimens.plate(23, wind=40)
        alone = tanred.reduce(model, method="irka", order=4)
        for groups in (1, 2):
            result = tanred.reduce(shared(model), method="irka", order=4, groups=groups)
            assert result.report.converged
            assert np.allclose(np.poly(result.model.poles()), np.poly(alone.model.poles()), 1e-3)
    """
    run_script(2, code)
