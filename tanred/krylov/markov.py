"""The Markov parameters of a model, from one factorization."""

from collections import deque

import numpy as np
from numpy.polynomial import polynomial as series

from tanred.arrays import Array, largest_gain
from tanred.solvers.factor import Factor
from tanred.solvers.pencil import Pencil


class Markov:
    """The coefficients of H = Σ hₖ wᵏ.

    In discrete time w = 1/z. In continuous time w = (σ − s)/(σ + s), the Cayley transform at the
    factored `point` σ. Either way the axis becomes the unit circle.
    """

    def __init__(self, pencil: Pencil, point: float, factor: Factor) -> None:
        self.pencil, self.point, self._factor = pencil, point, factor
        # s = top(w) / bottom(w); the equations are multiplied by bottom(w) to the pencil's degree.
        top, bottom = ([1.0, 0], [0, 1.0]) if pencil.dt else ([point, -point], [1.0, 1.0])
        self._weights = np.zeros((pencil.degree + 1,) * 2)  # [k, j]: term k's share of wʲ
        for k, row in enumerate(self._weights):
            power = series.polymul(
                series.polypow(top, k), series.polypow(bottom, pencil.degree - k)
            )
            row[: len(power)] = power
        self._values = [
            self._weights[:, j] @ np.array(pencil.terms) for j in range(1, pencil.degree + 1)
        ]
        self._transposed = pencil.D.shape[0] < pencil.D.shape[1]  # solve on the narrower side
        self._states: deque[Array] = deque(maxlen=pencil.degree)
        self._velocity = np.zeros(pencil.D.shape)
        self.blocks = np.zeros((0, *pencil.D.shape), pencil.B.dtype)

    def extend(self, length: int) -> None:
        pencil, flipped, local = self.pencil, self._transposed, []
        for index in range(len(self.blocks), length):
            push = self._port(index, flipped)
            for values, earlier in zip(self._values, self._states, strict=False):
                push = push - pencil.pattern.multiply(values, earlier, flipped)
            states = self._factor.solve(push, flipped)
            local.append(self._read([states, *self._states], index))
            self._states.appendleft(states)
        new = pencil.rows.ranks.sum(np.array(local))
        if not len(self.blocks):
            new[0] += pencil.D
        self.blocks = np.concatenate([self.blocks, new])

    def _port(self, index: int, outputs: bool) -> Array:
        """The coefficient of w to the `index` in B, or in C(s)ᵀ, times the common denominator."""
        terms = self.pencil.outputs if outputs else [self.pencil.B]
        if index > self.pencil.degree:
            return np.zeros_like(terms[0])
        return np.tensordot(self._weights[: len(terms), index], terms, 1)

    def _read(self, states: list[Array], index: int) -> Array:
        pencil = self.pencil
        if self._transposed:
            return states[0].T @ pencil.B
        values = pencil.outputs[0].T @ states[0]
        if pencil.degree > 1:
            # Velocities are s x = σ (1 − w) / (1 + w) x.
            step = pencil.outputs[1].T @ (states[0] - states[1] if index else states[0])
            self._velocity = self.point * step - self._velocity
            values = values + self._velocity
        return values

    def tail(self) -> tuple[float, float]:
        """An estimate of Σ ‖hₖ‖ beyond the known blocks, and the decay from block to block."""
        span = len(self.blocks) // 4
        sizes = largest_gain(self.blocks[-2 * span :])
        earlier, last = sizes[:span].sum(), sizes[span:].sum()
        if last <= 1e-15 * span * largest_gain(self.blocks).max():
            return float(last), 0.0
        ratio = last / max(earlier, 1e-300)
        # Fast modes die out first, so the decay keeps slowing; the factor 3 allows for that.
        return (3 * last * ratio / (1 - ratio) if ratio < 1 else np.inf), ratio ** (1 / span)

    def response(self, lo: float, hi: float) -> tuple[Array, Array]:
        """Frequencies that resolve the truncated series within a band, and its values there."""
        dt, count = self.pencil.dt, 8 * len(self.blocks)
        angles, values = 2 * np.pi * np.fft.fftfreq(count), np.fft.fft(self.blocks, count, axis=0)
        ends = np.array([lo, hi]) * dt if dt else 2 * np.arctan(np.array([lo, hi]) / self.point)
        inside = (ends[0] < angles) & (angles < ends[1])
        first, last = np.clip(ends, 1e-6 - np.pi, np.pi - 1e-6)
        extra = np.linspace(first, last, 64)
        direct = np.tensordot(
            np.exp(-1j * np.outer(extra, range(len(self.blocks)))), self.blocks, 1
        )
        angles = np.append(angles[inside], extra)
        frequencies = angles / dt if dt else self.point * np.tan(angles / 2)
        return frequencies, np.concatenate([values[inside], direct])
