"""A small model in time."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from tanred.arrays import Array
from tanred.errors import InputError
from tanred.systems import stepping
from tanred.systems.separation import Separated

MAX_ENTRIES = 2 * 10**8  # in one array of results
MAX_SAMPLES = 10**7


@dataclass(frozen=True)
class Trajectory:
    """The result of a model's `simulate`.

    Attributes
    ----------
    times : ndarray
        The times that were asked for.
    outputs : ndarray
        The outputs, as times x outputs.
    states : ndarray
        The states, or the displacements of a structure, with a row for each time.

    Examples
    --------
    >>> import tanred
    >>> run = tanred.System([[-1.0, 0.0], [0.0, -3.0]], [1.0, 1.0]).simulate([0, 1, 2], 1.0)
    >>> run.outputs.shape, run.states.shape
    ((3, 1), (3, 2))
    """

    times: Array
    outputs: Array
    states: Array


def simulate(model: Separated, dt: float, times: Any, inputs: Any, initial: Any) -> Trajectory:
    times = _checked_times(times, max(*model.right.shape, *model.polynomial[0].shape))
    if dt and not np.allclose(times, times[0] + dt * np.arange(len(times)), rtol=0, atol=1e-4 * dt):
        raise InputError(f"the model is discrete, so the times must be dt = {dt:g} apart")
    inputs = _checked_inputs(inputs, times, model.B.shape[1])
    start = model.left @ state_vector(initial, len(model.right), "the initial state")
    inner = np.array(list(_march(model, dt, times, inputs, start)))
    # powers[k] is sᵏ u. For s u, take the next sample, or the slope of the step that ends here.
    if dt:
        ahead = np.arange(len(times))[None] + np.arange(len(model.algebraic))[:, None]
        powers = list(inputs[np.minimum(ahead, len(times) - 1)])
    else:
        slopes = np.diff(inputs, axis=0) / np.diff(times)[:, None]
        powers = [inputs, np.vstack([slopes[:1], slopes])] if len(slopes) else [inputs]

    def read_out(matrix: Array, terms: list[Array]) -> Array:
        return inner @ matrix.T + sum(u @ term.T for u, term in zip(powers, terms, strict=False))

    outputs, states = read_out(model.C, model.polynomial), read_out(model.right, model.algebraic)
    return Trajectory(times, outputs, states)


def step_response(model: Separated, dt: float, times: Any) -> Array:
    times = _checked_times(times, model.polynomial[0].size)
    if times[0] < 0:
        raise InputError(f"the step comes at time 0, but the times start at {times[0]:g}")
    if dt:
        wanted = np.round(times / dt)
        if not np.allclose(times / dt, wanted, rtol=0, atol=1e-4):
            raise InputError(f"the model is discrete, so the times must be multiples of {dt:g}")
        _check_size(int(wanted[-1]) + 1, model.polynomial[0].size)
        grid = dt * np.arange(wanted[-1] + 1)
    else:
        grid = np.union1d(0.0, times)
        wanted = np.searchsorted(grid, times)
    count = model.B.shape[1]
    steps = np.broadcast_to(np.eye(count), (len(grid), count, count))
    outputs = np.array([model.C @ state for state in _march(model, dt, grid, steps, 0 * model.B)])
    return outputs[wanted.astype(int)] + model.polynomial[0]


def numbers(value: Any, name: str, *, real: bool = False) -> Array:
    """A user's finite numbers as a floating-point array; `name` is for the error message."""
    try:
        array = np.asarray(value)
    except ValueError:
        raise InputError(f"{name} have rows of different lengths; give an array") from None
    if array.dtype.kind not in ("biuf" if real else "biufc") or not np.isfinite(array).all():
        raise InputError(f"{name} must be finite{' real' * real} numbers")
    return array.astype(np.result_type(array, float))


def state_vector(value: Any, order: int, name: str) -> Array:
    vector = np.zeros(order) if value is None else numbers(value, name)
    if vector.shape != (order,):
        raise InputError(f"{name} has shape {vector.shape}; give a vector of {order} numbers")
    return vector


def _march(
    model: Separated, dt: float, times: Array, inputs: Array, start: Array
) -> Iterator[Array]:
    """The state z of the separated model at each time."""
    if not dt:
        return stepping.continuous(model.A, model.B, times, inputs, start)
    if len(model.polynomial) > 1:
        raise InputError("this discrete model's outputs depend on future inputs; delay them")
    return stepping.discrete(model.A, model.B, inputs, start)


def _checked_times(times: Any, width: int) -> Array:
    times = numbers(times, "the times", real=True)
    if times.ndim != 1 or not times.size or (np.diff(times) <= 0).any():
        raise InputError("the times must be a vector that rises, as np.linspace(0, 1, 101) does")
    _check_size(len(times), width)
    return times


def _check_size(samples: int, width: int) -> None:
    if samples > (most := min(MAX_SAMPLES, MAX_ENTRIES // width)):
        raise InputError(f"{samples:,} times are above this model's limit of {most:,}; take fewer")


def _checked_inputs(inputs: Any, times: Array, count: int) -> Array:
    if callable(inputs):
        inputs = [inputs(time) for time in times]
    values = numbers(inputs, "the inputs")
    if count == 1 and values.shape == times.shape:
        values = values[:, None]
    if values.shape not in ((), (count,), (len(times), count)):
        raise InputError(
            f"the inputs have shape {values.shape}; give {len(times)} x {count} (times x inputs), "
            f"{count} constant value(s), or a function of time"
        )
    return np.broadcast_to(values, (len(times), count))
