"""Seeded requests for a reduction, each with a true error that owes nothing to tanred.

`draw("beam", 7)` rebuilds a model of the reliability benchmark. It has a `system`, the `options`
for `tanred.reduce`, and `true_error(reduced)`.
"""

import zlib

import numpy as np
from plain_solves import BandedResponse, lowest_poles, response_and_noise
from random_physics import PHYSICS, UNITS, spread
from scipy import sparse
from scrambling import FORMS, scrambled
from true_error import FLOOR, MEASURES, Truth, gain

import tanred

KINDS = ("narrow resonances", "weakly coupled modes", "nonnormal")
FAMILIES = (*KINDS, *PHYSICS)
LOOSEST, TIGHTEST = 1e-2, 1e-6
# A fair tolerance is at least this many times the noise of the model's own data.
MARGIN = 100


def draw(family, seed):
    """Seeds take the three measures in turn."""
    measure = MEASURES[seed % len(MEASURES)]
    if family in KINDS:
        return RandomModel(family, seed, 510 + 10 * (7 * seed // 3 % 30), measure)
    return RandomPhysics(family, seed, measure)


class Request:
    @property
    def options(self):
        return {"tol": self.tol, "band": self.band, "relative_to": self.truth.measure}

    def true_error(self, reduced):
        return self.truth.error(reduced, self.tol)[0]

    def outcome(self):
        """The report, and the true error in units of the tolerance."""
        result = tanred.reduce(self.system, **self.options)
        return result.report, self.true_error(result.model) / self.tol

    def __str__(self):
        outputs, inputs = self.system.D.shape
        band = "{:.3g} to {:.3g} rad/s".format(*self.band) if self.band else "no band"
        return (
            f"{self.system.order} states, {outputs}x{inputs}, {self.form}, "
            f"{band}, tol {self.tol:.1e}"
        )


class RandomModel(Request):
    """A hard model with known poles and residues."""

    form = "mixed"

    def __init__(self, kind, seed, states, measure="peak"):
        rng = np.random.default_rng([seed, KINDS.index(kind)])
        self.tol = 10 ** rng.uniform(-5, -2)
        self.band = None if rng.random() < 0.7 else (3.0, 300.0)
        inputs, outputs = rng.integers(1, 4, 2)
        modes = {"narrow resonances": rng.integers(10, 40)}.get(kind, rng.integers(1, 7))
        omega, damping = 10 ** rng.uniform(0, 3, modes), 10 ** rng.uniform(-4, -1.5, modes)
        rates = 10 ** rng.uniform(-0.5, 4, states - 2 * modes)
        B, C = rng.normal(size=(states, inputs)), rng.normal(size=(states, outputs))
        # Peak gains: the smooth part about 1, the resonances from far above the tolerance to below.
        low, high = (-0.5, 1.5) if kind == "weakly coupled modes" else (-1, -np.log10(self.tol))
        peaks = self.tol * 10 ** rng.uniform(low, high, modes)
        residues = np.append(np.repeat(peaks * damping * omega, 2), rates**0.5 / len(rates) ** 0.5)
        balance = 10 ** rng.uniform(-0.5, 0.5, states)
        B, C = B * (residues**0.5 * balance)[:, None], (C * (residues**0.5 / balance)[:, None]).T
        blocks = [[[-z * w, w], [-w, -z * w]] for z, w in zip(damping, omega, strict=True)]
        A = sparse.block_diag([*blocks, sparse.diags_array(-rates)], format="csr")
        turn = sparse.block_diag([[[1, 1], [1j, -1j]]] * modes + [sparse.eye_array(len(rates))])
        self._B, self._C = sparse.linalg.spsolve(turn.tocsc(), B).reshape(B.shape), C @ turn
        pairs = np.outer(omega, [1j, -1j]) - (damping * omega)[:, None]
        self.poles = np.append(pairs, -rates)
        # Mixing hides the modes. A triangular mix also makes the eigenvectors far from orthogonal.
        shuffle = sparse.eye_array(states, format="csr")[rng.permutation(states)]
        if kind == "nonnormal":
            mix = shuffle @ (sparse.eye_array(states) + 0.97 * sparse.eye_array(states, k=1))
            left = shuffle.T
        else:
            turns = [np.linalg.qr(rng.normal(size=(10, 10)))[0] for _ in range(states // 10)]
            mix = shuffle @ sparse.block_diag(turns)
            left = mix.T
        self.system = tanred.System(left @ A @ mix, left @ B, C @ mix, E=left @ mix)
        self.truth = Truth(self._response, self.poles, 1.0, self.band, measure)

    def _response(self, frequencies):
        s = 1j * np.asarray(frequencies)
        return np.tensordot(
            1 / (s[:, None] - self.poles), self._C.T[..., None] * self._B[:, None], 1
        )


class RandomPhysics(Request):
    """A model of `random_physics`: `clean` gives the truth, and tanred gets it as `given`."""

    def __init__(self, family, seed, measure):
        rng = np.random.default_rng([seed, zlib.crc32(family.encode())])
        units, form = rng.choice(list(UNITS)), rng.choice(list(FORMS), p=list(FORMS.values()))
        self.form = f"{units}, {form}"
        for _ in range(20):
            self.clean = PHYSICS[family](rng, rng.integers(525, 790), UNITS[units])
            self.given = scrambled(self.clean, form, rng)
            self.band, self.poles = _band_and_poles(self.clean, rng)
            response = BandedResponse(self.clean)
            self.truth = Truth(response, self.poles, self.clean.slowest, self.band, measure)
            self.tol = self._fair_tolerance(spread(rng, TIGHTEST, LOOSEST))
            if self.tol:
                self.system = _system(self.given)
                return
        raise RuntimeError(f"the data of {family} {seed} are too noisy for any tolerance")

    def _fair_tolerance(self, tol):
        """This tolerance, a looser one if the noise of the data demands it, or None."""
        frequencies, values = self.truth.frequencies, self.truth.values
        gains = gain(values)
        # Noise is worst at the ends, at each pair's peak, and at the first resonance and dips.
        turns = 1 + np.flatnonzero(np.diff(np.sign(np.diff(gains))))
        at_floor = np.abs(np.log(gains / gains.max() / FLOOR * tol + 1e-300)).argmin()
        places = [0, len(gains) - 1, at_floor, *turns[:3], *np.abs(values).argmax(axis=0).flat]
        places = np.unique(places)
        solved = [response_and_noise(self.given, omega) for omega in frequencies[places]]
        responses, noise = map(np.array, zip(*solved, strict=True))
        noise += np.abs(responses - values[places])
        while tol <= LOOSEST:
            if MARGIN * self.truth.errors(noise, values[places], tol).max() <= tol:
                return tol
            tol *= 2
        return None


def _band_and_poles(model, rng):
    """A band in which the response is bounded, and every pole that can make a peak in it."""
    from_zero = not model.floating and not np.iscomplexobj(model.terms[0]) and rng.random() < 0.4
    if model.resonant is None:
        if from_zero and rng.random() < 0.6:
            return None, np.array([])
        lo = model.slowest * spread(rng, 0.01, 10)
        return (0.0 if from_zero else lo, lo * spread(rng, 100, 1e5)), np.array([])
    poles = lowest_poles(model, 2 * rng.integers(6, 25))
    # No pole is missing within this reach of the shift that found them.
    reach = np.abs(poles - model.slowest).max()
    hi = reach * rng.uniform(0.6, 0.9)
    lo = min(model.slowest * spread(rng, 0.05, 5), hi / 3)
    return (0.0 if from_zero else lo, hi), poles


def _system(model):
    if len(model.terms) == 2:
        return tanred.System(-model.terms[0], model.B, model.C, E=model.terms[1])
    K, Damp, M = model.terms
    damping = {"rayleigh": model.rayleigh} if model.rayleigh else {"Damp": Damp}
    return tanred.SecondOrderSystem(M, K, model.B, model.C, Cv=model.Cv, **damping)
