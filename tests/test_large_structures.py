"""Structures under multigrid, against all modes from dense algebra, and the files of nodes."""

import json
import runpy
import sys

import numpy as np
import pytest
from launching import TANRED, TESTS, launch, run_script
from scipy import sparse

import tanred
from tanred.errors import InputError
from tanred.formats.nodes import read_nodes
from tanred.models.nodes import Nodes
from tanred.parallel.ranks import Ranks, Rows
from tanred.solvers.rigid import Geometry, NodeBlocks

SCRIPT = TESTS.parent / "cluster_scripts" / "elastic_block.py"
PRELUDE = f"""
        import pytest, runpy, scipy.linalg
        from tanred.errors import SolverError
        Block = runpy.run_path({str(SCRIPT)!r})["Block"]
        def parts(block):
            B, C = np.zeros((block.order, 1)), np.zeros((2, block.order))
            B[-3:], C[0, -20], C[1, -31] = 1, 1, 1
            return block.mass(), block.stiffness(), B, C
        def reduced(block, band, nodes=True, **damping):
            nodes = block.nodes() if nodes else None
            model = tanred.SecondOrderSystem(*parts(block), nodes=nodes, comm=comm, **damping)
            return tanred.reduce(model, tol=1e-4, band=band, solver="petsc-iterative")
"""
# Without the right rigid-body modes, CG needs more steps than this.
FEW_STEPS = "-ksp_max_it 25"


@pytest.mark.cluster
@pytest.mark.parametrize("ranks", [1, 2])
def test_each_kind_of_damping_meets_the_tolerance_from_one_multigrid(ranks):
    code = f"""
        PETSc.Options().insertString("{FEW_STEPS}")
        for clamped, bottom, damping in [
            (True, 0, dict(rayleigh=(0, 1e-6))),
            (True, 0, dict(loss_factor=0.02)),
            (False, 1000, dict(damping_ratio=0.01)),
        ][2 * (comm.size - 1) :]:
            # An odd number of nodes, so that two ranks share one.
            block = Block((9 if clamped else 8, 4, 4), clamped=clamped)
            result = reduced(block, (bottom, 20000), **damping)
            assert result.report.converged and result.report.factorizations == 1
            assert result.report.solves < 70
            M, K, B, C = parts(block)
            squares, modes = scipy.linalg.eigh(K.toarray(), M.toarray())
            own = np.sqrt(np.where(squares < 1, 0, squares))
            w = np.append(np.linspace(bottom, 20000, 500), own[(own > bottom) & (own < 20000)])
            w = w[:, None]
            loss = damping.get("loss_factor", 0) + w * damping.get("rayleigh", (0, 0))[1]
            poles = own**2 * (1 + 1j * loss) - w**2 + 2j * w * own * damping.get("damping_ratio", 0)
            exact = (1 / poles) @ (C @ modes * (B.T @ modes)).T
            gaps = exact - result.model.transfer(1j * w[:, 0])[:, :, 0]
            assert np.linalg.norm(gaps, axis=1).max() <= 1e-4 * np.linalg.norm(exact, axis=1).max()
        """
    run_script(ranks, PRELUDE + code)


@pytest.mark.cluster
def test_the_measured_norm_covers_that_of_an_exact_solve_and_failures_name_their_cure():
    code = f"""
        from scipy.sparse.linalg import spsolve
        from tanred.parallel.meter import Meter
        from tanred.reduction.plan import Request, planned
        block = Block((9, 4, 4))
        model = tanred.SecondOrderSystem(*parts(block), nodes=block.nodes(), rayleigh=(9, 1e-6))
        request = Request.of(band=(0, 20000), solver="petsc-iterative")
        with planned(model, request, Meter()) as plan:
            estimator, space, s = plan.estimator, plan.estimator.space, np.array([3e3j, 19e3j])
            estimator.use_factors(1e-6, True)
            measured = space.residual_rows()[0].at(estimator.projection.model, s)[0]
            A = space.pencil.pattern.matrix(space.pencil.values_at(space.shifts[0])).tocsc()
            for point, rows in zip(s, measured):
                residual = space.projection.residuals(point, [np.eye(1), np.eye(2)])[0][:, 0]
                exact = np.vdot(residual, spsolve(A, residual)).real
                assert exact <= np.linalg.norm(rows) ** 2 <= 10 * exact
        PETSc.Options().insertString("{FEW_STEPS}")
        with pytest.raises(SolverError, match="--nodes FILE"):
            reduced(block, (0, 20000), nodes=False, loss_factor=0.02)
        with pytest.raises(SolverError, match="nearly incompressible"):
            reduced(Block((9, 4, 4), poisson=0.49999), (0, 20000), loss_factor=0.02)
        """
    run_script(1, PRELUDE + code)


@pytest.mark.cluster
def test_the_script_writes_in_parallel_what_the_command_reduces_and_resumes(tmp_path):
    assert launch(2, sys.executable, SCRIPT, 900, tmp_path).returncode == 0
    model, block = (
        tanred.load(tmp_path / "model.toml"),
        runpy.run_path(str(SCRIPT))["block_of"](900),
    )
    assert abs(model.K - block.stiffness()).max() == abs(model.M - block.mass()).max() == 0
    words = ["reduce", tmp_path / "model.toml", "-o", tmp_path / "rom.mat", "--json", "--band", 0]
    words += [15000, "--rayleigh", 10, 1e-6, "--checkpoint", tmp_path / "saved"]
    words += ["--solver", "petsc-iterative", "--petsc-options", FEW_STEPS]
    for ranks, tolerance in (2, 1e-2), (1, 1e-6):
        run = launch(ranks, *TANRED, *words, "--tol", tolerance)
        assert run.returncode == 0, run.stderr
        assert json.loads(run.stdout)["factorizations"] == 1
    s, rom = 1j * np.linspace(0, 15000, 12), tanred.load(tmp_path / "rom.mat")
    exact = tanred.load(tmp_path / "model.toml", rayleigh=(10, 1e-6)).transfer(s)
    peak = np.abs(rom.transfer(1j * np.abs(rom.poles()).min())).max()
    assert np.abs(rom.transfer(s) - exact).max() < 2e-6 * peak


def test_rigid_modes_of_a_scaled_frame_carry_no_force():
    """Two nodes with rotations, joined by a spring that resists all but their common motion."""
    nodes, rows = Nodes.counted([[1, 2, 3], [2, 0, 7]]), Rows.even(Ranks(), 12)
    units = 2.0 ** np.arange(12)
    modes = Geometry(rows, nodes.in_order(rows), units).rigid_modes()
    assert np.allclose(modes.T @ modes, np.eye(6))
    for u, turn, other_u, other_turn in (units[:, None] * modes).T.reshape(6, 4, 3):
        assert np.allclose(other_turn, turn)
        assert np.allclose(other_u, u + np.cross(turn, [1, -2, 4]))


def test_blocks_hold_partly_fixed_scattered_and_repeated_rows():
    labels = np.array([[7, 3], [9, 1], [7, 1], [9, 2], [9, 3], [7, 3], [9, 5]])
    located = Nodes(np.array([9, 7]), np.eye(2, 3)).labelled(labels)
    blocks = NodeBlocks(Geometry(Rows.even(Ranks(), 7), located, np.ones(7)))
    assert blocks.spread(np.arange(1, 8)[:, None]).reshape(-1, 3).tolist() == [
        [3, 0, 1],
        [2, 4, 5],
        [0, 0, 6],
        [0, 7, 0],
    ]
    matrix, forces = np.split(np.random.default_rng(0).normal(size=(7, 8)), [7], axis=1)
    filled = blocks.matrix(sparse.csr_array(matrix)).toarray()
    solution = blocks.collect(np.linalg.solve(filled, blocks.spread(forces)))
    assert np.allclose(matrix @ solution, forces)


@pytest.mark.parametrize(
    "text",
    [
        "** mesh\r\n*Node, nset=all\r\n 7, 1.5D0, 2\r\n*INCLUDE, INPUT=more.inp\r\n"
        "*NODE PRINT, NSET=all\r\nU\r\n*Element\r\n1, 7, 3\r\n",
        "\ufeffnode,x,y,z\n7,1.5,2,0\n3,0,-1,4\n",
        "# nodes\n7\t1.5\t2\t0\n\n3\t0\t-1\t4",
    ],
)
def test_decks_and_tables_give_numbers_and_places(tmp_path, text):
    (tmp_path / "more.inp").write_text("3, , -1., 4., 0, 0, 1,\n")
    (tmp_path / "nodes").write_bytes(text.encode())
    nodes = read_nodes(tmp_path / "nodes")
    assert nodes.numbers.tolist() == [7, 3]
    assert nodes.coordinates.tolist() == [[1.5, 2, 0], [0, -1, 4]]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "lists no nodes"),
        ("*NODE\n1, 0, 0, 0\n*NODE\n1, 1, 0, 0\n", "node 1 twice"),
        ("*NODE, SYSTEM=C\n1, 1, 90, 0\n", "not Cartesian"),
        ("*INCLUDE, INPUT=nodes\n", "include each other"),
        ("1;0,5;0;0\n", "decimal points"),
        ("0 0 0\n0 nan 0\n", "NaN"),
        ("1 0 0 0\n", "node 2 has a row"),
    ],
)
def test_bad_nodes_are_refused(tmp_path, text, cause):
    (tmp_path / "nodes").write_text(text)
    (tmp_path / "job.dof").write_text("1.1\n2.3\n")
    np.savez(tmp_path / "m.npz", M=np.eye(2), K=np.eye(2), B=np.ones((2, 1)))
    with pytest.raises(InputError, match=cause):
        tanred.load(tmp_path / "m.npz", mapping=tmp_path / "job.dof", nodes=tmp_path / "nodes")


def test_a_table_must_fit_unlabelled_rows():
    with pytest.raises(InputError, match="2 nodes do not give 7 rows"):
        tanred.SecondOrderSystem(np.eye(7), np.eye(7), np.ones(7), nodes=np.eye(2, 3))
