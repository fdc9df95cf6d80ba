"""The bracket of the examples, exported by CalculiX as job.sti, job.mas, job.dof and job.inp."""

import os
import runpy
import shutil
from pathlib import Path

NEEDS = ("programs",)


def prepare(folder):
    bracket = runpy.run_path(str(folder / "examples" / "bracket.py"))
    deck = bracket["deck"]("*FREQUENCY, SOLVER=MATRIXSTORAGE")
    export = bracket["run"](Path(os.environ["TANRED_PROGRAMS"], "ccx"), folder / "export", deck)
    shutil.copytree(export, folder, dirs_exist_ok=True)
