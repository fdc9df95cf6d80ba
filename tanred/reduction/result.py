"""What a reduction returns."""

from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from tanred.arrays import Array
from tanred.compress.protocol import ResultAtValue
from tanred.errors import InputError
from tanred.models.box import described
from tanred.models.measure import Scale, meaning_of
from tanred.reduction.goal import Reason
from tanred.systems.second_order import SecondOrderSystem
from tanred.systems.simulation import MAX_ENTRIES, Trajectory, numbers


@dataclass
class Report:
    """How a reduction went. It prints as the command's report.

    A missed tolerance raises nothing, so check `converged`.

    Attributes
    ----------
    converged : bool
        Whether the tolerance was met or the order reached, and every requested check passed.
    stop_reason, stop : str
        Why the run ended: as a sentence, and as a name for programs, such as "tolerance_met".
    order, intermediate_order, full_order : int
        The sizes of the result, of the projection before compression, and of the full model.
    error_estimate : float
        The largest relative error over the band, in the measure that `relative_to` names.
    error_bound : float or None
        With ``certify=True``, a bound that is proved for every frequency of the band.
    tolerance : float or None
        The relative error that was asked for; None if an order was.
    relative_to : {"peak", "pair", "point"}
        What the errors are divided by.
    band : tuple of float or None
        The band in rad/s; None for all frequencies.
    method : str
        The method that was asked for.
    plan : str
        The parts that did the work, as ``tanred info`` prints them.
    passive : bool
        Whether a passive result was asked for.
    worst_value : dict or None
        With parameters, the values at which the error is largest.
    unstable_poles : int
        How many unstable poles the result has.
    factorizations : int
        How many times the full model was factored, the verification included.
    solves : int
        How many right-hand sides were solved for.
    solver : str
        The linear solver that was used.
    ranks : int
        The number of MPI ranks; 1 in a serial run.
    seconds : float
        The wall time.
    stage_seconds : dict
        The wall time of each stage.
    peak_memory_mb : float
        The peak memory of the largest rank.
    notes : list of str
        What was assumed or noticed.
    verification : Verification or None
        With ``verify=True``, what `verify_rom` returned.

    Examples
    --------
    >>> import numpy as np
    >>> import tanred
    >>> model = tanred.System(np.diag(-np.arange(1.0, 21)), np.ones(20), np.ones(20))
    >>> report = tanred.reduce(model, tol=1e-3).report
    >>> report.converged, report.stop, report.full_order
    (True, 'tolerance_met', 20)
    """

    order: int
    converged: bool
    stop_reason: str
    error_estimate: float
    error_bound: float | None
    tolerance: float | None
    band: tuple[float, float] | None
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
    peak_memory_mb: float
    notes: list[str]
    passive: bool = False
    verification: Any = None
    relative_to: str = "peak"
    stop: str = ""
    plan: str = ""
    worst_value: dict[str, float] | None = None

    def _end_for(self, reason: Reason) -> None:
        self.converged, self.stop_reason = reason.converged, str(reason)
        self.stop = reason.stop.name.lower()

    def as_dict(self) -> dict[str, Any]:
        """Return the fields as a dictionary, as ``--json`` prints them."""
        return asdict(self)

    @property
    def _own_factorizations(self) -> int:
        """The factorizations of the reduction alone; the verification prints its own."""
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
    reference: Array  # frequencies x outputs x inputs: the projection's response
    reduced: Array  # the result's response, in the same shape
    points: Array  # rad/s: the magnitude of each shift
    singular_values: Array  # those that chose the order, relative to the largest
    scale: Scale  # what the errors are relative to
    family: list[ResultAtValue] = field(
        default_factory=list
    )  # at the values of the parameters tested


@dataclass
class Result:
    """What `reduce` returns.

    Attributes
    ----------
    model : System or TermSystem
        The reduced model, with dense matrices. It is a `TermSystem` if the full model has
        parameters or other coefficients of its own.
    report : Report
        Whether the reduction converged, its error and its cost.
    V, Z : ndarray or None
        The right and left bases. For a reduced state x the full state is about ``V @ x``; for a
        structure that product is the displacements. Under MPI they hold this rank's rows. They are
        None with ``bases=False`` and for the Hankel method.
    second_order : SecondOrderSystem or None
        The reduced model with M, Damp and K, if that form was kept.

    Examples
    --------
    >>> import numpy as np
    >>> import tanred
    >>> model = tanred.System(np.diag(-np.arange(1.0, 21)), np.ones(20), np.ones(20))
    >>> result = tanred.reduce(model, order=4)
    >>> result.report.converged, result.model.order, result.V.shape
    (True, 4, (20, 4))
    """

    model: Any
    report: Report
    V: Any = field(repr=False)
    Z: Any = field(repr=False)
    _curves: Any = field(repr=False)  # `Curves`; a superelement has none
    second_order: SecondOrderSystem | None = None

    def lift(self, states: Any, *, rows: Any = None) -> Array:
        """Expand reduced states to states of the full model.

        Parameters
        ----------
        states : array_like or Trajectory
            One reduced state, an array with one in each row, or what ``model.simulate`` or
            ``second_order.simulate`` returns.
        rows : int, sequence of int or slice, optional
            The states of the full model to compute, counted from 0. By default all are.

        Returns
        -------
        ndarray
            The full state, or one in each row. For a structure these are the displacements.

        Raises
        ------
        InputError
            If the result has no bases, a shape or row does not fit, or the array would be too
            large.

        Examples
        --------
        >>> import numpy as np
        >>> import tanred
        >>> model = tanred.System(np.diag(-np.arange(1.0, 21)), np.ones(20), np.ones(20))
        >>> result = tanred.reduce(model, order=4)
        >>> result.lift(np.ones(4)).shape
        (20,)
        >>> result.lift(np.ones((100, 4)), rows=[0, 19]).shape
        (100, 2)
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
