"""Structures with hundreds of modes, and coefficients that depend on frequency."""

import numpy as np
import pytest
import scipy.linalg
from launching import run_script
from scipy import sparse
from scipy.sparse.linalg import splu
from specimens import line_matrices, point_ports

import tanred
from tanred.dense.decomposed import Scales
from tanred.dense.kinds import decomposed
from tanred.dense.sums import Sums
from tanred.models.axis import Axis
from tanred.solvers.pencil import Pencil


def membrane(size=44):
    """M, K, two forces and two sensors. It has about ω² / 15 modes below ω."""
    mass, stiffness, _ = line_matrices(size)
    K = sparse.kron(stiffness, mass) + 1.37 * sparse.kron(mass, stiffness)
    ports = point_ports(size**2, 4, 3)
    return sparse.kron(mass, mass).tocsr(), K.tocsr(), ports[:, :2], ports[:, 2:].T


def dashpots(size, count, strength=0.05):
    return sparse.diags_array(strength * point_ports(size, count, 9).sum(axis=1))


def solved(matrix_at, B, C, frequencies):
    return np.array([C @ splu(matrix_at(1j * w).tocsc()).solve(B + 0j) for w in frequencies])


def point_error(rom, exact, frequencies):
    gaps = rom.frequency_response(frequencies) - exact
    return (np.linalg.norm(gaps, 2, (1, 2)) / np.linalg.norm(exact, 2, (1, 2))).max()


def damped(kind, size=44):
    """The model, and its pencil written out."""
    M, K, B, C = membrane(size)
    if kind == "loss factor":
        model = tanred.TermSystem(M=M, K=[("1 + 0.01j", K)], B=B, C=C)
        return model, lambda s: s * s * M + (1 + 0.01j) * K
    if kind == "complex K":
        return tanred.SecondOrderSystem(M, K * (1 + 0.01j), B, C), damped("loss factor", size)[1]
    Damp = {
        "Rayleigh": 0.1 * M + 1e-4 * K,
        "dashpots": 0.1 * M + 1e-4 * K + dashpots(size**2, 3),
        "only dashpots": dashpots(size**2, 5),
        "a patch": 0.1 * M + dashpots(size**2, 30, 0.01),
    }[kind]
    return tanred.SecondOrderSystem(M, K, B, C, Damp=Damp), lambda s: s * s * M + s * Damp + K


@pytest.mark.parametrize(
    "kind", ["Rayleigh", "dashpots", "only dashpots", "a patch", "loss factor", "complex K"]
)
@pytest.mark.sweep(3)
def test_two_hundred_modes_take_real_shifts(kind):
    (model, pencil), (_, _, B, C), lines = damped(kind), membrane(), []
    options = {"tol": 1e-2, "band": (2, 60), "relative_to": "point"}
    result = tanred.reduce(model, **options, progress=lines.append)
    frequencies = np.random.default_rng(0).uniform(2, 60, 60)
    assert result.report.converged and all("K − ω²M" in line for line in lines)
    assert point_error(result.model, solved(pencil, B, C, frequencies), frequencies) <= 1e-2
    assert 300 < result.report.order < 560
    if kind not in ("loss factor", "complex K"):
        assert result.model.poles().real.max() < 0


def test_two_hundred_modes_with_a_damping_ratio():
    size, (M, K, B, C) = 44, membrane()
    mass, stiffness, _ = line_matrices(size)
    squares, modes = scipy.linalg.eigh(stiffness.toarray(), mass.toarray())
    shapes, squares = np.kron(modes, modes), np.add.outer(squares, 1.37 * squares).ravel()
    s = 1j * np.linspace(2, 60, 500)[:, None, None]
    exact = C @ shapes / (s * s + 0.02 * s * squares**0.5 + squares) @ (shapes.T @ B)
    model = tanred.SecondOrderSystem(M, K, B, C, damping_ratio=0.01)
    result = tanred.reduce(model, tol=1e-2, band=(2, 60), relative_to="point", second_order=True)
    small = result.second_order
    assert result.report.converged and point_error(result.model, exact, s.imag.ravel()) <= 1e-2
    assert np.allclose(np.diag(small.Damp), 0.02 * np.sqrt(np.diag(small.K)))
    assert np.allclose(C @ result.V, result.model.C)


def test_an_order_picks_the_modes_that_matter():
    model, _ = damped("Rayleigh")
    loose, tight = (tanred.reduce(model, order=n, band=(2, 60)).report for n in (100, 400))
    assert (loose.order, tight.order, loose.converged) == (100, 400, True)
    assert tight.error_estimate < loose.error_estimate / 3


def test_a_checkpoint_resumes_among_the_modes(tmp_path):
    (model, pencil), (_, _, B, C) = damped("loss factor"), membrane()
    options = {"band": (2, 40), "relative_to": "point", "checkpoint": tmp_path}
    tanred.reduce(model, tol=1e-1, **options)
    assert tanred.reduce(model, tol=1e-1, **options).report.factorizations == 0
    frequencies, rom = np.linspace(2, 40, 40), tanred.reduce(model, tol=1e-6, **options).model
    assert point_error(rom, solved(pencil, B, C, frequencies), frequencies) <= 1e-6
    other = tanred.TermSystem(M=membrane()[0], K=[("1 + 0.02j", membrane()[1])], B=B, C=C)
    with pytest.raises(tanred.InputError, match="another model"):
        tanred.reduce(other, **options)


def test_the_modes_give_what_plain_solves_do():
    M, K, B, C = membrane(12)
    terms = {"M": M, "K": [("1 + sqrt(s) / 50", K), ("exp(-s / 9)", dashpots(144, 2, 9))]}
    model = tanred.TermSystem(**terms, Damp=dashpots(144, 4) + M, B=[("s", B), (2, B[::-1])], Cv=C)
    mix, sums = Pencil(model, frequency=10).proportional, Sums.of(model)
    small = decomposed(sums, Axis.of((1, 30)), Scales(10, 100), mix)
    assert type(small).__name__ == "ModalModel" and len(mix.local_rows) <= 6
    assert np.allclose(small.values, sums.response(1j * small.grid), rtol=1e-8, atol=0)


def sandwich(size=24):
    M, K, B, C = membrane(size)
    core = sparse.diags_array(1.0 * (np.arange(size**2) < size**2 / 2))
    core = core @ K @ core

    def pencil(s):
        return s * s * M + K + (0.1 + (s / 40) ** 0.6) / (1 + (s / 40) ** 0.6) * core

    law = "(0.1 + (s/40)^0.6) / (1 + (s/40)^0.6)"
    return tanred.TermSystem(M=M, K=[(1, K), (law, core)], B=B, C=C), pencil, B, C


def delayed(size=24):
    E, K, B, C = membrane(size)
    wind = sparse.eye_array(size**2, k=1) / 20
    model = tanred.TermSystem(E=E, A=[(-1, K + wind), ("-9 * exp(-0.3 * s)", E)], B=B, C=C)
    return model, lambda s: s * E + K + wind + 9 * np.exp(-0.3 * s) * E, B, C


@pytest.mark.parametrize("size", [8, 24])
@pytest.mark.parametrize("build", [sandwich, delayed])
def test_coefficients_that_depend_on_frequency(build, size):
    (model, pencil, B, C), frequencies = build(size), np.linspace(0, 20, 120)
    result = tanred.reduce(model, tol=1e-4, band=(0, 20), relative_to="point")
    rom = result.model
    assert result.report.converged and rom.order < 50 and not result.report.notes
    assert [term[:2] for term in rom.terms] == [term[:2] for term in model.terms]
    assert all(np.isrealobj(term.matrix) for term in rom.terms)
    assert point_error(rom, solved(pencil, B, C, frequencies), frequencies) <= 1e-4
    assert result.V.shape == (size**2, rom.order)


def test_a_loss_factor_is_for_positive_frequencies():
    notes = tanred.reduce(damped("loss factor", 12)[0], band=(1, 10)).report.notes
    assert "no causal time response" in notes[0] and "positive frequencies" in notes[0]


@pytest.mark.parametrize(
    ("coefficient", "options", "message"),
    [
        ("1 + s / (s^2 + 30)", {"band": (1, 10)}, r"s\^2 \+ 30.*not finite (near|at).*5\.477"),
        ("1 + log(s)", {"band": (0, 10)}, "log.*not finite"),
        ("sqrt(s)", {}, "give a finite band"),
        ("sqrt(s)", {"band": (1, 2), "method": "irka"}, "irka method needs a model without"),
        ("sqrt(s)", {"band": (1, 2), "passive": True}, "passivity needs a model without"),
    ],
)
def test_what_coefficients_cannot_do(coefficient, options, message):
    M, K, B, _ = membrane(5)
    with pytest.raises(tanred.InputError, match=message):
        tanred.reduce(tanred.TermSystem(M=M, K=[(coefficient, K)], B=B), **options)


@pytest.mark.cluster
def test_two_ranks():
    code = """
        from test_many_modes import damped, sandwich
        for model in (damped("dashpots", 30)[0], damped("loss factor", 30)[0], sandwich()[0]):
            if isinstance(model, tanred.TermSystem):
                roles = {}
                for role, coefficient, matrix in model.terms:
                    roles.setdefault(role, []).append((coefficient, matrix))
            else:
                roles = {role: getattr(model, role) for role in ("M", "K", "Damp", "B", "C")}
            split, w = type(model)(**roles, comm=comm), np.linspace(2, 25, 9)
            for groups in (1, 2):
                result = tanred.reduce(split, tol=1e-4, band=(2, 25), groups=groups)
                exact = model.transfer(1j * w)
                assert result.report.converged
                assert abs(result.model.transfer(1j * w) - exact).max() <= 1e-3 * abs(exact).max()
    """
    run_script(2, code)


def test_a_large_result_in_its_modes_is_swept_by_sparse_solves(monkeypatch):
    squares, ones = np.linspace(1, 50, 1100) ** 2, np.ones((1100, 1))
    model = tanred.SecondOrderSystem(np.eye(1100), np.diag(squares), ones, Damp=np.eye(1100))
    monkeypatch.setattr(type(model), "_dense_response", None)
    s = 1j * np.linspace(0, 60, 30)[:, None]
    exact = (1 / (s * s + s + squares)).sum(axis=1)
    assert np.allclose(model.frequency_response(s.imag[:, 0])[:, 0, 0], exact, rtol=1e-10, atol=0)
