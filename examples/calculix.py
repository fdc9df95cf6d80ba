"""What the CalculiX examples share: meshes of bricks, running `ccx`, and reading its results."""

import re
import subprocess

import numpy as np

CORNERS = [(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0), (0, 0, 1), (1, 0, 1), (1, 1, 1), (0, 1, 1)]
STEEL = [
    "*MATERIAL, NAME=STEEL",
    "*ELASTIC",
    "210e9, 0.3",
    "*DENSITY",
    "7850",
    "*SOLID SECTION, ELSET=PART, MATERIAL=STEEL",
]


def node(i, j, k):
    """The node number of a grid point."""
    return 10000 * i + 100 * j + k + 1


def brick_mesh(cells, size):
    """Return the grid points and the deck's lines for cubes that make up the element set PART."""
    bricks = [[tuple(np.add(cell, corner)) for corner in CORNERS] for cell in cells]
    points = sorted({point for brick in bricks for point in brick})
    lines = ["*NODE"]
    lines += [f"{node(i, j, k)}, {i * size:g}, {j * size:g}, {k * size:g}" for i, j, k in points]
    lines += ["*ELEMENT, TYPE=C3D8, ELSET=PART"]
    for number, brick in enumerate(bricks, 1):
        lines += [f"{number}, " + ", ".join(str(node(*point)) for point in brick)]
    return points, lines


def run(ccx, folder, deck, job="job"):
    """Run a deck in a new folder, and return that folder."""
    folder.mkdir()
    (folder / f"{job}.inp").write_text(deck)
    subprocess.run([ccx, job], cwd=folder, check=True, capture_output=True)
    return folder


def eigenfrequencies(results, count):
    """Read the column in hertz from the first table of a .dat file."""
    rows = re.findall(r"^ +\d+ +\S+ +\S+ +(\S+) +\S+ *$", results.read_text(), re.MULTILINE)
    return np.array(rows[:count], dtype=float)
