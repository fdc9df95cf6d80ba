"""Orthonormal bases for the chains vₖ = (point E − A)⁻¹ (E vₖ₋₁ + B uₖ).

At infinity, vₖ = E⁻¹ (A vₖ₋₁ + B uₖ). Left chains are those of the transposed model.

The vₖ soon become dependent to rounding, so they are never formed. A chain is a Krylov sequence
of pairs (v, c), where the register c holds the coefficients uₖ still to come. Arnoldi's method
orthogonalizes on v, and applies the same combinations to c.
"""

from dataclasses import replace

import numpy as np

from tanred.arrays import Array
from tanred.errors import SingularError
from tanred.krylov.basis import DEFLATION, Basis, real_columns
from tanred.krylov.conditions import INFINITY, Chain, name_of
from tanred.parallel.ranks import times
from tanred.solvers.factor import Factor
from tanred.solvers.pencil import Pencil


def chain_bases(pencil: Pencil, right: list[Chain], left: list[Chain]) -> tuple[Array, Array]:
    """Bases for the right and the left chains, from one factorization at each point."""
    bases = Basis(pencil.rows, pencil.real), Basis(pencil.rows, pencil.real)
    groups: dict[complex, tuple[list[Chain], list[Chain]]] = {}
    for side, chains in enumerate((right, left)):
        for chain in _without_conjugates(chains) if pencil.real else chains:
            groups.setdefault(chain.point, ([], []))[side].append(chain)
    for point, group in groups.items():
        try:
            _add_point(pencil, point, group, bases)
        except SingularError:
            raise SingularError(_singular_message(point)) from None
    return bases[0].vectors, bases[1].vectors


def _singular_message(point: complex) -> str:
    if point == INFINITY:
        return "interpolation at infinity needs a regular E, but E is singular; use a finite point"
    return (
        f"the point {name_of(point)} is a pole of the full model: sE - A is singular there; move "
        "the point (if every point fails, look for repeated equations or floating nodes)"
    )


def _without_conjugates(chains: list[Chain]) -> list[Chain]:
    """Chains of the same real span: in the upper half plane, and real at real points."""
    kept = []
    for chain in chains:
        if chain.mirrored:
            continue
        if chain.point.imag:
            kept.append(chain if chain.point.imag > 0 else chain.conjugate())
        else:
            parts = chain.coefficients.real, chain.coefficients.imag
            kept += [replace(chain, coefficients=part) for part in parts if part.any()]
    return kept


def _add_point(
    pencil: Pencil, point: complex, group: tuple[list[Chain], ...], bases: tuple[Basis, ...]
) -> None:
    factor = pencil.factor(point)
    factor.check_regular()
    for transposed, chains, basis in zip((False, True), group, bases, strict=True):
        if chains:
            vectors = _Arnoldi(pencil, factor, chains, transposed).run()
            for vector in vectors.T:
                parts = real_columns(vector[:, None]) if basis.real else vector[:, None]
                # Judged against the whole vector: an imaginary part may be nothing but rounding.
                for part in parts.T:
                    _extend(basis, part[:, None], size=1.0)


def _extend(basis: Basis, column: Array, size: float) -> tuple[Array, float]:
    """Add what is new in a column. Returns its old coordinates, and its new one or 0.

    Unlike `Basis.new_directions`, it returns the exact combination, which a register must follow.
    """
    rows = basis.rows
    coordinates = np.zeros(basis.size, basis.vectors.dtype)
    for _ in range(2):
        overlap = rows.inner(basis.vectors, column)
        column = column - times(basis.vectors, overlap)
        coordinates += overlap[:, 0]
    length = float(rows.norms(column)[0])
    if rows.ranks.decide(lambda: length <= DEFLATION * size):
        return coordinates, 0.0
    basis.append(column / length)
    return coordinates, length


class _Arnoldi:
    """The chains of one side at one point.

    They are aligned at their ends. Every earlier vector then has at least as many steps to go
    as the current one, so subtracting it leads to nothing outside the span that was asked for.
    """

    def __init__(
        self, pencil: Pencil, factor: Factor, chains: list[Chain], transposed: bool
    ) -> None:
        self._pencil, self._factor, self._transposed = pencil, factor, transposed
        self._chains, self._point = chains, chains[0].point
        self._ports = pencil.ports_at(0j, transposed)
        self._basis = Basis(pencil.rows, pencil.real and factor.real)
        self._shape = (max(len(chain.coefficients) for chain in chains), self._ports.shape[1])
        # One for each vector of the basis, along the last axis.
        self._registers = np.empty((*self._shape, 0), self._basis.vectors.dtype)

    def run(self) -> Array:
        heads: list[tuple[Array, Array]] = []
        lengths = {chain.length for chain in self._chains}
        remaining = max(lengths)
        while remaining:
            heads += [self._start(chain) for chain in self._chains if chain.length == remaining]
            remaining -= 1
            pairs = [self._orthogonalize(*pair, remaining) for pair in self._step(heads)]
            heads = [pair for pair in pairs if pair is not None]
            if not heads:
                remaining = max((length for length in lengths if length <= remaining), default=0)
        return self._basis.vectors

    def _start(self, chain: Chain) -> tuple[Array, Array]:
        register = np.zeros(self._shape, self._registers.dtype)
        register[: len(chain.coefficients)] = chain.coefficients / abs(chain.coefficients).max()
        return np.zeros((self._pencil.rows.count, 1), register.dtype), register

    def _step(self, heads: list[tuple[Array, Array]]) -> list[tuple[Array, Array]]:
        """The next pair of each chain, from one block solve."""
        block = np.hstack([vector for vector, _ in heads])
        registers = np.stack([register for _, register in heads], axis=-1)
        if self._point == INFINITY:
            block = -self._pencil.multiply(0, block, self._transposed)
        else:
            block = self._pencil.multiply(1, block, self._transposed)
        block = self._factor.solve(block + times(self._ports, registers[0]), self._transposed)
        shifted = np.concatenate([registers[1:], np.zeros_like(registers[:1])])
        return [(block[:, [index]], shifted[..., index]) for index in range(len(heads))]

    def _orthogonalize(
        self, vector: Array, register: Array, remaining: int
    ) -> tuple[Array, Array] | None:
        """The pair that continues a chain, or None if the chain has nothing more to add."""
        rows = self._pencil.rows
        size = float(rows.norms(vector)[0])
        coordinates, length = _extend(self._basis, vector, size)
        rest = register - self._registers @ coordinates
        if length:
            rest /= length
            self._registers = np.concatenate([self._registers, rest[..., None]], axis=-1)
            return self._basis.vectors[:, [-1]], rest
        # A dependent vector does not end a chain while its register still holds coefficients.
        rounding = DEFLATION * (abs(register) + size * abs(self._registers).sum(axis=-1))
        if rows.ranks.decide(lambda: (abs(rest) <= rounding)[:remaining].all()):
            return None
        return np.zeros_like(vector), rest
