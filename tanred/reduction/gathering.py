"""The evidence for a verification: a fresh projection of the full model, and samples of it."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial

import numpy as np

from tanred.arrays import Array
from tanred.dense.decomposed import Decomposed
from tanred.dense.reference import Reference
from tanred.dense.small import SmallModel
from tanred.dense.stability import refuse_unbounded
from tanred.krylov.markov import Markov
from tanred.krylov.rational import KrylovSpace
from tanred.models.terms import Form
from tanred.reduction.coefficients import is_real_valued
from tanred.reduction.loop import Loop
from tanred.reduction.passive import missing_structure
from tanred.reduction.poles import spurious_poles
from tanred.reduction.sampling import factored_samples
from tanred.systems.first_order import System
from tanred.systems.term_system import TermSystem
from tanred.verify.ends import end_samples
from tanred.verify.evidence import Evidence, Samples
from tanred.verify.frequencies import extra_resonances, frequencies_to_sample, sample_count
from tanred.verify.reduced import decompose
from tanred.verify.stability import true_poles

LAGS = 3  # Markov parameters for the positive-real check
MOST_SUSPECTS = 4  # unstable poles of the reduced model that get a shift


def gather_evidence(
    loop: Loop, rom: System | TermSystem, tolerance: float, share: float
) -> Callable[[], Evidence]:
    """Do the solves that need all ranks, and return a function that builds the evidence on rank 0.

    `share` multiplies the usual number of samples.
    """
    estimator, space, traits = loop.estimator, loop.space, loop.space.traits
    assert isinstance(space, KrylovSpace)
    decomposition = cache(partial(decompose, rom, traits))

    def decompositions() -> tuple[Reference, Decomposed]:
        projection = _bounded(estimator.reference())
        return projection, decomposition(projection.model.axis, projection.model.scales)

    def is_causal(form: Form) -> bool:
        return is_real_valued(form, estimator.scales.centre, {})

    causal = is_causal(traits.form) and is_causal(rom._form) and not traits.hysteretic
    if causal and not estimator.exact and "s" not in rom._form.names:
        # A shift at an unstable pole of the reduced model reveals it if the full model has it too.
        suspects = loop.decide(lambda: (small := decompositions()[1]).poles[small.unstable])
        for pole in suspects[suspects.imag >= 0 if traits.real else slice(None)][:MOST_SUSPECTS]:
            if abs(pole) < 1e3 * estimator.scales.fastest:
                loop.visit([complex(pole) * (1 + 1e-4)], counts=False)
    spurious = spurious_poles(loop)
    count = 0 if traits.damping_ratio else sample_count(traits.order, space.pool.fill, share)
    decompositions = cache(decompositions)  # The projection is final from here on.

    def choose_frequencies() -> tuple[Array, Array, Samples]:
        projection, small = decompositions()
        ends = end_samples(projection, small, tolerance)
        if not count:
            return np.zeros(0), np.zeros((0, 3)), ends
        lines = extra_resonances(projection, small, tolerance)
        return frequencies_to_sample(projection, small, count), lines, ends

    inner, lines, ends = loop.decide(choose_frequencies)
    wanted = np.unique([*inner, *lines.ravel(), *ends.frequencies]).tolist() if count else []
    loop.tell(f"sampling the full model at {len(wanted)} frequencies")
    samples = factored_samples(estimator, wanted, most=traits.ports[1])
    found = {sample.frequency: sample.values for sample in samples}

    def sampled(frequencies: Array) -> Samples:
        """The samples at these frequencies, without any row that hit a pole of the full model."""
        kept = frequencies[[all(w in found for w in np.ravel(row)) for row in frequencies]]
        values = np.array([found[w] for w in kept.ravel()])
        return Samples(kept, values.reshape(*kept.shape, *traits.ports))

    # Where the full model could not be solved, the projection's value is used.
    pairs = zip(ends.frequencies, ends.values, strict=True)
    ends = replace(ends, values=np.array([found.get(w, value) for w, value in pairs]))
    fault = missing_structure(space) if traits.form.is_plain else "it has coefficients of its own"
    markov = None
    if not fault and estimator.axis.whole and count:
        point, factor = space.pencil.first_factor(complex(estimator.status.centre))
        series = Markov(space.pencil, point.real, factor)
        series.extend(LAGS)
        markov = (point.real, series.blocks)

    def finish() -> Evidence:
        projection, small = decompositions()
        poles = true_poles(projection.model, small, spurious) if causal else np.zeros(0)
        main = sampled(inner)
        known = (projection, main.frequencies, main.values, ends, sampled(lines), poles, fault)
        return Evidence(rom, small, tolerance, *known, traits.real, causal, markov=markov)

    return finish


def _bounded(projection: Reference) -> Reference:
    """Refuse an unbounded response, and return the projection.

    It is put in Schur form only if its poles at 0 or infinity must be split off.
    """
    model, axis = projection.model, projection.model.axis
    refuse_unbounded(axis, model.shows_integrators, at_infinity=False)
    reached = np.isinf(axis.top) or (model.at_zero.any() and not axis.bottom)
    if reached and not isinstance(model, SmallModel) and "s" not in model.sums.form.names:
        projection = Reference(projection.schur, projection.measure)
    refuse_unbounded(axis, at_zero=False, at_infinity=projection.model.is_improper)
    return projection
