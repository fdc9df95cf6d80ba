"""Do the stated tangential conditions hold, and do both Loewner matrices agree?"""

import numpy as np

from tanred.arrays import Array, dense
from tanred.krylov.conditions import INFINITY, Chain, name_of
from tanred.krylov.loewner import loewner_matrices, raw_chains
from tanred.systems.first_order import System
from tanred.verify.evidence import FAILED, Evidence, Stage

# Conditions are exact, so only the rounding of their solves is allowed for.
EXACT = 1e-6


def check(evidence: Evidence) -> Stage:
    if not evidence.interpolation:
        return Stage.skip("no interpolation conditions are stated for this model")
    exact, right, left = evidence.interpolation
    given = evidence.rom
    rom = System(dense(given.A), given.B, given.C, given.D, E=dense(given.E))
    gaps: dict[str, float] = {}
    try:
        for side, chains in (("right", right), ("left", left)):
            for chain in chains:
                name = f"the {side} condition at s = {name_of(chain.point)}"
                gap = _gap(*(_moments(model, chain, side) for model in (exact, rom)))
                gaps[name] = max(gap, gaps.get(name, 0.0))
        # A descriptor model may hold a constant in its states or in D, which moves the second.
        count = 2 if np.allclose(exact.D, rom.D, atol=0) else 1
        pairs = zip(*(loewner_matrices(model, right, left) for model in (exact, rom)), strict=True)
        names = ("the Loewner matrix", "the shifted Loewner matrix")[: count * bool(right and left)]
        gaps |= {name: _gap(*pair) for name, pair in zip(names, pairs, strict=False)}
    except np.linalg.LinAlgError:
        return Stage(FAILED, "one of the points is a pole of the reduced model", np.inf)
    worst = max(gaps, key=gaps.__getitem__)
    return Stage.judge(
        gaps[worst] <= EXACT, f"{worst} is off by {gaps[worst]:.1e}", gaps[worst], None
    )


def _moments(model: System, chain: Chain, side: str) -> Array:
    """A column for each Taylor coefficient of H u, or of uᵀ H."""
    E, A, B, C, D = model.E, model.A, model.B, model.C, model.D
    if side == "left":
        E, A, B, C, D = E.T, A.T, C.T, B.T, D.T
    moments = (C @ raw_chains(E, A, B, [chain])).astype(complex)
    if chain.point != INFINITY:
        direct = D @ chain.coefficients[: chain.length].T
        moments[:, : direct.shape[1]] += direct
    return moments


def _gap(exact: Array, found: Array) -> float:
    """Column by column, since derivatives differ in their units."""
    sizes = np.linalg.norm(exact, axis=0)
    sizes[sizes == 0] = sizes.max() or 1
    return float((np.linalg.norm(exact - found, axis=0) / sizes).max())
