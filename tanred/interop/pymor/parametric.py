"""A parametric pyMOR model as a `TermSystem`."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from pymor.models.iosys import LTIModel
from pymor.operators import constructions as kinds
from pymor.operators.block import BlockOperatorBase
from pymor.parameters.base import Mu, Parameters, ParameterSpace

from tanred.arrays import Matrix
from tanred.errors import InputError
from tanred.interop.pymor.assembly import Assembled, NoMatrix, assemble, joined
from tanred.interop.pymor.functionals import Translator, layout_of, product
from tanred.interop.pymor.models import require_reducible
from tanred.models.terms import as_parameters
from tanred.solvers.choice import DENSE_ORDER
from tanred.systems.term_system import PENCIL, TermSystem

Terms = dict[str, Assembled]  # by the text of the coefficient


class Family:
    """A model with ranges for some parameters, and values in `mu` for the rest."""

    def __init__(self, fom: Any, mu: Any, ranges: Any) -> None:
        require_reducible(fom)
        if isinstance(ranges, ParameterSpace):
            if ranges.constraints:
                raise InputError("the parameter space has constraints; give one that is a box")
            ranges = dict(ranges.ranges)
        if not isinstance(ranges, Mapping) or not ranges:
            raise InputError("parameters must be a ParameterSpace, or map names to (low, high)")
        whole = layout_of(fom.parameters)
        if unknown := [name for name in ranges if name not in (*whole, *fom.parameters)]:
            known = ", ".join(fom.parameters) or "none"
            raise InputError(f"the model has no parameter {unknown[0]!r}; it has {known}")
        free = {whole[name][0] if name in whole else name for name in ranges}
        layout = {name: entry for name, entry in whole.items() if entry[0] in free}
        ends = {name: ranges.get(name, ranges.get(owner)) for name, (owner, _, _) in layout.items()}
        if missing := [name for name in ends if ends[name] is None]:
            raise InputError(f"{missing[0]} has no range; give one for each entry of a vector")
        self.fom, self.ranges = fom, as_parameters(ends)
        rest = Parameters({name: size for name, size in fom.parameters.items() if name not in free})
        self.translator = Translator(layout, _values_of(rest, mu))

    @classmethod
    def given(cls, fom: Any, mu: Any, parameters: Any = None) -> "Family | None":
        """None if there are no ranges. A `ParameterSpace` may stand in the place of `mu`."""
        if isinstance(mu, ParameterSpace):
            if parameters is not None:
                raise InputError("mu and parameters both give ranges; leave one out")
            mu, parameters = None, mu
        return None if parameters is None else cls(fom, mu, parameters)

    def mu_at(self, values: Mapping[str, float]) -> Mu:
        """pyMOR's `Mu` for values of the free parameters, with the fixed ones added."""
        vectors: dict[str, list[float]] = {}
        for name, (owner, _, _) in self.translator.layout.items():
            vectors.setdefault(owner, []).append(values[name])
        return Mu({**self.translator.mu, **vectors})

    def model(self) -> TermSystem:
        fom = self.fom
        if not isinstance(fom, LTIModel) and fom.sampling_time:
            fom = fom.to_lti()
        if isinstance(fom, LTIModel):
            operators = {"A": fom.A, "E": fom.E, "C": fom.C}
        else:
            operators = {"M": fom.M, "Damp": fom.E, "K": fom.K, "C": fom.Cp, "Cv": fom.Cv}
        roles: dict[str, Any] = {}
        for role, operator in (operators | {"B": fom.B, "D": fom.D}).items():
            if role in ("Damp", "Cv") and isinstance(operator, kinds.ZeroOperator):
                continue
            roles[role] = self.matrices(operator, role)
        return TermSystem(**roles, parameters=self.ranges, dt=fom.sampling_time)

    def matrices(self, operator: Any, role: str) -> list[tuple[str, Matrix]]:
        """The operator as (coefficient, matrix) pairs; `role` names it in an error."""
        try:
            return [(text, _matrix(part, role)) for text, part in self._terms(operator).items()]
        except NoMatrix as kind:
            raise InputError(
                f"{role} has a {kind}, which is no sum of sparse matrices with coefficients; build "
                "it as a LincombOperator of matrices, or reduce at one value with mu"
            ) from None

    def _terms(self, operator: Any) -> Terms:
        translator = self.translator
        if not translator.varies(operator):
            return {"1": assemble(operator, translator.mu)}
        match operator:
            case kinds.LincombOperator():
                pairs = zip(operator.coefficients, operator.operators, strict=True)
                return _merged([term for pair in pairs for term in self._scaled(*pair)])
            case kinds.ConcatenationOperator():
                total, *others = map(self._terms, operator.operators)
                for terms in others:
                    total = _merged(
                        [(product(f, g), total[f] @ terms[g]) for f in total for g in terms]
                    )
                return total
            case kinds.AdjointOperator(source_product=None, range_product=None):
                terms = self._terms(operator.operator)
                return {translator.conjugate(text): terms[text].adjoint() for text in terms}
            case BlockOperatorBase():
                blocks = [[self._terms(block) for block in row] for row in operator.blocks]
                texts = dict.fromkeys(text for row in blocks for block in row for text in block)
                return {
                    text: joined([[_part(block, text) for block in row] for row in blocks])
                    for text in texts
                }
        raise NoMatrix(type(operator).__name__)

    def _scaled(self, factor: Any, operator: Any) -> list[tuple[str, Assembled]]:
        terms = self._terms(operator)
        if self.translator.varies(factor):
            return [(product(self.translator.text(factor), text), terms[text]) for text in terms]
        number = factor(self.translator.mu) if callable(factor) else factor
        return [(text, terms[text] * number) for text in terms]


def _values_of(rest: Parameters, mu: Any) -> Mu:
    try:
        values = mu if isinstance(mu, Mu) else rest.parse(mu)
        if rest.is_compatible(values) and set(values) == set(rest):
            return values
    except (ValueError, TypeError, AssertionError):
        pass
    if not rest:
        raise InputError(f"mu is {mu!r}, but every parameter has a range; leave it out")
    raise InputError(
        f"mu is {mu!r}, but the parameters {dict(rest)} (name: size) have no range; give each a "
        "range in parameters, or a value in mu"
    )


def _merged(terms: list[tuple[str, Assembled]]) -> Terms:
    total: Terms = {}
    for text, part in terms:
        total[text] = total[text] + part if text in total else part
    return total


def _part(terms: Terms, text: str) -> Assembled:
    return terms.get(text) or Assembled.zero(next(iter(terms.values())).matrix.shape)


def _matrix(part: Assembled, role: str) -> Matrix:
    if role not in PENCIL or part.matrix.shape[0] <= DENSE_ORDER:
        return part.matrix.toarray() + part.left @ part.right
    if np.size(part.right):
        raise NoMatrix("LowRankOperator")
    return part.matrix
