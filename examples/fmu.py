"""The steel bracket from CalculiX as an FMU, simulated by FMPy. Needs `ccx`, ziglang and FMPy."""

import runpy
import tempfile
from pathlib import Path

import fmpy
import numpy as np

import tanred

BRACKET = runpy.run_path(str(Path(__file__).with_name("bracket.py")))
FORCE = 100.0  # newtons


def main(folder, ccx="ccx"):
    matrices = BRACKET["run_calculix"](ccx, folder / "export", "*FREQUENCY, SOLVER=MATRIXSTORAGE")
    tip = BRACKET["node"](12, 0, 6)
    model = tanred.load(
        matrices,
        input_at=[f"force={tip}:z"],
        output_at=[f"deflection={tip}:z"],
        rayleigh=(50, 2e-6),
    )
    result = tanred.reduce(model, tol=1e-4, band=(0, 2 * np.pi * 5000))
    tanred.export(folder / "bracket.fmu", result)

    run = fmpy.simulate_fmu(
        folder / "bracket.fmu", start_values={"force": FORCE}, stop_time=0.2, output_interval=1e-4
    )
    own = result.model.simulate(run["time"], [FORCE]).outputs[:, 0]
    static = FORCE * model.transfer(0).real.item()

    print(f"{model.order} degrees of freedom became an FMU with {2 * result.model.order} states")
    print(f"After {FORCE:g} N, the tip swings to {1e3 * run['deflection'].max():.4f} mm")
    print(f"It settles at {1e3 * run['deflection'][-1]:.4f} mm; statics give {1e3 * static:.4f} mm")
    print(f"FMPy and tanred differ by {np.abs(run['deflection'] - own).max():.1e} m")
    return run["deflection"], own, static


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
