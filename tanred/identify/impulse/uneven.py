"""A continuous model from a response at uneven times: a sum of exponentials.

Poles are added one real pole or one pair at a time, and all are moved by variable projection.
Some samples are held out of the fit, to choose the order and to check the result.
"""

from dataclasses import dataclass

import numpy as np
import scipy.linalg
import scipy.optimize

from tanred.arrays import Array, dense
from tanred.dense.balancing import hankel_values
from tanred.errors import InputError
from tanred.identify.input import check_order_or_tolerance, finite_array
from tanred.identify.result import Comparison, Identified
from tanred.systems.first_order import System

MIN_SAMPLES = 8
MAX_VALUES = 2_000_000
MAX_POLES = 30
MAX_FITTED_SAMPLES = 1500
HELD_OUT_EVERY = 4
# Without a tolerance, the search aims at the first misfit, and the second counts as converged.
AIM, GOOD_ENOUGH = 1e-4, 1e-3
# A relative misfit above this is never accepted as noise.
MAX_NOISE = 0.1
# The search ends after this many more poles have brought no gain.
_PATIENCE = 4
_GAIN = 0.85  # more poles must lower the held-out misfit by this factor


@dataclass(frozen=True)
class _Samples:
    times: Array
    values: Array  # samples x entries
    weights: Array
    step: bool

    def at(self, rows: Array) -> "_Samples":
        return _Samples(self.times[rows], self.values[rows], self.weights[rows], self.step)

    @property
    def weighted(self) -> Array:
        return self.weights[:, None] * self.values

    def basis(self, poles: Array) -> Array:
        """Weighted columns: the real part of each mode, the imaginary parts, and a constant."""
        modes = np.exp(np.outer(self.times, poles))
        constant = np.ones((len(modes), int(self.step)))
        return self.weights[:, None] * np.hstack(
            [modes.real, modes.imag[:, poles.imag > 0], constant]
        )

    def coefficients(self, poles: Array) -> Array:
        return np.linalg.lstsq(self.basis(poles), self.weighted, rcond=1e-11)[0]

    def residual(self, poles: Array, coefficients: Array | None = None) -> Array:
        coefficients = self.coefficients(poles) if coefficients is None else coefficients
        return self.basis(poles) @ coefficients - self.weighted


def realize_uneven(
    times: Array,
    data: Array,
    *,
    step: bool = False,
    order: int | None = None,
    tol: float | None = None,
) -> Identified:
    """The stable model whose impulse or `step` response is `data` at `times`, counted from 0.

    `data` is samples x outputs x inputs, or has fewer dimensions. The misfit is an RMS over the
    samples, each relative to the size that the response has reached by then. So the first
    microseconds of a heating curve count as much as its last minutes.
    """
    times, data = _checked(times, data, order, tol)
    values = data.reshape(len(times), -1)
    samples = _Samples(times, values, _weights(times, values, step), step)
    rows = np.arange(len(times))
    kept = rows[(rows % HELD_OUT_EVERY != 2) | (rows == rows[-1])]
    if len(kept) > MAX_FITTED_SAMPLES:
        # A regular choice would alias; the start is kept for the fast poles.
        drawn = np.random.default_rng(0).choice(kept, MAX_FITTED_SAMPLES - 100, replace=False)
        kept = np.union1d(drawn, [*kept[:99], kept[-1]])
    training, held_out = samples.at(kept), samples.at(np.setdiff1d(rows, kept))
    copies = min(data.shape[1:])
    most = min(MAX_POLES, (len(kept) - 2) // 2)
    if order and (order % copies or order > most * copies):
        raise InputError(
            f"these samples allow an order up to {most * copies}, in steps of {copies}, "
            f"not {order}; change the order"
        )
    poles = _search(training, held_out, order // copies if order else most, bool(order), tol or AIM)
    coefficients = training.coefficients(poles)
    residual = samples.residual(poles, coefficients)
    held_out_misfit = _rms(held_out.residual(poles, coefficients))
    misfit = max(_rms(residual), held_out_misfit)
    # Neighbouring values of noise differ by √2 times its size; those of a missed mode by less.
    is_noise = misfit <= min(MAX_NOISE, 1.25 * _rms(np.diff(residual, axis=0)) / 2**0.5)
    is_met = misfit <= (tol or GOOD_ENOUGH)
    converged = is_met or (not tol and (is_noise or bool(order and misfit <= MAX_NOISE)))
    slowest = 1 / abs(poles).min()
    remarks = {
        f"the misfit is {misfit:.2g}, and more poles do not lower it; check for a delay, a drift "
        "or a growing response, or give a larger tolerance": not (converged or order),
        f"the misfit is {misfit:.2g}, and is not noise; raise the order": order
        and not (is_met or is_noise),
        f"the slowest time constant, {slowest:.3g}, is longer than the record, which therefore "
        "does not determine the final value": slowest > times[-1],
    }
    reason = "tolerance" if is_met else "noise floor" if is_noise else "no progress"
    model = _model(poles, coefficients.reshape(-1, *data.shape[1:]), step)
    report = {
        "order": len(model.B),
        "converged": bool(converged),
        "stop_reason": "order given" if order else reason,
        "error_estimate": misfit,
        "held_out_error": held_out_misfit,
        "stable": True,
        "samples": len(times),
        "notes": [note for note, applies in remarks.items() if applies],
    }
    fitted = data + (residual / samples.weights[:, None]).reshape(data.shape)
    label = "step response" if step else "impulse response"
    comparison = Comparison(times, data, fitted, "time (s)", label, False)
    singular_values = hankel_values(dense(model.A), model.B, model.C)
    return Identified(model, report, singular_values, comparison)


def _rms(residual: Array) -> float:
    return float(np.linalg.norm(residual) / len(residual) ** 0.5)


def _weights(times: Array, values: Array, step: bool) -> Array:
    """One over the size that the response has reached at each time."""
    reached = np.maximum.accumulate(np.linalg.norm(values - step * values[0], axis=1))
    if not reached[-1]:
        raise InputError("the response does not change; check the data")
    share = ((times[1:-1] - times[:-2]) / (times[2:] - times[:-2]))[:, None]
    wiggle = np.linalg.norm(values[1:-1] - (1 - share) * values[:-2] - share * values[2:], axis=1)
    # Where the response is still below its noise, relative errors would be all noise.
    noise = np.median(wiggle[: max(len(wiggle) // 4, 5)])
    return 1 / np.maximum(reached, np.clip(100 * noise, 1e-3 * reached[-1], reached[-1]))


def _search(training: _Samples, held_out: _Samples, most: int, exactly: bool, aim: float) -> Array:
    """Add poles until the misfit reaches `aim` or stalls, or `exactly` up to `most` poles.

    Returns one pole of each conjugate pair.
    """
    found = [np.empty(0, complex)]  # by the number of poles
    best, least = 0, np.inf
    for count in range(1, most + 1):
        starts = [_with_one_more(training, found[-1], pair=False)]
        if count > 1:
            starts.append(_with_one_more(training, found[-2], pair=True))
        trials = [_refined(training, start) for start in starts]
        misfits = [_rms(training.residual(poles)) for poles in trials]
        # A pair has to fit clearly better than real poles do.
        poles = trials[-1] if misfits[-1] < _GAIN * misfits[0] else trials[0]
        found.append(poles)
        held_out_misfit = _rms(held_out.residual(poles, training.coefficients(poles)))
        misfit = max(held_out_misfit, _rms(training.residual(poles)))
        if misfit < _GAIN * least or exactly:
            best, least = count, misfit
        if not exactly and (least <= aim or count - best >= _PATIENCE):
            break
    return found[best]


def _rates(times: Array) -> tuple[float, float]:
    """The slowest and the fastest decay that the times can show."""
    return 0.01 / times[-1], 3 / times[times > 0][0]


def _with_one_more(samples: _Samples, poles: Array, pair: bool) -> Array:
    """Add the real pole, or the pair, from a grid that best explains the residual."""
    times = samples.times
    slow, fast = _rates(times)
    grid = -np.geomspace(30 * slow, fast / 2, 50).astype(complex)
    span = scipy.linalg.orth(samples.basis(poles)) if len(poles) or samples.step else None

    def unexplained(columns: Array) -> Array:
        return columns if span is None else columns - span @ (span.T @ columns)

    residual = unexplained(samples.weighted)
    if pair:
        # A lightly damped mode needs an accurate starting frequency, so take it from an FFT.
        even = np.linspace(0, times[-1], 4096)
        strongest = residual[:, np.argmax(np.linalg.norm(residual, axis=0))] / samples.weights
        peak = 1 + np.argmax(abs(np.fft.rfft(np.interp(even, times, strongest), 16384))[1:])
        ringing = 2j * np.pi * peak / (16384 * even[1]) - np.array([0.3, 3, 10]) / times[-1]
        grid = np.concatenate([grid * (0.1 - 1j), grid * (0.7 - 0.7j), ringing])
    modes = unexplained(samples.weights[:, None] * np.exp(np.outer(times, grid)))
    sizes = np.linalg.norm(modes, axis=0) + 1e-9 * np.linalg.norm(samples.weights)
    return np.append(poles, grid[np.argmax(np.linalg.norm(modes.T @ residual, axis=1) / sizes)])


def _refined(samples: _Samples, start: Array) -> Array:
    """Variable projection with Kaufman's Jacobian, over logarithms of decays and frequencies."""
    count, paired = len(start), np.flatnonzero(start.imag > 0)

    def poles_of(x: Array) -> Array:
        poles = -np.exp(x[:count]).astype(complex)
        poles[paired] += 1j * np.exp(x[count:])
        return poles

    def jacobian(x: Array) -> Array:
        poles = poles_of(x)
        coefficients = samples.coefficients(poles)
        amplitudes = coefficients[:count].astype(complex)
        amplitudes[paired] -= 1j * coefficients[count : count + len(paired)]
        slopes = (samples.weights * samples.times)[:, None] * np.exp(np.outer(samples.times, poles))
        terms = slopes[:, None, :] * amplitudes.T
        moves = np.dstack([terms.real * poles.real, -(terms.imag * poles.imag)[:, :, paired]])
        span = scipy.linalg.orth(samples.basis(poles), rcond=1e-11)
        flat = moves.reshape(len(moves), -1)
        return (flat - span @ (span.T @ flat)).reshape(-1, len(x))

    low, high = np.log(_rates(samples.times))
    guess = np.log(np.concatenate([-start.real, start.imag[paired]])).clip(low + 1e-6, high - 1e-6)
    solution = scipy.optimize.least_squares(
        lambda x: samples.residual(poles_of(x)).ravel(),
        guess,
        jacobian,
        (low, high),
        ftol=1e-5,
        gtol=1e-14,
        max_nfev=40,
    )
    return poles_of(solution.x)


def _model(poles: Array, coefficients: Array, step: bool) -> System:
    """Modal form, with a copy of each pole for each input, or each output if those are fewer."""
    if flipped := coefficients.shape[1] < coefficients.shape[2]:
        coefficients = coefficients.transpose(0, 2, 1)
    unit, sines = np.eye(coefficients.shape[2]), iter(coefficients[len(poles) :])
    A_blocks, B_blocks, C_blocks = [], [], []
    for pole, cosine in zip(poles, coefficients, strict=False):
        rotation = np.array([[pole.real, -pole.imag], [pole.imag, pole.real]])
        A_blocks.append(np.kron(rotation, unit) if pole.imag else pole.real * unit)
        B_blocks += [unit, 0 * unit] if pole.imag else [unit]
        C_blocks += [cosine, next(sines)] if pole.imag else [cosine]
    A, B, C = scipy.linalg.block_diag(*A_blocks), np.vstack(B_blocks), np.hstack(C_blocks)
    D = np.zeros(coefficients.shape[1:])
    if step:
        B, D = A @ B, coefficients[-1] + C @ B
    return System(A.T, C.T, B.T, D.T) if flipped else System(A, B, C, D)


def _checked(
    times: Array, data: Array, order: int | None, tol: float | None
) -> tuple[Array, Array]:
    times, data = finite_array(times, "times", real=True), finite_array(data, "samples", real=True)
    if not (len(times) == len(data) >= MIN_SAMPLES and data.size <= MAX_VALUES):
        raise InputError(
            f"there are {len(data):,} samples at uneven times; give at least {MIN_SAMPLES}, "
            f"with at most {MAX_VALUES:,} values in all"
        )
    if (faults := np.flatnonzero(np.diff(times) <= 0)).size or times[0] < 0:
        place = (
            f", but {times[faults[0] + 1]:g} follows {times[faults[0]]:g}" if faults.size else ""
        )
        raise InputError(f"the times must rise from 0 or later{place}; correct or sort them")
    check_order_or_tolerance(order, tol)
    return times, data.reshape(data.shape + (1,) * (3 - data.ndim))
