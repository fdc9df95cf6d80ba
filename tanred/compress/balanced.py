"""Balanced truncation of the intermediate model to the smallest order that meets an error."""

from dataclasses import dataclass, replace

import numpy as np

from tanred.arrays import Array, largest_gain
from tanred.dense.balancing import balance, band_gramian_factors, gramian_factors
from tanred.dense.minimax import minimax_fit
from tanred.dense.part import Part
from tanred.dense.realization import Piece, polynomial_piece
from tanred.dense.response import Response
from tanred.dense.small import UNDAMPED, SmallModel
from tanred.dense.stability import minimal_piece, reflected, refuse_unbounded, split_by
from tanred.errors import InputError
from tanred.systems.first_order import System
from tanred.systems.second_order import SecondOrderSystem

# Relative to the largest: smaller Hankel singular values are rounding.
NUMERICAL_RANK = 1e-14


@dataclass
class Compressed:
    system: System
    small: SmallModel  # the same, decomposed
    right: Array
    left: Array
    error: float  # absolute, against the intermediate model
    worst_frequency: float
    singular_values: Array
    unstable_poles: int = 0
    structure: SecondOrderSystem | None = None


@dataclass
class Family:
    """A balanced realization: each leading block is a candidate."""

    piece: Piece
    values: Array


@dataclass
class Candidate:
    error: float  # on the grid; infinite if it is unstable
    piece: Piece
    D: Array
    family: Family


class Compressor:
    """Truncates the stable part. True unstable, marginal and infinite poles stay as they are."""

    def __init__(self, model: SmallModel, spurious: Array, allowed: float) -> None:
        """`spurious` marks poles to be rid of; `allowed` is the absolute error to aim for."""
        self._model, axis = model, model.axis
        at_zero, rest = split_by(model.parts[0], model, model.at_zero & ~spurious)
        kept, rest = split_by(
            rest, model, (model.unstable | (model.marginal & (not axis.tilt))) & ~spurious
        )
        integrators = minimal_piece(at_zero, model, at_zero=True)
        refuse_unbounded(axis, bool(integrators.order), len(model.polynomial) > 1)
        self._fixed = integrators + minimal_piece(kept, model)
        rates = axis.rates(np.linalg.eigvals(self._fixed.A))
        self._unstable = int((rates.real > 1e-9 * np.abs(rates)).sum())
        reach = 1.0 if axis.dt else min(axis.top, 1e100)
        self._fixed += polynomial_piece(model.polynomial, reach, allowed / 4, self._fixed)
        self._D, self._rest = model.polynomial[0], rest
        if largest_gain(self._D - model.D) < allowed / 1000:  # rounding, not a constant part
            self._D = model.D
        self._points = axis.points(model.grid)
        fixed = self._decomposed(self._fixed, self._D)
        self._target = model.response(self._points) - fixed.response(self._points)
        dropped, stable = split_by(rest, model, spurious | model.marginal)
        self._families = [self._balanced(stable, whole=True)]
        self._refit = not axis.whole
        if axis.whole and np.isfinite(model.scales.far) | bool(dropped.order):
            lost = self._target - Response(stable, model.B, model.C)(self._points)
            self._refit = largest_gain(lost).max() > allowed / 10
        if self._refit:
            self._families.insert(0, self._balanced(rest, whole=False))

    def _balanced(self, part: Part, whole: bool) -> Family:
        """Gramians over all frequencies keep stability; over the band, they give lower orders."""
        model = self._model
        piece = Piece.standard(*part.standard(), model.B, model.C)
        if not part.order:
            return Family(piece, np.zeros(0))
        if whole:
            factors = gramian_factors(part, model.B, model.C, bool(model.axis.dt))
        else:
            factors = band_gramian_factors(part, model.B, model.C, model.axis, model.grid)
        values, right, left = balance(*factors)
        rank = int((values > NUMERICAL_RANK * min(values.max(initial=0), model.peak[0])).sum())
        return Family(piece.transformed(right[:, :rank], left[:rank]), values)

    def _decomposed(self, piece: Piece, D: Array) -> SmallModel:
        model = self._model
        scales = replace(model.scales, far=np.inf)
        return SmallModel([-piece.A, piece.E], piece.B, piece.C, D, model.axis, scales)

    def _states(self, piece: Piece) -> Array:
        """Points x states x inputs."""
        observed = replace(piece, C=np.eye(piece.order))
        return self._decomposed(observed, np.zeros_like(piece.B)).response(self._points)

    def _candidate(self, family: Family, count: int) -> Candidate:
        piece, axis = family.piece.leading(count), self._model.axis
        if self._refit and count:
            piece = replace(piece, A=reflected(piece.A, axis))
        rates = axis.rates(np.linalg.eigvals(piece.A))
        if (rates.real >= UNDAMPED * bool(axis.tilt) * np.abs(rates)).any():
            return Candidate(np.inf, piece, self._D, family)
        if not self._refit:
            gap = self._target - self._decomposed(piece, 0 * self._D).response(self._points)
            return Candidate(largest_gain(gap).max(), piece, self._D, family)
        # C and D are refitted, to stand in for spurious poles and for those outside the band.
        states = self._states(piece)
        gap = self._target - piece.C @ states
        free_D = np.isfinite(self._model.scales.far) or (np.isfinite(axis.top) and not axis.whole)
        if free_D:
            inputs = np.eye(states.shape[2])
            states = np.concatenate([states, np.broadcast_to(inputs, (len(gap), *inputs.shape))], 1)
        error, change = minimax_fit(states, gap, self._model.real)
        D = self._D + change[:, count:] if free_D else self._D
        return Candidate(error, replace(piece, C=piece.C + change[:, :count]), D, family)

    def _best(self, count: int, enough: float = 0.0) -> Candidate:
        """The best of the families' candidates with `count` states, or the first good `enough`."""
        candidates = []
        for family in self._families:
            candidates.append(self._candidate(family, min(count, family.piece.order)))
            if candidates[-1].error <= enough:
                break
        return min(candidates, key=lambda candidate: candidate.error)

    def _finished(self, candidate: Candidate) -> Compressed:
        piece, model = candidate.piece, self._model
        if not np.array_equal(piece.A, candidate.family.piece.leading(piece.order).A):
            # Mirrored poles have other states, so the way back to the full ones is fitted too.
            full = Response(self._rest, model.B, np.eye(len(piece.right)))(self._points)
            piece = replace(piece, right=minimax_fit(self._states(piece), full, model.real, 1)[1])
        piece = self._fixed + piece
        small = self._decomposed(piece, candidate.D)
        error, where = model.distance(small)
        system, values = piece.system(candidate.D, model.axis.dt), candidate.family.values
        return Compressed(
            system, small, piece.right, piece.left, error, where, values, self._unstable
        )

    def to_error(self, allowed: float) -> Compressed:
        """The smallest candidate within an absolute error or, if there is none, the best."""
        tried: dict[int, Candidate] = {}
        passed: dict[int, Compressed] = {}

        def passes(count: int) -> bool:
            if count not in tried:
                tried[count] = self._best(count, allowed)
                if tried[count].error <= allowed:
                    found = self._finished(tried[count])
                    passed.update({count: found} if found.error <= allowed else {})
            return count in passed

        # No model has an error below the first Hankel singular value that it leaves out.
        slack = 1 if self._model.axis.whole else 10
        most = max(family.piece.order for family in self._families)
        least = min(most, *(int((f.values > slack * allowed).sum()) for f in self._families))
        low, high, stride = least - 1, least, 1 + least // 16
        while not passes(high):
            if high == most:
                best = min(candidate.error for candidate in tried.values())
                count = min(count for count in tried if tried[count].error <= 1.5 * best)
                return self.to_order(self._fixed.order + count)
            low, high, stride = high, min(high + stride, most), stride + 1 + stride // 2
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (low, middle) if passes(middle) else (middle, high)
        # Half of a resonance is worse than none of it, so one failure does not end the descent.
        while high - 2 >= least and passes(high - 2):
            high -= 3 if high - 3 >= least and passes(high - 3) else 2
        return passed[high]

    def to_order(self, order: int) -> Compressed:
        """The best stable candidate of this order, or of a lower one if there is none."""
        if order < self._fixed.order:
            raise InputError(
                f"order {order} is too low: the model's unstable, marginal and infinite poles "
                f"alone need {self._fixed.order} states"
            )
        count = min(order - self._fixed.order, max(f.piece.order for f in self._families))
        while np.isinf((candidate := self._best(count)).error) and count:
            count -= 1
        return self._finished(candidate)
