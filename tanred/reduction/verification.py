"""`verify_rom`: gather evidence on the full model, then put a reduced one through every check."""

import os
from collections.abc import Callable, Iterable, Mapping
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from tanred.errors import InputError, SingularError, SingularPencilError
from tanred.krylov.conditions import read_conditions
from tanred.models.box import described
from tanred.models.measure import meaning_of
from tanred.models.model import Model
from tanred.models.values import checked_values
from tanred.parallel import signals
from tanred.parallel.meter import Meter
from tanred.reduction import gauge, mirror
from tanred.reduction.checkpoint import short_name
from tanred.reduction.coefficients import require_finite
from tanred.reduction.gathering import gather_evidence
from tanred.reduction.goal import Goal, checked_tolerance
from tanred.reduction.interpolation import middle_frequency
from tanred.reduction.loop import Loop
from tanred.reduction.plan import axis_of, planned
from tanred.reduction.poles import refuse_improper
from tanred.reduction.request import Request
from tanred.solvers.pencil import Pencil
from tanred.systems.first_order import MAX_DENSE_ORDER, System
from tanred.systems.second_order import SecondOrderSystem
from tanred.systems.term_system import TermSystem, at_values
from tanred.systems.unwrapping import any_model_in, first_order
from tanred.verify import error, interpolation, positive_real, sample_fit, spectrum, stability
from tanred.verify.box import shared_box, values_to_verify, worst
from tanred.verify.evidence import FAILED, Moments, Stage

AnyModel = System | SecondOrderSystem | TermSystem
CHECKS = {
    "error": error.check,
    "interpolation": interpolation.check,
    "Lagrange-Sylvester": sample_fit.check,
    "spectrum": spectrum.check,
    "positive real": positive_real.check,
    "stability": stability.check,
}
# The fresh projection aims at this share of the tolerance.
SHARE = 0.03
# With parameters, each value gets this share of the usual number of samples.
SAMPLES_PER_VALUE = 0.25


@dataclass
class Verification:
    """What `verify_rom` returns. It prints as a table of the checks.

    Attributes
    ----------
    passed : bool
        True unless a check failed. A check that does not apply does not fail.
    stages : dict of str to Stage
        The outcome of each check, under the names "error", "interpolation", "Lagrange-Sylvester",
        "spectrum", "positive real" and "stability". Each has a `status`, `detail`, `figure`,
        `frequency` and `values`.
    tolerance : float
        The relative error that was allowed.
    relative_to : {"peak", "pair", "point"}
        What the errors are divided by.
    factorizations : int
        How many times the full model was factored.
    seconds : float
        The wall time.
    notes : list of str
        What was assumed or noticed.

    Examples
    --------
    >>> import tanred
    >>> model = tanred.System([[-1.0, 0], [0, -10]], [1, 1], [1, 1])
    >>> too_small = tanred.System([[-1.0]], [1], [1])
    >>> found = tanred.verify_rom(model, too_small, tol=1e-2)
    >>> found.passed, found.stages["error"].status, found.stages["stability"].status
    (False, 'failed', 'passed')
    """

    passed: bool
    stages: dict[str, Stage]
    tolerance: float
    factorizations: int
    seconds: float
    notes: list[str]
    relative_to: str = "peak"

    def as_dict(self) -> dict[str, Any]:
        """Return the fields as a dictionary, with a dictionary for each stage."""
        return asdict(self)

    def __str__(self) -> str:
        lines = [f"{name:19} {each.status:15} {each.detail}" for name, each in self.stages.items()]
        verdict = "passed" if self.passed else "FAILED"
        work = f"{self.factorizations} factorizations, {self.seconds:.1f} s"
        measure = f"relative to {meaning_of(self.relative_to)}"
        return "\n".join([*lines, f"{verdict} at tolerance {self.tolerance:g}, {measure}; {work}"])


def verify_rom(
    model: Model,
    rom: Model,
    *,
    tol: float | None = None,
    band: tuple[float, float] | None = None,
    relative_to: str = "peak",
    right: Iterable[Any] = (),
    left: Iterable[Any] = (),
    passive: bool = False,
    at: Mapping[str, float] | None = None,
    extrapolate: bool = False,
    solver: str = "auto",
    groups: int | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: Callable[[str], None] | None = None,
) -> Verification:
    """`tanred.verify_rom` for two of tanred's own models; the options are documented there."""
    tolerance, meter = checked_tolerance(tol), Meter()
    request = Request(
        Goal(tolerance, None),
        band,
        relative_to,
        solver=solver,
        groups=groups,
        checkpoint=checkpoint,
        progress=progress,
    )
    full = any_model_in(model, "the model must be a tanred.System, not {}")
    reduced = any_model_in(rom, "the reduced model must be a tanred.System, not {}")
    axis = axis_of(full, band)
    _require_comparable(full, reduced)
    run = _Run(request, tolerance, meter, list(right), list(left), passive)
    # Only the names and numbers are checked here; each model knows its own ranges.
    fixed = checked_values({**full.parameters, **reduced.parameters}, at, {}, extrapolate=True)[0]
    full, reduced = (run.fixed(each, fixed, extrapolate) for each in (full, reduced))
    require_finite(reduced._form, axis, reduced.parameters)
    check = run.over_box if full.parameters or reduced.parameters else run.stages
    with signals.held(checkpoint is not None):
        stages = check(full, reduced)
    passed = all(stage.status != FAILED for stage in stages.values())
    notes = list(dict.fromkeys(run.notes))
    return Verification(
        passed, stages, tolerance, run.factorizations, meter.seconds, notes, relative_to
    )


@dataclass
class _Run:
    """What is claimed of the reduced model, and the notes and the work so far."""

    request: Request
    tolerance: float
    meter: Meter
    right: list[Any]
    left: list[Any]
    passive: bool
    notes: list[str] = field(default_factory=list)
    factorizations: int = 0

    def fixed(self, model: AnyModel, values: Mapping[str, float], extrapolate: bool) -> AnyModel:
        own = {name: value for name, value in values.items() if name in model.parameters}
        found: AnyModel = at_values(model, own, extrapolate)
        self.notes += found.notes[len(model.notes) :]
        return found

    def over_box(self, model: AnyModel, rom: AnyModel) -> dict[str, Stage]:
        """Run the checks at several parameter values, each with an independent projection."""
        box, notes = shared_box(model, rom)
        self.notes += notes
        chosen, found = model._rows.ranks.decide(lambda: values_to_verify(box, rom)), []
        for number, values in enumerate(chosen, 1):
            if self.request.progress:
                self.request.progress(f"value {number} of {len(chosen)}: {described(values)}")
            try:
                pair = at_values(model, values), at_values(rom, values)
                found.append(self.stages(*pair, SAMPLES_PER_VALUE))
            except InputError as problem:
                raise InputError(f"at {described(values)}: {problem}") from None
        return {name: worst([stages[name] for stages in found], chosen) for name in CHECKS}

    def stages(self, model: Model, given: AnyModel, share: float = 1.0) -> dict[str, Stage]:
        """Run the checks on models without parameters, with a `share` of the usual samples."""
        rom = given if isinstance(given, TermSystem) else first_order(given)
        try:
            return self._stages_if_regular(model, rom, share)
        except SingularPencilError:
            regular = gauge.find(model).model
        self.notes += regular.notes[len(model.notes) :]
        return self._stages_if_regular(regular, rom, share)

    def _stages_if_regular(
        self, model: Model, rom: System | TermSystem, share: float
    ) -> dict[str, Stage]:
        claims: dict[str, Any] = {"claims_passivity": self.passive}
        if self.right or self.left:
            claims["interpolation"] = self._moments(model, rom)
        elif (
            mirror.looks_antistable(model)
            and isinstance(rom, System)
            and (rom.poles().real > 0).all()
        ):
            model, rom = mirror.mirrored(model), mirror.mirrored(rom)
            self.notes.append("Every pole is unstable, so the mirror images H(−s) were compared.")
        with planned(model, self._request_for(model), self.meter) as plan:
            loop = Loop(plan)
            loop.start(max(SHARE * self.tolerance, 1e-13))
            refuse_improper(loop)
            if early_stop := loop.grow(loop.target):
                self.notes.append(f"A resonance may have gone unseen, since {early_stop}.")
            # Later shifts serve only this `rom`. If saved, they would pile up with each restart.
            plan.checkpoint = None
            gather = gather_evidence(loop, rom, self.tolerance, share)

            def judge() -> dict[str, Stage]:
                evidence = replace(gather(), **claims)
                return {name: check(evidence) for name, check in CHECKS.items()}

            stages = loop.decide(judge)
        self.factorizations += loop.space.work.factorizations
        return stages

    def _request_for(self, model: Model) -> Request:
        """Each value of the parameters, mirror image or gauge has a checkpoint of its own."""
        if self.request.checkpoint is None:
            return self.request
        folder = Path(self.request.checkpoint) / f"verify-{short_name(model)}"
        return replace(self.request, checkpoint=folder)

    def _moments(self, model: Model, rom: Model) -> Moments | str:
        """The full model's moments at the stated conditions, or why they cannot be checked."""
        outputs, inputs = model.D.shape
        real = not model._rows.ranks.max(int(not model._is_real()))
        rights, lefts = read_conditions(self.right, self.left, inputs, outputs, real)
        if not (isinstance(model, System | SecondOrderSystem) and isinstance(rom, System)):
            return "conditions are checked only on models with constant matrices"
        solver, middle = self.request.solver, middle_frequency(rights + lefts)
        with Pencil(first_order(model), solver, middle) as pencil:
            try:
                moments = interpolation.moments_of(pencil, rights, lefts)
            except SingularError:
                # This raises SingularPencilError if the cause is a missing gauge and not a pole.
                pencil.first_factor(complex(pencil.typical))
                raise
            self.factorizations += pencil.work.factorizations
        return moments


def _require_comparable(model: Model, rom: Model) -> None:
    if rom.order > MAX_DENSE_ORDER:
        raise InputError(
            f"the reduced model has {rom.order} states, above the limit of {MAX_DENSE_ORDER}; "
            "check that the two models are not swapped"
        )
    if model.D.shape != rom.D.shape:
        sizes = ["{} output(s) and {} input(s)".format(*each.D.shape) for each in (rom, model)]
        raise InputError(f"the reduced model has {sizes[0]}, but the full one {sizes[1]}")
    if not np.isclose(rom.dt, model.dt, atol=0):
        raise InputError(
            f"the reduced model has dt = {rom.dt:g}, but the full one {model.dt:g}; give the same"
        )
