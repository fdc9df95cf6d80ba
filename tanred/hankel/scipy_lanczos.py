"""ARPACK and PROPACK, through SciPy."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from scipy.sparse.linalg import ArpackError, LinearOperator, eigsh, svds

from tanred.arrays import Array
from tanred.errors import SolverError
from tanred.hankel.operator import BlockHankel

MAX_RESTARTS = 1000


@dataclass
class ScipyLanczos:
    operator: BlockHankel
    propack: bool

    def times(self, vectors: Array) -> Array:
        return self.operator @ vectors

    def leading(self, count: int, V: Array, scale: float, seed: int) -> Array:
        H, size, rng = self.operator, len(V), np.random.default_rng(seed)
        if count >= size - 1:
            return np.eye(size)
        Vh = V.conj().T

        def forward(x: Array) -> Array:
            return H @ (x - V @ (Vh @ x)) / scale

        def adjoint(y: Array) -> Array:
            x = H.adjoint_times(y) / scale
            return x - V @ (Vh @ x)

        if self.propack:
            rest = LinearOperator(H.shape, forward, adjoint, dtype=H.dtype)
            # PROPACK gives up at an invariant subspace, where ARPACK carries on.
            with suppress(np.linalg.LinAlgError):
                found = svds(rest, count, solver="propack", maxiter=10 * count + 100, rng=rng)
                return found[2].conj().T
        # The shift lets zero values pass a relative test of convergence.
        gram = LinearOperator((size, size), lambda x: adjoint(forward(x)) + x, dtype=H.dtype)
        seeded = {"rng": rng} if "rng" in eigsh.__code__.co_varnames else {}  # SciPy 1.17 on
        start = rng.standard_normal(size)
        try:
            return eigsh(gram, count, v0=start, tol=1e-14, maxiter=MAX_RESTARTS, **seeded)[1]
        except ArpackError as problem:
            raise SolverError(
                f"the Hankel SVD did not converge ({problem}); ask for a lower order"
            ) from None
