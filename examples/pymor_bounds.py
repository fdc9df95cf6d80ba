"""Reduce heat conduction in the CalculiX bracket with pyMOR, at the order that a bound allows.

Needs `ccx` and `tanred[pymor]`.
"""

import tempfile
from pathlib import Path

import numpy as np
from bracket import TIP, deck
from calculix import node, run

import tanred
from tanred.interop.pymor import AdaptiveReductor

KELVIN_PER_WATT = 0.01  # the error that is allowed


def export_heat_matrices(folder, ccx):
    """The foot of the bracket is held at the ambient temperature."""
    step = "*HEAT TRANSFER, SOLVER=MATRIXSTORAGE\n1., 1."
    text = deck(step).replace(", 1, 3\n", ", 11, 11\n")
    material = "*CONDUCTIVITY\n50\n*SPECIFIC HEAT\n460\n"
    start = "*INITIAL CONDITIONS, TYPE=TEMPERATURE\nALL, 0\n"
    text = text.replace("*DENSITY", material + "*DENSITY").replace("*STEP", start + "*STEP", 1)
    run(ccx, folder, text.replace("*NODE", "*NODE, NSET=ALL"), "heat")
    return folder / "heat.con", folder / "heat.sph"


def main(folder, ccx="ccx"):
    files = export_heat_matrices(folder / "export", ccx)
    heater, sensor = f"heater={TIP}:temp", f"sensor={node(6, 1, 6)}:temp"
    fom = tanred.to_pymor(tanred.load(*files, input_at=[heater], output_at=[heater, sensor]))

    reductor = AdaptiveReductor(fom)
    bounds = reductor.error_bounds()
    order = 1 + int(np.argmax(bounds <= KELVIN_PER_WATT))
    rom = reductor.reduce(order)
    print(f"{fom.order} states became {order}, with an error below {bounds[order - 1]:.1e} K/W")
    return fom, rom, bounds[order - 1]


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
