"""Reduce two parts of a bar to superelements, join them, and compare with the whole bar.

Needs `ccx`.
"""

import tempfile
from itertools import product
from pathlib import Path

import numpy as np
import scipy.linalg
from calculix import STEEL, brick_mesh, eigenfrequencies, node
from calculix import run as run_calculix

import tanred

CELL = 0.02  # metres
LENGTH, WIDTH, HEIGHT, CUT = 24, 3, 2, 10  # in cells
MODES = 8
TIP = node(LENGTH, 0, 0)


def deck(first, last, step):
    """The bar's bricks from `first` to `last`. It is clamped at 0, so its outer part is free."""
    cells = product(range(first, last), range(WIDTH), range(HEIGHT))
    points, lines = brick_mesh(cells, CELL)
    kept = [point for point in points if point[0] == CUT or node(*point) == TIP]
    lines += ["*NSET, NSET=KEPT", *(f"{node(*point)}," for point in kept)]
    lines += ["*BOUNDARY", *(f"{node(*point)}, 1, 3" for point in points if point[0] == 0)]
    return "\n".join([*lines, *STEEL, "*STEP", step, "*END STEP", ""])


def joined(parts):
    """The names of the unknowns, K and M. Parts share the unknowns that have one name."""
    own = [
        [*part.interface.names, *(f"part {number}, inner {i}" for i in range(part.report.inner))]
        for number, part in enumerate(parts)
    ]
    names = list(dict.fromkeys(name for each in own for name in each))
    K, M = np.zeros((2, len(names), len(names)))
    for part, each in zip(parts, own, strict=True):
        places = np.ix_(*[[names.index(name) for name in each]] * 2)
        K[places] += part.second_order.K
        M[places] += part.second_order.M
    return names, K, M


def main(folder, ccx="ccx"):
    whole = run_calculix(ccx, folder / "whole", deck(0, LENGTH, f"*FREQUENCY\n{MODES}"))
    expected = eigenfrequencies(whole / "job.dat", MODES)

    parts = []
    for name, ends in {"root": (0, CUT), "outer": (CUT, LENGTH)}.items():
        job = run_calculix(ccx, folder / name, deck(*ends, "*FREQUENCY, SOLVER=MATRIXSTORAGE"))
        band = (0, 2 * np.pi * 4000)
        part = tanred.reduce(job, interface=f"{job / 'job.inp'}:KEPT", band=band, tol=1e-5)
        tanred.save(folder / f"{name}.mat", part)
        print(part.report, end="\n\n")
        parts.append(part)

    _, K, M = joined(parts)
    found = scipy.linalg.eigvalsh(M, K)[::-1][:MODES] ** -0.5 / (2 * np.pi)
    for theirs, ours in zip(expected, found, strict=True):
        print(f"CalculiX {theirs:10.3f} Hz, joined superelements {ours:10.3f} Hz")
    return expected, found, parts


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
