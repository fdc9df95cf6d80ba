"""Reduce a lossy RLC line to a passive model, export it to SPICE, and simulate it.

Needs `ngspice`.
"""

import subprocess
import tempfile
from pathlib import Path

import numpy as np
from scipy import sparse

import tanred

SECTIONS, OHM, HENRY, FARAD, SIEMENS = 200, 0.1, 0.25e-9, 0.1e-12, 1e-5

BENCH = """A 50 ohm source drives the line into a 75 ohm load
.include line.cir
V1 source 0 dc 0 ac 1
Rsource source near 50
X1 near far 0 line
Rload far 0 75
.control
ac dec 20 1e6 1e9
wrdata far.txt v(far)
quit
.endc
.end
"""


def line():
    """The impedance between both ends and ground. States: node voltages, then coil currents."""
    nodes, coils = sparse.eye_array(SECTIONS + 1), sparse.eye_array(SECTIONS)
    incidence = sparse.diags_array([1.0, -1.0], offsets=[0, -1], shape=(SECTIONS + 1, SECTIONS))
    A = sparse.block_array([[-SIEMENS * nodes, -incidence], [incidence.T, -OHM * coils]])
    B = np.zeros((A.shape[0], 2))
    B[0, 0] = B[SECTIONS, 1] = 1
    model = tanred.System(A, B, B.T, E=sparse.block_diag([FARAD * nodes, HENRY * coils]))
    model.input_names = model.output_names = ("near", "far")
    return model


def main(folder, ngspice="ngspice"):
    model = line()
    result = tanred.reduce(model, tol=1e-5, band=(0, 2 * np.pi * 1e9), passive=True)
    tanred.export(folder / "line.cir", result, ports="Z")

    (folder / "bench.cir").write_text(BENCH)
    subprocess.run([ngspice, "-b", "bench.cir"], cwd=folder, check=True, capture_output=True)
    hertz, real, imaginary = np.loadtxt(folder / "far.txt", unpack=True)

    Z = model.frequency_response(hertz, hz=True)
    exact = -75 * np.linalg.inv(Z + np.diag([50, 75]))[:, 1, 0]
    error = np.abs(real + 1j * imaginary - exact).max()
    print(f"{model.order} states reduced to {result.model.order}")
    print(f"the load voltage in ngspice is within {error:.1e} V of the full line's")
    return result, error


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
