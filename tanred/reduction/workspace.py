"""Keeps the work of one reduction in memory, so that the next goal for that model starts from it.

It holds what a run holds at its end: one basis and the last factors.
"""

import weakref
from collections.abc import Callable
from contextlib import AbstractContextManager, ExitStack, nullcontext
from dataclasses import replace

from tanred.dense.part import modal_condition
from tanred.estimate.residual import ResidualEstimator
from tanred.models.model import Model
from tanred.parallel.meter import Meter
from tanred.reduction.checkpoint import fingerprint
from tanred.reduction.goal import Reason
from tanred.reduction.loop import Loop
from tanred.reduction.plan import Plan, axis_of, planned, threads_for
from tanred.reduction.reduction import attempt_anew, carry_out, run_loop
from tanred.reduction.request import Request
from tanred.reduction.result import Result
from tanred.reduction.sampling import KeptSamples

# Makes a plan, and registers its factors on the stack, which frees them.
Planner = Callable[[ExitStack], AbstractContextManager[Plan]]
# Each of many small tightenings alone would not justify a new factorization. So old factors are
# reused only until the basis has grown by this factor since their round.
SPARE_GROWTH = 1.4


class Workspace:
    """Holds the loop of the last converged reduction, and resumes it if the model is the same."""

    def __init__(self) -> None:
        self._loop: _KeptLoop | None = None
        self._key: object = None
        self._factors = ExitStack()
        weakref.finalize(self, self._factors.close)

    def __reduce__(self) -> tuple[type, tuple[()]]:
        """A solver's factors cannot be copied, so a copy starts empty."""
        return Workspace, ()

    def clear(self) -> None:
        self._loop = self._key = None
        self._factors.close()

    def attempt(self, model: Model, request: Request, meter: Meter, bases: bool) -> Result:
        """Like `attempt_anew`, but it resumes the earlier reduction where it can."""
        # Under MPI all ranks must free factors together, which the garbage collector cannot ensure.
        if model._rows.ranks.size > 1 or model.parameters or not _can_resume(request):
            self.clear()
            return attempt_anew(model, request, meter, bases)
        identity = fingerprint(model).tobytes(), model.damping_ratio, axis_of(model, request.band)
        return self.run(
            identity,
            lambda stack: planned(model, request, meter, stack),
            request,
            meter,
            model,
            bases,
        )

    def run(
        self,
        identity: object,
        planner: Planner,
        request: Request,
        meter: Meter,
        model: Model | None,
        bases: bool,
    ) -> Result:
        """`identity` must differ whenever the model or the band does."""
        if not _can_resume(request):
            self.clear()
            with self._factors, planner(self._factors) as plan:
                return carry_out(plan, model, bases)
        goal, spent = request.goal, (0, 0)
        form = goal.passive, goal.second_order
        key = identity, request.relative_to, request.solver, request.groups, form
        try:
            if (loop := self._loop) and key == self._key:
                pencil = getattr(loop.space, "pencil", None)
                with threads_for(pencil) if pencil else nullcontext():
                    loop.resume(request, meter)
                    result = run_loop(loop, model, bases)
                if result.report.converged:
                    return self._kept(loop, key, result)
                # The earlier shifts were chosen for other goals, so a failure is not yet final.
                spent = result.report.factorizations, result.report.solves
            loop = pencil = None  # Their memory is needed for the new run.
            self.clear()
            with planner(self._factors) as plan:
                loop = _KeptLoop(replace(plan, kept=KeptSamples()))
                result = run_loop(loop, model, bases)
        except BaseException:
            self.clear()  # The basis may be half extended.
            raise
        result.report.factorizations += spent[0]
        result.report.solves += spent[1]
        return self._kept(loop, key, result)

    def _kept(self, loop: "_KeptLoop", key: object, result: Result) -> Result:
        # PETSc's factors are not kept: PETSc may shut down before they are collected, and its
        # iterative solvers are set to the first tolerance.
        if result.report.converged and not result.report.solver.startswith("petsc"):
            self._loop, self._key = loop, key
        else:
            self.clear()
        return result


def _can_resume(request: Request) -> bool:
    return request.method == "adaptive" and not (request.certify or request.checkpoint)


class _KeptLoop(Loop):
    _has_spare_factors = False

    def resume(self, request: Request, meter: Meter) -> None:
        """Take another tolerance or order. The counts of work start from zero."""
        plan, estimator, space = self.plan, self.estimator, self.space
        assert plan.kept
        plan.kept.passed()
        before = plan.request
        goal = replace(before.goal, tolerance=request.goal.tolerance, order=request.goal.order)
        plan.request, plan.reused_shifts = replace(request, goal=goal), len(self.history.shifts)
        self.tell = request.progress or (lambda _: None)
        space.meter, space.work.factorizations, space.work.solves = meter, 0, 0
        self._has_spare_factors = space.shifts == self.history.shifts[-len(space.shifts) :]
        if goal.tolerance == before.goal.tolerance:
            return
        if estimator.projection.scale.held_to_noise(estimator.projection.values):
            # Weak responses are divided by a floor that falls as the tolerance loosens, so the
            # recorded changes rise.
            rise = max(request.measure.tolerance / before.measure.tolerance, 1.0)
            self.history.changes = [rise * change for change in self.history.changes]
        estimator.measure = request.measure
        estimator.scales = replace(
            estimator.scales, condition=modal_condition(goal.tolerance or 0.0)
        )
        estimator.assess(new_shift=False)

    def grow(self, target: float) -> Reason | None:
        estimator, history = self.estimator, self.history
        # The residual estimator stopped using the last factors only because it had reached the
        # earlier target, so they may still be worth more steps.
        spare = self._has_spare_factors and isinstance(estimator, ResidualEstimator)
        spare = spare and self.space.size < SPARE_GROWTH * history.sizes[-1]
        if spare and estimator.error > target and history.changes and not self.stop_reason():
            estimator.use_factors(target, counts=False)
            history.changes[-1] += estimator.status.change
            self._has_spare_factors = False
        return super().grow(target)

    def visit(self, shifts: list[complex], counts: bool = True) -> None:
        self._has_spare_factors = False
        super().visit(shifts, counts)
