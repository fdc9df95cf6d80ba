"""Ten tolerances or orders through one pyMOR reductor, against the tightest of them alone."""

import sys

import numpy as np
from models import heat_cube
from pymor.models.iosys import LTIModel

from tanred.interop.pymor import AdaptiveReductor

STATES = 17**3
SWEEPS = {
    "tolerances": [{"rtol": float(rtol)} for rtol in np.geomspace(1e-2, 1e-7, 10)],
    "orders": [{"r": r} for r in range(2, 22, 2)],
}


def factorizations(fom, goals):
    reductor, count = AdaptiveReductor(fom), 0
    for goal in goals:
        reductor.reduce(**goal)
        if not reductor.result.report.converged:
            sys.exit(f"the sweep did not converge at {goal}")
        count += reductor.result.report.factorizations
    return count


def rows(work, states=STATES):
    A, B, C, E = map(heat_cube(states).get, "ABCE")
    fom = LTIModel.from_matrices(A, B, C, E=E)
    for name, goals in SWEEPS.items():
        alone = [factorizations(fom, [goal]) for goal in goals]
        yield (
            f"3-D heat, {fom.order:,} states: ten {name} through one pyMOR reductor",
            f"{factorizations(fom, goals[::-1])} factorizations with the tightest first and "
            f"{factorizations(fom, goals)} with it last, against {alone[-1]} for it alone and "
            f"{sum(alone)} for ten reductors",
        )
