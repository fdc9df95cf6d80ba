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
from tanred.identify.spectrum.series import checked_against_series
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
    """Find a stable minimum-phase model F whose power spectrum F F* fits the samples.

    Parameters
    ----------
    samples : array_like
        N powers, such as squared magnitudes, or N Hermitian l x l matrices. N is at least 4.
    frequencies : array_like, optional
        N rising frequencies in rad/s. By default they run evenly from 0 to π / `dt`.
    dt : float, optional
        The time step of the model. By default the last frequency is the Nyquist frequency, and
        without `frequencies` the step is 1.
    order : int, optional
        The number of states. By default it is chosen, up to 32.
    poles : {"shift", "polynomial"}, default "shift"
        Whether the poles come from the shift structure of a Hankel matrix, or from a symmetric
        polynomial, which is less accurate at high order.
    repair : {"least-squares", "lmi"}, default "least-squares"
        How a fit that is negative somewhere is made positive. "lmi" needs the extra ``sdp``.
    continuous : bool, default False
        Whether the samples are those of F(iω) F(iω)*, for a model in continuous time.
    refine : bool, default True
        Whether to minimize the relative error, so that valleys count as much as peaks. Otherwise
        the absolute error is minimized.

    Returns
    -------
    Identified
        Has ``model`` (F), ``singular_values``, the dict ``report`` and ``extras``. The extras A, G,
        C and Lambda0 give the spectrum as H + H*, with H = Lambda0 / 2 + C (zI - A)⁻¹ G, and s
        for z in continuous time. A poor fit raises nothing: check ``report["converged"]``.

    Raises
    ------
    InputError
        If the samples are not a power spectrum, or an option is wrong.
    SolverError
        If the fitted spectrum cannot be factored.

    See Also
    --------
    spectrum_of_series : The same from a time series.

    Examples
    --------
    >>> import numpy as np
    >>> import tanred
    >>> z = np.exp(1j * np.linspace(0, np.pi, 65))
    >>> result = tanred.spectrum(abs(z / (z - 0.5)) ** 2)
    >>> result.report["converged"], np.allclose(result.model.poles(), [0.5])
    (True, True)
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
        """The minimum-phase factor, its model, the misfit in dB, and the `hidden_power`."""
        scaled = fit.factor.minimum_phase()
        factor = scaled.in_units(units)
        model = System(*factor, dt=dt)
        model = to_continuous(model, shift) if continuous else model
        decibels = search.relative.decibels(scaled)
        hidden = checks.hidden_power(model, factor.spectrum(angles), frequencies, decibels)
        return factor, model, decibels, hidden

    factor, model, decibels, hidden = finished(fit)
    remarks = []
    if refine and hidden:
        broad = search.broadened(fit)
        again = finished(broad)
        if not again[-1]:  # No power is hidden any more.
            fit, (factor, model, decibels, hidden) = broad, again
            remarks.append("a peak narrower than the spacing of the samples was broadened to it")
    if hidden:
        remarks.append(
            f"between the samples the model hides {hidden:.3g} times the power that it has at "
            "them; sample the peaks more finely, or change the order"
        )
    fitted = factor.spectrum(angles)
    ratio = checks.worst_ratio(*(checks.sampled_power(S, frequencies) for S in (fitted, values)))
    # A given order, or the absolute criterion, is allowed to miss some power.
    missed = order is None and refine and not checks.within_factor(ratio, checks.SAMPLED_POWER)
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
    """Find a stable minimum-phase model F that turns white noise into a process like the series.

    The mean is removed, Welch's method estimates the power spectrum, and `spectrum` fits it. The
    model is then tested on the series itself.

    Parameters
    ----------
    series : array_like
        At least 8 evenly spaced real samples: a vector, or samples x channels.
    dt : float, default 1
        The time between samples.
    segment : int, optional
        The length of Welch's segments, which have Hann windows and overlap by half. It is rounded
        down to even. The default is a quarter of the series, from 8 to 2048.
    order : int, optional
        The number of states. By default it is chosen, up to 32.
    poles : {"shift", "polynomial"}, default "shift"
        Whether the poles come from the shift structure of a Hankel matrix, or from a symmetric
        polynomial, which is less accurate at high order.
    repair : {"least-squares", "lmi"}, default "least-squares"
        How a fit that is negative somewhere is made positive. "lmi" needs the extra ``sdp``.
    continuous : bool, default False
        Whether to return a model in continuous time.
    refine : bool, default True
        Whether to minimize the relative error, so that valleys count as much as peaks. It also lets
        a discrete model be fitted to the series itself, where Welch's estimate smears a peak.

    Returns
    -------
    Identified
        As for `spectrum`. White noise of unit variance drives the model to the covariance of the
        series, so F F* is the one-sided density per Hz divided by 2 `dt`. With `continuous` the
        noise has unit intensity, and F F* is half that density. ``report["variance_ratio"]`` is the
        model's variance over that of the series. Check ``report["converged"]``.

    Raises
    ------
    InputError
        If the series is too short or has a constant channel, or an option is wrong.
    SolverError
        If the fitted spectrum cannot be factored.

    Examples
    --------
    >>> import numpy as np
    >>> from scipy.signal import lfilter
    >>> import tanred
    >>> noise = np.random.default_rng(0).standard_normal(4000)
    >>> result = tanred.spectrum_of_series(lfilter([1], [1, -0.8], noise), segment=128, order=1)
    >>> result.report["converged"], np.allclose(result.model.poles(), [0.8], atol=0.05)
    (True, True)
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
        result = checked_against_series(values, result, order, replace=refine)
    else:
        ratio = checks.worst_ratio(
            checks.band_power(result.model, result._comparison.abscissa) / np.pi, values.var(axis=0)
        )
        result.report["variance_ratio"] = ratio
        if result.report["converged"] and not checks.within_factor(ratio, checks.SAMPLED_POWER):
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
