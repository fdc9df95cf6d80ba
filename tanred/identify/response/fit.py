"""A real model from samples of a frequency response."""

from functools import cache
from typing import Any

import numpy as np

from tanred.arrays import Array
from tanred.errors import InputError
from tanred.identify.response.checks import held_out, hidden_peaks, unsupported_peaks
from tanred.identify.response.constraints import add_cost, checked_constraints
from tanred.identify.response.convention import conjugate_fits_better
from tanred.identify.response.input import check_options, checked_samples
from tanred.identify.response.order import fit_of_order, fit_to_tolerance
from tanred.identify.response.problem import FitProblem
from tanred.identify.response.refine import ModalFit
from tanred.identify.response.subspace import highest_order
from tanred.identify.result import Comparison, Identified
from tanred.models.measure import Measure

DEFAULT_TOL = 1e-3
# With the order given, held-out samples may be missed by this many times the largest error.
_OVERFITTED = 2
# The largest error of a model that ignores the noise is about this many times the median one.
_NOISE_PEAK = 3
_ROUNDING = 1e-9
# A peak gets a note if its height is uncertain by this fraction.
_UNCERTAIN = 0.3


def fit(
    frequencies: Any,
    values: Any,
    *,
    tol: float | None = None,
    order: int | None = None,
    poles: int | None = None,
    stable: bool = False,
    dt: float = 0.0,
    dc_gain: Any = None,
    relative_degree: int | None = None,
    relative_to: str = "peak",
) -> Identified:
    """Fit a real state-space model to samples of a frequency response.

    Give at most one of `tol`, `order` and `poles`.

    Parameters
    ----------
    frequencies : array_like
        At least 3 different frequencies in rad/s, in any order.
    values : array_like
        The complex response, in the time convention exp(+iωt): samples x outputs x inputs, samples
        x outputs, or a vector.
    tol : float, optional
        Take the lowest order found, up to 256, whose largest relative error at the samples is
        within this. The default is 1e-3.
    order : int, optional
        The number of states.
    poles : int, optional
        The number of poles common to all entries, each with a full residue matrix. The model has
        `poles` x min(outputs, inputs) states.
    stable : bool, default False
        Whether to keep every pole stable. Passivity is not enforced.
    dt : float, default 0
        The time step of a discrete model, or 0 for a continuous one.
    dc_gain : float or array_like, optional
        The response at 0 Hz, as outputs x inputs, which the model meets exactly.
    relative_degree : int, optional
        Makes the response fall at least as fast as this power of 1/s, or of 1/z.
    relative_to : {"peak", "pair", "point"}, default "peak"
        What errors are divided by, in the fit and in `tol`: the largest gain, each entry's own
        peak, or the gain at each frequency.

    Returns
    -------
    Identified
        Has ``model``, in real modal form, ``singular_values`` and the dict ``report``. A poor fit
        raises nothing, so check ``report["converged"]``. It is false if the model misses `tol`,
        misses samples that are held out of the fit, or has a peak between samples that they do not
        support. With `dc_gain` or `relative_degree`, ``report["added_error"]`` is what they cost.

    Raises
    ------
    InputError
        If the data or options are wrong, the samples are too few for the order, or the order is too
        low for the constraints.

    Examples
    --------
    >>> import numpy as np
    >>> import tanred
    >>> w = np.geomspace(0.1, 100, 60)
    >>> result = tanred.fit(w, 1 / (26 + 2j * w - w**2), tol=1e-6)
    >>> result.model.order, result.report["converged"]
    (2, True)
    >>> np.allclose(np.sort_complex(result.model.poles()), [-1 - 5j, -1 + 5j])
    True
    """
    check_options(tol, order, poles, dt)
    frequencies, values = checked_samples(frequencies, values, dt)
    constraints = checked_constraints(values.shape[1:], dt, dc_gain, relative_degree)
    measure = Measure(relative_to, tol or DEFAULT_TOL)
    problem = FitProblem(frequencies, values, dt, measure, constraints, common_poles=bool(poles))
    samples, error = problem.samples, cache(problem.error)

    @cache
    def held_out_error(candidate: ModalFit) -> float:
        """Take the median: a true resonance is missed widely without the sample on its tip."""
        at, predicted = held_out(candidate, stable=stable)
        return float(np.median(problem.errors(problem.restored(predicted), at)))

    if size := order or poles:
        if size > (most := highest_order(samples)):
            raise InputError(
                f"{len(values)} samples determine at most {most} {'poles' if poles else 'states'}, "
                f"not {size}; ask for fewer or give more samples"
            )
        best, singular_values = fit_of_order(samples, size, stable=stable)
    else:
        tol = tol or DEFAULT_TOL
        best, singular_values = fit_to_tolerance(samples, tol, error, stable=stable)
        held_out_miss = held_out_error(best)
        if error(best) <= tol and (held_out_miss > tol or unsupported_peaks(best)):
            # The tolerance was met by following the noise, so aim at what can be predicted.
            simpler, _ = fit_to_tolerance(
                samples, _NOISE_PEAK * max(held_out_miss, tol), error, stable=stable
            )
            if held_out_error(simpler) < _NOISE_PEAK * held_out_miss:
                best = simpler

    def rms(fitted: Array) -> float:
        return float(np.sqrt(np.mean(abs(fitted - values) ** 2)))

    model, fitted = problem.realized(best)
    unit = frequencies[-1] / samples.frequencies[-1]
    report = {"order": model.order, **_report(best, error(best), held_out_error(best), tol, unit)}
    report["rms_error"] = rms(fitted)
    if measure.name != "peak":
        report["relative_to"] = measure.name
    if weak := problem.held_to_noise:
        report["notes"].append(
            f"At {weak} {measure.name}(s) the response is lost in rounding; the error there is "
            "held to that rounding."
        )
    if conjugate_fits_better(best, stable=stable):
        report["notes"].append(
            "A stable model fits the complex conjugate of the data far better. If they follow the "
            "time convention exp(-iwt), change the sign of the phase or of the imaginary part."
        )
    if constraints:
        free = problem.restored(best.fitted())
        add_cost(report, float(problem.errors(free).max()), rms(free))
    curves = Comparison(frequencies, values, fitted, "Frequency (rad/s)", "Magnitude", True)
    return Identified(model, report, problem.peak * singular_values, curves)


def _report(
    best: ModalFit, error: float, held_out_miss: float, tol: float | None, unit: float
) -> dict[str, Any]:
    """The verdict and notes. `unit` is the scaled frequency 1, in rad/s."""
    samples, modes = best.samples, best.modes
    unstable = int((1 + modes.paired)[samples.instability(modes.poles) >= 0].sum())
    allowed = tol if tol and error <= tol else _OVERFITTED * error
    overfitted = not held_out_miss <= max(allowed, _ROUNDING)
    peaks = list(hidden_peaks(best))
    unsupported = [f"{unit * each.centre:.6g}" for each in peaks if not each.supported]
    uncertain = [
        f"{unit * each.centre:.6g}"
        for each in peaks
        if each.supported and each.width_uncertainty > _UNCERTAIN * each.width
    ]
    failures = {
        "no progress": error > (tol or np.inf),
        "peak between samples": unsupported,
        "held-out samples missed": overfitted,
    }
    failure = next((reason for reason, holds in failures.items() if holds), None)
    slowest = abs(modes.poles - samples.points(np.zeros(1))).min()
    lowest = samples.frequencies[samples.frequencies > 0][0]
    remarks = {
        "a pole serves only the sample at 0 Hz, which disagrees with its neighbours; check that "
        "sample or leave it out": samples.frequencies[0] == 0 and slowest < 1e-4 * lowest,
        f"{unstable} of the {modes.order} poles are unstable; if the system is stable, ask for a "
        "stable model (--stable)": unstable,
        f"the error is {error:.2g}, above the tolerance, and higher orders gained little that "
        "holds between samples; if the data are noisy, raise the tolerance": failures[
            "no progress"
        ],
        f"the model has a peak at {', '.join(unsupported[:5])} rad/s that the "
        "samples beside it do not support; give more samples there, or ask for a simpler "
        "model": unsupported,
        f"the samples show a resonance at {', '.join(uncertain[:5])} rad/s but not its height; "
        "give more samples there": uncertain,
        f"samples that are held out of the fit are missed by {held_out_miss:.2g}, so the model is "
        "not to be trusted between samples; give more samples, or ask for a simpler "
        "model": overfitted,
        "the model has nearly as many unknowns as there are data, so it may be wrong between the "
        "samples; give more samples": samples.spare_fraction(modes.order) < 0.2,
    }
    return {
        "converged": not failure,
        "stop_reason": failure or ("tolerance" if tol else "order given"),
        "error_estimate": error,
        "held_out_error": held_out_miss,
        "stable": not unstable,
        "singular_values_kept": modes.order,
        "notes": [f"{text[0].upper()}{text[1:]}." for text, holds in remarks.items() if holds],
    }
