"""Messages between ranks, and models whose numbering scatters the mesh over the ranks."""

import pytest
from launching import run_script

pytestmark = pytest.mark.cluster

SCATTERED = """
import pathlib
import numpy as np, tanred
from mpi4py import MPI
from scipy import sparse

world = MPI.COMM_WORLD


def grid(sides, wind=0.0, shuffled=True):
    lines = [
        sparse.diags_array([1 + wind, -2 - wind, 1.0], offsets=[-1, 0, 1], shape=(n, n))
        for n in sides
    ]
    A = lines[0]
    for line in lines[1:]:
        A = sparse.kronsum(A, line, "csr")
    rng = np.random.default_rng(0)
    B, C = rng.normal(size=(A.shape[0], 2)), rng.normal(size=(1, A.shape[0]))
    order = rng.permutation(len(B)) if shuffled else np.arange(len(B))
    return A[order][:, order], B[order], C[:, order]


def whole(rows):
    return np.vstack(world.allgather(rows))
"""


def run(ranks, code, scalar="real"):
    run_script(ranks, SCATTERED + code, scalar)


def test_parcels_longer_than_a_message_arrive_whole_and_leave_the_users_messages_alone():
    run(
        3,
        """
from tanred.parallel import messages
from tanred.parallel.mpi import MpiRanks

messages.PIECE_BYTES = 1000
def parcel(origin, to):
    values = np.arange(700.0 * to).reshape(-1, 2) + 1j * origin
    return None if origin == 1 else (values, values.T, values[::3], f"{origin}")

users = world.irecv()
arrived = MpiRanks(world).exchange([parcel(world.rank, to) for to in range(3)])
np.testing.assert_equal(arrived, [parcel(origin, world.rank) for origin in range(3)])
arrived[0][0][:] = 0
world.send("mine", world.rank)
assert users.wait() == "mine"
""",
    )


@pytest.mark.parametrize("scalar", ["real", "complex"])
def test_a_shuffled_mesh_gets_halos_like_a_well_numbered_one(scalar):
    run(
        3,
        """
from tanred.solvers.pencil import Pencil

halos = []
for shuffled in (False, True):
    with Pencil(tanred.System(*grid((12, 12, 40), shuffled=shuffled), comm=world)) as pencil:
        halos.append(world.allreduce(pencil.pattern.halo.size))
        assert pencil.rows.count < 1.1 * 12 * 12 * 40 / 3
assert halos[0] == 4 * 12 * 12 and halos[1] < 1.2 * halos[0], halos
""",
        scalar,
    )


@pytest.mark.parametrize("wind", [0.0, 0.5])
def test_bases_and_checkpoints_are_in_the_users_order(tmp_path, wind):
    run(
        2,
        f"""
A, B, C = grid((30, 40), {wind})
if {wind}:
    A = sparse.csr_array(A + sparse.eye_array(1200, k=500) / 1e3)  # An unsymmetric pattern.
model, serial = tanred.System(A, B, C, comm=world), tanred.System(A, B, C)
result = tanred.reduce(model, tol=1e-6, checkpoint={str(tmp_path)!r})
assert result.report.converged
for small in (result, tanred.interpolate(model, right=[0.5, 2.0], left=[0.1, 1.0])):
    V, Z = whole(small.V), whole(small.Z)
    for s in (0.01j, 0.3j):
        projected = C @ V @ np.linalg.solve(Z.T @ (s * V - A @ V), Z.T @ B)
        assert np.allclose(projected, small.model.transfer(s), rtol=1e-6)
if world.rank == 0:
    folder = pathlib.Path({str(tmp_path)!r})
    saved = np.vstack([np.load(part)[0] for part in sorted(folder.glob("vectors-0-*.npy"))])
    first = np.linalg.solve(np.load(folder / "state.npz")["points"][0] * np.eye(1200) - A, B)
    # The rows are saved equilibrated, here by nearly equal scales. Another order is off by 1.
    assert np.allclose(saved @ np.linalg.lstsq(saved, first)[0], first, rtol=0, atol=1e-4)
    resumed = tanred.reduce(serial, tol=1e-6, checkpoint={str(tmp_path)!r})
    assert resumed.report.solves < result.report.solves, (resumed.report, result.report)
    exact = serial.transfer([0, 0.1j])
    for each in (result, resumed):
        assert np.abs(each.model.transfer([0, 0.1j]) - exact).max() < 1e-6 * np.linalg.norm(exact)
world.barrier()
again = tanred.reduce(model, tol=1e-6, checkpoint={str(tmp_path)!r})
assert again.report.solves < result.report.solves / 2
""",
    )


def test_an_empty_row_is_named_as_the_user_numbers_it():
    run(
        2,
        """
import pytest

A, B, C = grid((30, 40))
keep = sparse.diags_array(1.0 * (np.arange(1200) != 776))
with pytest.raises(tanred.InputError, match="row 777 is zero"):
    tanred.reduce(tanred.System(keep @ A, B, C, E=keep, comm=world))
""",
    )
