"""What every identification from data returns."""

from dataclasses import dataclass, field
from typing import Any

from tanred.arrays import Array
from tanred.systems.first_order import System


@dataclass
class Comparison:
    """The data beside the model's values, for a plot. Both are samples x outputs x inputs."""

    abscissa: Array
    data: Array
    fitted: Array
    abscissa_label: str  # with its unit
    value_label: str
    logarithmic: bool  # whether to draw magnitudes on a logarithmic scale


@dataclass
class Identified:
    """A `model` from data.

    `report` has at least `order`, `converged`, `stop_reason`, `error_estimate` (the relative
    misfit) and `notes`. `extras` holds the method's further matrices.
    """

    model: System
    report: dict[str, Any]
    singular_values: Array = field(repr=False)
    _comparison: Comparison = field(repr=False)
    extras: dict[str, Array] = field(default_factory=dict, repr=False)
