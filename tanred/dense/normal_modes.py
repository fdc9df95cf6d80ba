"""A small structure in its undamped modes, where a frequency costs no more than the modes do.

Each term of the pencil is a mix of one stiffness K and one mass M, which the modes make diagonal,
plus a part of low rank, such as a few dashpots.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.linalg

from tanred.arrays import Array
from tanred.dense.decomposed import RIGID_RADIUS, UNDAMPED, Scales
from tanred.dense.resolvent import ROUNDING
from tanred.dense.sums import Sums
from tanred.dense.swept import SweptModel
from tanred.models.axis import Axis
from tanred.models.terms import Form
from tanred.parallel.ranks import times
from tanred.solvers.proportional import Proportional

# Modes times points that are summed at once; this many stay in the cache.
CHUNK_ENTRIES = 2**16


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


def _symmetric(matrix: Array) -> Array:
    return (matrix + matrix.T) / 2


def _local_parts(
    terms: list[Array], mix: Proportional, K: Array, M: Array
) -> tuple[Array, list[Array]]:
    """A basis for what the terms hold besides K and M, and each term's matrix in it."""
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
    span = np.linalg.svd(np.hstack(images), full_matrices=False)[0][:, :rank]
    return span, [span.T @ rest @ span for rest in rests]


class ModalModel(SweptModel):
    """Where there are local parts or coefficients with s in them, its poles are approximate."""

    def __init__(self, modes: Modes, axis: Axis, scales: Scales, sums: Sums | None = None) -> None:
        """Rows for `states` are in the coordinates of `sums`, or else in those of the modes."""
        self.modes, self.axis, self.scales = modes, axis, scales
        self.form, self.size, self._given = modes.form, len(modes.mass), sums
        self._ports = modes.inputs, modes.outputs, modes.feedthrough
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
        terms = zip(
            self.form.pencil.powers,
            self.form.pencil.at(s),
            modes.diagonals,
            modes.cores,
            strict=True,
        )
        for power, weight, diagonal, core in terms:
            entries = diagonal + np.einsum("ij,ij->i", modes.local @ core, modes.local)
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
        if self._given:
            right, left = right @ self.modes.shapes, left @ self.modes.shapes
        return super().states(points, right, left)

    def between(self, points: Array, rows: Array, columns: Array) -> Array:
        """In the coordinates of the modes."""
        modes, local, (height, width) = self.modes, self.modes.local, (len(rows), columns.shape[1])
        rows, columns = np.vstack([rows, local.T]), np.hstack([columns, local])
        residues = (rows[:, None] * columns.T).reshape(len(rows) * columns.shape[1], self.size)
        values = np.empty((len(residues), len(points)), complex)
        step = max(16, CHUNK_ENTRIES // max(self.size, 1))
        with np.errstate(all="ignore"):
            for start in range(0, len(points), step):
                weights = modes.denominators(points[start : start + step])
                values[:, start : start + step] = times(residues, np.reciprocal(weights, weights))
        return self._coupled(points, values.T, height, width)

    def _coupled(self, points: Array, sums: Array, height: int, width: int) -> Array:
        """The local parts enter by Woodbury's formula."""
        modes, local = self.modes, self.modes.local
        values = sums.reshape(len(points), height + local.shape[1], width + local.shape[1])
        if not local.size:
            return values[:, :height, :width]
        core = self.form.pencil.sum(modes.cores, points[:, None, None])
        loop = np.eye(local.shape[1]) + values[:, height:, width:] @ core
        forces = core @ np.linalg.solve(np.nan_to_num(loop), values[:, height:, :width])
        return values[:, :height, :width] - values[:, :height, width:] @ forces
