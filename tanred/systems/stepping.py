"""Exact steps of z' = A z + B u for inputs that are linear between the samples."""

from collections.abc import Iterator

import numpy as np

from tanred.arrays import Array
from tanred.errors import InputError

# Each change of the time step costs a matrix exponential. This limits their number times order³.
MAX_WORK = 5e10


def continuous(A: Array, B: Array, times: Array, inputs: Array, state: Array) -> Iterator[Array]:
    """Yield the state at each time. Several experiments run at once as columns of the state."""
    order, count = B.shape
    lengths = _step_lengths(times)
    if (changes := np.count_nonzero(np.diff(lengths, prepend=0))) * order**3 > MAX_WORK:
        raise InputError(
            f"{changes} changes of the time step are too many at order {order} (the limit is "
            f"{int(MAX_WORK / order**3)}); use equally spaced times"
        )
    # The input and its rise over the step are further states, in units that keep the norm low.
    unit = np.abs(B).max(initial=0) or 1.0
    generator = np.zeros((order + 2 * count,) * 2, np.result_type(A, B))
    generator[order : order + count, order + count :] = np.eye(count)
    generator[:order, order : order + count] = B / unit
    current = 0.0
    yield state
    for length, start, end in zip(lengths, inputs[:-1], inputs[1:], strict=True):
        if length != current:
            current, generator[:order, :order] = length, A * length
            change = _exponential_minus_identity(generator)[:order]
            change[:, order:] *= unit * length
        state = state + change @ np.concatenate([state, start, end - start])
        yield state


def discrete(A: Array, B: Array, inputs: Array, state: Array) -> Iterator[Array]:
    for sample in inputs:
        yield state
        state = A @ state + B @ sample


def _step_lengths(times: Array) -> Array:
    """Neighbouring steps that differ only by the rounding of the times are made equal."""
    lengths = np.diff(times)
    noise = 4 * np.spacing(np.maximum(abs(times[0]), np.abs(times[1:])))
    start = 0
    for index in range(1, len(lengths) + 1):
        if index == len(lengths) or abs(lengths[index] - lengths[start]) > noise[index]:
            lengths[start:index] = (times[index] - times[start]) / (index - start)
            start = index
    return lengths


def _exponential_minus_identity(X: Array) -> Array:
    """exp(X) − I by scaling and squaring. Adding I would round away a stiff model's slow modes."""
    squarings = max(0, int(np.ceil(np.log2(16 * np.linalg.norm(X, 1)))))
    X = X / 2.0**squarings
    series = X / 9
    for term in range(8, 0, -1):
        series = (X + X @ series) / term
    for _ in range(squarings):
        series = 2 * series + series @ series
    return series
