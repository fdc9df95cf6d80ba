"""Is the reduced model of a passive model passive too?

Besides the frequency response, this checks the Pick matrix of its first Markov parameters, and
compares them with the covariance extension of the full model's.
"""

from dataclasses import replace

import numpy as np

from tanred.arrays import Array, largest_gain
from tanred.dense.passivity import SLACK, structure_fault, worst_violation
from tanred.dense.small import SmallModel
from tanred.dense.sums import Sums
from tanred.errors import InputError, SolverError
from tanred.identify.cayley import to_discrete
from tanred.identify.covariance.extension import extend
from tanred.identify.covariance.input import most_lags
from tanred.models.axis import Axis
from tanred.systems.first_order import System
from tanred.verify.evidence import FAILED, Evidence, Stage
from tanred.verify.reduced import MANY_STATES, second_order_form


def check(evidence: Evidence) -> Stage:
    """Unless passivity is claimed, the model may violate it in the band by up to the tolerance."""
    if evidence.not_passive:
        return Stage.skip(f"the full model is not known to be passive: {evidence.not_passive}")
    rom, small, strict = evidence.rom, evidence.small, evidence.claims_passivity
    if not isinstance(rom, System):
        return Stage.skip("the reduced model has coefficients of its own")
    if rom.order > MANY_STATES:
        if (structure := second_order_form(rom)) and _shows_passivity(structure):
            return Stage.judge(True, "passive by its symmetric semidefinite matrices", 0.0, None)
        if not strict:
            return Stage.skip(f"with {rom.order} states, this is tested only if it is claimed")
    if strict or not isinstance(small, SmallModel):
        axis = replace(Axis.of(None), tilt=small.axis.tilt) if strict else small.axis
        small = SmallModel.of(rom, axis, small.scales)
    violation, where = worst_violation(rom, small, scattering=False)
    violation /= evidence.peak
    allowed = SLACK if strict else evidence.tolerance
    if violation > allowed:
        return Stage.judge(False, f"passivity is lost by {violation:.2e}", violation, where)
    findings = [
        "passive" if violation <= SLACK else f"passive to {violation:.1e}, within tolerance"
    ]
    # Markov parameters depend on all frequencies, so they cannot judge a model made for a band.
    if (
        evidence.markov
        and small.axis.whole
        and evidence.reference.axis.whole
        and not small.axis.tilt
    ):
        holds, finding = _compare_covariances(evidence, rom, *evidence.markov, allowed)
        if not holds:
            return Stage(FAILED, finding, violation, evidence.markov[0])
        findings.append(finding)
    return Stage.judge(True, "; ".join(findings), max(violation, 0), None)


def _shows_passivity(structure: Sums) -> bool:
    terms, *ports = structure.polynomial
    real = not any(map(np.iscomplexobj, (*terms, *ports)))
    return real and not structure_fault(terms, *ports)


def _compare_covariances(
    evidence: Evidence, rom: System, point: float, blocks: Array, allowed: float
) -> tuple[bool, str]:
    try:
        own = _markov(to_discrete(rom, point), len(blocks)) / evidence.peak
    except InputError as problem:
        return False, str(problem)
    if (lowest := _pick_eigenvalue(own)) < -2 * allowed:
        return False, f"the Pick matrix has the eigenvalue {lowest:.2e}"
    lags = blocks / evidence.peak
    lags[0] = lags[0] + lags[0].T
    if len(lags) - 1 > most_lags(lags.shape[1]):
        return (
            True,
            "the Pick matrix is positive; the ports are too many for a covariance extension",
        )
    try:
        extension = _markov(extend(lags).model, len(blocks))
    except (InputError, SolverError):
        return True, "the Pick matrix is positive, but too near singular for a covariance extension"
    # The extension has the symmetric part of the constant only.
    own[0] = (own[0] + own[0].T) / 2
    gap = largest_gain(extension - own).max()
    agrees = gap <= evidence.tolerance + 1e-8
    return agrees, f"the Pick matrix is positive; the covariance extension differs by {gap:.1e}"


def _markov(model: System, count: int) -> Array:
    blocks, states = [model.D], model.B
    while len(blocks) < count:
        blocks.append(model.C @ states)
        states = model.A @ states
    return np.array(blocks)


def _pick_eigenvalue(blocks: Array) -> float:
    """With all conditions at one node, the Pick matrix is block Toeplitz."""
    lower = sum(np.kron(np.eye(len(blocks), k=-lag), block) for lag, block in enumerate(blocks))
    return float(np.linalg.eigvalsh(lower + np.transpose(lower))[0])
