"""A real basis for a small model, grown where the error is largest."""

from dataclasses import dataclass

import numpy as np

from tanred.arrays import Array
from tanred.dense.reference import Reference
from tanred.dense.sums import Sums
from tanred.models.measure import narrow_sides

# A state that adds less than this share of its length to the basis is rounding.
DEPENDENT = 1e-11
# Errors are renewed for this many frequencies at a time.
STRETCH = 32


@dataclass
class _Stretch:
    """A run of frequencies of one reference, with the largest error last measured there."""

    reference: Reference
    span: slice
    error: float = np.inf
    frequency: float = 0.0
    size: int = -1  # of that basis


class GreedyBasis:
    """Grows one basis for several references, which differ only in their parameter values.

    A new vector lowers most errors, so only the stretch that looks worst is measured again.
    """

    def __init__(self, sums: Sums) -> None:
        self._sums, self._stretches = sums, list[_Stretch]()
        self.basis = np.zeros((sums.size, 0))
        self.small = sums.congruent(self.basis)

    def watch(self, reference: Reference) -> None:
        starts = range(0, len(reference.grid), STRETCH)
        self._stretches += [_Stretch(reference, slice(at, at + STRETCH)) for at in starts]

    def grow(self, allowed: float, most: int) -> None:
        """Add vectors until the error is `allowed`, there are `most` of them, or none helps."""
        while self.basis.shape[1] < most:
            worst = self._worst(allowed)
            if worst.error <= allowed or not self.add(worst.reference, worst.frequency):
                return

    def _worst(self, allowed: float) -> _Stretch:
        while True:
            worst = max(self._stretches, key=lambda each: each.error)
            if worst.size != self.basis.shape[1]:
                self._measure(worst)
            elif worst.error > allowed:
                return worst
            elif stale := [each for each in self._stretches if each.size != worst.size]:
                for each in stale:
                    self._measure(each)
            else:
                return worst

    def _measure(self, stretch: _Stretch) -> None:
        reference, frequencies = stretch.reference, stretch.reference.grid[stretch.span]
        values = reference.values[stretch.span]
        gaps = values - self._response(reference, frequencies)
        errors = np.nan_to_num(
            reference.scale.sizes(gaps / reference.gains_at(stretch.span)), nan=np.inf
        )
        stretch.error, stretch.frequency = float(errors.max()), float(frequencies[errors.argmax()])
        stretch.size = self.basis.shape[1]

    def _response(self, reference: Reference, frequencies: Array) -> Array:
        small = self.small.with_form(reference.model.sums.form)
        return small.response(reference.model.axis.points(frequencies))

    def add(self, reference: Reference, frequency: float) -> bool:
        """Add the strongest direction that the basis lacks there; false if it lacks none."""
        vector = self.leading(self.states(reference, frequency), 1)
        if vector.size:
            self.basis = np.hstack([self.basis, vector])
            self.small = self._sums.congruent(self.basis)
        return bool(vector.size)

    def states(self, reference: Reference, frequency: float) -> Array:
        """The right and left states along the error's leading port directions, as real columns."""
        scale, model, where = reference.scale, reference.model, np.array([frequency])
        gap = np.nan_to_num((model(where) - self._response(reference, where))[0])
        U, _, Vh = np.linalg.svd(scale.output_weights[:, None] * gap * scale.input_weights)
        columns, rows = narrow_sides(scale.input_weights, scale.output_weights)
        right, left = model.states(model.axis.points(where), *[np.eye(model.size)] * 2)
        sides = right[0] @ (columns * Vh[0].conj()), left[0] @ (rows * U[:, 0].conj())
        states = np.column_stack([x / (np.linalg.norm(x) or 1) for x in sides])
        return np.hstack([states.real, states.imag])

    def leading(self, states: Array, most: int) -> Array:
        """Orthonormal directions of the states that the basis lacks most."""
        for _ in range(2):
            states = states - self.basis @ (self.basis.T @ states)
        vectors, values, _ = np.linalg.svd(states, full_matrices=False)
        return vectors[:, values > DEPENDENT][:, :most]
