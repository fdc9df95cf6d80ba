"""The truncated SVD of a block Hankel matrix, and the choice of its back end."""

import numpy as np
import scipy.linalg

from tanred.errors import InputError, SolverError
from tanred.hankel.deflation import deflated_svd
from tanred.hankel.lanczos import block_lanczos
from tanred.hankel.operator import BlockHankel
from tanred.hankel.rank import MAX_RANK, RankRule, noise_ceiling
from tanred.hankel.slepc import SlepcLanczos
from tanred.hankel.triplets import Triplets
from tanred.parallel.ranks import Ranks

__all__ = ["Triplets", "truncated_svd"]

BACKENDS = ("auto", "dense", "block", "slepc")
# The dense SVD is faster up to a shorter side of SMALL, and affordable up to MAX_DENSE_ENTRIES.
SMALL, MAX_DENSE_ENTRIES = 128, 4096**2
SPARE_VECTORS, MAX_RESTARTS = 400, 100


def truncated_svd(
    operator: BlockHankel,
    rank: int | None = None,
    *,
    floor: float = 0.0,
    backend: str = "auto",
    ranks: Ranks | None = None,
) -> Triplets:
    """The leading singular triplets, at most as many as the matrix has.

    Without a `rank`, those above a gap, the noise, or `floor` times the largest value. With MPI
    `ranks`, each passes the same operator and receives the same, whole result.
    """
    if backend not in BACKENDS:
        raise InputError(f"the SVD back end is {backend!r}; choose from {', '.join(BACKENDS)}")
    if rank is not None and rank < 1:
        raise InputError(f"the rank is {rank}; it must be at least 1")
    ranks = ranks or Ranks()
    norm = ranks.decide(operator.frobenius_norm)
    noise = ranks.decide(lambda: noise_ceiling(operator, norm)) if norm and not rank else 0.0
    rule = RankRule(operator.shape, norm, rank and min(rank, *operator.shape), floor, noise)
    if norm == 0:
        count = rule.rank or 0
        U, V = (np.eye(size, count, dtype=operator.dtype) for size in operator.shape)
        return Triplets(U, np.zeros(count or 1), V.T, count, "rank given" if count else "gap")
    # The distributed product works for plain Hankel matrices only.
    splits = type(operator) is BlockHankel
    if backend == "auto" and ranks.comm is not None and splits and min(operator.shape) > SMALL:
        backend = "slepc"
    if backend == "slepc":
        if not splits:
            raise InputError("SLEPc takes only a plain block Hankel matrix; use another back end")
        return deflated_svd(SlepcLanczos(operator, ranks), rule, operator.dtype, ranks)
    return ranks.decide(lambda: _serial(operator, rule, backend))


def _serial(operator: BlockHankel, rule: RankRule, backend: str) -> Triplets:
    size = min(operator.shape)
    if backend == "dense" or (backend == "auto" and size <= SMALL):
        return _dense(operator, rule)
    affordable = size * max(operator.shape) <= MAX_DENSE_ENTRIES
    # Beyond a third of the size, the dense SVD is faster.
    useful = size // 3 if backend == "auto" and affordable else size
    most = min(useful, 4 * (rule.rank or MAX_RANK) + SPARE_VECTORS)
    ends_dense = most == size or (most == useful and affordable)
    restarts = 0 if ends_dense else MAX_RESTARTS
    if (rule.rank or 0) < most and (found := block_lanczos(operator, rule, most, restarts)):
        return found
    if ends_dense:
        return _dense(operator, rule)
    raise SolverError(f"the Hankel SVD did not converge in {most} vectors; ask for a lower order")


def _dense(operator: BlockHankel, rule: RankRule) -> Triplets:
    try:
        U, values, Vh = scipy.linalg.svd(operator.dense(), full_matrices=False)
    except np.linalg.LinAlgError:
        raise SolverError("the dense Hankel SVD did not converge; use fewer samples") from None
    rank, reason = rule.cut(values) or (len(values), "full rank")
    return Triplets(U[:, :rank], values, Vh[:rank], rank, reason)
