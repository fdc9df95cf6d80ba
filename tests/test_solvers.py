import sys

import numpy as np
import pytest
from scipy import sparse
from specimens import SWEEP, plate, true_error
from threadpoolctl import threadpool_limits

import tanred
from tanred.errors import SingularError
from tanred.parallel.ranks import times
from tanred.parallel.threads import own_threads
from tanred.solvers import superlu
from tanred.solvers.pardiso import handle as pardiso_handle
from tanred.solvers.pardiso import solver as pardiso
from tanred.solvers.pardiso.halves import HalvedHandle
from tanred.solvers.pencil import Pencil

SOLVERS = ["dense", "superlu", "rslab", *["pardiso"] * pardiso.available()]


def saddle():
    model = plate(8)
    G = sparse.eye_array(64, 5, k=-7)
    A = sparse.block_array([[model.A, G], [G.T, None]])
    E = sparse.block_diag([model.E, sparse.csr_array((5, 5))])
    return tanred.System(A, np.ones(69), E=E)


def check_solves(model, solver):
    block = np.random.default_rng(0).normal(size=(model.order, 2)) @ [[1, 1j], [2j, 1]]
    with Pencil(model, solver) as pencil:
        left, right = pencil.left[:, None], pencil.right[:, None]
        for s in (3.0, 2 + 50j, -40.0, 7.0):
            factor, matrix = pencil.factor(complex(s)), (s * model.E - model.A).toarray()
            assert np.allclose(matrix @ (right * factor.solve(left * block)), block, atol=1e-9)
            assert np.allclose(
                matrix.T @ (left * factor.solve(right * block, True)), block, atol=1e-9
            )
        return pencil.work


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("model", [plate(8), plate(8, wind=30), saddle()])
def test_one_factor_solves_both_ways(solver, model):
    assert check_solves(model, solver).factorizations == 4


@pytest.mark.parametrize("solver", SOLVERS)
def test_real_factor_takes_a_complex_right_hand_side(solver):
    with Pencil(tanred.System(-np.diag([2, 4]), [1, 1]), solver) as pencil:
        scaled = pencil.factor(0j).solve((pencil.left * [1 + 2j, 4j])[:, None])
    assert np.allclose(pencil.right * scaled[:, 0], [0.5 + 1j, 1j])


@pytest.mark.parametrize("solver", SOLVERS)
def test_definiteness_is_proved_not_assumed(solver):
    model = plate(8)
    for shift, definite in ((0, True), (100, False)):
        with Pencil(tanred.System(model.A + shift * model.E, model.B, E=model.E), solver) as pencil:
            assert pencil.looks_definite
            assert pencil.factor(1 + 0j).solver.definite == definite


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_pole_is_noticed(solver):
    model = tanred.System(np.array([[-2, 1, 0], [1, -2, 1], [0, 1, -2]]), [1, 0, 1])
    with Pencil(model, solver) as pencil, pytest.raises(SingularError):
        pencil.factor(-2 + 0j).check_regular()


def test_ordering_is_done_once(monkeypatch):
    calls, order = [], superlu.symmetric_order
    monkeypatch.setattr(superlu, "symmetric_order", lambda m: calls.append(1) or order(m))
    check_solves(plate(8), "superlu")
    assert len(calls) == 1


def test_superlu_orders_by_itself_where_metis_is_missing(monkeypatch):
    monkeypatch.setitem(sys.modules, "pymetis", None)
    check_solves(plate(8), "superlu")
    with Pencil(plate(60), "superlu") as pencil:
        solver = pencil.factor(1 + 0j).solver
        assert solver.definite
        assert solver.fill < 30  # The natural order fills the band of 60 entries.


def test_a_poor_solve_is_never_used(monkeypatch):
    solve = superlu.SuperLU.solve
    monkeypatch.setattr(
        superlu.SuperLU, "solve", lambda self, *a: solve(self, *a) * (1 if self._careful else 1.5)
    )
    assert check_solves(plate(8), "superlu").factorizations == 8


def test_auto_picks_by_size_and_by_what_is_installed(monkeypatch):
    assert Pencil(plate(8)).solver.name == "dense"
    assert Pencil(plate(20)).solver.name == SOLVERS[-1]
    monkeypatch.setattr(pardiso, "available", lambda: False)
    assert Pencil(plate(20)).solver.name == "rslab"
    monkeypatch.setitem(sys.modules, "rslab", None)
    assert Pencil(plate(20)).solver.name == "superlu"
    with pytest.raises(tanred.InputError, match="pip install --upgrade rslab"):
        Pencil(plate(20), "rslab")
    with pytest.raises(tanred.InputError, match="pip install py-mkl-pardiso"):
        Pencil(plate(20), "pardiso")


@pytest.mark.parametrize("wind", [0, 30])
def test_pardiso_works_where_the_wheel_hides_its_symbols(monkeypatch, wind):
    monkeypatch.setattr(pardiso_handle, "_entry_point", lambda: None)
    assert check_solves(plate(8, wind), SOLVERS[-1]).factorizations == 4


@pytest.fixture
def two_threads(monkeypatch):
    monkeypatch.setattr(pardiso, "WORTH_HALVING", 10)
    with threadpool_limits(2), own_threads():
        yield


def two_plates():
    one = plate(8)
    return tanred.System(sparse.block_diag([one.A] * 2), np.ones(128))


@pytest.mark.parametrize("solver", SOLVERS[3:])
@pytest.mark.parametrize("model", [plate(12), plate(12, wind=30), two_plates()])
def test_halves_solve_both_ways_without_refinement(two_threads, solver, model):
    work = check_solves(model, solver)
    assert (work.factorizations, work.solves) == (4, 2 * (4 + 2 + 4 + 4))
    with Pencil(model, solver) as pencil:
        assert isinstance(pencil.factor(1j).solver._handle, HalvedHandle)


@pytest.mark.parametrize("solver", SOLVERS[3:])
def test_halves_see_what_only_the_whole_matrix_has(two_threads, solver):
    model = plate(12)
    slowest = model.poles()[-1].real
    for share, definite in ((0.999, True), (1.001, False)):
        with Pencil(tanred.System(model.A - share * slowest * model.E, model.B), solver) as pencil:
            assert pencil.factor(0j).solver.definite == definite
    insulated = tanred.System(model.A - sparse.diags_array(model.A.sum(axis=1)), model.B)
    with Pencil(insulated, solver) as pencil, pytest.raises(SingularError):
        pencil.factor(0j).check_regular()


@pytest.mark.parametrize("groups", [1, 2])
@pytest.mark.parametrize("wind", [0, 30])
def test_reduction_on_two_threads(monkeypatch, wind, groups):
    monkeypatch.setattr(pardiso, "WORTH_HALVING", 10)
    model = plate(30, wind=wind)
    with threadpool_limits(2):
        result = tanred.reduce(model, tol=1e-6, groups=groups)
    assert result.report.converged
    assert true_error(model, result.model, SWEEP) <= 1e-6


@pytest.mark.parametrize("solver", SOLVERS[1:])
def test_later_factors_on_one_analysis_need_no_second_try(solver):
    with Pencil(plate(100), solver) as pencil:
        for s in (5.0, 1e-3, 1e4):
            factor = pencil.factor(complex(s))
            factor.solve(pencil.B[:, :1])
            assert factor.solver.definite
        assert (pencil.work.factorizations, pencil.work.solves) == (3, 3)


def test_products_on_threads_equal_plain_ones(two_threads):
    matrix, block = plate(200, wind=3).A, np.random.default_rng(0).normal(size=(40_000, 8))
    assert np.array_equal(times(matrix, block * (1 + 2j)), matrix @ (block * (1 + 2j)))
    assert np.allclose(times(block.T, block), block.T @ block)
    assert np.allclose(times(block, block[:8]), block @ block[:8])
