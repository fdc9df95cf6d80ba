"""The Hankel operator and its truncated SVD, against matrices written out in full."""

import numpy as np
import pytest
from launching import run_script

from tanred.errors import InputError, SolverError
from tanred.hankel import svd
from tanred.hankel.operator import BlockHankel, CenteredHankel
from tanred.hankel.svd import truncated_svd

backends = pytest.mark.parametrize("backend", ["auto", "dense", "block"])
scalars = pytest.mark.parametrize("unit", [0, 1j])


def written_out(blocks, rows, columns):
    return np.block([[blocks[i + j] for j in range(columns)] for i in range(rows)])


def random(shape, unit=0):
    rng = np.random.default_rng(1)
    return rng.standard_normal(shape) + unit * rng.standard_normal(shape)


def check(found, matrix, rank):
    exact = np.linalg.svd(matrix, compute_uv=False)
    values, close = found.values[:rank], {"rtol": 0, "atol": 1e-9 * exact[0]}
    assert found.rank == rank
    np.testing.assert_allclose(values, exact[:rank], rtol=1e-9, atol=1e-13 * exact[0])
    np.testing.assert_allclose(matrix @ found.Vh.conj().T, found.U * values, **close)
    np.testing.assert_allclose(found.U.conj().T @ matrix, values[:, None] * found.Vh, **close)
    for basis in (found.U, found.Vh.T):
        np.testing.assert_allclose(basis.conj().T @ basis, np.eye(rank), atol=1e-11)


@scalars
@pytest.mark.parametrize("kind", [BlockHankel, CenteredHankel])
def test_products(kind, unit):
    blocks = random((12, 2, 3), unit)
    operator, matrix = kind(blocks, 7, 5), written_out(blocks, 7, 5)
    if kind is CenteredHankel:
        matrix = np.kron(np.eye(7) - 1 / 7, np.eye(2)) @ matrix
    x, y = random((15, 4), 1j), random(14)
    np.testing.assert_allclose(operator @ x, matrix @ x, atol=1e-12)
    np.testing.assert_allclose(operator.adjoint_times(y), matrix.conj().T @ y, atol=1e-12)
    np.testing.assert_allclose(operator.dense(), matrix, atol=1e-12)
    assert operator.frobenius_norm() == pytest.approx(np.linalg.norm(matrix))


@backends
@pytest.mark.parametrize("scale", [1e-200, 1, 1e200])
def test_largest_first(backend, scale):
    k = np.arange(39)[:, None, None]
    found = truncated_svd(BlockHankel(scale * (0.9**k + 0.5**k), 20, 20), backend=backend)
    assert (found.rank, found.reason) == (2, "gap")
    np.testing.assert_allclose(found.values[:2] / scale, [5.90799, 0.610704], rtol=1e-6)


@backends
@scalars
def test_full_rank_matrix_and_same_bits(backend, unit):
    blocks = random((129, 2, 3), unit)
    first, second = (truncated_svd(BlockHankel(blocks, 70, 60), 6, backend=backend) for _ in "12")
    check(first, written_out(blocks, 70, 60), 6)
    assert np.array_equal(first.U, second.U)


@backends
@pytest.mark.parametrize("rank", [None, 7, 16])
def test_repeated_and_zero_values(backend, rank):
    k = np.arange(59)[:, None, None]
    blocks = (0.9**k + 0.5**k) * np.eye(6)
    found = truncated_svd(BlockHankel(blocks, 30, 30), rank, backend=backend)
    check(found, written_out(blocks, 30, 30), rank or 12)


@backends
def test_delay_and_zero_matrix(backend):
    blocks = np.zeros((399, 1, 1))
    assert truncated_svd(BlockHankel(blocks, 200, 200), backend=backend).rank == 0
    blocks[19] = 1
    found = truncated_svd(BlockHankel(blocks, 200, 200), backend=backend)
    check(found, written_out(blocks, 200, 200), 20)


@backends
@pytest.mark.parametrize("noise", [1e-2, 1e-9])
def test_rank_grows_to_the_noise(backend, noise):
    k = np.arange(599)
    signal = sum(0.995**k * np.cos(angle * k) for angle in np.linspace(0.2, 2.9, 15))
    blocks = (signal + noise * random(599))[:, None, None]
    found = truncated_svd(BlockHankel(blocks, 300, 300), backend=backend)
    assert (found.rank, found.reason) == (30, "noise floor")


@backends
def test_floor_far_below_the_largest_value(backend):
    operator = BlockHankel(1 / np.arange(1, 400)[:, None, None], 200, 200)
    exact = np.linalg.svd(operator.dense(), compute_uv=False)
    found = truncated_svd(operator, floor=1e-11, backend=backend)
    assert (found.rank, found.reason) == (np.sum(exact > 1e-11 * exact[0]), "floor")


@scalars
def test_restarts_and_failure_to_converge(unit, monkeypatch):
    blocks = random((999, 1, 1), unit)
    operator = BlockHankel(blocks, 500, 500)
    monkeypatch.setattr(svd, "SPARE_VECTORS", 20)
    check(truncated_svd(operator, 5), written_out(blocks, 500, 500), 5)
    monkeypatch.setattr(svd, "MAX_RESTARTS", 1)
    with pytest.raises(SolverError, match="did not converge"):
        truncated_svd(operator, 5)


def test_too_few_blocks():
    with pytest.raises(InputError, match="needs 9 blocks"):
        BlockHankel(np.ones((8, 1, 1)), 5, 5)


@pytest.mark.cluster
@pytest.mark.parametrize(("size", "scalar"), [(3, "real"), (2, "complex")])
def test_slepc(size, scalar):
    code = """
        from test_hankel_svd import BlockHankel, check, random, truncated_svd, written_out
        from tanred.hankel.split import SplitHankel
        from tanred.parallel.mpi import MpiRanks
        ranks, k = MpiRanks(comm), np.arange(139)[:, None, None]
        for blocks, rank, expected in [
            (random((139, 2, 3)), 3, 3),
            (random((139, 3, 2), 1j), 3, 3),
            ((0.9**k + 0.5**k) * np.eye(3), None, 6),
        ]:
            operator = BlockHankel(blocks, 71, 69)
            assert SplitHankel(operator, ranks).rows.count < 0.6 * operator.shape[0]
            found = truncated_svd(operator, rank, ranks=ranks)
            assert ranks.sums
            check(found, written_out(blocks, 71, 69), expected)
            assert all(np.array_equal(found.U, U) for U in comm.allgather(found.U))
            assert np.array_equal(found.U, truncated_svd(operator, rank, ranks=ranks).U)
        k = k[:39]
        found = truncated_svd(BlockHankel(0.9**k + 0.5**k, 20, 20), backend="slepc", ranks=ranks)
        assert np.allclose(found.values[: found.rank], [5.90799, 0.610704], rtol=1e-6)
    """
    run_script(size, code, scalar)


@pytest.mark.cluster
def test_slepc_on_hard_spectra():
    code = """
        import test_hankel_svd as cases
        cases.test_largest_first("slepc", 1e-200)
        cases.test_repeated_and_zero_values("slepc", 16)
        cases.test_delay_and_zero_matrix("slepc")
        cases.test_rank_grows_to_the_noise("slepc", 1e-9)
        cases.test_floor_far_below_the_largest_value("slepc")
    """
    run_script(1, code)
