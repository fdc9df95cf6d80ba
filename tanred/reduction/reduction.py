"""`reduce`: make the plan, and run its method."""

import os
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any

from tanred.compress.passive import active_frequency
from tanred.errors import SingularPencilError, Suspended
from tanred.models.model import Model
from tanred.parallel import signals
from tanred.parallel.meter import Meter
from tanred.reduction import certified, gauge, mirror
from tanred.reduction.goal import Goal, Reason, Stop
from tanred.reduction.loop import Loop
from tanred.reduction.passive import require_passive_structure
from tanred.reduction.plan import Plan, planned
from tanred.reduction.reporting import result_of
from tanred.reduction.request import Request
from tanred.reduction.result import Result
from tanred.verify.evidence import FAILED

Attempt = Callable[[Model, Request, Meter, bool], Result]


def reduce(
    model: Model,
    *,
    tol: float | None = None,
    order: int | None = None,
    band: tuple[float, float] | None = None,
    relative_to: str = "peak",
    method: str = "adaptive",
    certify: bool = False,
    passive: bool = False,
    second_order: bool = False,
    verify: bool = False,
    bases: bool = True,
    solver: str = "auto",
    groups: int | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: Callable[[str], None] | None = None,
) -> Result:
    """`tanred.reduce` for one of tanred's own models; the options are documented there."""
    request = Request(
        Goal.of(tol, order, passive=passive, second_order=second_order),
        *(band, relative_to, method, certify, solver, groups, checkpoint, progress),
    )
    return fulfil(model, request, attempt_anew, bases, verify)


def attempt_anew(model: Model, request: Request, meter: Meter, bases: bool) -> Result:
    with planned(model, request, meter) as plan:
        return carry_out(plan, model, bases)


def fulfil(
    model: Model,
    request: Request,
    attempt: Attempt,
    bases: bool,
    verify: bool,
    keep: Callable[[Result], None] | None = None,
) -> Result:
    """Reduce the model, with a gauge if it is singular, and verify the result if asked.

    `attempt` reduces the model itself, its mirror image or its gauged form. `keep` is called with
    the finished reduction, marked as unverified, before the verification starts.
    """
    meter, found = Meter(), None
    with signals.held(request.checkpoint is not None):
        try:
            result = _reduce(model, request, attempt, meter, bases)
        except SingularPencilError:
            with meter.stage("prepare"):
                found = gauge.find(model)
        if found:
            folder = request.checkpoint and Path(request.checkpoint) / "gauged"
            model, request = found.model, replace(request, checkpoint=folder)
            result = found.lifted(_reduce(model, request, attempt, meter, bases))
        if verify:
            with signals.held():
                if keep:
                    keep(_unverified(result))
                if signals.arrived(model._rows.ranks):
                    raise Suspended(
                        "stopped by a signal before the verification; run the same command again"
                    )
            _verify(model, result, request, meter)
    return result


def _unverified(result: Result) -> Result:
    """A verification may yet overturn the verdict, so this copy does not claim to be converged."""
    note = f"Not verified yet. The reduction itself ended with: {result.report.stop_reason}."
    report = replace(result.report, notes=[*result.report.notes, note])
    if report.converged:
        report._end_for(Reason(Stop.UNVERIFIED))
    return replace(result, report=report)


def _reduce(model: Model, request: Request, attempt: Attempt, meter: Meter, bases: bool) -> Result:
    result = None
    if mirror.looks_antistable(model) and request.method != "irka" and not request.goal.passive:
        folder = request.checkpoint and Path(request.checkpoint) / "mirrored"
        result = attempt(mirror.mirrored(model), replace(request, checkpoint=folder), meter, bases)
        result = None if result.report.unstable_poles else mirror.mirrored_back(result)
    return result or attempt(model, request, meter, bases)


def carry_out(plan: Plan, model: Model | None, bases: bool) -> Result:
    """Run a plan. A tanred `model`, if there is one, gives its notes and the names of its ports."""
    return run_loop(Loop(plan), model, bases)


def run_loop(loop: Loop, model: Model | None, bases: bool) -> Result:
    request, goal = loop.plan.request, loop.plan.request.goal
    method = "parametric" if loop.space.traits.box.ranges else request.method
    run = import_module(f"tanred.reduction.{method}").run
    outcome = certified.run(loop, goal, run) if request.certify else run(loop, goal)
    if goal.passive:
        require_passive_structure(loop.space)
        check = partial(active_frequency, outcome.compressed, loop.estimator.status.scale.peak)
        if (frequency := loop.decide(check)) is not None:
            outcome.reason = Reason(Stop.NOT_PASSIVE, frequency)
    return result_of(loop, outcome, model, bases and request.method != "hankel")


def describe(model: Model, **options: Any) -> dict[str, str]:
    """A model's structure and the plan that `reduce` would run. This costs one factorization."""
    try:
        return _describe(model, Request.of(**options))
    except SingularPencilError:
        found = gauge.find(model)
    fields = _describe(found.model, Request.of(**options))
    return fields | {"structure": f"{fields['structure']}, with a null space that no port sees"}


def _describe(model: Model, request: Request) -> dict[str, str]:
    with planned(model, request, Meter()) as plan:
        traits, definite = plan.estimator.space.traits, plan.estimator.history.definite
    structure = "symmetric" if traits.symmetric else "nonsymmetric"
    structure += " definite" * definite + ", with algebraic equations" * traits.algebraic
    return {"structure": structure, "solver": traits.solver, "plan": plan.description}


def _verify(model: Model, result: Result, request: Request, meter: Meter) -> None:
    from tanred.reduction.verification import verify_rom

    report = result.report
    names = ("relative_to", "solver", "groups", "checkpoint", "progress")
    options = {name: getattr(request, name) for name in names}
    tolerance = report.tolerance or min(1.1 * report.error_estimate + 1e-12, 0.99)
    if request.progress:
        request.progress("verifying the result")
    with meter.stage("verify"):
        found = verify_rom(
            model, result.model, tol=tolerance, band=report.band, passive=report.passive, **options
        )
    report.verification, report.seconds = found, meter.seconds
    report.factorizations += found.factorizations
    report.notes += found.notes
    if report.converged and not found.passed:
        failed = ", ".join(name for name, stage in found.stages.items() if stage.status == FAILED)
        report._end_for(Reason(Stop.NOT_VERIFIED, failed))
