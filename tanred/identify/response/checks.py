"""Tests of a fit that its error at the samples cannot make, and the repair of what they find."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tanred.arrays import Array
from tanred.identify.response.modes import Modes
from tanred.identify.response.refine import ModalFit, refine
from tanred.identify.response.subspace import ModeSubspace, highest_order

# A peak is hidden if it is this many times what the nearest sample shows of it.
_HIDDEN = 3
# The samples beyond the nearest must need a hidden mode by this many standard deviations.
_SIGNIFICANT = 12
_BEYOND_DOUBT = 1e4
_NEIGHBOURS = 8
_ROUNDING = 1e-10
_ROUNDS = 4
_STEPS = 8
_HELD_OUT = 8
_LITTLE_SPARE = 1 / 3


class HiddenPeak(NamedTuple):
    """A resonance between two samples, in the units of the search."""

    mode: int
    centre: float
    width: float
    doubt: float  # the change of width that the errors of the fit would hide
    supported: bool  # whether more samples than the nearest speak for it


def unsupported_peaks(fit: ModalFit) -> list[HiddenPeak]:
    return [peak for peak in hidden_peaks(fit) if not peak.supported]


def hidden_peaks(fit: ModalFit) -> Iterator[HiddenPeak]:
    samples, modes = fit.samples, fit.modes
    rates, w = samples.rates(modes.poles), samples.frequencies
    centres, widths = abs(rates.imag), abs(rates.real) + 1e-300
    distances = abs(w[:, None] - centres)
    inside = modes.paired & (w[0] < centres) & (centres < w[-1])
    hidden = np.flatnonzero(inside & (distances.min(axis=0) > _HIDDEN * widths))
    if not hidden.size:
        return
    weights = samples.weights()
    errors = np.linalg.norm(weights * (fit.fitted() - samples.values), axis=(1, 2))
    # A model with many unknowns follows the noise, so its errors understate it.
    errors /= np.sqrt(max(samples.spare_fraction(modes.order), 1e-4))
    for mode in map(int, hidden):
        near = np.argsort(distances[:, mode])[:_NEIGHBOURS]
        noise = max(np.sqrt(np.mean(errors[near] ** 2)), errors.mean())
        residue = np.outer(modes.directions[:, mode], fit.rows[mode])
        size = np.linalg.norm(weights[near[0]] * residue)
        if size < _HIDDEN * max(noise, _ROUNDING) * widths[mode]:
            continue  # The whole peak is lost in the error.
        supported = (
            size > _BEYOND_DOUBT * noise * distances[near[1], mode]
            or _need_for(fit, mode, near[0]) > _SIGNIFICANT * noise
        )
        doubt = noise * distances[near[0], mode] ** 2 / size
        yield HiddenPeak(mode, centres[mode], widths[mode], doubt, supported)


def _need_for(fit: ModalFit, mode: int, nearest: int) -> float:
    """The misfit that comes of leaving the mode out, on all samples but the nearest."""
    samples, modes = fit.samples, fit.modes
    rest = samples.only(samples.frequencies != samples.frequencies[nearest])
    others = np.arange(len(modes.poles)) != mode
    fewer = Modes(modes.poles[others], modes.directions[:, others], modes.paired[others])
    if not others.any():
        fewer = Modes(np.zeros(1, complex) - 2, modes.directions.real + 0j, np.zeros(1, bool))
    return float(
        np.sqrt(max(ModalFit(rest, fewer).misfit ** 2 - ModalFit(rest, modes).misfit ** 2, 0))
    )


def without_hidden_peaks(fit: ModalFit, *, stable: bool) -> ModalFit:
    """Damp the unsupported modes until the samples see their peaks, and fit again.

    A supported mode whose damping is lost in the errors gets about as much as they allow.
    """
    samples, held = fit.samples, np.zeros(len(fit.modes.poles))
    distinct = np.unique(samples.frequencies)
    for _ in range(_ROUNDS):
        poles = fit.modes.poles.copy()
        for peak in hidden_peaks(fit):
            gap = np.diff(distinct)[np.searchsorted(distinct, peak.centre) - 1]
            if not peak.supported or peak.width < peak.doubt / 10 > _ROUNDING * gap:
                width = peak.doubt / 3 if peak.supported else gap / _HIDDEN
                poles[peak.mode] = samples.points(np.array(1j * peak.centre - width))
        if not (moved := poles != fit.modes.poles).any():
            break
        held[moved] = -samples.excess(poles[moved])
        damped = ModalFit(samples, replace(fit.modes, poles=poles))
        fit = refine(damped, stable=stable, steps=_STEPS, margins=held)
    return fit


def held_out(fit: ModalFit, *, stable: bool) -> tuple[Array, Array]:
    """Some samples, and what the model says of each when it is fitted again without it."""
    samples = fit.samples
    distinct, places = np.unique(samples.frequencies, return_inverse=True)
    inner = np.arange(1, len(distinct) - 1)
    # A fold takes little of the data that the model can spare, so that it stays determined.
    spare = len(distinct) * samples.spare_fraction(fit.modes.order)
    size = int(np.clip(spare / 6, 1, max(1, len(inner) // 8)))
    folds = min(-(-_HELD_OUT // size), len(inner))
    spread = inner[((np.arange(folds * size) + 0.5) * len(inner) / (folds * size)).astype(int)]
    indices, predictions = [], []
    for fold in range(folds):
        out = np.isin(places, spread[fold::folds])
        again = refine(_restart(fit, ~out, stable), stable=stable, steps=_STEPS)
        indices.append(np.flatnonzero(out))
        predictions.append(again.at(samples.points()[out]))
    return np.concatenate(indices), np.concatenate(predictions)


def _restart(fit: ModalFit, kept: Array, stable: bool) -> ModalFit:
    """With few data to spare, the old poles would remember the samples that are left out."""
    rest, order = fit.samples.only(kept), fit.modes.order
    exact = fit.misfit < _ROUNDING * np.linalg.norm(fit.samples.weights() * fit.samples.values)
    if exact or fit.samples.spare_fraction(order) > _LITTLE_SPARE or not highest_order(rest):
        return ModalFit(rest, fit.modes)
    order = min(order, highest_order(rest))
    modes = ModeSubspace(rest, order).modes(order)
    return ModalFit(rest, replace(modes, poles=rest.stabilized(modes.poles)) if stable else modes)
