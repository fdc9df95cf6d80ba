#!/usr/bin/env python3
"""Strong or weak scaling of `tanred reduce` on a 3-D heat model. Run it inside an allocation."""

import argparse
import json
import shlex
import subprocess
import sys
import tempfile
from pathlib import Path

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("mode", choices=["strong", "weak"])
parser.add_argument("--ranks", type=int, nargs="+", default=[1, 2])
parser.add_argument("--states", type=float, default=1e5, help="in all; if weak, for each rank")
parser.add_argument("--launcher", default="mpirun -n", help="the number of ranks is appended")
parser.add_argument("--options", default="", help='for tanred, as --options="--groups 2"')
settings = parser.parse_args()


def run_python(ranks, *words):
    command = [*shlex.split(settings.launcher), ranks, sys.executable, *words]
    run = subprocess.run([*map(str, command)], capture_output=True, text=True)
    if run.returncode:
        sys.exit(run.stderr)
    return run.stdout


print("ranks     states  seconds  efficiency  MB a rank")
# The models go in the current folder, since the nodes do not share /tmp.
with tempfile.TemporaryDirectory(dir=".") as scratch:
    baseline = None
    for ranks in settings.ranks:
        states = settings.states * (ranks if settings.mode == "weak" else 1)
        folder = Path(scratch) / f"{states:.0f}"
        if not folder.exists():
            builders = ranks if settings.mode == "weak" else max(settings.ranks)
            run_python(builders, Path(__file__).with_name("heat_cube.py"), states, folder)
        command = ["-m", "tanred", "reduce", folder, "-o", f"{scratch}/rom.mat", "--json"]
        report = json.loads(run_python(ranks, *command, *shlex.split(settings.options)))
        cost = report["seconds"] * ranks / report["full_order"]
        baseline = baseline or cost
        print(
            f"{ranks:5} {report['full_order']:10} {report['seconds']:8.1f} {baseline / cost:11.0%} "
            f"{report['peak_memory_mb']:10.0f}",
            flush=True,
        )
