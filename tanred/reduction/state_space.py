"""A real, stable state-space model in place of a sum of terms, where one meets a tolerance."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tanred.arrays import Array, largest_gain
from tanred.errors import InputError
from tanred.identify.response.vector_fitting import (
    PartialFractions,
    best_residues,
    count,
    relocated,
)
from tanred.models.axis import Axis, maximum
from tanred.models.measure import Measure
from tanred.reduction.sampled_response import SampledResponse
from tanred.systems.first_order import System

MAX_ORDER = 500  # rows of the sum of terms
MAX_POLES = 1000
GROWTH = 0.3  # The number of poles grows by this share in a round.
RELOCATIONS = 2
MAX_ROUNDS = 60
SHARPEST = 0.05  # the least half-width of a resonance, in steps of the grid
# If the error between samples is this many times that at the samples, samples are added, not poles.
HIDDEN = 2
# A round counts as progress if it lowers the least error so far to this share.
BETTER = 0.7
# Outside the band a fit's gain may be this many times the model's there, or its peak in the band.
OVERSHOOT = 100
# Gains outside the band are compared at s = (i + TILT) ω, where no single resonance decides.
TILT = 0.05
# A fit aims at this share of the allowed error, which leaves the rest for dropping states.
AIM = 0.9


@dataclass(frozen=True)
class Inherited:
    """The error that a reduced model already has, with the band and measure that it refers to."""

    error: float
    band: tuple[float, float]
    relative_to: str


@dataclass(frozen=True)
class StateSpace:
    model: System
    fit_error: float
    inherited_error: float

    @property
    def error(self) -> float:
        return self.inherited_error + self.fit_error * (1 + self.inherited_error)


def state_space(
    model: Any, band: tuple[float, float], measure: Measure, inherited: Inherited | None = None
) -> StateSpace:
    """Fit a model whose error, with the inherited one, meets the tolerance; or raise InputError."""
    if model.order > MAX_ORDER:
        raise InputError(
            f"a state-space model is fitted to at most {MAX_ORDER} unknowns, not {model.order:,}; "
            "reduce the model first, or over a narrower band"
        )
    response = SampledResponse(model, band, measure)
    before = _in_this_measure(inherited, response, band) if inherited else 0.0
    if before >= measure.tolerance:
        raise InputError(
            f"the reduction's own error, {before:.2g}, leaves nothing of the tolerance "
            f"{measure.tolerance:g}; raise it (--tol), or reduce again to a smaller one"
        )
    allowed = (measure.tolerance - before) / (1 + before)
    fit = _fitted(response, allowed, before)
    for candidate in (_pruned(fit, response, allowed), fit):
        if (error := _largest_error(candidate, response)[0]) <= allowed:
            break
    system = candidate.realized(response.scale.output_weights, response.scale.input_weights)
    system.input_names, system.output_names = model.input_names, model.output_names
    return StateSpace(system, error, before)


def _in_this_measure(old: Inherited, response: SampledResponse, band: tuple[float, float]) -> float:
    """The inherited error in the new band and measure. A narrower band may have a lower peak."""
    scale = response.scale
    if old.relative_to == scale.name and (old.band == band or scale.name == "point"):
        return old.error
    old_scale = SampledResponse(response.model, old.band, Measure(old.relative_to)).scale
    values = response(response.grid)
    gaps = old.error * old_scale.gains(values)
    if old_scale.name == "pair" != scale.name:
        gaps = largest_gain(gaps)[:, None, None]
    return float(np.max(gaps / np.maximum(scale.gains(values), 1e-300)))


def _fitted(response: SampledResponse, allowed: float, before: float) -> PartialFractions:
    """Add samples where the misfit is not resolved, and otherwise poles where it is large."""
    poles = _first_poles(response, allowed)
    least, mark, count_at_mark, overshoots = np.inf, np.inf, count(poles), False
    for _ in range(MAX_ROUNDS):
        fit = _improved(poles, response)
        poles, at_samples = fit.poles, _errors(fit, response, response.grid).max()
        error, where = _largest_error(fit, response)
        if _overshoots(fit, response):
            overshoots |= error <= allowed
        elif error <= AIM * allowed:
            return fit
        else:
            least = min(least, error)
        if allowed < error < BETTER * mark:
            mark, count_at_mark = error, count(poles)
        response.add(np.append(_unresolved(fit, response, allowed), where))
        if error < HIDDEN * at_samples:
            pairs = max(1, int(GROWTH * count(poles) / 2))
            poles = np.append(poles, _more_poles(response, fit, pairs))
        if count(poles) > min(MAX_POLES, 2 * count_at_mark + 24):
            break
    raise InputError(_refusal(response, allowed, before, least, overshoots, count(poles)))


def _first_poles(response: SampledResponse, allowed: float) -> Array:
    """Starting poles: a pair for each full turn of the phase, and one for each decade."""
    grid = response.grid[response.grid > 0]
    values = response(grid)
    levelled = (values / np.maximum(response.scale.gains(values), 1e-300)).reshape(len(grid), -1)
    products = (levelled[1:] * levelled[:-1].conj()).sum(axis=1)
    turns = np.abs(np.angle(products)) / (2 * np.pi) * (np.abs(products) > allowed**2)
    share = np.append(0, np.cumsum(turns + np.diff(np.log10(grid))))
    pairs = min(int(share[-1]) + 1, MAX_POLES // 2)
    marks = np.interp(np.linspace(0, share[-1], 2 * pairs + 1), share, grid)
    return 1j * marks[1::2] - np.minimum(np.diff(marks[::2]), marks[1::2]) / 4


def _more_poles(response: SampledResponse, fit: PartialFractions, pairs: int) -> Array:
    """New pole pairs, distributed over frequency in proportion to the error."""
    grid = response.grid[response.grid > 0]
    share = np.cumsum(_errors(fit, response, grid) + 1e-300)
    marks = np.interp(np.linspace(0, share[-1], 2 * pairs + 1), share, grid)
    return 1j * marks[1::2] - np.clip(np.diff(marks[::2]) / 4, 1e-4 * marks[1::2], marks[1::2])


def _improved(poles: Array, response: SampledResponse) -> PartialFractions:
    """Relocate the poles by vector fitting, and fit their residues."""
    points, values = 1j * response.grid, response(response.grid)
    gains = np.broadcast_to(response.scale.gains(values), values.shape)
    # In every measure the divisor is a factor for the frequency times one for the port pair.
    gains = np.where(gains > 0, gains, 1)
    weights = gains[0, 0, 0] / gains[:, 0, 0]
    for _ in range(RELOCATIONS):
        poles = relocated(poles, points, values / gains[0], weights)
        # The grid resolves every true resonance, so a sharper pole would only hide between samples.
        steps = np.interp(poles.imag, response.grid[1:], np.diff(response.grid), left=0, right=0)
        poles = np.minimum(poles.real, -SHARPEST * steps) + 1j * poles.imag
    return best_residues(poles, points, values, weights)


def _errors(fit: PartialFractions, response: SampledResponse, frequencies: Array) -> Array:
    values = response(frequencies)
    return response.scale.errors(fit(1j * frequencies) - values, values)


def _unresolved(fit: PartialFractions, response: SampledResponse, allowed: float) -> Array:
    """New samples for the intervals in which the error is much larger inside than at the ends."""
    between = response.between()
    inside = _errors(fit, response, between.ravel()).reshape(between.shape).max(axis=1)
    ends = _errors(fit, response, response.grid)
    hidden = inside > np.maximum(HIDDEN**0.5 * np.maximum(ends[:-1], ends[1:]), AIM * allowed)
    return between[hidden, 1::2].ravel()


def _largest_error(fit: PartialFractions, response: SampledResponse) -> tuple[float, float]:
    """The largest error and its frequency, over a finer grid and the fit's own resonances."""
    lo, hi = response.grid[[0, -1]]
    resonances = Axis(lo, hi).grid(fit.poles, (lo or hi, hi))
    grid = np.unique(np.concatenate([response.grid, response.between().ravel(), resonances]))
    return maximum(lambda frequencies: _errors(fit, response, frequencies), grid)


def _overshoots(fit: PartialFractions, response: SampledResponse) -> bool:
    """Whether the fit has far too much gain outside the band.

    With such gains a stable model can mimic any response inside the band, even an unstable one.
    """
    lo, hi = response.grid[[0, -1]]
    sizes = np.append(np.abs(fit.poles), hi)
    grid = np.geomspace(sizes.min() / 10, sizes.max() * 10, 400)
    points = Axis(0, np.inf, tilt=TILT).points(grid[(grid < lo) | (grid > hi)])
    gains = largest_gain(fit(points))
    suspect = gains > OVERSHOOT * response.scale.peak
    if not suspect.any():
        return False
    return bool(
        (gains[suspect] > OVERSHOOT * largest_gain(response.model.transfer(points[suspect]))).any()
    )


def _pruned(fit: PartialFractions, response: SampledResponse, allowed: float) -> PartialFractions:
    """The fit without the weak singular directions of its residues, each of which costs states."""
    grid, scale = response.grid, response.scale
    rows, columns = scale.output_weights[:, None], scale.input_weights
    U, sizes, Vh = np.linalg.svd(rows * fit.residues * columns, full_matrices=False)
    gains = (rows * scale.gains(response(grid)) * columns).min(axis=(1, 2))
    reach = np.array([np.min(gains * np.abs(1j * grid - pole)) for pole in fit.poles])
    fine = np.append(grid, response.between())
    for share in 0.5 ** np.arange(1, 10):
        kept = sizes * (sizes > share * allowed * reach[:, None])
        candidate = replace(fit, residues=(U * kept[:, None]) @ Vh / rows / columns)
        if _errors(candidate, response, fine).max() <= (1 + AIM) / 2 * allowed:
            return candidate
    return fit


def _refusal(
    response: SampledResponse,
    allowed: float,
    before: float,
    least: float,
    overshoots: bool,
    poles: int,
) -> str:
    left = f"the {allowed:.2g} that the reduction leaves" if before else f"{allowed:.2g}"
    found = [f"the best fit is {least:.2g} off"] * bool(np.isfinite(least))
    found += [f"closer fits have over {OVERSHOOT} times the gain outside the band"] * bool(
        overshoots
    )
    if poles > MAX_POLES:
        cause = f"It would need more than {MAX_POLES:,} poles"
    elif not _is_real_in_time(response):
        cause = "A complex constant, such as a loss factor, is not causal over a wide band"
    else:
        cause = "The model may be unstable, undamped or not causal, or too noisy for this tolerance"
    return (
        f"no real, stable state-space model was found within {left}{': ' * bool(found)}"
        f"{', and '.join(found)}. {cause}. Narrow the band (--band) or raise the tolerance "
        "(--tol); Touchstone and tanred sweep need no such model"
    )


def _is_real_in_time(response: SampledResponse) -> bool:
    """Whether conjugate points give conjugate values."""
    grid = response.grid[1 :: len(response.grid) // 8]
    mirrored = response.model.transfer(-1j * grid).conj()
    return bool(np.allclose(mirrored, response(grid), rtol=1e-6, atol=1e-9 * response.scale.peak))
