"""Tangential interpolation at the user's own points and directions."""

from collections.abc import Iterable
from copy import deepcopy
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from tanred.arrays import Array
from tanred.krylov.chains import chain_bases
from tanred.krylov.conditions import INFINITY, Chain, read_conditions
from tanred.krylov.loewner import check_solvable, loewner_matrices
from tanred.krylov.padding import padded
from tanred.models.model import Model
from tanred.solvers.pencil import Pencil
from tanred.systems.first_order import System
from tanred.systems.second_order import SecondOrderSystem
from tanred.systems.unwrapping import first_order, model_in


@dataclass(eq=False)
class Interpolation:
    """What `interpolate` returns.

    Attributes
    ----------
    model : System
        The interpolant (Zᵀ E V, Zᵀ A V, Zᵀ B, C V, D). It need not be stable.
    V, Z : ndarray
        The right and left bases, with a column for each reduced state. For a structure their rows
        are the displacements and the equations of motion. Under MPI they hold this rank's rows.
    factorizations : int
        How many times the full model was factored.
    notes : list of str
        Which vectors were dropped as dependent, and whether a basis was padded.
    loewner, shifted_loewner : ndarray
        The Loewner matrices of the conditions, computed on first use.

    Examples
    --------
    >>> import numpy as np
    >>> import tanred
    >>> model = tanred.System(np.diag(-np.arange(1.0, 11)), np.ones(10), np.ones(10))
    >>> found = tanred.interpolate(model, right=[0, 1], left=[2, 3])
    >>> found.V.shape, found.loewner.shape, found.factorizations
    ((10, 2), (2, 2), 4)
    """

    model: System
    V: Array = field(repr=False)
    Z: Array = field(repr=False)
    factorizations: int
    notes: list[str]
    _problem: tuple[System, list[Chain], list[Chain]] = field(repr=False)

    @property
    def loewner(self) -> Array:
        """The Loewner matrix Yᵀ E X.

        The columns of X and Y are the right and left Krylov vectors before orthogonalization, in
        the order of the conditions.
        """
        return self._loewner_matrices[0]

    @property
    def shifted_loewner(self) -> Array:
        """The shifted Loewner matrix Yᵀ A X, ordered like `loewner`."""
        return self._loewner_matrices[1]

    @cached_property
    def _loewner_matrices(self) -> tuple[Array, Array]:
        return loewner_matrices(*self._problem)


def interpolate(
    model: Model, *, right: Iterable[Any] = (), left: Iterable[Any] = (), solver: str = "auto"
) -> Interpolation:
    """`tanred.interpolate` for one of tanred's own models; the options are documented there."""
    given = model_in(
        model,
        "the model must be a tanred.System, not {}; build one with tanred.System(A, B, C, E=E), "
        "tanred.SecondOrderSystem or tanred.load",
    )
    model = first_order(given)
    outputs, inputs = model.D.shape
    real = not model._rows.ranks.max(int(not model._is_real()))
    rights, lefts = read_conditions(right, left, inputs, outputs, real)
    with Pencil(model, solver, middle_frequency(rights + lefts)) as pencil:
        V, Z = chain_bases(pencil, rights, lefts)
    notes = _notes({"right": (rights, V.shape[1]), "left": (lefts, Z.shape[1])})
    V, Z = padded(pencil, V, Z)
    reduced, sizes = _project(pencil, V, Z)
    reduced.input_names, reduced.output_names = model.input_names, model.output_names
    pencil.rows.ranks.decide(
        lambda: check_solvable(reduced, sizes, rights, lefts, pencil.algebraic)
    )
    V, Z = pencil.to_user(V), pencil.to_user(Z, left=True)
    if isinstance(given, SecondOrderSystem):
        V, Z = V[: given.order] / given._speeds()[:, None], Z[given.order :]
    return Interpolation(
        reduced,
        V,
        Z,
        pencil.work.factorizations,
        notes,
        (deepcopy(reduced), rights, lefts),  # the caller may change the model that it is given
    )


def middle_frequency(chains: list[Chain]) -> float | None:
    """The geometric mean of the sizes of the finite, nonzero points."""
    sizes = [abs(chain.point) for chain in chains if chain.point not in (0, INFINITY)]
    return float(np.exp(np.log(sizes).mean())) if sizes else None


def _project(pencil: Pencil, V: Array, Z: Array) -> tuple[System, list[Array]]:
    """The projected model, and |Z|ᵀ |A| |V| and |Z|ᵀ |E| |V|, which set the scale of rounding."""
    inner, Z = pencil.rows.inner, Z.conj()
    A, E = -inner(Z, pencil.multiply(0, V)), inner(Z, pencil.multiply(1, V))
    B, C = inner(Z, pencil.B), inner(pencil.outputs[0].conj(), V)
    sizes = [inner(abs(Z), pencil.pattern.multiply(abs(term), abs(V))) for term in pencil.terms]
    return System(A, B, C, pencil.D, E=E, dt=pencil.dt), sizes


def _notes(sides: dict[str, tuple[list[Chain], int]]) -> list[str]:
    notes = []
    order = max(kept for _, kept in sides.values())
    for side, (chains, kept) in sides.items():
        asked = sum(chain.length for chain in chains)
        if kept < asked:
            notes.append(f"Dependent {side} vectors were dropped: {asked - kept} of {asked}.")
        if chains and kept < order:
            notes.append(f"The {side} basis was padded from {kept} to {order} vectors.")
    if not order:
        notes.append("The directions reach no state, so the reduced model is D alone.")
    return notes
