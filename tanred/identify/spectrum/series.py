"""Checks a model against its time series, and fits the series itself if the model fails."""

from contextlib import suppress

import numpy as np

from tanred.arrays import Array
from tanred.identify.autoregression import with_noise_floors
from tanred.identify.result import Identified
from tanred.identify.spectrum import checks
from tanred.identify.spectrum.canonical import canonical_factors
from tanred.identify.spectrum.factor import SpectralFactor
from tanred.identify.spectrum.refine import RelativeFit
from tanred.identify.spectrum.samples import PowerSamples, channel_units, relative_misfit
from tanred.identify.spectrum.search import ORDERS
from tanred.systems.first_order import System

# Past this factor in the variance, a model from the series itself is tried too.
CLOSE_VARIANCE = 1.1
# A series is exact if its errors of prediction are below this share of its amplitude.
EXACT = 1e-3


def checked_against_series(
    series: Array, result: Identified, order: int | None, replace: bool
) -> Identified:
    """Add the checks against the series to the report of a fit to Welch's estimate.

    With `replace`, a model that does poorly gives way to a better one fitted to the series itself.
    """
    model, report = result.model, result.report
    factor = SpectralFactor(*map(np.asarray, (model.A, model.B, model.C, model.D)))
    check = checks.check_series(factor, series - series.mean(axis=0))
    good = check.is_white and checks.within_factor(check.variance_ratio, CLOSE_VARIANCE)
    if replace and not (good and report["converged"]) and (found := _canonical(series, order)):
        other, tested, notes = found
        if _ranking(tested) < _ranking(check) or (_passes(tested) and not report["converged"]):
            result, check = _replaced(result, other), tested
            note = "the model was fitted to the series itself, where it does better than Welch's"
            result.report["notes"] = [note, *notes]
    report = result.report
    # With a given order the user asks for the best model of that size, so it need not be white.
    passed = check.has_variance and (check.is_white or order is not None)
    report["converged"] = bool(report["converged"] and passed)
    report |= {"variance_ratio": check.variance_ratio, "colour_db": check.colour_db}
    report["notes"] = report.pop("notes") + check.notes()
    return result


def _passes(check: checks.SeriesCheck) -> bool:
    return check.has_variance and check.is_white


def _ranking(check: checks.SeriesCheck) -> tuple[bool, bool, bool, float]:
    """A key for sorting models, best first."""
    close = checks.within_factor(check.variance_ratio, CLOSE_VARIANCE)
    return not check.has_variance, not check.is_white, not close, check.score


def _canonical(
    series: Array, order: int | None
) -> tuple[SpectralFactor, checks.SeriesCheck, list[str]] | None:
    """The best factor by canonical correlation, with its check and notes."""
    units, found = series.std(axis=0), []
    for floored, notes in with_noise_floors(series):
        with suppress(np.linalg.LinAlgError), np.errstate(over="ignore", invalid="ignore"):
            for scaled in canonical_factors(floored / units, [order] if order else ORDERS):
                factor = scaled.in_units(units)
                found.append((factor, checks.check_series(factor, floored), notes))
        if not found:
            continue
        # Noise is added for exact data only, never to cover a poor model.
        exact = notes or np.linalg.norm(found[-1][0].D / units[:, None], -2) < EXACT
        if not exact or any(_passes(check) for _, check, _ in found):
            break
    return min(found, key=lambda each: _ranking(each[1]), default=None)


def _replaced(result: Identified, factor: SpectralFactor) -> Identified:
    """The result with `factor` as its model, and the report and comparison updated."""
    shown, dt = result._comparison, result.model.dt
    samples = PowerSamples(shown.abscissa * dt, shown.data)
    shown.fitted = factor.spectrum(samples.angles)
    units = channel_units(shown.data, balance=True)
    relative = RelativeFit(PowerSamples(samples.angles, shown.data / np.outer(units, units)))
    report = result.report | {
        "order": len(factor.A),
        "converged": True,
        "error_estimate": relative_misfit(shown.fitted, shown.data),
        "error_db": relative.decibels(factor.in_units(1 / units)),
        "singular_values_kept": 2 * len(factor.A),
        "tau": 0.0,
    }
    if report["stop_reason"] != "order given":
        report["stop_reason"] = "this order predicts the series best for its size"
    extras = factor.covariance()._asdict()
    return Identified(System(*factor, dt=dt), report, result.singular_values, shown, extras)
