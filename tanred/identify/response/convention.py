"""Whether samples follow the time convention exp(-iωt), in which stable poles look unstable."""

from dataclasses import replace

import numpy as np

from tanred.arrays import Array
from tanred.identify.response.modes import ResponseSamples
from tanred.identify.response.order import fit_of_order
from tanred.identify.response.refine import ModalFit
from tanred.identify.response.subspace import ModeSubspace, highest_order

# The conjugate data must be fitted this many times better.
_CLEARLY = 3
_ROUNDING = 1e-9
_TRIED_ORDER = 40


def conjugate_fits_better(best: ModalFit, *, stable: bool) -> bool:
    """Whether a stable model fits the conjugate of the samples far better than the samples."""
    samples, order = best.samples, best.modes.order
    if stable:
        # A stable fit of such data may have stopped at any order.
        most = min(max(order, _TRIED_ORDER), max(1, highest_order(samples) // 2))
        subspace = ModeSubspace(samples, most)
        sizes = subspace.singular_values[:most]
        order = max(1, int(np.sum(sizes > max(1e-4 * sizes[0], 3 * sizes[-1]))))
        if not _mostly_unstable(ModalFit(samples, subspace.modes(order))):
            return False
    elif not _mostly_unstable(best):
        return False
    other = _stable_misfit(replace(samples, values=samples.values.conj()), order)
    return _CLEARLY * other + _ROUNDING < _stable_misfit(samples, order)


def _stable_misfit(samples: ResponseSamples, order: int) -> float:
    return fit_of_order(samples, order, stable=True)[0].misfit


def _mostly_unstable(fit: ModalFit) -> bool:
    """Whether unstable modes account for most of the variation over the samples."""
    terms = 1 / (fit.samples.points()[:, None] - fit.modes.poles)
    shares: Array = terms.std(axis=0) * np.linalg.norm(fit.rows, axis=1)
    return bool(shares[fit.samples.instability(fit.modes.poles) > 0].sum() > shares.sum() / 2)
