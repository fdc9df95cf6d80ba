"""Warns of square matrices that look incomplete: one triangle only, or empty rows."""

from typing import Any

import numpy as np
from scipy import sparse

from tanred.arrays import Array
from tanred.formats.parsing.triangles import lone_triangle
from tanred.formats.variable import Variable
from tanred.parallel.ranks import Rows


def completeness_notes(
    square: list[tuple[Variable, Any]], driven: list[Array], rows: Rows
) -> list[str]:
    """The notes, which are the same on all ranks.

    Each matrix in `square` has its full shape and at least this rank's rows. `driven` holds input
    matrices: a state that integrates an input may have an empty row.
    """
    notes, filled = [], np.zeros(rows.count, bool)
    for variable, value in square:
        if sparse.issparse(value):
            matrix = value.tocoo(copy=False)
            own = matrix.row[(matrix.data != 0) & (matrix.row >= rows.start)]
            filled[own[own < rows.stop] - rows.start] = True
        else:
            matrix = np.reshape(value, (rows.total, rows.total))
            filled |= matrix[rows.start : rows.stop].any(axis=1)
        if side := lone_triangle(matrix, rows.ranks):
            notes.append(
                f"{variable} is read as {side} triangular; if it is half of a symmetric matrix, "
                "save both halves, or mark it symmetric."
            )
    for inputs in driven:
        filled |= abs(inputs).sum(axis=1) != 0
    empty = np.flatnonzero(~filled)
    if count := int(rows.ranks.sum(len(empty))):
        first = -int(rows.ranks.max(-(rows.start + int(empty[0]) if len(empty) else rows.total)))
        names = " and ".join(dict.fromkeys(str(variable) for variable, _ in square))
        notes.append(
            f"{count:,} of the {rows.total:,} rows are empty in {names}, first row {first + 1:,}; "
            "check the size, and that no entries are missing."
        )
    return list(dict.fromkeys(notes))
