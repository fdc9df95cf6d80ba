"""A scalar function of s and the parameters, written as text. It is parsed, never executed."""

import ast
import cmath
import math
import numbers
import operator
import re
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from types import MappingProxyType
from typing import Any, TypeAlias

import numpy as np
from numpy.polynomial import polynomial

from tanred.arrays import Array
from tanred.errors import InputError

MAX_LENGTH = 4000
MAX_DEPTH = 100
MAX_POWER = 100
FUNCTIONS = {"sqrt": np.sqrt, "exp": np.exp, "log": np.log, "sin": np.sin, "cos": np.cos}
RESERVED = frozenset({"s", "pi", *FUNCTIONS})
NAME = re.compile(r"[A-Za-z][A-Za-z0-9_]*")
NO_VALUES: Mapping[str, float] = MappingProxyType({})

_TOKEN = re.compile(
    rf"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?[jJ]?)|(?P<name>{NAME.pattern})"
    r"|(?P<sign>\*\*|[-+*/^()])|[^ ]"
)
OPERATORS: dict[type, str] = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Pow: "^"}
_ARITHMETIC: dict[str, Any] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "^": operator.pow,
    "negate": operator.neg,
}
# The derivatives of y = f(a) or y = f(a, b) by each operand.
_PARTIALS: dict[str, tuple[Callable[..., Any], ...]] = {
    "+": (lambda a, b, y: 1, lambda a, b, y: 1),
    "-": (lambda a, b, y: 1, lambda a, b, y: -1),
    "*": (lambda a, b, y: b, lambda a, b, y: a),
    "/": (lambda a, b, y: 1 / b, lambda a, b, y: -y / b),
    "^": (lambda a, b, y: b and b * a ** (b - 1), lambda a, b, y: y and y * _applied("log", a)),
    "negate": (lambda a, y: -1,),
    "sqrt": (lambda a, y: 0.5 / y,),
    "exp": (lambda a, y: y,),
    "log": (lambda a, y: 1 / a,),
    "sin": (lambda a, y: _applied("cos", a),),
    "cos": (lambda a, y: -_applied("sin", a),),
}
_SYNTAX = f"use numbers, s, pi, parameters, + - * / ^, brackets and {', '.join(FUNCTIONS)}"

# A number, a name, or a tuple of an operation and its operands.
Tree: TypeAlias = float | complex | str | tuple[Any, ...]


@dataclass(frozen=True)
class Expression:
    text: str
    names: frozenset[str]  # the parameters that it uses, and "s" if it uses that
    _tree: Tree = field(repr=False, compare=False)

    @classmethod
    def parse(cls, given: Any, names: Collection[str] = ()) -> "Expression":
        """From a number, or from text that may use s and the parameters `names`."""
        text = _text_of(given)
        try:
            if len(text) > MAX_LENGTH:
                raise InputError(f"has {len(text):,} characters, above the limit of {MAX_LENGTH:,}")
            tree = _tree_of(_syntax_of(text, names), 0)
        except InputError as problem:
            raise InputError(f"the coefficient {_quoted(text)} {problem}") from None
        used = {token["name"] for token in _TOKEN.finditer(text)} & {"s", *names}
        return cls(text, frozenset(used), tree)

    def __call__(self, s: Any, values: Mapping[str, float] = NO_VALUES) -> Any:
        """The value at a point or an array of points, real if no imaginary part is left."""
        known = self._known(values)
        with np.errstate(all="ignore"):
            if np.ndim(s) == 0:
                value = self._at(complex(s), known)
                return value if value.imag else value.real
            points = np.asarray(s, dtype=complex)
            if "s" in self.names:
                found = self._at_each(points.ravel(), known).reshape(points.shape)
            else:
                found = np.full(points.shape, self._at(0j, known))
        return found if found.imag.any() else found.real.copy()

    def slope(self, name: str, s: complex, values: Mapping[str, float]) -> float | complex:
        """The derivative by a parameter at one point."""
        known = self._known(values)
        with np.errstate(all="ignore"):
            self._at(complex(s), known)
            try:
                slope = complex(_with_slope(self._tree, {"s": complex(s), **known}, name)[1])
            except ArithmeticError:
                slope = complex(math.inf)
        if not cmath.isfinite(slope):
            raise self._fault(f"has no derivative by {name}", complex(s), known)
        return slope if slope.imag else slope.real

    def _known(self, values: Mapping[str, float]) -> dict[str, float]:
        if missing := sorted(self.names.difference(values, "s")):
            raise InputError(f"the coefficient {_quoted(self.text)} needs a value of {missing[0]}")
        return {name: float(values[name]) for name in self.names if name != "s"}

    def _at(self, s: complex, known: dict[str, float]) -> complex:
        value = _finite(self._tree, {"s": s, **known})
        if value is None:
            raise self._fault("is not finite", s, known)
        return complex(value)

    def _at_each(self, points: Array, known: dict[str, float]) -> Array:
        # An object array is looped over in C, but keeps Python's complex arithmetic. NumPy's gives
        # some zeros another sign, which on a branch cut would disagree with `_at`.
        with suppress(ArithmeticError):
            found: Array = _value(self._tree, {"s": points.astype(object), **known}).astype(complex)
            if np.isfinite(found).all():
                return found
        return np.array([self._at(s, known) for s in points.tolist()])  # Raises at the bad point.

    def _fault(self, what: str, s: complex, known: dict[str, float]) -> InputError:
        point = ({"s": s} if "s" in self.names else {}) | dict(sorted(known.items()))
        where = ", ".join(f"{name} = {number:g}" for name, number in point.items())
        return InputError(f"the coefficient {_quoted(self.text)} {what} at {where}")

    def bound(self, values: Mapping[str, float]) -> "Expression":
        """The expression with these values substituted for their parameters."""
        fixed = self.names.intersection(values) - {"s"}

        def written(token: re.Match[str]) -> str:
            if token["name"] not in fixed:
                return token[0]
            number = _text_of(float(values[token["name"]]))
            return f"({number})" if number.startswith("-") else number

        return self.parse(_TOKEN.sub(written, self.text), self.names - fixed) if fixed else self

    def polynomial(self) -> Array | None:
        """The factors of 1, s, s², ... if this is written as a polynomial in s alone."""
        with np.errstate(all="ignore"):
            found = _polynomial(self._tree)
        return found if found is not None and np.isfinite(found).all() else None


def _quoted(text: str) -> str:
    return repr(text if len(text) <= 80 else f"{text[:77]}...")


def _text_of(given: Any) -> str:
    if isinstance(given, str):
        return " ".join(given.split())
    if isinstance(given, bool) or not isinstance(given, numbers.Complex):
        raise InputError(f"a coefficient is a number or text, not {type(given).__name__}")
    try:
        number = complex(given)
    except OverflowError:
        number = complex(math.inf)
    if not cmath.isfinite(number):
        raise InputError(f"the coefficient {number if number.imag else number.real} is not finite")
    real, imaginary = (repr(part).removesuffix(".0") for part in (number.real, abs(number.imag)))
    return f"{real} {'-' if number.imag < 0 else '+'} {imaginary}j" if number.imag else real


def _syntax_of(text: str, names: Collection[str]) -> ast.expr:
    """Python's parser gives the precedence. It sees only tokens that have been checked here."""
    words = []
    for token in _TOKEN.finditer(text):
        word = token[0]
        if token.lastgroup is None:
            raise InputError(f"has the character {word!r}; {_SYNTAX}")
        if token["name"] and word not in RESERVED and word not in names:
            known = ", ".join(["s", "pi", *sorted(names), *FUNCTIONS])
            raise InputError(f"has the unknown name {_quoted(word)}; the names are {known}")
        # The underscore lets a parameter have the name of a keyword, such as lambda.
        words.append(f"_{word}" if token["name"] else word.replace("^", "**"))
    try:
        return ast.parse(" ".join(words), mode="eval").body
    except (RecursionError, MemoryError):
        raise InputError(f"is nested more than {MAX_DEPTH} deep") from None
    except SyntaxError as problem:
        if "nested" in problem.msg:
            raise InputError(f"is nested more than {MAX_DEPTH} deep") from None
        raise InputError("is not a formula; check its brackets, and write products as *") from None


def _tree_of(node: ast.expr, depth: int) -> Tree:
    """The tree of a parsed formula. Its constant parts are evaluated at once."""
    if depth > MAX_DEPTH:
        raise InputError(f"is nested more than {MAX_DEPTH} deep")
    match node:
        case ast.Constant(value=int() | float() | complex() as number):
            return _constant(number)
        case ast.Name(id=name) if name[1:] not in FUNCTIONS:
            return math.pi if name == "_pi" else name[1:]
        case ast.UnaryOp(op=ast.UAdd(), operand=operand):
            return _tree_of(operand, depth + 1)
        case ast.UnaryOp(op=ast.USub(), operand=operand):
            operation, parts = "negate", [operand]
        case ast.BinOp(left=left, op=sign, right=right):
            operation, parts = OPERATORS[type(sign)], [left, right]
        case ast.Call(func=ast.Name(id=name), args=[operand], keywords=[]) if name[1:] in FUNCTIONS:
            operation, parts = name[1:], [operand]
        case _:
            raise InputError("is not a formula; write products as * and functions as sqrt(x)")
    operands = [_tree_of(part, depth + 1) for part in parts]
    power = operands[-1] if operation == "^" else 0.0
    if isinstance(power, float | complex) and max(abs(power.real), abs(power.imag)) > MAX_POWER:
        raise InputError(f"has the power {power:g}, beyond the limit of {MAX_POWER}")
    tree = (operation, *operands)
    return tree if any(isinstance(each, str | tuple) for each in operands) else _constant(tree)


def _constant(tree: Tree) -> float | complex:
    with np.errstate(all="ignore"):
        value = _finite(tree, {})
    if value is None:
        raise InputError("is not finite")
    return float(value) if isinstance(value, int) else value


def _finite(tree: Tree, known: Mapping[str, complex]) -> complex | None:
    """The value of a tree, or None if that is not finite."""
    try:
        value: complex = _value(tree, known)
        return value if cmath.isfinite(value) else None
    except ArithmeticError:
        return None


def _value(tree: Tree, known: Mapping[str, Any]) -> Any:
    if not isinstance(tree, tuple):
        return known[tree] if isinstance(tree, str) else tree
    if len(tree) == 3:
        return _ARITHMETIC[tree[0]](_value(tree[1], known), _value(tree[2], known))
    return _applied(tree[0], _value(tree[1], known))


def _applied(operation: str, x: Any) -> Any:
    """Real numbers stay real until a root, a power or a logarithm leaves the real line."""
    if operation not in FUNCTIONS:
        return _ARITHMETIC[operation](x)
    if isinstance(x, np.ndarray):
        return FUNCTIONS[operation](x.astype(complex)).astype(object)
    if isinstance(x, complex) or (operation in ("sqrt", "log") and x < 0):
        return complex(FUNCTIONS[operation](complex(x)))
    return float(FUNCTIONS[operation](x))


def _with_slope(tree: Tree, known: Mapping[str, complex], name: str) -> tuple[Any, Any]:
    """The value and its derivative by `name`, by the chain rule."""
    if not isinstance(tree, tuple):
        return _value(tree, known), float(tree == name)
    operands, slopes = zip(*(_with_slope(each, known, name) for each in tree[1:]), strict=True)
    value = _ARITHMETIC[tree[0]](*operands) if len(tree) == 3 else _applied(tree[0], *operands)
    # An operand with a zero derivative adds nothing, even at a branch point: sqrt(h * s) at s = 0.
    pairs = zip(_PARTIALS[tree[0]], slopes, strict=True)
    return value, sum(partial(*operands, value) * slope for partial, slope in pairs if slope)


def _polynomial(tree: Tree) -> Array | None:
    if isinstance(tree, str):
        return np.array([0.0, 1.0]) if tree == "s" else None
    if not isinstance(tree, tuple):
        return np.array([tree])
    parts = [part for each in tree[1:] if (part := _polynomial(each)) is not None]
    if len(parts) < len(tree) - 1:
        return None
    first, last = parts[0], parts[-1]
    match tree[0]:
        case "negate":
            return -first
        case "+":
            return polynomial.polyadd(first, last)
        case "-":
            return polynomial.polysub(first, last)
        case "*" if len(first) + len(last) <= MAX_POWER:
            return polynomial.polymul(first, last)
        case "/" if len(last) == 1:
            return first / last[0]
        case "^" if len(last) == 1 and last[0] in range(MAX_POWER // len(first)):
            return polynomial.polypow(first, int(last[0].real), MAX_POWER)
    return None
