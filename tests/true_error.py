"""The true error of a reduced model in each measure, found without tanred."""

import numpy as np
import scipy.linalg
from plain_solves import equilibration

MEASURES = ("peak", "pair", "point")
# As documented, a weak pair or point need not be more accurate than this share of the peak.
FLOOR = 1e-12


def gain(values):
    return np.linalg.norm(values, 2, axis=(1, 2))


def small_response(model, frequencies):
    A, B, C, E = model.A, model.B, model.C, model.E
    return np.array([C @ np.linalg.solve(1j * w * E - A, B) + model.D for w in frequencies])


def small_zeros(model):
    """The zeros of one mix of the ports. Where the gain dips, every mix has a zero nearby."""
    rng = np.random.default_rng(0)
    u, v = (rng.normal(size=(count, 1)) for count in model.D.shape)
    b, c, d = model.B @ v, u.T @ model.C, u.T @ model.D @ v
    size = np.linalg.norm(model.A) or 1
    p, q = (size / (np.linalg.norm(side) or 1) for side in (b, c))
    pencil = np.block([[model.A, b * p], [c * q, d * p * q]])
    return scipy.linalg.eigvals(pencil, scipy.linalg.block_diag(model.E, 0))


class Truth:
    """A response on a grid that resolves its resonances and, for `point`, its antiresonances."""

    def __init__(self, response, poles, slowest, band, measure):
        self.response, self.measure = response, measure
        self.band = lo, hi = band or (0, np.inf)
        powers = np.r_[-12:-2:0.4, -2:6:0.0625, 6:17:0.25]
        self.frequencies, self.values = np.array([lo]), response([lo])
        self._add(np.append(slowest * 10**powers, hi))
        self._resolve(poles)
        self._sharpen(lambda: gain(self.values), 3)
        if measure == "point":
            self._sharpen(lambda: 1 / np.maximum(gain(self.values), 1e-100), 40)

    def errors(self, gaps, values, tol):
        """The relative size of the `gaps` at frequencies where the response is `values`."""
        peak = gain(self.values).max()
        if self.measure == "peak":
            return gain(gaps) / peak
        if self.measure == "point":
            return gain(gaps) / np.maximum(gain(values), FLOOR / tol * peak)
        own = np.abs(self.values).max(axis=0)
        floors = FLOOR / tol / np.outer(*equilibration(own))
        return (np.abs(gaps) / np.maximum(own, floors)).max(axis=(1, 2))

    def error(self, reduced, tol):
        """The largest relative error in the band, and its frequency."""
        self._resolve(scipy.linalg.eigvals(reduced.A, reduced.E))
        if self.measure == "point":
            self._resolve(small_zeros(reduced))
        small = {}

        def errors():
            new = [omega for omega in self.frequencies if omega not in small]
            small.update(zip(new, small_response(reduced, new), strict=True))
            gaps = self.values - [small[omega] for omega in self.frequencies]
            return self.errors(gaps, self.values, tol)

        self._sharpen(errors, 6)
        found = errors()
        return found.max(), self.frequencies[found.argmax()]

    def _add(self, frequencies):
        new = np.setdiff1d(frequencies, self.frequencies)
        new = new[(self.band[0] <= new) & (new <= self.band[1]) & np.isfinite(new)]
        if len(new):
            merged = np.append(self.frequencies, new)
            order = np.argsort(merged)
            self.values = np.concatenate([self.values, self.response(new)])[order]
            self.frequencies = merged[order]

    def _resolve(self, roots):
        """Sample around each root, wherever the grid is coarse for its distance from the axis."""
        roots = roots[np.isfinite(roots) & (roots.imag > 0)]
        steps = np.array([-4, -1.5, -0.6, 0, 0.6, 1.5, 4])
        wanted = (roots.imag[:, None] + np.outer(roots.real, steps)).ravel()
        slack = 0.25 * np.outer(np.abs(roots.real), np.hypot(1, steps)).ravel()
        self._add(wanted[np.abs(wanted[:, None] - self.frequencies).min(axis=1) > slack])

    def _sharpen(self, heights, count):
        """Climb the highest peaks. Near a resonance, 1 / height² is a parabola."""
        for _ in range(4):
            x, y = self.frequencies, np.maximum(heights(), 1e-150) ** -2.0
            tops = 1 + np.flatnonzero((y[1:-1] < y[:-2]) & (y[1:-1] < y[2:]))
            k = tops[np.argsort(y[tops])[:count]]
            before, after = x[k] - x[k - 1], x[k + 1] - x[k]
            left, right = (y[k - 1] / y[k] - 1) * after, (y[k + 1] / y[k] - 1) * before
            with np.errstate(all="ignore"):
                step = (left * after - right * before) / (2 * (left + right))
            self._add((x[k] + step)[np.abs(step) > 0.01 * np.minimum(before, after)])
