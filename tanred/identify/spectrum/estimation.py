"""The minimum-phase factor of a sampled power spectrum.

After Van Overschee, De Moor, Dehandschutter and Swevers, "A subspace algorithm for the
identification of discrete time frequency domain power spectra", Automatica, 1997. The equation
numbers in the spectrum modules are theirs.
"""

from numbers import Integral
from typing import Any

import numpy as np
import scipy.linalg

from tanred.arrays import Array
from tanred.errors import InputError
from tanred.identify.cayley import to_continuous
from tanred.identify.input import finite_array
from tanred.identify.result import Comparison, Identified
from tanred.identify.spectrum import checks
from tanred.identify.spectrum.factor import SpectralFactor
from tanred.identify.spectrum.repair import import_cvxpy
from tanred.identify.spectrum.samples import (
    PowerSamples,
    channel_units,
    checked_frequencies,
    checked_step,
    checked_values,
    discrete_angles,
    relative_misfit,
)
from tanred.identify.spectrum.search import FactorSearch, Fit
from tanred.identify.spectrum.series import tested_on
from tanred.systems.first_order import System

POLE_METHODS = ("shift", "polynomial")
REPAIRS = ("least-squares", "lmi")
MIN_SEGMENT = 8
LONGEST_DEFAULT_SEGMENT = 2048


def spectrum(
    samples: Any,
    frequencies: Any = None,
    *,
    dt: float | None = None,
    order: int | None = None,
    poles: str = "shift",
    repair: str = "least-squares",
    continuous: bool = False,
    refine: bool = True,
) -> Identified:
    """A stable minimum-phase model F such that F F* fits N or N x l x l `samples`.

    `frequencies` are in rad/s; without them the samples run evenly from 0 to pi / dt. Without
    `dt`, the last frequency is the Nyquist frequency. With `continuous`, the samples are those of
    F(iw) F(iw)*. With `refine`, the paper's result is improved in relative error, so that valleys
    count as much as peaks. `extras` holds A, G, C and Lambda0.
    """
    _check_options(order, poles, repair)
    values = checked_values(samples)
    if frequencies is None:
        frequencies = np.linspace(0, np.pi / checked_step(1 if dt is None else dt), len(values))
    frequencies = checked_frequencies(frequencies, len(values))
    dt = checked_step(np.pi / frequencies[-1] if dt is None else dt)
    # The bilinear map puts half of the samples on each side of z = i.
    shift = float(np.median(frequencies))
    angles = 2 * np.arctan(frequencies / shift) if continuous else discrete_angles(frequencies, dt)
    units = channel_units(values, balance=refine)
    search = FactorSearch(
        PowerSamples(angles, values / np.outer(units, units)), order, poles, refine
    )
    fit, tau, reason = search.run(repair)

    def finished(fit: Fit) -> tuple[SpectralFactor, System, float, float]:
        scaled = fit.factor.minimum_phase()
        factor = scaled.in_units(units)
        model = System(*factor, dt=dt)
        model = to_continuous(model, shift) if continuous else model
        decibels = search.relative.decibels(scaled)
        hidden = checks.hidden_power(model, factor.spectrum(angles), frequencies, decibels)
        return factor, model, decibels, hidden

    factor, model, decibels, hidden = finished(fit)
    remarks = []
    if refine and hidden and not (again := finished(broad := search.broadened(fit)))[-1]:
        fit, (factor, model, decibels, hidden) = broad, again
        remarks.append("a peak narrower than the spacing of the samples was broadened to it")
    if hidden:
        remarks.append(
            f"between the samples the model hides {hidden:.3g} times the power that it has at "
            "them; sample the peaks more finely, or change the order"
        )
    fitted = factor.spectrum(angles)
    ratio = checks.worst_ratio(*(checks.sampled_power(S, frequencies) for S in (fitted, values)))
    # A given order, or the absolute criterion, may miss power.
    missed = order is None and refine and not checks.within(ratio, checks.SAMPLED_POWER)
    if missed:
        remarks.append(f"the model has {ratio:.3g} times the power of the samples; give an order")
    variance = units.max() ** 2
    report = {
        "order": model.order,
        "converged": fit.converged and not (hidden or missed),
        "stop_reason": reason,
        "error_estimate": relative_misfit(fitted, values),
        "error_db": decibels,
        "singular_values_kept": 2 * model.order,  # each pole comes with its mirror image
        "tau": float(tau * variance),
        "notes": _notes(search, frequencies, fit.converged) + remarks,
    }
    return Identified(
        model,
        report,
        search.subspace.values * variance,
        Comparison(frequencies, values, fitted, "frequency (rad/s)", "power spectrum", True),
        _continuous_covariance(model) if continuous else factor.covariance()._asdict(),
    )


def spectrum_of_series(
    series: Any,
    *,
    dt: float = 1.0,
    segment: int | None = None,
    order: int | None = None,
    poles: str = "shift",
    repair: str = "least-squares",
    continuous: bool = False,
    refine: bool = True,
) -> Identified:
    """`spectrum` of a series of T or T x l values, less its mean, estimated by Welch's method.

    Hann windows of `segment` values overlap by half. White noise of unit variance drives the model
    to the covariance of the series: F F* is the one-sided density per Hz divided by 2 dt. With
    `continuous` the noise has unit intensity, and F F* is half that density.
    """
    from scipy import signal  # slow to import

    dt = checked_step(dt)
    values = finite_array(series, "series", real=True)
    if values.ndim == 1:
        values = values[:, None]
    if values.ndim > 2 or len(values) < max(MIN_SEGMENT, values.shape[1]):
        raise InputError(
            f"the series has the shape {values.shape}; pass at least {MIN_SEGMENT} rows, "
            "one for each time step, with a column for each channel"
        )
    if segment is None:
        segment = int(np.clip(len(values) // 4, MIN_SEGMENT, LONGEST_DEFAULT_SEGMENT))
    if not isinstance(segment, Integral) or not MIN_SEGMENT <= segment <= len(values):
        raise InputError(
            f"the segment is {segment}; choose a whole number from {MIN_SEGMENT} to {len(values)}"
        )
    length = int(segment) // 2 * 2  # even, so that the grid ends at the Nyquist frequency
    channels = (values - values.mean(axis=0)).T
    # SciPy conjugates its first argument.
    density = signal.csd(channels[None], channels[:, None], nperseg=length, detrend=False)[1]
    density[..., 1:-1] /= 2
    result = spectrum(
        density.transpose(2, 0, 1) * (dt if continuous else 1),
        dt=dt,
        order=order,
        poles=poles,
        repair=repair,
        continuous=continuous,
        refine=refine,
    )
    if not continuous:
        result = tested_on(values, result, order, replace=refine)
    else:
        ratio = checks.worst_ratio(
            checks.band_power(result.model, result._comparison.abscissa) / np.pi, values.var(axis=0)
        )
        result.report["variance_ratio"] = ratio
        if result.report["converged"] and not checks.within(ratio, checks.SAMPLED_POWER):
            result.report["converged"] = False
            result.report["notes"].append(
                f"up to the Nyquist frequency the model has {ratio:.3g} times the variance of the "
                "series; remove tones and drift, or make a discrete model"
            )
    segments = 2 * len(values) // length - 1
    result.report["notes"].insert(0, f"Welch's method averaged {segments} segments of {length}")
    return result


def _check_options(order: Any, poles: str, repair: str) -> None:
    if order is not None and (not isinstance(order, Integral) or int(order) < 1):
        raise InputError(f"the order is {order}; give a positive whole number, or leave it out")
    for name, value, choices in (("poles", poles, POLE_METHODS), ("repair", repair, REPAIRS)):
        if value not in choices:
            raise InputError(f"{name} is {value!r}; choose {' or '.join(choices)}")
    if repair == "lmi":
        import_cvxpy()


def _continuous_covariance(model: System) -> dict[str, Array]:
    """The sum form S = H + H*, with H = Lambda0 / 2 + C (sI - A)^-1 G."""
    A, B, C, D = model.A, model.B, model.C, model.D
    P = scipy.linalg.solve_continuous_lyapunov(A, -B @ B.T)
    return {"A": A, "G": P @ C.T + B @ D.T, "C": C, "Lambda0": D @ D.T}


def _notes(search: FactorSearch, frequencies: Array, converged: bool) -> list[str]:
    notes = []
    if not search.samples.is_even:
        notes.append(
            f"the {len(frequencies)} samples were resampled to {len(search.grid.angles)} even "
            f"points on the unit circle; the model holds from {frequencies[0]:g} to "
            f"{frequencies[-1]:g} rad/s only"
        )
    if not converged:
        notes.append("the fit was still improving when it stopped; its spectrum is positive")
    return notes
