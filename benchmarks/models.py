"""Where the benchmarks get their models."""

import os
import runpy
import subprocess
import sys
import tomllib
from pathlib import Path

import scipy.io
from measure import HERE

sys.path.insert(0, str(HERE.parent / "cluster_scripts"))
from heat_cube import heat_cube


def folder(setting):
    if not os.environ.get(setting):
        sys.exit(f"set {setting}; see docs/performance.md")
    return Path(os.environ[setting])


def public(name):
    return folder("TANRED_DATA") / name


def built(name, work, *size):
    """A model that the acceptance suite builds."""
    path, script = work / f"{name}.mat", folder("TANRED_JUDGE") / "models.py"
    subprocess.run([sys.executable, "-B", script, name, path, *map(str, size)], check=True)
    return path


def acceptance_cases(work, groups, without=()):
    """For each case of these groups its name, and the words that `tanred reduce` takes."""
    home, sys.dont_write_bytecode = folder("TANRED_JUDGE"), True
    arguments = runpy.run_path(str(home / "judge.py"))["arguments"]
    for name, case in tomllib.loads((home / "cases.toml").read_text()).items():
        if name not in without and set(groups) & set(case["groups"]):
            yield name, arguments(case, home, work)


def heat_plate(states, work):
    path = work / f"plate-{states}.mat"
    scipy.io.savemat(path, heat_cube(states, dimensions=2))
    return path
