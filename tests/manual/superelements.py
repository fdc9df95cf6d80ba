import os
import runpy
import subprocess
from pathlib import Path

NEEDS = ("programs",)


def prepare(folder):
    example = runpy.run_path(str(folder / "examples" / "superelement.py"))
    deck = example["deck"](0, example["CUT"], "*FREQUENCY, SOLVER=MATRIXSTORAGE")
    (folder / "job.inp").write_text(deck.replace("NSET=KEPT", "NSET=CUT"))
    ccx = Path(os.environ["TANRED_PROGRAMS"]) / "ccx"
    subprocess.run([ccx, "job"], cwd=folder, check=True, capture_output=True)
