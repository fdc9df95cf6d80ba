"""The choice of a solver under MPI, failures of MUMPS, and PETSc options that go unused."""

import json

import pytest
from launching import TANRED, launch, run_script, stored
from specimens import plate

CUBE = """
        import pytest
        from scipy import sparse
        from tanred.parallel.mpi import MpiRanks
        from tanred.parallel.ranks import Ranks, Rows
        from tanred.solvers.pattern import Pattern
        from tanred.solvers.petsc.direct import PetscDirect
        from tanred.solvers.protocol import Structure
        line = sparse.diags_array([-1.0, 4, -1], offsets=[-1, 0, 1], shape=(18, 18))
        whole = sparse.csr_array(sparse.kron(sparse.kron(line, line, "csr"), line, "csr"))
        rows, structure = Rows.even(MpiRanks(comm), whole.shape[0]), Structure(True, True)
        own = whole[rows.start : rows.stop]
"""


@pytest.mark.cluster
def test_auto_chooses_by_memory():
    run_script(
        2,
        CUBE
        + """
        from tanred.solvers.choice import choose_for_model
        from tanred.solvers.fill import predicted_entries
        from tanred.solvers.petsc import automatic
        pattern = Pattern([own], rows)
        alone = Pattern([whole], Rows.even(Ranks(), rows.total))
        assert predicted_entries(pattern, True) == predicted_entries(alone, True)
        def chosen(share, first, diffusive):
            def free(ranks, first_alone=False):
                return (first if first_alone else share), "a limit"
            automatic.free_memory = free
            return choose_for_model("auto", structure, pattern, 1e-8, diffusive)
        solver, reason = chosen(2e8, 4e8, True)
        assert solver.name == "petsc" and "320 MB" in reason
        for share, first in (3e6, 4e8), (2e8, 1e6):
            solver, reason = chosen(share, first, True)
            assert solver.name == "petsc-iterative" and "Multigrid was chosen" in reason
        plain, structure = structure, Structure(True, True, geometry=object())
        assert chosen(3e6, 4e8, False)[0].name == "petsc-iterative"
        structure = plain
        with pytest.raises(MemoryError, match="too large to order.*more nodes"):
            chosen(1e6, 1e6, False)
        with pytest.raises(MemoryError, match="expects to need.*multigrid is not known"):
            chosen(3e6, 4e8, False)[0].factor(own, True)
        # A prediction that is too high refuses nothing.
        automatic.predicted_entries = lambda *_: 1e12
        solver, _ = chosen(1e8, 4e8, False)
        solver.factor(own, True)
        assert np.allclose(solver.solve(own @ np.ones((rows.total, 1)), False), 1)
        solver.release()
        """,
    )


@pytest.mark.cluster
def test_failures_of_a_mumps_solve_are_retried_or_named():
    run_script(
        2,
        CUBE
        + """
        class Failing:
            def __init__(self, mumps, status):
                self.mumps, self.status = mumps, status
            def __getattr__(self, name):
                return getattr(self.mumps, name)
            def matSolve(self, *_):
                raise PETSc.Error(76)
            def getMumpsInfog(self, index):
                return self.status if index == 1 else self.mumps.getMumpsInfog(index)
        def solved(status):
            solver = PetscDirect(structure, rows)
            solver.factor(own, True)
            margin, solver.mumps = solver.mumps.getMumpsIcntl(14), Failing(solver.mumps, status)
            solution = solver.solve(own @ np.ones((rows.total, 2)), False)
            assert solver.mumps.getMumpsIcntl(14) > margin
            solver.release()
            return solution
        for status in -11, -14:
            assert np.allclose(solved(status), 1)
        for status in -5, -7, -13, -19:
            with pytest.raises(MemoryError, match="out of memory: MUMPS.*more nodes"):
                solved(status)
        with pytest.raises(tanred.SolverError, match="32-bit"):
            solved(-51)
        """,
    )


@pytest.mark.cluster
def test_the_ordering_with_fewer_operations_is_kept():
    run_script(
        2,
        CUBE
        + """
        from unittest.mock import Mock
        from tanred.solvers.petsc import direct
        direct.WORTH_COMPARING = 0
        for operations, kept in (1e5, direct.SCOTCH), (1e12, direct.PORD):
            solver = PetscDirect(structure, rows)
            solver.factor(own, True)
            real, solver._ordering = solver.mumps, None
            scotch = {"getMumpsInfog": lambda _: 3, "getMumpsRinfog": lambda _: operations}
            solver.mumps = Mock(**scotch)
            solver._compare_orderings(own, True)
            assert solver._ordering == kept
            solver.mumps = real
            solver.factor(own, True)
            assert np.allclose(solver.solve(own @ np.ones((rows.total, 1)), False), 1)
            assert kept != direct.PORD or solver.mumps.getMumpsIcntl(7) == direct.PORD
            solver.release()
        """,
    )


@pytest.fixture
def words(tmp_path):
    return [*TANRED, "reduce", stored(plate(), tmp_path / "m.mat"), "-o", tmp_path / "rom.mat"]


def test_petsc_options_of_a_run_without_petsc_get_a_note(words):
    run = launch(0, *words, "--json", "--petsc-options", "-ksp_type cg")
    assert run.stderr.count("-ksp_type cg had no effect") == 1
    assert any("had no effect" in note for note in json.loads(run.stdout)["notes"])


@pytest.mark.cluster
def test_only_the_unused_petsc_options_get_a_note(words):
    options = "-ksp_typo cg -mat_mumps_icntl_14 50 pc_type -mat_mumps_icntl_7 5"
    run = launch(2, *words, "--json", "--petsc-options", options)
    assert run.stderr.count(told := "PETSc did not use -ksp_typo, pc_type.") == 1
    assert "could not follow -mat_mumps_icntl_7 5" in run.stderr  # Debian's MUMPS has no METIS
    assert any(told in note for note in json.loads(run.stdout)["notes"])


@pytest.mark.cluster
def test_an_error_in_a_solve_gives_one_message(words):
    options = "-ksp_type cg -pc_type none -ksp_max_it 2 -ksp_error_if_not_converged -ksp_typo"
    run = launch(2, *words, "--petsc-options", options)
    assert run.returncode == 1
    assert run.stderr.count("PETSc could not solve") == run.stderr.count("use -ksp_typo.") == 1
    assert "Traceback" not in run.stderr
