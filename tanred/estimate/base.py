"""The base of all estimators, which decomposes the projection after each round of steps."""

from dataclasses import dataclass, field, replace

import numpy as np

from tanred.arrays import Array
from tanred.dense.decomposed import Scales
from tanred.dense.kinds import decomposed
from tanred.dense.normal_modes import ModalModel
from tanred.dense.reference import Reference
from tanred.estimate.history import History
from tanred.estimate.rounding import least_noisy_decomposition, shows_undamped_pole
from tanred.krylov.projected import Projected
from tanred.krylov.space import Aim, Space
from tanred.models.axis import Axis
from tanred.models.measure import Measure, Scale
from tanred.systems.second_order import modal_damping

# Above this many times the fastest pole, the response only follows its asymptote.
REACH = 10


@dataclass
class Status:
    """A summary of the newest projection, which every rank holds."""

    scale: Scale
    change: float = np.inf  # the relative change of the response that the last shift caused
    where: float = 0.0  # the frequency of that change
    noise: float = 0.0  # the relative error that rounding causes
    centre: float = 1.0  # the geometric mean of the slowest and the fastest pole
    slowest: float = 0.0  # the size of the smallest pole
    damping: float = 1.0  # the least damping ratio in the band
    at_zero: bool = False  # whether there is a pole at 0, which `slowest` leaves out
    undamped: bool = False  # whether the full model has a pole on the axis within the band
    unstable: Array = field(default_factory=lambda: np.zeros(0))  # and marginal poles


class Estimator:
    """Says how wrong the projection is, and where the next shifts should go.

    Decomposed models live on rank 0, so `reference` may be used only within `decide`.
    """

    description: str
    share: float  # the part of the tolerance that the projection may use

    def __init__(
        self, space: Space, history: History, axis: Axis, measure: Measure, scales: Scales
    ) -> None:
        self.space, self.history = space, history
        self.axis, self.measure, self.scales = axis, measure, scales
        self.decide = space.ranks.decide
        self.status = Status(measure.scale(np.zeros((1, *space.traits.ports)), 0.0))
        self._stages: list[tuple[Reference, Projected]] = []  # before the last shift, and now

    @property
    def error(self) -> float:
        """The relative error of the projection."""
        raise NotImplementedError

    def confirm(self, error: float) -> None:
        """Record the largest true error at `frequencies_to_confirm` as the projection's error."""
        raise NotImplementedError

    def bounds(self, target: float) -> bool:
        """Whether the error is known to be below `target` at every frequency of the band."""
        return False

    def next_shifts(self, target: float) -> list[complex]:
        """The shifts for the next round, as many as the space factors at once."""
        raise NotImplementedError

    def frequencies_to_confirm(self, target: float) -> list[float]:
        """Frequencies at which a small true error would show that the target is met.

        The list is empty unless the projection has probably converged and factorizations are
        costly.
        """
        return []

    def use_factors(self, target: float, counts: bool) -> None:
        """Take Krylov steps with the current factors for as long as they pay, and reassess.

        `counts` is as for `Loop.visit`.
        """
        raise NotImplementedError

    @property
    def exact(self) -> bool:
        """Whether the basis spans the whole state space."""
        return self.space.size == self.space.traits.active

    @property
    def highest(self) -> float:
        """The highest frequency at which the response is examined."""
        return REACH * max(self.scales.fastest, self.axis.bottom)

    @property
    def projection(self) -> Reference:
        return self._stages[-1][0]

    def reference(self, size: int | None = None) -> Reference:
        """The model to compress: the projection, with its true modal damping if it has any.

        `size` restricts a modally damped projection to its first basis vectors.
        """
        model, ratio = self.projection.model, self.space.traits.damping_ratio
        if not ratio:
            return self.projection
        axis, scales = replace(self.axis, tilt=0.0), model.scales
        sums = model.sums if size is None else model.sums.congruent(np.eye(model.size, size))
        if size and isinstance(model, ModalModel):
            model = decomposed(sums, self.axis, scales, model.modes.mix)
        if isinstance(model, ModalModel):
            modes = replace(model.modes, damping_ratio=ratio)
            return Reference(ModalModel(modes, axis, scales, sums), self.measure)
        K, _, M = sums.terms
        damped = replace(sums, terms=[K, modal_damping(K, M, ratio), M])
        return Reference(decomposed(damped, axis, scales), self.measure)

    def residuals(self, points: Array, stage: int = -1) -> tuple[Array, Array]:
        """Random rows of the right and left residuals; `stage` 0 is before the last shift."""
        reference, projected = self._stages[stage]
        return projected.sketch.at(reference.model, points)

    def restart(self, axis: Axis) -> None:
        """Continue on another axis, and forget the errors that were found on this one."""
        self.axis, self._stages = axis, []
        self.history.forget_errors()
        self.assess(new_shift=True)

    def point(self, s: complex) -> complex:
        """The value of s, together with the current values of any parameters."""
        return s

    def _projected(self) -> Projected:
        return self.space.projected()

    def assess(self, new_shift: bool, size: int | None = None) -> None:
        """Decompose the projection as it now stands, or as it did at some `size`."""
        with self.space.meter.stage("estimate"):
            projected = self._projected().leading(size) if size else self._projected()
            found = self.decide(lambda: self._decompose(projected, new_shift))
        self.status, self.scales, self.measure = found

    def _decompose(self, projected: Projected, new_shift: bool) -> tuple[Status, Scales, Measure]:
        axis, earlier = self.axis, self._stages[-1:] if new_shift else self._stages[:-1]

        before = earlier[0][0].model if earlier else None
        reference, noise, change, where = least_noisy_decomposition(
            projected, axis, self.scales, self.measure, before, self.space.traits.proportional
        )
        model, scales = reference.model, reference.model.next_scales
        self._stages = [*earlier, (reference, projected)]
        rates = axis.rates(model.poles[~model.at_zero])
        rates = rates if model.poles.size else 1j * model.sharpest(1)  # Its damping is unknown.
        inside = rates[(axis.bottom <= abs(rates)) & (abs(rates) <= axis.top)]
        status = Status(
            reference.scale,
            change=change,
            where=where,
            noise=noise,
            centre=scales.centre,
            slowest=float(np.abs(rates).min(initial=scales.fastest)),
            damping=float(np.min(np.abs(inside.real / np.abs(inside) - axis.tilt), initial=1)),
            at_zero=bool(model.at_zero.any()),
            undamped=not axis.tilt and shows_undamped_pole(model, projected),
            unstable=model.poles[
                model.unstable | model.at_zero | (model.marginal & (not axis.tilt))
            ],
        )
        return status, scales, reference.measure

    @property
    def aim(self) -> Aim:
        scale = self.status.scale
        return Aim(self._target, scale.input_weights, scale.output_weights)

    def _target(self, shift: complex, step: int) -> complex:
        """Where a step aims: the shift itself, then alternately further below and above it."""
        if not step:
            return shift
        status, dt = self.status, self.axis.dt
        rate = complex(self.axis.rates(np.array(shift))) or status.slowest or status.centre
        rate *= (1.5 + 0.5 * step) ** (-1) ** step
        return complex(np.exp(rate * dt) if dt else rate)
