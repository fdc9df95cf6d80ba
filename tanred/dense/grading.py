"""A scaling that lets the slow modes of a projection keep their digits."""

from dataclasses import replace

import numpy as np

from tanred.arrays import Array
from tanred.dense.part import Part
from tanred.dense.resolvent import resolve
from tanred.solvers.scaling import power_of_two, reciprocal

# Each sweep halves the spread of the rows' sizes, counted in decades.
SWEEPS = 6


def resolve_graded(terms: list[Array], ports: tuple[Array, Array], shift: float) -> Part:
    """As `resolve`. A projected stiffness is tiny on smooth basis vectors, and large on others."""
    if not len(terms[0]):
        return resolve(terms, ports, shift)
    sizes = sum(shift**power * np.abs(term) for power, term in enumerate(terms))
    rows, columns = np.ones((2, len(terms[0])))
    for _ in range(SWEEPS):
        scaled = sizes * np.outer(rows, columns)
        rows = rows * np.sqrt(reciprocal(scaled.max(axis=1)))
        columns = columns * np.sqrt(reciprocal(scaled.max(axis=0)))
    rows, columns = power_of_two(rows)[:, None], power_of_two(columns)
    states = np.tile(columns, len(terms) - 1)
    terms = [rows * term * columns for term in terms]
    part = resolve(terms, (rows * ports[0], ports[1] * states), shift)
    return replace(part, right=states[:, None] * part.right, left=part.left * rows.T)
