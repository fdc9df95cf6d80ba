"""The part that the demo reduces: an extruded aluminium heat sink, in SI units.

ρc ∂T/∂t = k ΔT, where T is the rise above the air. Chips heat the underside, which is otherwise
insulated; every other face loses h T to the air.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import skfem
from scipy import sparse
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


@dataclass(frozen=True)
class Assembly:
    """The finite-element matrices, with one row for each node."""

    capacity: sparse.csr_matrix
    conductivity: sparse.csr_matrix  # includes FILM_COEFFICIENT times `film`
    film: sparse.csr_matrix  # the convection for a film coefficient of 1
    loads: Array  # one column for each chip: 1 W, spread over its footprint
    fin_tip: Array  # the weights of the mean over the tip of the first fin
    coordinates: Array  # nodes x 3

    def sensor_rows(self) -> dict[str, int]:
        """The rows of the nodes nearest to the centre of each chip and of the first fin's tip."""
        places = {name: (x, y, 0.0) for name, (x, y, _) in CHIPS.items()}
        places["fin_tip"] = (0.0, LENGTH / 2, BASE + FIN_HEIGHT)
        return {
            name: int(np.linalg.norm(self.coordinates - place, axis=1).argmin())
            for name, place in places.items()
        }


def heat_sink() -> System:
    """Inputs: the chips' powers in W. Outputs: the mean rise under each and at a fin tip, in K."""
    part = assemble()
    outputs = np.vstack([part.loads.T, part.fin_tip])
    model = System(-part.conductivity, part.loads, outputs, E=part.capacity)
    model.input_names, model.output_names = tuple(CHIPS), SENSORS
    return model


def assemble() -> Assembly:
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
    film = mass.assemble(surface(~underside))
    return Assembly(
        capacity=HEAT_CAPACITY * mass.assemble(volume),
        conductivity=CONDUCTIVITY * laplace.assemble(volume) + FILM_COEFFICIENT * film,
        film=film,
        loads=np.column_stack(footprints),
        fin_tip=mean_over(np.isclose(z, BASE + FIN_HEIGHT) & (x < FIN_THICKNESS)),
        coordinates=mesh.p.T,
    )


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
