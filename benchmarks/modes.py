"""Hundreds of modes against eigsh, and a sweep against direct solves.

`python benchmarks/modes.py panel|solid|gun [--size N] [--modes N]` runs one row at another size.
"""

import argparse
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import scipy.io
import scipy.linalg
import structures
from measure import measure, peer, tanred_reduce
from models import public
from truth import Truth

import tanred

TOLERANCE, GRID = 1e-2, 20_000
# A much closer reduction shows where each model is worst, and direct solves measure it there.
CLOSER, CHECKED_PEAKS = 1e-4, 3
DIRECT_SOLVES = 20
GUN = """
[matrices]
M = "gun.mat:M"
B = "gun.mat:ports"

[matrices.K]
"gun.mat:K" = 1
"gun.mat:W1" = "s"
"gun.mat:W2" = "1j * sqrt(-s^2 - 108.8774^2)"
"""


@dataclass
class Modes:
    """Mass-normalized, with a row of `inputs` and of `outputs` for each."""

    squares: np.ndarray
    inputs: np.ndarray
    outputs: np.ndarray

    def __getitem__(self, span):
        return Modes(self.squares[span], self.inputs[span], self.outputs[span])

    def response(self, frequencies, rayleigh):
        s, (alpha, beta) = 1j * frequencies[:, None], rayleigh
        weights = 1 / (s * s + alpha * s + (1 + beta * s) * self.squares)
        return np.tensordot(weights, self.outputs[:, :, None] * self.inputs[:, None], 1)

    def static_shapes(self):
        """What the peer would put in the place of these modes."""
        ports = np.hstack([self.inputs, self.outputs])
        shapes = scipy.linalg.orth(ports / self.squares[:, None], rcond=1e-10)
        squares, turn = np.linalg.eigh(shapes.T * self.squares @ shapes)
        return Modes(squares, *(turn.T @ shapes.T @ side for side in (self.inputs, self.outputs)))


def point_errors(values, exact):
    return np.linalg.norm(values - exact, 2, (1, 2)) / np.linalg.norm(exact, 2, (1, 2))


def by_eigsh(structure, count, work):
    run = peer("static_shapes.py", structure.path, work / "modes.npz", count)
    return run, Modes(**np.load(work / "modes.npz"))


def fewest_modes(structure, frequencies, exact, count, work):
    """From one run for `count` modes, whose static shapes hold those of any smaller count."""
    modes = by_eigsh(structure, count, work)[1]
    lowest = min(count, int((modes.squares < structure.band[1] ** 2).sum()))
    total = modes[:lowest].response(frequencies, structure.rayleigh)
    for kept in range(lowest, count + 1):
        rest = modes[kept:].static_shapes().response(frequencies, structure.rayleigh)
        if point_errors(total + rest, exact).max() <= TOLERANCE:
            return kept
        total += modes[kept : kept + 1].response(frequencies, structure.rayleigh)
    return fewest_modes(structure, frequencies, exact, 3 * count // 2, work)


def true_error(structure, frequencies, values, close):
    errors = point_errors(values, close)
    padded = np.pad(errors, 1)
    peaks = np.flatnonzero((errors >= padded[:-2]) & (errors >= padded[2:]))
    peaks = peaks[np.argsort(-errors[peaks])[:CHECKED_PEAKS]]
    return point_errors(values[peaks], Truth(structure.path, frequencies[peaks]).values).max()


def against_eigsh(name, structure, count, work):
    options = "--band", *structure.band, "--relative-to", "point"
    ours = tanred_reduce(structure.path, work / "rom.mat", *options, "--tol", TOLERANCE, repeats=3)
    tanred_reduce(structure.path, work / "close.mat", *options, "--tol", CLOSER)
    grid = np.union1d(
        *(spaced(*structure.band, GRID // 2) for spaced in (np.linspace, np.geomspace))
    )
    own, close = (
        tanred.load(work / file).frequency_response(grid) for file in ("rom.mat", "close.mat")
    )
    count = count or fewest_modes(structure, grid, close, ours.report["order"], work)
    theirs, modes = by_eigsh(structure, count, work)
    errors = [
        true_error(structure, grid, values, close)
        for values in (own, modes.response(grid, structure.rayleigh))
    ]
    inside = (modes.squares[:count] < structure.band[1] ** 2).sum()
    yield (
        f"{name}, {ours.report['full_order']:,} unknowns, {inside} modes in the band, "
        f"{TOLERANCE:g} at each frequency",
        f"{ours.seconds:.1f} s, {ours.megabytes:,.0f} MB, {ours.report['factorizations']} "
        f"factorizations, order {ours.report['order']}, error {errors[0]:.1e}",
    )
    yield (
        f"against eigsh with {count} modes and static shapes",
        f"{theirs.seconds:.1f} s, {theirs.megabytes:,.0f} MB, order {2 * len(modes.squares)}, "
        f"error {errors[1]:.1e}: {theirs.seconds / ours.seconds:.1f} times the time",
    )


def panel(work, size=structures.PANEL_SIZE, modes=None):
    return against_eigsh("Clamped panel", structures.panel(work / "panel.mat", size), modes, work)


def solid(work, size=structures.SOLID_SIZE, modes=None):
    return against_eigsh("3-D solid", structures.solid(work / "solid.mat", size), modes, work)


def gun(work, size=1000):
    """A cavity of the NLEVP collection, driven and observed at its two waveguides."""
    stored = scipy.io.loadmat(public("nlevp/gun.mat"))
    matrices = {name: stored[name] for name in ("M", "K", "W1", "W2")}
    ports = np.column_stack([stored[name].sum(axis=1) for name in ("W1", "W2")])
    scipy.io.savemat(work / "gun.mat", matrices | {"ports": ports})
    (model := work / "gun.toml").write_text(GUN)
    options = "--band", 140, 340, "--points", size, "--tol", 1e-4, "--relative-to", "point"
    words = "sweep", model, "-o", work / "sweep.npz", "--json", *options
    ours = measure([sys.executable, "-m", "tanred", *words], repeats=3)
    swept, report = np.load(work / "sweep.npz"), ours.report["reduction"]
    some = np.unique(np.linspace(0, size - 1, DIRECT_SOLVES).astype(int))
    theirs = peer("direct.py", model, work / "direct.npy", *swept["omega"][some])
    scaled = theirs.seconds + (size - len(some)) * theirs.report["seconds_each"]
    error = point_errors(swept["H"][some], np.load(work / "direct.npy")).max()
    yield (
        f"gun, {len(ports):,} unknowns, a sweep of {size:,} frequencies at 1e-4",
        f"{ours.seconds:.1f} s, {ours.megabytes:,.0f} MB, "
        f"{report['factorizations'] if report else size} factorizations, error {error:.1e}",
    )
    yield (
        f"against direct solves with {theirs.report['solver']}, scaled from {len(some)}",
        f"{scaled:.0f} s, {size:,} factorizations: {scaled / ours.seconds:.1f} times the time",
    )


ROWS = (panel, solid, gun)

if __name__ == "__main__":
    rows, parser = {row.__name__: row for row in ROWS}, argparse.ArgumentParser(description=__doc__)
    parser.add_argument("row", choices=rows)
    parser.add_argument("--size", type=int, help="about how many unknowns; for gun, frequencies")
    parser.add_argument("--modes", type=int, help="eigsh's modes, instead of a search for them")
    given = {name: value for name, value in vars(parser.parse_args()).items() if value}
    if given["row"] == "gun" and "modes" in given:
        parser.error("the peer of gun solves directly, so it has no modes")
    with tempfile.TemporaryDirectory() as scratch:
        for label, result in rows[given.pop("row")](Path(scratch), **given):
            print(f"| {label} | {result} |", flush=True)
