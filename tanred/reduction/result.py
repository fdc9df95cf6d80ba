"""What a reduction returns."""

from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from tanred.arrays import Array
from tanred.compress.protocol import Member
from tanred.errors import InputError
from tanred.models.box import described
from tanred.models.measure import Scale, meaning_of
from tanred.reduction.goal import Reason
from tanred.systems.second_order import SecondOrderSystem
from tanred.systems.simulation import MAX_ENTRIES, Trajectory, numbers


@dataclass
class Report:
    """How a reduction went. Errors are in the measure that `relative_to` names."""

    order: int
    converged: bool
    stop_reason: str
    error_estimate: float
    error_bound: float | None  # proved for every frequency of the band; only with `certify`
    tolerance: float | None
    band: tuple[float, float] | None  # rad/s
    method: str
    full_order: int
    intermediate_order: int
    unstable_poles: int
    factorizations: int
    solves: int
    solver: str
    ranks: int
    seconds: float
    stage_seconds: dict[str, float]
    peak_memory_mb: float  # of the largest rank
    notes: list[str]
    passive: bool = False  # whether it was made and checked to be
    verification: Any = None  # what `verify_rom` returns, if that was asked for
    relative_to: str = "peak"
    stop: str = ""  # the name of the `stop_reason`, for programs
    plan: str = ""
    worst_value: dict[str, float] | None = None  # of the parameters: where the error is largest

    def _end_for(self, reason: Reason) -> None:
        self.converged, self.stop_reason = reason.converged, str(reason)
        self.stop = reason.stop.name.lower()

    def as_dict(self) -> dict[str, Any]:
        return asdict(self)

    @property
    def _own_factorizations(self) -> int:
        """Without those of the verification, which has its own line."""
        return self.factorizations - (self.verification.factorizations if self.verification else 0)

    def _lines(self) -> dict[str, Any]:
        asked = "" if self.tolerance is None else f" (tolerance {self.tolerance:g})"
        band = "all frequencies" if self.band is None else "{:g} to {:g} rad/s".format(*self.band)
        stages = ", ".join(f"{name} {time:.2f}" for name, time in self.stage_seconds.items())
        ranks = f" on {self.ranks} ranks" if self.ranks > 1 else ""
        return {
            "result": f"{'converged' if self.converged else 'NOT CONVERGED'}: {self.stop_reason}",
            "order": f"{self.order} (full model {self.full_order}, "
            f"intermediate {self.intermediate_order})",
            "error estimate": f"{self.error_estimate:.2e}{asked}",
            "error bound": None if self.error_bound is None else f"{self.error_bound:.2e}",
            "relative to": meaning_of(self.relative_to),
            "band": band,
            "worst value": self.worst_value and described(self.worst_value),
            "unstable poles": self.unstable_poles,
            "work": f"{self._own_factorizations} factorizations, {self.solves} solves, "
            f"{self.solver}{ranks}",
            "time": f"{self.seconds:.2f} s ({stages})",
            "peak memory": f"{self.peak_memory_mb:.0f} MB",
        }

    def __str__(self) -> str:
        lines = self._lines()
        checks = f"\n\n{self.verification}" if self.verification else ""
        return (
            "\n".join(f"{name:15} {value}" for name, value in lines.items() if value is not None)
            + checks
        )


@dataclass
class Curves:
    """What a plot of a reduction shows."""

    frequencies: Array  # rad/s, ascending; may hold 0, and negative ones for a complex model
    reference: Array  # frequencies x outputs x inputs: the intermediate model's response
    reduced: Array  # the same of the result
    points: Array  # rad/s: the size of each point that was factored
    singular_values: Array  # those that chose the order, relative to the largest
    scale: Scale  # what the errors are relative to
    family: list[Member] = field(default_factory=list)  # at the values of the parameters tested


@dataclass
class Result:
    """A reduced `model`, its `report`, and the bases: the full state is about `V @ x`.

    For a second-order model `V @ x` are the displacements, and `second_order` is the result with
    M, Damp and K, if that form was kept. The Hankel method has no bases: they are None.
    Under MPI, `V` and `Z` hold this rank's rows.
    """

    model: Any  # a System, or a TermSystem if the full model has coefficients of its own
    report: Report
    V: Any = field(repr=False)
    Z: Any = field(repr=False)
    _curves: Any = field(repr=False)  # `Curves`; a superelement has none
    second_order: SecondOrderSystem | None = None

    def lift(self, states: Any, *, rows: Any = None) -> Array:
        """The full model's state for a reduced one, or a row of it for each row of `states`.

        `states` may be what `model.simulate` or `second_order.simulate` returns. `rows` picks
        some states of the full model, counted from 0.
        """
        if self.V is None:
            raise InputError(
                "this result has no bases; reduce with bases=True and the adaptive or irka method"
            )
        states = numbers(states.states if isinstance(states, Trajectory) else states, "the states")
        try:
            V = self.V if rows is None else np.atleast_2d(self.V[np.s_[rows, :]])
        except IndexError:
            raise InputError(f"rows must be whole numbers from 0 to {len(self.V) - 1}") from None
        if self.second_order and states.shape[-1:] == (self.second_order.order,):
            V = V[:, : self.second_order.order] * self.second_order._speeds()
        if states.shape[-1:] != V.shape[1:]:
            raise InputError(
                f"the states have shape {states.shape}; give {V.shape[1]} numbers, or rows of them"
            )
        if (entries := int(np.prod(states.shape[:-1])) * len(V)) > 5 * MAX_ENTRIES:
            raise InputError(
                f"the lifted states would have {entries:,} entries, above the limit of "
                f"{5 * MAX_ENTRIES:,}; lift fewer times, or choose rows"
            )
        return states @ V.T
