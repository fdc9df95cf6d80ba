import json
import re
import shlex
import sys

import h5py
import numpy as np
import pytest
import scipy.io
from launching import TANRED, TESTS, launch, run_script, stored
from specimens import SWEEP, is_stable, plate, true_error

import tanred

pytestmark = pytest.mark.cluster


@pytest.mark.parametrize(
    ("ranks", "scalar", "wind", "options"),
    [
        (1, "real", 40, ""),
        (2, "real", 0, ""),
        (3, "real", 40, ""),
        (2, "complex", 40, ""),
        (3, "complex", 0, ""),
        (2, "real", 0, "--groups 2"),
        (3, "real", 40, "--groups 2"),
        (2, "real", 0, "--solver petsc-iterative"),
        (2, "real", 40, "--solver petsc-iterative"),
        (2, "complex", 40, "--solver petsc-iterative"),
        (2, "real", 40, "--petsc-options '-pc_type gamg'"),
        (2, "real", 40, "--petsc-options '-pc_type redundant'"),
        (2, "real", 0, "--petsc-options '-pc_type lu -pc_factor_mat_solver_type superlu_dist'"),
    ],
)
def test_reduce(tmp_path, ranks, scalar, wind, options):
    model, rom = plate(wind=wind), tmp_path / "rom.mat"
    basis = tmp_path / ("basis.h5" if wind else "basis.mat")
    words = ["reduce", stored(model, tmp_path / "m.mat"), "-o", rom, "--tol", "1e-5", "--json"]
    run = launch(ranks, *TANRED, *words, "--basis", basis, *shlex.split(options), scalar=scalar)
    assert run.returncode == 0, run.stderr
    report, reduced = json.loads(run.stdout), tanred.load(rom)
    assert (report["ranks"], report["solver"][:5]) == (ranks, "petsc")
    assert run.stderr.count(f"Wrote {rom}") == 1
    assert true_error(model, reduced, SWEEP[::2]) <= 1e-5
    assert is_stable(reduced)
    assert abs(reduced.order - tanred.reduce(model, tol=1e-5).model.order) <= 1
    bases = h5py.File(basis) if wind else scipy.io.loadmat(basis)
    for full, small in (
        (model.C @ bases["V"][:], reduced.C),
        (bases["Z"][:].T @ model.B, reduced.B),
    ):
        assert np.abs(full - small).max() < 1e-8 * np.abs(small).max()


@pytest.mark.parametrize("scalar", ["real", "complex"])
def test_complex_points_with_a_rank_that_owns_no_rows(scalar):
    run_script(
        3,
        """
        model = tanred.System(np.diag([-1, -2]), [1, 1], [1, 1], comm=comm)
        assert comm.allgather(len(model.B)) == [1, 1, 0]
        for result in tanred.interpolate(model, right=[1j, -1j]), tanred.reduce(model, tol=1e-9):
            assert np.isrealobj(result.model.A)
            assert abs(result.model.transfer(1j).item() - (0.9 - 0.7j)) < 1e-12
        """,
        scalar,
    )


@pytest.mark.parametrize("factor", ["lu", "redundant"], ids=["mumps", "redundant"])
def test_a_point_at_a_pole_is_refused_and_the_next_one_is_solved(factor):
    run_script(
        2,
        f"""
        import pytest
        from tanred.errors import SingularError
        from tanred.solvers.pencil import Pencil
        PETSc.Options()["pc_type"] = "{factor}"
        model = tanred.System(np.diag([-1, -2]), [1, 1], [1, 1], comm=comm)
        with Pencil(model) as pencil:
            with pytest.raises(SingularError):
                pencil.factor(-2 + 0j).solve(pencil.B)
            states = pencil.factor(-3 + 0j).solve(pencil.B)
            assert np.allclose(comm.allreduce(pencil.outputs[0].T @ states), -1.5)
        """,
    )


@pytest.mark.parametrize("scalar", ["real", "complex"])
def test_iterative_solves_on_the_axis_take_few_iterations(scalar):
    run_script(
        2,
        """
        from tanred.solvers.pencil import Pencil
        PETSc.Options()["ksp_max_it"] = 40  # an unturned real form takes 50 to 90
        model = specimens.plate(60, wind=40)
        with Pencil(shared(model), "petsc-iterative", accuracy=1e-8) as pencil:
            for s in (3000j, -3000j):
                factor, (outputs,), exact = pencil.factor(s), pencil.outputs, model.transfer(s)
                right, left = factor.solve(pencil.B), factor.solve(outputs, transposed=True)
                for values in (outputs.T @ right, left.T @ pencil.B):
                    assert abs(comm.allreduce(values) - exact).max() < 1e-6 * abs(exact).max()
        """,
        scalar,
    )


def test_petsc_matrices_on_the_users_own_communicators():
    run_script(
        3,
        """
        from scipy import sparse
        own = comm.Split(comm.rank // 2)
        model = specimens.plate(wind=40 * (comm.rank // 2))

        def as_mat(matrix, first_rank_rows):
            matrix = sparse.csr_array(matrix)
            cuts = [0, first_rank_rows, matrix.shape[0]] if own.size == 2 else [0, matrix.shape[0]]
            part = matrix[cuts[own.rank] : cuts[own.rank + 1]]
            size = ((part.shape[0], matrix.shape[0]), (None, matrix.shape[1]))
            csr = (part.indptr.astype("i4"), part.indices.astype("i4"), part.data)
            return PETSc.Mat().createAIJ(size, csr=csr, comm=own)

        A, E, B, C = map(as_mat, (model.A, model.E, model.B, model.C), (0, 500, 20, 1))
        result = tanred.reduce(tanred.System(A, B, C, E=E), tol=1e-5)
        assert result.report.ranks == own.size
        assert len(result.V) == A.getLocalSize()[0]
        assert specimens.true_error(model, result.model, specimens.SWEEP[::3]) <= 1e-5
        """,
    )


def test_a_petsc_option_is_read_back_and_short_workspace_is_raised():
    run_script(
        2,
        """
        from tanred.solvers.pencil import Pencil
        model = specimens.plate(60, wind=40)
        for margin in (200, -95):
            PETSc.Options()["mat_mumps_icntl_14"] = margin
            with Pencil(shared(model)) as pencil:
                states = pencil.factor(5 + 0j).solve(pencil.B)
                used = pencil.solver.mumps.getMumpsIcntl(14)
                assert used == 200 if margin > 0 else used > 0
                assert np.allclose(comm.allreduce(pencil.outputs[0].T @ states), model.transfer(5))
            assert PETSc.Options().getInt("mat_mumps_icntl_14") == margin
        """,
    )


def test_garbage_collection_on_one_rank_does_not_hang():
    run_script(
        2,
        """
        import gc
        model, points = specimens.plate(10, inputs=1, outputs=1), list(np.geomspace(1, 1e4, 50))
        serial = tanred.interpolate(model, right=points).model
        gc.set_threshold(1) if comm.rank else gc.disable()
        result = tanred.interpolate(shared(model), right=points).model
        assert np.allclose(result.transfer([3j, 300j]) / serial.transfer([3j, 300j]), 1, rtol=1e-8)
        """,
    )


def test_each_rank_reads_only_its_rows(tmp_path):
    model = plate(12, wind=5)
    scipy.io.mmwrite(tmp_path / "E.mtx", model.E, symmetry="symmetric")
    for name in "ABC":
        scipy.io.mmwrite(tmp_path / f"{name}.mtx", getattr(model, name))
    run_script(
        3,
        f"""
        import os
        from scipy import sparse
        from tanred.formats.models import sharing
        os.chdir({str(tmp_path)!r})
        whole = specimens.plate(12, wind=5)
        if comm.rank == 0:
            os.mkdir("binary")
            for name in "EABC":
                matrix = getattr(whole, name)
                if name == "B":
                    mat = PETSc.Mat().createDense(matrix.shape, array=matrix, comm=PETSc.COMM_SELF)
                else:
                    rows = sparse.csr_array(matrix)
                    csr = (rows.indptr.astype("i4"), rows.indices.astype("i4"), rows.data)
                    mat = PETSc.Mat().createAIJ(rows.shape, csr=csr, comm=PETSc.COMM_SELF)
                viewer = PETSc.Viewer().createBinary(f"binary/{{name}}.dat", "w", PETSc.COMM_SELF)
                viewer.pushFormat(PETSc.Viewer.Format.NATIVE)
                mat.view(viewer)
                viewer.destroy()
        comm.Barrier()
        sharing._whole = None  # neither format may pass through rank 0
        own = slice(48 * comm.rank, 48 * comm.rank + 48)
        for folder in (".", "binary"):
            model = tanred.load(folder, comm=comm)
            for name in "EAB":
                assert abs(getattr(model, name) - getattr(whole, name)[own]).max() < 1e-14
            assert np.array_equal(model.C, whole.C[:, own])
        """,
    )


def test_scaling_driver(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    script = TESTS.parent / "cluster_scripts" / "scaling.py"
    options = ["weak", "--states", "1000", "--launcher", "mpirun --oversubscribe -n"]
    run = launch(0, sys.executable, "-B", script, *options)
    assert [line.split()[:2] for line in run.stdout.splitlines()[1:]] == [
        ["1", "1000"],
        ["2", "2197"],
    ]


def test_example_meets_the_series_solution_of_the_plate():
    run = launch(2, sys.executable, TESTS.parent / "examples" / "mpi_petsc.py")
    assert run.returncode == 0, run.stderr
    mean, largest = map(float, re.search(r"mean (\S+), largest (\S+)", run.stdout).groups())
    assert mean == pytest.approx(0.035144, rel=2e-3)
    assert largest == pytest.approx(0.073671, rel=2e-3)
