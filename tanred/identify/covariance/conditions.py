"""Interpolation conditions on a function F that is positive real in the unit disc."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg

from tanred.arrays import Array
from tanred.errors import InputError
from tanred.systems.first_order import System

# Data from a text file are real, or conjugate, only this closely.
ROUNDING = 1e-9


@dataclass
class Conditions:
    """F⁽ᵏ⁾(nodes[i]) / k! = values[i], where k counts the earlier rows with the same node."""

    nodes: Array
    values: Array

    def __len__(self) -> int:
        return len(self.nodes)

    def __getitem__(self, rows: Array | list[int]) -> "Conditions":
        return Conditions(self.nodes[rows], self.values[rows])

    @property
    def ports(self) -> int:
        return self.values.shape[1]

    @property
    def derivatives(self) -> Array:
        return np.tril(self.nodes[:, None] == self.nodes, -1).sum(axis=1)

    def matrices(self) -> tuple[Array, Array, Array]:
        """Z, e and W of equations (5) to (9), for which the conditions read F(Z) = W."""
        count, k = len(self), self.derivatives
        same, lag = self.nodes[:, None] == self.nodes, k[:, None] - k
        W = np.zeros((count, count, self.ports, self.ports), self.values.dtype)
        for node in np.unique(self.nodes):
            own = self.nodes == node
            below = same & (lag >= 0) & own
            W[below] = self.values[own][lag[below]]
        Z = np.diag(self.nodes) + (same & (lag == 1))
        return Z, 1.0 * (k == 0), W.swapaxes(1, 2).reshape(count * self.ports, -1)

    def pick_matrix(self) -> Array:
        Z, e, W = self.matrices()
        # The Gramian of a single node at 0 is the identity.
        S = scipy.linalg.solve_discrete_lyapunov(Z, np.outer(e, e)) if self.nodes.any() else None
        half = W if S is None else W @ np.kron(S, np.eye(self.ports))
        return half + half.conj().T

    def fitted(self, model: System) -> Array:
        """The `values` that F(z) = D + z C (I − z A)⁻¹ B has."""
        A, identity = np.asarray(model.A), np.eye(model.order)
        found = np.zeros(self.values.shape, np.result_type(self.nodes, self.values))
        for node in np.unique(self.nodes):
            first, *later = np.flatnonzero(self.nodes == node)
            inverse = np.linalg.inv(identity - node * A)
            states = inverse @ model.B
            found[first] = model.D + node * model.C @ states
            for row in later:
                found[row] = model.C @ inverse @ states
                states = inverse @ (A @ states)
        return found

    def leading(self, count: int) -> "Conditions":
        """At most `count` conditions: low derivatives first, and conjugates together."""
        k = self.derivatives
        rows: list[int] = []
        for row in sorted(np.flatnonzero(self.nodes.imag >= 0), key=k.__getitem__):
            pair = np.isin(self.nodes, [self.nodes[row], self.nodes[row].conj()]) & (k == k[row])
            if len(rows) + pair.sum() <= count:
                rows += np.flatnonzero(pair).tolist()
        return self[sorted(rows)]


def with_conjugates(given: Conditions) -> Conditions:
    """A real model meets the conjugate of each condition too; those left out are added."""
    nodes, values, k = given.nodes.copy(), given.values, given.derivatives
    for node in np.unique(nodes[nodes.imag >= 0]):
        nodes[np.abs(nodes - node.conj()) < ROUNDING] = node.conj()
    nodes = np.where(np.abs(nodes.imag) < ROUNDING, nodes.real, nodes)
    if (Conditions(nodes, values).derivatives != k).any():
        raise InputError("two nodes differ only by rounding; make them equal, or leave one out")
    twins = (nodes[:, None] == nodes.conj()) & (k[:, None] == k)
    for row, twin in np.argwhere(twins):
        if np.abs(values[row] - values[twin].conj()).max() > ROUNDING * np.abs(values).max():
            fault = "real" if row == twin else f"the conjugate of row {twin + 1}"
            raise InputError(f"row {row + 1} must be {fault}, since the model is real; correct it")
    lone = ~twins.any(axis=1)
    nodes, values = (np.concatenate([each, each[lone].conj()]) for each in (nodes, values))
    return Conditions(nodes, values) if nodes.imag.any() else Conditions(nodes.real, values.real)


def with_centre(given: Conditions) -> Conditions:
    """Add a condition at 0: the F(0) that maximizes the Pick matrix's Schur complement."""
    _, e, W = given.matrices()
    E = np.kron(e[:, None], np.eye(given.ports))
    weighted = np.linalg.solve(given.pick_matrix(), E).conj().T
    value = np.linalg.solve(weighted @ E, np.eye(given.ports) - weighted @ W @ E).real.T
    return Conditions(np.append(0, given.nodes), np.concatenate([[value], given.values]))


def pick_test(conditions: Conditions) -> float:
    """The least eigenvalue of the Pick matrix. Refuses the data unless it is positive."""
    values = np.linalg.eigvalsh(conditions.pick_matrix())
    rounding = 4 * np.finfo(float).eps * np.abs(values).max() * len(values) ** 0.5
    if values[0] < -rounding:
        raise InputError(
            f"the Pick matrix has the eigenvalue {values[0]:.3g}, so no positive-real model fits; "
            "check the data (a time series must be declared as one, and derivative k divided by "
            "k!), or use fewer conditions"
        )
    if values[0] <= rounding:
        raise InputError(
            "the Pick matrix is singular to rounding: the data are lossless, or the nodes too "
            "close; use fewer conditions, or add a little to the diagonal of lag 0 or of each value"
        )
    return float(values[0])
