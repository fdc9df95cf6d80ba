"""Starting poles for weighted fits, by vector fitting. The subspace step ignores weights."""

import numpy as np

from tanred.identify.response.modes import Modes, ResponseSamples
from tanred.identify.response.vector_fitting import best_residues, relocated

_ITERATIONS = 8


def relocated_modes(samples: ResponseSamples, order: int, *, stable: bool) -> Modes:
    w = samples.frequencies
    if samples.discrete:  # The bilinear map takes the circle to the axis.
        w = np.tan(np.minimum(w, np.pi * (1 - 1e-6)) / 2)
    positive = np.unique(w[w > 0])
    places = (np.arange(order // 2) + 0.5) / max(order // 2, 1)
    poles = np.append(np.quantile(positive, places) * (1j - 0.02), [-np.median(w)] * (order % 2))
    weights = np.ones(len(w)) if samples.point_weights is None else samples.point_weights
    pairs = 1.0 if samples.pair_weights is None else samples.pair_weights
    for _ in range(_ITERATIONS):
        poles = relocated(poles, 1j * w, samples.values * pairs, weights, mirror=stable)
    residues = best_residues(poles, 1j * w, samples.values, weights).residues
    paired = poles.imag > 0
    directions = np.linalg.svd(residues, full_matrices=False)[0][:, :, 0].T
    directions[:, ~paired] = np.linalg.svd(residues[~paired].real)[0][:, :, 0].T
    return Modes((1 + poles) / (1 - poles) if samples.discrete else poles, directions, paired)
