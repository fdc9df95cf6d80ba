"""Compression of a structure with many modes.

Modes in the band are kept or dropped one by one. Those outside it are replaced by a few
combinations, like the residual vectors of modal superposition.
"""

from functools import cache, cached_property

import numpy as np
import scipy.linalg

from tanred.arrays import Array
from tanred.compress.congruence import vectors_for
from tanred.compress.forms import in_form
from tanred.compress.protocol import Compressed
from tanred.dense.normal_modes import ModalModel
from tanred.dense.orders import lowest_order
from tanred.dense.reference import Reference
from tanred.dense.stability import refuse_unbounded
from tanred.dense.swept import Swept

# The modes outside the band vary smoothly within it, so this many frequencies show their span.
SNAPSHOTS = 60
# Relative to the largest, a smaller singular value of those snapshots is rounding.
NUMERICAL_RANK = 1e-13


class ModalCompressor:
    """Modes below and above the band are combined separately, so no combination resonates in it."""

    def __init__(self, reference: Reference, allowed: float) -> None:
        model = reference.model
        assert isinstance(model, ModalModel)
        refuse_unbounded(model.axis, model.shows_integrators, False)
        self._reference, self._allowed, self._model = reference, allowed, model
        self._modes, scale = model.modes, reference.scale
        sizes = np.full(model.size, np.inf)
        np.minimum.at(sizes, model.mode_of_pole, np.abs(model.poles))
        below, above = (sizes < model.axis.bottom) & (sizes > 0), sizes > model.axis.top
        self._inside, self._groups = np.flatnonzero(~(below | above)), [below, above]
        # The ports are evaluated at the top of the band, with the measure's weights.
        s, modes = (
            complex(model.axis.points(min(model.axis.top, model.scales.fastest))),
            model.modes,
        )
        self._ports = (
            modes.form.inputs.sum(modes.inputs, s) * scale.input_weights,
            modes.form.outputs.sum(modes.outputs, s) * scale.output_weights,
        )
        self._own_shares = self._peaks()
        self.needed = int((self._own_shares > allowed).sum())  # about how many modes must stay

    @cached_property
    def _mixed(self) -> list[tuple[Array, Array]]:
        return [self._mixes(group) for group in self._groups]

    @cached_property
    def _shares(self) -> Array:
        return np.concatenate([self._own_shares, *(shares for _, shares in self._mixed)])

    def _peaks(self) -> Array:
        """The largest relative contribution of each mode in the band to the response."""
        reference, modes, inside = self._reference, self._modes, self._inside
        if modes.local.size:
            return self._coupled_peaks()
        points, peaks = self._model.axis.points(reference.grid), np.zeros(len(inside))
        for span in np.array_split(np.arange(len(points)), 1 + len(points) // 256):
            gains = reference.weights[span] / np.abs(modes.denominators(points[span])[inside])
            peaks = np.maximum(peaks, gains.max(axis=1))
        return peaks * np.prod(
            [np.linalg.norm(side[inside], axis=1) for side in self._ports], axis=0
        )

    def _coupled_peaks(self) -> Array:
        """The same for modes that dashpots couple, from the states at each mode's own frequency."""
        model, modes, scale, inside = self._model, self._modes, self._reference.scale, self._inside
        own = np.sqrt(modes.stiffness[inside] / modes.mass[inside]).clip(
            model.axis.lo, model.axis.hi
        )
        weights, peaks = np.interp(own, self._reference.grid, self._reference.weights), []
        for span in np.array_split(np.arange(len(own)), 1 + len(own) // 64):
            points, each = model.axis.points(own[span]), np.arange(len(span))
            right, left = Swept.states(model, points, *[np.eye(model.size)[inside[span]]] * 2)
            sizes = np.linalg.norm(right[each, each] * scale.input_weights, axis=1)
            sizes *= np.linalg.norm(left[each, each] * scale.output_weights, axis=1)
            slopes = modes.form.pencil.sum([*modes.entries[:, inside[span]]], points)
            peaks.append(sizes * np.abs(slopes) * weights[span])
        return np.nan_to_num(np.concatenate(peaks), nan=np.inf)

    def _mixes(self, group: Array) -> tuple[Array, Array]:
        """The leading directions of a group's states over the band, and their contributions."""
        reference, modes = self._reference, self._modes
        if not group.any():
            return np.zeros((0, 0)), np.zeros(0)
        # The snapshots cluster at the ends of the band, where the nearest modes vary fastest.
        cuts = (1 - np.cos(np.linspace(0, np.pi, SNAPSHOTS))) / 2
        places = np.unique(np.round(cuts * (len(reference.grid) - 1)).astype(int))
        denominators = modes.denominators(self._model.axis.points(reference.grid[places]))[group]
        energy = np.abs(denominators).max(axis=1, keepdims=True) ** 0.5
        weights = energy * np.sqrt(reference.weights[places]) / denominators
        sides = [side[group] for side in (*self._ports, modes.local)]
        lengths = [np.linalg.norm(side / energy) or 1.0 for side in sides]
        loads = np.hstack([side / length for side, length in zip(sides, lengths, strict=True)])
        loads = loads * np.sqrt(lengths[0] * lengths[1])
        snapshots = (weights[:, :, None] * loads[:, None]).reshape(len(loads), -1)
        vectors, values, _ = np.linalg.svd(np.hstack([snapshots.real, snapshots.imag]), False)
        rank = int((values > NUMERICAL_RANK * values[0]).sum())
        return vectors[:, :rank] / energy, values[:rank] ** 2 / len(places)

    def _candidate(self, count: int) -> ModalModel:
        modes, model = self._modes, self._model
        chosen = np.zeros(len(self._shares), bool)
        chosen[np.argsort(-self._shares, kind="stable")[:count]] = True
        sizes = [len(self._inside), len(self._mixed[0][1])]
        inside, *groups = np.split(chosen, np.cumsum(sizes))
        blocks = [np.eye(model.size)[:, self._inside[inside]]]
        for group, (vectors, _), taken in zip(self._groups, self._mixed, groups, strict=True):
            if taken.any():
                mixes = vectors[:, taken]
                K, M = (mixes.T * each[group] @ mixes for each in (modes.stiffness, modes.mass))
                blocks.append(np.zeros((model.size, mixes.shape[1])))
                blocks[-1][group] = mixes @ scipy.linalg.eigh(M, K + model.scales.centre**2 * M)[1]
        basis = np.hstack(blocks)
        stiffness, mass = modes.stiffness @ basis**2, modes.mass @ basis**2
        units = np.where(mass > 0, mass, stiffness)
        basis = (basis / np.sqrt(units))[:, np.lexsort((stiffness / units, mass == 0))]
        return ModalModel(modes.mixed(basis), model.axis, model.scales)

    def _finished(self, small: ModalModel) -> Compressed:
        return in_form(self._reference, small, self._modes.shapes @ small.modes.shapes)

    def to_error(self) -> Compressed:
        reference, allowed, most = self._reference, self._allowed, len(self._shares)

        @cache
        def passes(count: int) -> bool:
            gaps = reference.values - self._candidate(count)(reference.grid)
            return bool(reference.scale.sizes(gaps / reference.gains).max() <= allowed)

        # A mode that contributes ten times the allowed error must stay.
        least = int((self._shares > 10 * allowed).sum())
        count = lowest_order(passes, least, most)
        count = most if count is None else count
        while (result := self._finished(self._candidate(count))).error > allowed and count < most:
            count = min(count + 1 + count // 100, most)
        return result

    def to_order(self, order: int) -> Compressed:
        return self._finished(self._candidate(vectors_for(order, 2)))
