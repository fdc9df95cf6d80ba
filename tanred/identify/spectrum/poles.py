"""A and C from the block Hankel matrix of a spectrum: sections 3.1 to 3.3 of the paper."""

import numpy as np
import scipy.linalg

from tanred.arrays import Array
from tanred.hankel.operator import BlockHankel
from tanred.hankel.svd import truncated_svd
from tanred.identify.spectrum.samples import PowerSamples

# Roots nearer to the unit circle than this cannot be told from their mirror images.
CIRCLE_MARGIN = 1e-7
ZERO_SINGULAR_VALUE = 1e-12


class LagSubspace:
    """The left singular vectors of the covariances' Hankel matrix, for up to `highest_order`."""

    def __init__(self, grid: PowerSamples, highest_order: int) -> None:
        self.channels = grid.channels
        self.steps = steps = len(grid.angles) - 1
        lags = np.fft.irfft(grid.values, axis=0)
        self.size = np.abs(lags[0]).max()
        rank = min(2 * highest_order + 1, steps * self.channels)
        triplets = truncated_svd(BlockHankel(lags[1:], steps, steps), rank)
        self.U, self.values = triplets.U, triplets.values

    def exact_order(self) -> int | None:
        """Half the rank, if the singular values fall to rounding level."""
        floor = ZERO_SINGULAR_VALUE * self.values.max(initial=self.size)
        rank = int((self.values > floor).sum())
        return max(1, (rank + 1) // 2) if rank < len(self.values) else None

    def dynamics(self, order: int, method: str) -> tuple[Array, Array]:
        """A stable A of exactly this order, and its C."""
        U = self.U[:, : 2 * order]
        by_method = self._by_shift if method == "shift" else self._by_polynomial
        parts, on_circle = by_method(U, order)
        missing = order - sum(len(A) for A, _ in parts)
        # Noise can leave roots on the circle. Two of them stand for one damped pair.
        angles = np.sort(np.angle(on_circle[on_circle.imag > 0]))[::2][: missing // 2]
        pairs = np.exp(1j * angles - np.pi / self.steps)
        real = np.linspace(-1, 1, missing - 2 * len(pairs) + 2)[1:-1]
        parts += [self._mode(U, pole) for pole in (*pairs, *real)]
        return scipy.linalg.block_diag(*(A for A, _ in parts)), np.hstack([C for _, C in parts])

    def _by_shift(self, U: Array, order: int) -> tuple[list[tuple[Array, Array]], Array]:
        """Equation (21) as a pencil, so that poles may be repeated or zero."""
        later, earlier = U[self.channels :], U[: -self.channels]
        joint = np.linalg.svd(np.hstack([later, earlier]), full_matrices=False)[0][:, : U.shape[1]]
        pencil = joint.T @ later, joint.T @ earlier
        roots = scipy.linalg.eigvals(*pencil)
        roots = roots[np.isfinite(roots)]
        moduli = np.sort(np.append(np.abs(roots), np.ones(order + 1)))
        limit = min(moduli[order], 1) - CIRCLE_MARGIN
        S, T, alpha, beta, _, Z = scipy.linalg.ordqz(
            *pencil, sort=lambda alpha, beta: np.abs(alpha) < limit * np.abs(beta)
        )
        count = int((np.abs(alpha) < limit * np.abs(beta)).sum())
        A = np.linalg.solve(T[:count, :count], S[:count, :count])
        rest = roots[(np.abs(roots) >= limit) & (np.abs(roots) <= 1 + CIRCLE_MARGIN)]
        return [(A, U[: self.channels] @ Z[:, :count])], rest

    def _by_polynomial(self, U: Array, order: int) -> tuple[list[tuple[Array, Array]], Array]:
        """Equation (23), which is a Chebyshev series in (z + 1/z) / 2."""
        blocks = U.reshape(self.steps, -1)
        rows = self.steps - 2 * order
        terms = [
            (blocks[order + k :][:rows] + blocks[order - k :][:rows]).ravel()
            for k in range(order + 1)
        ]
        series = np.linalg.svd(np.transpose(terms), full_matrices=False)[2][-1]
        cosines = np.polynomial.chebyshev.chebroots(series).astype(complex)
        roots = 1 / (cosines + np.sqrt(cosines - 1) * np.sqrt(cosines + 1))
        inside = np.abs(roots) < 1 - CIRCLE_MARGIN
        parts = [self._mode(U, pole) for pole in roots[inside & (cosines.imag <= 0)]]
        return parts, np.exp(1j * np.abs(np.angle(roots[~inside])))

    def _mode(self, U: Array, pole: complex) -> tuple[Array, Array]:
        """A real block for the pole, and the output direction that suits the subspace best."""
        powers = (pole if pole.imag else pole.real) ** np.arange(self.steps)
        overlap = np.tensordot(powers, U.reshape(self.steps, self.channels, -1), 1)
        direction = np.linalg.svd(overlap.conj())[0][:, 0] / np.linalg.norm(powers)
        if not pole.imag:
            return np.array([[pole.real]]), direction[:, None]
        block = np.array([[pole.real, pole.imag], [-pole.imag, pole.real]])
        return block, np.column_stack([direction.real, direction.imag])
