"""The loop: factor where the error is largest and extend the space, until it is time to stop."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from tanred.errors import SingularError, Suspended
from tanred.models.axis import TILT
from tanred.models.box import described
from tanred.models.terms import Point
from tanred.reduction.goal import Reason, Stop
from tanred.reduction.plan import Plan
from tanred.reduction.progress import Progress
from tanred.reduction.sampling import error_at_sample, iterated_samples, samples_at_shifts
from tanred.solvers.pencil import RealShift, moved

MAX_ROUNDS = 150
# One random mix of the inputs could miss the direction of the error by chance.
CONFIRMING_DIRECTIONS = 2


class Loop:
    """Grows the projection in rounds. A round factors one shift per group of ranks or threads."""

    def __init__(self, plan: Plan) -> None:
        self.plan, self.estimator = plan, plan.estimator
        self.space, self.history = self.estimator.space, self.estimator.history
        self.decide, self.tell = self.space.ranks.decide, plan.request.progress or (lambda _: None)
        self.resumed_shifts = len(self.history.shifts)
        self.after_round: list[Callable[[], None]] = []  # called while the factors are alive
        self.started, self.target = False, 0.0
        self.progress = Progress(self.estimator)

    def grow(self, target: float) -> Reason | None:
        """Work until the projection's error is below `target`; if that cannot be done, say why."""
        self.target = target
        while self.estimator.error > target:
            if reason := self.stop_reason():
                return reason
            if not self._confirmed(target):
                self.visit(self.estimator.next_shifts(target))
        return None

    def _confirmed(self, target: float) -> bool:
        """Whether iterative solves on the current factors show that `target` is met."""
        estimator = self.estimator
        if not (places := estimator.frequencies_to_confirm(target)):
            return False
        samples = iterated_samples(estimator, places, CONFIRMING_DIRECTIONS)
        gaps = self.decide(
            lambda: [error_at_sample(estimator.projection, each) for each in samples]
        )
        if len(samples) < len(places) or max(gaps) > target:
            return False
        self.history.samples += samples
        estimator.confirm(max(gaps))
        self.tell(f"solves at {len(places)} new points: error about {max(gaps):.1e}")
        return True

    def stop_reason(self) -> Reason | None:
        """Why another round would be useless, or None."""
        sizes, space = self.history.sizes, self.space
        if space.size >= space.limit:
            return Reason(Stop.SIZE_LIMIT, space.limit)
        if len(sizes) >= MAX_ROUNDS:
            return Reason(Stop.SHIFT_LIMIT, MAX_ROUNDS)
        return self.progress.stop_reason()

    def start(self, target: float) -> None:
        """Use the factors that the plan made, or the vectors that it read from a checkpoint."""
        self.started, self.target = True, target
        if self.resumed_shifts:
            self.estimator.assess(new_shift=True)
            self._leave_the_axis_if_undamped()
        else:
            self._use_factors(counts=True)

    def visit(self, shifts: list[complex], counts: bool = True) -> None:
        """Run one round: factor at the shifts, and extend the space from them.

        `counts` is false for shifts that the estimator did not choose, such as those
        on spurious poles. A small change then does not count toward convergence.
        """
        try:
            self.space.factor(shifts)
            self.history.samples += samples_at_shifts(self.estimator)
            self._use_factors(counts)
        except SingularError:
            # The shift is a pole. From just beside it, the first Krylov step finds its mode.
            slowest = self.estimator.status.slowest
            self.space.factor([moved(s, s + 1e-6 * (abs(s) or slowest)) for s in shifts])
            self._use_factors(counts)

    def regain_factor(self) -> None:
        """Factor one shift after a restart, since a checkpoint holds no factors.

        The round is not saved: a job that did nothing else would otherwise seem to make progress.
        """
        checkpoint, self.plan.checkpoint = self.plan.checkpoint, None
        self.visit([complex(self.estimator.status.centre)])
        self.plan.checkpoint = checkpoint

    def _use_factors(self, counts: bool) -> None:
        estimator, history, checkpoint = self.estimator, self.history, self.plan.checkpoint
        estimator.use_factors(self.target, counts)
        signalled = bool(checkpoint and checkpoint.signalled())
        if estimator.status.change > self.target or (counts and not signalled):
            history.changes.append(estimator.status.change)
        self.progress.note_round()
        history.shifts += self.space.shifts
        history.sizes.append(self.space.size)
        self._leave_the_axis_if_undamped()
        for action in self.after_round:
            action()
        if checkpoint:
            with self.space.meter.stage("checkpoint"):
                checkpoint.save(history)
        shifts = ", ".join(map(_named, self.space.shifts))
        self.tell(
            f"point {len(history.shifts)}: {shifts}, basis {self.space.size}, "
            f"error about {np.min([estimator.status.change, estimator.error, 1]):.1e}"
        )
        if checkpoint and checkpoint.signalled():
            raise Suspended(
                f"stopped by a signal after {len(history.shifts)} points; the same command "
                f"resumes from {checkpoint.folder}"
            )

    def _leave_the_axis_if_undamped(self) -> None:
        """Measure errors slightly off the imaginary axis once a true undamped pole has appeared."""
        if self.estimator.status.undamped:
            self.estimator.restart(replace(self.estimator.axis, tilt=TILT))


def _named(shift: complex) -> str:
    if isinstance(shift, RealShift) and not shift.imag:
        return f"K + σ²M at σ = {shift.real:.3g}"
    if isinstance(shift, RealShift):
        return f"K − ω²M at ω = {shift.imag:.3g}"
    values = f" at {described(shift.values)}" if isinstance(shift, Point) else ""
    return f"s = {complex(shift) if shift.imag else shift.real:.3g}{values}"
