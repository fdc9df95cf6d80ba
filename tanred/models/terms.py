"""The scalar coefficients that make a model out of constant matrices."""

import math
import numbers
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

from tanred.arrays import Matrix
from tanred.errors import InputError
from tanred.models.expression import NAME, NO_VALUES, RESERVED, Expression

MAX_NAME = 63  # MATLAB's limit for the field of a struct


def polynomial(terms: Sequence[Matrix], s: Any) -> Matrix:
    """Σ sᵏ terms[k]."""
    return sum((s**power * term for power, term in enumerate(terms[1:], 1)), terms[0])


def as_parameters(given: Any) -> dict[str, tuple[float, float]]:
    """The range of each parameter, checked."""
    if given is not None and not isinstance(given, Mapping):
        raise InputError("the parameters must map each name to its range, as in h = [1, 1e4]")
    ranges = {}
    for name, ends in (given or {}).items():
        if not isinstance(name, str) or not NAME.fullmatch(name) or len(name) > MAX_NAME:
            raise InputError(
                f"{name!r:.80} cannot name a parameter; use a letter, then letters, digits or _, "
                f"up to {MAX_NAME} in all"
            )
        if name in RESERVED:
            raise InputError(f"{name!r} has a meaning in coefficients; rename the parameter")
        try:
            low, high = (float(end) if _is_real_number(end) else math.nan for end in ends)
        except (TypeError, ValueError, OverflowError):
            low = high = math.nan
        if not -math.inf < low <= high < math.inf:
            raise InputError(
                f"the range of {name} is {ends!r:.80}; give two finite numbers, the lower first"
            )
        ranges[name] = (low, high)
    return ranges


def _is_real_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


class Point(complex):
    """A value of s with `values` of the parameters. Arithmetic on it gives plain numbers."""

    values: Mapping[str, float]

    def __new__(cls, s: complex, values: Mapping[str, float] = NO_VALUES) -> Self:
        point = super().__new__(cls, s)
        point.values = dict(values)
        return point

    def __reduce__(self) -> tuple[Any, ...]:
        return Point, (complex(self), self.values)

    def __eq__(self, other: object) -> bool:
        """Points differ if their parameters do, so that a cache does not confuse them."""
        if isinstance(other, Point) and self.values != other.values:
            return False
        return complex(self) == (complex(other) if isinstance(other, Point) else other)

    def __ne__(self, other: object) -> bool:
        if isinstance(other, Point):
            return not self == other
        return complex(self) != other

    __hash__ = complex.__hash__


@dataclass(frozen=True)
class Coefficients:
    """The functions fᵢ(s, p) = s ** powers[i] * factors[i](s, p) of a sum Σ fᵢ Xᵢ."""

    powers: tuple[int, ...]
    factors: tuple[Expression | None, ...] = ()  # None stands for the factor 1

    def __post_init__(self) -> None:
        if not self.factors:
            object.__setattr__(self, "factors", (None,) * len(self.powers))

    @classmethod
    def up_to(cls, degree: int) -> Self:
        """The coefficients 1, s, ..., s ** degree of a matrix polynomial."""
        return cls(tuple(range(degree + 1)))

    def at(self, s: Any) -> list[Any]:
        """Each fᵢ at a point, or at an array of points. A `Point` brings the parameters' values.

        A real point gives real numbers, unless a factor is complex there.
        """
        values = s.values if isinstance(s, Point) else NO_VALUES
        base = s.real if isinstance(s, complex) and not s.imag else s
        weights = [base**power if power else 1.0 for power in self.powers]
        return [
            weight if factor is None else weight * factor(s, values)
            for weight, factor in zip(weights, self.factors, strict=True)
        ]

    def bound(self, values: Mapping[str, float]) -> Self:
        """The coefficients with these values substituted for their parameters."""
        return type(self)(self.powers, tuple(each and each.bound(values) for each in self.factors))

    @property
    def names(self) -> frozenset[str]:
        """The parameters that the factors use, and "s" if they use that."""
        return frozenset(name for factor in self.factors if factor for name in factor.names)

    @property
    def is_plain(self) -> bool:
        """Whether every coefficient is a bare power of s."""
        return not any(self.factors)

    def sum(self, matrices: Sequence[Matrix], s: Any) -> Matrix:
        """Σ fᵢ(s) matrices[i]."""
        products = [
            matrix if isinstance(weight, float) and weight == 1 else weight * matrix
            for weight, matrix in zip(self.at(s), matrices, strict=True)
        ]
        return sum(products[1:], products[0])


@dataclass(frozen=True)
class Form:
    """The coefficients of the four sums in H = C P⁻¹ B + D. A projection keeps them."""

    pencil: Coefficients
    inputs: Coefficients
    outputs: Coefficients
    feedthrough: Coefficients

    @classmethod
    def of_degree(cls, degree: int) -> Self:
        """The form of a differential equation of order 1 or 2; the latter may output velocities."""
        return cls(*map(Coefficients.up_to, (degree, 0, degree - 1, 0)))

    @property
    def degree(self) -> int:
        """The order of the equation, 1 or 2, whatever the factors are."""
        return max(self.pencil.powers)

    @property
    def _sums(self) -> tuple[Coefficients, ...]:
        return self.pencil, self.inputs, self.outputs, self.feedthrough

    def bound(self, values: Mapping[str, float]) -> Self:
        return type(self)(*(each.bound(values) for each in self._sums))

    @property
    def names(self) -> frozenset[str]:
        return frozenset(name for each in self._sums for name in each.names)

    @property
    def is_plain(self) -> bool:
        return all(each.is_plain for each in self._sums)
