"""Reduce a steel bracket that CalculiX exports, and compare the eigenfrequencies with its own.

Needs `ccx`. Other examples take their bracket from here.
"""

import tempfile
from itertools import product
from pathlib import Path

import numpy as np
from calculix import STEEL, brick_mesh, eigenfrequencies, node, run

import tanred

CELL = 0.01  # metres
CELLS = [(i, j, k) for i, j, k in product(range(12), range(3), range(6)) if i == 0 or k == 5]
TIP = node(12, 0, 6)
MODES = 6


def deck(step):
    """An L of brick elements, clamped at the foot of its short leg."""
    points, lines = brick_mesh(CELLS, CELL)
    lines += ["*BOUNDARY", *(f"{node(*point)}, 1, 3" for point in points if point[2] == 0)]
    return "\n".join([*lines, *STEEL, "*STEP", step, "*END STEP", ""])


def run_calculix(ccx, folder, step="*FREQUENCY, SOLVER=MATRIXSTORAGE"):
    """The default step writes the matrices and solves nothing."""
    return run(ccx, folder, deck(step), "bracket")


def load(export):
    """Forces and displacements in all directions at the tip, with 1% damping."""
    ports = [f"tip_{direction}={TIP}:{direction}" for direction in "xyz"]
    return tanred.load(export, input_at=ports, output_at=ports, damping_ratio=0.01)


def main(folder, ccx="ccx"):
    modal = run_calculix(ccx, folder / "modal", f"*FREQUENCY\n{MODES}")
    expected = eigenfrequencies(modal / "bracket.dat", MODES)

    model = load(run_calculix(ccx, folder / "export"))
    result = tanred.reduce(model, tol=1e-5, band=(0, 2 * np.pi * 1.1 * expected[-1]))
    poles = result.model.poles()
    found = np.sort(abs(poles[poles.imag > 0]))[:MODES] / (2 * np.pi)

    print(f"{model.order} degrees of freedom reduced to {result.model.order} states")
    for theirs, ours in zip(expected, found, strict=True):
        print(f"CalculiX {theirs:10.3f} Hz, small model {ours:10.3f} Hz")
    return expected, found, result


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
