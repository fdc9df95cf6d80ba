"""A small model's states in time, and how far their lifted field is from the full model's."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy.linalg

from tanred.arrays import Array
from tanred.errors import InputError
from tanred.formats.fields.layout import Layout
from tanred.solvers.pencil import Pencil
from tanred.systems.first_order import System
from tanred.systems.second_order import SecondOrderSystem
from tanred.systems.simulation import simulate

Ordinary = System | SecondOrderSystem
MAX_VECTORS = 400  # The most that the reference adds to the result's basis.
SHIFTS = 3
# The reference has settled if doubling its vectors moves it by less than this share of the error.
SETTLED, NOISE = 0.1, 1e-8
DEFLATED = 1e-10


@dataclass(frozen=True)
class Load:
    """What drives a model from rest: `inputs` at the `times`, or an impulse at time 0."""

    times: Array
    inputs: Array
    impulse: int | None = None  # the input that gets it

    def states(self, model: Ordinary) -> Array:
        """A row for each time. The instant of an impulse has no field, and is left out."""
        separated = model._separated()
        start = None if self.impulse is None else separated.right @ separated.B[:, self.impulse]
        states = simulate(separated, model.dt, self.times, self.inputs, start).states
        if isinstance(model, SecondOrderSystem):
            states = states[:, : model.order] / model._speeds()
        return states if self.impulse is None else states[1:]

    def directions(self) -> Array:
        """Columns that span the inputs."""
        if self.impulse is not None:
            return np.eye(self.inputs.shape[1])[:, [self.impulse]]
        sizes = abs(self.inputs).max(axis=0)
        return sizes[:, None] * scipy.linalg.orth((self.inputs / np.where(sizes, sizes, 1)).T)


@dataclass(frozen=True)
class Field:
    """The frames `basis @ state`, made on demand, since they may not all fit in memory."""

    basis: Array
    states: Array

    def __iter__(self) -> Iterator[Array]:
        for start in range(0, len(self.states), 16):
            yield from self.states[start : start + 16] @ self.basis.T


def field_errors(
    lifted: Field, load: Load, full: Ordinary, layout: Layout
) -> tuple[Array | None, float]:
    """The error at each time, and by how much the reference itself still moved at the end.

    The reference is the full model on a far larger space, which is built for the whole state
    under this load, and not for the outputs. The errors are None if it cannot be simulated.
    """
    errors, change, before = None, np.inf, None
    with Pencil(full) as pencil:
        for basis in _reference_bases(pencil, lifted.basis, load):
            try:
                with np.errstate(all="ignore"):
                    reference = Field(basis, load.states(_projected(full, basis)))
            except (InputError, np.linalg.LinAlgError):
                continue
            if not np.isfinite(reference.states).all():
                continue
            peaks = np.zeros(len(basis))
            for frame in reference:
                peaks = np.maximum(peaks, abs(frame))
            units = layout.units(peaks)
            errors = _distances(lifted, reference, units)
            change = np.inf if before is None else _distances(before, reference, units).max()
            if is_settled(errors, change):
                break
            before = reference
    return errors, float(change)


def is_settled(errors: Array, change: float) -> bool:
    return bool(change <= SETTLED * errors.max() + NOISE)


def _distances(first: Field, second: Field, units: Array) -> Array:
    return np.array([abs(units * (a - b)).max() for a, b in zip(first, second, strict=True)])


def _reference_bases(pencil: Pencil, own: Array, load: Load) -> Iterator[Array]:
    """The result's basis with ever longer Krylov chains, at shifts that span the times."""
    rates = np.geomspace(1 / np.ptp(load.times), 2 / np.diff(load.times).min(), SHIFTS)
    shifts = np.exp(rates * pencil.dt) if pencil.dt else rates
    forces = pencil.B @ load.directions()
    own, chain = pencil.from_user(own), np.zeros((len(own), 0))
    block, steps = forces, 2
    while True:
        for shift in shifts:
            shift, factor = pencil.first_factor(complex(shift))
            # The load itself comes first: its static shape is what a small model lacks most.
            fresh = _new_directions(chain, factor.solve(forces))
            block = fresh if fresh.size or block is forces else block
            chain = np.hstack([chain, fresh])
            for _ in range(steps):
                push = pencil.multiply(1, block)
                if pencil.degree > 1:
                    # Alone, either matrix would miss the motions that the other one excites.
                    push = np.hstack([push, pencil.multiply(2, block)])
                fresh = _new_directions(chain, factor.solve(push))
                chain = np.hstack([chain, fresh])
                block = fresh[:, : 2 * forces.shape[1]] if fresh.size else block
        yield pencil.to_user(np.hstack([chain, _new_directions(chain, own)]))
        if steps > 2 and (2 * chain.shape[1] > MAX_VECTORS or steps > MAX_VECTORS):
            return
        steps *= 2


def _new_directions(basis: Array, block: Array) -> Array:
    """Orthonormal columns for what the block adds to an orthonormal basis."""
    sizes = np.linalg.norm(block, axis=0)
    block = block[:, sizes > 0] / sizes[sizes > 0]
    for least in (DEFLATED, 0.5):  # The second pass restores the orthogonality lost to rounding.
        block = block - basis @ (basis.conj().T @ block)
        vectors, values, _ = np.linalg.svd(block, full_matrices=False)
        block = vectors[:, values > least]
    return block


def _projected(full: Ordinary, basis: Array) -> Ordinary:
    left = basis.conj().T
    terms, B = [left @ (term @ basis) for term in full._terms()], left @ full.B
    if isinstance(full, System):
        return System(-terms[0], B, E=terms[1], dt=full.dt)
    K, Damp, M = terms
    if full.damping_ratio:
        return SecondOrderSystem(M, K, B, damping_ratio=full.damping_ratio)
    return SecondOrderSystem(M, K, B, Damp=Damp)
