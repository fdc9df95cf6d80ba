"""Small model files for the manual's pages on reduction."""

import numpy as np
from scipy import sparse
from scipy.io import savemat
from specimens import line_matrices, plate


def write_model(path, model):
    savemat(path, {role: getattr(model, role) for role in "EABC"})


def package(size=8):
    """A heated square that is held cold at its edges, and the matrix of a film on one of them."""
    heat, mass = plate(size), line_matrices(size)[0]
    top = sparse.kron(mass, sparse.diags_array(np.eye(size)[-1])) / 100
    return {"E": heat.E, "B": heat.B, "conduction": -heat.A, "top": top}
