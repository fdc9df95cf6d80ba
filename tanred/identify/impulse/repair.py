"""Corrects two faults of a realization: missed fast modes, and spurious unstable poles."""

import numpy as np
import scipy.linalg

from tanred.hankel.operator import length
from tanred.hankel.svd import truncated_svd
from tanred.identify.impulse.order import Candidate, candidate_of
from tanred.identify.impulse.shift import from_step, from_triplets, hankel_of, markov

# Spans at the start of a record that are searched for modes that die out early.
EARLY_SPANS = (1536, 384, 96, 24)
# An unstable pole that only some orders show is mirrored, even at this many times the misfit.
STRAY_CONCESSION = 3
MAX_REFITTED = 2e7  # samples times inputs times states


def with_early_modes(found: Candidate, step: bool, skipped: int, continuous: bool) -> Candidate:
    """Add the modes that the start of the residual shows.

    The noise in the singular values grows with the record, and buries a mode that dies out early.
    """
    count, outputs, inputs = found.samples.shape
    for span in (span for span in EARLY_SPANS if 2 * span <= count):
        residual = found.residual
        if not 1e-8 < found.misfit < 1:
            break
        if length(residual[:span]) / span**0.5 < 1.5 * length(residual) / count**0.5:
            continue
        operator = hankel_of(residual[skipped:span], step)
        triplets = truncated_svd(operator, min(8, min(operator.shape) // 2))
        best = found
        for states in range(1, triplets.rank + 1):
            A, B, C = (from_step if step else from_triplets)(triplets, states, outputs, inputs)
            joined = (
                scipy.linalg.block_diag(found.A, A),
                np.vstack([found.B, B]),
                np.hstack([found.C, C]),
            )
            if np.abs(np.linalg.eigvals(A)).max() >= 1:
                continue
            trial = candidate_of(joined, found.samples, step, skipped)
            # Noise that scales with the signal is large at the start too, but no mode removes it.
            removed = length(trial.residual[:span]) < 0.7 * length(residual[:span])
            if (
                removed
                and trial.score < best.score
                and (trial.has_continuous_form or not continuous)
            ):
                best = trial
        found = best
    return found


def stabilized(found: Candidate, step: bool, skipped: int) -> Candidate | None:
    """Mirror the unstable poles in the unit circle and fit C again.

    Returns None if that fits far worse, or the record is too large.
    """
    count, _, inputs = found.samples.shape
    if count * inputs * found.order > MAX_REFITTED:
        return None
    poles, modes = np.linalg.eig(found.A)
    moves = poles / np.maximum(np.abs(poles), 1) ** 2 - poles
    change = modes * moves @ np.linalg.pinv(modes)
    A = found.A + (change if np.iscomplexobj(found.A) else change.real)
    states = markov(A, found.B, np.eye(found.order), count - (step or skipped))
    target = found.samples[skipped:]
    if step:
        states = np.concatenate([0 * states[:1], states]).cumsum(axis=0)
        states, target = states - states.mean(axis=0), target - target.mean(axis=0)
    basis, wanted = (
        each.swapaxes(1, 2).reshape(len(each) * inputs, -1) for each in (states, target)
    )
    C = np.linalg.lstsq(basis, wanted)[0].T
    stable = candidate_of((A, found.B, C), found.samples, step, skipped)
    usable = stable.has_continuous_form or not found.has_continuous_form
    return stable if usable and stable.misfit <= STRAY_CONCESSION * found.misfit else None
