"""The portable back end by itself, and machines on which a fast solver is missing."""

import subprocess
import sys

import numpy as np
import pytest
from scipy import sparse
from specimens import SWEEP, plate, true_error
from threadpoolctl import threadpool_limits

import tanred
from tanred.errors import SingularError
from tanred.solvers.pencil import Pencil
from tanred.solvers.protocol import Structure
from tanred.solvers.rslab import Rslab


def run(script):
    start = "import os, sys, tanred\nfrom scipy import sparse\n"
    start += "A = sparse.diags_array([1., -3, 1], offsets=[-1, 0, 1], shape=(900, 900))\n"
    start += "def solver(): return tanred.reduce(tanred.System(A, [1] * 900)).report.solver\n"
    done = subprocess.run([sys.executable, "-c", start + script], capture_output=True, text=True)
    assert not done.returncode, done.stderr
    return done.stdout.split()


@pytest.mark.parametrize("wind", [0, 30])
def test_one_analysis_serves_real_and_complex_factors(wind):
    model, solver = plate(12, wind=wind), Rslab(Structure(not wind, True))
    analyses = []
    for s in (3.0, 2 + 50j, -40.0):
        matrix = sparse.csr_array(s * model.E - model.A)
        block = np.random.default_rng(0).normal(size=(144, 3)) * s
        solver.factor(matrix, expect_definite=False)
        analyses.append(solver._analysis)
        for transposed, dense in ((False, matrix.toarray()), (True, matrix.toarray().T)):
            expected = np.linalg.solve(dense, block)
            assert np.allclose(solver.solve(block, transposed), expected, rtol=1e-9, atol=1e-12)
    assert analyses[0] is analyses[-1]


def test_many_constraints_need_no_second_factorization():
    model = plate(30)
    G = sparse.eye_array(900, format="csc")
    G = G[:, 0::3] - G[:, 1::3]
    A = sparse.block_array([[model.A, G], [G.T, None]])
    E = sparse.block_diag([model.E, sparse.csr_array((300, 300))])
    with Pencil(tanred.System(A, np.ones(1200), E=E), "rslab") as pencil:
        for s in (1.0, 1e4j, 0.0):
            factor = pencil.factor(complex(s))
            factor.solve(pencil.B)
            assert factor.solver.name == "rslab"


@pytest.mark.parametrize("symmetric", [False, True])
def test_a_singular_matrix_is_named_and_nothing_is_printed(capfd, symmetric):
    matrix = sparse.csr_array(([1.0, 0.0], [0, 1], [0, 1, 2]))
    with pytest.raises(SingularError):
        Rslab(Structure(symmetric, True)).factor(matrix, expect_definite=False)
    assert capfd.readouterr() == ("", "")


def test_a_factor_too_large_for_the_memory_is_refused():
    class Huge:
        def memory_plan(self, dtype, threads):
            return {"factor_peak_bytes": 2**60}

    solver, matrix = Rslab(Structure(True, True)), sparse.csr_array(-plate(8).A)
    solver.factor(matrix, expect_definite=True)
    solver._analysis = Huge()
    with pytest.raises(MemoryError, match="too little memory for the factor"):
        solver.factor(matrix, expect_definite=True)
    assert not solver.definite


def test_a_poor_solve_is_repeated_with_pivoting(monkeypatch):
    solve = Rslab.solve
    monkeypatch.setattr(Rslab, "solve", lambda *arguments: 1.5 * solve(*arguments))
    model = plate(8)
    with Pencil(model, "rslab") as pencil:
        factor = pencil.factor(0j)
        solution = pencil.right * factor.solve(pencil.left[:, None])[:, 0]
    assert factor.solver.name == "superlu"
    assert np.allclose(-model.A @ solution, 1)


@pytest.mark.parametrize(("wind", "groups"), [(0, 1), (30, 1), (30, 2)])
def test_reduction_on_two_threads(wind, groups):
    model = plate(33, wind=wind)
    with threadpool_limits(2):
        result = tanred.reduce(model, tol=1e-6, groups=groups, solver="rslab")
    assert (result.report.converged, result.report.solver) == (True, "rslab")
    assert true_error(model, result.model, SWEEP) <= 1e-6


def test_solvers_that_do_not_load_are_passed_over(tmp_path):
    (tmp_path / "pymklpardiso.py").write_text("raise ImportError('GLIBC_2.27 not found')")
    script = f"sys.path.insert(0, {str(tmp_path)!r}); print(solver())\n"
    script += "sys.modules['rslab'] = sys.modules['pymetis'] = None; print(solver())"
    assert run(script) == ["rslab", "superlu"]


def test_a_forked_process_does_not_wait_for_its_parents_threads():
    script = "import signal; sys.modules['pymklpardiso'] = None; print(solver(), flush=True)\n"
    script += "if not os.fork(): signal.alarm(60); print(solver(), flush=True); os._exit(0)\n"
    assert run(script + "os.wait()") == ["rslab", "superlu"]
