"""Checks of a fit between its samples: hidden resonances, and cross-validation."""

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
# A mode this far above the noise at the second nearest sample is supported without a refit.
_BEYOND_DOUBT = 1e4
# The noise at a peak is estimated from this many samples.
_NEIGHBOURS = 8
_ROUNDING = 1e-10
# Rounds of damping hidden peaks, and Levenberg–Marquardt steps in each refit.
_ROUNDS = 4
_STEPS = 8
# Cross-validation holds out at least this many samples, if there are as many.
_HELD_OUT = 8
# Below this fraction of spare data, cross-validation finds the poles anew.
_LITTLE_SPARE = 1 / 3


class HiddenPeak(NamedTuple):
    """A resonance between two samples, in the scaled frequencies of `ResponseSamples`."""

    mode: int
    centre: float
    width: float
    width_uncertainty: float  # a change of width this small is lost in the errors of the fit
    supported: bool  # whether samples other than the nearest need this mode


def unsupported_peaks(fit: ModalFit) -> list[HiddenPeak]:
    return [peak for peak in hidden_peaks(fit) if not peak.supported]


def hidden_peaks(fit: ModalFit) -> Iterator[HiddenPeak]:
    """The resonances in the band that are much narrower than their distance to any sample."""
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
            or _misfit_without(fit, mode, near[0]) > _SIGNIFICANT * noise
        )
        width_uncertainty = noise * distances[near[0], mode] ** 2 / size
        yield HiddenPeak(mode, centres[mode], widths[mode], width_uncertainty, supported)


def _misfit_without(fit: ModalFit, mode: int, nearest: int) -> float:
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
    samples, margins = fit.samples, np.zeros(len(fit.modes.poles))
    distinct = np.unique(samples.frequencies)
    for _ in range(_ROUNDS):
        poles = fit.modes.poles.copy()
        for peak in hidden_peaks(fit):
            gap = np.diff(distinct)[np.searchsorted(distinct, peak.centre) - 1]
            least_width = peak.width_uncertainty / 10
            if not peak.supported or least_width > max(peak.width, _ROUNDING * gap):
                width = peak.width_uncertainty / 3 if peak.supported else gap / _HIDDEN
                poles[peak.mode] = samples.points(np.array(1j * peak.centre - width))
        if not (moved := poles != fit.modes.poles).any():
            break
        margins[moved] = -samples.instability(poles[moved])
        damped = ModalFit(samples, replace(fit.modes, poles=poles))
        fit = refine(damped, stable=stable, steps=_STEPS, margins=margins)
    return fit


def held_out(fit: ModalFit, *, stable: bool) -> tuple[Array, Array]:
    """Cross-validate: the indices of some samples, and their values as predicted without them."""
    samples = fit.samples
    distinct, places = np.unique(samples.frequencies, return_inverse=True)
    inner = np.arange(1, len(distinct) - 1)
    # A fold removes only a small part of the spare data, so that the model stays determined.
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
    """The start for a fit to the `kept` samples.

    With few data to spare, the old poles already fit the samples that are left out, so new ones are
    computed.
    """
    rest, order = fit.samples.only(kept), fit.modes.order
    exact = fit.misfit < _ROUNDING * np.linalg.norm(fit.samples.weights() * fit.samples.values)
    if exact or fit.samples.spare_fraction(order) > _LITTLE_SPARE or not highest_order(rest):
        return ModalFit(rest, fit.modes)
    order = min(order, highest_order(rest))
    modes = ModeSubspace(rest, order).modes(order)
    return ModalFit(rest, replace(modes, poles=rest.stabilized(modes.poles)) if stable else modes)
