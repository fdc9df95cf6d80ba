"""Kinds of model on which a run could be wrong, endless or wasteful."""

import mpmath
import numpy as np
import pytest
import scipy.linalg
from launching import run_script
from scipy import sparse
from specimens import SWEEP, chain, gain, line_matrices, plate, response, true_error

import tanred
from tanred.solvers.pencil import Pencil


def plus(model, A, B, C, E):
    """The model in parallel with a small block, between its first input and output."""
    inputs, outputs = np.eye(1, model.B.shape[1]), np.eye(len(model.C), 1)
    return tanred.System(
        sparse.block_diag([model.A, A]),
        np.vstack([model.B, np.outer(B, inputs)]),
        np.hstack([model.C, np.outer(outputs, C)]),
        E=sparse.block_diag([model.E, E]),
    )


def beam(size):
    """K of a simply supported beam by differences. Its entries are whole numbers, so its
    eigenvalues are known exactly, and the lowest is `size⁻⁴` times the entries."""
    second = sparse.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(size, size))
    angles = np.pi * np.arange(1, size + 1) / (size + 1)
    return second @ second, (2 * np.sin(angles / 2)) ** 4, angles


def sharp_beam(size=1500, ratio=1e-4):
    K, squares, angles = beam(size)
    M, lowest, shape = sparse.eye_array(size), squares[0] ** 0.5, np.sin(400 * angles)
    damping = 2 * ratio * lowest * M

    def exact(points):
        s = points[:, None]
        terms = 2 / (size + 1) * shape**2 / (s * s + 2 * ratio * lowest * s + squares)
        return terms.sum(axis=1)[:, None, None]

    return tanred.SecondOrderSystem(M, K, np.eye(size, 1, -399), Damp=damping), exact, lowest


def test_precise_products_keep_the_digits_that_cancel():
    model, _, _ = sharp_beam(300)
    pencil = Pencil(model)
    smooth = np.sin(np.pi * np.arange(1, 301) / 301)[:, None] / pencil.right[:, None]
    with mpmath.workdps(40):
        K = mpmath.matrix(pencil.pattern.matrix(pencil.terms[0])[:20].toarray())
        exact = np.array((K * mpmath.matrix(smooth)).tolist(), float)
    assert np.allclose(pencil.multiply_basis(0, smooth, False)[:20], exact, rtol=1e-11, atol=0)


def test_transfer_is_refined_where_plain_solves_are_noise():
    model, exact, lowest = sharp_beam(600)
    peak = np.array([1j * lowest])
    assert np.allclose(model.transfer(peak), exact(peak), rtol=1e-6, atol=0)


@pytest.mark.parametrize("first_order", [False, True])
@pytest.mark.parametrize("tol", [1e-3, 1e-12])
def test_a_noisy_model_ends_soon_with_a_true_report(tol, first_order):
    model, exact, lowest = sharp_beam()
    lines, band = [], (lowest / 2, 20 * lowest)
    if first_order:
        A = sparse.block_array([[None, model.M], [-model.K, -model.Damp]])
        B, C = np.vstack([0 * model.B, model.B]), np.hstack([model.C, 0 * model.C])
    result = tanred.reduce(
        tanred.System(A, B, C) if first_order else model, tol=tol, band=band, progress=lines.append
    )
    error = true_error(model, result.model, np.geomspace(*band, 50), exact)
    assert len(lines) <= 12 and error <= 2 * result.report.error_estimate
    if not first_order:  # That form mixes the tiny stiffness of a mode with entries of size 1.
        assert error <= 1e-3 and result.report.converged == (tol == 1e-3)
    if not result.report.converged:
        assert result.report.stop in ("noise_floor", "stalled")
        assert f"about {result.report.error_estimate:.1e}" in " ".join(result.report.notes)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("size", [10, 30])
@pytest.mark.parametrize("power", [1, 2])
@pytest.mark.sweep(3)
def test_an_improper_part_is_seen_however_its_equations_are_mixed(power, size, seed):
    left, right = np.linalg.qr(np.random.default_rng(seed).normal(size=(2, power + 1, power + 1)))[
        0
    ]
    E, B = left @ np.eye(power + 1, k=1) @ right, left[:, -1]
    model = plus(plate(size), left @ right, B, -(1e-4 ** (power + 1)) * right[0], E)
    with pytest.raises(tanred.InputError, match=r"improper.*band"):
        tanred.reduce(model)
    result = tanred.reduce(model, band=(1, 1e4))
    assert result.report.converged
    assert true_error(model, result.model, np.geomspace(1, 1e4, 40)) <= 1e-4


@pytest.mark.parametrize("seed", range(3))
def test_spurious_poles_on_the_axis_do_not_move_the_measure_off_it(seed):
    """One dashpot damps every mode, but a projection has modes that miss it."""
    spot = np.eye(1, 400, 37 + seed)[0]
    model = chain(Damp=sparse.diags_array(200 * spot))
    result = tanred.reduce(model, band=(5, 200))
    assert result.report.converged and not any("undamped" in n for n in result.report.notes)
    first = model.first_order()
    assert true_error(first, result.model, np.geomspace(5, 200, 60)) <= 1e-4


@pytest.mark.parametrize("size", [10, 30])
def test_an_undamped_pole_that_no_port_sees_does_not_either(size):
    hidden = plus(plate(size), [[0, 50], [-50, 0]], [0, 1], [0, 0], np.eye(2))
    link = sparse.coo_array(([1.0], ([size**2], [3])), shape=hidden.A.shape)
    model = tanred.System(hidden.A + link, hidden.B, hidden.C, E=hidden.E)
    result = tanred.reduce(model)
    assert result.report.converged and not any("undamped" in n for n in result.report.notes)
    assert true_error(plate(size), result.model, SWEEP) <= 1e-4
    assert result.model.poles().real.max() < 0


@pytest.mark.parametrize("size", [100, 400])
def test_a_complex_stiffness_spends_nothing_on_its_mirror_poles(size):
    plain, band = chain(size), (5, 300)
    model = tanred.SecondOrderSystem(plain.M, plain.K * (1 + 0.04j), plain.B, plain.C)
    result = tanred.reduce(model, band=band, tol=1e-3)
    viscous = tanred.reduce(chain(size, damping_ratio=0.02), band=band, tol=1e-3).report
    points = 1j * np.geomspace(*band, 300)
    exact = response(model.first_order(), points)
    assert gain(exact - response(result.model, points)) <= 1e-3 * gain(exact)
    assert result.report.order <= 2 * viscous.order and result.report.factorizations <= 8
    assert "positive frequencies" in result.report.notes[-1] and result.second_order is None


def test_no_shift_goes_far_above_the_band():
    plain, tie = (
        chain(rayleigh=(0.1, 1e-5)),
        sparse.csr_array(np.eye(2, 400, 7) - np.eye(2, 400, 90)),
    )
    M, Damp = (sparse.block_diag([each, np.zeros((2, 2))]) for each in (plain.M, plain.Damp))
    K, B = sparse.block_array([[plain.K, tie.T], [tie, None]]), np.pad(plain.B, ((0, 2), (0, 0)))
    result = tanred.reduce(tanred.SecondOrderSystem(M, K, B, Damp=Damp), tol=1e-6, band=(5, 100))
    assert result.report.converged and result._curves.points.max() <= 300


@pytest.mark.parametrize("first_order", [False, True])
@pytest.mark.parametrize("sign", [-1, 1])
@pytest.mark.parametrize("size", [100, 400])
@pytest.mark.sweep(3)
def test_a_rigid_body_mode_that_rounding_has_moved_is_at_zero(size, sign, first_order):
    free = chain(size, free=True)
    K = free.K + sign * 1e-16 * sparse.diags_array(free.K.diagonal()) * (np.arange(size) % 2 + 1)
    model = tanred.SecondOrderSystem(free.M, K, free.B, free.C, rayleigh=(0, 1e-4))
    result = tanred.reduce(model.first_order() if first_order else model, band=(1, 100))
    poles = result.model.poles()
    assert result.report.converged and poles.real.max() == 0 and (poles == 0).sum() == 2


def test_a_slow_unstable_pole_is_not_taken_for_rounding():
    rates = np.append(-np.geomspace(1, 1e9, 60), 1e-1)
    model = tanred.System(np.diag(rates), np.ones(61))
    assert tanred.reduce(model, band=(1, 1e3)).model.poles()[-1] == pytest.approx(0.1)


def with_fixed_rows(size, diagonal, columns_too):
    """Heat in a rod whose held ends stay in the matrices, and the same rod without them."""
    E, K, _ = line_matrices(size)
    fixed = np.isin(np.arange(size), [0, size // 2, size - 1])
    keep, ends = sparse.diags_array(1.0 - fixed), sparse.diags_array(1.0 * fixed)
    after = keep if columns_too else sparse.eye_array(size)
    B, C = np.eye(size, 1, -size // 3), np.eye(1, size, size // 4)
    model = tanred.System(-keep @ K @ after + diagonal * ends, B, C, E=keep @ E @ after + ends)
    free = np.ix_(~fixed, ~fixed)
    return model, tanred.System(-K.tocsr()[free], B[~fixed], C[:, ~fixed], E=E.tocsr()[free])


@pytest.mark.parametrize("columns_too", [False, True])
@pytest.mark.parametrize("diagonal", [1, -1, 0])
@pytest.mark.parametrize("size", [90, 900])
def test_identity_rows_reduce_as_the_clean_form_does(size, diagonal, columns_too):
    model, clean = with_fixed_rows(size, diagonal, columns_too)
    result, expected = tanred.reduce(model), tanred.reduce(clean).report
    assert (result.report.plan, result.report.order) == (expected.plan, expected.order)
    assert result.report.converged and result.model.poles().real.max() < 0
    assert true_error(clean, result.model, SWEEP) <= 1e-4
    assert not result.V[[0, -1]].any()


@pytest.mark.cluster
def test_identity_rows_on_three_ranks():
    code = """
        from test_verdicts import with_fixed_rows
        for size in (90, 900):
            model, clean = with_fixed_rows(size, 1, False)
            result = tanred.reduce(shared(model))
            assert result.report.converged and result.model.poles().real.max() < 0
            assert specimens.true_error(clean, result.model, specimens.SWEEP) <= 1e-4
    """
    run_script(3, code)


def test_an_unstable_pole_that_no_output_sees_is_dropped():
    model = plate(8)
    A = scipy.linalg.block_diag(model.A.toarray(), 3.0)
    A[-1, :5] = 1
    E = scipy.linalg.block_diag(model.E.toarray(), 1.0)
    hidden = tanred.System(
        A, np.pad(model.B, ((0, 1), (0, 0))), np.pad(model.C, ((0, 0), (0, 1))), E=E
    )
    assert tanred.reduce(hidden).model.poles().real.max() < 0


def test_a_second_order_result_that_gains_an_unstable_pole_is_not_converged():
    """An indefinite K whose negative part has no mass: stable, unlike some projections."""
    plain, eye = chain(300, rayleigh=(0.1, 1e-4)), sparse.eye_array(300)
    M, Damp = (sparse.block_diag([each, 0 * eye]) for each in (plain.M, plain.Damp))
    K = sparse.block_array([[plain.K, 30 * eye], [30 * eye, -eye]])
    B = np.vstack([plain.B * [1, 0], 1e-2 * plain.B * [0, 1]])
    model = tanred.SecondOrderSystem(M, K, B, Damp=Damp)
    for order in (4, 8, 12):
        result = tanred.reduce(model, order=order, band=(5, 100), second_order=True)
        poles = result.model.poles()
        assert not result.report.converged or poles[abs(poles) < 1e9].real.max() < 0
