"""A small model with any E, as a differential equation plus a polynomial in s."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg

from tanred.arrays import Array, equilibrate_maxima
from tanred.dense.part import Part
from tanred.dense.resolvent import ROUNDING, resolve
from tanred.dense.response import CHUNK_ENTRIES
from tanred.dense.triangular import triangular_transfer
from tanred.errors import InputError, SingularError

MAX_ORDER = 2000
NULL = 1e-13  # in the equilibrated pencil, a singular value below this is rounding
AGREEMENT = 1e-6  # the separated model must match the given one to this relative error
OFF_CENTRE = 10  # a shift further than this factor from the middle of the poles is moved there
ZERO_SPREAD = 1e-6  # rounding spreads a multiple pole at 0 over this share of the others' size
GENERIC = 0.61 + 0.93j  # an arbitrary direction in the plane, unlikely to meet a pole


@dataclass(frozen=True)
class Separated:
    """z' = A z + B u, y = C z + Σ sᵏ polynomial[k] u, x = right z + Σ sᵏ algebraic[k] u."""

    A: Array
    B: Array
    C: Array
    polynomial: list[Array]  # longer than one only if the model is improper
    right: Array
    left: Array  # z = left x
    algebraic: list[Array]


def separate(E: Array, A: Array, B: Array, C: Array, D: Array) -> Separated:
    """Split off the poles at infinity, which are the algebraic equations, of any index."""
    unit, rows, columns = _equilibration(E, A)
    scale, inputs = rows[:, None] * columns, B.shape[1]
    # An initial state acts as the impulse E x, so the columns of E are treated as further inputs.
    forces = np.hstack([B, E]) * rows[:, None]
    A, right, drive, algebraic, sizes = _split(unit * E * scale, A * scale, forces, inputs)
    A, drive, C = A * unit, drive * unit, C * columns
    noise = NULL * np.outer(np.linalg.norm(C, axis=1), sizes)
    polynomial = [
        np.where(np.abs(C @ term) > noise, C @ term, 0) / unit**power
        for power, term in enumerate(algebraic)
    ]
    polynomial[0] = polynomial[0] + D
    while len(polynomial) > 1 and not polynomial[-1].any():
        polynomial.pop()
    return Separated(
        A,
        drive[:, :inputs],
        C @ right,
        polynomial,
        columns[:, None] * right,
        drive[:, inputs:],
        [columns[:, None] * term / unit**power for power, term in enumerate(algebraic)],
    )


def sweep(model: Separated, points: Array) -> Array:
    """The transfer function from one Schur form, as points x outputs x inputs."""
    values = np.zeros((len(points), *model.polynomial[0].shape), complex)
    for power, coefficient in enumerate(model.polynomial):
        values += points[:, None, None] ** power * coefficient
    if not len(model.A):
        return values
    T, Q = scipy.linalg.schur(model.A, output="complex")
    if (hit := np.isin(points, T.diagonal())).any():
        raise SingularError(f"{points[hit][0]:g} is a pole of the model")
    B, C = Q.conj().T @ model.B, model.C @ Q
    step = max(1, CHUNK_ENTRIES // min(B.size, C.size))
    for start in range(0, len(points), step):
        chunk = slice(start, start + step)
        values[chunk] += triangular_transfer(T, B, C, points[chunk], -1.0)
    return values


def check_response(parts: Separated, E: Array, A: Array, B: Array, C: Array, D: Array) -> None:
    """Refuse `parts` unless they match direct solves near the slowest, middle and fastest pole."""
    if _is_regular_diagonal(E):
        return  # Dividing by a diagonal E loses nothing.
    sizes = np.abs(np.linalg.eigvals(parts.A))
    sizes = sizes[sizes > ZERO_SPREAD * sizes.max(initial=0)]
    gaps, gains = [], []
    for s in GENERIC * (np.quantile(sizes, [0, 0.5, 1]) if len(sizes) else np.ones(1)):
        states = np.linalg.solve(s * E - A, B)
        own = parts.C @ np.linalg.solve(s * np.eye(len(parts.A)) - parts.A, parts.B)
        own += sum(s**power * term for power, term in enumerate(parts.polynomial))
        gaps.append(np.abs(own - C @ states - D).max())
        gains.append(np.max(np.abs(C) @ np.abs(states) + np.abs(D)))
    if not max(gaps) <= AGREEMENT * max(gains):
        raise InputError(
            "E is so near to singular that removing it changes the response; reduce the model first"
        )


def _is_regular_diagonal(E: Array) -> bool:
    return np.count_nonzero(E) == np.count_nonzero(E.diagonal()) == len(E)


def _equilibration(E: Array, A: Array) -> tuple[float, Array, Array]:
    """A typical frequency, and row and column factors that equilibrate the pencil there."""
    slow, fast = (np.abs(matrix).max(axis=1, initial=0) for matrix in (E, A))
    both = (slow > 0) & (fast > 0)
    unit = 2.0 ** np.round(np.median(np.log2(fast[both] / slow[both]))) if both.any() else 1.0
    sizes = np.maximum(np.abs(A), unit * np.abs(E))
    rows, columns = equilibrate_maxima(sizes, sweeps=10)
    return float(unit), 2 ** np.round(np.log2(rows)), 2 ** np.round(np.log2(columns))


def _split(
    E: Array, A: Array, forces: Array, inputs: int
) -> tuple[Array, Array, Array, list[Array], Array]:
    """F, right, G and P with (sE − A)⁻¹ forces = right (sI − F)⁻¹ G + Σ sᵏ P[k].

    P holds only the first `inputs` columns. The fifth result is a size for each of these columns,
    to which its rounding error is proportional.
    """
    size, identity, B = len(A), np.eye(len(A)), forces[:, :inputs]
    if _is_regular_diagonal(E) or np.linalg.matrix_rank(E, NULL * size) == size:
        F, G = np.linalg.solve(E, A), np.linalg.solve(E, forces)
        F, units = scipy.linalg.matrix_balance(F, permute=False) if size else (F, identity)
        return F, units, G / units.diagonal()[:, None], [0 * B], np.zeros(inputs)
    if np.linalg.matrix_rank(generic := GENERIC * E - A, NULL / 100) < size:
        raise InputError("sE − A is singular for every s; look for a state that no equation fixes")
    infinite, finite = _parts(E, A, 1.0)
    if not 1 / OFF_CENTRE < (centre := _central_shift(finite)) < OFF_CENTRE:
        infinite, finite = _parts(E, A, centre)
    P = replace(infinite, S=np.triu(infinite.S, 1)).polynomial(B, identity, size)
    F, right, left = finite.standard()
    # Such entries are only the rounding of the subtracted shift, as for an integrator.
    F[np.abs(F) < 8 * ROUNDING * finite.shift] = 0
    # P[0] is no measure of rounding, since it can be huge where it cancels very fast poles.
    sizes = np.linalg.norm([np.linalg.solve(generic, B), *P[1:]], axis=1).max(axis=0)
    return F, right, left @ forces, P, sizes


def _parts(E: Array, A: Array, shift: float) -> tuple[Part, Part]:
    """The parts with the infinite and the finite poles.

    The pencil is equilibrated already, so `resolve` gets no ports to scale by.
    """
    whole = resolve([-A, E], (E[:, :0], E[:0]), shift)
    moduli = np.abs(whole.eigenvalues)
    return whole.split(moduli <= NULL * moduli.max(initial=1))


def _central_shift(finite: Part) -> float:
    """The shift at which the slowest and the fastest poles lose equally few digits."""
    rates = np.abs(finite.poles)
    rates = rates[rates > ZERO_SPREAD * finite.shift]
    return float(np.sqrt(rates.min() * rates.max())) if len(rates) else finite.shift
