"""The model of one order: A and C from the subspace, and B and D by least squares."""

import numpy as np

from tanred.arrays import Array, largest_gain
from tanred.errors import InputError
from tanred.identify.response.constraints import Constraints
from tanred.identify.response.gains import best_gains, response_rows
from tanred.identify.response.lagrange_sylvester.data import Data
from tanred.identify.response.lagrange_sylvester.series import Series
from tanred.identify.response.lagrange_sylvester.subspace import InterpolationSubspace

_SWEEPS = 2


class Candidate:
    """The model of one order, and its misfit."""

    def __init__(
        self,
        series: Series,
        subspace: InterpolationSubspace,
        order: int,
        constraints: Constraints | None = None,
    ) -> None:
        data, levels = series.data, series.levels[:, None, None]
        weights = levels if data.noise is None else 1 / data.noise[:, :, None]
        A, C = subspace.matrices(order)
        rows = response_rows(A, C, data.nodes, data.derivatives)
        if not np.isfinite(rows).all():
            raise InputError(f"at order {order} a pole falls on a node; leave out that node")
        # C comes from just one block of the subspace. With several outputs its noise matters, so B
        # and C are fitted in turn.
        for _ in range(_SWEEPS if len(C) > 1 and not subspace.powers else 0):
            B = best_gains(weights * rows, weights * data.values)[:order]
            C = _best_outputs(data, weights, A, B)
            rows = response_rows(A, C, data.nodes, data.derivatives)
        problem = weights * rows, weights * data.values
        gains = constraints.gains(A, C, *problem) if constraints else best_gains(*problem)
        self.subspace, self.order = subspace, order
        self.matrices = A, gains[:order], C, gains[order:]
        self.fitted: Array = rows @ gains
        misfit = self.fitted - data.values
        peak = largest_gain(levels * data.values).max()
        self.error = float(largest_gain(levels * misfit).max() / peak)
        self.rms = float(np.sqrt(np.mean(abs(levels * misfit) ** 2)))
        self.weighted_rms = float(np.sqrt(np.mean(abs(weights * misfit) ** 2)))


def _best_outputs(data: Data, weights: Array, A: Array, B: Array) -> Array:
    """C by least squares, one output at a time, for given A and B."""
    rows = response_rows(A.T, B.T, data.nodes, data.derivatives)
    columns = [
        best_gains(weight[:, None] * rows, (weight * values)[:, :, None])[: len(A), 0]
        for weight, values in zip(
            np.broadcast_to(weights, (*data.values.shape[:2], 1)).swapaxes(0, 1),
            data.values.swapaxes(0, 1),
            strict=True,
        )
    ]
    return np.array(columns)
