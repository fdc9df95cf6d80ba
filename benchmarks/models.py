"""Where the benchmarks get their models."""

import os
import subprocess
import sys
from pathlib import Path

import scipy.io
from measure import HERE

sys.path.insert(0, str(HERE.parent / "cluster_scripts"))
from heat_cube import heat_cube

SOURCES = {
    "oberwolfach": "DEMOS/models/Data_Rail of github.com/mpimd-csc/mmess, at commit b1d7b4e",
    "nlevp": "private/ of github.com/ftisseur/nlevp",
    "touchstone": "the data, tests and docs of github.com/scikit-rf/scikit-rf",
}


class MissingModel(Exception):
    """A public model that the user has not fetched."""


def public(name):
    path = Path(os.environ.get("TANRED_DATA", "data"), name)
    if not path.is_file():
        source = SOURCES[name.partition("/")[0]]
        raise MissingModel(f"needs {name} in the folder that TANRED_DATA names; see {source}")
    return path


def built(name, work, *size):
    """The file of a model from finite_elements.py. Its assembly runs in a process of its own, whose
    memory the measured processes do not inherit."""
    path = work / f"{name}{''.join(map(str, size))}.mat"
    subprocess.run([sys.executable, "-B", __file__, name, path, *map(str, size)], check=True)
    return path


def heat_plate(states, work):
    path = work / f"plate-{states}.mat"
    scipy.io.savemat(path, heat_cube(states, dimensions=2))
    return path


if __name__ == "__main__":
    import finite_elements

    name, path, *size = sys.argv[1:]
    scipy.io.savemat(path, getattr(finite_elements, name)(*map(int, size)))
