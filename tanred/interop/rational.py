"""State-space forms of transfer functions that are given by coefficients or by roots."""

from collections.abc import Sequence

import numpy as np
import scipy.linalg
import scipy.signal

from tanred.arrays import Array
from tanred.errors import InputError
from tanred.systems.first_order import System

Fraction = tuple[Array, Array]  # numerator and denominator, highest power first


def from_fractions(entries: Sequence[Sequence[Fraction]], dt: float) -> System:
    """A fraction for each output and input. Each gets its own states."""
    outputs, inputs = np.eye(len(entries)), np.eye(len(entries[0]))
    As, Es, Bs, Cs, D = [], [], [], [], np.zeros((len(outputs), len(inputs)), complex)
    for row, column in np.ndindex(D.shape):
        A, b, c, quotient = _companion(*entries[row][column])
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
    return System(A, np.vstack(Bs), np.hstack(Cs), D, E=E, dt=dt)


def from_roots(zeros: Array, poles: Array, gain: complex, dt: float) -> System:
    """A cascade of short sections, since a long polynomial loses its roots to rounding."""
    if len(zeros) > len(poles) or not len(poles):
        numerator = gain * np.atleast_1d(np.poly(zeros))
        return from_fractions([[(numerator, np.atleast_1d(np.poly(poles)))]], dt)
    if np.isrealobj(np.poly(zeros)) and np.isrealobj(np.poly(poles)):
        rows = scipy.signal.zpk2sos(zeros, poles, 1.0, pairing="minimal", analog=True)
        sections = [(row[:3], row[3:]) for row in rows]
    else:
        tops = [np.array([1, -zero]) for zero in zeros] + [np.ones(1)] * (len(poles) - len(zeros))
        sections = [(top, np.array([1, -pole])) for top, pole in zip(tops, poles, strict=True)]
    share = abs(gain) ** (1 / len(sections))
    A, B, C, D = np.zeros((0, 0)), np.zeros(0), np.zeros(0), np.sign(gain)
    for numerator, denominator in sections:
        a, b, c, (d,) = _companion(share * numerator, denominator)
        A = np.block([[A, np.zeros((len(A), len(a)))], [np.outer(b, C), a]])
        B, C, D = np.append(B, b * D), np.append(d * C, c), d * D
    return System(A, B, C, D, dt=dt)


def _companion(numerator: Array, denominator: Array) -> tuple[Array, Array, Array, Array]:
    """A balanced A, b and c of the strictly proper part, and the polynomial that is left."""
    top, bottom = (np.trim_zeros(np.atleast_1d(each), "f") for each in (numerator, denominator))
    if not (len(bottom) and np.isfinite(top).all() and np.isfinite(bottom).all()):
        raise InputError("a transfer function needs finite coefficients and a nonzero denominator")
    order = len(bottom) - 1
    top = np.append(np.zeros(max(len(bottom) - len(top), 0)), top) / bottom[0]
    bottom = bottom / bottom[0]
    top = top.astype(np.result_type(top, bottom))
    # Long division in place; NumPy's would drop small coefficients from the remainder.
    for step in range(len(top) - order):
        top[step + 1 : step + 1 + order] -= top[step] * bottom[1:]
    quotient, remainder = np.split(top, [len(top) - order])
    if not remainder.any():
        return np.zeros((0, 0)), np.zeros(0), np.zeros(0), quotient
    A = np.vstack([-bottom[1:], np.eye(order - 1, order)])
    A, (scale, _) = scipy.linalg.matrix_balance(A, permute=False, separate=True)
    return A, np.eye(order)[0] / scale, remainder * scale, quotient
