"""The bracket's export with a lumped mass matrix, and a plate as Matrix Market files."""

import runpy
from pathlib import Path

import scipy.io
import specimens
from scipy import sparse

import tanred

NEEDS = ("programs",)


def prepare(folder):
    runpy.run_path(str(Path(__file__).with_name("fields.py")))["prepare"](folder)
    M = tanred.load(folder / "export", input_at="row:1").M
    scipy.io.savemat(folder / "lumped.mat", {"mass": sparse.diags_array(M.sum(axis=1)).tocsc()})
    plate = specimens.plate(8)
    for name, matrix in {"mass": plate.E, "system": plate.A, "loads": plate.B}.items():
        scipy.io.mmwrite(folder / f"{name}.mtx", matrix)
