"""An additive part of a small model's resolvent, in a form that also holds infinite poles."""

from copy import copy
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.linalg

from tanred.arrays import Array

# Eigenvectors this well conditioned lose fewer digits than any tolerance can ask for.
MODAL_CONDITION = 1e3


def modal_condition(tolerance: float) -> float:
    """A modal sum is off by about 1e-15 times the condition; this keeps it negligible."""
    return float(np.clip(1e9 * tolerance, MODAL_CONDITION, 1e7))


@dataclass(frozen=True)
class Part:
    """`right (I + (s − shift) S)⁻¹ left`, with S in Schur form (real for a real model).

    An eigenvalue μ of S is the pole `shift − 1/μ`. With the shift in the middle of the spectrum,
    slow and fast poles lose equally few digits, and μ = 0 is a pole at infinity.
    """

    S: Array
    right: Array
    left: Array
    shift: float

    @property
    def order(self) -> int:
        return len(self.S)

    @cached_property
    def eigenvalues(self) -> Array:
        """Those of S, in the order of its diagonal."""
        values = np.diag(self.S).astype(complex)
        pairs = np.flatnonzero(np.diag(self.S, -1))
        spread = np.sqrt(np.abs(self.S[pairs + 1, pairs] * self.S[pairs, pairs + 1]))
        values[pairs] += 1j * spread
        values[pairs + 1] -= 1j * spread
        return values

    @property
    def poles(self) -> Array:
        return self.shift - 1 / self.eigenvalues

    def split(self, chosen: Array) -> tuple["Part", "Part"]:
        """The chosen eigenvalues and the others, as two parts whose sum is this one."""
        S, right, left = self.S, self.right, self.left
        count = int(chosen.sum())
        if 0 < count < self.order:
            trsen, trsyl = scipy.linalg.get_lapack_funcs(("trsen", "trsyl"), (S,))
            ordered = trsen(chosen.astype(np.int32), S, np.eye(self.order, dtype=S.dtype), job="N")
            S, Q, count = ordered[0], ordered[1], ordered[-4]
            right, left = right @ Q, Q.conj().T @ left
            X, scale, _ = trsyl(S[:count, :count], S[count:, count:], -S[:count, count:], isgn=-1)
            right[:, count:] += right[:, :count] @ (X / scale)
            left[:count] -= (X / scale) @ left[count:]
        first, second = (
            Part(S[span, span], right[:, span], left[span], self.shift)
            for span in (slice(count), slice(count, None))
        )
        return first, second

    def between(self, right: Array, left: Array) -> "Part":
        """The same poles with other outer factors; it shares the eigenvectors found so far."""
        other = copy(self)
        vars(other).update(right=right, left=left)
        return other

    def standard(self) -> tuple[Array, Array, Array]:
        """A, right and left of the same function as `right (sI − A)⁻¹ left`."""
        inverse = np.linalg.inv(self.S)
        return self.shift * np.eye(self.order) - inverse, self.right, inverse @ self.left

    def triangular(self, condition: float = MODAL_CONDITION) -> tuple[Array, Array, Array]:
        """T, X and X⁻¹ with S = X T X⁻¹; T is a vector of eigenvalues if X has that `condition`."""
        modal = self._modal
        return modal if modal and np.abs(modal[2]).max(initial=0) < condition else self._unitary

    @cached_property
    def _modal(self) -> tuple[Array, Array, Array] | None:
        S = self.S
        if np.count_nonzero(S) == np.count_nonzero(np.diag(S)):
            return np.diag(S), np.eye(self.order), np.eye(self.order)
        values, X = np.linalg.eig(S)
        try:
            return values, X, np.linalg.inv(X)
        except np.linalg.LinAlgError:
            return None

    @cached_property
    def _unitary(self) -> tuple[Array, Array, Array]:
        if np.iscomplexobj(self.S):
            return self.S, np.eye(self.order), np.eye(self.order)
        T, Q = scipy.linalg.rsf2csf(self.S, np.eye(self.order))
        return T, Q, Q.conj().T

    def polynomial(self, B: Array, C: Array, terms: int = 5) -> list[Array]:
        """The Taylor coefficients at 0 of `C part B`; for infinite poles the series ends."""
        at_zero = np.linalg.inv(np.eye(self.order) - self.shift * self.S)
        states, outputs, step = at_zero @ (self.left @ B), C @ self.right, -at_zero @ self.S
        coefficients = [outputs @ states]
        while len(coefficients) < terms and (states := step @ states).any():
            coefficients.append(outputs @ states)
        return coefficients
