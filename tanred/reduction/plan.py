"""Looks at the model and the request once, and picks the parts of the loop."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from tanred.compress.balanced import BalancedCompressor
from tanred.compress.congruence import CongruenceCompressor
from tanred.compress.passive import PassiveCompressor
from tanred.compress.protocol import Compressor
from tanred.compress.structure import SecondOrderCompressor, StructureCompressor
from tanred.dense.decomposed import Scales
from tanred.dense.part import modal_condition
from tanred.errors import InputError
from tanred.estimate.base import Estimator
from tanred.estimate.box import BoxEstimator
from tanred.estimate.exact import ExactEstimator
from tanred.estimate.history import History
from tanred.estimate.modal import ModalEstimator, shifts_in_band
from tanred.estimate.preconditioned import PreconditionedEstimator, shift_below
from tanred.estimate.residual import MOST_PORTS, ResidualEstimator
from tanred.estimate.sampled import SampledEstimator
from tanred.krylov.preconditioned import PreconditionedSpace
from tanred.krylov.rational import KrylovSpace
from tanred.krylov.space import Space
from tanred.models.axis import TILT, Axis
from tanred.models.model import Model
from tanred.models.terms import Point
from tanred.parallel.meter import Meter
from tanred.parallel.threads import own_threads
from tanred.reduction.checkpoint import Checkpoint
from tanred.reduction.coefficients import require_finite
from tanred.reduction.goal import Goal
from tanred.reduction.request import Request
from tanred.reduction.sampling import KeptSamples
from tanred.solvers.pencil import Pencil
from tanred.solvers.pool import pool_for
from tanred.solvers.proportional import MOST_LOCAL_ROWS
from tanred.solvers.protocol import SERIAL_SPARSE
from tanred.solvers.regularity import has_singular_lead
from tanred.solvers.traits import Traits

# Up to this many states, dense algebra on the whole model is cheaper than choosing a subspace.
WHOLE_SPACE = 500
# With parameters the limit is lower, since the model is decomposed at about a hundred values.
WHOLE_BOX = 120
# Random values cover a box with more parameters than this too thinly.
MOST_PARAMETERS = 20
# With algebraic equations, poles this many times faster than the pencil's entries suggest, or than
# the top of the band, count as infinite.
FAR, FAR_OF_BAND = 1e3, 1e5


@dataclass
class Plan:
    """The parts of one reduction. The estimator holds the band, the measure and the space."""

    request: Request
    estimator: Estimator
    compressor: type[Compressor]
    checkpoint: Checkpoint | None = None
    kept: KeptSamples | None = None  # only if the plan is reused for further goals
    reused_shifts: int = 0  # factored for earlier goals

    @property
    def description(self) -> str:
        estimator, method = self.estimator, self.request.method
        if method == "hankel":
            return "Markov parameters from one real shift; Hankel SVD; balanced truncation"
        stages = [estimator.description]
        if isinstance(estimator, BoxEstimator) and estimator.exact:
            stages = [ExactEstimator.description]
        elif not isinstance(estimator, ExactEstimator):
            sides = "two-sided" if estimator.space.two_sided else "one-sided"
            stages = [f"{sides} Krylov projection with {stages[0]}"]
        stages.append("IRKA" if method == "irka" else self.compressor.description)
        return f"{'; '.join(stages)}; error relative to {estimator.measure.meaning}"


@contextmanager
def planned(
    model: Model, request: Request, meter: Meter, owner: ExitStack | None = None
) -> Iterator[Plan]:
    """The plan for a model with matrices, with its first shifts factored or its checkpoint read.

    The factors are freed at the end or, if there is an `owner`, when that closes.
    """
    axis, goal = axis_of(model, request.band), request.goal
    _check_coefficients(model, axis, request)
    one_sided = goal.passive or goal.second_order or not model._form.is_plain
    with ExitStack() as stack:
        with meter.stage("prepare"):
            pencil = _pencil_of(model, axis, request, keep_symmetry=one_sided)
            folder, measure = request.checkpoint, request.relative_to
            store = None if folder is None else Checkpoint(Path(folder), model, axis, measure)
            threads, owner = stack.enter_context(threads_for(pencil)), owner or stack
            pool = owner.enter_context(
                pool_for(owner.enter_context(pencil), request.groups, threads)
            )
            traits = pencil.traits
            # A definite model keeps its poles at infinity exactly, so it needs no test for a
            # singular E.
            if not (pencil.looks_definite or traits.proportional or request.method == "hankel"):
                traits = replace(traits, mixed=not traits.algebraic and has_singular_lead(pencil))
        whole = traits.order * traits.degree <= (WHOLE_BOX if model.parameters else WHOLE_SPACE)
        # For these pencils one basis serves both sides, and keeps a stable model stable.
        symmetric = traits.real and (traits.symmetric or (traits.congruent and traits.degree > 1))
        preconditioned = not whole and _suits_multigrid(traits, axis, request)
        space = (PreconditionedSpace if preconditioned else KrylovSpace)(
            pool, traits, not (whole or one_sided or symmetric or traits.hysteretic), meter
        )
        history = None
        if store and not whole:  # The whole space is quicker to rebuild than to read.
            space.interrupted = stack.enter_context(store).signalled
            with meter.stage("checkpoint"):
                history = store.restore(space.projection)
        kind = _estimator_for(space, axis, whole)
        if not history:
            history = History(definite=_is_definite(pencil))
            if request.method != "hankel":
                shifts = _first_shifts_of(kind, space, axis, 1 if whole else space.width)
                space.factor(shifts, first=True)
                history.definite &= kind is ModalEstimator or pool.definite is not False
        if whole and kind is BoxEstimator:
            space.take_all()
        kind = SampledEstimator if kind is ResidualEstimator and not history.definite else kind
        plan = plan_on(space, kind, history, axis, request)
        yield replace(plan, checkpoint=None if whole else store)


def _is_definite(pencil: Pencil) -> bool:
    """Whether the entries suggest a real, definite pencil with Rayleigh damping or none."""
    mix = pencil.proportional if pencil.looks_definite and pencil.form.is_plain else None
    return bool(mix and not len(mix.local_rows) and min(*mix.stiffness, *mix.mass) >= 0)


def _suits_multigrid(traits: Traits, axis: Axis, request: Request) -> bool:
    """Whether this is a structure that iterative solves with K + σ²M alone can reduce."""
    mix, in_band = traits.proportional, np.isfinite(axis.top) and axis.lo >= 0
    if not (traits.accuracy and mix and in_band and request.method == "adaptive"):
        return False
    if len(mix.local_rows) or traits.box.ranges or sum(traits.ports) > MOST_LOCAL_ROWS:
        return False
    if (request.groups or 1) > 1:
        raise InputError("multigrid reduces a structure from one point; leave out groups")
    return True


def _estimator_for(space: KrylovSpace, axis: Axis, whole: bool) -> type[Estimator]:
    traits = space.traits
    if traits.box.ranges:
        return BoxEstimator
    if whole:
        return ExactEstimator
    if isinstance(space, PreconditionedSpace):
        return PreconditionedEstimator
    # Multigrid cannot solve with the indefinite matrix of a shift inside the band.
    if traits.proportional and np.isfinite(axis.top) and axis.lo >= 0 and not traits.accuracy:
        return ModalEstimator if sum(traits.ports) <= MOST_LOCAL_ROWS else SampledEstimator
    if _is_definite(space.pencil) and space.projection.port_rank <= MOST_PORTS:
        return ResidualEstimator
    return SampledEstimator


def _first_shifts_of(
    kind: type[Estimator], space: KrylovSpace, axis: Axis, count: int
) -> list[complex]:
    if kind is ModalEstimator:
        return shifts_in_band(axis, count)
    if kind is PreconditionedEstimator:
        return [shift_below(axis)]
    traits, box = space.traits, space.traits.box
    if kind is BoxEstimator:
        return [Point(s, box.centre) for s in first_shifts(traits, axis, count, traits.diffusive)]
    return first_shifts(traits, axis, count, _is_definite(space.pencil))


def _check_coefficients(model: Model, axis: Axis, request: Request) -> None:
    if model._form.is_plain:
        return
    if request.method != "adaptive" or request.goal.passive:
        asked = "passivity" if request.goal.passive else f"the {request.method} method"
        raise InputError(
            f"{asked} needs a model without parameters or frequency-dependent coefficients; fix "
            "the parameters with --set, or use the default method without --passive"
        )
    if len(model.parameters) > MOST_PARAMETERS:
        raise InputError(
            f"the model has {len(model.parameters)} parameters, above the limit of "
            f"{MOST_PARAMETERS}; fix some with --set"
        )
    require_finite(model._form, axis, model.parameters)


def plan_on(
    space: Space, kind: type[Estimator], history: History, axis: Axis, request: Request
) -> Plan:
    """Build the estimator and choose the compressor, for tanred's own space or pyMOR's."""
    traits, goal = space.traits, _with_structure(request, space.traits)
    if traits.undamped:
        axis = replace(axis, tilt=traits.damping_ratio or TILT)
    fastest, far = np.pi / traits.dt if traits.dt else traits.fastest, np.inf
    # If the whole model is kept and E has exact zero rows, dense algebra finds the infinite poles.
    # Otherwise they come out large but finite, and `far` tells them from the true ones.
    if traits.mixed or (traits.algebraic and not (traits.dt or kind is ExactEstimator)):
        far = FAR_OF_BAND * axis.top if np.isfinite(axis.top) else FAR * max(fastest, axis.bottom)
    condition = modal_condition(goal.tolerance or 0.0)
    scales = Scales(
        first_frequency(traits, axis),
        fastest,
        far,
        condition,
        "graded" if traits.degree > 1 else "plain",
    )
    estimator = kind(space, history, axis, request.measure, scales)
    return Plan(replace(request, goal=goal), estimator, _compressor_for(goal, traits))


def _compressor_for(goal: Goal, traits: Traits) -> type[Compressor]:
    if traits.box.ranges:
        return CongruenceCompressor  # `BoxCompressor` is its form for a box.
    if goal.second_order or traits.keeps_terms:
        return SecondOrderCompressor if traits.degree > 1 else CongruenceCompressor
    if goal.passive:
        return PassiveCompressor
    return StructureCompressor if traits.proportional else BalancedCompressor


def axis_of(model: Model, band: tuple[float, float] | None) -> Axis:
    if not isinstance(model, Model):
        raise InputError(f"the model must be a tanred.System, not {type(model).__name__}")
    if not model.order:
        raise InputError("the model has no states, so there is nothing to reduce")
    return Axis.of(band, model.dt, real=not model._rows.ranks.max(int(not model._is_real())))


def first_frequency(traits: Traits, axis: Axis) -> float:
    """A guess at the middle of the poles that matter, before any is known."""
    # The entries of a mesh's matrices show its fastest poles. The finer the mesh, the further below
    # those lie the poles that the ports see.
    guess = 0.1 / traits.dt if traits.dt else traits.typical / traits.order ** (0.5 / traits.degree)
    if np.isinf(axis.top):
        return max(guess, 3 * axis.bottom)
    middle = np.sqrt(max(axis.bottom, min(guess, axis.top / 100)) * axis.top)
    return float(middle if traits.degree == 1 else np.sqrt(middle * axis.top))


def first_shifts(traits: Traits, axis: Axis, count: int, definite: bool) -> list[complex]:
    """Shifts around the first frequency.

    They are real, which is cheaper, unless a coefficient depends on s, or the band starts above 0
    and the model is not definite.
    """
    centre = first_frequency(traits, axis)
    spread = (min(axis.top, traits.fastest) / centre) ** (1 / count)
    rates = centre * max(spread, 1.1) ** (np.arange(count) - (count - 1) / 2)
    if "s" in traits.form.names or (axis.bottom > 0 and not definite):
        axis = replace(axis, tilt=(traits.damping_ratio or TILT) * traits.undamped)
        return [complex(shift) for shift in axis.points(np.copysign(rates, axis.hi or -1))]
    return [complex(np.exp(rate * traits.dt) if traits.dt else rate) for rate in rates]


def _with_structure(request: Request, traits: Traits) -> Goal:
    """The goal with `second_order` set as the model allows or requires."""
    goal = request.goal
    if goal.second_order and traits.degree == 1:
        raise InputError("a second-order result needs a second-order model; give M and K")
    if not traits.form.is_plain:
        return replace(goal, second_order=False)  # Such a result has the model's form anyway.
    ends = traits.symmetric_terms[0] and traits.symmetric_terms[-1]
    if (goal.second_order or traits.damping_ratio) and not (traits.real and ends):
        raise InputError("a second-order result, like modal damping, needs real symmetric M and K")
    # An undamped structure should stay undamped, which only the second-order form guarantees.
    undamped = traits.undamped and traits.real and not traits.damping_ratio
    return replace(
        goal, second_order=goal.second_order or (undamped and request.method == "adaptive")
    )


def _pencil_of(model: Model, axis: Axis, request: Request, keep_symmetry: bool) -> Pencil:
    middle = np.sqrt(max(axis.bottom, axis.top / 100) * axis.top)
    # An iterative solver gets a hundredth of the tolerance.
    accuracy = float(np.clip((request.goal.tolerance or 1e-8) / 100, 1e-12, 1e-5))
    frequency = middle if np.isfinite(middle) else None
    return Pencil(model, request.solver, frequency, accuracy, keep_symmetry, prune=True)


def threads_for(pencil: Pencil) -> AbstractContextManager[int]:
    """A context in which tanred manages the threads; it yields their number."""
    # A large dense factorization, or PETSc, is better served by the BLAS's own threads.
    blas = pencil.solver.name not in SERIAL_SPARSE and pencil.rows.total > 1000
    return nullcontext(1) if blas else own_threads()
