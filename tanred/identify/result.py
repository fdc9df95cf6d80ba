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
    """A model that was identified from data, with its report.

    Attributes
    ----------
    model : System
        The small model, with dense matrices.
    report : dict
        Has at least ``order``, ``converged``, ``stop_reason``, ``error_estimate`` (the relative
        misfit at the data) and ``notes``. A poor fit raises nothing, so check ``converged``.
    singular_values : ndarray
        The values that suggest the order, largest first. For `extend` they are the eigenvalues of
        the matrix P.
    extras : dict of ndarray
        Further matrices of the method, as listed by the function that made the result.

    Examples
    --------
    >>> import numpy as np
    >>> import tanred
    >>> result = tanred.realize(0.5 ** np.arange(40))
    >>> result.model.order, result.report["converged"]
    (1, True)
    """

    model: System
    report: dict[str, Any]
    singular_values: Array = field(repr=False)
    _comparison: Comparison = field(repr=False)
    extras: dict[str, Array] = field(default_factory=dict, repr=False)
