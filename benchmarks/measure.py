"""Runs a whole process and measures it."""

import json
import os
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

HERE = Path(__file__).resolve().parent
THREAD_SETTINGS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
# A child's peak memory starts from its parent's, so a small process stands in between.
LAUNCHER = (
    "import resource, subprocess, sys, time; start = time.perf_counter();"
    "status = subprocess.call(sys.argv[2:]); seconds = time.perf_counter() - start;"
    "peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss;"
    "open(sys.argv[1], 'w').write(f'{seconds} {peak}'); sys.exit(status)"
)


class Failure(SystemExit):
    """A measured process ended with an error."""


@dataclass
class Run:
    seconds: float
    megabytes: float
    report: dict


def measure(command, threads=1, repeats=1, limit=None):
    """The median of some runs. JSON on standard output is the report.

    None if a run was stopped after `limit` seconds.
    """
    command = ["timeout", f"{limit:.0f}", *command] if limit else command
    environment = os.environ | dict.fromkeys(THREAD_SETTINGS, str(threads))
    environment.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed package has its bytecode
    runs = []
    for _ in range(repeats):
        with tempfile.NamedTemporaryFile("r") as figures:
            words = [sys.executable, "-S", "-c", LAUNCHER, figures.name, *map(str, command)]
            done = subprocess.run(words, env=environment, capture_output=True, text=True)
            if limit and done.returncode == 124:
                return None
            if done.returncode:
                raise Failure(f"{' '.join(map(str, command))} failed:\n{done.stderr[-2000:]}")
            seconds, kilobytes = map(float, figures.read().split())
        report = json.loads(done.stdout[done.stdout.find("{") :]) if "{" in done.stdout else {}
        runs.append(Run(seconds, kilobytes / 1024, report))
    return sorted(runs, key=lambda run: run.seconds)[len(runs) // 2]


def tanred_reduce(model, output, *options, launcher=(), **settings):
    words = ["reduce", model, "-o", output, "--json", *options]
    return measure([*launcher, sys.executable, "-m", "tanred", *words], **settings)


def peer(script, *arguments, **settings):
    return measure([sys.executable, HERE / "peers" / script, *arguments], **settings)
