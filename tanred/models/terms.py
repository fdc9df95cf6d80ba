"""The scalar coefficients that make a model out of constant matrices."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

from tanred.arrays import Matrix


def polynomial(terms: Sequence[Matrix], s: Any) -> Matrix:
    """Σ sᵏ terms[k]."""
    return sum((s**power * term for power, term in enumerate(terms[1:], 1)), terms[0])


@dataclass(frozen=True)
class Coefficients:
    """The functions fᵢ of a sum Σ fᵢ(s) Xᵢ."""

    powers: tuple[int, ...]

    @classmethod
    def up_to(cls, degree: int) -> Self:
        return cls(tuple(range(degree + 1)))

    def at(self, s: Any) -> list[Any]:
        """Each fᵢ at a point, or at an array of points. A real point gives real numbers."""
        if isinstance(s, complex) and not s.imag:
            s = s.real
        return [s**power if power else 1.0 for power in self.powers]

    def sum(self, matrices: Sequence[Matrix], s: Any) -> Matrix:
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
        """A differential equation of that order, whose outputs may read the lower derivatives."""
        return cls(*map(Coefficients.up_to, (degree, 0, degree - 1, 0)))

    @property
    def degree(self) -> int:
        return max(self.pencil.powers)
