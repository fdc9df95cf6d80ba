"""Do the stated tangential conditions hold, and do both Loewner matrices agree?"""

from collections.abc import Iterator

import numpy as np

from tanred.arrays import Array, dense
from tanred.errors import SingularError
from tanred.krylov.conditions import INFINITY, Chain, name_of
from tanred.krylov.loewner import raw_chains
from tanred.solvers.factor import Factor
from tanred.solvers.pencil import Pencil
from tanred.systems.first_order import System
from tanred.verify.evidence import FAILED, Evidence, Moments, Stage

# Conditions are exact, so only the rounding of their solves is allowed for.
EXACT = 1e-6


def check(evidence: Evidence) -> Stage:
    if isinstance(exact := evidence.interpolation, str):
        return Stage.skip(exact)
    assert isinstance(evidence.rom, System)
    try:
        own = _dense_moments(evidence.rom, exact.right, exact.left)
    except np.linalg.LinAlgError:
        return Stage(FAILED, "one of the points is a pole of the reduced model", np.inf)
    gaps: dict[str, float] = {}
    for side, chains in (("right", exact.right), ("left", exact.left)):
        for chain, *pair in zip(chains, _taylor(exact, side), _taylor(own, side), strict=True):
            name = f"the {side} condition at s = {name_of(chain.point)}"
            gaps[name] = max(_gap(*pair), gaps.get(name, 0.0))
    if exact.right and exact.left:
        gaps["the Loewner matrix"] = _gap(exact.loewner[0], own.loewner[0])
        # A descriptor model may hold a constant in its states or in D. The shifted Loewner matrix
        # depends on that choice, so it is compared only if both models have the same D.
        if np.allclose(exact.D, own.D, atol=0):
            gaps["the shifted Loewner matrix"] = _gap(exact.loewner[1], own.loewner[1])
    worst = max(gaps, key=gaps.__getitem__)
    return Stage.judge(
        gaps[worst] <= EXACT, f"{worst} is off by {gaps[worst]:.1e}", gaps[worst], None
    )


def moments_of(pencil: Pencil, right: list[Chain], left: list[Chain]) -> Moments:
    """The full model's moments from its raw chains, which exist even if no interpolant does."""
    chains = [(chain, False) for chain in right] + [(chain, True) for chain in left]
    # For a real model one factorization serves a point and its conjugate.
    flipped = [pencil.real and chain.point.imag < 0 for chain, _ in chains]
    chains = [(c.conjugate() if f else c, t) for (c, t), f in zip(chains, flipped, strict=True)]
    blocks = [np.zeros(0)] * len(chains)
    for point in dict.fromkeys(chain.point for chain, _ in chains):
        try:
            factor = pencil.factor(point)
            factor.check_regular()
        except SingularError:
            cause = "E is singular" if point == INFINITY else "it is a pole of the full model"
            raise SingularError(
                f"no condition can hold at s = {name_of(point)}, since {cause}; move the point"
            ) from None
        for at, (chain, transposed) in enumerate(chains):
            if chain.point == point:
                block = _raw_chain(pencil, factor, chain, transposed)
                blocks[at] = block.conj() if flipped[at] else block
    empty, total = np.zeros((pencil.rows.count, 0)), pencil.rows.ranks.sum
    X, Y = np.hstack([empty, *blocks[: len(right)]]), np.hstack([empty, *blocks[len(right) :]])
    EX, AX = (pencil.multiply(1, X), -pencil.multiply(0, X)) if right else (X, X)
    ports = total(pencil.outputs[0].T @ X), total(pencil.B.T @ Y)
    return Moments(right, left, *ports, (total(Y.T @ EX), total(Y.T @ AX)), pencil.D)


def _raw_chain(pencil: Pencil, factor: Factor, chain: Chain, transposed: bool) -> Array:
    term, sign = (0, -1) if chain.point == INFINITY else (1, 1)
    forces = pencil.ports_at(0j, transposed) @ chain.coefficients.T
    vectors = [np.zeros((pencil.rows.count, 1))]
    for power in range(chain.length):
        force = sign * pencil.multiply(term, vectors[-1], transposed)
        if power < forces.shape[1]:
            force = force + forces[:, [power]]
        vectors.append(factor.solve(force, transposed))
    return np.hstack(vectors[1:])


def _dense_moments(model: System, right: list[Chain], left: list[Chain]) -> Moments:
    E, A, B, C = dense(model.E), dense(model.A), model.B, model.C
    X, Y = raw_chains(E, A, B, right), raw_chains(E.T, A.T, C.T, left)
    return Moments(right, left, C @ X, B.T @ Y, (Y.T @ E @ X, Y.T @ A @ X), model.D)


def _taylor(moments: Moments, side: str) -> Iterator[Array]:
    """For each chain, a column for each Taylor coefficient of H u, or of uᵀ H."""
    chains, columns, D = (
        (moments.right, moments.outputs, moments.D)
        if side == "right"
        else (moments.left, moments.inputs, moments.D.T)
    )
    for chain in chains:
        block, columns = columns[:, : chain.length].astype(complex), columns[:, chain.length :]
        if chain.point != INFINITY:
            direct = D @ chain.coefficients[: chain.length].T
            block[:, : direct.shape[1]] += direct
        yield block


def _gap(exact: Array, found: Array) -> float:
    """The largest relative difference of a column; derivatives differ in their units."""
    sizes = np.linalg.norm(exact, axis=0)
    sizes[sizes == 0] = sizes.max() or 1
    return float((np.linalg.norm(exact - found, axis=0) / sizes).max())
