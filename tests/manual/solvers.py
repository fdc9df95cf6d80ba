"""MPI, and the CalculiX export of a steel block that docs/solvers.md names."""

import os
import subprocess
from itertools import product
from pathlib import Path

from launching import environment

NEEDS = ("cluster", "programs")
CELLS, CELL = (10, 4, 4), 0.05
CORNERS = [(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0), (0, 0, 1), (1, 0, 1), (1, 1, 1), (0, 1, 1)]


def node(i, j, k):
    """Node 1042 lies on the free end."""
    return 100 * i + 10 * j + k + 1


def deck():
    points = list(product(*(range(count + 1) for count in CELLS)))
    lines = ["*NODE"]
    lines += [f"{node(i, j, k)}, {i * CELL:g}, {j * CELL:g}, {k * CELL:g}" for i, j, k in points]
    lines += ["*ELEMENT, TYPE=C3D8, ELSET=PART"]
    for i, j, k in product(*map(range, CELLS)):
        corners = (str(node(i + x, j + y, k + z)) for x, y, z in CORNERS)
        lines += [f"{node(i, j, k)}, {', '.join(corners)}"]
    lines += ["*BOUNDARY", *(f"{node(*point)}, 1, 3" for point in points if point[0] == 0)]
    lines += ["*MATERIAL, NAME=STEEL", "*ELASTIC", "210e9, 0.3", "*DENSITY", "7850"]
    lines += ["*SOLID SECTION, ELSET=PART, MATERIAL=STEEL"]
    return "\n".join([*lines, "*STEP", "*FREQUENCY, SOLVER=MATRIXSTORAGE", "*END STEP", ""])


def prepare(folder):
    (folder / "job.inp").write_text(deck())
    ccx = Path(os.environ["TANRED_PROGRAMS"]) / "ccx"
    subprocess.run([ccx, "job"], cwd=folder, check=True, capture_output=True)
    return environment() | {"OMPI_MCA_rmaps_base_oversubscribe": "1"}
