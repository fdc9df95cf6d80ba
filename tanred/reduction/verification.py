"""`verify_rom`: gather evidence on the full model, then put a reduced one through every check."""

from collections.abc import Callable, Iterable
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from tanred.arrays import Array
from tanred.dense.small import SmallModel
from tanred.dense.stability import minimal_piece, nearest, refuse_unbounded, split_by
from tanred.errors import InputError
from tanred.reduction import mirror, sampling
from tanred.reduction.interpolation import interpolate
from tanred.reduction.markov import Markov
from tanred.reduction.meter import Meter
from tanred.reduction.passive import missing_structure
from tanred.reduction.poles import refuse_improper, spurious_poles
from tanred.reduction.search import Search
from tanred.reduction.setup import axis_of, checked_tolerance, pencil_of, working_on
from tanred.systems.first_order import MAX_DENSE_ORDER, System
from tanred.systems.model import Model
from tanred.systems.second_order import SecondOrderSystem
from tanred.verify import error, interpolation, positive_real, sample_fit, spectrum, stability
from tanred.verify.evidence import FAILED, Evidence, Stage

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

    def as_dict(self) -> dict[str, Any]:
        return asdict(self)

    def __str__(self) -> str:
        lines = [f"{name:19} {each.status:15} {each.detail}" for name, each in self.stages.items()]
        verdict = "passed" if self.passed else "FAILED"
        work = f"{self.factorizations} factorizations, {self.seconds:.1f} s"
        return "\n".join([*lines, f"{verdict} at tolerance {self.tolerance:g}; {work}"])


def verify_rom(
    model: Model,
    rom: Model,
    *,
    tol: float | None = None,
    band: tuple[float, float] | None = None,
    right: Iterable[Any] = (),
    left: Iterable[Any] = (),
    passive: bool = False,
    solver: str = "auto",
    groups: int | None = None,
    progress: Callable[[str], None] | None = None,
) -> Verification:
    """Check any tool's reduced model `rom` against the full `model`.

    `tol` and `band` are as for `reduce`. `right` and `left` are interpolation conditions that `rom`
    is said to meet, as for `interpolate`; `passive` says that it is meant to be exactly passive.
    """
    tolerance, axis, meter = checked_tolerance(tol), axis_of(model, band), Meter()
    system, notes, right, left = _checked(rom, model), [], list(right), list(left)
    stated = None
    if right or left:
        stated = interpolate(model, right=right, left=left, solver=solver)  # type: ignore[arg-type]
    elif mirror.looks_antistable(model) and (system.poles().real > 0).all():
        model, system = mirror.mirrored(model), mirror.mirrored(system)
        notes.append("Every pole is unstable, so the mirror images H(−s) were compared.")
    pencil = pencil_of(model, axis, solver, tolerance)
    with working_on(pencil, groups) as team:
        search = Search(team, axis, meter, progress)
        search.start(max(SHARE * tolerance, 1e-13))
        refuse_improper(search)
        if obstacle := search.converge(search.target):
            notes.append(f"A resonance may have gone unseen, since {obstacle}.")
        gather = _gatherer(search, system, tolerance)

        def judge() -> dict[str, Stage]:
            evidence = replace(gather(), claims_passivity=passive)
            evidence.interpolation = stated._problem if stated else None
            return {name: check(evidence) for name, check in CHECKS.items()}

        stages = search.decide(judge)
    factorizations = pencil.work.factorizations + (stated.factorizations if stated else 0)
    passed = all(stage.status != FAILED for stage in stages.values())
    return Verification(passed, stages, tolerance, factorizations, meter.seconds, notes)


def _checked(rom: Model, model: Model) -> System:
    if not isinstance(rom, System | SecondOrderSystem):
        raise InputError(f"the reduced model must be a tanred.System, not {type(rom).__name__}")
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
    return rom if isinstance(rom, System) else rom.first_order()


def _gatherer(search: Search, rom: System, tolerance: float) -> Callable[[], Evidence]:
    """Do the work that needs all ranks; what is returned finishes it on rank 0."""
    pencil = search.pencil

    def both() -> tuple[SmallModel, SmallModel]:
        reference = search.monitor.reference()
        refuse_unbounded(reference.axis, reference.shows_integrators, len(reference.polynomial) > 1)
        return reference, SmallModel.of(rom, reference.axis, replace(reference.scales, far=np.inf))

    # A point at each of the reduced model's unstable poles brings out the true ones among them.
    suspects = search.decide(lambda: (small := both()[1]).poles[small.unstable])
    for pole in suspects[suspects.imag >= 0 if pencil.real else slice(None)][:4]:
        if not search.exact and abs(pole) < 1e3 * search.scales.fastest:
            search.visit([complex(pole) * (1 + 1e-4)], counts=False)
    spurious = spurious_poles(search)
    count = 0 if pencil.damping_ratio else sampling.sample_count(search)
    wanted: Any = (
        search.decide(lambda: sampling.frequencies_to_sample(*both(), count)) if count else []
    )
    frequencies, values = sampling.sample(search, np.array(wanted))
    fault, markov = missing_structure(search), None
    if not fault and search.axis.whole and count:
        point, factor = pencil.first_factor(complex(search.status.centre))
        series = Markov(pencil, point.real, factor)
        series.extend(LAGS)
        markov = (point.real, series.blocks)
    reference_error = min(search.error, 1.0)

    def finish() -> Evidence:
        reference, small = both()
        true = reference.unstable.copy()
        true[nearest(spurious, reference.poles)] = False
        poles = _visible(reference, true)
        known = (reference, reference_error, frequencies, values, poles, fault)
        return Evidence(rom, small, tolerance, *known, markov=markov)

    return finish


def _visible(reference: SmallModel, chosen: Array) -> Array:
    """The chosen poles, less those that no port sees."""
    part = split_by(reference.parts[0], reference, chosen)[0]
    return np.linalg.eigvals(minimal_piece(part, reference).A)
