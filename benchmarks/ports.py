"""Tangential directions against block Krylov, with 100 inputs and 100 outputs."""

import sys

import numpy as np
import scipy.io
from measure import measure, tanred_reduce
from models import heat_cube
from truth import Truth

# The same program, made to take every direction in each step, and one step at each point.
BLOCK = """
from tanred.krylov import tangential
from tanred.krylov.rational import KrylovSpace
tangential.DIRECTIONS, tangential.DIRECTION_SHARE, steps = 10**6, 0, KrylovSpace.extend
KrylovSpace.extend = lambda self, count, aim: steps(self, 1, aim)
from tanred.cli import main
main()
"""


def rows(work):
    model, path = heat_cube(27_000), work / "ports.mat"
    line = np.linspace(0, 1, 30)
    places = np.stack(np.meshgrid(line, line, line, indexing="ij"), -1).reshape(-1, 1, 3)
    centres = np.random.default_rng(0).uniform(0.1, 0.9, (200, 3))
    patches = model["E"] @ np.exp(-((places - centres) ** 2).sum(-1) / 0.25**2)
    scipy.io.savemat(path, model | {"B": patches[:, :100], "C": patches[:, 100:].T})
    truth, rom = Truth(path, [0, *np.geomspace(1, 1e4, 6)]), work / "rom.mat"
    block = [sys.executable, "-c", BLOCK, "reduce", path, "-o", rom, "--json", "--tol", 1e-3]
    for name, start in (
        ("tangential", lambda: tanred_reduce(path, rom, "--tol", 1e-3)),
        ("block Krylov", lambda: measure(block)),
    ):
        run = start()
        yield (
            f"100 ports, 27,000 states, 1e-3: {name}",
            f"{run.seconds:.1f} s, {run.report['solves']} solves, basis "
            f"{run.report['intermediate_order']}, order {run.report['order']}, "
            f"error {truth.error(rom):.1e}",
        )
