"""Models that are singular at every frequency, such as curl-curl equations without a gauge.

If no port sees the null space, the response is that of any gauge. Here the unknowns whose columns
depend on earlier ones are set to zero, and as many dependent equations are dropped. For edge
elements that is a tree gauge.
"""

import copy
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import scipy.linalg
from scipy import sparse
from scipy.sparse.linalg import splu

from tanred.arrays import Array, Matrix
from tanred.errors import InputError, SingularError
from tanred.models.model import Model
from tanred.parallel.ranks import Rows
from tanred.reduction.result import Result
from tanred.solvers.ordering import symmetric_order
from tanred.solvers.pencil import Pencil
from tanred.solvers.protocol import Structure
from tanred.solvers.superlu import SuperLU
from tanred.systems.first_order import System
from tanred.systems.second_order import SecondOrderSystem

# The matrix is factored with two tiny perturbations. The pivot of a dependent column grows with the
# perturbation, by more than GROWTH; the other pivots do not change.
PERTURBATIONS, GROWTH = (1e-14, 1e-11), 30
# Relative to a null vector, these are the largest residual and port coupling that count as zero.
RESIDUAL, UNSEEN = 1e-10, 1e-8
# Up to MAX_DENSE rows a pivoted QR is tried too, in which relative pivots below NULL are zero.
MAX_DENSE, NULL = 4000, 1e-13
SINGULAR = "the pencil is singular at every frequency"


@dataclass
class Gauge:
    """The regular `model`, and masks of the user's `equations` and `unknowns` that it keeps."""

    model: Model
    equations: Array
    unknowns: Array

    def lifted(self, result: Result) -> Result:
        """A result for the regular model, with bases in the user's rows."""
        return replace(
            result,
            V=_padded(result.V, self.unknowns),
            Z=_padded(result.Z, self.equations),
            report=replace(result.report, full_order=len(self.unknowns)),
        )


def find(model: Model) -> Gauge:
    """A gauge for a model whose pencil was found singular, or an error that says why not."""
    if not isinstance(model, System | SecondOrderSystem):
        raise InputError(
            f"{SINGULAR}, and the null space of a model with coefficients of its own is not "
            "removed; add a gauge, or look for repeated equations, floating nodes or unused states"
        ) from None
    if model._rows.ranks.size > 1:
        raise InputError(
            f"{SINGULAR}, and a null space can be removed on one rank only; run without MPI, add "
            "a gauge, or look for repeated equations, floating nodes or unused states"
        ) from None
    pencil = Pencil(model, "superlu")
    # A pole is unlikely at this irrational real point, where semidefinite terms sum to a
    # semidefinite matrix.
    s = np.sqrt(np.e) * (1.0 if model.dt else pencil.typical)
    matrix = pencil.pattern.matrix(pencil.values_at(s))
    for equations, unknowns in _candidates(matrix, pencil.structure):
        if vectors := _null_vectors(matrix, equations, unknowns, pencil.structure):
            for name, null, transposed in zip(
                ("output", "input"), vectors, (True, False), strict=True
            ):
                _require_unseen(pencil.ports_at(s, transposed), null, name)
            return Gauge(_restricted(model, equations, unknowns), equations, unknowns)
    raise InputError(
        f"{SINGULAR}, and no gauge was found for its null space; look for repeated equations, "
        "floating nodes or unused states"
    ) from None


def _candidates(matrix: Matrix, structure: Structure) -> Iterator[tuple[Array, Array]]:
    """Masks of independent rows and columns, the cheapest guess first."""
    if structure.full_diagonal:
        # Diagonal pivots fill in least, and show the rank of a semidefinite matrix.
        order, own_order = symmetric_order(matrix)
        ordered, options = matrix[order][:, order], {"SymmetricMode": True}
        factor = partial(splu, permc_spec=own_order, diag_pivot_thresh=0.0, options=options)
        kept = _independent(ordered, sparse.diags_array(ordered.diagonal()), factor)
        yield (kept := kept[np.argsort(order)]), kept
    noise = abs(matrix) + sparse.eye_array(matrix.shape[0])
    noise.data = np.random.default_rng(0).uniform(1, 2, noise.nnz)
    columns = _independent(matrix, noise, splu)
    yield columns if structure.symmetric else _independent(matrix.T, noise.T, splu), columns
    if matrix.shape[0] <= MAX_DENSE:
        # Only column pivoting copes with null vectors whose entries span many orders of magnitude.
        R, order = scipy.linalg.qr(whole := matrix.toarray(), mode="r", pivoting=True)
        rank = np.count_nonzero(np.abs(R.diagonal()) > NULL * abs(R[0, 0]))
        rows = columns = np.argsort(order) < rank
        if not structure.symmetric:
            order = scipy.linalg.qr(whole[:, columns].T, mode="r", pivoting=True)[1]
            rows = np.argsort(order) < rank
        yield rows, columns


def _independent(matrix: Matrix, noise: Matrix, factor: Callable[[Matrix], Any]) -> Array:
    """A mask of the columns that do not depend on those eliminated before them."""

    def pivots(size: float) -> Array:
        lu = factor(sparse.csc_array(matrix + size * noise))
        return np.abs(lu.U.diagonal())[lu.perm_c]

    try:
        low, high = map(pivots, PERTURBATIONS)
    except RuntimeError:  # Even the perturbed matrix is singular.
        return np.ones(matrix.shape[0], bool)
    return high < GROWTH * low


def _null_vectors(
    matrix: Matrix, equations: Array, unknowns: Array, structure: Structure
) -> list[Array] | None:
    """Random right and left null vectors; None unless the masks leave out just the null space."""
    if not 0 < equations.sum() == unknowns.sum() < len(unknowns):
        return None
    solver, vectors = SuperLU(structure, careful=not np.array_equal(equations, unknowns)), []
    try:
        solver.factor(matrix[equations][:, unknowns], expect_definite=False)
    except SingularError:
        return None
    sides = ((matrix, equations, unknowns, False), (matrix.T, unknowns, equations, True))
    for side, rows, columns, transposed in sides:
        null = np.random.default_rng(0).normal(size=(len(rows), 3)).astype(matrix.dtype)
        null[columns] = 0
        for _ in range(2):
            null[columns] -= solver.solve((side @ null)[rows], transposed)
        null /= np.abs(null).max(axis=0)
        if not np.abs(side @ null).max() <= RESIDUAL:
            return None
        vectors.append(null)
    return vectors


def _require_unseen(ports: Array, null: Array, name: str) -> None:
    seen = np.abs(ports.T @ null).max(axis=1) > UNSEEN * np.linalg.norm(ports, axis=0)
    if seen.any():
        raise InputError(
            f"{SINGULAR}, and {name} {seen.argmax() + 1} acts on its null space, so the model has "
            "no response; look for repeated equations, floating nodes or unused states, or add a "
            "gauge and make the sources free of divergence"
        ) from None


def _restricted(model: System | SecondOrderSystem, equations: Array, unknowns: Array) -> Model:
    regular, first_order = copy.copy(model), isinstance(model, System)
    for name in ("A", "E") if first_order else ("K", "Damp", "M"):
        setattr(regular, name, getattr(model, name)[equations][:, unknowns])
    for name in ("C",) if first_order else ("C", "Cv"):
        setattr(regular, name, getattr(model, name)[:, unknowns])
    regular.B = model.B[equations]
    regular._rows = Rows.even(model._rows.ranks, len(regular.B))
    regular.notes += (
        f"The equations have a null space of dimension {model.order - regular.order} that no port "
        "sees. As a gauge, that many unknowns are set to zero; the response does not depend on it.",
    )
    return regular


def _padded(basis: Array | None, kept: Array) -> Array | None:
    if basis is None:
        return None
    whole = np.zeros((len(kept), basis.shape[1]), basis.dtype)
    whole[kept] = basis
    return whole
