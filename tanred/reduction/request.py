"""The options of a reduction, checked against each other."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from tanred.errors import InputError
from tanred.models.measure import Measure
from tanred.reduction.goal import DEFAULT_TOLERANCE, Goal

METHODS = ("adaptive", "irka", "hankel")  # modules of this package, imported on use


@dataclass(frozen=True)
class Request:
    """The options of `reduce`. Making one refuses those that do not go together."""

    goal: Goal
    band: tuple[float, float] | None = None
    relative_to: str = "peak"
    method: str = "adaptive"
    certify: bool = False
    solver: str = "auto"
    groups: int | None = None
    checkpoint: str | os.PathLike[str] | None = None
    progress: Callable[[str], None] | None = None

    @classmethod
    def of(
        cls,
        tol: float | None = None,
        order: int | None = None,
        passive: bool = False,
        second_order: bool = False,
        **others: Any,
    ) -> "Request":
        return cls(Goal.of(tol, order, passive=passive, second_order=second_order), **others)

    def __post_init__(self) -> None:
        method, goal = self.method, self.goal
        if method not in METHODS:
            raise InputError(f"there is no method {method!r}; choose one of {', '.join(METHODS)}")
        if (goal.passive or goal.second_order) and method != "adaptive":
            raise InputError("only the adaptive method keeps passivity or the second-order form")
        if method == "hankel" and (self.certify or self.checkpoint or (self.groups or 1) > 1):
            raise InputError(
                "the Hankel method has one point: no bound, checkpoint or groups apply"
            )
        if self.measure.name != "peak" and (self.certify or method != "adaptive"):
            part = "the proved bound" if self.certify else f"the {method} method"
            raise InputError(
                f"{part} cannot hold an error relative to {self.measure.meaning}; use the adaptive "
                "method without certify, or an error relative to the peak"
            )

    @property
    def measure(self) -> Measure:
        return Measure(self.relative_to, self.goal.tolerance or DEFAULT_TOLERANCE)
