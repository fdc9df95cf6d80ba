"""Make one small model of a fin for any film coefficient, from two CalculiX exports.

Needs `ccx`. Two more runs check the model at a value in between.
"""

import tempfile
from itertools import product
from pathlib import Path

import numpy as np
from calculix import brick_mesh, node, run

import tanred

CELL = 0.004  # metres
SHAPE = (24, 6, 3)
INCREMENT = 100.0  # seconds
BAND = (0, 10)  # rad/s

# The conductivity is linear in h, so the exports at 10 and 100 give it at any value.
MODEL = """
[parameters]
h = [10, 100]

[matrices]
E = "h10/fin.sph"

[matrices.K]
"h10/fin.con" = "(100 - h) / 90"
"h100/fin.con" = "(h - 10) / 90"
"""

HEATER, TIP = node(0, 3, 0), node(*SHAPE)


def deck(h, step):
    """An aluminium fin of brick elements, whose upper face is cooled by a film."""
    cells = list(product(*map(range, SHAPE)))
    _, lines = brick_mesh(cells, CELL)
    lines[0] += ", NSET=ALL"
    lines += ["*NSET, NSET=PORTS", f"{HEATER}, {TIP}", "*MATERIAL, NAME=ALUMINIUM"]
    lines += ["*CONDUCTIVITY", "200", "*SPECIFIC HEAT", "900", "*DENSITY", "2700"]
    lines += ["*SOLID SECTION, ELSET=PART, MATERIAL=ALUMINIUM"]
    lines += ["*INITIAL CONDITIONS, TYPE=TEMPERATURE", "ALL, 0", "*STEP", step, "*FILM"]
    lines += [f"{n}, F2, 0, {h}" for n, cell in enumerate(cells, 1) if cell[2] == SHAPE[2] - 1]
    return "\n".join([*lines, "*END STEP", ""])


def run_calculix(ccx, folder, h, step):
    return run(ccx, folder, deck(h, step), "fin")


def load(path):
    heater, tip = f"heater={HEATER}:temp", f"tip={TIP}:temp"
    return tanred.load(path, input_at=[heater], output_at=[heater, tip])


def main(folder, ccx="ccx", h=37):
    export = f"*HEAT TRANSFER, SOLVER=MATRIXSTORAGE\n{INCREMENT}, {INCREMENT}"
    for value in (10, 100):
        run_calculix(ccx, folder / f"h{value}", value, export)
    (folder / "fin.toml").write_text(MODEL)
    model = load(folder / "fin.toml")
    result = tanred.reduce(model, tol=1e-4, band=BAND)
    small = result.model.at(h=h)
    print(f"{model.order} temperatures reduced to {small.order} states, for h from 10 to 100")

    # The checks are further runs at a value that the small model has not seen.
    run_calculix(ccx, folder / "check", h, export)
    frequencies = np.geomspace(1e-4, BAND[1], 30)
    full = load(folder / "check").frequency_response(frequencies)
    error = abs(small.frequency_response(frequencies) - full).max() / abs(full).max()
    print(f"At h = {h} the response differs from that of a third export by {error:.1e}")

    steady = f"*HEAT TRANSFER, STEADY STATE\n*CFLUX\n{HEATER}, 11, 1\n*NODE PRINT, NSET=PORTS\nNT"
    run_calculix(ccx, folder / "steady", h, steady)
    rows = (folder / "steady" / "fin.dat").read_text().strip().splitlines()[-2:]
    expected = np.array([float(row.split()[1]) for row in rows])
    found = small.transfer(0).real.ravel()
    for name, theirs, ours in zip(small.output_names, expected, found, strict=True):
        print(f"{name:6} CalculiX {theirs:.4f} K/W, small model {ours:.4f} K/W")
    return result, error, expected, found


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
