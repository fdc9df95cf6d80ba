"""Heat in a plate, as a MATLAB file."""

import scipy.io
import specimens


def prepare(folder):
    plate = specimens.plate(20)
    scipy.io.savemat(folder / "plate.mat", {role: getattr(plate, role) for role in "ABCE"})
