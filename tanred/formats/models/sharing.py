"""Reads a variable so that each rank gets its own rows."""

from typing import Any

from scipy import sparse

from tanred.arrays import as_matrix
from tanred.formats.variable import Variable, Window
from tanred.models.shares import route
from tanred.parallel.ranks import Rows


def read_shared(variable: Variable, role: str, rows: Rows, notes: list[str]) -> Any:
    """A matrix of the full shape with at least this rank's rows; of an output matrix, columns."""
    ranks, axis, own = rows.ranks, int(role.startswith("C")), list[str]()
    if ranks.size == 1:
        return variable.read(notes)
    if role == "D" or len(variable.shape) != 2 or variable.shape[axis] != rows.total:
        # Small, or wrong in a way that the model will name.
        matrix, own = ranks.decide(lambda: (variable.read(own), own))
    elif read_window := variable.read_window:
        matrix = ranks.together(lambda: read_window(own, Window(rows.start, rows.stop, axis)))
    else:

        def read_on_first() -> Any:
            whole = as_matrix(variable.read(own), role) if ranks.rank == 0 else variable.shape
            return sparse.coo_array(whole)

        matrix = route(ranks.together(read_on_first), rows, axis)
    notes += dict.fromkeys(note for each in ranks.gather(own) for note in each)
    return matrix
