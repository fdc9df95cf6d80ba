"""A model from its impulse or step response, by the shift structure of a Hankel matrix."""

import warnings
from numbers import Integral, Real
from typing import Any, TypeAlias

import numpy as np
import scipy.linalg

from tanred.arrays import Array, size_of
from tanred.dense.orders import lowest_order
from tanred.errors import InputError
from tanred.hankel.operator import BlockHankel, CenteredHankel, length
from tanred.hankel.rank import rounding_level
from tanred.hankel.svd import Triplets, truncated_svd
from tanred.identify.result import Comparison, Identified
from tanred.systems.first_order import System

Matrices: TypeAlias = tuple[Array, Array, Array]
MIN_SAMPLES = 4
# Singular values are computed down to this fraction of the tolerance.
MARGIN = 0.01
ON_CIRCLE = 1e-10
SCANNED_ORDERS = 64


def realize(
    data: Any,
    *,
    dt: float = 1.0,
    step: bool = False,
    order: int | None = None,
    tol: float | None = None,
    continuous: bool = False,
) -> Identified:
    """h₀ = D, hₖ = C Aᵏ⁻¹ B: a model with time step `dt` from its Markov parameters.

    `data` is samples x outputs x inputs, samples x outputs, or a vector, from time 0 on. It is not
    scaled by `dt`. With `step` it is the response to a unit step, which starts at D.

    With `continuous`, the data are samples of a continuous response, and so is the model: of
    C exp(A t) B, with D = 0, or of the step response, which starts at D.

    The order is `order`, or the lowest found whose relative RMS misfit is within `tol`, or else
    where the singular values show a gap or the noise.
    """
    samples = _checked(data)
    _check_options(dt, order, tol)
    _, outputs, inputs = samples.shape
    skipped = 0 if step or continuous else 1
    operator = _hankel(samples[skipped:], step)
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

    def fit(states: int) -> tuple[Matrices, Array, float]:
        matrices = (_from_step if step else from_triplets)(triplets, states, outputs, inputs)
        with np.errstate(over="ignore", invalid="ignore"):
            fitted = _markov(*matrices, len(samples) - (step or skipped))
            if step or skipped:
                fitted = np.concatenate([samples[:1], fitted])
            if step:
                fitted = fitted.cumsum(axis=0)
                # One noisy first sample must not offset the whole response.
                fitted += (samples - fitted).mean(axis=0)
            misfit = length(fitted - samples) / length(samples)
        return matrices, fitted, misfit if np.isfinite(misfit) else np.inf

    (A, B, C), fitted, misfit = fit(chosen)
    highest = chosen
    if order is None and (_unstable(A) or misfit > (tol or np.inf)):
        # States that model noise can be unstable, and then more states fit worse.
        orders = np.unique(np.linspace(1, chosen, SCANNED_ORDERS).round().astype(int)).tolist()
        fits = map(fit, orders)
        # An unstable model has to fit ten times better than a stable one.
        misfits = [each[2] * (10 if _unstable(each[0][0]) and not tol else 1) for each in fits]
        enough = tol if tol and min(misfits) <= tol else 1.05 * min(misfits)
        chosen = next(
            states for states, each in zip(orders, misfits, strict=True) if each <= enough
        )
    elif tol is not None:
        chosen = lowest_order(lambda states: fit(states)[2] <= tol, 1, chosen) or chosen
    if chosen < highest:
        (A, B, C), fitted, misfit = fit(chosen)
    unstable = _unstable(A)
    undecided = order is None and triplets.reason in ("full rank", "rank limit")
    converged = misfit <= tol if tol is not None else misfit < 1 and not undecided
    reason = "order given" if order else "tolerance" if tol and converged else triplets.reason
    remarks = {
        f"the singular values suggest order {highest}, but order {chosen} fits better": tol is None
        and chosen < highest,
        f"the data have rank {chosen}, so the order is that and not {order}": chosen < (order or 0),
        f"{unstable} of the {chosen} poles are unstable or on the boundary; if the system is "
        "stable, lower the order or give a longer record": unstable,
        "the singular values show no gap and no noise floor; give more samples, an order or a "
        "tolerance": undecided and tol is None,
        f"the misfit is {misfit:.2g}, above the tolerance; the order stopped at: {reason}": tol
        and not converged,
    }
    if continuous:
        A, B = _continuous(A, B, dt, held=step)
    D = fitted[0] if step or skipped else None
    report = {
        "order": chosen,
        "converged": bool(converged),
        "stop_reason": reason,
        "error_estimate": float(misfit),
        "stable": not unstable,
        "samples": len(samples),
        "notes": [note for note, applies in remarks.items() if applies],
    }
    label = "step response" if step else "impulse response"
    comparison = Comparison(dt * np.arange(len(samples)), samples, fitted, "time (s)", label, False)
    model = System(A, B, C, D, dt=0 if continuous else dt)
    return Identified(model, report, triplets.values, comparison)


def _unstable(A: Array) -> int:
    return int(np.sum(np.abs(np.linalg.eigvals(A)) >= 1 - ON_CIRCLE))


def from_triplets(triplets: Triplets, order: int, outputs: int, inputs: int) -> Matrices:
    """The balanced A, B, C with C Aᵏ B ≈ block k of the Hankel matrix; `order` ≤ its rank."""
    U = triplets.U[:, :order]
    upper, lower, last = U[:-outputs], U[outputs:], U[-outputs:]
    # U is orthonormal, so the normal equations cost one product; they are mostly well conditioned.
    gram = np.eye(U.shape[1]) - last.conj().T @ last
    if np.linalg.eigvalsh(gram).min(initial=1) > 0.01:
        shift = np.linalg.solve(gram, upper.conj().T @ lower)
    else:
        shift = np.linalg.lstsq(upper, lower)[0]
    return _balanced(triplets, shift, U[:outputs], inputs)


def _from_step(triplets: Triplets, order: int, outputs: int, inputs: int) -> Matrices:
    """The same from a centered Hankel matrix of steps; differences would amplify the noise.

    The block rows of U then obey Uₖ₊₁ = Uₖ A + offset, and C is the first increment.
    """
    U = triplets.U[:, :order].reshape(-1, outputs, order)
    upper, lower = U[:-1].mean(axis=0), U[1:].mean(axis=0)
    shift = np.linalg.lstsq(*(x.reshape(-1, order) for x in (U[:-1] - upper, U[1:] - lower)))[0]
    return _balanced(triplets, shift, (U[0] - upper) @ shift + lower - U[0], inputs)


def _balanced(triplets: Triplets, shift: Array, C: Array, inputs: int) -> Matrices:
    roots = np.sqrt(triplets.values[: len(shift)])
    A = shift * roots / np.where(roots > 0, roots, np.inf)[:, None]
    return A, roots[:, None] * triplets.Vh[: len(shift), :inputs], C * roots


def _hankel(blocks: Array, step: bool) -> BlockHankel:
    """As square as the ports allow, which averages the noise best."""
    count, outputs, inputs = blocks.shape
    rows = min(-(-(count + 1) * inputs // (outputs + inputs)) + step, count)
    rows = max(rows, 2 + step)
    return (CenteredHankel if step else BlockHankel)(blocks, rows, count + 1 - rows)


def _markov(A: Array, B: Array, C: Array, count: int) -> Array:
    """C Aᵏ B for k < `count`, as one product of two tables of √count powers."""
    stride = int(count**0.5) + 1
    leap, views, reaches = np.linalg.matrix_power(A, stride), [C], [B]
    for _ in range(stride - 1):
        views.append(views[-1] @ A)
        reaches.append(leap @ reaches[-1])
    table = (np.vstack(views) @ np.hstack(reaches)).reshape(stride, len(C), stride, -1)
    return table.transpose(2, 0, 1, 3).reshape(stride**2, len(C), -1)[:count]


def _continuous(A: Array, B: Array, dt: float, held: bool) -> tuple[Array, Array]:
    """The A and B whose response has the same samples; a step input is `held` between them."""
    poles = np.linalg.eigvals(A)
    negative = np.isrealobj(A) and ((poles.imag == 0) & (poles.real < 0)).any()
    if negative or np.abs(poles).min() < np.finfo(float).eps ** 0.5:
        raise InputError(
            "the sampled model has a pole at zero or on the negative axis, which no continuous "
            "model gives; lower the order, remove a delay, sample faster, or keep it discrete"
        )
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


def _check_options(dt: Any, order: Any, tol: Any) -> None:
    if not (isinstance(dt, Real) and 0 < float(dt) < np.inf):
        raise InputError(f"dt is {dt}; it must be the positive time between samples")
    if order is not None and tol is not None:
        raise InputError("both an order and a tolerance are given; leave one out")
    if order is not None and not (isinstance(order, Integral) and int(order) >= 1):
        raise InputError(f"the order is {order}; it must be a whole number, at least 1")
    if tol is not None and not (isinstance(tol, Real) and 0 < float(tol) < 1):
        raise InputError(f"the tolerance is {tol}; it must lie between 0 and 1")
