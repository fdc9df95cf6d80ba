"""The variables `terms` and `parameters` of a result file in format 2."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from tanred.arrays import Array, dense
from tanred.errors import InputError
from tanred.formats.variable import Variable
from tanred.models.expression import Expression
from tanred.models.terms import as_parameters
from tanred.systems.term_system import Term, TermSystem, check_roles

NAMES = ("terms", "parameters")
MAX_BYTES = 2**31  # MATLAB reads no larger variable from a file of level 5


def as_structs(model: TermSystem) -> dict[str, Any]:
    size = sum(np.prod(t.matrix.shape, dtype=float) * t.matrix.dtype.itemsize for t in model.terms)
    if size >= MAX_BYTES:
        raise InputError(
            f"the {len(model.terms)} terms take {size / 2**30:.1f} GiB as dense matrices, above "
            "the 2 GiB that a MATLAB variable holds; reduce the model further"
        )
    terms = np.empty((len(model.terms), 1), dtype=[(name, object) for name in Term._fields])
    for index, (role, coefficient, matrix) in enumerate(model.terms):
        terms[index, 0] = role, coefficient, dense(matrix)
    ranges = {name: np.array(ends) for name, ends in model.parameters.items()}
    return {"terms": terms, "parameters": ranges}


def read_structs(
    variables: Mapping[str, Variable],
) -> tuple[dict[str, Variable], dict[str, tuple[float, float]]]:
    """The sum that plays each role, and the parameters. Nothing in the file is trusted."""
    stored, ranges = (np.asarray(variables[name].read([])) for name in NAMES)
    path = variables["terms"].path
    sums: dict[str, list[tuple[str, Variable]]] = {}
    try:
        parameters = as_parameters(_ranges(ranges))
        if not set(Term._fields) <= set(stored.dtype.names or ()):
            raise InputError("terms is not a struct array with role, coefficient and matrix")
        for number, term in enumerate(stored.ravel(), 1):
            role, text = (_text(term[key], f"terms({number}).{key}") for key in Term._fields[:2])
            matrix = term["matrix"]
            if (
                type(matrix) is not np.ndarray
                or matrix.dtype.kind not in "biufc"
                or matrix.ndim != 2
            ):
                raise InputError(f"terms({number}).matrix is not a dense matrix of numbers")
            held = Variable(path, f"terms({number})", matrix.shape, partial(_held, matrix))
            sums.setdefault(role, []).append((Expression.parse(text, parameters).text, held))
        check_roles(set(sums), 0.0)
    except InputError as problem:
        raise InputError(f"{path} is damaged: {problem}; copy or save it again") from None
    return {role: replace(Variable.sum_of(sums[role]), name=role) for role in sums}, parameters


def _ranges(struct: Array) -> dict[str, Any]:
    # SciPy reads a struct without fields as None.
    if not struct.size or (struct.dtype == object and all(each is None for each in struct.flat)):
        return {}
    if not struct.dtype.names or struct.size != 1:
        raise InputError("parameters is not a struct of ranges")
    return {name: np.ravel(struct[name].flat[0])[:3].tolist() for name in struct.dtype.names}


def _text(value: Any, name: str) -> str:
    if not isinstance(value, np.ndarray) or value.dtype.kind != "U" or value.size != 1:
        raise InputError(f"{name} is not a line of text")
    return str(value.item())


def _held(matrix: Array, notes: list[str]) -> Array:
    return matrix
