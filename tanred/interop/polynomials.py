"""Values and roots of long polynomials, whose terms cancel beyond what double precision holds."""

from decimal import Context, Decimal, localcontext

import numpy as np

from tanred.arrays import Array

DIGITS = 60
MAX_SWEEPS = 80


def ratio(numerator: Array, denominator: Array, points: Array) -> Array:
    """The quotient of two polynomials at the points, right to the last digit."""
    return _ratio(_exact(numerator), _exact(denominator), points)


def roots(coefficients: Array) -> Array:
    """The companion matrix's eigenvalues, refined by Aberth's iteration."""
    trimmed = np.trim_zeros(coefficients, "b")
    polynomial, degree = _exact(trimmed), len(trimmed) - 1
    with localcontext(Context(DIGITS)):
        slope = polynomial[:, :-1] * np.arange(degree, 0, -1).astype(object)
    # A start off the real axis lets two real roots become a pair, and separates equal ones.
    found = np.roots(trimmed) * (1 + 1e-9 * np.exp(1j * np.arange(1, degree + 1)))
    moving = np.arange(degree)
    for _ in range(MAX_SWEEPS):
        if not moving.size:
            break
        gaps = found[moving, None] - found
        repulsion = (1 / np.where(gaps == 0, np.inf, gaps)).sum(axis=1)
        newton = _ratio(polynomial, slope, found[moving])
        steps = np.nan_to_num(newton / (1 - newton * repulsion))
        found[moving] -= steps
        moving = moving[np.abs(steps) > 1e-15 * np.abs(found[moving])]
    found = found if np.iscomplex(coefficients).any() else _conjugate_pairs(found)
    return np.append(found, np.zeros(len(coefficients) - len(trimmed)))


def _conjugate_pairs(found: Array) -> Array:
    """The roots of a real polynomial, each made exactly real or the conjugate of another."""
    left, paired = sorted(found, key=lambda root: abs(root.imag)), []
    while left:
        partner = int(np.abs(np.conj(left) - left[-1]).argmin())
        if partner == len(left) - 1:
            paired.append(left.pop().real)
        else:
            root = (left.pop() + left.pop(partner).conjugate()) / 2
            paired += [root, root.conjugate()]
    return np.array(paired, complex)


def _exact(numbers: Array) -> Array:
    """A row of real parts and a row of imaginary parts, as decimals."""
    numbers = np.asarray(numbers, complex)
    parts = (numbers.real, numbers.imag)
    return np.array([[Decimal.from_float(x) for x in part] for part in parts], object)


def _ratio(numerator: Array, denominator: Array, points: Array) -> Array:
    """As `ratio`, for coefficients from `_exact`. The + rounds the points to DIGITS."""
    with localcontext(Context(DIGITS, traps=[])):
        x, y = +_exact(points)
        (a, b), (c, d) = (_horner(each, x, y) for each in (numerator, denominator))
        size = c * c + d * d
        return ((a * c + b * d) / size).astype(float) + 1j * ((b * c - a * d) / size).astype(float)


def _horner(polynomial: Array, x: Array, y: Array) -> tuple[Array, Array]:
    real = imaginary = 0 * x
    for a, b in polynomial.T:
        real, imaginary = real * x - imaginary * y + a, real * y + imaginary * x + b
    return real, imaginary
