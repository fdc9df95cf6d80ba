"""When the report says converged, the true error meets the tolerance. The truth is tested too."""

from types import SimpleNamespace

import numpy as np
import pytest
import scipy.linalg
from plain_solves import equilibration, lowest_poles
from random_models import FAMILIES, KINDS, RandomModel, draw
from random_physics import PHYSICS, THERMAL, UNITS
from true_error import MEASURES, Truth

import tanred


@pytest.mark.parametrize("states", [120, 800])
@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.sweep(5)
def test_converged_means_within_the_tolerance(kind, seed, states):
    report, error = RandomModel(kind, seed, states).outcome()
    assert report.converged
    assert error <= 1
    assert report.unstable_poles == 0


@pytest.mark.parametrize("seed", range(len(MEASURES)))
@pytest.mark.parametrize("family", PHYSICS)
@pytest.mark.sweep(5)
def test_any_physics_converges_to_the_tolerance_in_each_measure(family, seed):
    report, error = draw(family, seed).outcome()
    assert report.converged, report.stop_reason
    assert error <= 1


def dense_solve(system, s):
    if hasattr(system, "K"):
        matrix, C = system.K + s * system.Damp + s**2 * system.M, system.C + s * system.Cv
    else:
        matrix, C = s * system.E - system.A, system.C
    rows, columns = equilibration(abs(matrix))
    matrix = rows[:, None] * matrix.toarray() * columns
    return C * columns @ np.linalg.solve(matrix, rows[:, None] * system.B)


@pytest.mark.parametrize("seed", range(len(MEASURES)))
@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.sweep(5)
def test_the_truth_is_the_response_of_the_model_that_tanred_gets(family, seed):
    model = draw(family, seed)
    truth, sizes = model.truth, np.abs(model.truth.values).max(axis=(1, 2))
    places = [sizes.argmax(), sizes.argmin(), len(sizes) // 2]
    solved = np.array([dense_solve(model.system, 1j * w) for w in truth.frequencies[places]])
    errors = truth.errors(solved - truth.values[places], solved, model.tol)
    assert errors.max() < min(model.tol / 30, 1e-6)
    assert 510 <= model.system.order <= 800


@pytest.mark.parametrize("family", [name for name in PHYSICS if PHYSICS[name] not in THERMAL])
def test_the_truth_knows_every_resonance_to_within_its_width(family):
    model = PHYSICS[family](np.random.default_rng(0), 80, UNITS["SI"])
    found = lowest_poles(model, 20) / model.slowest
    terms = [model.slowest**k * term.toarray() for k, term in enumerate(model.terms)]
    rows, columns = equilibration(sum(map(np.abs, terms)))
    *lower, top = (rows[:, None] * term * columns for term in terms)
    n, size = len(top), len(top) * len(lower)
    A = np.vstack([np.eye(size - n, size, n), -np.hstack(lower)])
    poles = scipy.linalg.eigvals(A, scipy.linalg.block_diag(np.eye(size - n), top))
    poles = poles[(poles.imag > 0.01) & (np.abs(poles) < 0.9 * np.abs(found - 1).max())]
    assert len(poles) > 3
    assert (np.abs(poles[:, None] - found).min(axis=1) < -0.5 * poles.real).all()


MODES = [(1.0, 1e-3, 1.0), (2.3, 2e-4, 0.7), (5.1, 1e-3, 2.0)]
WEAK = (3.777, 1e-4, 1e-6)


def resonators(modes, offset=0.0):
    """The sum of r / (s² + 2ζωs + ω²) as a formula and as matrices, with a weak second output."""
    omega, ratio, residue = np.transpose(modes)
    residues = np.array([residue, 1e-5 * np.sqrt(residue)])

    def response(frequencies):
        s = 1j * np.asarray(frequencies)[:, None]
        shapes = 1 / (s**2 + 2 * ratio * omega * s + omega**2)
        return (shapes @ residues.T + offset)[..., None]

    A = scipy.linalg.block_diag(*([[0, 1], [-w * w, -2 * z * w]] for w, z, _ in modes))
    B, C = np.tile([0.0, 1], len(modes))[:, None], np.kron(residues, [1, 0])
    return response, SimpleNamespace(A=A, B=B, C=C, D=np.full((2, 1), offset), E=np.eye(len(A)))


@pytest.mark.parametrize("measure", MEASURES)
@pytest.mark.parametrize(
    ("full", "reduced", "offset"),
    [
        pytest.param([*MODES, WEAK], MODES, 0.0, id="a lost mode"),
        pytest.param(MODES, [*MODES, WEAK], 0.0, id="a spurious mode"),
        pytest.param(MODES, [(1.00001, 1e-3, 1.0), *MODES[1:]], 0.0, id="a moved mode"),
        pytest.param(MODES, MODES, 1e-6, id="an offset, worst at an antiresonance"),
    ],
)
def test_the_true_error_is_that_of_a_very_fine_grid(full, reduced, offset, measure):
    (exact, matrices), (spoiled, model) = resonators(full), resonators(reduced, offset)
    grid = np.geomspace(0.5, 6, 400_000)
    values, gaps = np.abs(exact(grid))[..., 0], np.abs(exact(grid) - spoiled(grid))[..., 0]
    expected = {
        "peak": np.hypot(*gaps.T) / np.hypot(*values.T).max(),
        "pair": gaps / values.max(axis=0),
        "point": np.hypot(*gaps.T) / np.hypot(*values.T),
    }[measure].max()
    truth = Truth(exact, np.linalg.eigvals(matrices.A), 1.0, (0.5, 6), measure)
    assert truth.error(model, 1e-4)[0] == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize(("measure", "expected"), [("peak", 1e-13), ("point", 1e-5)])
def test_a_vanishing_response_is_held_to_the_floor(measure, expected):
    one = np.ones((1, 1))
    model = SimpleNamespace(A=-one, B=one, C=one, D=1e-13 * one, E=one)
    truth = Truth(lambda w: 1 / (1 + 1j * np.reshape(w, (-1, 1, 1))), np.ones(0), 1, None, measure)
    assert truth.error(model, 1e-4)[0] == pytest.approx(expected, rel=0.01, abs=0)


@pytest.mark.parametrize(
    ("family", "seed"),
    [("heat", 1130), ("joints", 1102), ("hysteretic", 1092)],
    ids=[
        "a response far below its peak",
        "an error that peaks beside a test solve",
        "a chain that rounding has bent",
    ],
)
def test_models_that_mislead_the_estimate(family, seed):
    model = draw(family, seed)
    result = tanred.reduce(model.system, **model.options)
    assert result.report.converged
    assert model.truth.error(result.model, model.tol)[0] <= model.tol
