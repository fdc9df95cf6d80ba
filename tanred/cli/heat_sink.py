"""The part that the demo reduces: an extruded aluminium heat sink, in SI units.

ρc ∂T/∂t = k ΔT, where T is the rise above the air. Chips heat the underside, which is otherwise
insulated; every other face loses h T to the air.
"""

from itertools import pairwise

import numpy as np
import skfem
from skfem.models.poisson import laplace, mass, unit_load

from tanred.arrays import Array
from tanred.systems.first_order import System

CONDUCTIVITY = 201.0  # W/(m K), alloy 6063
HEAT_CAPACITY = 2700.0 * 900.0  # J/(m³ K)
FILM_COEFFICIENT = 25.0  # W/(m² K), a slow fan

WIDTH, LENGTH, BASE = 0.080, 0.100, 0.006
FINS, FIN_THICKNESS, FIN_HEIGHT = 10, 0.002, 0.030
PITCH = (WIDTH - FIN_THICKNESS) / (FINS - 1)

# The centre x, y and the side of each square footprint.
CHIPS = {
    "processor": (0.040, 0.035, 0.025),
    "memory": (0.020, 0.078, 0.014),
    "regulator": (0.064, 0.082, 0.009),
}
SENSORS = (*CHIPS, "fin tip")


def heat_sink() -> System:
    """Inputs: the chips' powers in W. Outputs: the mean rise under each and at a fin tip, in K."""
    mesh = _mesh()
    volume = skfem.Basis(mesh, skfem.ElementHex1(), intorder=2)
    boundary = mesh.boundary_facets()
    x, y, z = mesh.p[:, mesh.facets[:, boundary]].mean(axis=1)
    underside = np.isclose(z, 0)

    def surface(faces: Array) -> skfem.FacetBasis:
        return skfem.FacetBasis(mesh, volume.elem, facets=boundary[faces], intorder=2)

    def mean_over(faces: Array) -> Array:
        weights = unit_load.assemble(surface(faces))
        return weights / weights.sum()

    footprints = [
        mean_over(underside & (np.maximum(abs(x - x0), abs(y - y0)) < side / 2))
        for x0, y0, side in CHIPS.values()
    ]
    fin_tip = mean_over(np.isclose(z, BASE + FIN_HEIGHT) & (x < FIN_THICKNESS))
    conduction = CONDUCTIVITY * laplace.assemble(volume)
    convection = FILM_COEFFICIENT * mass.assemble(surface(~underside))
    model = System(
        -(conduction + convection),
        np.column_stack(footprints),
        np.vstack([*footprints, fin_tip]),
        E=HEAT_CAPACITY * mass.assemble(volume),
    )
    model.input_names, model.output_names = tuple(CHIPS), SENSORS
    return model


def _mesh() -> skfem.MeshHex:
    """A block of bricks with the channels between the fins cut out."""
    walls = [fin * PITCH + side for fin in range(FINS) for side in (0, FIN_THICKNESS)]
    block = skfem.MeshHex.init_tensor(
        _divide(walls, [2, 3] * (FINS - 1) + [2]),
        _divide([0, LENGTH], [32]),
        _divide([0, BASE, BASE + FIN_HEIGHT], [4, 14]),
    )
    return block.restrict(lambda x: (x[2] < BASE) | (x[0] % PITCH < FIN_THICKNESS))


def _divide(edges: list[float], cells: list[int]) -> Array:
    spans = zip(pairwise(edges), cells, strict=True)
    return np.concatenate([edges[:1], *(np.linspace(*span, n + 1)[1:] for span, n in spans)])
