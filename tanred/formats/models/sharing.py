"""Reads a variable so that each rank gets its own rows."""

import io
import pickle
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from scipy import sparse

from tanred.arrays import Matrix, as_matrix, dense
from tanred.formats.variable import Variable
from tanred.models.shares import route
from tanred.parallel.ranks import Ranks, Rows

T = TypeVar("T")


def decide_on_headers(ranks: Ranks, decision: Callable[[], T]) -> T:
    """Run `decision` on rank 0 and send its result to all ranks, as `ranks.decide` does.

    The other ranks get each `Variable` without `read` and `labels`, since these may hold data as
    large as the model. They can still call `read_share`.
    """
    kept: list[T] = []

    def outline() -> bytes:
        kept.append(decision())
        _HeaderPickler(stream := io.BytesIO()).dump(kept[0])
        return stream.getvalue()

    if ranks.size == 1:
        return decision()
    sent = ranks.decide(outline)
    return kept[0] if kept else pickle.loads(sent)


class _HeaderPickler(pickle.Pickler):
    def reducer_override(self, each: Any) -> Any:
        if not isinstance(each, Variable):
            return NotImplemented
        readers = _only_on_rank_zero, each.read_share, each.labels and _only_on_rank_zero
        return Variable, (each.path, each.name, each.shape, *readers, each.role, each.terms)


def _only_on_rank_zero(*_: Any) -> Any:
    raise RuntimeError("only rank 0 can read a whole variable or its labels")


def read_small(variable: Variable, ranks: Ranks, notes: list[str]) -> Any:
    """The whole value on every rank."""
    value, notes[:] = ranks.decide(lambda: (variable.read(notes), notes))
    return value


def read_shared(variable: Variable, role: str, rows: Rows, notes: list[str]) -> Any:
    """A matrix of the full shape that holds at least this rank's rows, or columns of C and Cv."""
    ranks, axis, shape = rows.ranks, int(role.startswith("C")), variable.shape
    if ranks.size == 1:
        return variable.read(notes)
    if len(shape) == 1 and role in ("B", "C", "Cv"):
        shape = (1, *shape) if axis else (*shape, 1)
    if role == "D" or len(shape) != 2:
        return read_small(variable, ranks, notes)
    if shape[axis] != rows.total:
        return sparse.coo_array(shape)  # The model refuses it by its shape.
    if variable.read_share:
        return variable.read_share(notes, rows, axis)
    # The reader sees the earlier notes, so that it can leave out one that was made already.
    whole = ranks.together(
        lambda: sparse.coo_array(shape) if ranks.rank else _whole(variable, role, shape, notes)
    )
    notes[:] = ranks.decide(lambda: notes)
    return route(whole, rows, axis)


def _whole(variable: Variable, role: str, shape: tuple[int, ...], notes: list[str]) -> Matrix:
    """Read the whole matrix. Each rank later copies and checks its own part of the numbers."""
    value = variable.read(notes)
    is_array = sparse.issparse(value) or isinstance(value, np.ndarray)
    if not (is_array and value.dtype.kind in "biufc"):
        value = as_matrix(value, role)
    return (
        value
        if sparse.issparse(value) and value.ndim == 2
        else np.asarray(dense(value)).reshape(shape)
    )
