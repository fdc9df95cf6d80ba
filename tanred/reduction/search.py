"""Chooses the points that grow the intermediate model, until its error is below a target."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from tanred.dense.part import modal_condition
from tanred.dense.small import Scales
from tanred.errors import SingularError, Suspended
from tanred.krylov.indicators import Proportional
from tanred.krylov.projection import Projection
from tanred.models.axis import Axis
from tanred.reduction import stepper
from tanred.reduction.checkpoint import Checkpoint
from tanred.reduction.history import History, Sample
from tanred.reduction.meter import Meter
from tanred.reduction.monitor import Monitor, Status, next_real_points
from tanred.solvers.pencil import Pencil
from tanred.solvers.team import Team

# Up to this many states, dense algebra on the whole model is cheaper than choosing a subspace.
WHOLE_SPACE = 500
MAX_ROUNDS = 150
# With algebraic equations, poles this many times faster than the pencil's entries suggest, or than
# the top of the band, count as infinite.
FAR, FAR_OF_BAND = 1e3, 1e5
SAMPLE_WIDTH = 8
# The residual estimate solves for every port in each step; with more than these, that is too dear.
FEW_PORTS = 24
# The error of an undamped model is measured as if it had this damping ratio.
TILT = 1e-3
ROUNDING = "rounding errors keep the error from falling further"


class Search:
    """A round factors one point for each group of ranks in the team."""

    def __init__(
        self,
        team: Team,
        axis: Axis,
        meter: Meter,
        progress: Callable[[str], None] | None = None,
        checkpoint: Checkpoint | None = None,
        one_sided: bool = False,
        tolerance: float | None = None,
    ) -> None:
        self.pencil = pencil = team.pencil
        if pencil.undamped:
            axis = replace(axis, tilt=pencil.damping_ratio or TILT)
        self.team, self.axis, self.meter = team, axis, meter
        self.decide, self.tell = pencil.rows.ranks.decide, progress or (lambda line: None)
        self.whole_space = pencil.rows.total * pencil.degree <= WHOLE_SPACE
        self._checkpoint = checkpoint
        one_sided |= self.whole_space or (
            pencil.real and (pencil.symmetric or (pencil.congruent and pencil.degree > 1))
        )
        self.projection = Projection(pencil, two_sided=not one_sided)
        self._proportional = Proportional.of(pencil)
        fastest = np.pi / pencil.dt if pencil.dt else pencil.fastest
        far = FAR_OF_BAND * axis.top if np.isfinite(axis.top) else FAR * max(fastest, axis.bottom)
        far = far if pencil.algebraic and not (pencil.dt or self.whole_space) else np.inf
        condition = modal_condition(tolerance or 0.0)
        self.scales = Scales(first_frequency(pencil, axis), fastest, far, condition)
        self.monitor = Monitor(self.projection, axis, self.scales)
        self.stepper = stepper.Stepper(self.projection, self.monitor, team, meter, self._signalled)
        self.history = History(definite=bool(self._proportional))
        self.target = 0.0
        self.resumed_points = 0

    @property
    def status(self) -> Status:
        return self.stepper.status

    @property
    def exact(self) -> bool:
        return self.projection.size == self.pencil.rows.total

    @property
    def error(self) -> float:
        """The estimate of the intermediate model's relative error."""
        if self.exact:
            return 0.0
        recent = max(self.history.changes[-self._patience :], default=np.inf)
        return min(self.status.estimate_from(self.history.envelope), recent)

    @property
    def uses_residuals(self) -> bool:
        return self.history.definite and self.projection.port_rank <= FEW_PORTS

    @property
    def tested(self) -> bool:
        """Whether the residuals show the target to be met, at all frequencies of the band."""
        return not self.exact and self.status.estimate_from(self.history.envelope) <= self.target

    @property
    def _real_poles(self) -> bool:
        """Then no resonance can hide, and real points serve as well as those on the axis."""
        return self.history.definite and self.pencil.degree == 1

    @property
    def _patience(self) -> int:
        """How many rounds in a row must find little; the test after compression is one more."""
        if self.history.envelope.size:
            return 3
        return 1 if self._real_poles or (self.team.fill > 100 and self.status.damping > 0.1) else 2

    def start(self, target: float) -> None:
        """The first round, or those of a checkpoint."""
        self.target = target
        if not self._resume():
            self._first_round()

    def converge(self, target: float) -> str | None:
        """Work until the error is below `target`; if that cannot be done, say why."""
        self.target = target
        while self.error > target:
            if obstacle := self.obstacle():
                return obstacle
            self.advance()
        return None

    def obstacle(self) -> str | None:
        changes, sizes = self.history.changes, self.history.sizes
        if self.stepper.full:
            limit = stepper.MAX_BASIS
            return f"the intermediate model reached its limit of {limit} states; narrow the band"
        if len(sizes) >= MAX_ROUNDS:
            return f"the limit of {MAX_ROUNDS} points was reached; narrow the band"
        earlier, recent = changes[:-4], changes[-4:]
        floor = max(1e-9, 100 * self.pencil.solver.accuracy)
        idle = len(sizes) > 4 and sizes[-5] == sizes[-1]
        return ROUNDING if idle or (earlier and min(earlier) / 3 < min(recent) < floor) else None

    def _first_round(self) -> None:
        pencil, axis, width = self.pencil, self.axis, 1 if self.whole_space else self.team.width
        spread = (min(axis.top, self.scales.fastest) / self.scales.centre) ** (1 / width)
        rates = self.scales.centre * max(spread, 1.1) ** (np.arange(width) - (width - 1) / 2)
        if axis.bottom > 0 and not self.history.definite:
            points = axis.points(np.copysign(rates, axis.hi or -1))
        else:
            points = np.exp(rates * pencil.dt) if pencil.dt else rates
        with self.meter.stage("factor"):
            self.team.factor([complex(point) for point in points], first=True)
        if self.whole_space:
            self.history.points += self.team.points
            self.take_whole_space()
            self._end_round()
            return
        self.history.definite &= self.team.definite is not False
        self._work(counts=True)

    def take_whole_space(self) -> None:
        rows = self.pencil.rows
        identity = np.eye(rows.count, rows.total, k=rows.start, dtype=self.pencil.B.dtype)
        self.projection.append(identity, identity)
        self.stepper.assess(new_point=True)

    def _resume(self) -> bool:
        if not self._checkpoint or self.whole_space:  # that is quicker to redo than to read
            return False
        with self.meter.stage("checkpoint"):
            history = self._checkpoint.restore(self.projection)
        if history:
            self.history, self.resumed_points = history, len(history.points)
            self.stepper.assess(new_point=True)
            self._leave_the_axis_if_undamped()
        return bool(history)

    def advance(self, explore: bool = False) -> None:
        """One more round, where the error is likely largest."""
        history, width = self.history, self.team.width
        if self._real_poles and history.envelope.size:
            top = 10 * max(self.scales.fastest, self.axis.bottom)
            choose = partial(next_real_points, history, self.status.slowest, top, width)
            self.visit([complex(point) for point in self.decide(choose)])
            return
        explore = explore or len(history.sizes) % 3 == 0 or self.status.change <= self.target
        used = [sample.frequency for sample in history.samples]
        with self.meter.stage("estimate"):
            frequencies = self.decide(lambda: self.monitor.next_frequencies(used, explore, width))
        if self._real_poles:
            self.visit([complex(history.unused(max(w, self.status.slowest))) for w in frequencies])
        else:
            self.visit([complex(self.axis.points(w)) for w in frequencies], frequencies)

    def visit(
        self, points: list[complex], frequencies: list[float] | None = None, counts: bool = True
    ) -> None:
        """Extend the bases at some points; `frequencies` says that they lie on the axis.

        Only a round that `counts` is taken as a sign that the error is small.
        """
        try:
            self._factor(points, frequencies)
            self._work(counts)
        except SingularError:
            # A pole: just beside it, the chain picks up its mode at once.
            self._factor([point + 1e-6 * (abs(point) or self.status.slowest) for point in points])
            self._work(counts)

    def sample(self, frequency: float) -> None:
        """Evaluate the full model at a frequency, and leave the bases as they are."""
        try:
            self._factor([complex(self.axis.points(frequency))], [frequency])
        except SingularError:
            return  # a pole that no port sees

    def _factor(self, points: list[complex], frequencies: list[float] | None = None) -> None:
        with self.meter.stage("factor"):
            self.team.factor(points)
        if frequencies is None or self.pencil.damping_ratio:
            return
        pencil, samples, inputs = self.pencil, self.history.samples, self.pencil.B.shape[1]
        directions = np.eye(inputs)
        if inputs > SAMPLE_WIDTH:
            noise = np.random.default_rng(len(samples)).normal(size=(inputs, SAMPLE_WIDTH))
            directions = self.decide(lambda: np.linalg.qr(noise)[0])
        with self.meter.stage("test"):
            solutions = self.team.solve([pencil.B @ directions] * len(points))
            for point, frequency, states in zip(points, frequencies, solutions, strict=True):
                values = pencil.rows.ranks.sum(pencil.ports_at(point, True).T @ states)
                samples.append(Sample(frequency, directions, values + pencil.D @ directions))

    def _work(self, counts: bool) -> None:
        history, points = self.history, self.team.points
        self.status.change = np.inf
        if self.uses_residuals and self._proportional and all(s.real > 0 == s.imag for s in points):
            self.stepper.follow_estimate(self._proportional, history, self.target)
        else:
            steps = int(np.clip(self.stepper.price / 2, 4, 8))
            self.stepper.take_steps(steps if counts else 3)
            self.stepper.assess(new_point=True)
        history.points += points
        if self.status.change > self.target or (counts and not self._signalled()):
            history.changes.append(self.status.change)
        self._end_round()

    def _leave_the_axis_if_undamped(self) -> None:
        if self.status.undamped and not self.axis.tilt:
            self.axis = replace(self.axis, tilt=TILT)
            self.monitor.tilt(self.axis)
            self.history.forget_errors()
            self.stepper.assess(new_point=True)

    def _end_round(self) -> None:
        history, checkpoint = self.history, self._checkpoint
        history.sizes.append(self.projection.size)
        self._leave_the_axis_if_undamped()
        if checkpoint and not self.whole_space:
            with self.meter.stage("checkpoint"):
                checkpoint.save(history, self.projection)
        error = min(self.status.change, self.error, 1)
        points = ", ".join(f"{s if s.imag else s.real:.3g}" for s in self.team.points)
        self.tell(
            f"point {len(history.points)}: s = {points}, basis {self.projection.size}, "
            f"error about {error:.1e}"
        )
        if checkpoint and self._signalled():
            raise Suspended(
                f"stopped by a signal after {len(history.points)} points; the same command "
                f"resumes from {checkpoint.folder}"
            )

    def _signalled(self) -> bool:
        return bool(self._checkpoint and self._checkpoint.signalled)


def first_frequency(pencil: Pencil, axis: Axis) -> float:
    """A guess at the middle of the poles that matter, before any is known."""
    if pencil.dt:
        guess = 0.1 / pencil.dt
    else:
        # The entries of a mesh's matrices show its fastest poles; the finer it is, the further
        # below them lie those that the ports see.
        guess = pencil.typical / pencil.rows.total ** (0.5 / pencil.degree)
    if np.isinf(axis.top):
        return max(guess, 3 * axis.bottom)
    middle = np.sqrt(max(axis.bottom, min(guess, axis.top / 100)) * axis.top)
    return float(middle if pencil.degree == 1 else np.sqrt(middle * axis.top))
