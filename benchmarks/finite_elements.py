"""A heated cube and a steel bar, on meshes of any fineness."""

import numpy as np
import skfem
from skfem.helpers import dot
from structures import nearest_nodes, steel

HEATERS = np.array([(0.3, 0.3, 0.8), (0.7, 0.5, 0.5), (0.5, 0.8, 0.2)])
SENSORS = np.array([(0.3, 0.3, 0.8), (0.9, 0.9, 0.9), (0.6, 0.4, 0.4), (0.8, 0.1, 0.5)])
HEATER_RADIUS, FLOW_SPEED = 0.12, 20.0
BAR, BAR_RAYLEIGH = np.array([1, 0.08, 0.05]), (5.0, 1e-6)


def heat3d(nodes=31, speed=0.0):
    """Linear tetrahedra in the unit cube, with `nodes` on an edge. The face x = 0 is kept cold."""
    mesh = skfem.MeshTet.init_tensor(*np.tile(np.linspace(0, 1, nodes), (3, 1)))
    basis, warm = skfem.CellBasis(mesh, skfem.ElementTetP1()), np.flatnonzero(mesh.p[0] > 0)

    def transport(u, v, at):
        x, y, _ = at.x
        velocity = speed * np.array([4 * y * (1 - y), 0 * x, x])
        return -dot(u.grad, v.grad) - dot(velocity, u.grad) * v

    def heating(v, at):
        distances = np.linalg.norm(np.moveaxis(at.x, 0, -1) - HEATERS[at.number], axis=-1)
        return v * np.exp(-((distances / HEATER_RADIUS) ** 2))

    E, A = (
        skfem.BilinearForm(form).assemble(basis)[warm][:, warm]
        for form in (lambda u, v, _: u * v, transport)
    )
    loads = [skfem.LinearForm(heating).assemble(basis, number=k) for k in range(len(HEATERS))]
    readings = basis.probes(SENSORS.T).tocsc()[:, warm].toarray()
    return {"E": E, "A": A, "B": np.transpose(loads)[warm], "C": readings}


def convection3d(nodes=31):
    """A flow through the cube makes its matrix nonsymmetric."""
    return heat3d(nodes, FLOW_SPEED)


def cantilever3d(layers=6):
    """Bricks, `layers` of them through the height. Forces act at the tip and in the middle."""
    cells = (12 * layers, layers + 1, layers)
    basis, K, M = steel(BAR, cells, intorder=3)
    tip, middle = nearest_nodes(basis.mesh, BAR * [(1, 1, 1), (0.5, 0, 1)])
    free = np.sort(basis.nodal_dofs[:, basis.mesh.p[0] > 0], axis=None)
    forced = basis.nodal_dofs[[2, 1], [tip, middle]]
    observed = basis.nodal_dofs[[2, 1, 2], [tip, tip, middle]]
    K, M = K[free][:, free], M[free][:, free]
    matrices = {"M": M, "K": K, "Damp": BAR_RAYLEIGH[0] * M + BAR_RAYLEIGH[1] * K}
    return matrices | {"B": 1.0 * (free[:, None] == forced), "C": 1.0 * (observed[:, None] == free)}
