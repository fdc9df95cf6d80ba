"""Counts false verdicts, slow runs and honest failures on the tests' seeded random models.

Times are processor seconds of the reduction alone. To rebuild one model, put tests/ on the path
and call `random_models.draw(family, seed)`.
"""

import argparse
import multiprocessing
import os
import signal
import statistics
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import tanred

sys.path.insert(0, str(Path(__file__).resolve().parent.parent / "tests"))
from random_models import FAMILIES, draw
from true_error import FLOOR

SEEDS = range(1000, 1135)
LIMIT = 30.0
# A run is slow if it takes this many times the median of its family.
SLOW = 10
COLUMNS = (
    "Models",
    "False verdicts",
    "Slow runs",
    "Honest failures",
    "Worst error / tolerance",
    "Median time",
    "Longest time",
)


class OutOfTime(BaseException):
    """Not an `Exception`, so that no handler in the product takes it for its own."""


@dataclass
class Run:
    name: str
    request: str
    seconds: float = 0.0
    error: float = 0.0  # of a converged run, in units of the tolerance
    frequency: float = 0.0  # rad/s: where that error is
    failure: str = ""
    stopped: bool = False  # by the time limit

    @property
    def false(self):
        return not self.error <= 1

    def tell(self, what):
        print(f"{self.name}: {what} [{self.request}]", file=sys.stderr, flush=True)


def out_of_time(*_):
    raise OutOfTime


def attempt(family, seed, limit):
    model = draw(family, seed)
    run = Run(f"{family}, seed {seed}, {model.truth.measure}", str(model))
    # The first use imports the reducer, which is no part of a run's time.
    reduce = tanred.reduce
    signal.signal(signal.SIGPROF, out_of_time)
    start = time.process_time()
    try:
        signal.setitimer(signal.ITIMER_PROF, limit)
        try:
            result = reduce(model.system, **model.options)
        finally:
            signal.setitimer(signal.ITIMER_PROF, 0)
            run.seconds = time.process_time() - start
    except OutOfTime:
        run.failure, run.stopped = f"no end within {limit:g} s", True
    except Exception as problem:
        run.failure = f"{type(problem).__name__}: {problem}"
    else:
        if result.report.converged:
            # A response below the noise that the report states is held to that noise.
            floor = result._curves.scale.floor
            error, run.frequency = model.truth.error(result.model, FLOOR / floor)
            run.error = error / model.tol
        else:
            run.failure = f"not converged: {result.report.stop_reason}"
    return run


def figures(runs, slow):
    seconds = [run.seconds for run in runs]
    return (
        len(runs),
        sum(run.false for run in runs),
        len(slow),
        sum(bool(run.failure) for run in runs),
        f"{max(run.error for run in runs):.3g}",
        f"{statistics.median(seconds):.2f} s",
        f"{max(seconds):.1f} s",
    )


def counts(families=FAMILIES, seeds=SEEDS, processes=1, limit=LIMIT):
    """The figures of each family and of all. Bad runs go to the standard error as they appear."""
    # Idle BLAS threads spin, which would count as time. New processes read these settings.
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")
    all_runs, all_slow = [], []
    with ProcessPoolExecutor(processes, multiprocessing.get_context("spawn")) as pool:
        for family in families:
            runs = []
            for run in pool.map(partial(attempt, family, limit=limit), seeds):
                runs.append(run)
                if run.failure:
                    run.tell(run.failure)
                elif run.false:
                    run.tell(
                        f"FALSE VERDICT, {run.error:.3g} times tol at {run.frequency:.6g} rad/s"
                    )
            median = statistics.median(run.seconds for run in runs)
            slow = [run for run in runs if run.stopped or run.seconds > SLOW * median]
            for run in slow:
                if not run.stopped:
                    run.tell(f"slow, {run.seconds:.1f} s against a median of {median:.2f} s")
            all_runs += runs
            all_slow += slow
            yield family, figures(runs, slow)
    yield "all", figures(all_runs, all_slow)


def rows(work):
    for family, (models, false, slow, failed, worst, *_) in counts():
        yield (
            f"{family}, {models} models",
            f"{false} false verdicts, {slow} slow runs, {failed} honest failures; "
            f"the worst error is {worst} times the tolerance",
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("families", nargs="*", metavar="FAMILY", help=f"default: {', '.join(FAMILIES)}")
    add(
        "--seeds",
        nargs=2,
        type=int,
        default=(SEEDS[0], SEEDS[-1]),
        metavar=("FIRST", "LAST"),
        help="both included; default: %(default)s",
    )
    add("--processes", type=int, default=1, help="default: %(default)s")
    add(
        "--limit",
        type=float,
        default=LIMIT,
        help="seconds until a run is stopped, and counts as slow and failed; default: %(default)s",
    )
    given = parser.parse_args()
    seeds = range(given.seeds[0], given.seeds[1] + 1)
    if unknown := set(given.families) - set(FAMILIES):
        parser.error(f"unknown families {sorted(unknown)}; there are {', '.join(FAMILIES)}")
    if not seeds or seeds[0] < 0:
        parser.error("the seeds must be 0 or more, with the last not below the first")
    if given.processes < 1 or not 0 < given.limit < 1e9:
        parser.error("the number of processes and the limit must be positive and finite")
    table = list(counts(given.families or FAMILIES, seeds, given.processes, given.limit))
    print(f"| Family | {' | '.join(COLUMNS)} |\n|{'---|' * (1 + len(COLUMNS))}")
    for family, cells in table:
        print(f"| {family} | {' | '.join(map(str, cells))} |")


if __name__ == "__main__":
    main()
