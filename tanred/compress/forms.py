"""From the matrices that a congruence gives to a model of the user's own kind."""

import numpy as np

from tanred.arrays import Array
from tanred.compress.protocol import Compressed
from tanred.dense.decomposed import Decomposed
from tanred.dense.reference import Reference
from tanred.dense.sums import Sums
from tanred.systems.first_order import System
from tanred.systems.second_order import SecondOrderSystem


def in_form(reference: Reference, small: Decomposed, basis: Array) -> Compressed:
    """An ordinary structure also gets its first-order form; other terms stay as they are."""
    sums, structure, right, left = small.sums, None, basis, basis.T
    system: System | Sums = sums
    if sums.form.is_plain:
        terms, B, C, D = sums.polynomial
        if sums.form.degree == 1:
            system = System(-terms[0], B, C, D, E=terms[1])
        else:
            (K, Damp, M), (C, Cv) = terms, np.hsplit(C, 2)
            structure = SecondOrderSystem(M, K, B, C, D, Damp=Damp, Cv=Cv)
            system = structure.first_order()
            right = np.hstack([basis / structure._speeds(), 0 * basis])
            left = np.vstack([0 * basis.T, basis.T])
    error, where = reference.distance(small)
    unstable = int(small.unstable.sum())
    return Compressed(system, small, right, left, error, where, np.zeros(0), unstable, structure)
