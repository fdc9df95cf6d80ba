"""Are there poles that should not be there, or unstable ones missing?"""

import numpy as np

from tanred.arrays import Array
from tanred.verify.evidence import Evidence, Stage

# Poles this close, relative to their size, are the same.
SAME = 1e-2
# Rounding turns an infinite pole into a huge one of either sign.
HUGE = 1e8


def check(evidence: Evidence) -> Stage:
    small, axis = evidence.small, evidence.small.axis
    own, true = axis.rates(small.poles[small.unstable]), axis.rates(evidence.unstable_poles)
    own = own[np.abs(own) < HUGE * max(small.scales.fastest, axis.bottom)]
    # Outside the band an unstable pole need not show in the response.
    needed = true[(axis.bottom <= np.abs(true)) & (np.abs(true) <= axis.top)]
    for poles, known, fault in (
        (own, true, "the full model has no such unstable pole as"),
        (needed, own, "the reduced model lacks the unstable pole"),
    ):
        if (strangers := _unmatched(poles, known)).size:
            pole = strangers[strangers.real.argmax()]
            return Stage.judge(False, f"{fault} {pole:.6g},", pole.real, abs(pole.imag))
    detail = (
        f"{len(own)} unstable pole(s), all the full model's own" if own.size else "no unstable pole"
    )
    return Stage.judge(True, detail, len(own), None)


def _unmatched(poles: Array, known: Array) -> Array:
    distances = np.abs(poles[:, None] - known).min(axis=1, initial=np.inf)
    return poles[distances > SAME * np.abs(poles)]
