"""Compression by a congruence, which keeps symmetry, definiteness and passivity."""

from dataclasses import replace

import numpy as np

from tanred.arrays import Array, largest_gain
from tanred.compress.protocol import Compressed
from tanred.dense.reference import Reference
from tanred.dense.resolvent import is_symmetric, normal_modes
from tanred.dense.small import SmallModel
from tanred.dense.stability import refuse_unbounded
from tanred.errors import InputError
from tanred.models.terms import polynomial
from tanred.systems.first_order import System
from tanred.systems.second_order import SecondOrderSystem

# A state that adds less than this share of its length to the basis is rounding.
DEPENDENT = 1e-11


class CongruenceCompressor:
    """Greedy: the next basis vector is the state at the frequency with the largest error."""

    description = "a congruence that keeps the second-order form"

    def __init__(self, reference: Reference, spurious: Array, allowed: float) -> None:
        self._reference, self._allowed, model = reference, allowed, reference.model
        self._model, self._size = model, len(model.B)
        self._degree = len(model.terms) - 1
        self._outputs = np.hsplit(model.C, self._degree)
        self._scales = replace(model.scales, far=model.scales.far if self._degree == 1 else np.inf)
        refuse_unbounded(model.axis, model.shows_integrators, len(model.polynomial) > 1)

    def _matrices(self, basis: Array) -> tuple[list[Array], Array, list[Array]]:
        terms = []
        for term in self._model.terms:
            projected = basis.T @ term @ basis
            terms.append((projected + projected.T) / 2 if is_symmetric(term) else projected)
        return terms, basis.T @ self._model.B, [C @ basis for C in self._outputs]

    def _projected(self, basis: Array) -> SmallModel:
        terms, B, outputs = self._matrices(basis)
        return SmallModel(
            terms, B, np.hstack(outputs), self._model.D, self._model.axis, self._scales
        )

    def _next_vector(self, basis: Array, small: SmallModel, frequency: float) -> Array | None:
        model, point = self._model, self._model.axis.points(frequency)
        scale = self._reference.scale
        rows, columns = scale.output_weights[:, None], scale.input_weights
        U, _, Vh = np.linalg.svd(
            rows * (model.response(point) - small.response(point))[0] * columns
        )
        U, Vh = rows * U, Vh * columns
        identity = np.eye(self._size, model.C.shape[1])
        right = model.between(model.B @ Vh[:1].conj().T, identity)(point)[0]
        left = model.between(identity[:, : self._size], U[:, :1].conj().T @ model.C)(point)[0].T
        states = np.hstack([x / (np.linalg.norm(x) or 1) for x in (right, left)])
        states = np.hstack([states.real, states.imag])
        for _ in range(2):
            states = states - basis @ (basis.T @ states)
        vectors, values, _ = np.linalg.svd(states, full_matrices=False)
        return vectors[:, :1] if values[0] > DEPENDENT else None

    def _grow(self, allowed: float, most: int) -> Array:
        """The basis that meets the error or, failing that, the best of those tried."""
        basis, tried = np.zeros((self._size, 0)), []
        while True:
            small = self._projected(basis)
            error, frequency = self._reference.distance(small)
            tried.append((error, basis))
            if error <= allowed or basis.shape[1] >= most:
                break
            if (vector := self._next_vector(basis, small, frequency)) is None:
                break
            basis = np.hstack([basis, vector])
        return min(tried, key=lambda entry: entry[0])[1]

    def to_error(self) -> Compressed:
        return self._finished(self._grow(self._allowed, self._size), self._allowed)

    def to_order(self, order: int) -> Compressed:
        if order < self._degree:
            raise InputError(
                "a second-order result has two states for each mode; ask for 2 or more"
            )
        return self._finished(self._grow(0.0, order // self._degree), 0.0)

    def _finished(self, basis: Array, allowed: float) -> Compressed:
        model, structure = self._model, None
        if self._degree == 1:
            basis, system = self._first_order(basis)
            right, left = basis, basis.T
        else:
            basis, structure = self._second_order(basis, allowed)
            system = structure.first_order()
            right = np.hstack([basis / np.diag(system.A, len(basis.T)), 0 * basis])
            left = np.vstack([0 * basis.T, basis.T])
        small = SmallModel.of(system, model.axis, self._scales)
        error, where = self._reference.final_distance(small)
        unstable = int(small.unstable.sum())
        return Compressed(
            system, small, right, left, error, where, np.zeros(0), unstable, structure
        )

    def _first_order(self, basis: Array) -> tuple[Array, System]:
        """In states that make E diagonal, so that its zeros are exact."""
        energies, turn = np.linalg.eigh(self._matrices(basis)[0][1])
        energies[energies < 1e-15 * np.abs(self._model.terms[1]).max()] = 0
        (stiffness, _), B, (C,) = self._matrices(basis @ turn)
        return basis @ turn, System(-stiffness, B, C, self._model.D, E=np.diag(energies))

    def _second_order(self, basis: Array, allowed: float) -> tuple[Array, SecondOrderSystem]:
        """In mass-normalized modes where there are such, less those that the error can spare."""
        model = self._model
        (K, _, M), _, _ = self._matrices(basis)
        if found := basis.size and normal_modes(K, M, model.scales.centre):
            modes, stiffness, mass = found
            weights = np.where(mass > 0, mass, stiffness)
            order = np.lexsort((stiffness / weights, mass == 0))
            basis = (basis @ modes / np.sqrt(weights))[:, order]
            kept = self._needed(basis, allowed)
            basis = basis[:, kept]
            K, M = (np.diag((values / weights)[order][kept]) for values in (stiffness, mass))
        (_, Damp, _), B, (C, Cv) = self._matrices(basis)
        return basis, SecondOrderSystem(M, K, B, C, model.D, Damp=Damp, Cv=Cv)

    def _needed(self, modes: Array, allowed: float) -> Array:
        terms, B, outputs = self._matrices(modes)
        reference = self._reference
        s = self._model.axis.points(reference.grid)[:, None]
        with np.errstate(all="ignore"):
            gains = np.linalg.norm(polynomial([C.T for C in outputs], s[:, :, None]), axis=2)
            gains = gains / np.abs(polynomial([np.diag(term) for term in terms], s))
        gains = gains / reference.gains.max(axis=(1, 2))[:, None]
        peaks = gains.max(axis=0) * largest_gain(B[:, None, :])
        kept = np.ones(len(B), bool)
        for mode in np.argsort(peaks)[: int((peaks < 2 * allowed).sum())]:
            kept[mode] = False
            kept[mode] = self._reference.distance(self._projected(modes[:, kept]))[0] > allowed
        return kept
