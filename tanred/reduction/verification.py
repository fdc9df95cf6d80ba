"""`verify_rom`: gather evidence on the full model, then put a reduced one through every check."""

from collections.abc import Callable, Iterable
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from tanred.arrays import Array
from tanred.dense.reference import Reference
from tanred.dense.small import SmallModel
from tanred.dense.stability import marked, minimal_piece, refuse_unbounded, split_by
from tanred.errors import InputError
from tanred.krylov.conditions import read_conditions
from tanred.krylov.markov import Markov
from tanred.krylov.rational import KrylovSpace
from tanred.models.measure import Measure
from tanred.models.model import Model
from tanred.parallel.meter import Meter
from tanred.reduction import mirror
from tanred.reduction.goal import Goal, checked_tolerance
from tanred.reduction.interpolation import middle_frequency
from tanred.reduction.loop import Loop
from tanred.reduction.passive import missing_structure
from tanred.reduction.plan import Request, axis_of, planned
from tanred.reduction.poles import refuse_improper, spurious_poles
from tanred.reduction.sampling import factored_samples
from tanred.solvers.pencil import Pencil
from tanred.systems.first_order import MAX_DENSE_ORDER, System
from tanred.systems.unwrapping import first_order, model_in
from tanred.verify import error, interpolation, positive_real, sample_fit, spectrum, stability
from tanred.verify.ends import straying
from tanred.verify.evidence import FAILED, Evidence, Moments, Samples, Stage
from tanred.verify.frequencies import frequencies_to_sample, sample_count, suspect_lines

CHECKS = {
    "error": error.check,
    "interpolation": interpolation.check,
    "Lagrange-Sylvester": sample_fit.check,
    "spectrum": spectrum.check,
    "positive real": positive_real.check,
    "stability": stability.check,
}
# The fresh projection's share of the tolerance.
SHARE = 0.03
LAGS = 3


@dataclass
class Verification:
    """`passed` unless one of the `stages` failed. Each has status, detail, figure and frequency."""

    passed: bool
    stages: dict[str, Stage]
    tolerance: float
    factorizations: int
    seconds: float
    notes: list[str]
    relative_to: str = "peak"

    def as_dict(self) -> dict[str, Any]:
        return asdict(self)

    def __str__(self) -> str:
        lines = [f"{name:19} {each.status:15} {each.detail}" for name, each in self.stages.items()]
        verdict = "passed" if self.passed else "FAILED"
        work = f"{self.factorizations} factorizations, {self.seconds:.1f} s"
        measure = f"relative to {Measure(self.relative_to).meaning}"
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
    solver: str = "auto",
    groups: int | None = None,
    progress: Callable[[str], None] | None = None,
) -> Verification:
    """Check any tool's reduced model `rom` against the full `model`.

    `tol`, `band` and `relative_to` are as for `reduce`. `right` and `left` are interpolation
    conditions that `rom` is said to meet, as for `interpolate`; `passive` says that it
    is meant to be exactly passive.
    """
    tolerance, meter = checked_tolerance(tol), Meter()
    request = Request(
        Goal(tolerance, None), band, relative_to, solver=solver, groups=groups, progress=progress
    )
    axis_of(model, band)
    system, notes, right, left = _checked(rom, model), [], list(right), list(left)
    stated, factorizations = None, 0
    if right or left:
        stated, factorizations = _moments(model, right, left, solver)
    elif mirror.looks_antistable(model) and (system.poles().real > 0).all():
        model, system = mirror.mirrored(model), mirror.mirrored(system)
        notes.append("Every pole is unstable, so the mirror images H(−s) were compared.")
    with planned(model, request, meter) as plan:
        loop = Loop(plan)
        loop.start(max(SHARE * tolerance, 1e-13))
        refuse_improper(loop)
        if obstacle := loop.grow(loop.target):
            notes.append(f"A resonance may have gone unseen, since {obstacle}.")
        gather = _gatherer(loop, system, tolerance)

        def judge() -> dict[str, Stage]:
            evidence = replace(gather(), claims_passivity=passive, interpolation=stated)
            return {
                name: Stage.skip("a complex stiffness has mirror poles, so it has no stability")
                if name == "stability" and loop.space.traits.hysteretic
                else check(evidence)
                for name, check in CHECKS.items()
            }

        stages = loop.decide(judge)
    factorizations += loop.space.work.factorizations
    passed = all(stage.status != FAILED for stage in stages.values())
    return Verification(
        passed, stages, tolerance, factorizations, meter.seconds, notes, relative_to
    )


def _moments(model: Model, right: list[Any], left: list[Any], solver: str) -> tuple[Moments, int]:
    """What the conditions fix of the full model, and the factorizations that this took."""
    system = first_order(model_in(model, "the model must be a tanred.System, not {}"))
    outputs, inputs = system.D.shape
    real = not system._rows.ranks.max(int(not system._is_real()))
    rights, lefts = read_conditions(right, left, inputs, outputs, real)
    with Pencil(system, solver, middle_frequency(rights + lefts)) as pencil:
        return interpolation.moments_of(pencil, rights, lefts), pencil.work.factorizations


def _checked(given: Model, model: Model) -> System:
    rom = model_in(given, "the reduced model must be a tanred.System, not {}")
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
    return first_order(rom)


def _gatherer(loop: Loop, rom: System, tolerance: float) -> Callable[[], Evidence]:
    """Do the work that needs all ranks; what is returned finishes it on rank 0."""
    estimator, space, traits = loop.estimator, loop.space, loop.space.traits
    assert isinstance(space, KrylovSpace)

    def both() -> tuple[Reference, SmallModel]:
        reference = estimator.reference()
        model = reference.schur
        refuse_unbounded(model.axis, model.shows_integrators, len(model.polynomial) > 1)
        return reference, SmallModel.of(rom, model.axis, replace(model.scales, far=np.inf))

    # A shift at each of the reduced model's unstable poles brings out the true ones among them.
    suspects = loop.decide(lambda: (small := both()[1]).poles[small.unstable])
    for pole in suspects[suspects.imag >= 0 if traits.real else slice(None)][:4]:
        if (
            not (estimator.exact or traits.hysteretic)
            and abs(pole) < 1e3 * estimator.scales.fastest
        ):
            loop.visit([complex(pole) * (1 + 1e-4)], counts=False)
    spurious = spurious_poles(loop)
    count = 0 if traits.damping_ratio else sample_count(traits.order, space.pool.fill)

    def places() -> tuple[Array, Array, Samples]:
        reference, small = both()
        ends = straying(reference, small, rom, tolerance)
        if not count:
            return np.zeros(0), np.zeros((0, 3)), ends
        lines = suspect_lines(reference, small, tolerance)
        return frequencies_to_sample(reference, small, count), lines, ends

    inner, lines, ends = loop.decide(places)
    wanted = np.unique([*inner, *lines.ravel(), *ends.frequencies]).tolist() if count else []
    loop.tell(f"sampling the full model at {len(wanted)} frequencies")
    samples = factored_samples(estimator, wanted, most=traits.ports[1])
    found = {sample.frequency: sample.values for sample in samples}

    def sampled(frequencies: Array) -> Samples:
        """Without the rows that hold a pole of the full model."""
        kept = frequencies[[all(w in found for w in np.ravel(row)) for row in frequencies]]
        values = np.array([found[w] for w in kept.ravel()])
        return Samples(kept, values.reshape(*kept.shape, *traits.ports))

    # Where the full model cannot be solved, the projection's value stands.
    pairs = zip(ends.frequencies, ends.values, strict=True)
    ends = replace(ends, values=np.array([found.get(w, value) for w, value in pairs]))
    fault, markov = missing_structure(space), None
    if not fault and estimator.axis.whole and count:
        point, factor = space.pencil.first_factor(complex(estimator.status.centre))
        series = Markov(space.pencil, point.real, factor)
        series.extend(LAGS)
        markov = (point.real, series.blocks)

    def finish() -> Evidence:
        reference, small = both()
        model = reference.schur
        poles = _visible(model, model.unstable & ~marked(model, spurious))
        main = sampled(inner)
        known = (reference, main.frequencies, main.values, ends, sampled(lines), poles, fault)
        return Evidence(rom, small, tolerance, *known, markov=markov)

    return finish


def _visible(reference: SmallModel, chosen: Array) -> Array:
    """The chosen poles, less those that no port sees."""
    part = split_by(reference.parts[0], reference, chosen)[0]
    return np.linalg.eigvals(minimal_piece(part, reference).A)
