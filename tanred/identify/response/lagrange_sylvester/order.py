"""The size of the basis, and the order that its singular values give."""

from collections.abc import Callable
from functools import cache

import numpy as np

from tanred.dense.orders import lowest_order
from tanred.errors import InputError
from tanred.identify.response.lagrange_sylvester.candidate import Candidate
from tanred.identify.response.lagrange_sylvester.data import Data
from tanred.identify.response.lagrange_sylvester.series import Series
from tanred.identify.response.lagrange_sylvester.subspace import InterpolationSubspace
from tanred.identify.response.range import capacity

MAX_ORDER = 100
MAX_SIZE = 2 * MAX_ORDER + 1
# Basis functions times outputs: the side of the matrix whose SVD is taken.
MAX_SIDE = 2000
ROUNDING = 1e-14
# A singular value may differ by this factor from the error of dropping its state.
_LEEWAY = 100


def basis_sizes(data: Data, order: int | None, given: int | None) -> list[int]:
    """The sizes of basis to try, in turn."""
    total, (_, outputs, inputs) = data.multiplicity, data.values.shape
    most = min(MAX_SIZE, MAX_SIDE // outputs)
    if given and given > most:
        raise InputError(
            f"block_rows is {given}, above the limit of {most} for these data; lower it"
        )

    def reach(size: int) -> int:
        return capacity(total, size, outputs, inputs)

    half, widest = min((total + 1) // 2, most), max(range(1, most + 1), key=reach)
    ladder = [2 * order + 2, 4 * order + 4] if order else [16, 40, 100, MAX_SIZE]
    # With few data and several ports, a basis of other than half their count may reach further.
    scarce = [widest] if half < ladder[-1] else []
    wanted = [given] if given else [*(min(size, half) for size in ladder), *scarce]
    if found := [size for size in dict.fromkeys(wanted) if reach(size) >= (order or 1)]:
        return found
    order = order or 1
    if given and outputs * (given - 1) < order:
        raise InputError(f"block_rows is {given}, too few for order {order}; give {order + 1}")
    raise InputError(
        f"the total multiplicity is {total}, too small for order {order}, which "
        f"{(given or order + 1) + order} always determines; give more nodes or derivatives, or a "
        "lower order (a complex node counts twice, and its conjugate adds nothing)"
    )


def lowest_candidate(
    series: Series, subspace: InterpolationSubspace, tol: float
) -> Candidate | None:
    """The model of the lowest order that meets `tol` or the noise level.

    Returns None if the singular values do not fall that far within what the basis can determine.
    """
    data, values = series.data, subspace.range.singular_values
    _, outputs, inputs = data.values.shape
    values = values[: min(outputs * subspace.size, inputs * (data.multiplicity - subspace.size))]
    model: Callable[[int], Candidate] = cache(lambda order: Candidate(series, subspace, order))
    if data.noise is None:
        floors = np.maximum([tol * _LEEWAY, tol, tol / _LEEWAY], ROUNDING) * subspace.scale
    else:
        # Twice the largest singular value of a matrix of independent noise.
        floors = np.full(3, 2 * (inputs**0.5 + (len(values) / data.multiplicity) ** 0.5))
    low, rank, high = (int(np.sum(values > floor)) for floor in floors)
    most = min(subspace.capacity, len(values) - 1, MAX_ORDER)
    if rank > most:
        return None
    if not high:
        raise InputError("the data are constant within their accuracy, so a model has no states")
    least, most = max(min(low, rank - 1) if low < high else low, 1), min(high, most)
    if least > most:
        return None
    return model(lowest_order(lambda order: model(order).error <= tol, least, most, gap=1) or most)
