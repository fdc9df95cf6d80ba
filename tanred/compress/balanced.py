"""Balanced truncation of the intermediate model to the smallest order that meets an error."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from tanred.arrays import Array
from tanred.compress.families import Family, band_family, whole_family
from tanred.compress.protocol import Compressed
from tanred.dense.decomposed import UNDAMPED
from tanred.dense.minimax import least_squares_fit, minimax_fit
from tanred.dense.orders import lowest_order
from tanred.dense.realization import Piece, polynomial_piece
from tanred.dense.reference import Reference
from tanred.dense.response import Response
from tanred.dense.small import SmallModel
from tanred.dense.stability import marked, minimal_piece, reflected, refuse_unbounded, split_by
from tanred.errors import InputError
from tanred.systems.first_order import System

# Beyond this many states, trying further kinds of Gramian costs more than a lower order is worth.
RIVALS_UP_TO = 400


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
        self._reference, self._allowed, self._model = reference, allowed, reference.schur
        model, axis = self._model, self._model.axis
        spurious, self._points = marked(model, spurious), axis.points(reference.grid)
        self._gains = reference.gains
        at_zero, rest = split_by(model.parts[0], model, model.at_zero & ~spurious)
        lasting = (model.unstable | (model.marginal & (not axis.tilt))) & ~spurious
        kept, rest = split_by(rest, model, lasting)
        integrators = minimal_piece(at_zero, model, at_zero=True, scale=reference.scale)
        refuse_unbounded(axis, bool(integrators.order), len(model.polynomial) > 1)
        self._fixed = integrators + minimal_piece(kept, model, scale=reference.scale)
        rates = axis.rates(np.linalg.eigvals(self._fixed.A))
        self._unstable = int((rates.real > 1e-9 * np.abs(rates)).sum())
        self._fixed += (growing := self._growing_part())
        self._D, self._rest = model.polynomial[0], rest
        if np.isfinite(axis.top) and not (axis.whole or growing.order):
            # In a finite band infinite poles act like distant ones, and splitting them off costs
            # digits.
            self._rest = model.without(lasting | (model.at_zero & ~spurious))
        if self._error(self._D - model.D) < allowed / 1000:  # The infinite poles add only rounding.
            self._D = model.D
        fixed = self._decomposed(self._fixed, self._D)
        self._target = reference.values - fixed.response(self._points)
        dropped, self._stable = split_by(rest, model, spurious | model.marginal)
        # Plain truncation is close to the best only for the peak error over all frequencies.
        self._plain = axis.whole and reference.measure.name == "peak"
        if self._plain and np.isfinite(model.scales.far) | bool(dropped.order):
            lost = self._target - Response(self._stable, model.B, model.C)(self._points)
            self._plain = self._error(lost) <= allowed / 10

    def _families(self) -> Iterator[Family]:
        """The balanced realizations to try, the one likeliest to give a low order first."""
        if not self._plain:
            yield (band := band_family(self._rest, self._reference))
            yield Family(band.piece, band.values)
        yield whole_family(self._stable, self._reference)

    def _error(self, gaps: Array) -> float:
        """The largest relative error, from absolute ones on the grid."""
        return float(self._reference.scale.sizes(gaps / self._gains).max())

    def _growing_part(self) -> Piece:
        """The growing powers of s in an improper response, without those that are negligible."""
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
        """The states of a piece on the grid, as points x states x inputs."""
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
        # C and D are refitted, which makes up for spurious poles and for those outside the band.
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

    def _finished(self, candidate: Candidate) -> Compressed:
        piece, model = candidate.piece, self._model
        if not np.array_equal(piece.A, candidate.family.piece.leading(piece.order).A):
            # Reflecting poles or refitting A changed the states, so the lifting basis is refitted.
            full = Response(self._rest, model.B, np.eye(len(piece.right)))(self._points)
            piece = replace(piece, right=least_squares_fit(self._states(piece), full, model.real))
        piece = self._fixed + piece
        small = self._decomposed(piece, candidate.D)
        error, where = self._reference.final_distance(small)
        system = System(piece.A, piece.B, piece.C, candidate.D, E=piece.E, dt=model.axis.dt)
        values = candidate.family.values
        return Compressed(
            system, small, piece.right, piece.left, error, where, values, self._unstable
        )

    def to_error(self) -> Compressed:
        tried: list[Candidate] = []
        best = None
        for family in self._families():
            most = best.system.order - self._fixed.order - 1 if best else family.piece.order
            best = (
                self._lowest(family, min(most, family.piece.order), tried, rival=bool(best)) or best
            )
            if best and self._rest.order > RIVALS_UP_TO:
                break
        if best:
            return best
        least = min(candidate.error for candidate in tried)
        near = [candidate for candidate in tried if candidate.error <= 1.5 * least]
        return self._finished(min(near, key=lambda candidate: candidate.piece.order))

    def _lowest(
        self, family: Family, most: int, tried: list[Candidate], rival: bool
    ) -> Compressed | None:
        """The lowest truncation of a family that meets the error, with at most `most` states.

        A `rival` follows a family that has succeeded, and is dropped unless one of its two highest
        orders passes.
        """
        allowed, passed = self._allowed, dict[int, Compressed]()

        @cache
        def passes(count: int) -> bool:
            tried.append(candidate := self._candidate(family, count))
            if candidate.error <= allowed:
                passed[count] = self._finished(candidate)
            return count in passed and passed[count].error <= allowed

        if rival and not any(map(passes, range(most, max(most - 2, -1), -1))):
            return None
        most = min(passed, default=most)
        # The first Hankel singular value left out is a lower bound of the error. With a band or
        # weights it is only a starting guess.
        least = min(most, int((family.values > (1 if self._plain else 10) * allowed).sum()))
        count = lowest_order(passes, least, most, gap=1)
        if count == least and not self._plain:
            count = lowest_order(passes, 0, least, gap=1)
        if count is None:
            passes(0)  # Order 0 is always stable, so `tried` gets a finite error.
        return None if count is None else passed[count]

    def to_order(self, order: int) -> Compressed:
        if order < self._fixed.order:
            raise InputError(
                f"order {order} is too low: the model's unstable, marginal and infinite poles "
                f"alone need {self._fixed.order} states"
            )
        best = []
        for family in self._families():
            counts = range(min(order - self._fixed.order, family.piece.order), -1, -1)
            candidates = (self._candidate(family, count) for count in counts)
            best.append(
                next(each for each in candidates if each.error < np.inf or not each.piece.order)
            )
        return self._finished(min(best, key=lambda candidate: candidate.error))
