"""A small model with any E, as a differential equation plus a polynomial in s."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg

from tanred.arrays import Array
from tanred.dense.response import CHUNK_ENTRIES
from tanred.dense.triangular import triangular_transfer
from tanred.errors import InputError, SingularError

MAX_ORDER = 2000
NULL = 1e-13  # in the equilibrated pencil, a singular value below this is rounding
AGREEMENT = 1e-6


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
    """Eliminate the algebraic equations, of any index, by orthogonal steps."""
    inputs = B.shape[1]
    unit, rows, columns = _units(E, A)
    # An initial state acts as the impulse E x, so E rides along as further inputs.
    forces = np.hstack([B, E]) * rows[:, None]
    scale = rows[:, None] * columns
    A, drive, right, algebraic = _eliminate(unit * E * scale, A * scale, [forces])
    A, drive = A * unit, drive * unit
    if len(A):
        A, (balance, _) = scipy.linalg.matrix_balance(A, permute=False, separate=True)
        drive, right = drive / balance[:, None], right * balance
    C = C * columns
    algebraic = [term[:, :inputs] for term in algebraic]
    sizes = np.max([np.linalg.norm(term, axis=0) for term in algebraic], axis=0)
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
    """Compare with plain solves, near the slowest, the middle and the fastest poles."""
    if _is_regular_diagonal(E):
        return  # only divided by
    sizes = np.abs(np.linalg.eigvals(parts.A))
    sizes = sizes[sizes > 1e-6 * sizes.max(initial=0)]  # a multiple pole at 0 is spread this far
    gaps, gains = [], []
    for s in (0.61 + 0.93j) * (np.quantile(sizes, [0, 0.5, 1]) if len(sizes) else np.ones(1)):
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


def _units(E: Array, A: Array) -> tuple[float, Array, Array]:
    """A typical frequency, and row and column factors that equilibrate the pencil there."""
    slow, fast = (np.abs(matrix).max(axis=1, initial=0) for matrix in (E, A))
    both = (slow > 0) & (fast > 0)
    unit = 2.0 ** np.round(np.median(np.log2(fast[both] / slow[both]))) if both.any() else 1.0
    sizes = np.maximum(np.abs(A), unit * np.abs(E))
    rows, columns = np.ones(len(A)), np.ones(len(A))
    for _ in range(10):
        scaled = rows[:, None] * sizes * columns
        for factors, axis in ((rows, 1), (columns, 0)):
            largest = scaled.max(axis=axis, initial=0)
            factors /= np.sqrt(np.where(largest > 0, largest, 1))
    return float(unit), 2 ** np.round(np.log2(rows)), 2 ** np.round(np.log2(columns))


def _eliminate(E: Array, A: Array, forces: list[Array]) -> tuple[Array, Array, Array, list[Array]]:
    """F, G, right and P with (sE − A)⁻¹ Σ sᵏ forces[k] = right (sI − F)⁻¹ G + Σ sᵏ P[k]."""
    size = len(A)
    identity = np.eye(size)
    diagonal = _is_regular_diagonal(E)
    rank = size if diagonal else int((np.linalg.svd(E, compute_uv=False) > NULL * size).sum())
    if rank == size:
        F, *drives = (np.linalg.solve(E, matrix) for matrix in (A, *forces))
        for power in range(len(drives) - 1, 0, -1):  # division by sI − F
            drives[power - 1] = drives[power - 1] + F @ drives[power]
        return F, drives[0], identity, drives[1:] or [0 * drives[0]]
    turn = np.linalg.svd(E)[0].conj().T
    E, A, forces = turn[:rank] @ E, turn @ A, [turn @ force for force in forces]
    U, values, Vh = np.linalg.svd(A[rank:])
    if values[-1] <= NULL / 100:
        raise InputError("sE − A is singular for every s; look for a state that no equation fixes")
    bound, free = np.hsplit(Vh.conj().T, [size - rank])
    fixed = [-(bound / values) @ (U.conj().T @ force[rank:]) for force in forces]
    passed_on = _sum(
        [force[:rank] + A[:rank] @ term for force, term in zip(forces, fixed, strict=True)],
        [0 * forces[0][:rank], *(-E @ term for term in fixed)],
    )
    F, G, right, rest = _eliminate(E @ free, A[:rank] @ free, passed_on)
    return F, G, free @ right, _sum(fixed, [free @ term for term in rest])


def _sum(first: list[Array], second: list[Array]) -> list[Array]:
    short, long = sorted((first, second), key=len)
    return [a + b for a, b in zip(short, long, strict=False)] + long[len(short) :]
