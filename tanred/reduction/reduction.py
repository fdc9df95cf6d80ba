"""`reduce`: check the request and run the method."""

import os
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from importlib import import_module
from numbers import Integral
from pathlib import Path
from typing import Any

from tanred.errors import InputError
from tanred.reduction import certification, mirror
from tanred.reduction.adaptive import Goal
from tanred.reduction.checkpoint import Checkpoint
from tanred.reduction.meter import Meter
from tanred.reduction.passive import passivity_fault, require_passive_structure
from tanred.reduction.reporting import result_of
from tanred.reduction.result import Result
from tanred.reduction.search import Search
from tanred.reduction.setup import axis_of, checked_tolerance, pencil_of, working_on
from tanred.solvers.pencil import Pencil
from tanred.systems.model import Model
from tanred.verify.evidence import FAILED

METHODS = ("adaptive", "irka", "hankel")  # modules of this package, imported on use


def reduce(
    model: Model,
    *,
    tol: float | None = None,
    order: int | None = None,
    band: tuple[float, float] | None = None,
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
    """A small model Ĥ with max σ₁(H − Ĥ) ≤ `tol` · max σ₁(H), both maxima over the band.

    tol: the relative error; 1e-4 if neither it nor `order` is given.
    order: the number of states, instead of a tolerance.
    band: (lo, hi) in rad/s; all frequencies if not given.
    method: "adaptive"; "irka" for an H2-optimal model; or "hankel", which factors only once.
    certify: for a symmetric definite model, go on until a proved bound meets `tol`.
    passive: keep a passive model passive.
    second_order: keep symmetric definite M, Damp and K, in `result.second_order`.
    verify: end with the checks of `verify_rom`, whose outcome is `report.verification`.
    bases: false leaves `result.V` and `result.Z` out, which saves their time and memory.
    solver: "auto", "pardiso", "superlu", "dense", "petsc" or "petsc-iterative".
    groups: how many points are factored at once, each by a thread or a share of the ranks.
    checkpoint: a folder to which the work is saved after each point, and from which it resumes.
    progress: called with a line of text after each point.

    A tolerance out of reach raises nothing: `report.converged` is false and the model is the best
    one found.
    """
    goal, meter = replace(_goal(tol, order), passive=passive, second_order=second_order), Meter()
    if method not in METHODS:
        raise InputError(f"there is no method {method!r}; choose one of {', '.join(METHODS)}")
    if (passive or second_order) and method != "adaptive":
        raise InputError("only the adaptive method keeps passivity or the second-order form")
    if method == "hankel" and (certify or checkpoint or (groups or 1) > 1):
        raise InputError("the Hankel method has one point: no bound, checkpoint or groups apply")
    axis = axis_of(model, band)

    def attempt(model: Model, folder: Path | None) -> Result:
        with meter.stage("prepare"):
            pencil = pencil_of(model, axis, solver, goal.tolerance, passive or second_order)
            store = None if folder is None else Checkpoint(folder, model, axis)
        aim = _with_structure(goal, pencil, method)
        with working_on(pencil, groups) as team, store or nullcontext():
            one_sided = aim.passive or aim.second_order
            search = Search(team, axis, meter, progress, store, one_sided, aim.tolerance)
            run = import_module(f"tanred.reduction.{method}").run
            outcome = certification.run(search, aim, run) if certify else run(search, aim)
            if passive:
                require_passive_structure(search)
                check = partial(passivity_fault, outcome.compressed, search.status.peak)
                outcome.obstacle = search.decide(check) or outcome.obstacle
            return result_of(model, method, aim, search, outcome, bases and method != "hankel")

    folder, result = None if checkpoint is None else Path(checkpoint), None
    if mirror.looks_antistable(model) and method != "irka" and not passive:
        result = attempt(mirror.mirrored(model), folder and folder / "mirrored")
        result = None if result.report.unstable_poles else mirror.mirrored_back(result)
    result = result or attempt(model, folder)
    if verify:
        _verify(
            model, result, meter, passive=passive, solver=solver, groups=groups, progress=progress
        )
    return result


def _verify(model: Model, result: Result, meter: Meter, **options: Any) -> None:
    from tanred.reduction.verification import verify_rom

    report = result.report
    tolerance = report.tolerance or min(1.1 * report.error_estimate + 1e-12, 0.99)
    with meter.stage("verify"):
        found = verify_rom(model, result.model, tol=tolerance, band=report.band, **options)
    report.verification, report.seconds = found, meter.seconds
    report.factorizations += found.factorizations
    report.notes += found.notes
    if report.converged and not found.passed:
        failed = ", ".join(name for name, stage in found.stages.items() if stage.status == FAILED)
        report.converged, report.stop_reason = False, f"the verification failed: {failed}"


def _with_structure(goal: Goal, pencil: Pencil, method: str) -> Goal:
    if goal.second_order and pencil.degree == 1:
        raise InputError("a second-order result needs a second-order model; give M and K")
    ends = pencil.symmetric_terms[0] and pencil.symmetric_terms[-1]
    if (goal.second_order or pencil.damping_ratio) and not (pencil.real and ends):
        raise InputError("a second-order result, like modal damping, needs real symmetric M and K")
    # An undamped structure should stay undamped, which only this form can promise.
    undamped = pencil.undamped and pencil.real and not pencil.damping_ratio
    return replace(goal, second_order=goal.second_order or (undamped and method == "adaptive"))


def _goal(tol: float | None, order: int | None) -> Goal:
    if order is None:
        return Goal(checked_tolerance(tol), None)
    if tol is not None:
        raise InputError("give a tolerance or an order, not both")
    if not isinstance(order, Integral) or order < 1:
        raise InputError(f"the order is {order!r}; give a whole number of 1 or more")
    return Goal(None, int(order))
