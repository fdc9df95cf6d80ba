"""Has the reduced model the dominant poles that the full model's samples alone show?

A response within the tolerance does not settle this: two poles that straddle a true one imitate it
to second order in their distance.
"""

import numpy as np

from tanred.arrays import Array, largest_gain
from tanred.errors import InputError, SolverError
from tanred.identify.response.fit import fit
from tanred.identify.result import Identified
from tanred.verify.evidence import Evidence, Stage

# The fit aims at this share of the tolerance. A looser fit cannot tell one pole from a close pair.
SHARE = 1e-3
# A dominant resonance is this many times higher than the error that the tolerance allows there.
DOMINANT = 100
# A pole is judged only if two samples lie within NEAR half-widths of it, no other pole within
# APART, and no end of the band within INSIDE.
NEAR, APART, INSIDE = 2, 3, 10


def check(evidence: Evidence) -> Stage:
    small, frequencies, axis = evidence.small, evidence.frequencies, evidence.small.axis
    if reason := evidence.why_fit_cannot_judge:
        return Stage.skip(reason)
    try:
        fitted = _fit(evidence, np.ones(len(frequencies), bool))
    except (InputError, SolverError) as problem:
        return Stage.skip(f"the samples give no model: {problem}")
    if not fitted.report["converged"]:
        return Stage.skip(f"{len(frequencies)} samples are too few for a model of this accuracy")
    needed = int((fitted.singular_values > evidence.tolerance * evidence.peak).sum())
    orders = f"the samples need about {needed} states, the model has {evidence.rom._state_count}"
    poles, allowed = _dominant(evidence, fitted)
    shifts = _distances(poles, axis.rates(small.poles))
    if (shifts > allowed).any():
        # A pole that moves when some samples are left out is not determined by them.
        try:
            other = _fit(evidence, np.arange(len(frequencies)) % 4 != 1).model.poles()
        except (InputError, SolverError):
            other = np.zeros(0)
        firm = _distances(poles, axis.rates(other)) < np.maximum(allowed, shifts / 10) / 4
        poles, allowed, shifts = poles[firm], allowed[firm], shifts[firm]
    if not poles.size:
        return Stage.skip(f"{orders}; they determine no dominant resonance")
    worst = int((shifts / allowed).argmax())
    shift, limit = np.array([shifts[worst], allowed[worst]]) / abs(poles[worst])
    detail = f"{orders}; {len(poles)} dominant poles differ by {shift:.1e} ({limit:.1e} allowed)"
    return Stage.judge(shift <= limit, detail, shift, float(poles[worst].imag))


def _fit(evidence: Evidence, chosen: Array) -> Identified:
    tolerance, dt = SHARE * evidence.tolerance, evidence.small.axis.dt
    return fit(evidence.frequencies[chosen], evidence.values[chosen], tol=tolerance, dt=dt)


def _dominant(evidence: Evidence, fitted: Identified) -> tuple[Array, Array]:
    """The strong, isolated resonances, and how far from each a reduced model's pole may lie."""
    model, axis, frequencies = fitted.model, evidence.small.axis, evidence.frequencies
    poles, modes = np.linalg.eig(model.A)
    residues = np.linalg.norm(model.C @ modes, axis=0)
    residues *= np.linalg.norm(np.linalg.pinv(modes) @ model.B, axis=1)
    rates = axis.rates(poles)
    widths, offsets = np.abs(rates.real), np.abs(rates.imag[:, None] - frequencies)
    chosen = (offsets <= NEAR * widths[:, None]).sum(axis=1) >= 2
    chosen &= (np.abs(rates[:, None] - rates) <= APART * widths[:, None]).sum(axis=1) == 1
    chosen &= (axis.lo < rates.imag - INSIDE * widths) & (rates.imag + INSIDE * widths < axis.hi)
    heights = residues[chosen] / np.abs(axis.points(rates.imag) - poles)[chosen]
    # The largest divisor is used, since the fit is accurate only relative to the peak.
    gains = largest_gain(evidence.projection.scale.gains(evidence.values)).max()
    ratios = evidence.tolerance * gains / np.maximum(heights, 1e-300)
    # Moving a pole by a share x of its half-width changes the response by x times its height;
    # splitting it in two changes it by x². Allowed are any move within the tolerance, and any split
    # that the fit is too coarse to see.
    allowed = widths[chosen] * np.maximum(10 * ratios, 8 * np.sqrt(SHARE * ratios))
    strong = ratios < 1 / DOMINANT
    return rates[chosen][strong], allowed[strong]


def _distances(poles: Array, others: Array) -> Array:
    return np.abs(poles[:, None] - others).min(axis=1, initial=np.inf)
