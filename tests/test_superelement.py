"""Superelements against dense algebra, Craig and Bampton's method, and CalculiX."""

import os
import re
import runpy
from pathlib import Path

import numpy as np
import pytest
import scipy.linalg
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

import tanred
from tanred import InputError
from tanred.reduction.superelement import condensation


def line(size):
    """Stiffness and consistent mass of a free rod of unit length."""
    slope = sparse.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(size - 1, size))
    K, touching = slope.T @ slope, abs(slope).T @ abs(slope)
    return K * (size - 1), (touching + sparse.diags_array(K.diagonal())) / (6 * (size - 1))


def membrane(length, width):
    """Free, with one edge in its first `width` rows."""
    (K1, M1), (K2, M2) = line(length), line(width)
    return sparse.csr_array(sparse.kron(K1, M2) + sparse.kron(M1, K2)), sparse.kron(M1, M2).tocsr()


def beam(cells):
    """A free Euler-Bernoulli beam of unit length."""
    h = 1 / cells
    k = np.array([[12, 6, -12, 6], [6, 4, -6, 2], [-12, -6, 12, -6], [6, 2, -6, 4]]) / h**3
    m = np.array([[156, 22, 54, -13], [22, 4, 13, -3], [54, 13, 156, -22], [-13, -3, -22, 4]])
    K, M = np.zeros((2, 2 * cells + 2, 2 * cells + 2))
    for at in range(0, 2 * cells, 2):
        K[at : at + 4, at : at + 4] += k
        M[at : at + 4, at : at + 4] += m * h / 420
    return sparse.csr_array(K), sparse.csr_array(M)


def star(arms, size):
    """Equal rods on one hub, so that each fixed-interface mode comes `arms` times."""
    spread = sparse.lil_array((arms * size, 1 + arms * (size - 1)))
    for arm in range(arms):
        spread[arm * size, 0] = 1
        for at in range(1, size):
            spread[arm * size + at, arm * (size - 1) + at] = 1
    return [sparse.csr_array(spread.T @ sparse.block_diag([x] * arms) @ spread) for x in line(size)]


def lumped():
    """Only five of the rows have mass."""
    return membrane(30, 8)[0], sparse.diags_array(0.2 * (np.arange(240) % 50 == 3)).tocsr()


def in_mixed_units():
    units = sparse.diags_array(10 ** np.random.default_rng(0).uniform(-5, 5, 240))
    return [sparse.csr_array(units @ each @ units) for each in membrane(30, 8)]


def superelement(K, M, count, top, **options):
    model = tanred.SecondOrderSystem(M, K, np.eye(K.shape[0], 1))
    return tanred.reduce(model, interface=f"row:1-{count}", band=(0, top), **options)


def condensed(K, M, count, square):
    Z = K - square * M
    Z = Z.toarray() if sparse.issparse(Z) else Z
    return Z[:count, :count] - Z[:count, count:] @ np.linalg.solve(
        Z[count:, count:], Z[count:, :count]
    )


def error_against(K, M, count, frequencies):
    """The largest error over the frequencies, as a function of a small model's K and M."""
    known = [
        (w**2, condensed(K, M, count, w**2), condensed(K, M, count, -(w**2))) for w in frequencies
    ]
    return lambda *small: max(
        np.abs(scipy.linalg.eigvalsh(condensed(*small, count, square) - Z, norm)).max()
        for square, Z, norm in known
    )


def craig_bampton(K, M, count):
    """K and M with every mode. Their leading blocks are the models of all cut-offs."""
    K, M = K.toarray(), M.toarray()
    basis = np.eye(len(K))
    basis[count:, :count] = -np.linalg.solve(K[count:, count:], K[count:, :count])
    basis[count:, count:] = scipy.linalg.eigh(M[count:, count:], K[count:, count:])[1][:, ::-1]
    return basis.T @ K @ basis, basis.T @ M @ basis


PARTS = {
    "membrane": (lambda: membrane(30, 8), 8, 14.0),
    "below the first mode": (lambda: membrane(30, 8), 8, 1.0),
    "beam": (lambda: beam(40), 2, 300.0),
    "repeated modes": (lambda: star(20, 12), 1, 6.0),
    "massless rows": (lumped, 8, 2.0),
    "mixed units": (in_mixed_units, 8, 9.0),
    "three rows": (lambda: line(3), 1, 2.0),
}


@pytest.mark.parametrize("tol", [1e-2, 1e-6])
@pytest.mark.parametrize("name", PARTS)
def test_the_stated_error_holds_with_no_more_coordinates_than_craig_bampton(name, tol):
    build, count, top = PARTS[name]
    K, M = build()
    result = superelement(K, M, count, top, tol=tol, verify=True)
    report, small = result.report, result.second_order
    error = error_against(K, M, count, np.linspace(0.2, 1, 23) * top)
    ours = error(small.K, small.M)
    assert report.converged and report.verification.passed and report.error_estimate <= tol
    assert ours == pytest.approx(report.error_estimate, rel=0.05, abs=1e-9)
    assert_array_equal(small.K, small.K.T)
    assert_array_equal(small.M, small.M.T)

    theirs = craig_bampton(K, M, count)
    squares = theirs[0].diagonal()[count:], theirs[1].diagonal()[count:]
    assert report.modes_in_band == np.count_nonzero(squares[0] <= top**2 * squares[1])
    if report.inner > report.modes_in_band:
        assert error(*(each[: small.order - 1, : small.order - 1] for each in theirs)) > ours


def test_300_interface_unknowns():
    K, M = membrane(3, 300)
    result = superelement(K, M, 300, 8.0, tol=1e-4)
    error = error_against(K, M, 300, [8.0])
    assert result.report.converged and error(result.second_order.K, result.second_order.M) <= 1e-4
    size = result.second_order.order
    assert error(*(each[:size, :size] for each in craig_bampton(K, M, 300))) > 1e-4


@pytest.mark.parametrize("solver", ["auto", "superlu", "dense"])
def test_statics_are_exact_and_the_basis_gives_the_matrices(solver):
    K, M = membrane(30, 8)
    result = superelement(K, M, 8, 9.0, tol=0.1, solver=solver)
    small = result.second_order
    assert_allclose(condensed(small.K, small.M, 8, 0), condensed(K, M, 8, 0), atol=1e-12)
    basis = result.lift(np.eye(small.order)).T
    assert_array_equal(basis[:8], np.eye(8, small.order))
    assert_array_equal(result.Z.T @ np.eye(240, 8), result.model.B)
    assert_allclose(basis.T @ K @ basis, small.K, atol=1e-10)
    assert_allclose(basis.T @ M @ basis, small.M, atol=1e-12)


def test_a_fine_free_beam_has_the_eigenfrequencies_of_the_closed_form():
    result = superelement(*beam(512), 2, 130.0, tol=1e-6)
    found = scipy.linalg.eigvalsh(result.second_order.K, result.second_order.M)
    assert result.report.converged and np.abs(found[:2]).max() < 1e-6
    assert_allclose(found[2:5] ** 0.25, [4.730040745, 7.853204624, 10.99560784], rtol=1e-6)


@pytest.mark.parametrize("offset", [-1e-4, 0, 1e-4])
def test_a_band_may_end_on_a_resonance(offset):
    K, M = membrane(30, 8)
    top = scipy.linalg.eigvalsh(K[8:, 8:].toarray(), M[8:, 8:].toarray())[4] ** 0.5 * (1 + offset)
    result = superelement(K, M, 8, top)
    error = error_against(K, M, 8, top * (1 - np.geomspace(3e-5, 0.5, 12)))
    assert result.report.converged and error(result.second_order.K, result.second_order.M) <= 1e-4


def test_rayleigh_damping_is_kept():
    K, M = membrane(30, 8)
    model = tanred.SecondOrderSystem(M, K, np.eye(240, 8), rayleigh=(0.1, 1e-3))
    result = tanred.reduce(model, interface="row:1-8", band=(0, 9), tol=1e-7)
    points = 1j * np.array([0.7, 3.14, 8.5])
    assert_allclose(result.model.transfer(points), model.transfer(points), rtol=1e-4, atol=1e-5)


def test_the_full_model_has_the_last_word(monkeypatch):
    assert not superelement(*beam(40), 2, 300.0, tol=1e-15).report.converged
    monkeypatch.setattr(condensation, "DROPPED", 1e9)
    report = superelement(*membrane(30, 8), 8, 9.0).report
    assert not report.converged and report.error_estimate > 1e-3


def test_verification_fails_another_part():
    K, M = membrane(30, 8)
    result = superelement(K, M, 8, 9.0)
    for factors, failed in (((1, 1.01), {"modes"}), ((1.01, 1.01), {"statics"})):
        other = tanred.SecondOrderSystem(factors[1] * M, factors[0] * K, np.eye(240, 1))
        stages = tanred.verify_rom(other, result).stages
        assert {n for n in stages if stages[n].status == "failed"} == failed | {"dynamic stiffness"}


@pytest.mark.parametrize("solver", ["auto", "superlu", "dense"])
def test_an_inside_that_can_move_is_refused(solver):
    K, M = beam(150)
    rounded = K.copy()
    rounded.data = np.array([float(f"{each / 7:.13e}") for each in K.data])
    for stiffness in (K, rounded, K - 100 * M):
        with pytest.raises(InputError, match="holds every piece"):
            superelement(stiffness, M, 1, 50.0, solver=solver)


@pytest.mark.parametrize(
    ("of_model", "options", "cause"),
    [
        ({}, {"band": None}, "finite top"),
        ({}, {"order": 4, "certify": True}, "no use for order, certify"),
        ({}, {"solver": "petsc"}, "serial direct solver"),
        ({}, {"interface": "row:1-9"}, "whole model"),
        ({}, {"interface": 3}, "no node labels"),
        ({}, {"interface": []}, "is empty"),
        ({"damping_ratio": 0.01}, {}, "damp the assembly"),
        ({"loss_factor": 0.01}, {}, "real, constant"),
        ({"Damp": np.diag(np.eye(9)[4])}, {}, "no damping but"),
        ({"M": np.eye(9) + np.eye(9, k=1) / 2}, {}, "M is not symmetric"),
    ],
)
def test_refusals(of_model, options, cause):
    K, M = line(9)
    model = tanred.SecondOrderSystem(**{"M": M, "K": K, "B": np.eye(9, 1)} | of_model)
    with pytest.raises(InputError, match=cause):
        tanred.reduce(model, **{"interface": "row:1", "band": (0, 3)} | options)


@pytest.mark.programs
def test_two_joined_parts_agree_with_calculix_on_the_whole(tmp_path):
    example = runpy.run_path(str(Path(__file__).parents[1] / "examples" / "superelement.py"))
    ccx, tip = Path(os.environ["TANRED_PROGRAMS"]) / "ccx", example["TIP"]
    expected, found, parts = example["main"](tmp_path, ccx)
    assert len(expected) == 8 and all(part.report.converged for part in parts)
    assert_allclose(found, expected, rtol=1e-5)
    names, K, M = example["joined"](parts)
    at_tip = [names.index(f"{tip}:{direction}") for direction in "xyz"]
    force = np.eye(len(K))[at_tip[2]]

    def printed(name, step):
        step += f"\n*CLOAD\n{tip}, 3, 1.\n*NODE PRINT, NSET=TIP\nU"
        text = example["deck"](0, example["LENGTH"], step)
        text = text.replace("*BOUNDARY", f"*NSET, NSET=TIP\n{tip}\n*BOUNDARY")
        return (example["run_calculix"](ccx, tmp_path / name, text) / "job.dat").read_text()

    def motions(table):
        return np.array(re.findall(rf"^ +{tip} +(\S+) +(\S+) +(\S+) *$", table, re.M), float)

    static = motions(printed("static", "*STATIC"))[0]
    assert_allclose(np.linalg.solve(K, force)[at_tip], static, rtol=2e-6)

    # CalculiX sums modes. With many of them, only a static remainder is missing.
    steps = (
        "*FREQUENCY, STORAGE=YES\n60\n*END STEP\n*STEP\n*STEADY STATE DYNAMICS\n0., 3300., 3, 1."
    )
    table = printed("harmonic", f"{steps}\n*MODAL DAMPING, RAYLEIGH\n,,20.,0.")
    table = table[table.index("F R E Q U E N C Y   ") :]
    hertz = np.array(re.findall(r"displacements .* time +(\S+)", table)[::2], float)
    theirs = motions(table)[::2] + 1j * motions(table)[1::2]
    assert hertz[0] == 0 and len(hertz) > 10
    for s, motion in zip(2j * np.pi * hertz, theirs + static - theirs[0], strict=True):
        ours = np.linalg.solve(K + (20 * s + s * s) * M, force)[at_tip]
        assert np.linalg.norm(ours - motion) <= 5e-3 * np.linalg.norm(motion)
