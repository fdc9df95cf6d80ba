"""Export the CalculiX bracket as an FMU, and simulate a load step with FMPy.

Needs `ccx`, `tanred[fmu]` and FMPy.
"""

import tempfile
from pathlib import Path

import fmpy
import numpy as np
from bracket import TIP, run_calculix

import tanred

FORCE = 100.0  # newtons


def main(folder, ccx="ccx"):
    model = tanred.load(
        run_calculix(ccx, folder / "export"),
        input_at=[f"force={TIP}:z"],
        output_at=[f"deflection={TIP}:z"],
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
