"""Balanced truncation of the intermediate model to the smallest order that meets an error."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from tanred.arrays import Array
from tanred.compress.families import Family, band_family, whole_family
from tanred.compress.protocol import Compressed
from tanred.dense.minimax import least_squares_fit, minimax_fit
from tanred.dense.orders import lowest_order
from tanred.dense.realization import Piece, polynomial_piece
from tanred.dense.reference import Reference
from tanred.dense.response import Response
from tanred.dense.small import UNDAMPED, SmallModel
from tanred.dense.stability import marked, minimal_piece, reflected, refuse_unbounded, split_by
from tanred.errors import InputError
from tanred.systems.first_order import System


@dataclass
class Candidate:
    error: float  # on the grid; infinite if it is unstable
    piece: Piece
    D: Array
    family: Family


class BalancedCompressor:
    """Truncates the stable part. True unstable, marginal and infinite poles stay as they are."""

    description = "balanced truncation"

    def __init__(self, reference: Reference, spurious: Array, allowed: float) -> None:
        self._reference, self._allowed, self._model = reference, allowed, reference.model
        model, axis = self._model, self._model.axis
        spurious, self._points = marked(model, spurious), axis.points(reference.grid)
        self._gains = reference.gains
        at_zero, rest = split_by(model.parts[0], model, model.at_zero & ~spurious)
        kept, rest = split_by(
            rest, model, (model.unstable | (model.marginal & (not axis.tilt))) & ~spurious
        )
        integrators = minimal_piece(at_zero, model, at_zero=True)
        refuse_unbounded(axis, bool(integrators.order), len(model.polynomial) > 1)
        self._fixed = integrators + minimal_piece(kept, model)
        rates = axis.rates(np.linalg.eigvals(self._fixed.A))
        self._unstable = int((rates.real > 1e-9 * np.abs(rates)).sum())
        self._fixed += self._growing_part()
        self._D, self._rest = model.polynomial[0], rest
        if self._error(self._D - model.D) < allowed / 1000:  # This is rounding, not a constant.
            self._D = model.D
        fixed = self._decomposed(self._fixed, self._D)
        self._target = reference.values - fixed.response(self._points)
        dropped, stable = split_by(rest, model, spurious | model.marginal)
        self._families = [whole_family(stable, reference)]
        # Plain truncation is close to the best only for the peak error over all frequencies.
        self._plain = axis.whole and reference.measure.name == "peak"
        if self._plain and np.isfinite(model.scales.far) | bool(dropped.order):
            lost = self._target - Response(stable, model.B, model.C)(self._points)
            self._plain = self._error(lost) <= allowed / 10
        if not self._plain:
            self._families.insert(0, band_family(rest, reference))

    def _error(self, gaps: Array) -> float:
        """The largest relative error, from absolute ones on the grid."""
        return float(self._reference.scale.sizes(gaps / self._gains).max())

    def _growing_part(self) -> Piece:
        """The powers of s in an improper response, less what the tolerance can spare."""
        model, scale = self._model, self._reference.scale
        rows, columns = scale.output_weights[:, None], scale.input_weights
        reach = 1.0 if model.axis.dt else min(model.axis.top, 1e100)
        weighted = [rows * coefficient * columns for coefficient in model.polynomial]
        negligible = self._allowed / 4 / self._reference.weights.max()
        piece = polynomial_piece(weighted, reach, negligible, self._fixed)
        return replace(piece, B=piece.B / columns, C=piece.C / rows)

    def _decomposed(self, piece: Piece, D: Array) -> SmallModel:
        model = self._model
        scales = replace(model.scales, far=np.inf)
        return SmallModel([-piece.A, piece.E], piece.B, piece.C, D, model.axis, scales)

    def _states(self, piece: Piece) -> Array:
        """Points x states x inputs."""
        observed = replace(piece, C=np.eye(piece.order))
        return self._decomposed(observed, np.zeros_like(piece.B)).response(self._points)

    def _candidate(self, family: Family, count: int) -> Candidate:
        piece, axis = family.leading(count), self._model.axis
        if count and not self._plain:
            piece = replace(piece, A=reflected(piece.A, axis))
        rates = axis.rates(np.linalg.eigvals(piece.A))
        if (rates.real >= UNDAMPED * bool(axis.tilt) * np.abs(rates)).any():
            return Candidate(np.inf, piece, self._D, family)
        if self._plain:
            gap = self._target - self._decomposed(piece, 0 * self._D).response(self._points)
            return Candidate(self._error(gap), piece, self._D, family)
        # C and D are refitted, to stand in for spurious poles and for those outside the band.
        states = self._states(piece)
        gap = self._target - piece.C @ states
        free_D = np.isfinite(self._model.scales.far) or (np.isfinite(axis.top) and not axis.whole)
        if free_D:
            inputs = np.eye(states.shape[2])
            states = np.concatenate([states, np.broadcast_to(inputs, (len(gap), *inputs.shape))], 1)
        error, change = minimax_fit(
            states, gap, self._model.real, self._gains, self._reference.scale.sizes
        )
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
            piece = replace(piece, right=least_squares_fit(self._states(piece), full, model.real))
        piece = self._fixed + piece
        small = self._decomposed(piece, candidate.D)
        error, where = self._reference.distance(small)
        system = System(piece.A, piece.B, piece.C, candidate.D, E=piece.E, dt=model.axis.dt)
        values = candidate.family.values
        return Compressed(
            system, small, piece.right, piece.left, error, where, values, self._unstable
        )

    def to_error(self) -> Compressed:
        allowed, errors, passed = self._allowed, dict[int, float](), dict[int, Compressed]()

        @cache
        def passes(count: int) -> bool:
            errors[count] = (candidate := self._best(count, allowed)).error
            if candidate.error <= allowed:
                passed[count] = self._finished(candidate)
            return count in passed and passed[count].error <= allowed

        # No model has an error below the first Hankel singular value that it leaves out. For a
        # band or weights, those values only tell where to begin.
        slack = 1 if self._plain else 10
        most = max(family.piece.order for family in self._families)
        least = min(most, *(int((f.values > slack * allowed).sum()) for f in self._families))
        count = lowest_order(passes, least, most, gap=1)
        if count is None:
            count = min(count for count in errors if errors[count] <= 1.5 * min(errors.values()))
            return self.to_order(self._fixed.order + count)
        if count == least and not self._plain:
            count = lowest_order(passes, 0, least, gap=1) or 0
        return passed[count]

    def to_order(self, order: int) -> Compressed:
        if order < self._fixed.order:
            raise InputError(
                f"order {order} is too low: the model's unstable, marginal and infinite poles "
                f"alone need {self._fixed.order} states"
            )
        count = min(order - self._fixed.order, max(f.piece.order for f in self._families))
        while np.isinf((candidate := self._best(count)).error) and count:
            count -= 1
        return self._finished(candidate)
