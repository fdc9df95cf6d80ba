"""pyMOR's parameter functionals as the text of coefficients, and back. Nothing is executed."""

import ast
import math
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from numbers import Number
from typing import Any

from pymor.parameters import functionals as kinds
from pymor.parameters.base import Mu

from tanred.errors import InputError
from tanred.models.expression import FUNCTIONS, OPERATORS, Expression

_CONSTANTS = {"pi": "pi", "e": repr(math.e)}
_FUNCTIONS = {name: f"{name}({{0}})" for name in FUNCTIONS} | {
    "tan": "(sin({0}) / cos({0}))",
    "sinh": "((exp({0}) - exp(-({0}))) / 2)",
    "cosh": "((exp({0}) + exp(-({0}))) / 2)",
    "exp2": "(2^({0}))",
    "log2": "(log({0}) / log(2))",
    "log10": "(log({0}) / log(10))",
}

# tanred's parameters are scalars and pyMOR's are vectors. A layout maps each of tanred's names to
# the name and size of pyMOR's parameter, and the index in it.
Layout = Mapping[str, tuple[str, int, int]]


def layout_of(sizes: Mapping[str, int]) -> Layout:
    """The layout for pyMOR's parameters: a vector k gets the entries k_0, k_1, ..."""
    layout = {}
    for name, size in sizes.items():
        for index in range(size):
            if (entry := f"{name}_{index}" if size > 1 else name) in layout:
                raise InputError(f"two parameters would be called {entry}; rename one of them")
            layout[entry] = name, size, index
    return layout


def layout_by_names(names: Collection[str]) -> Layout:
    """The names k_0, k_1, ... are taken as one vector k, unless one is missing or k is a name."""
    sizes = dict.fromkeys(names, 1)
    for stem in [name.removesuffix("_0") for name in names if name.endswith("_0")]:
        entries = {name for name in names if re.fullmatch(rf"{stem}_[0-9]+", name)}
        is_whole = entries == {f"{stem}_{index}" for index in range(len(entries))}
        if is_whole and len(entries) > 1 and stem not in names:
            sizes = {name: size for name, size in sizes.items() if name not in entries}
            sizes[stem] = len(entries)
    return layout_of(sizes)


def product(*texts: str) -> str:
    """The text of a product of formulas, without factors of 1."""
    factors = [text for text in texts if text != "1"]
    return " * ".join(map(_bracketed, factors)) if len(factors) > 1 else (*factors, "1")[0]


def _bracketed(text: str) -> str:
    return text if re.fullmatch(r"[\w.]+", text) else f"({text})"


def _number(value: Any) -> str:
    return Expression.parse(value).text


@dataclass(frozen=True)
class Translator:
    """Writes functionals as formulas. Parameters outside `layout` take their values from `mu`."""

    layout: Layout
    mu: Mu

    def varies(self, thing: Any) -> bool:
        """Whether an operator or a functional depends on a parameter of the layout."""
        free = {name for name, _, _ in self.layout.values()}
        return not isinstance(thing, Number) and not free.isdisjoint(thing.parameters)

    def text(self, functional: Any) -> str:
        if isinstance(functional, Number):
            return _number(functional)
        if not self.varies(functional):
            return _number(functional.evaluate(self.mu))
        match functional:
            case kinds.ProjectionParameterFunctional():
                return self._entry(functional.parameter, functional.index)
            case kinds.ProductParameterFunctional():
                return product(*map(self.text, functional.factors))
            case kinds.LincombParameterFunctional():
                pairs = zip(functional.coefficients, functional.functionals, strict=True)
                return " + ".join(product(_number(c), self.text(f)) for c, f in pairs)
            case kinds.ConjugateParameterFunctional():
                return self.conjugate(self.text(functional.functional))
            case kinds.ExpressionParameterFunctional():
                tree = ast.parse(functional.expression.strip(), mode="eval").body
                return self._formula(tree, functional)
            case Coefficient(by=None):
                words = re.split(r"(?<![\w.])([A-Za-z]\w*)", functional.expression.text)
                own = {name: self._entry(p, i) for name, (p, _, i) in functional.layout.items()}
                return "".join(own.get(word, word) for word in words)
        raise _refusal(functional, f"a {type(functional).__name__} has no formula")

    def conjugate(self, text: str) -> str:
        """The complex conjugate of a formula, away from its branch cuts.

        The parameters are real, so only the imaginary numbers change sign.
        """
        return re.sub(r"(?<![\w.])[0-9.]+(?:[eE][-+]?[0-9]+)?[jJ]", r"(-\g<0>)", text)

    def _entry(self, parameter: str, index: int) -> str:
        names = [name for name, (owner, _, _) in self.layout.items() if owner == parameter]
        return names[index] if names else _bracketed(_number(self.mu[parameter][index]))

    def _formula(self, node: ast.expr, functional: Any) -> str:
        def operand(part: ast.expr) -> str:
            return _bracketed(self._formula(part, functional))

        sizes = functional.parameters
        match node:
            case ast.Constant(value=int() | float() | complex() as number):
                return _number(number)
            case ast.Name(id=name) if sizes.get(name) == 1:
                return self._entry(name, 0)
            case ast.Name(id=name) if name in _CONSTANTS and name not in sizes:
                return _CONSTANTS[name]
            case ast.Subscript(value=ast.Name(id=name), slice=index) if name in sizes:
                if re.fullmatch("-?[0-9]+", written := ast.unparse(index)):
                    return self._entry(name, int(written))
            case ast.UnaryOp(op=ast.USub() | ast.UAdd() as sign, operand=part):
                return "-" * isinstance(sign, ast.USub) + operand(part)
            case ast.BinOp(left=left, op=sign, right=right) if type(sign) in OPERATORS:
                return f"{operand(left)} {OPERATORS[type(sign)]} {operand(right)}"
            case ast.Call(func=ast.Name(id=name), args=[part], keywords=[]) if name in _FUNCTIONS:
                return _FUNCTIONS[name].format(self._formula(part, functional))
        raise _refusal(functional, f"it has {ast.unparse(node)!r:.80}")


def _refusal(functional: Any, cause: str) -> InputError:
    return InputError(
        f"the functional {functional.name!r} cannot be made a coefficient, since {cause}; write it "
        f"as an ExpressionParameterFunctional with + - * / ** and {', '.join(_FUNCTIONS)}, or fix "
        f"{', '.join(functional.parameters)} with mu"
    )


class Coefficient(kinds.ParameterFunctional):
    """A coefficient that does not depend on s, or its derivative `by` one of tanred's names."""

    def __init__(
        self, expression: Expression, layout: Layout, by: str | None = None, name: str | None = None
    ) -> None:
        self.expression, self.by, self.name = expression, by, name or expression.text
        self.layout = dict(layout)
        self.parameters_own = {owner: size for owner, size, _ in layout.values()}

    def evaluate(self, mu: Any = None) -> Any:
        self.parameters.assert_compatible(mu)
        values = {name: mu[owner][index] for name, (owner, _, index) in self.layout.items()}
        return self.expression.slope(self.by, 0, values) if self.by else self.expression(0, values)

    def d_mu(self, parameter: str, index: int = 0) -> Any:
        for name, (owner, _, place) in self.layout.items():
            if (owner, place) == (parameter, index) and name in self.expression.names:
                if self.by:
                    raise NotImplementedError("a coefficient has only first derivatives")
                return Coefficient(self.expression, self.layout, name, f"{self.name}_d_{name}")
        return kinds.ConstantParameterFunctional(0)
