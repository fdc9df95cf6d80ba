"""The best fit of an order, and the lowest order that meets a tolerance."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np

from tanred.arrays import Array
from tanred.dense.orders import lowest_order
from tanred.identify.response.checks import unsupported_peaks, without_hidden_peaks
from tanred.identify.response.modes import ResponseSamples
from tanred.identify.response.refine import ModalFit, refine
from tanred.identify.response.relocation import relocated_modes
from tanred.identify.response.subspace import ModeSubspace, highest_order

MAX_SEARCHED_ORDER = 256
# The search starts with a basis for this many states.
_FIRST_CAPACITY = 32
# Levenberg–Marquardt steps for a final model, and for a trial during the search.
_STEPS = 25
_SEARCH_STEPS = 8
# A larger basis is tried if the misfit is this many times what the singular values predict.
_SHORTFALL = 3
# With the order given, a repair may multiply the misfit by this much.
_REPAIR_COST = 2
# A higher order counts as better if it leaves this fraction of the error.
_BETTER = 0.8


def fit_of_order(samples: ResponseSamples, order: int, *, stable: bool) -> tuple[ModalFit, Array]:
    """The best fit with `order` states, and the singular values.

    A small basis is tried first. A full one follows if the singular values predict a better fit.
    """
    found = []
    for lean in (True, False):
        subspace = ModeSubspace(samples, order, lean=lean)
        fit, values = (
            _refined_fit(subspace, samples, order, stable, _STEPS),
            subspace.singular_values,
        )
        found.append((fit, values))
        promised = np.linalg.norm(values[order:]) + 1e-12
        if fit.misfit / np.sqrt(len(samples.values)) < _SHORTFALL * promised:
            break
    fit, values = min(found, key=lambda each: each[0].misfit)
    repaired = without_hidden_peaks(fit, stable=stable)
    return repaired if repaired.misfit <= _REPAIR_COST * fit.misfit else fit, values


def fit_to_tolerance(
    samples: ResponseSamples, tol: float, error: Callable[[ModalFit], float], *, stable: bool
) -> tuple[ModalFit, Array]:
    """The fit of the lowest order whose `error` is within `tol`, and the singular values.

    The samples must have peak gain 1. If no order meets `tol`, the lowest order that is nearly as
    good as the best is taken.
    """
    most = min(highest_order(samples), MAX_SEARCHED_ORDER)
    subspace, order = _suggestion(samples, tol, most)

    @cache
    def fit(states: int) -> ModalFit:
        enough = states <= len(subspace.singular_values)
        source = subspace if enough else ModeSubspace(samples, states)
        found = _refined_fit(source, samples, states, stable, _SEARCH_STEPS)
        return without_hidden_peaks(found, stable=stable) if error(found) <= tol else found

    # Raise the order in doubling strides, until the tolerance is met or the error stalls.
    errors, stride, failures = {order: error(fit(order))}, 1, 0
    while errors[order] > tol and order < most and failures < 4:
        order, stride = min(order + stride, most), 2 * stride
        failures = 0 if error(fit(order)) < _BETTER * min(errors.values()) else failures + 1
        errors[order] = error(fit(order))
    if errors[order] > tol:
        lowest = min(errors)  # noise may have inflated the first suggestion
        errors |= {lowest >> k: error(fit(lowest >> k)) for k in range(1, lowest.bit_length())}
        # As in cross-validation, an error counts for more the fewer data are left to check it.
        scores = {n: each / max(samples.spare_fraction(n), 1e-3) for n, each in errors.items()}
        order = min(n for n, each in scores.items() if _BETTER * each <= min(scores.values()))
        polished = refine(fit(order), stable=stable, steps=_STEPS)
        repaired = (without_hidden_peaks(each, stable=stable) for each in (polished, fit(order)))
        best = min(repaired, key=lambda each: (len(unsupported_peaks(each)), error(each)))
        return best, subspace.singular_values

    def meets(states: int) -> bool:
        return error(fit(states)) <= tol

    if failed := [n for n in errors if n < order]:
        order = lowest_order(meets, max(failed) + 1, order) or order
    else:
        # The suggested order is near the answer, so search for how many states can be removed.
        order -= (lowest_order(lambda lost: not meets(order - lost), 1, order - 1) or order) - 1
    return fit(order), subspace.singular_values


def _suggestion(samples: ResponseSamples, tol: float, most: int) -> tuple[ModeSubspace, int]:
    """Enlarge the basis until the singular values reach the tolerance or level off in noise."""
    capacity = min(_FIRST_CAPACITY, most)
    while True:
        subspace = ModeSubspace(samples, capacity)
        values = subspace.singular_values
        middle, last = values[capacity // 2], values[capacity - 1]
        level = capacity > _FIRST_CAPACITY and middle < min(1.5 * last, 0.1 * values[0])
        if level or last < tol or capacity == most:
            floor = max(tol, 2 * last if level else 0, 1e-13)
            return subspace, int(np.clip(np.sum(values > floor), 1, capacity))
        capacity = min(2 * capacity, most)


def _refined_fit(
    subspace: ModeSubspace, samples: ResponseSamples, order: int, stable: bool, steps: int
) -> ModalFit:
    """Refine the subspace's poles, and for weighted samples vector fitting's; keep the better."""
    starts = [subspace.modes(order)]
    if samples.is_weighted():
        starts.append(relocated_modes(samples, order, stable=stable))
    if stable:
        starts = [replace(modes, poles=samples.stabilized(modes.poles)) for modes in starts]
    fits = (refine(ModalFit(samples, modes), stable=stable, steps=steps) for modes in starts)
    return min(fits, key=lambda fit: fit.misfit)
