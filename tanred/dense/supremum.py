"""Upper bounds of rational functions over whole intervals of frequencies, not at grid points."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from tanred.arrays import Array, largest_gain

TAYLOR_TERMS = 8
CHUNK_ENTRIES = 2**21
INTERVALS_PER_DECADE = 4
# A supremum is refined until it is within this share of a value that is attained.
SLACK = 0.005
MAX_PASSES, SPLITS_PER_PASS = 60, 128
# An interval that reaches 0 or infinity is split at this ratio to its other end.
STRIDE = 16.0

Enclosure = Callable[[Array, Array], Array]


@dataclass(frozen=True)
class Rational:
    """`constant + left diag((a + s b) / (k + s e)) right`.

    The rows of `numerators` are a and b, those of `denominators` k and e, and those of
    `uncertainty` the rounding errors that k and e are taken to carry.
    """

    constant: Array
    left: Array
    right: Array
    numerators: Array
    denominators: Array
    uncertainty: Array

    @classmethod
    def proper(
        cls, constant: Array, left: Array, right: Array, denominators: Array, uncertainty: Array
    ) -> "Rational":
        """With all numerators 1."""
        return cls(
            constant, left, right, np.outer([1, 0], np.ones(len(right))), denominators, uncertainty
        )

    def __sub__(self, other: "Rational") -> "Rational":
        return Rational(
            self.constant - other.constant,
            np.hstack([self.left, -other.left]),
            np.vstack([self.right, other.right]),
            np.hstack([self.numerators, other.numerators]),
            np.hstack([self.denominators, other.denominators]),
            np.hstack([self.uncertainty, other.uncertainty]),
        )

    def premultiplied(self, rows: Array) -> "Rational":
        return replace(self, constant=rows @ self.constant, left=rows @ self.left)

    def __call__(self, frequencies: Array) -> Array:
        (a, b), (k, e), s = self.numerators, self.denominators, 1j * frequencies[:, None]
        return self.constant + self._sum((a + s * b) / (k + s * e))

    def above(self, lo: Array, hi: Array) -> Array:
        """An upper bound of the largest gain at s = iω, for ω from each `lo` to its `hi`."""
        if np.array_equal(lo, hi):
            return largest_gain(self(lo))
        bounds, finite = np.full(len(lo), np.inf), np.flatnonzero(np.isfinite(hi))
        step = max(1, CHUNK_ENTRIES // (TAYLOR_TERMS * (self.constant.size + len(self.right)) + 1))
        with np.errstate(all="ignore"):
            for start in range(0, len(finite), step):
                chunk = finite[start : start + step]
                bounds[chunk] = self._by_taylor(lo[chunk], hi[chunk])
            return np.fmin(self._by_limit(lo, hi), np.where(np.isnan(bounds), np.inf, bounds))

    def rounding(self, lo: Array, hi: Array) -> Array:
        """To first order, how far `uncertainty` moves a `proper` function over each interval."""
        (k, e), (uncertainty_k, uncertainty_e) = np.abs(self.denominators), self.uncertainty
        least = self._least_denominators(lo, hi)
        with np.errstate(all="ignore"):
            # ω / |k + iωe|² is bounded even where ω is not, since ω |e| ≤ |k + iωe| + |k|.
            reach = np.where(e > 0, np.minimum(hi[:, None], (least + k) / e), 0)
            moved = ((uncertainty_k + reach * uncertainty_e) / least**2) @ self._sizes
        return np.where(np.isnan(moved), np.inf, moved)

    @property
    def _sizes(self) -> Array:
        return np.linalg.norm(self.left, axis=0) * np.linalg.norm(self.right, axis=1)

    def _sum(self, weights: Array) -> Array:
        """`left diag(w) right` for each row w."""
        sums = np.zeros((len(weights), *self.constant.shape), complex)
        step = max(1, CHUNK_ENTRIES // max(self.constant.size, 1))
        for start in range(0, len(self.right), step):
            span = slice(start, start + step)
            residues = self.left.T[span, :, None] * self.right[span, None, :]
            sums += np.tensordot(weights[:, span], residues, 1)
        return sums

    def _least_denominators(self, lo: Array, hi: Array) -> Array:
        k, e = self.denominators
        resonances = -(k / np.where(e == 0, 1, e)).imag
        return np.abs(k + 1j * np.clip(resonances, lo[:, None], hi[:, None]) * e)

    def _by_taylor(self, lo: Array, hi: Array) -> Array:
        """At ω = middle + t · half, a term is its value plus slope · (t + ratio t² + ...)."""
        (a, b), (k, e) = self.numerators, self.denominators
        middle, half = (lo + hi) / 2, (hi - lo)[:, None] / 2
        denominators = k + 1j * middle[:, None] * e
        slope, ratio = 1j * half * (b * k - a * e) / denominators**2, -1j * half * e / denominators
        series = [slope]
        for _ in range(TAYLOR_TERMS - 1):
            series.append(series[-1] * ratio)
        rest = np.where(np.abs(ratio) < 1, np.abs(series.pop()) / (1 - np.abs(ratio)), np.inf)
        linear, *higher = np.split(self._sum(np.vstack(series)), len(series))
        # The gain of the linear part is convex in t, so it is largest at an end.
        values = self(middle)
        ends = np.maximum(largest_gain(values - linear), largest_gain(values + linear))
        return ends + np.linalg.norm(higher, axis=(2, 3)).sum(axis=0) + rest @ self._sizes

    def _by_limit(self, lo: Array, hi: Array) -> Array:
        """A term is b / e + (a − b k / e) / (k + s e); this also covers an endless interval."""
        (a, b), (k, e) = self.numerators, self.denominators
        if b[e == 0].any():
            return np.full(len(lo), np.inf)
        limits = np.where(e == 0, a / k, b / e)
        rest = np.where(e == 0, 0, np.abs(a - limits * k)) / self._least_denominators(lo, hi)
        return largest_gain(self.constant + self._sum(limits[None])) + rest @ self._sizes


def supremum(
    above: Enclosure, band: tuple[float, float], span: tuple[float, float]
) -> tuple[float, float]:
    """An upper bound of a function over the band, and a frequency near which it is reached.

    `above(lo, hi)` bounds the function on intervals. The `span` of frequencies in which it varies
    only guides the first cuts: the intervals always cover the band, so any result is a bound.
    """
    cuts = np.geomspace(*span, 2 + int(INTERVALS_PER_DECADE * np.log10(span[1] / span[0])))
    edges = np.concatenate([band[:1], cuts[(band[0] < cuts) & (cuts < band[1])], band[1:]])
    lo, hi = edges[:-1], edges[1:]
    bounds, attained = above(lo, hi), float(above(lo[:1], lo[:1])[0])
    for _ in range(MAX_PASSES):
        worst = np.argsort(-bounds)[:SPLITS_PER_PASS]
        middles = _middles(lo[worst], hi[worst], span[0])
        attained = max(attained, float(above(middles[:4], middles[:4]).max()))
        loose = bounds[worst] > (1 + SLACK) * attained
        if not loose.any():
            break
        worst, middles = worst[loose], middles[loose]
        halves = np.concatenate([lo[worst], middles]), np.concatenate([middles, hi[worst]])
        lo, hi, bounds = (
            np.concatenate([np.delete(old, worst), new])
            for old, new in zip((lo, hi, bounds), (*halves, above(*halves)), strict=True)
        )
    return float(bounds.max()), float(lo[bounds.argmax()])


def _middles(lo: Array, hi: Array, unit: float) -> Array:
    endless = np.isinf(hi)
    top = np.where(endless, STRIDE**2 * np.maximum(lo, unit), hi)
    return np.clip(np.where(lo > 0, np.sqrt(lo) * np.sqrt(top), top / STRIDE), lo, hi)
