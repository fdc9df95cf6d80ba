"""The error bound, against errors found by dense algebra with no help from tanred."""

import numpy as np
import pytest
import scipy.linalg
import slycot
import specimens
from launching import run_script
from scipy import sparse

import tanred
from tanred.dense.supremum import SLACK, Rational, supremum
from tanred.krylov import bound
from tanred.reduction import plan
from tanred.solvers.definiteness import Floor, proved_floor
from tanred.solvers.pencil import Pencil


@pytest.fixture
def krylov(monkeypatch):
    monkeypatch.setattr(plan, "WHOLE_SPACE", 0)


def random_model(seed, massless=0):
    """Poles over up to eight decades, and far beyond them two that the ports hardly touch."""
    rng = np.random.default_rng(seed)
    size, inputs, outputs = rng.integers(70, 110), *rng.integers(1, 4, 2)
    rates = 10 ** (rng.uniform(0, rng.uniform(2, 8), size) + rng.uniform(-6, 2))
    rates[:2] = rates.min() / 10 ** rng.uniform(1, 4), rates.max() * 10 ** rng.uniform(1, 4)
    B, C = rng.normal(size=(size, inputs)), rng.normal(size=(size, outputs))
    for ports in (B, C):
        ports *= rates[:, None] ** rng.uniform(-0.25, 0.25)
        ports[:2] *= 10 ** rng.uniform(-5, -1, (2, 1))
    stiffness, mass = rates**0.5, rates**-0.5
    mass[size - massless :] = 0
    mix = np.eye(size) + np.triu(rng.normal(size=(size, size)), 1) * 0.3 / size**0.5
    mix[: size - massless, size - massless :] = 0
    mix *= 10 ** rng.uniform(-3, 3, size)
    K, E = (mix.T @ (values[:, None] * mix) for values in (stiffness, mass))
    D = rng.normal(size=(outputs, inputs)) * (seed % 5 == 0)
    model = tanred.System(-(K + K.T) / 2, mix.T @ B, C.T @ mix, D, E=(E + E.T) / 2)

    def response(frequencies):
        return (C.T / (stiffness + 1j * frequencies[:, None, None] * mass)) @ B + D

    return model, response, rates, (stiffness, mass, B, C.T, D)


def swept_error(response, reduced, rates, band):
    ends = band or (rates.min() / 1e3, rates.max() * 1e3)
    sweep = np.geomspace(ends[0] or rates.min() / 1e3, ends[1], 500)
    sweep = np.append(sweep, band[0] if band else 0)
    exact = response(sweep)
    return specimens.gain(exact - specimens.response(reduced, 1j * sweep)) / specimens.gain(exact)


def error_at_worst_frequency(response, modal, reduced):
    """SLICOT finds where the error peaks; the sum over modes gives its value to full accuracy."""
    stiffness, mass, B, C, D = modal

    def peak(A, B, C, D):
        n, (p, m) = len(A), D.shape
        return slycot.ab13dd("C", "I", "S", "D", n, m, p, A, np.eye(n), B, C, D)[1]

    A, B = np.diag(-stiffness / mass), B / mass[:, None]
    small_A, small_B = (np.linalg.solve(reduced.E, x) for x in (reduced.A, reduced.B))
    gap = scipy.linalg.block_diag(A, small_A), np.vstack([B, small_B]), np.hstack([C, -reduced.C])
    worst = np.minimum([peak(*gap, D - reduced.D), peak(A, B, C, D), 0], 1e100)
    exact = response(worst)
    return specimens.gain(exact - specimens.response(reduced, 1j * worst)) / specimens.gain(exact)


def check_random_model(seed, massless=0):
    model, response, rates, modal = random_model(seed, massless)
    tol = (0.1, 1e-3, 1e-5, 1e-7)[seed % 4]
    lo, hi = np.quantile(rates, [0.3, 0.8])
    band = (None, (lo, hi), (0, hi))[seed % 3]
    result = tanred.reduce(model, tol=tol, band=band, certify=True)
    error = swept_error(response, result.model, rates, band)
    if not band and not massless:
        error = max(error, error_at_worst_frequency(response, modal, result.model))
    assert error <= result.report.error_bound <= tol
    assert result.report.converged
    return error, result.report


@pytest.mark.parametrize("seed", range(24))
@pytest.mark.sweep(5)
def test_true_error_never_exceeds_the_bound(seed, krylov):
    check_random_model(seed)


@pytest.mark.parametrize("seed", range(100, 106))
def test_whole_space_bound_is_sharp(seed):
    error, report = check_random_model(seed)
    assert report.error_bound <= 1.1 * error


@pytest.mark.parametrize("seed", [201, 202, 203])
def test_singular_mass_on_the_whole_space(seed):
    check_random_model(seed, massless=10)


@pytest.mark.parametrize("seed", [205, 206])
def test_singular_mass_over_a_band(seed, krylov):
    check_random_model(seed, massless=10)


def test_ports_on_massless_states_get_no_false_certificate():
    plate = specimens.plate(24)
    E = sparse.diags_array((np.arange(24**2) % 3 > 0) / 24**2)
    model = tanred.System(plate.A, plate.B, plate.C, E=E)
    report = tanred.reduce(model, certify=True).report
    assert not report.converged and "finite top" in " ".join(report.notes)
    result = tanred.reduce(model, band=(0, 1e6), certify=True)
    error = specimens.true_error(model, result.model, specimens.SWEEP[::2])
    assert error <= result.report.error_bound <= 1e-4


def test_slow_weakly_coupled_mode(krylov):
    rates = np.append(np.geomspace(1, 1e3, 150), 1e-9)
    B = np.append(np.ones(150), 1e-5)[:, None]
    model = tanred.System(sparse.diags_array(-rates), B)

    def static_error(result):
        exact = (B[:, 0] ** 2 / rates).sum()
        return abs(exact - specimens.response(result.model, [0])[0, 0, 0]) / exact

    certified = tanred.reduce(model, tol=1e-3, certify=True)
    assert static_error(certified) <= certified.report.error_bound <= 1e-3


def test_bound_holds_when_all_of_the_residual_is_remainder(krylov, monkeypatch):
    monkeypatch.setattr(bound, "SKETCHES", 0)
    model, response, rates, _ = random_model(1)
    result = tanred.reduce(model, tol=1e-2, certify=True)
    assert swept_error(response, result.model, rates, None) <= result.report.error_bound


@pytest.mark.parametrize("solver", ["auto", "superlu"])
def test_plate_costs_two_more_factorizations(solver):
    model = specimens.plate()
    plain = tanred.reduce(model, tol=1e-5, solver=solver).report
    result = tanred.reduce(model, tol=1e-5, solver=solver, certify=True)
    error = specimens.true_error(model, result.model, specimens.SWEEP)
    assert error <= result.report.error_bound <= 1e-5
    assert plain.error_bound is None
    assert result.report.factorizations == plain.factorizations + 2


def test_order_only_reports_the_bound():
    model = specimens.plate()
    result = tanred.reduce(model, order=6, certify=True)
    error = specimens.true_error(model, result.model, specimens.SWEEP)
    assert result.report.converged and result.report.order == 6
    assert error <= result.report.error_bound <= 3 * error


def test_tolerance_below_rounding_is_not_certified():
    report = tanred.reduce(specimens.plate(8), tol=1e-15, certify=True).report
    assert not report.converged
    assert 1e-15 < report.error_bound < 1e-10


def test_zero_response_has_the_bound_zero():
    plate = specimens.plate(24)
    model = tanred.System(plate.A, 0 * plate.B, plate.C, E=plate.E)
    assert tanred.reduce(model, certify=True).report.error_bound == 0


def with_hidden_block(K, E):
    """A definite model beside a block whose indefinite direction no port touches."""
    plate = specimens.plate(24)
    B, C = (np.vstack([x, np.full((2, x.shape[1]), 1e-4)]) for x in (plate.B, plate.C.T))
    A, E = sparse.block_diag([plate.A, -np.array(K)]), sparse.block_diag([plate.E, np.array(E)])
    return tanred.System(A, B, C.T, E=E)


@pytest.mark.parametrize(
    ("build", "reason"),
    [
        (lambda: specimens.plate(8, wind=5), "not symmetric"),
        (lambda: specimens.chain(20, Damp=sparse.eye_array(20)), "second order"),
        (lambda: tanred.System(np.diag([0.5, 0.2]), np.ones((2, 1)), dt=1), "discrete"),
        (lambda: tanred.System(np.diag([-1 + 1j, -2]), np.ones((2, 1))), "complex"),
        (lambda: with_hidden_block([[1, 1.001], [1.001, 1]], np.eye(2)), "−A could not"),
        (lambda: with_hidden_block([[1, 1], [1, 1]], np.eye(2)), "−A could not"),
        (lambda: with_hidden_block(1e9 * np.eye(2), [[1, 1.1], [1.1, 1]]), "E, without"),
    ],
)
def test_other_models_get_the_plain_run_and_a_note(build, reason):
    plain, result = tanred.reduce(build()), tanred.reduce(build(), certify=True)
    assert result.report.error_bound is None and result.report.converged
    assert any("No error bound is known" in n and reason in n for n in result.report.notes)
    np.testing.assert_allclose(result.model.A, plain.model.A, rtol=1e-6, atol=1e-6)


def test_bold_guess_gives_way_to_a_true_floor():
    E, K = (matrix.toarray() for matrix in specimens.plate_matrices(8))
    with Pencil(tanred.System(-K, np.ones((64, 1)), E=E)) as pencil:
        floor = proved_floor(pencil, Floor(rate=1e4, margin=0.9))
    assert 0 < floor.rate <= scipy.linalg.eigvalsh(K, E)[0]
    assert 0 < floor.margin <= scipy.linalg.eigvalsh(K, np.diag(np.diag(K)))[0]


def sum_of_poles(poles, residues, constant=0.0):
    poles, ones = np.array(poles), np.ones(len(poles))
    parts = np.array([[constant]]), np.array([residues]), ones[:, None]
    return Rational.proper(*parts, np.array([-poles, ones]), np.zeros((2, len(poles))))


@pytest.mark.parametrize("centre", [1e-9, np.pi, 1e9])
def test_supremum_finds_a_narrow_peak_even_outside_the_span(centre):
    width = 1e-9 * centre
    function = sum_of_poles([-width + 1j * centre, -1.0], [5 * width, 1.0])
    top = np.abs(function(centre + width * np.linspace(-1, 1, 2001))).max()
    found, where = supremum(function.above, (0, np.inf), (0.1, 10))
    assert 5 <= top <= found <= (1 + 2 * SLACK) * top
    assert where == pytest.approx(centre, rel=1e-8)


def test_supremum_reaches_infinity_and_keeps_to_the_band():
    high_pass = sum_of_poles([-1e6], [-1e6], constant=1.0)
    assert 1 <= supremum(high_pass.above, (0, np.inf), (0.1, 10))[0] <= 1 + SLACK
    assert 0.5**0.5 <= supremum(high_pass.above, (3, 1e6), (0.1, 10))[0] <= 0.5**0.5 + SLACK


def test_enclosure_holds_on_every_interval():
    rng = np.random.default_rng(0)
    left, right, constant = (rng.normal(size=shape) for shape in ((2, 9), (9, 3), (2, 3)))
    denominators = rng.normal(size=(2, 9)) + 1j * rng.normal(size=(2, 9))
    function = Rational(constant, left, right, rng.normal(size=(2, 9)), denominators, 0 * left)
    lo = rng.uniform(0, 4, 200)
    hi = lo + 10 ** rng.uniform(-3, 1, 200)
    values = function(np.linspace(lo, hi, 50).ravel())
    sampled = np.linalg.norm(values, 2, axis=(1, 2)).reshape(50, -1).max(axis=0)
    assert (sampled <= function.above(lo, hi)).all()


@pytest.mark.cluster
def test_bound_on_two_ranks():
    run_script(
        2,
        """
        model = specimens.plate(24)
        for groups in (1, 2):
            result = tanred.reduce(shared(model), tol=1e-5, certify=True, groups=groups)
            error = specimens.true_error(model, result.model, specimens.SWEEP[::3])
            assert error <= result.report.error_bound <= 1e-5
        report = tanred.reduce(shared(model), certify=True, solver="petsc-iterative").report
        assert report.error_bound is None and "iterative" in report.notes[-1]
        """,
    )
