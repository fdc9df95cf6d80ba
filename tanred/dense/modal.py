"""Small models as sums over their modes, with an allowance for the rounding of each."""

import numpy as np
import scipy.linalg

from tanred.arrays import Array, dense
from tanred.dense.supremum import Rational
from tanred.models.model import Model

# The relative backward error that products and eigenvalue solvers are taken to have.
NOISE = 8 * np.finfo(float).eps
# Beyond this, an allowance of first order says nothing about the rounding of the modes.
MAX_CONDITION = 1e7


def definite_modes(K: Array, E: Array, shift: float) -> tuple[Array, Array] | None:
    """Modes X, fastest first, and the diagonals of XᵀKX and XᵀEX; None unless K is definite."""
    try:
        modes = scipy.linalg.eigh(E, K + shift * E)[1]
    except np.linalg.LinAlgError:
        return None
    diagonals = np.array([np.einsum("ij,ij->j", modes, term @ modes) for term in (K, E)])
    return (modes, np.maximum(diagonals, 0)) if (diagonals[0] > 0).all() else None


def modal_form(system: Model, shift: float) -> Rational | None:
    """A first-order model as a sum over its modes; None if those are nearly dependent.

    It uses the eigenvalues of (shift E − A)⁻¹ E, so slow and fast poles lose equally few digits.
    """
    K, E = map(dense, system._terms())
    if not system.order:
        return Rational.proper(system.D, system.C, system.B, *np.zeros((2, 2, 0)))
    S, B = np.hsplit(np.linalg.solve(shift * E + K, np.hstack([E, system.B])), [len(E)])
    S, (units, _) = scipy.linalg.matrix_balance(S, permute=False, separate=True)
    values, modes = np.linalg.eig(S)
    if np.linalg.cond(modes) > MAX_CONDITION:
        return None
    inverse = np.linalg.inv(modes)
    uncertainty = NOISE * np.linalg.norm(S, 2) * np.linalg.norm(inverse, axis=1)
    return Rational.proper(
        system.D,
        (system.C * units) @ modes,
        inverse @ (B / units[:, None]),
        np.array([1 - shift * values, values]),
        np.array([NOISE + shift * uncertainty, uncertainty]),
    )
