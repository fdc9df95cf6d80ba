"""State-space forms of transfer functions that are given by coefficients or by roots.

The companion form, or a cascade of sections, is kept if it reproduces the function. At a high
degree it rarely does, and the form of `orthonormal` takes its place.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import scipy.linalg
import scipy.signal

from tanred.arrays import Array
from tanred.dense.resolvent import resolve
from tanred.dense.response import Response
from tanred.errors import InputError
from tanred.interop import polynomials
from tanred.interop.orthonormal import Contour, Realization, orthonormal
from tanred.systems.first_order import System

Fraction = tuple[Array, Array]  # numerator and denominator, highest power first
# Misfits relative to the peak. Up to EXACT no other form is tried, above NOTED the model gets a
# note, and above REFUSED it raises InputError.
EXACT, NOTED, REFUSED = 1e-12, 1e-8, 1e-3


@dataclass
class Entry:
    """The function from one input to one output: a strictly proper part and a polynomial."""

    proper: Realization
    polynomial: Array
    misfit: float = 0.0


def from_fractions(entries: Sequence[Sequence[Fraction]], dt: float) -> System:
    """A model from a fraction for each output and input. Each fraction gets its own states."""
    return _assembled([[_of_fraction(*each, dt) for each in row] for row in entries], dt)


def from_roots(zeros: Array, poles: Array, gain: complex, dt: float) -> System:
    """A model from zeros, poles and gain. A long polynomial would lose them, so none is formed."""
    if not np.isfinite(np.hstack([zeros, poles, gain])).all():
        raise InputError("a transfer function needs finite zeros, poles and gain")
    if not (len(poles) and gain):
        return from_fractions([[(gain * np.poly(zeros), np.ones(1))]], dt)
    real = not np.imag(gain) and all(
        np.array_equal(np.sort(each), np.sort(each.conj())) for each in (zeros, poles)
    )

    def function(points: Array) -> Array:
        # A sum of logarithms cannot overflow on the way.
        above, below = (np.log(points[:, None] - each).sum(axis=1) for each in (zeros, poles))
        return np.exp(np.log(complex(gain)) + above - below)

    with np.errstate(all="ignore"):
        if len(zeros) > len(poles):
            entry = _companion(gain * np.poly(zeros), np.poly(poles))
        else:
            entry = _cascade(zeros, poles, gain, real)
        return _assembled([[_most_accurate(entry, function, poles, real, dt)]], dt)


def _of_fraction(numerator: Array, denominator: Array, dt: float) -> Entry:
    top, bottom = (np.trim_zeros(np.atleast_1d(each), "f") for each in (numerator, denominator))
    if not (len(bottom) and np.isfinite(top).all() and np.isfinite(bottom).all()):
        raise InputError("a transfer function needs finite coefficients and a nonzero denominator")
    with np.errstate(all="ignore"):
        entry = _companion(top, bottom)
        # One section, or a chain of delays or integrators, holds the coefficients as they are.
        if len(entry.proper[0]) <= 2 or not bottom[1:].any():
            return entry
        real = not np.iscomplex(np.append(top, bottom)).any()
        function = partial(polynomials.ratio, top, bottom)
        return _most_accurate(entry, function, polynomials.roots(bottom), real, dt)


def _most_accurate(
    entry: Entry, function: Callable[[Array], Array], poles: Array, real: bool, dt: float
) -> Entry:
    """The entry or its orthonormal form, whichever is nearer to the function."""

    def proper(points: Array) -> Array:
        return function(points) - np.polyval(entry.polynomial, points)

    contour = Contour(poles, bool(dt))
    points = contour.points(contour.frequencies(2 * len(poles) + 15))
    values, sizes = proper(points), np.abs(contour.poles)
    peak = np.abs(values + np.polyval(entry.polynomial, points)).max()
    shift = 2.0 if dt else np.sqrt(sizes.min() * sizes.max())

    def misfit(A: Array, b: Array, c: Array) -> float:
        # Evaluate as a reduction does: an exact form may still lose its digits in a Schur form.
        B, C = b[:, None], c[None]
        try:
            response = Response(resolve([-A, np.eye(len(A))], (B, C), shift), B, C)
            gap = np.abs(response(points).ravel() - values).max() / peak
        except (np.linalg.LinAlgError, ValueError):  # It has overflowed.
            return np.inf
        return float(np.nan_to_num(gap, nan=np.inf))

    entry.misfit = misfit(*entry.proper)
    if entry.misfit <= EXACT or not np.isfinite(peak):
        return entry
    other = orthonormal(contour, proper, real)
    return min(entry, Entry(other, entry.polynomial, misfit(*other)), key=lambda each: each.misfit)


def _assembled(entries: list[list[Entry]], dt: float) -> System:
    """One block-diagonal model from the entries of all outputs and inputs."""
    misfit = max(entry.misfit for row in entries for entry in row)
    if misfit > REFUSED:
        raise InputError(
            "no state-space form was found that reproduces this transfer function in double "
            f"precision (the best is off by {misfit:.0e} of the peak); give a state-space model"
        )
    outputs, inputs = np.eye(len(entries)), np.eye(len(entries[0]))
    As, Es, Bs, Cs, D = [], [], [], [], np.zeros((len(outputs), len(inputs)), complex)
    for row, column in np.ndindex(D.shape):
        (A, b, c), quotient = entries[row][column].proper, entries[row][column].polynomial
        D[row, column] = quotient[-1]
        pieces = [(A, np.eye(len(A)), b, c)]
        if (size := len(quotient)) > 1:
            # A chain of differentiators, whose last state is the input.
            weights = np.append(quotient[:-1], 0)
            pieces.append((np.eye(size), np.eye(size, k=1), -np.eye(size)[-1], weights))
        for A, E, b, c in pieces:
            As.append(A)
            Es.append(E)
            Bs.append(np.outer(b, inputs[column]))
            Cs.append(np.outer(outputs[row], c))
    A, E = scipy.linalg.block_diag(*As), scipy.linalg.block_diag(*Es)
    model = System(A, np.vstack(Bs), np.hstack(Cs), D, E=E, dt=dt)
    if misfit > NOTED:
        model.notes += (
            f"The state-space form of the transfer function is off by {misfit:.0e} of its peak. "
            "The error estimate does not include that.",
        )
    return model


def _cascade(zeros: Array, poles: Array, gain: complex, real: bool) -> Entry:
    """A series of sections of order 1 or 2, which share the gain equally."""
    if real:
        rows = scipy.signal.zpk2sos(zeros, poles, 1.0, pairing="minimal", analog=True)
        sections = [(row[:3], row[3:]) for row in rows]
    else:
        tops = [np.array([1, -zero]) for zero in zeros] + [np.ones(1)] * (len(poles) - len(zeros))
        sections = [(top, np.array([1, -pole])) for top, pole in zip(tops, poles, strict=True)]
    share = abs(gain) ** (1 / len(sections))
    A, B, C, D = np.zeros((0, 0)), np.zeros(0), np.zeros(0), np.sign(gain)
    for numerator, denominator in sections:
        section = _companion(share * numerator, denominator)
        (a, b, c), (d,) = section.proper, section.polynomial
        A = np.block([[A, np.zeros((len(A), len(a)))], [np.outer(b, C), a]])
        B, C, D = np.append(B, b * D), np.append(d * C, c), d * D
    return Entry((A, B, C), np.array([D]))


def _companion(numerator: Array, denominator: Array) -> Entry:
    """The balanced companion form of a fraction, and its polynomial part."""
    top, bottom = (np.trim_zeros(np.atleast_1d(each), "f") for each in (numerator, denominator))
    order = len(bottom) - 1
    top = np.append(np.zeros(max(len(bottom) - len(top), 0)), top) / bottom[0]
    bottom = bottom / bottom[0]
    top = top.astype(np.result_type(top, bottom))
    # Long division in place; NumPy's would drop small coefficients from the remainder.
    for step in range(len(top) - order):
        top[step + 1 : step + 1 + order] -= top[step] * bottom[1:]
    quotient, remainder = np.split(top, [len(top) - order])
    if not remainder.any():
        return Entry((np.zeros((0, 0)), np.zeros(0), np.zeros(0)), quotient)
    A, scale = np.vstack([-bottom[1:], np.eye(order - 1, order)]), np.ones(order)
    if np.isfinite(A).all():
        A, (scale, _) = scipy.linalg.matrix_balance(A, permute=False, separate=True)
    return Entry((A, np.eye(order)[0] / scale, remainder * scale), quotient)
