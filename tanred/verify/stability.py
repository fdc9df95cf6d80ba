"""Are there poles that should not be there, or unstable ones missing?"""

import numpy as np

from tanred.arrays import Array
from tanred.dense.decomposed import Decomposed
from tanred.dense.small import SmallModel
from tanred.dense.stability import marked, minimal_piece, split_by
from tanred.verify.evidence import Evidence, Stage

# Poles this close, relative to their size, are the same.
SAME = 1e-2
# Rounding turns an infinite pole into a huge one of either sign.
HUGE = 1e8
# The search for a pole takes at most SECANT_STEPS, and ends at a relative step of SETTLED.
SECANT_STEPS, SETTLED = 30, 1e-9


def check(evidence: Evidence) -> Stage:
    small, axis = evidence.small, evidence.small.axis
    if not evidence.causal:
        return Stage.skip("with a complex stiffness or coefficient, stability has no meaning")
    if "s" in evidence.rom._form.names:
        return Stage.skip("a coefficient depends on s, so the poles are unknown")
    own, true = axis.rates(small.poles[small.unstable]), axis.rates(evidence.unstable_poles)
    own = own[np.abs(own) < HUGE * max(small.scales.fastest, axis.bottom)]
    # Outside the band an unstable pole need not show in the response.
    needed = true[(axis.bottom <= np.abs(true)) & (np.abs(true) <= axis.top)]
    for poles, known, fault in (
        (own, true, "the full model has no such unstable pole as"),
        (needed, own, "the reduced model lacks the unstable pole"),
    ):
        if (unmatched := _unmatched(poles, known)).size:
            pole = unmatched[unmatched.real.argmax()]
            return Stage.judge(False, f"{fault} {pole:.6g},", pole.real, abs(pole.imag))
    detail = (
        f"{len(own)} unstable pole(s), all the full model's own" if own.size else "no unstable pole"
    )
    return Stage.judge(True, detail, len(own), None)


def true_poles(projection: Decomposed, small: Decomposed, spurious: Array) -> Array:
    """The full model's unstable poles that a port sees.

    If the projection has no Schur form, only those near the unstable poles of `small` are sought.
    """
    if isinstance(projection, SmallModel):
        chosen = projection.unstable & ~marked(projection, spurious)
        part = split_by(projection.parts[0], projection, chosen)[0]
        return np.linalg.eigvals(minimal_piece(part, projection).A)
    suspects = () if "s" in small.sums.form.names else small.poles[small.unstable]
    found = np.array([pole for each in suspects if (pole := _pole_near(projection, each))])
    return found[projection.axis.rates(found).real > 0]


def _pole_near(model: Decomposed, start: complex) -> complex | None:
    """By the secant method on the reciprocal of the largest entry of the response."""
    points = start * np.array([1 + 1e-3 * SAME, 1 - 2e-3 * SAME])
    with np.errstate(all="ignore"):
        for _ in range(SECANT_STEPS):
            values = model.response(points).reshape(2, -1)
            if not np.isfinite(values[1]).all():
                return complex(points[1])
            old, new = values[:, np.abs(values[1]).argmax()]
            step = (points[1] - points[0]) * old / (new - old)
            points = np.array([points[1], points[1] + step])
            if not abs(points[1] - start) < 10 * SAME * abs(start):
                return None
            if abs(step) <= SETTLED * abs(start):
                return complex(points[1])
    return None


def _unmatched(poles: Array, known: Array) -> Array:
    distances = np.abs(poles[:, None] - known).min(axis=1, initial=np.inf)
    return poles[distances > SAME * np.abs(poles)]
