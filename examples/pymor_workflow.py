"""Reduce a heated plate in a pyMOR script, with tanred's reductor in place of `BTReductor`.

Needs `tanred[pymor]`.
"""

import numpy as np
from pymor.algorithms.timestepping import ImplicitEulerTimeStepper
from pymor.models.iosys import LTIModel
from scipy import sparse

from tanred.interop.pymor import AdaptiveReductor

SIDE, TOLERANCE = 30, 1e-6

line = sparse.diags([1.0, -2.0, 1.0], [-1, 0, 1], (SIDE, SIDE)) * (SIDE + 1) ** 2
x, y = np.mgrid[1 : SIDE + 1, 1 : SIDE + 1].reshape(2, -1) / (SIDE + 1)
heater = 100 * np.exp(-((x - 0.3) ** 2 + (y - 0.3) ** 2) / 0.01)
sensors = np.array([patch / patch.sum() for patch in (x > 0.7, y < 0.2)])
fom = LTIModel.from_matrices(
    sparse.kronsum(line, line, "csc"),
    heater[:, None],
    sensors,
    T=0.3,
    time_stepper=ImplicitEulerTimeStepper(30),
)

reductor = AdaptiveReductor(fom)  # was: BTReductor(fom)
rom = reductor.reduce(tol=TOLERANCE)
print(reductor.result.report)

exact = fom.solve(input="[sin(10 * t[0])]")
lifted = reductor.reconstruct(rom.solve(input="[sin(10 * t[0])]"))
field_error = (exact - lifted).norm().max() / exact.norm().max()
print(f"{fom.order} states became {rom.order}; the temperature field is off by {field_error:.1e}")
