"""A model from its impulse or step response, by the shift structure of a Hankel matrix."""

import warnings
from typing import Any

import numpy as np
import scipy.linalg

from tanred.arrays import Array, size_of
from tanred.dense.orders import lowest_order
from tanred.errors import InputError
from tanred.hankel.rank import rounding_level
from tanred.hankel.svd import truncated_svd
from tanred.identify.impulse.order import (
    SCANNED_ORDERS,
    Candidate,
    best_scanned_order,
    candidate_of,
    confirms_order,
)
from tanred.identify.impulse.repair import stabilized, with_early_modes
from tanred.identify.impulse.shift import (
    from_step,
    from_triplets,
    hankel_of,
)
from tanred.identify.input import check_order_or_tolerance, check_time_step
from tanred.identify.result import Comparison, Identified
from tanred.systems.first_order import System

MIN_SAMPLES = 4
# Singular values are computed down to this fraction of the tolerance.
MARGIN = 0.01
# Narrow peaks in the residual fail the model above this RMS, relative to the data.
MISSED_MODE = 0.03


def realize(
    data: Any,
    *,
    dt: float = 1.0,
    step: bool = False,
    order: int | None = None,
    tol: float | None = None,
    continuous: bool = False,
) -> Identified:
    """Build a state-space model from an impulse or step response.

    By default the samples are the Markov parameters of a discrete model: sample 0 is D, and sample
    k is C Aᵏ⁻¹ B. Without `order` and `tol`, the order is where the singular values of their Hankel
    matrix show a gap or reach the noise.

    Parameters
    ----------
    data : array_like
        At least 4 evenly spaced samples from time 0 on: samples x outputs x inputs, samples x
        outputs, or a vector. They are never scaled by `dt`.
    dt : float, default 1
        The time between samples.
    step : bool, default False
        Whether the data are the response to a unit step, which starts at D.
    order : int, optional
        The number of states. If the rank of the data is lower, that is taken.
    tol : float, optional
        Instead of `order`: take the lowest order found whose RMS misfit, relative to the RMS of the
        data, is within this.
    continuous : bool, default False
        Whether to return a continuous model. The data are then samples of C exp(A t) B, with D = 0,
        or of the continuous step response.

    Returns
    -------
    Identified
        Has ``model``, ``singular_values`` and the dict ``report``, whose ``error_estimate`` is the
        relative RMS misfit. A poor fit raises nothing, so check ``report["converged"]``.

    Raises
    ------
    InputError
        If the data or options are wrong, the samples show only noise, or `continuous` is asked of
        a model with a sampled pole at zero or on the negative axis.
    SolverError
        If the singular value decomposition does not converge.

    Examples
    --------
    >>> import numpy as np
    >>> import tanred
    >>> t = 0.05 * np.arange(200)
    >>> result = tanred.realize(np.exp(-t) * np.sin(5 * t), dt=0.05, continuous=True)
    >>> result.report["converged"]
    True
    >>> np.allclose(np.sort_complex(result.model.poles()), [-1 - 5j, -1 + 5j])
    True
    """
    samples = _checked(data)
    check_time_step(dt)
    check_order_or_tolerance(order, tol)
    _, outputs, inputs = samples.shape
    # Sample 0 of a discrete impulse response is D, which has no place in the Hankel matrix.
    skipped = 0 if step or continuous else 1
    operator = hankel_of(samples[skipped:], step)
    most = min(operator.shape[0] - outputs * (1 + step), operator.shape[1])
    if order is not None and order > most:
        raise InputError(
            f"{len(samples)} samples determine at most order {most}, not {order}; "
            "lower the order or give more samples"
        )
    triplets = truncated_svd(operator, order, floor=MARGIN * (tol or 0))
    zero = rounding_level(operator.shape) * triplets.values[0]
    chosen = min(triplets.rank, most, int(np.sum(triplets.values > zero)))
    if chosen == 0:
        raise InputError(
            "the samples show no dynamics above their noise; check the data, or give the order"
        )

    def fit(states: int) -> Candidate:
        matrices = (from_step if step else from_triplets)(triplets, states, outputs, inputs)
        return candidate_of(matrices, samples, step, skipped)

    found = full = fit(chosen)
    undecided = order is None and triplets.reason in ("full rank", "rank limit")
    reason = triplets.reason

    def is_usable(candidate: Candidate) -> bool:
        return candidate.has_continuous_form or not continuous

    # If the order of the singular values meets the tolerance, a lower one may do so too.
    if tol is not None and full.misfit <= tol and not full.unstable:
        found = fit(lowest_order(lambda states: fit(states).misfit <= tol, 1, chosen) or chosen)
    doubtful = found.unstable or not is_usable(found)
    short = reason == "full rank" and tol is None
    # Where the singular values alone are not to be trusted, compare how the orders fit.
    if order is None and (doubtful or short or found.misfit > (tol or np.inf)):
        found = best_scanned_order(fit, chosen, tol, continuous)
        if short and confirms_order(found, triplets.values):
            undecided, reason = False, "higher orders gain too little"
        elif short and not doubtful:
            found = full
        elif short and not is_usable(found):
            # The record is too short to confirm the poles without a continuous form, so take a
            # lower order instead of refusing.
            usable = filter(is_usable, map(fit, range(1, min(found.order, SCANNED_ORDERS))))
            found = min(usable, key=lambda candidate: candidate.score, default=found)
        if tol is None and not short and found.has_stray_growth(full):
            found = stabilized(found, step, skipped) or found
    lowered = found if tol is None and found.order < chosen else None
    if order is None and (tol is None or found.misfit > tol):
        found = with_early_modes(found, step, skipped, continuous)
    if not is_usable(found):
        raise InputError(
            "the sampled model has a pole at zero or on the negative axis, which no continuous "
            "model gives; lower the order, remove a delay, sample faster, or keep it discrete"
        )
    A, B, C, fitted, misfit = found.A, found.B, found.C, found.fitted, found.misfit
    unstable, line = found.unstable, found.line if tol is None else None
    # The zero model has the score 0, so a higher score explains nothing.
    by_chance = reason == "noise floor" and tol is None and misfit > 0.5 and found.score >= 0
    if tol is not None:
        converged = misfit <= tol
    else:
        dropped = order is None and line is not None and line[0] > MISSED_MODE
        converged = misfit < 1 and not (undecided or dropped or by_chance)
    reason = "order given" if order else "tolerance" if tol and converged else reason
    remarks = {
        f"the data have rank {chosen}, so the order is that and not {order}": chosen < (order or 0),
        f"{unstable} of the {found.order} poles are unstable or on the boundary, as for an offset, "
        "a hum or a growing mode; if there is none, lower the order or give a longer "
        "record": unstable,
        "the model explains no more of the record than it would of noise": by_chance,
        "the singular values show no gap and no noise floor; give more samples, an order or a "
        "tolerance": undecided and tol is None,
        f"the misfit is {misfit:.2g}, above the tolerance; the order stopped at: {reason}": tol
        and not converged,
    }
    notes = [note for note, applies in remarks.items() if applies]
    if lowered and not short:
        notes.append(
            f"the singular values suggest order {chosen}, with a misfit of {full.misfit:.3g}; "
            f"order {lowered.order} was taken, with {lowered.misfit:.3g}"
        )
    if line:
        notes.append(
            f"the residual is not noise: {line[0]:.2g} of the data's RMS is left in narrow peaks, "
            f"the largest at {2 * np.pi * line[1] / dt:.4g} rad/s; give a higher order"
        )
    if continuous:
        A, B = _continuous(A, B, dt, held=step)
    D = fitted[0] if step or skipped else None
    report = {
        "order": found.order,
        "converged": bool(converged),
        "stop_reason": reason,
        "error_estimate": float(misfit),
        "stable": not unstable,
        "samples": len(samples),
        "notes": notes,
    }
    label = "step response" if step else "impulse response"
    comparison = Comparison(dt * np.arange(len(samples)), samples, fitted, "time (s)", label, False)
    model = System(A, B, C, D, dt=0 if continuous else dt)
    return Identified(model, report, triplets.values, comparison)


def _continuous(A: Array, B: Array, dt: float, held: bool) -> tuple[Array, Array]:
    """The continuous A and B whose response has the same samples.

    `held` means that the input is constant between samples, as a step is.
    """
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "logm result may be inaccurate")
        rate = scipy.linalg.logm(A)
    rate = rate.real if np.isrealobj(A) else rate
    if held:
        # The corner of this exponential is (A − I) / log A, also with a pole at 1.
        order = len(A)
        joined = np.block([[rate, np.eye(order)], [np.zeros((order, 2 * order))]])
        B = np.linalg.solve(scipy.linalg.expm(joined)[:order, order:], B) / dt
    return rate / dt, B


def _checked(data: Any) -> Array:
    try:
        samples = np.asarray(data)
    except ValueError:
        raise InputError("the samples differ in size; give samples x outputs x inputs") from None
    if samples.dtype.kind not in "biufc":
        raise InputError("the response must be an array of numbers")
    if not 1 <= samples.ndim <= 3 or not samples.size or len(samples) < MIN_SAMPLES:
        raise InputError(
            f"the response is {size_of(samples.shape)}; it must be samples x outputs x inputs, "
            f"with time first and at least {MIN_SAMPLES} samples"
        )
    if not np.isfinite(samples).all():
        first = np.argwhere(~np.isfinite(samples))[0, 0]
        raise InputError(f"sample {first + 1} is NaN or infinite; fill it in or cut the record")
    samples = samples.astype(complex) if samples.imag.any() else samples.real.astype(float)
    return samples.reshape(samples.shape + (1,) * (3 - samples.ndim))
