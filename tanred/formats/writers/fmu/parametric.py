"""The equations of a model whose parameters stay free in the unit."""

from collections import defaultdict
from functools import reduce

import numpy as np

from tanred.arrays import Array, dense
from tanred.errors import InputError
from tanred.formats.writers.fmu.coefficients import by_power
from tanred.formats.writers.fmu.equations import (
    MAX_NUMBERS,
    SINGULAR,
    Equations,
    check_model,
    equilibrating,
    power_of_two,
    probes,
    weights,
)
from tanred.models.box import Box, described
from tanred.models.expression import Expression, Tree
from tanred.systems.separation import AGREEMENT, NULL
from tanred.systems.term_system import SUMS, TermSystem

RANDOM_VALUES = 4
# The matrix of each power of s, in each of the four sums.
_MATRICES = (("K", "Damp", "M"), ("B",), ("C", "Cv"), ("D",))
_ADVICE = "fix the parameters (--set)"


def parametric_equations(model: TermSystem) -> tuple[Equations, list[str]]:
    """The equations, checked against the model at several parameter values, and notes."""
    check_model(model, model.order)
    coefficients, stacks = _stacks(model)
    box = Box(model.parameters)
    factors = weights(coefficients, box.centre)
    if factors is None:
        raise InputError(
            f"a coefficient is not real and finite at {described(box.centre)}; {_ADVICE}"
        )
    if stacks["M"].any():
        check_model(model, 2 * model.order)
        stacks = _first_order(stacks, factors)
    matrices, states = _bordered(stacks, factors)
    equations = Equations(coefficients, matrices, states, stacks["K"].shape[1], model.parameters)
    return equations, _checked(equations, model, box)


def _stacks(model: TermSystem) -> tuple[list[Tree], dict[str, Array]]:
    """The distinct coefficients, 1 first, and for each matrix its share under each of them."""
    shares: dict[Tree, list[tuple[str, Array]]] = defaultdict(list, {1.0: []})
    for roles, names in zip(SUMS, _MATRICES, strict=True):
        terms = [term for term in model.terms if term.role in roles]
        for (role, text, _), matrix in zip(terms, model._matrices(roles), strict=True):
            powers = by_power(Expression.parse(text, model.parameters)._tree)
            if powers is None or roles[role] + max(powers) >= len(names):
                raise InputError(
                    f"the coefficient {text!r:.80} of {role} is complex or has no state-space "
                    f"form, and a model can be fitted only at fixed values; {_ADVICE}"
                )
            for power, factor in powers.items():
                shares[factor].append((names[roles[role] + power], matrix))
    n, (outputs, inputs) = model.order, model.D.shape
    if (count := len(shares) * (n + outputs) * (n + inputs)) > MAX_NUMBERS:
        raise InputError(
            f"the terms hold {count:,} numbers, above an FMU's limit of {MAX_NUMBERS:,}; reduce "
            f"the model, or {_ADVICE}"
        )
    shapes = (n, n), (n, inputs), (outputs, n), (outputs, inputs)
    stacks = {
        name: np.zeros((len(shares), *shape))
        for names, shape in zip(_MATRICES, shapes, strict=True)
        for name in names
    }
    for index, parts in enumerate(shares.values()):
        for name, matrix in parts:
            stacks[name][index] += dense(matrix)
    return list(shares), stacks


def _first_order(stacks: dict[str, Array], factors: Array) -> dict[str, Array]:
    """Remove M. The states are the displacements, then the velocities of the parts with mass."""
    K, Damp, M, B, C, Cv = (stacks[name] for name in ("K", "Damp", "M", "B", "C", "Cv"))
    _, basis, rank = _common_range(M, factors)
    inverse, n = np.linalg.inv(basis), len(basis)
    heavy = basis[:, :rank]

    def massless(matrix: Array) -> Array:
        return _product(matrix, basis[:, rank:]) @ inverse[rank:]

    E, A = np.zeros((2, len(K), n + rank, n + rank))
    E[:, :n, :n], E[:, :n, n:] = massless(Damp), M @ heavy
    A[:, :n, :n], A[:, :n, n:] = -K, -Damp @ heavy
    E[0, n:, :n], A[0, n:, n:] = inverse[:rank], np.eye(rank)
    return {
        "Damp": E,
        "K": -A,
        "B": np.pad(B, ((0, 0), (0, rank), (0, 0))),
        "C": np.concatenate([C, Cv @ heavy], axis=2),
        "Cv": np.pad(massless(Cv), ((0, 0), (0, 0), (0, rank))),
        "D": stacks["D"],
    }


def _bordered(stacks: dict[str, Array], factors: Array) -> tuple[Array, int]:
    """The terms [L R; P Q] and the number of states.

    L acts on the derivatives of the states, then on the algebraic unknowns.
    """
    left, right, n = _common_range(stacks["Damp"], factors)
    E, A = _product(left, stacks["Damp"], right), _product(left, -stacks["K"], right)
    B, C, D = _product(left, stacks["B"]), _product(stacks["C"], right), stacks["D"]
    k, (outputs, inputs) = len(left), D.shape[1:]
    S = np.zeros((len(E), k + n + outputs, k + n + inputs))
    S[:, :n, :n], S[:, :k, n:k] = E[:, :n, :n], -A[:, :, n:]
    S[:, :k, k : k + n], S[:, :k, k + n :] = A[:, :, :n], B
    S[0, k : k + n, :n] = -np.eye(n)
    S[:, k + n :, :n] = -_product(stacks["Cv"], right[:, :n])
    S[:, k + n :, n:] = np.concatenate([-C[:, :, n:], C[:, :, :n], D], axis=2)
    return S, n


def _common_range(terms: Array, factors: Array) -> tuple[Array, Array, int]:
    """Factors from the left and the right that leave all terms 0 beyond a leading square."""
    size = terms.shape[1]
    terms = terms * power_of_two(np.abs(factors))[:, None, None]
    rows, columns = equilibrating(np.abs(terms).sum(axis=0))
    scaled = [term / np.abs(term).max() for term in rows[:, None] * terms * columns if term.any()]
    if not scaled:
        return np.eye(size), np.eye(size), 0
    left, across, _ = np.linalg.svd(np.hstack(scaled), full_matrices=False)
    _, down, right = np.linalg.svd(np.vstack(scaled), full_matrices=False)
    rank = max(int(np.count_nonzero(values > NULL * size)) for values in (across, down))
    if rank == size:
        return np.eye(size), np.eye(size), size
    left, right = (np.where(np.abs(vectors) > NULL, vectors, 0) for vectors in (left, right))
    return left.T * rows, columns[:, None] * right.T, rank


def _product(*matrices: Array) -> Array:
    """The product, with exact zeros where it cancels: equilibration would magnify the rounding."""
    product, sizes = reduce(np.matmul, matrices), reduce(np.matmul, map(np.abs, matrices))
    return np.where(np.abs(product) > SINGULAR * sizes, product, 0)


def _checked(equations: Equations, model: TermSystem, box: Box) -> list[str]:
    """Refuse equations whose response is not the model's, and note values that have none."""
    places = [*box.all_corners(), *box.draw(np.random.default_rng(0), RANDOM_VALUES)]
    failing = []
    for values in (box.centre, *map(box.values, places)):
        own = equations.at(values)
        if own is None and values != box.centre:
            failing.append(values)
        elif own is None or not _agree(
            own.transfer(s := probes(own)), model.at(values).transfer(s)
        ):
            raise InputError(
                f"at {described(values)} the model is improper, or its E or M is singular in a "
                f"way that the unit cannot remove for all values; {_ADVICE}"
            )
    return [
        f"The unit stops with an error at some values, such as {described(values)}, where E or M "
        "loses rank or a coefficient is not real and finite."
        for values in failing[:1]
    ]


def _agree(own: Array, wanted: Array) -> bool:
    return bool(np.abs(own - wanted).max() <= AGREEMENT * np.abs(wanted).max())
