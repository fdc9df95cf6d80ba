"""Gramian factors of a stable part, and balancing."""

import numpy as np
import scipy.linalg

from tanred.arrays import Array
from tanred.dense.part import Part

NUMERICAL_RANK = 1e-15  # Relative to the largest, a smaller Hankel singular value is rounding.


def gramian_factors(part: Part, B: Array, C: Array, discrete: bool) -> tuple[Array, Array]:
    """Square roots of both Gramians of `C part B`, in the states of `part.standard()`."""
    T, X, inverse = part.triangular()
    B, C = inverse @ (part.left @ B), C @ part.right @ X
    if T.ndim == 1:
        A, B = part.shift - 1 / T, B / T[:, None]
        if discrete:
            A, B, C = (A - 1) / (A + 1), 2**0.5 * B / (A + 1)[:, None], 2**0.5 * C / (A + 1)
        mirrored = A[::-1]
    else:
        identity, reciprocal = np.eye(len(T)), np.linalg.inv(T)
        A, B = part.shift * identity - reciprocal, reciprocal @ B
        if discrete:
            A, B, C = cayley_transform(A, B, C)
        mirrored = A.T[::-1, ::-1]
    controllability = X @ lyapunov_factor(A, B)
    observability = inverse.conj().T @ lyapunov_factor(mirrored.conj(), C.conj().T[::-1])[::-1]
    real = np.isrealobj(part.S)
    return thin_factor(controllability, real), thin_factor(observability, real)


def cayley_transform(A: Array, B: Array, C: Array) -> tuple[Array, Array, Array]:
    """The continuous model that has the same two Gramians as this discrete one."""
    identity = np.eye(len(A))
    inverse = np.linalg.inv(A + identity)
    return identity - 2 * inverse, 2**0.5 * inverse @ B, 2**0.5 * C @ inverse


def hankel_values(A: Array, B: Array, C: Array) -> Array:
    """The Hankel singular values of a stable continuous model with E = I, largest first."""
    observability = _gramian_factor(A.conj().T, C.conj().T)
    return scipy.linalg.svdvals(observability.conj().T @ _gramian_factor(A, B))


def _gramian_factor(A: Array, B: Array) -> Array:
    T, U = scipy.linalg.schur(A, "complex")
    return U @ lyapunov_factor(T, U.conj().T @ B)


def lyapunov_factor(A: Array, B: Array) -> Array:
    """U with A U Uᴴ + U Uᴴ Aᴴ + B Bᴴ = 0, for upper triangular A or a diagonal (Hammarling).

    The factor resolves Hankel singular values down to ε, where the Gramian itself would reach √ε.
    """
    poles = A if A.ndim == 1 else np.diag(A)
    size = np.abs(B).max(initial=0) or 1.0
    B = (B / size).astype(np.result_type(A, B))
    U = np.zeros((len(A), len(A)), B.dtype)
    for k in range(len(A) - 1, -1, -1):
        length = np.linalg.norm(B[k])
        if length < 1e-120:
            continue
        U[k, k] = length / np.sqrt(2 * abs(poles[k].real))
        row = B[k] / U[k, k]
        column = -(B[:k] @ row.conj())
        if A.ndim == 1:
            column /= A[:k] + poles[k].conjugate()
        elif k:
            shifted = A[:k, :k].copy()
            shifted.flat[:: k + 1] += poles[k].conjugate()
            column -= A[:k, k] * U[k, k]
            column = scipy.linalg.solve_triangular(shifted, column, check_finite=False)
        U[:k, k] = column
        B[:k] -= np.outer(column, row)
    return U * size


def thin_factor(factor: Array, real: bool) -> Array:
    """A factor of the same Gramian that has no more columns than rows."""
    if real and np.iscomplexobj(factor):
        factor = np.hstack([factor.real, factor.imag])
    if factor.shape[1] <= len(factor):
        return factor
    return np.asarray(np.linalg.qr(factor.conj().T, mode="r")).conj().T


def balance(
    controllability: Array, observability: Array, E: Array | None = None
) -> tuple[Array, Array, Array]:
    """Hankel singular values, and bases with `left @ E @ right = I` that balance the Gramians."""
    product = observability.conj().T @ (controllability if E is None else E @ controllability)
    try:
        U, values, Vh = scipy.linalg.svd(product, full_matrices=False)
    except np.linalg.LinAlgError:  # The slower driver converges where this one does not.
        U, values, Vh = scipy.linalg.svd(product, full_matrices=False, lapack_driver="gesvd")
    rank = int((values > NUMERICAL_RANK * values.max(initial=0)).sum())
    scale = values[:rank] ** -0.5
    return (
        values[:rank],
        controllability @ Vh[:rank].conj().T * scale,
        (observability @ U[:, :rank] * scale).conj().T,
    )
