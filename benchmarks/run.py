"""Prints the tables of docs/performance.md: `python benchmarks/run.py [ROW ...]`.

With no name it prints the speed table. Most rows build their models. Those on public models look
in the folder that TANRED_DATA names, and otherwise say where to get them.
"""

import sys
import tempfile
from pathlib import Path

import balanced
import cluster
import fitting
import h2
import hankel
import large_structure
import modes
import orders
import parametric
import partition
import portable
import ports
import pymor_solver
import pymor_sweep
import reading
import reliability
import speed
import superelements
import two_hosts
from measure import tanred_reduce
from models import MissingModel, built, public


def heat3d(work):
    model = built("heat3d", work)
    return balanced.compare("3-D heat", model, 1e-5, (0.3, 1e6), work, most_times=105)


def certify(work):
    model = public("oberwolfach/rail_79841.mat")
    plain, proved = (
        tanred_reduce(model, work / "rom.mat", *options, repeats=3)
        for options in ([], ["--certify"])
    )
    yield (
        "rail, 1e-4, with --certify",
        f"{proved.seconds:.1f} s, {proved.seconds / plain.seconds:.2f} times the time without; "
        f"bound {proved.report['error_bound']:.1e}",
    )


SPEED = {row.__name__: row for row in speed.ROWS}
SPEED |= {part.__name__: part.rows for part in (ports, pymor_sweep, portable)}
ROWS = SPEED | {row.__name__: row for row in (heat3d, certify, *modes.ROWS)}
PARTS = (h2, orders, reliability, cluster, hankel, fitting, reading, pymor_solver, parametric)
PARTS += (large_structure, partition, superelements, two_hosts)
ROWS |= {part.__name__: part.rows for part in PARTS}

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(ROWS):
        sys.exit(f"unknown rows {sorted(unknown)}; there are {', '.join(ROWS)}")
    print("| Measure | Result |\n|---|---|")
    for name in sys.argv[1:] or SPEED:
        with tempfile.TemporaryDirectory() as scratch:
            try:
                for measure, result in ROWS[name](Path(scratch)):
                    print(f"| {measure} | {result} |", flush=True)
            except MissingModel as lack:
                print(f"| {name} | {lack} |", flush=True)
