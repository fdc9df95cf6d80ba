"""A small structure in its undamped modes, where one frequency costs a sum over the modes.

Each term of the pencil is a combination of one stiffness K and one mass M, which the modes make
diagonal, plus a local part of low rank, such as a few dashpots.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.linalg

from tanred.arrays import Array
from tanred.dense.decomposed import RIGID_RADIUS, UNDAMPED, Scales
from tanred.dense.resolvent import ROUNDING
from tanred.dense.sums import BATCH_ENTRIES, Sums
from tanred.dense.swept import Swept
from tanred.models.axis import Axis
from tanred.models.terms import Form
from tanred.parallel.ranks import times
from tanred.solvers.proportional import Proportional

# Modes times points that are summed at once; this many stay in the cache.
CHUNK_ENTRIES = 2**16
# Frequencies that differ by less than this share count as repeated, as in a symmetric structure.
REPEATED = 1e-12
# Directions of the local parts below this share of the strongest are rounding.
NUMERICAL_RANK = 1e-13


@dataclass(frozen=True)
class Modes:
    """Term i is `diag(diagonals[i]) + local cores[i] localᵀ`."""

    form: Form
    mix: Proportional
    stiffness: Array
    mass: Array
    local: Array
    cores: list[Array]
    inputs: list[Array]
    outputs: list[Array]
    feedthrough: list[Array]
    shapes: Array  # The state of the projection is `shapes x`.
    damping_ratio: float = 0.0  # of every mode, in the place of the damping term

    @classmethod
    def of(cls, sums: Sums, mix: Proportional, scales: Scales) -> "Modes | None":
        """None unless K and M are semidefinite on this space."""
        K, M = mix.stiffness_and_mass(sums.terms)
        try:
            mass, shapes = scipy.linalg.eigh(M, K + scales.centre**2 * M, check_finite=False)
        except np.linalg.LinAlgError:
            return None
        stiffness = np.einsum("ij,ij->j", shapes, K @ shapes)
        stiffness[np.abs(stiffness) < (RIGID_RADIUS * scales.fastest) ** 2 * mass] = 0
        mass[np.abs(mass) * scales.centre**2 < 100 * ROUNDING] = 0
        if min(stiffness.min(initial=0), mass.min(initial=0)) < 0:
            return None
        span, cores = _local_parts(sums.terms, mix, K, M)
        _rotate_repeated_modes(shapes, mass, span)
        ports = ([times(shapes.T, each) for each in side] for side in (sums.inputs, sums.outputs))
        inputs, outputs = ports
        local, direct = shapes.T @ span, sums.feedthrough
        return cls(sums.form, mix, stiffness, mass, local, cores, inputs, outputs, direct, shapes)

    @cached_property
    def diagonals(self) -> Array:
        rows = np.outer(self.mix.stiffness, self.stiffness) + np.outer(self.mix.mass, self.mass)
        if self.damping_ratio:
            rows[1] = 2 * self.damping_ratio * np.sqrt(self.stiffness * self.mass)
        return rows

    @cached_property
    def entries(self) -> Array:
        """The diagonal of each term, with its local part."""
        local = [np.einsum("ij,ij->i", self.local @ core, self.local) for core in self.cores]
        return self.diagonals + np.array(local)

    def denominators(self, points: Array) -> Array:
        """Modes x points: the diagonal of P(s), without the local parts."""
        weights = np.broadcast_arrays(points + 0j, *self.form.pencil.at(points))[1:]
        return times(self.diagonals.T, np.array(weights))

    def mixed(self, basis: Array) -> "Modes":
        """The projection on combinations of the modes that keep K and M diagonal."""
        squares = (basis**2).T
        inputs, outputs = (
            [basis.T @ each for each in side] for side in (self.inputs, self.outputs)
        )
        return replace(
            self,
            stiffness=squares @ self.stiffness,
            mass=squares @ self.mass,
            local=basis.T @ self.local,
            inputs=inputs,
            outputs=outputs,
            shapes=basis,
        )

    def sums(self) -> Sums:
        """In the coordinates of the modes."""
        terms = [
            np.diag(diagonal) + _symmetric(self.local @ core @ self.local.T)
            for diagonal, core in zip(self.diagonals, self.cores, strict=True)
        ]
        return Sums(self.form, terms, self.inputs, self.outputs, self.feedthrough)


def _rotate_repeated_modes(shapes: Array, mass: Array, span: Array) -> None:
    """Rotate repeated modes so that any combination that misses the dashpots is itself a mode."""
    starts = np.flatnonzero(
        np.diff(mass, prepend=-1, append=np.inf) > REPEATED * np.append(mass, 0)
    )
    for repeated in map(slice, starts[:-1], starts[1:]):
        if span.size and repeated.stop - repeated.start > 1 and mass[repeated.start]:
            shapes[:, repeated] = (
                shapes[:, repeated] @ np.linalg.svd(shapes[:, repeated].T @ span)[0]
            )


def _symmetric(matrix: Array) -> Array:
    return (matrix + matrix.T) / 2


def _local_parts(
    terms: list[Array], mix: Proportional, K: Array, M: Array
) -> tuple[Array, list[Array]]:
    """A basis for the terms' local parts, and each term's local matrix in that basis."""
    rank = min(len(mix.local_rows), len(K))
    if not rank:
        return np.zeros((len(K), 0)), [np.zeros((0, 0))] * len(terms)
    rests = [
        (term - a * K - b * M) * has_part
        for term, a, b, has_part in zip(terms, mix.stiffness, mix.mass, mix.has_local, strict=True)
    ]
    probe = np.random.default_rng(0).normal(size=(len(K), rank + 2))
    images = [rest @ probe / (np.abs(rest).max() or 1) for rest in rests]
    images = [part for image in images for part in (image.real, image.imag)]
    span, values, _ = np.linalg.svd(np.hstack([x for x in images if x.any()] or [probe]), False)
    span = span[:, : min(rank, (values > NUMERICAL_RANK * values[0]).sum())]
    return span, [span.T @ rest @ span for rest in rests]


class ModalModel(Swept):
    """A structure in its modes. Local parts or coefficients with s make its poles approximate."""

    def __init__(self, modes: Modes, axis: Axis, scales: Scales, sums: Sums | None = None) -> None:
        """Rows for `states` are in the coordinates of `sums`, or else in those of the modes."""
        self.modes, self.axis, self.scales = modes, axis, scales
        self.form, self.size, self._given = modes.form, len(modes.mass), sums
        self._ports = modes.inputs, modes.outputs, modes.feedthrough
        self._forces: dict[complex, Array] = {}
        self.poles, self.mode_of_pole = self._poles()
        self.at_zero = self.poles == 0
        self.marginal = (np.abs(self.poles.real) <= UNDAMPED * np.abs(self.poles)) & ~self.at_zero
        self.unstable = (self.poles.real > 0) & (self.poles.imag >= 0) & ~self.marginal

    @cached_property
    def sums(self) -> Sums:
        if not (given := self._given):
            return self.modes.sums()
        if not self.modes.damping_ratio:
            return given
        inverse = np.linalg.inv(self.modes.shapes)
        K, _, M = given.terms
        return replace(
            given, terms=[K, _symmetric(inverse.T * self.modes.diagonals[1] @ inverse), M]
        )

    def _poles(self) -> tuple[Array, Array]:
        """The roots of each mode's own equation, with the coefficients frozen at its frequency."""
        modes, axis = self.modes, self.axis
        own = np.sqrt(modes.stiffness / np.maximum(modes.mass, 1e-300 * (1 + modes.stiffness)))
        s = 1j * np.clip(own, max(axis.bottom, self.scales.centre / 1e6), min(axis.top, 1e100))
        k, c, m = by_power = np.zeros((3, self.size), complex)
        pencil = self.form.pencil
        for power, weight, entries in zip(pencil.powers, pencil.at(s), modes.entries, strict=True):
            by_power[power] += weight / s**power * entries
        root = np.sqrt(c * c - 4 * k * m)
        larger = -(c + np.where((c.conj() * root).real < 0, -root, root)) / 2
        with np.errstate(all="ignore"):
            poles = np.concatenate([larger / m, np.where(k == 0, 0, k / larger)])
        finite = np.isfinite(poles)
        return poles[finite], np.tile(np.arange(self.size), 2)[finite]

    @cached_property
    def refinement(self) -> Array:
        exact = "s" not in self.form.names and not self.modes.local.size
        return np.zeros(0) if exact else super().refinement

    def states(self, points: Array, right: Array, left: Array) -> tuple[Array, Array]:
        shapes, identity = self.modes.shapes, np.eye(self.size)
        if self._given and len(right) == self.size:  # It is cheaper to turn the states.
            states = super().states(points, identity, identity)
            return right @ (shapes @ states[0]), left @ (shapes @ states[1])
        if self._given:
            right, left = right @ shapes, left @ shapes
        return super().states(points, right, left)

    def between(self, points: Array, rows: Array, side: int) -> Array:
        """In the coordinates of the modes, in which the pencil is symmetric."""
        loads, local = self.loads[side], self.modes.local
        if not local.size:
            return self._modal_sums(points, rows, loads)
        values = np.empty((len(points), len(rows), loads.shape[1]), complex)
        forces = np.hsplit(self._local_forces(points).swapaxes(1, 2), self._load_starts)[side]
        for span in self._chunks(points, loads.shape[1]):
            net = loads[:, None] - times(local, forces[span].reshape(-1, local.shape[1]).T).reshape(
                self.size, -1, loads.shape[1]
            )
            with np.errstate(all="ignore"):
                states = (net / self.modes.denominators(points[span])[..., None]).reshape(
                    self.size, -1
                )
            values[span] = times(rows, states).reshape(len(rows), -1, loads.shape[1]).swapaxes(0, 1)
        return values

    @property
    def _load_starts(self) -> Array:
        return np.cumsum([each.shape[1] for each in self.loads[:-1]])

    def _chunks(self, points: Array, width: int = 1) -> list[slice]:
        step = max(32, CHUNK_ENTRIES // max(self.size * width, 1))
        return [slice(start, start + step) for start in range(0, len(points), step)]

    def _modal_sums(self, points: Array, rows: Array, columns: Array) -> Array:
        """`rows P(s)⁻¹ columns` without the local parts."""
        residues = (rows[:, None] * columns.T).reshape(len(rows) * columns.shape[1], self.size)
        values = np.empty((len(residues), len(points)), complex)
        with np.errstate(all="ignore"):
            for span in self._chunks(points):
                weights = self.modes.denominators(points[span])
                values[:, span] = times(residues, np.reciprocal(weights, weights))
        return values.T.reshape(len(points), len(rows), columns.shape[1])

    def _local_forces(self, points: Array) -> Array:
        """The forces of the local parts under each load, by Woodbury's formula; cached by point."""
        modes, known, rank = self.modes, self._forces, self.modes.local.shape[1]
        new = np.array([s for s in dict.fromkeys(points.tolist()) if s not in known])
        columns = np.hstack([modes.local, *self.loads])
        for span in (
            np.array_split(new, 1 + len(new) * rank**2 // BATCH_ENTRIES) if new.size else ()
        ):
            seen = np.nan_to_num(self._modal_sums(span, modes.local.T, columns))
            seen = self.form.pencil.sum(modes.cores, span[:, None, None]) @ seen
            forces = np.linalg.solve(np.eye(rank) + seen[..., :rank], seen[..., rank:])
            known.update(zip(span.tolist(), forces, strict=True))
        return np.array([known[s] for s in points.tolist()]).reshape(len(points), rank, -1)
