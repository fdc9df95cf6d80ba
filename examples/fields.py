"""Write the mode shapes and a step response of the CalculiX bracket for ParaView.

Needs `ccx` and `tanred[fields]`. Run `python examples/fields.py FOLDER` with a new folder's name,
then open modes.vtu or step.pvd there and use Warp By Vector.
"""

import sys
from pathlib import Path

import bracket
import numpy as np

import tanred


def main(folder, ccx="ccx"):
    export = bracket.run_calculix(ccx, folder / "export")
    model = bracket.load(export)
    result = tanred.reduce(model, tol=1e-5, band=(0, 2 * np.pi * 8000))

    # With the full model, each report says how far the field is off away from the ports.
    mesh = export / "bracket.inp"
    modes = tanred.write_fields(folder / "modes.vtu", result, mesh, model=model)
    times = np.linspace(0, 0.01, 51)
    step = tanred.write_fields(
        folder / "step.pvd", result, mesh, model=model, step="tip_z", times=times
    )
    print(modes, step, *modes.notes, *step.notes, sep="\n\n")
    return model, modes, step


if __name__ == "__main__":
    target = Path(sys.argv[1] if len(sys.argv) > 1 else "bracket_fields")
    target.mkdir()
    main(target)
