"""The inverse of a small pencil, in Schur form."""

import numpy as np
import scipy.linalg

from tanred.arrays import Array
from tanred.dense.part import Part
from tanred.solvers.scaling import power_of_two, reciprocal

# Relative to the largest: singular values below this mark poles at infinity.
NULL = 1e-12
ROUNDING = np.finfo(float).eps


def resolve(terms: list[Array], ports: tuple[Array, Array], shift: float) -> Part:
    """`[I; sI; ...] (Σ sᵏ terms[k])⁻¹`. The `ports` B and C only guide the scaling."""
    if not len(terms[0]):
        return Part(terms[0], terms[0], terms[0], shift)
    modal = _definite_first_order(terms, shift) if len(terms) == 2 else None
    return modal or _schur_form(*_linearized(terms, shift), ports, shift)


def finite_poles(part: Part, far: float) -> Array:
    """A mask of the finite poles. The cut to the infinite ones lies from 1 to 100 times `far`."""
    sizes = np.abs(part.eigenvalues)
    floor = NULL / 100 * sizes.max(initial=0)
    # Splitting close poles gives large parts that cancel, so the cut goes in the widest gap.
    window = np.clip(np.append(sizes, [0, np.inf]), max(floor, 0.01 / far), max(floor, 1 / far))
    edges = np.sort(window) + 1e-300
    widest = (edges[1:] / edges[:-1]).argmax()
    return sizes > (1 + 1e-9) * edges[widest]


def is_symmetric(matrix: Array) -> bool:
    return np.isrealobj(matrix) and np.array_equal(matrix, matrix.T)


def _definite_first_order(terms: list[Array], shift: float) -> Part | None:
    if not all(map(is_symmetric, terms)):
        return None
    try:
        values, modes = scipy.linalg.eigh(terms[1], terms[0] + shift * terms[1])
    except np.linalg.LinAlgError:
        return None
    if np.abs(values).max(initial=0) * shift > 1e4:
        return None
    return Part(np.diag(values), modes, modes.T, shift)


def normal_modes(K: Array, M: Array, frequency: float) -> tuple[Array, Array, Array] | None:
    """Modes that make symmetric semidefinite K and M diagonal, and the two diagonals.

    Rigid and massless modes get exact zeros. None if K and M are not of this kind.
    """
    if not (is_symmetric(K) and is_symmetric(M)):
        return None
    total = K + frequency**2 * M
    try:
        _, modes = scipy.linalg.eigh(M, total)
    except np.linalg.LinAlgError:
        return None
    diagonals = []
    for matrix in (K, M):
        values = np.einsum("ij,ij->j", modes, matrix @ modes)
        noise = 8 * ROUNDING * np.einsum("ij,ij->j", np.abs(modes), np.abs(matrix) @ np.abs(modes))
        values[np.abs(values) <= noise] = 0
        diagonals.append(values)
    stiffness, mass = diagonals
    mass[np.abs(mass) * frequency**2 < 8 * ROUNDING] = 0
    return (modes, stiffness, mass) if min(stiffness.min(), mass.min()) >= 0 else None


def _linearized(terms: list[Array], shift: float) -> tuple[Array, Array, Array, Array]:
    """E, A, right and left, with the resolvent equal to `right (sE − A)⁻¹ left`."""
    identity = np.eye(len(terms[0]))
    if len(terms) == 2:
        return terms[1], -terms[0], identity, identity
    K, damping, M = terms
    modes, speeds = identity, np.full(len(K), shift)
    if found := normal_modes(K, M, shift):
        # Velocities in units of each mode's own frequency keep the matrix near to normal.
        modes, stiffness, mass = found
        K, damping, M = np.diag(stiffness), modes.T @ damping @ modes, np.diag(mass)
        elastic = (stiffness > 0) & (mass > 0)
        speeds[elastic] = np.sqrt(stiffness[elastic] / mass[elastic])
    zero = np.zeros_like(identity)
    E = np.block([[np.diag(1 / speeds), zero], [zero, M * speeds]])
    A = np.block([[zero, identity], [-K, -damping * speeds]])
    return E, A, scipy.linalg.block_diag(modes, modes * speeds), np.vstack([zero, modes.T])


def _schur_form(
    E: Array, A: Array, right: Array, left: Array, ports: tuple[Array, Array], shift: float
) -> Part:
    shift, before, after = _shifted_inverse(E, A, shift)
    S, right, left = before @ E @ after, right @ after, before @ left
    units = _balance(S, left @ ports[0], ports[1] @ right)
    S, right, left = S / units[:, None] * units, right * units, left / units[:, None]
    S, Q = schur_with_exact_zeros(S, NULL * np.linalg.norm(S, 1))
    return Part(S, right @ Q, Q.conj().T @ left, shift)


def _shifted_inverse(E: Array, A: Array, shift: float) -> tuple[float, Array, Array]:
    """A shift that is not near a pole, and `before @ (shift E − A) @ after = I`."""
    tried = []
    for candidate in shift * np.array([1, 1.618, 3.7]):
        before, after = _inverse_halves(candidate * E - A)
        growth = candidate * np.abs(np.einsum("ij,ji->", before @ E, after)) / len(E)
        tried.append((growth, candidate, before, after))
        if growth < 10:
            break
    return min(tried, key=lambda entry: entry[0])[1:]


def _inverse_halves(matrix: Array) -> tuple[Array, Array]:
    """Two factors of the inverse, with `before @ matrix @ after = I`.

    A projection is often nearly singular, for example where V holds a pressure that no output sees.
    With the inverse split between both sides, that only gives a pole without a residue. With the
    whole inverse on one side, it would spoil all other poles.
    """
    rows = power_of_two(reciprocal(np.abs(matrix).max(axis=1)) ** 0.5)[:, None]
    columns = power_of_two(reciprocal(np.abs(matrix).max(axis=0)) ** 0.5)
    scaled = rows * matrix * columns
    if not _may_be_singular(scaled, 1e-7):
        return np.linalg.inv(scaled) * rows.T, np.diag(columns)
    U, values, Vh = np.linalg.svd(scaled)
    roots = np.sqrt(np.maximum(values, ROUNDING * (values[0] or 1)))
    return (rows * U / roots).conj().T, columns[:, None] * Vh.conj().T / roots


def _balance(S: Array, B: Array, C: Array) -> Array:
    """State units that balance S together with its ports."""
    size = np.abs(np.diag(S)).max() or 1.0
    drive, view = np.linalg.norm(B, axis=1), np.linalg.norm(C, axis=0)
    gain = np.sqrt(np.max(drive * view))
    if not gain:
        return np.ones(len(S))
    tilt = np.sqrt(np.linalg.norm(view) / np.linalg.norm(drive))
    bordered = np.block([[np.abs(S) / size, drive[:, None] * tilt / gain], [view / tilt / gain, 0]])
    _, (units, _) = scipy.linalg.matrix_balance(bordered, permute=False, separate=True)
    return units[:-1]


def schur_with_exact_zeros(S: Array, threshold: float) -> tuple[Array, Array]:
    """T and Q with S = Q T Qᴴ, where null spaces below `threshold` give exact zero eigenvalues.

    A plain Schur form would spread a Jordan block of size k to the k-th root of the rounding unit.
    """
    S, Q, done = S.copy(), np.eye(len(S), dtype=S.dtype), 0

    def rotate(turn: Array) -> None:
        S[:, done:] = S[:, done:] @ turn
        S[done:] = turn.conj().T @ S[done:]
        Q[:, done:] = Q[:, done:] @ turn

    while done < len(S) and _may_be_singular(S[done:, done:], threshold):
        try:
            _, values, vectors = scipy.linalg.svd(S[done:, done:])
        except np.linalg.LinAlgError:  # the slower driver converges where this one does not
            _, values, vectors = scipy.linalg.svd(S[done:, done:], lapack_driver="gesvd")
        nullity = int((values <= threshold).sum())
        if not nullity:
            break
        rotate(vectors[::-1].conj().T)
        S[done:, done : done + nullity] = 0
        done += nullity
    if done < len(S):
        T, turn = scipy.linalg.schur(S[done:, done:])
        rotate(turn)
        S[done:, done:] = T
    return S, Q


def _may_be_singular(S: Array, threshold: float) -> bool:
    getrf, gecon = scipy.linalg.get_lapack_funcs(("getrf", "gecon"), (S,))
    lu, _, failed = getrf(S)
    return bool(failed) or gecon(lu, 1.0)[0] < 100 * threshold
