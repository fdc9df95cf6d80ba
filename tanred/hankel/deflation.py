"""A truncated SVD from SLEPc's single-vector Lanczos method.

Such a method can miss copies of a repeated value, and on HᴴH it loses the values below 1e-8 of the
largest. Both remain in H (I − V Vᴴ), so it runs again on that matrix until nothing larger is left.
"""

import numpy as np
import scipy.linalg

from tanred.arrays import Array
from tanred.errors import SolverError
from tanred.hankel.rank import MAX_RANK, PLATEAU, RankRule
from tanred.hankel.slepc import SlepcLanczos
from tanred.hankel.triplets import Triplets
from tanred.parallel.ranks import Ranks

FIRST_COUNT = 24
# The deflated matrix may exceed the last value found by this share.
SLACK = 1e-9


def deflated_svd(lanczos: SlepcLanczos, rule: RankRule, dtype: np.dtype, ranks: Ranks) -> Triplets:
    search, size = _Deflation(lanczos, rule, dtype, ranks), min(rule.shape)
    count = rule.rank or min(FIRST_COUNT, size)
    while True:
        search.grow(count)
        if cut := rule.cut(search.values):
            rank, reason = cut
            return Triplets(
                search.U[:, :rank], search.values, search.V[:, :rank].conj().T, rank, reason
            )
        count = min(count + max(count // 2, PLATEAU), size, MAX_RANK + 1)


class _Deflation:
    def __init__(
        self, lanczos: SlepcLanczos, rule: RankRule, dtype: np.dtype, ranks: Ranks
    ) -> None:
        self._lanczos, self._rule, self._ranks = lanczos, rule, ranks
        self._rng = np.random.default_rng(0)
        self.U, self.V = (np.zeros((size, 0), dtype) for size in rule.shape)
        self.values = np.zeros(0)

    def grow(self, count: int) -> None:
        wanted = count - len(self.values)
        for _ in range(count + 10):
            self._include(self._candidates(wanted), count)
            if len(self.values) < count:
                wanted = count - len(self.values)
                continue
            if count == self._rule.shape[1]:
                return
            bound = (1 + SLACK) * self.values[-1] + self._rule.rounding * self.values[0]
            if self._gain(self._candidates(1), relative=True) <= bound:
                return
            wanted = min(count, self._rule.shape[1] - count)
        raise SolverError(f"the {count} largest Hankel singular values did not settle")

    def _candidates(self, count: int) -> Array:
        probes = self._rng.standard_normal((len(self.V), count))
        scale = self._gain(probes[:, :1])
        if scale <= self._rule.rounding * self.values.max(initial=0) / 8:
            return probes
        return self._lanczos.leading(count, self.V, scale, int(self._rng.integers(2**31)))

    def _gain(self, vectors: Array, relative: bool = False) -> float:
        rest = self._ranks.decide(lambda: vectors - self.V @ (self.V.conj().T @ vectors))
        image = self._lanczos.times(rest) / self._rule.norm
        gain = np.linalg.norm(image) / (np.linalg.norm(vectors) if relative else 1)
        return self._ranks.decide(lambda: float(gain * self._rule.norm))

    def _include(self, vectors: Array, count: int) -> None:
        decide = self._ranks.decide
        basis = decide(lambda: np.linalg.qr(np.hstack([self.V, vectors]))[0])
        image = self._lanczos.times(basis)

        def rotated() -> tuple[Array, Array, Array]:
            U, values, Vh = scipy.linalg.svd(image, full_matrices=False)
            return U[:, :count], values[:count], basis @ Vh[:count].conj().T

        self.U, self.values, self.V = decide(rotated)
