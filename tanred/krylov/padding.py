"""Bases of equal size, when one side has fewer vectors than the other."""

import numpy as np

from tanred.arrays import Array
from tanred.solvers.pencil import Pencil

# Z = V is taken in the user's units only if their spread is below this, since it costs digits.
UNEVEN_UNITS = 1e4


def padded(pencil: Pencil, V: Array, Z: Array) -> tuple[Array, Array]:
    """Fill the shorter basis from the longer. An empty one becomes the other's conjugate."""
    if Z.shape[1] < V.shape[1]:
        Z = np.hstack([Z, _unit_ratios(pencil) * _unpaired(pencil, V, Z, transposed=True)])
    elif V.shape[1] < Z.shape[1]:
        V = np.hstack([V, _unpaired(pencil, Z, V, transposed=False) / _unit_ratios(pencil)])
    return V, Z


def _unpaired(pencil: Pencil, longer: Array, shorter: Array, transposed: bool) -> Array:
    """The part of `longer` that E does not couple to `shorter`.

    With a definite E, padding by this part cannot be what makes Zᵀ E V singular.
    """
    longer = longer.conj()
    if not shorter.shape[1]:
        return longer
    coupling = pencil.rows.inner(longer, pencil.multiply(1, shorter, transposed))
    directions = pencil.rows.ranks.decide(lambda: np.linalg.svd(coupling).U)
    return longer @ directions[:, shorter.shape[1] :]


def _unit_ratios(pencil: Pencil) -> Array:
    """Row factors that turn V into a Z which equals V in the user's units.

    That projection keeps a dissipative model stable.
    """
    rate = pencil.right / pencil.left
    largest, inverse = (pencil.rows.ranks.max(abs(x).max(initial=0)) for x in (rate, 1 / rate))
    return rate[:, None] if largest * inverse <= UNEVEN_UNITS else np.ones((len(rate), 1))
