"""The derivatives of a response by the parameters, from one factorization a point."""

from collections.abc import Iterator, Sequence
from contextlib import nullcontext

import numpy as np
from scipy import sparse

from tanred.arrays import Array, dense
from tanred.errors import SingularError
from tanred.models.model import Model
from tanred.models.terms import Coefficients, Point
from tanred.solvers.choice import DENSE_ORDER
from tanred.solvers.pencil import Pencil


def derivatives(model: Model, points: Sequence[Point]) -> Iterator[Array]:
    """For each point, ∂H/∂p as parameters x outputs x inputs.

    With X = P⁻¹ B and Y = C P⁻¹, that is C' X + Y B' − Y P' X + D'.
    """
    large = model.order > DENSE_ORDER and sparse.issparse(model._terms()[0])
    with Pencil(model) if large else nullcontext() as pencil:
        for point in points:
            try:
                by_term = _sparse_parts(pencil, point) if pencil else _dense_parts(model, point)
            except (SingularError, np.linalg.LinAlgError):
                raise SingularError(f"{complex(point):g} is a pole of the model") from None
            slopes = [_slopes(each, point, list(model.parameters)) for each in model._form._sums]
            yield np.tensordot(np.hstack(slopes), [*by_term, *model._feedthrough_terms()], 1)


def _slopes(coefficients: Coefficients, point: Point, names: list[str]) -> Array:
    """The derivative of each coefficient by each parameter, as parameters x terms."""
    slopes = np.zeros((len(names), len(coefficients.powers)), complex)
    for term, factor in enumerate(coefficients.factors):
        for row, name in enumerate(names):
            if factor and name in factor.names:
                slopes[row, term] = factor.slope(name, point, point.values)
    return slopes * [point**power for power in coefficients.powers]


def _dense_parts(model: Model, point: Point) -> list[Array]:
    """The derivatives of H by the coefficient of each term of P, B and C."""
    form, terms = model._form, model._terms()
    inputs, outputs = model._input_terms(), model._output_terms()
    matrix = dense(form.pencil.sum(terms, point))
    X = np.linalg.solve(matrix, form.inputs.sum(inputs, point))
    Y = np.linalg.solve(matrix.T, form.outputs.sum(outputs, point).T).T
    return [*(-Y @ (P @ X) for P in terms), *(Y @ B for B in inputs), *(C @ X for C in outputs)]


def _sparse_parts(pencil: Pencil, point: Point) -> list[Array]:
    """As `_dense_parts`, from a sparse factorization."""
    factor = pencil.factor(point)
    factor.check_regular()
    X = factor.solve(pencil.ports_at(point, False))
    Y = factor.solve(pencil.ports_at(point, True), transposed=True).T
    return [
        *(-Y @ pencil.multiply(index, X) for index in range(len(pencil.terms))),
        *(Y @ B for B in pencil.inputs),
        *(C.T @ X for C in pencil.outputs),
    ]
