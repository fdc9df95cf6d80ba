"""The order of a realization, from how its candidates fit the record."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tanred.arrays import Array
from tanred.hankel.operator import length
from tanred.identify.impulse.shift import Matrices, markov
from tanred.identify.residual import WHITE_DB, colour_db, lines

# A pole this near the unit circle counts as unstable.
ON_CIRCLE = 1e-10
SCANNED_ORDERS = 64
# A narrow peak in the residual counts if its RMS, relative to the data, is above the first number,
# and its fraction of the residual's energy above the second.
LINE_LEVEL, LINE_SHARE = 1e-3, 0.1
# A stable model, or one with a continuous counterpart, may fit this many times worse.
CONCESSION = 1.5
# In a short record the singular values must fall by this factor at the order.
SHORT_GAP = 3
# A model can be tested only if the record has this many more values than it has parameters.
MIN_SPARE = 10


@dataclass
class Candidate:
    """A discrete model of one order, with the record and its own response."""

    A: Array
    B: Array
    C: Array
    samples: Array
    fitted: Array

    @property
    def order(self) -> int:
        return len(self.A)

    @property
    def residual(self) -> Array:
        return self.samples - self.fitted

    @cached_property
    def misfit(self) -> float:
        with np.errstate(over="ignore", invalid="ignore"):
            misfit = length(self.residual) / length(self.samples)
        return float(misfit) if np.isfinite(misfit) else np.inf

    @cached_property
    def poles(self) -> Array:
        return np.linalg.eigvals(self.A)

    @property
    def unstable(self) -> int:
        return int(np.sum(np.abs(self.poles) >= 1 - ON_CIRCLE))

    @property
    def has_continuous_form(self) -> bool:
        """Whether a continuous model has these samples: no pole is 0 or, if A is real, negative."""
        negative = np.isrealobj(self.A) and ((self.poles.imag == 0) & (self.poles.real < 0)).any()
        return not negative and np.abs(self.poles).min() >= np.finfo(float).eps ** 0.5

    def has_stray_growth(self, other: "Candidate") -> bool:
        """Whether a pole grows markedly over the record, and `other` has none that does alike."""
        count = len(self.samples)
        growing = self.poles[np.abs(self.poles) > np.exp(1 / count)]
        return bool((np.abs(growing[:, None] - other.poles).min(axis=1) > 1 / count).any())

    @property
    def parameters(self) -> int:
        return self.order * sum(self.samples.shape[1:])

    @property
    def score(self) -> float:
        """Schwarz's criterion, with a penalty that grows as the spare samples run out."""
        size = self.samples.size
        penalty = self.parameters * np.log(size) * size / max(size - self.parameters - 1, 1e-3)
        return float(2 * size * np.log(max(self.misfit, 1e-16)) + penalty)

    @cached_property
    def line(self) -> tuple[float, float] | None:
        """Narrow peaks in the residual: their RMS relative to the data, and cycles per sample."""
        if not LINE_LEVEL < self.misfit < np.inf:
            return None
        share, frequency = lines(self.residual.reshape(len(self.samples), -1))
        level = self.misfit * share**0.5
        return (level, frequency) if share > LINE_SHARE and level > LINE_LEVEL else None


def candidate_of(matrices: Matrices, samples: Array, step: bool, skipped: int) -> Candidate:
    """Simulate the matrices. `skipped` is 1 if sample 0 is D and not a Markov parameter."""
    with np.errstate(over="ignore", invalid="ignore"):
        fitted = markov(*matrices, len(samples) - (step or skipped))
        if step or skipped:
            fitted = np.concatenate([samples[:1], fitted])
        if step:
            fitted = fitted.cumsum(axis=0)
            # One noisy first sample must not offset the whole response.
            fitted += (samples - fitted).mean(axis=0)
    return Candidate(*matrices, samples, fitted)


def confirms_order(found: Candidate, values: Array) -> bool:
    """Whether a record that is too short to show a noise floor still confirms this order."""
    spare = found.samples.size - found.parameters
    if spare < max(found.parameters, MIN_SPARE) or found.order + 1 >= len(values):
        return False
    gap = values[found.order - 1] > SHORT_GAP * values[found.order]
    return (
        gap
        and found.misfit < 1 / SHORT_GAP
        and colour_db(found.residual.reshape(len(found.samples), -1)) <= WHITE_DB
    )


def best_scanned_order(
    fit: Callable[[int], Candidate], highest: int, tol: float | None, continuous: bool
) -> Candidate:
    """The model of the lowest order within `tol`, or else of the best by Schwarz's criterion.

    States that model noise can be unstable, so a stable model is preferred even if it fits a little
    worse. Orders up to `highest` are tried.
    """
    orders = np.unique(np.linspace(1, highest, SCANNED_ORDERS).round().astype(int)).tolist()
    # Only figures are kept, since each candidate is as large as the record.
    table = [(c.misfit, c.score, c.unstable, c.has_continuous_form) for c in map(fit, orders)]
    misfits, scores, unstable, has_continuous_form = np.transpose(table)
    usable = (has_continuous_form > 0) | (not continuous)
    if tol is not None and misfits.min() <= tol:
        met = misfits <= tol
        return fit(orders[np.argmax(met & usable if (met & usable).any() else met)])
    best = fit(orders[np.argmin(scores)])
    for preferred in (usable & (unstable == 0), usable):
        if preferred.any():
            other = fit(orders[np.argmin(np.where(preferred, scores, np.inf))])
            if other.misfit <= CONCESSION * best.misfit and not _loses_line(other, best):
                return other
    return best


def _loses_line(other: Candidate, best: Candidate) -> bool:
    """Whether `other` drops an offset, a hum or a growing mode that `best` has."""
    if other.order == best.order or other.misfit <= best.misfit:
        return False
    share, _ = lines(other.residual.reshape(len(other.samples), -1))
    kept, _ = lines(best.residual.reshape(len(best.samples), -1))
    return share * other.misfit**2 > 4 * kept * best.misfit**2
