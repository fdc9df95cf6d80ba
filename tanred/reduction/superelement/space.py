"""The motions of the inside that matter: its slow modes, and a Krylov space for all the others."""

import numpy as np

from tanred.arrays import Array
from tanred.errors import InputError
from tanred.reduction.superelement.part import Part, symmetric
from tanred.solvers.factor import Factor

MOST_MODES = 1000
# Modes are found up to this many times the band's highest ω², so that the rest converges fast.
REACH = 2.0
# This is the block size of the Lanczos method.
WIDTH = 8
# Each Lanczos step magnifies a mode of the band at least fivefold against those beyond the reach.
LEAST_STEPS = 12
MODE_RESIDUAL = 1e-10
# A Gram matrix resolves energies down to this share of its largest.
RESOLVED = 1e-10
MOST_KRYLOV_STEPS = 30


class InnerBasis:
    """Motions of the inside, orthonormal in its stiffness."""

    def __init__(self, part: Part, vectors: Array) -> None:
        self._part, self.vectors = part, vectors
        self.forces = part.inner_stiffness_times(vectors)

    def extend(self, block: Array, floor: float) -> tuple[Array, Array]:
        """Add the new directions of `block` whose energy exceeds `floor`.

        Returns the new vectors, and the block's coefficients in them.
        """
        start, times = self.vectors.shape[1], self._part.inner_stiffness_times
        most, rest = min(len(block), start + block.shape[1]), block
        while room := most - self.vectors.shape[1]:
            rest = self._without_known(self._without_known(rest))
            energies, mixes = np.linalg.eigh(symmetric(rest.T @ times(rest)))
            kept = np.flatnonzero(energies > max(floor, RESOLVED * energies[-1]))[-room:]
            new = self._without_known(rest @ (mixes[:, kept] / np.sqrt(energies[kept])))
            forces = times(new)
            lengths, mixes = np.linalg.eigh(symmetric(new.T @ forces))
            # A direction that shrinks in the second pass was only rounding error from the first.
            mixes = mixes[:, lengths > 0.25] / np.sqrt(lengths[lengths > 0.25])
            self.vectors = np.hstack([self.vectors, new @ mixes])
            self.forces = np.hstack([self.forces, forces @ mixes])
            if not mixes.size or RESOLVED * energies[-1] <= floor:
                break
        return self.vectors[:, start:], self.forces[:, start:].T @ block

    def _without_known(self, block: Array) -> Array:
        return block - self.vectors @ (self.forces.T @ block)


def slow_modes(part: Part, static: Factor, top: float, seed: int = 0) -> Array:
    """The fixed-interface modes with ω² up to `REACH` times `top`, of unit stiffness."""
    modes, random = np.zeros((len(part.inside), 0)), np.random.default_rng(seed)
    while True:
        found = _lanczos(part, static, modes, REACH * top, random)
        modes = np.hstack([modes, found])
        # A run sees no more copies of a repeated mode than its block has columns.
        if found.shape[1] < WIDTH:
            return modes


def _lanczos(
    part: Part, static: Factor, known: Array, reach: float, random: np.random.Generator
) -> Array:
    """Further modes, from a random block. The Ritz values are `reach` over their ω²."""
    basis, first = InnerBasis(part, known), known.shape[1]
    block, _ = basis.extend(random.standard_normal((len(known), WIDTH)), 0.0)
    mass, next_check = np.zeros((0, 0)), LEAST_STEPS * WIDTH
    while width := block.shape[1]:
        inertia = reach * (part.inner_mass @ block)
        mass = np.pad(mass, (0, width))
        mass[-width:] = inertia.T @ basis.vectors[:, first:]
        block, coupling = basis.extend(static.solve(inertia), MODE_RESIDUAL**2 / 100)
        if block.size and len(mass) < next_check:
            continue
        values, mixes = np.linalg.eigh(mass, UPLO="L")
        values, mixes = values[values >= 1], mixes[:, values >= 1]
        if first + len(values) > MOST_MODES:
            raise InputError(
                f"with the interface fixed, more than {MOST_MODES:,} modes lie in or near the "
                "band; narrow it, or cut the part into smaller ones"
            )
        if (np.linalg.norm(coupling @ mixes[-width:], axis=0) <= MODE_RESIDUAL * values).all():
            return basis.vectors[:, first : first + len(mass)] @ mixes
        next_check = int(1.15 * len(mass))
    return known[:, :0]


def with_responses(
    part: Part, static: Factor, modes: Array, loads: Array, top: float, floor: float
) -> InnerBasis:
    """A basis of the modes and of the response to `loads` at any ω² up to `top`.

    Each Krylov block keeps the size that it has in the response's power series. Directions with an
    energy below `floor` are dropped, so the blocks get narrower and finally end.
    """
    basis = InnerBasis(part, modes)
    for _ in range(MOST_KRYLOV_STEPS):
        new, coupling = basis.extend(static.solve(loads), floor)
        if not new.size:
            break
        directions, sizes, _ = np.linalg.svd(coupling, full_matrices=False)
        loads = top * (part.inner_mass @ (new @ (directions * sizes)))
    return basis
