"""The error bounds of balanced truncation, from a result that is close to the full model."""

import numpy as np

from tanred.arrays import Array, dense, largest_gain
from tanred.dense.balancing import cayley_transform, hankel_values
from tanred.errors import InputError
from tanred.reduction.result import Result


def truncation_bounds(result: Result) -> Array:
    """A limit on the absolute error for each order from 1 to the result's.

    It is twice the sum of the Hankel singular values left out, plus the result's own error.
    """
    values = _hankel_values(result)
    own = result.report.error_estimate * largest_gain(result._curves.reference).max()
    return 2 * np.append(values[:0:-1].cumsum()[::-1], 0)[: len(values)] + own


def _hankel_values(result: Result) -> Array:
    model = result.model
    if not model.order:
        return np.zeros(0)
    A, B = (np.linalg.solve(dense(model.E), dense(each)) for each in (model.A, model.B))
    C, poles = model.C, np.linalg.eigvals(A)
    decay = 1 - np.abs(poles) if model.dt else -poles.real
    if result.report.unstable_poles or (decay <= 1e-14 * np.abs(poles).max()).any():
        raise InputError(
            "only a model whose poles all decay has Hankel singular values; call reduce, and read "
            "result.report.error_estimate"
        )
    return hankel_values(*cayley_transform(A, B, C)) if model.dt else hankel_values(A, B, C)
