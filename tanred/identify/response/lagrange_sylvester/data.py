"""Values and derivatives at nodes, checked and sorted."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from tanred.arrays import Array, size_of
from tanred.errors import InputError
from tanred.identify.response.constraints import MAX_DERIVATIVE

MAX_ENTRIES = 100_000
MAX_PORTS = 100
# Nodes that agree to this many digits count as one.
_DIGITS = 12


@dataclass(frozen=True)
class Data:
    """One row for each value or derivative; those of a node follow each other, from 0 up."""

    nodes: Array
    derivatives: Array
    values: Array  # rows x outputs x inputs
    noise: Array | None  # rows x outputs
    multiplicity: int  # real numbers in one channel; a conjugate node adds nothing
    given: Array  # where each row stood in the input

    @property
    def first(self) -> Array:
        """For each row, the row of its node's value."""
        return np.arange(len(self.nodes)) - self.derivatives


def checked_data(nodes: Any, values: Any, derivatives: Any, noise: Any) -> Data:
    nodes, values = _numbers(nodes, "nodes"), _numbers(values, "values")
    if nodes.ndim != 1 or values.ndim > 3 or values.shape[:1] != nodes.shape or not values.size:
        raise InputError(
            f"the nodes have shape {nodes.shape} and the values {values.shape}; give a vector of "
            "nodes, and for each a number or a matrix of outputs x inputs"
        )
    if max(values.shape[1:], default=1) > MAX_PORTS:
        raise InputError(f"the limit is {MAX_PORTS} outputs and {MAX_PORTS} inputs; leave some out")
    if values.size > MAX_ENTRIES:
        raise InputError(
            f"{values.size:,} values are above the limit of {MAX_ENTRIES:,}; thin them"
        )
    values = values.astype(complex).reshape((*values.shape, 1, 1)[:3])
    # 1j * inf has a NaN for its real part.
    nodes = np.where(np.isinf(nodes), np.inf, nodes).astype(complex)
    if (faulty := np.isnan(nodes) | ~np.isfinite(values).all(axis=(1, 2))).any():
        raise InputError(f"sample {faulty.argmax() + 1} is NaN or infinite; leave it out")
    if not values.any():
        raise InputError("every value is zero; check the data")
    derivatives = _derivatives(derivatives, len(nodes))
    if not 1e-100 < (peak := abs(values[derivatives == 0]).max(initial=0) or 1) < 1e100:
        raise InputError(f"the values reach {peak:.1g}; scale them to between 1e-100 and 1e100")
    nodes.imag[abs(nodes.imag) < 10.0**-_DIGITS * abs(nodes)] = 0
    given = np.lexsort((derivatives, nodes.real, nodes.imag))
    noise = None if noise is None else _noise(noise, values.shape[:2])[given]
    nodes, derivatives = nodes[given], derivatives[given]
    _check_chains(nodes, derivatives)
    return Data(nodes, derivatives, values[given], noise, _multiplicity(nodes, derivatives), given)


def _numbers(given: Any, name: str) -> Array:
    try:
        if (array := np.asarray(given)).dtype.kind in "iufc":
            return array
    except ValueError:
        pass
    raise InputError(f"the {name} are not an array of numbers; give entries of one shape")


def _derivatives(given: Any, count: int) -> Array:
    orders = np.zeros(count, int) if given is None else _numbers(given, "derivatives")
    if orders.shape != (count,) or not np.isin(orders, range(MAX_DERIVATIVE + 1)).all():
        raise InputError(
            f"derivatives must say which derivative each of the {count} values is; "
            f"give {count} whole numbers from 0 to {MAX_DERIVATIVE}"
        )
    return orders.real.astype(int)


def _noise(given: Any, shape: tuple[int, ...]) -> Array:
    noise = _numbers(given, "noise levels")
    if noise.shape not in ((), shape[:1], shape):
        raise InputError(
            f"noise is {size_of(noise.shape)}; give one number, one for each of the {shape[0]} "
            f"values, or {size_of(shape)} for values and outputs"
        )
    if noise.dtype.kind == "c" or not (np.isfinite(noise) & (noise > 0)).all():
        raise InputError("noise must be a positive standard deviation; leave it out for exact data")
    return np.broadcast_to(noise.reshape((*noise.shape, 1, 1)[:2]), shape).astype(float)


def _check_chains(nodes: Array, derivatives: Array) -> None:
    """Require that each node has every derivative from 0 to its highest, just once."""
    follows = np.r_[False, nodes[1:] == nodes[:-1]]
    expected = np.where(follows, np.roll(derivatives, 1) + 1, 0)
    at = (derivatives != expected).argmax()
    node = f"{nodes[at] if nodes[at].imag else nodes[at].real:g}"
    if derivatives[at] > expected[at]:
        raise InputError(f"derivative {expected[at]} is missing at the node {node}; give it too")
    if derivatives[at] < expected[at]:
        raise InputError(
            f"derivative {derivatives[at]} is given twice at the node {node}; number the "
            "derivatives with derivatives=[0, 1, ...], or average repeated measurements"
        )


def _multiplicity(nodes: Array, derivatives: Array) -> int:
    """The count of real numbers in one channel. A node and its conjugate count as one node."""
    with np.errstate(divide="ignore"):
        polar = np.round([abs(np.angle(nodes)), np.log(abs(nodes))], _DIGITS)
    polar[0, nodes == 0] = 0
    distinct = np.unique(np.vstack([polar, derivatives]), axis=1, return_index=True)[1]
    return len(distinct) + int(np.count_nonzero(nodes[distinct].imag))
