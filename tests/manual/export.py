"""The bracket's export, and results for it, for it with a viscoelastic law, and for a line."""

import os
import runpy
from pathlib import Path

import numpy as np

import tanred

NEEDS = ("programs",)
VISCOELASTIC = "(1 + 1.1 * (1e-4 * s)^0.6) / (1 + (1e-4 * s)^0.6)"


def prepare(folder):
    runpy.run_path(str(Path(__file__).with_name("fields.py")))["prepare"](folder)
    ports = {"input_at": "force=120007:z", "output_at": "deflection=120007:z"}
    bracket = tanred.load(folder / "export", **ports, damping_ratio=0.02)
    damped = tanred.TermSystem(M=bracket.M, K=[(VISCOELASTIC, bracket.K)], B=bracket.B, C=bracket.C)
    for name, model in {"rom": bracket, "damped": damped}.items():
        band = 2 * np.pi * np.array([10, 2000])
        tanred.save(folder / f"{name}.mat", tanred.reduce(model, tol=1e-4, band=band))
    line = runpy.run_path(str(folder / "examples" / "circuit.py"))["line"]()
    tanred.save(folder / "line.mat", tanred.reduce(line, band=(0, 2 * np.pi * 1e9), passive=True))
    return {"PATH": os.pathsep.join([os.environ["PATH"], os.environ["TANRED_PROGRAMS"]])}
