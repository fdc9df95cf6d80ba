"""Compression by a congruence, which keeps the terms, symmetry, definiteness and passivity."""

from dataclasses import replace

import numpy as np

from tanred.arrays import Array, largest_gain
from tanred.compress.forms import in_form
from tanred.compress.greedy import GreedyBasis
from tanred.compress.protocol import Compressed
from tanred.dense.kinds import decomposed
from tanred.dense.reference import Reference
from tanred.dense.resolvent import normal_modes
from tanred.dense.stability import refuse_unbounded
from tanred.errors import InputError


class CongruenceCompressor:
    description = "a congruence that keeps the form of the equations"

    def __init__(self, reference: Reference, spurious: Array, allowed: float) -> None:
        self._reference, self._allowed, model = reference, allowed, reference.model
        self._sums, self._degree = model.sums, model.sums.form.degree
        self._scales = replace(model.scales, far=model.scales.far if self._degree == 1 else np.inf)
        refuse_unbounded(model.axis, model.shows_integrators, model.is_improper)
        self._greedy = GreedyBasis(self._sums)
        self._greedy.watch(reference)

    def _distance(self, basis: Array) -> tuple[float, float]:
        small = decomposed(self._sums.congruent(basis), self._reference.model.axis, self._scales)
        return self._reference.distance(small)

    def to_error(self) -> Compressed:
        greedy, tried = self._greedy, []
        while True:
            greedy.grow(self._allowed, self._sums.size)
            # The result has resonances of its own, which the grid of the reference does not hold.
            error, frequency = self._distance(greedy.basis)
            tried.append((error, greedy.basis))
            if error <= self._allowed or not greedy.add(self._reference, frequency):
                return self._finished(min(tried, key=lambda each: each[0])[1], self._allowed)

    def to_order(self, order: int) -> Compressed:
        greedy, most = self._greedy, vectors_for(order, self._degree)
        greedy.grow(0.0, most)
        # A vector can add a false resonance that only the next one corrects, so the last three
        # sizes are compared.
        sizes = range(greedy.basis.shape[1], max(greedy.basis.shape[1] - 3, 0), -1)
        bases = [greedy.basis[:, :size] for size in sizes] or [greedy.basis]
        return self._finished(min(bases, key=lambda basis: self._distance(basis)[0]), 0.0)

    def _finished(self, basis: Array, allowed: float) -> Compressed:
        sums = self._sums.congruent(basis)
        if sums.form.is_plain and self._degree == 1:
            # In states that make E diagonal, its zeros are exact.
            energies, turn = np.linalg.eigh(sums.terms[1])
            energies[energies < 1e-15 * np.abs(self._sums.terms[1]).max()] = 0
            sums = self._sums.congruent(basis := basis @ turn)
            sums.terms[1] = np.diag(energies)
        elif sums.form.is_plain and basis.size:
            K, _, M = sums.terms
            if found := normal_modes(K, M, self._scales.centre):
                basis, diagonals = self._in_modes(basis, *found, allowed)
                sums = self._sums.congruent(basis)
                sums.terms[0], sums.terms[2] = map(np.diag, diagonals)
        small = decomposed(sums, self._reference.model.axis, self._scales)
        return in_form(self._reference, small, basis)

    def _in_modes(
        self, basis: Array, modes: Array, stiffness: Array, mass: Array, allowed: float
    ) -> tuple[Array, Array]:
        """Mass-normalized modes without the negligible ones, and the diagonals of their K and M."""
        weights = np.where(mass > 0, mass, np.abs(stiffness))
        order = np.lexsort((stiffness / weights, mass == 0))
        basis, reference = (basis @ modes / np.sqrt(weights))[:, order], self._reference
        sums, s = self._sums.congruent(basis), reference.model.axis.points(reference.grid)[:, None]
        with np.errstate(all="ignore"):
            gains = np.linalg.norm(sums.form.outputs.sum(sums.outputs, s[:, :, None]), axis=2)
            gains = gains / np.abs(sums.form.pencil.sum([*map(np.diag, sums.terms)], s))
        gains = gains / reference.gains.max(axis=(1, 2))[:, None]
        peaks = gains.max(axis=0) * largest_gain(sums.inputs[0][:, None, :])
        kept = np.ones(len(peaks), bool)
        for mode in np.argsort(peaks)[: int((peaks < 2 * allowed).sum())]:
            kept[mode] = False
            kept[mode] = self._distance(basis[:, kept])[0] > allowed
        return basis[:, kept], (np.array([stiffness, mass]) / weights)[:, order][:, kept]


def vectors_for(order: int, degree: int) -> int:
    if order < degree:
        raise InputError("a second-order result has two states for each mode; ask for 2 or more")
    return order // degree
