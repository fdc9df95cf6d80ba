"""The Hankel SVD beside the dense one, and `realize` beside pyMOR's randomized ERA.

Times are of the call alone, in a process of its own with one thread. Memory is the process's peak.
"""

import json
import sys
import time
import timeit

import numpy as np
import scipy.linalg
from measure import measure, peer

from tanred.hankel.operator import BlockHankel
from tanred.hankel.svd import truncated_svd
from tanred.identify.impulse.realization import realize

NOISE = 1e-3


def response(count, order, noise=0.0):
    """Damped modes that last for much of the record; `noise` is relative to their RMS value."""
    rng, k = np.random.default_rng(0), np.arange(count)
    modes = rng.uniform([3, 0.05, 0, 0.2], [30, 3.1, 6.28, 1], (order // 2, 4))
    clean = sum(a * np.exp(-d * k / count) * np.cos(w * k + phase) for d, w, phase, a in modes)
    return (clean + noise * clean.std() * rng.standard_normal(count))[:, None, None]


def time_svd(size, order, noise):
    size = int(size)
    blocks = response(2 * size - 1, int(order), float(noise))

    def ours():
        return truncated_svd(BlockHankel(blocks, size, size), 20).values[:20]

    matrix, dense = BlockHankel(blocks, size, size).dense(), []
    while sum(dense) < 1:
        start = time.perf_counter()
        exact = scipy.linalg.svd(matrix)[1][:20]
        dense.append(time.perf_counter() - start)
    seconds = min(timeit.repeat(ours, number=1, repeat=10))
    return {"dense": min(dense), "ours": seconds, "error": abs(ours() - exact).max() / exact[0]}


def time_realize(source, output, order=None):
    samples, start = np.load(source), time.perf_counter()
    model = realize(samples, order=order and int(order)).model
    seconds = time.perf_counter() - start
    np.savez(output, A=model.A, B=model.B, C=model.C)
    return {"seconds": seconds, "order": model.order}


def child(*words, **settings):
    return measure([sys.executable, __file__, *words], **settings)


def error(path, clean):
    """Relative RMS distance from the response without noise."""
    model, k = np.load(path), np.arange(len(clean) - 1)
    poles, V = np.linalg.eig(model["A"])
    residues = (model["C"] @ V).ravel() * np.linalg.solve(V, model["B"]).ravel()
    fitted = sum(r * np.exp(k * np.log(pole + 0j)) for r, pole in zip(residues, poles, strict=True))
    return np.linalg.norm(fitted - clean[1:, 0, 0]) / np.linalg.norm(clean[1:])


def svd_rows(small, large):
    cases = [(small, 20, 0, "exact"), (small, 20, NOISE, "noisy")]
    cases += [(small, 10, NOISE, "10 of them noise"), (large, 20, NOISE, "noisy")]
    for size, order, noise, kind in cases:
        found = child("svd", size, order, noise).report
        yield (
            f"Hankel SVD, {size:,} × {size:,}, 20 values, {kind}",
            f"{1e3 * found['ours']:.1f} ms, dense {1e3 * found['dense']:,.0f} ms: "
            f"{found['dense'] / found['ours']:.0f} times faster, error {found['error']:.0e}",
        )


def realize_rows(work, size, order):
    source, output = work / "response.npy", work / "realized.npz"
    name, clean = f"realize, {size:,} × {size:,}, rank {order}", response(2 * size, order)
    np.save(source, response(2 * size, order, NOISE))
    runs = {}
    for label, given in (("order chosen", []), ("order given", [order])):
        runs[label] = run = child("realize", source, output, *given, repeats=3)
        yield (
            f"{name}: tanred, {label}",
            f"{run.report['seconds']:.2f} s, {run.megabytes:.0f} MB, "
            f"order {run.report['order']}, error {error(output, clean):.1e}",
        )
    ours = runs["order given"]
    for iterations in (2, 1, 0):
        run = peer("pymor_era.py", source, output, order, iterations)
        yield (
            f"{name}: pyMOR's randomized ERA, {iterations} power iterations",
            f"{run.report['seconds']:.2f} s, {run.megabytes:.0f} MB, "
            f"error {error(output, clean):.1e}: "
            f"{run.report['seconds'] / ours.report['seconds']:.1f} times the time",
        )
    np.save(source, response(20 * size, order, NOISE))
    run = child("realize", source, output, order)
    yield (
        f"realize, {20 * size:,} samples against {2 * size:,}",
        f"{run.report['seconds'] / ours.report['seconds']:.1f} times the time, "
        f"{run.megabytes / ours.megabytes:.1f} times the memory",
    )


def rows(work):
    yield from svd_rows(512, 4096)
    yield from realize_rows(work, 80_000, 60)


if __name__ == "__main__":
    print(json.dumps({"svd": time_svd, "realize": time_realize}[sys.argv[1]](*sys.argv[2:])))
