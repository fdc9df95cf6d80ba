"""pyMOR's models as tanred's, and back."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from pymor.models.iosys import LTIModel, SecondOrderModel
from pymor.operators.constructions import LincombOperator, ZeroOperator
from pymor.operators.numpy import NumpyMatrixOperator
from pymor.parameters.base import Mu
from scipy import sparse

from tanred.arrays import Array, Matrix
from tanred.errors import InputError
from tanred.interop.pymor.assembly import NoMatrix, assemble, bordered
from tanred.interop.pymor.functionals import Coefficient, Layout, layout_by_names
from tanred.models.expression import Expression
from tanred.solvers.choice import DENSE_ORDER
from tanred.systems.first_order import System
from tanred.systems.second_order import SecondOrderSystem
from tanred.systems.term_system import TermSystem


@dataclass
class Operators:
    """H(s) = (Σ sᵏ outputs[k])ᴴ (Σ sᵏ terms[k])⁻¹ B + D, with the ports as vector arrays."""

    terms: list[Any]
    B: Any
    outputs: list[Any]
    D: Array
    dt: float
    mu: Any
    solver: Any


def require_reducible(fom: Any) -> None:
    if not isinstance(fom, LTIModel | SecondOrderModel):
        raise InputError(
            f"a {type(fom).__name__} cannot be reduced; give pyMOR's LTIModel or SecondOrderModel "
            "(an InstationaryModel has to_lti(), and samples of a response go to tanred.fit)"
        )


def parameter_values(fom: Any, mu: Any) -> Any:
    """`mu` as pyMOR's `Mu`. Raises InputError if it does not suit the model."""
    require_reducible(fom)
    try:
        values = mu if isinstance(mu, Mu) else fom.parameters.parse(mu)
        if fom.parameters.is_compatible(values):
            return values
    except (ValueError, TypeError, AssertionError):
        pass
    if not fom.parametric:
        raise InputError(f"mu is {mu!r}, but the model has no parameters; leave it out")
    raise InputError(
        f"mu is {mu!r}, but the model has the parameters {dict(fom.parameters)} (name: size); "
        "give their values, as in mu={'name': value}, or to reduce over ranges, "
        "parameters={'name': (low, high)}"
    )


def operators_of(fom: Any, mu: Any, first_order: bool = False) -> Operators:
    mu = parameter_values(fom, mu)
    if isinstance(fom, SecondOrderModel) and (first_order or fom.sampling_time):
        fom = fom.to_lti()
    if isinstance(fom, LTIModel):
        terms, outputs, solver = [-fom.A, fom.E], [fom.C], fom.shifted_system_solver
    else:
        terms, outputs, solver = [fom.K, fom.E, fom.M], [fom.Cp, fom.Cv], None
    each_input = fom.D.source.from_numpy(np.eye(fom.dim_input))
    each_output = fom.D.range.from_numpy(np.eye(fom.dim_output))
    outputs = [C.apply_adjoint(each_output, mu=mu) for C in outputs]
    B, D = fom.B.apply(each_input, mu=mu), fom.D.apply(each_input, mu=mu).to_numpy()
    return Operators(terms, B, outputs, D, fom.sampling_time, mu, solver)


def matrix_model(operators: Operators) -> System | SecondOrderSystem:
    """tanred's model for the operators. Raises NoMatrix if one can only be applied.

    Terms of low rank become further states, after those of pyMOR's model.
    """
    parts = [assemble(term, operators.mu) for term in operators.terms]
    if operators.B.dim <= DENSE_ORDER:
        terms = [part.matrix.toarray() + part.left @ part.right for part in parts]
    else:
        terms = bordered(parts)
    added = terms[0].shape[0] - operators.B.dim
    if added and len(terms) > 2:
        raise NoMatrix("LowRankOperator")  # a border would spoil the symmetry of M and K
    B, *outputs = (
        np.pad(ports.to_numpy(), ((0, added), (0, 0)))
        for ports in (operators.B, *operators.outputs)
    )
    return model_from(terms, B, [C.conj().T for C in outputs], operators)


def model_from(
    terms: list[Matrix], B: Array, outputs: list[Array], like: Operators
) -> System | SecondOrderSystem:
    if len(terms) == 2:
        return System(-terms[0], B, outputs[0], like.D, E=terms[1], dt=like.dt)
    K, Damp, M = terms
    return SecondOrderSystem(M, K, B, outputs[0], like.D, Damp=Damp, Cv=outputs[1])


def pymor_model(
    model: System | SecondOrderSystem | TermSystem, layout: Layout | None = None, **settings: Any
) -> Any:
    """tanred's model as pyMOR's. The `settings` go to pyMOR's constructor."""
    if isinstance(model, TermSystem):
        return _parametric(model, layout or layout_by_names(model.parameters), settings)
    if isinstance(model, System):
        plain = not (sparse.csr_array(model.E) - sparse.eye_array(model.order)).count_nonzero()
        A, B, C, D, E = map(_copy, (model.A, model.B, model.C, model.D, model.E))
        return LTIModel.from_matrices(
            A, B, C, D if D.any() else None, None if plain else E, model.dt, **settings
        )
    Damp = model._damping_matrix()
    matrices = map(_copy, (model.M, Damp, model.K, model.B, model.C, model.Cv, model.D))
    return SecondOrderModel.from_matrices(*matrices, **settings)


def _parametric(model: TermSystem, layout: Layout, settings: dict[str, Any]) -> Any:
    pairs: dict[str, list[tuple[str, Matrix]]] = {}
    for role, text, matrix in model.terms:
        pairs.setdefault(role, []).append((text, matrix))
    sums = {role: lincomb(terms, layout, role) for role, terms in pairs.items()}
    if "M" not in sums:
        return LTIModel(**sums, sampling_time=model.dt, **settings)
    M, K, B, D = (sums[role] for role in "MKBD")
    Damp, C = sums.get("Damp", ZeroOperator(M.range, M.source)), ZeroOperator(D.range, M.source)
    return SecondOrderModel(M, Damp, K, B, sums.get("C", C), sums.get("Cv"), D, **settings)


def lincomb(terms: list[tuple[str, Matrix]], layout: Layout, role: str) -> Any:
    """The operator of a sum. Every functional has all parameters, so that the model has them."""
    factors = []
    for text, _ in terms:
        expression = Expression.parse(text, layout)
        if "s" in expression.names:
            raise InputError(
                f"the coefficient {text!r} of {role} depends on s, which pyMOR's models cannot "
                'hold; tanred.export("model.mat", ..., at=values) fits one at fixed values'
            )
        factors.append(Coefficient(expression, layout) if expression.names else expression(0))
    operators = [NumpyMatrixOperator(_copy(matrix)) for _, matrix in terms]
    if factors != [1]:
        return LincombOperator(operators, factors)
    (only,) = operators
    return only if abs(only.matrix).max() else ZeroOperator(only.range, only.source)


def _copy(matrix: Matrix) -> Matrix:
    """A copy, as pyMOR makes its arrays read-only. Sparse ones are CSC, which it factors."""
    return sparse.csc_matrix(matrix, copy=True) if sparse.issparse(matrix) else matrix.copy()
