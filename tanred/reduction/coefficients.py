"""Checks on a model's own coefficients, before any work is spent on it."""

from collections.abc import Mapping

import numpy as np

from tanred.errors import InputError
from tanred.models.axis import Axis
from tanred.models.box import Box
from tanred.models.expression import Expression
from tanred.models.terms import Form

Ranges = Mapping[str, tuple[float, float]]
SAMPLES = 2000
# A peak is zoomed in on ZOOMS times, each time by the factor ZOOM, which reaches rounding level.
ZOOM, ZOOMS = 10, 12
# A peak that grows by this factor over the second half of the zooms is taken for a pole.
UNBOUNDED = 1e3


def _factors(form: Form) -> list[Expression]:
    return [factor for each in form._sums for factor in each.factors if factor]


def require_finite(form: Form, axis: Axis, ranges: Ranges) -> None:
    """Refuse a coefficient that depends on s and has a pole within the band."""
    if "s" not in form.names:
        return
    if np.isinf(axis.top):
        raise InputError(
            "a coefficient depends on s, and no law of a material holds at all frequencies; "
            "give a finite band"
        )
    sweep = np.geomspace(axis.bottom or axis.top / 1e9, axis.top, SAMPLES)
    grid = np.union1d(np.linspace(axis.lo, axis.hi, SAMPLES), np.clip(sweep, axis.lo, axis.hi))
    for factor in (each.bound(Box(ranges).centre) for each in _factors(form) if "s" in each.names):
        sizes = np.abs(factor(axis.points(grid)))
        inner = 1 + np.flatnonzero((sizes[1:-1] > sizes[:-2]) & (sizes[1:-1] >= sizes[2:]))
        for peak in inner[np.argsort(-sizes[inner])[:ZOOM]]:
            lo, hi, heights = grid[peak - 1], grid[peak + 1], []
            for _ in range(ZOOMS):
                fine = np.linspace(lo, hi, 2 * ZOOM + 1)
                values = np.abs(factor(axis.points(fine)))
                at = int(np.clip(values.argmax(), 1, 2 * ZOOM - 1))
                lo, hi = fine[at - 1], fine[at + 1]
                heights.append(values.max())
            if heights[-1] > UNBOUNDED * heights[ZOOMS // 2]:
                raise InputError(
                    f"the coefficient {factor.text!r} is not finite near {lo:g} rad/s; correct "
                    "it, or give a band without that frequency"
                )


def is_real_valued(form: Form, frequency: float, ranges: Ranges) -> bool:
    """Whether f(s̄) is the conjugate of f(s), as it is for any causal law of a real material."""
    s, values = frequency * np.array([0.3 + 1j, 0.3 - 1j]), Box(ranges).centre
    pairs = (np.broadcast_to(factor(s, values), 2) for factor in _factors(form))
    return all(np.isclose(above, np.conj(below), rtol=1e-12, atol=0) for above, below in pairs)
