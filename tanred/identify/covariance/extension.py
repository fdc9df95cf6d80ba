"""A positive-real model from covariances, a time series, or values and derivatives at nodes."""

from contextlib import suppress
from typing import Any

import numpy as np

from tanred.arrays import Array
from tanred.dense.decomposed import Scales
from tanred.dense.passivity import SLACK, worst_violation
from tanred.dense.small import SmallModel
from tanred.errors import InputError, SolverError
from tanred.identify.autoregression import with_noise_floors
from tanred.identify.covariance import input as given
from tanred.identify.covariance.conditions import Conditions, pick_test, with_centre
from tanred.identify.covariance.equation import radius
from tanred.identify.covariance.interpolant import Interpolant, interpolant, misfit
from tanred.identify.covariance.reduction import degree_for, fewer_zeros
from tanred.identify.input import check_count, check_order_or_tolerance, check_time_step
from tanred.identify.residual import WHITE_DB, colour_db, colour_note, innovations
from tanred.identify.result import Comparison, Identified
from tanred.models.axis import Axis
from tanred.systems.first_order import System

# The relative misfit up to which the conditions count as met.
INTERPOLATED = 1e-8
NOT_WHITE = "residual not white"
# Above the first condition number of a series' Pick matrix, rounding may spoil the model, and noise
# is added if it does. Above the second, noise is always added.
NEARLY_LOSSLESS, MAX_CONDITION = 1e8, 1e14


def extend(
    data: Any,
    *,
    zeros: Any = None,
    order: int | None = None,
    rank_tol: float | None = None,
    nodes: Any = None,
    series: bool = False,
    lags: int | None = None,
    dt: float = 1.0,
) -> Identified:
    """Find a stable positive-real discrete model H that has the given covariances or values.

    For covariances, D = C₀ / 2 and C Aᵏ⁻¹ B = Cₖ, and H + H* on the unit circle is the power
    spectrum. From n + 1 conditions on l channels, the model has at most n l states.

    Parameters
    ----------
    data : array_like
        The covariances Cₖ = E y(t + k) y(t)ᵀ for the lags 0 to n: (n + 1) x l x l, or a vector.
        `series` and `nodes` change what it means. n is at most 200, and n l² at most 600.
    zeros : array_like, optional
        Up to n zeros of the spectrum, inside the unit circle. Conjugates are added, and the rest
        lie at 0; with none, the model has maximum entropy. An n x l x l array gives the
        coefficients Σ₁ … Σₙ of a monic matrix polynomial instead.
    order : int, optional
        The most states, a multiple of l. The last conditions are given up to reach it.
    rank_tol : float, optional
        Instead of `order`: count the eigenvalues of P above this fraction of the largest. P solves
        the covariance extension equation, and its rank is the order.
    nodes : array_like, optional
        A point inside the unit circle for each row. `data` then holds the values of F(z) = H(1/z).
        The further rows of a repeated node are the Taylor coefficients F⁽ᵏ⁾ / k!.
    series : bool, default False
        Whether `data` is the time series y itself, as samples x channels.
    lags : int, optional
        n, the highest lag to use. By default all covariances are used; for a series it is chosen.
    dt : float, default 1
        The time step of the model.

    Returns
    -------
    Identified
        Has ``model`` (H), ``singular_values`` (the eigenvalues of P), the dict ``report`` and
        ``extras``: P, zeros, factor_B and factor_D. With the model's A and C, the last two form the
        minimum-phase filter that turns unit white noise into the process. Check
        ``report["converged"]``.

    Raises
    ------
    InputError
        If the data or options are wrong, or no positive-real model has these data.
    SolverError
        If the equation cannot be solved, as for some matrix polynomials of zeros.

    Examples
    --------
    >>> import numpy as np
    >>> import tanred
    >>> result = tanred.extend([1.0, 0.5, 0.1], zeros=[0.3])
    >>> result.report["converged"]
    True
    >>> A, B, C, D = result.model.A, result.model.B, result.model.C, result.model.D
    >>> np.allclose(np.ravel([2 * D, C @ B, C @ A @ B]), [1.0, 0.5, 0.1])
    True
    """
    check_order_or_tolerance(order, rank_tol, "rank tolerance")
    check_count(lags, "the number of lags")
    check_time_step(dt)
    chosen = given.checked_zeros(zeros)
    if nodes is not None:
        if series or lags:
            raise InputError("nodes go with neither a series nor lags; leave one out")
        asked = given.of_values(data, nodes)
    elif series:
        return _of_series(given.checked_series(data), chosen, lags, order, rank_tol, dt)
    else:
        asked = given.of_covariances(data, lags)
    return _solved(asked, chosen, order, rank_tol, dt, covariances=nodes is None)


def _of_series(
    series: Array,
    zeros: Array,
    lags: int | None,
    order: int | None,
    rank_tol: float | None,
    dt: float,
) -> Identified:
    """The model of the estimated covariances, tested by how it predicts the series."""
    result, failure = None, SolverError("the series can be predicted exactly; use `realize`")
    for floored, notes in with_noise_floors(series):
        with suppress(np.linalg.LinAlgError):
            asked = given.of_series(floored, lags, order, len(zeros))
            if _condition_number(asked) > MAX_CONDITION:
                continue
            try:
                result = _solved(asked, zeros, order, rank_tol, dt, covariances=True)
            except SolverError as error:
                if _condition_number(asked) < NEARLY_LOSSLESS:
                    raise
                failure = error
                continue
            estimated = f"Lags 0 to {len(asked) - 1} were estimated, with the mean removed."
            result.report["notes"][:0] = [estimated, *notes]
            if result.report["converged"]:
                _test_prediction(result, floored, chosen=not (lags or order or rank_tol))
            if result.report["converged"] or not (
                notes or _condition_number(asked) > NEARLY_LOSSLESS
            ):
                break
    if result is None:
        raise failure
    # Schwarz's criterion ranks autoregressions, so given zeros may need more lags than it chose.
    used, most = len(asked) - 1, given.most_chosen_lags(*series.shape)
    while len(zeros) and used < most and result.report["stop_reason"] == NOT_WHITE:
        used = min(2 * used, most)
        longer = _of_series(series, zeros, used, None, None, dt)
        if longer.report["converged"] and longer.report["colour_db"] <= WHITE_DB:
            return longer
    return result


def _condition_number(asked: Conditions) -> float:
    """The condition number of the Pick matrix, scaled to a unit diagonal."""
    pick = asked.pick_matrix()
    units = np.sqrt(np.diag(pick))
    return float(np.linalg.cond(pick / np.outer(units, units)))


def _test_prediction(result: Identified, series: Array, chosen: bool) -> None:
    """Report whether the prediction errors are white.

    If they are not, the model fails only if its size was `chosen` automatically. A user who sets
    the size asks for the best model of that size, and gets a note.
    """
    report, A, C = result.report, np.asarray(result.model.A), np.asarray(result.model.C)
    noise = innovations(A, result.extras["factor_B"], C, result.extras["factor_D"], series)
    report["colour_db"] = colour_db(noise)
    if report["colour_db"] > WHITE_DB:
        report["notes"].append(colour_note(report["colour_db"], "give more lags, or other zeros"))
        if chosen:
            report |= {"converged": False, "stop_reason": NOT_WHITE}


def _solved(
    asked: Conditions,
    chosen: Array,
    order: int | None,
    rank_tol: float | None,
    dt: float,
    covariances: bool,
) -> Identified:
    """Solve with all conditions, then again with fewer if a lower order is wanted."""
    if order and order % asked.ports:
        raise InputError(f"the order is {order}; give a multiple of the {asked.ports} channels")
    kept, notes = asked, []
    if asked.nodes.imag.all():
        pick_test(asked)
        kept = with_centre(asked)
        notes.append("No node is real, so the value at 0 was chosen as the centre of its range.")
    given.check_size(len(kept) - 1, kept.ports)
    full = found = interpolant(kept, given.padded_zeros(chosen, kept), dt)
    degree = degree_for(full, order, rank_tol)
    reduced = degree * kept.ports < full.model.order
    if reduced:
        kept = _fewer_conditions(kept, degree)
        chosen = fewer_zeros(chosen, full, len(kept) - 1)
        found = interpolant(kept, given.padded_zeros(chosen, kept), dt)
        notes.append(f"The lower order meets {len(kept)} of the conditions and gives up the rest.")
    if order and found.model.order < order:
        notes.append(f"The conditions met need only order {found.model.order}, not {order}.")
    report = _verdict(found, kept, "order given" if order else "rank of P", reduced)
    report |= {"error_estimate": misfit(asked, found.model), "rank": full.rank}
    report |= {"pick_eigenvalue": full.pick_eigenvalue, "notes": notes + report.pop("notes")}
    extras = dict(zip(("factor_B", "factor_D"), found.factor, strict=True))
    extras |= {"P": found.solution.P, "zeros": given.padded_zeros(chosen, kept)}
    labels = ("lag", "covariance") if covariances else ("condition", "Taylor coefficient")
    curves = [asked.values.copy(), asked.fitted(found.model)]
    if covariances:
        for curve in curves:
            curve[0] *= 2
    comparison = Comparison(np.arange(len(asked)), curves[0], curves[1], *labels, False)
    return Identified(found.model, report, np.abs(full.eigenvalues), comparison, extras)


def _fewer_conditions(conditions: Conditions, degree: int) -> Conditions:
    """The leading `degree` + 1 conditions, with a real node first for the normalization."""
    node = min(conditions.nodes[conditions.nodes.imag == 0], key=abs)
    kept = conditions[np.argsort(conditions.nodes != node, kind="stable")].leading(degree + 1)
    if len(kept) < 2:
        raise InputError("this order has no room for a conjugate pair of nodes; raise it")
    return kept


def _verdict(found: Interpolant, kept: Conditions, rule: str, reduced: bool) -> dict[str, Any]:
    """Check stability, positive realness and the conditions on the model itself."""
    model, error = found.model, misfit(kept, found.model)
    stable = radius(np.asarray(model.A)) < 1
    positive = stable and _is_positive(model)
    faults = {
        "unstable": not stable,
        "not positive real": not positive,
        "conditions missed": not error <= INTERPOLATED,
    }
    fault = next((name for name, holds in faults.items() if holds), None)
    cure = "use fewer conditions, nodes further apart, or zeros further from the circle"
    return {
        "order": model.order,
        "converged": not fault,
        "stop_reason": fault or (rule if reduced else "conditions met"),
        "interpolation_error": error,
        "stable": stable,
        "positive_real": positive,
        "homotopy_steps": found.solution.steps,
        "notes": [f"Rounding has spoiled the result ({fault}); {cure}."] if fault else [],
    }


def _is_positive(model: System) -> bool:
    units = np.sqrt(np.abs(np.diag(model.D)))
    even = System(
        model.A, model.B / units, model.C / units[:, None], model.D / np.outer(units, units), dt=1
    )
    small = SmallModel.of(even, Axis.of(None, 1.0), Scales(1.0, np.pi))
    return bool(worst_violation(even, small, scattering=False)[0] <= SLACK * small.peak[0])
