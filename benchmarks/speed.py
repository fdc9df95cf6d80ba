"""The whole `tanred reduce` process against the limits of a direct method, and against peers."""

import sys

import balanced
import numpy as np
import structures
from measure import measure, peer, tanred_reduce
from models import built, heat_plate, public
from truth import Truth

BAR_BAND = (50, 30_000)  # rad/s
MODES = 20


def static(work):
    model = built("heat3d", work, 47)
    limit = peer("static.py", model, repeats=3)
    one, two = (tanred_reduce(model, work / "rom.mat", threads=n, repeats=3) for n in (1, 2))
    label = f"3-D heat, {one.report['full_order']:,} states, 1e-4"
    yield (
        f"{label}, against one static solve",
        f"{one.seconds:.1f} s against {limit.seconds:.1f} s: "
        f"{one.seconds / limit.seconds:.1f} times the time",
    )
    yield (
        f"{label}, two threads against one",
        f"{two.seconds:.1f} s against {one.seconds:.1f} s: "
        f"{one.seconds / two.seconds:.2f} times faster",
    )


def elastic(work):
    model, ours, theirs = built("cantilever3d", work, 14), work / "ours.mat", work / "modal.mat"
    modal = peer("modal.py", model, theirs, MODES)
    modes = np.array(modal.report["frequencies"])
    band = (modes[0] / 2, 1.02 * modes[-1])
    run = tanred_reduce(model, ours, "--band", *band)
    truth = Truth(model, [*modes[[0, 1, 4, 9, 14, -1]], band[1]])
    yield (
        f"3-D elastic bar, {run.report['full_order']:,} degrees of freedom, {MODES} modes, 1e-4, "
        "against eigsh",
        f"{run.seconds:.1f} s, order {run.report['order']}, error {truth.error(ours):.1e} against "
        f"{modal.seconds:.1f} s, order {2 * MODES}, error {truth.error(theirs):.1e}; "
        f"{truth.error(theirs, feedthrough='static'):.1e} with static correction",
    )


def rail(work):
    model = public("oberwolfach/rail_79841.mat")
    return balanced.compare("rail", model, 1e-4, (1e-6, 1e3), work, ("default", "wachspress"))


def nonsymmetric(work):
    model, shifts = built("convection3d", work), ("default", "wachspress")
    return balanced.compare("3-D convection", model, 1e-4, (1, 1e5), work, shifts, most_times=62)


def small(work):
    panel = structures.panel(work / "panel.mat", 5000)
    cases = {
        "3-D heat": [built("heat3d", work, 20)],
        "2-D heat": [heat_plate(9000, work)],
        "convection": [built("convection3d", work, 16)],
        "bar": [built("cantilever3d", work, 4), "--band", *BAR_BAND],
        "panel": [panel.path, "--band", *panel.band],
    }
    for name, (model, *options) in cases.items():
        run = tanred_reduce(model, work / "rom.mat", *options, repeats=3)
        yield f"{name}, {run.report['full_order']:,} unknowns, 1e-4", f"{run.seconds:.1f} s"


def start(work):
    run = measure([sys.executable, "-m", "tanred", "--help"], repeats=5)
    yield "`tanred --help`", f"{run.seconds:.2f} s"


def growth(work):
    models = [heat_plate(states, work) for states in (100_000, 1_000_000)]
    ours = [tanred_reduce(model, work / "rom.mat", repeats=3) for model in models]
    limits = [peer("static.py", model, repeats=3) for model in models]
    for name, unit in (("time", "seconds"), ("memory", "megabytes")):
        own, limit = (getattr(large, unit) / getattr(less, unit) for less, large in (ours, limits))
        yield (
            f"2-D heat, 1,000,000 states against 100,000: {name}",
            f"{own:.1f} times, and {limit:.1f} times for one static solve: {own / limit:.2f}",
        )


ROWS = (static, elastic, rail, small, start, growth, nonsymmetric)
