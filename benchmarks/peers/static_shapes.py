"""Modes by SciPy's eigsh on PARDISO, with the static shapes of all ports: MODEL OUTPUT MODES.

The static shapes, less their part in the modes, follow the modes as further ones.
"""

import sys

import numpy as np
import scipy.io
import scipy.linalg
from scipy.sparse.linalg import LinearOperator, eigsh
from static import factored

source, output, count = sys.argv[1:]
stored = scipy.io.loadmat(source, variable_names=["M", "K", "B", "C"])
M, K, B, C = stored["M"].tocsr(), stored["K"].tocsr(), stored["B"], stored["C"]
solver = factored(K)
inverse = LinearOperator(K.shape, solver.solve, dtype=float)
start = np.random.default_rng(0).normal(size=len(B))
squares, modes = eigsh(K, int(count), M, sigma=0, OPinv=inverse, v0=start)
shapes = solver.solve(np.asfortranarray(scipy.linalg.orth(np.hstack([B, C.T]))))
for _ in range(2):
    shapes -= modes @ (modes.T @ (M @ shapes))
further, turn = scipy.linalg.eigh(shapes.T @ (K @ shapes), shapes.T @ (M @ shapes))
inputs, outputs = (np.vstack([modes.T @ side, turn.T @ (shapes.T @ side)]) for side in (B, C.T))
np.savez(output, squares=np.append(squares, further), inputs=inputs, outputs=outputs)
