"""A chip package with three film coefficients: one reduction for all values, and pyMOR's way.

`python benchmarks/parametric.py STATES` runs it at another size.
"""

import sys
import tempfile
from itertools import product
from pathlib import Path

import numpy as np
import scipy.io
from measure import peer, tanred_reduce
from scipy import sparse

import tanred

STATES, TOLERANCE = 100_000, 1e-3
FILMS = ("top", "bottom", "sides")
RANGE, BAND = (1, 1e4), (0, 1e3)  # W/m²K, rad/s
FREQUENCIES = np.array([0, 0.03, 1, 30, 1e3])
SIZE = np.array([12e-3, 12e-3, 2e-3])  # metres
# Half width and heights as shares of the package, conductivity, and capacity by volume.
PARTS = {
    "mould": (0.5, 0.0, 1.0, 0.8, 1.7e6),
    "substrate": (0.5, 0.0, 0.25, 15.0, 2.0e6),
    "pad": (0.3, 0.25, 0.4, 390.0, 3.4e6),
    "die": (0.22, 0.4, 0.65, 130.0, 1.6e6),
}
# pyMOR gets ever larger local models, until its error is small enough.
LOCAL_ORDERS = (4, 6, 8, 12, 16, 24)


def package(states):
    """Finite volumes. Each half of the die is a source, whose mean temperature is an output."""
    layers = max(6, round((states / 9) ** (1 / 3)))
    shape = np.array([*2 * [round((states / layers) ** 0.5)], layers])
    x, y, z = np.meshgrid(*((np.arange(n) + 0.5) / n for n in shape), indexing="ij")
    conductivity, capacity = np.zeros((2, *shape))
    for half, low, high, *material in PARTS.values():
        inside = (np.maximum(abs(x - 0.5), abs(y - 0.5)) <= half) & (low <= z) & (z < high)
        conductivity[inside], capacity[inside] = material
    step, count = SIZE / shape, x.size
    areas, index = step.prod() / step, np.arange(count).reshape(shape)
    K, unit = sparse.csc_array((count, count)), sparse.eye_array(count, format="csr")
    for axis in range(3):
        first, second = np.delete(index, -1, axis).ravel(), np.delete(index, 0, axis).ravel()
        resistance = step[axis] / 2 * (1 / conductivity.flat[first] + 1 / conductivity.flat[second])
        difference = unit[first] - unit[second]
        K = K + difference.T @ sparse.diags_array(areas[axis] / resistance) @ difference
    faces = {name: np.zeros(shape) for name in FILMS}
    faces["top"][:, :, -1] = faces["bottom"][:, :, 0] = areas[2]
    faces["sides"][[0, -1]] += areas[0]
    faces["sides"][:, [0, -1]] += areas[1]
    B = np.array([(inside & side).ravel() for side in (x < 0.45, x >= 0.45)], float).T
    diagonals = faces | {"E": capacity * step.prod()}
    matrices = {name: sparse.diags_array(each.ravel()).tocsc() for name, each in diagonals.items()}
    return matrices | {"K": K.tocsc(), "B": B / B.sum(axis=0)}


def write(work, matrices):
    scipy.io.savemat(work / "package.mat", matrices)
    lines = ["[parameters]", *(f"{name} = {list(RANGE)}" for name in FILMS), "[matrices]"]
    lines += ['E = "package.mat:E"', 'B = "package.mat:B"', "[matrices.K]", '"package.mat:K" = 1']
    lines += [f'"package.mat:{name}" = "{name}"' for name in FILMS]
    (work / "package.toml").write_text("\n".join(lines))
    return work / "package.toml"


def responses(model, values):
    """By a solve at each point, as values x frequencies x outputs x inputs."""
    fixed = (model.at(dict(zip(FILMS, films, strict=True))) for films in values)
    return np.array([each.transfer(1j * FREQUENCIES) for each in fixed])


def summed(matrices):
    K = [(1, matrices["K"]), *((name, matrices[name]) for name in FILMS)]
    ranges = dict.fromkeys(FILMS, RANGE)
    return tanred.TermSystem(E=matrices["E"], K=K, B=matrices["B"], parameters=ranges)


def error(found, exact):
    gaps, gains = (np.linalg.norm(H, 2, axis=(2, 3)).max(axis=1) for H in (found - exact, exact))
    return (gaps / gains).max()


def rows(work, states=STATES):
    matrices = package(states)
    model, rom, theirs = write(work, matrices), work / "rom.mat", work / "pymor.mat"
    inside = np.exp(np.random.default_rng(0).uniform(*np.log(RANGE), (4, len(FILMS))))
    values = [*product(RANGE, repeat=len(FILMS)), *inside]
    exact = responses(summed(matrices), values)
    request = ["--tol", TOLERANCE, "--band", *BAND]
    middle = [word for name in FILMS for word in ("--set", f"{name}={np.prod(RANGE) ** 0.5}")]
    fixed = tanred_reduce(model, rom, *request, *middle)
    ours = tanred_reduce(model, rom, *request)
    own_error = error(responses(tanred.load(rom), values), exact)
    if not own_error <= TOLERANCE:
        sys.exit(f"the parametric result has the error {own_error:.1e}")
    title = f"chip package, {len(matrices['B']):,} states, 3 film coefficients, {TOLERANCE:g}"
    yield (
        title,
        f"{ours.seconds:.1f} s, as long as {ours.seconds / fixed.seconds:.1f} reductions at fixed "
        f"values; order {ours.report['order']}, {ours.report['factorizations']} factorizations, "
        f"error {own_error:.1e}",
    )
    for order in LOCAL_ORDERS:
        run = peer("pymor_local_bases.py", work / "package.mat", theirs, order, *RANGE, *FILMS)
        joined = scipy.io.loadmat(theirs)
        if (their_error := error(responses(summed(joined), values), exact)) <= TOLERANCE:
            break
    yield (
        f"the same by pyMOR: balanced truncation to order {order} at each corner, bases joined",
        f"{run.seconds:.1f} s for its last run alone, {run.seconds / ours.seconds:.1f} times as "
        f"long; order {len(joined['B'])}, error {their_error:.1e}",
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        for row in rows(Path(scratch), *map(int, sys.argv[1:])):
            print(*row, sep=": ", flush=True)
