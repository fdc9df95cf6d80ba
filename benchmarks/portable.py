"""Whole reductions with the solvers that run everywhere, against PARDISO."""

from measure import tanred_reduce
from models import built, public
from speed import BAR_BAND


def cases(work):
    yield "3-D heat", built("heat3d", work), ()
    yield "3-D convection", built("convection3d", work, 24), ()
    yield "3-D elastic bar", built("cantilever3d", work, 7), ("--band", *BAR_BAND)
    yield "rail", public("oberwolfach/rail_79841.mat"), ()


def rows(work):
    for label, model, options in cases(work):
        runs = {
            solver: tanred_reduce(model, work / "rom.mat", "--solver", solver, *options, repeats=3)
            for solver in ("pardiso", "rslab", "superlu")
        }
        fast = runs.pop("pardiso")
        yield (
            f"{label}, {fast.report['full_order']:,} unknowns, 1e-4, by solver",
            f"pardiso {fast.seconds:.1f} s; "
            + "; ".join(
                f"{solver} {run.seconds:.1f} s, {run.seconds / fast.seconds:.1f} times as long"
                for solver, run in runs.items()
            ),
        )
