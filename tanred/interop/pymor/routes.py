"""A pyMOR model goes to the sparse core if it has matrices, and else through its operators."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from pymor.solvers.interface import Solver

from tanred.errors import InputError
from tanred.interop.incoming import as_model
from tanred.interop.libraries import comes_from
from tanred.interop.pymor.assembly import NoMatrix, assemble
from tanred.interop.pymor.matrix_free import reduce_operators, request_of
from tanred.interop.pymor.models import Operators, matrix_model, model_from, operators_of
from tanred.interop.pymor.parametric import Family
from tanred.interop.pymor.solver import DirectSolver
from tanred.interop.pymor.space import OperatorSpace
from tanred.krylov.conditions import read_conditions
from tanred.reduction.interpolation import Interpolation, interpolate
from tanred.reduction.reduction import fulfil, reduce
from tanred.reduction.result import Result
from tanred.reduction.workspace import Workspace


def reduce_model(
    fom: Any,
    mu: Any,
    options: dict[str, Any],
    parameters: Any = None,
    workspace: Workspace | None = None,
) -> Result:
    """Reduce a pyMOR model. A `workspace` lets it reuse the work of the previous call."""
    if family := Family.given(fom, mu, parameters):
        if isinstance(options.get("solver"), Solver):
            raise InputError("a pyMOR solver works at one value of mu; leave it out")
        return reduce(family.model(), **options)
    operators, solver = operators_of(fom, mu), options.get("solver", "auto")
    if (model := _matrices(operators, solver)) is None:
        # pyMOR's models are immutable, and have no entries from which to take a checksum.
        identity = fom, operators.mu
        operators = _solving_by(operators, solver)
        return reduce_operators(operators, options, workspace or Workspace(), identity)
    if workspace:
        bases, verify = options.get("bases", True), options.get("verify", False)
        result = fulfil(model, request_of(options), workspace.attempt, bases, verify)
    else:
        result = reduce(model, **options)
    states = operators.B.dim  # Any further states stand for terms of low rank, and are hidden.
    result.report.full_order = states
    if result.V is not None:
        result.V, result.Z = result.V[:states], result.Z[:states]
    return result


def interpolate_model(
    fom: Any, mu: Any, *, right: Iterable[Any], left: Iterable[Any], solver: Any
) -> Interpolation:
    operators, right, left = operators_of(fom, mu, first_order=True), list(right), list(left)
    if (model := _matrices(operators, solver)) is not None:
        result, states = interpolate(model, right=right, left=left, solver=solver), operators.B.dim
        return replace(result, V=result.V[:states], Z=result.Z[:states])
    # A projection that has the same moments at the points has the same interpolant.
    outputs, inputs = operators.D.shape
    rights, lefts = read_conditions(right, left, inputs, outputs, False)
    steps: dict[complex, int] = {}
    for chain in rights + lefts:
        steps[chain.point] = max(steps.get(chain.point, 0), chain.length)
    space = OperatorSpace(_solving_by(operators, solver))
    for point, count in steps.items():
        space.factor([point])
        space.add_chains(count)
    terms, B, C, _ = space.projected().polynomial
    small: Any = model_from(terms, B, [C], operators)
    result = interpolate(small, right=right, left=left)
    V, Z = space.V.lincomb(result.V), space.V.lincomb(result.Z)
    return replace(result, V=V, Z=Z, factorizations=space.work.factorizations)


def verifiable(model: Any, mu: Any) -> Any:
    """Any library's model as one of tanred's, which `verify_rom` needs."""
    if not comes_from(model, "pymor"):
        return as_model(model)
    if getattr(model, "parametric", False) and (family := Family.given(model, mu)):
        return family.model()
    try:
        return matrix_model(operators_of(model, mu if getattr(model, "parametric", 0) else None))
    except NoMatrix as kind:
        raise InputError(
            f"verify_rom needs matrices, and a {kind} has none; build the model from sparse "
            "matrices, or rely on the test that tanred.reduce makes of its own result"
        ) from None


def _matrices(operators: Operators, solver: Any) -> Any:
    """tanred's model; None if there is none, or if the user's own solver is to do the work."""
    try:
        return None if isinstance(solver, Solver) else matrix_model(operators)
    except NoMatrix:
        return None


def _solving_by(operators: Operators, solver: Any) -> Operators:
    """The operators with the pyMOR solver that the option `solver` stands for."""
    if isinstance(solver, Solver):
        return replace(operators, solver=solver)
    try:
        for term in operators.terms:
            assemble(term, operators.mu)
    except NoMatrix as kind:
        if solver == "auto":
            return operators
        raise InputError(
            f"the solver {solver!r} needs matrices, and a {kind} has none; leave it out, or give "
            "a pyMOR solver"
        ) from None
    return replace(operators, solver=DirectSolver(backend=solver))
