"""Steel structures with hundreds of modes, Rayleigh damping, two forces and three displacements.

`size` is about the number of unknowns. The band grows with it, so that the mesh resolves the modes.
"""

from dataclasses import dataclass

import numpy as np
import scipy.io
import skfem
from skfem.helpers import dd, ddot, dot, trace
from skfem.models.elasticity import lame_parameters, linear_elasticity

MODULUS, POISSON, DENSITY = 210e9, 0.3, 7850.0
PANEL_SIZE, SOLID_SIZE = 25_000, 100_000


@dataclass
class Structure:
    path: object
    band: tuple  # rad/s
    rayleigh: tuple


def panel(path, size):
    """1.4 m x 0.84 m x 2 mm, clamped at its edges. At full size the band ends at 2 kHz."""
    sides, thickness = np.array([1.4, 0.84]), 2e-3
    mesh = skfem.MeshTri.init_tensor(*_divided(sides, size / 4))
    basis = skfem.Basis(mesh, skfem.ElementTriMorley())

    @skfem.BilinearForm
    def bending(u, v, _):
        return (1 - POISSON) * ddot(dd(u), dd(v)) + POISSON * trace(dd(u)) * trace(dd(v))

    K = MODULUS * thickness**3 / (12 * (1 - POISSON**2)) * bending.assemble(basis)
    M = DENSITY * thickness * skfem.BilinearForm(lambda u, v, _: u * v).assemble(basis)
    places = sides * [(0.23, 0.37), (0.66, 0.71), (0.41, 0.13), (0.83, 0.47)]
    ports = basis.nodal_dofs[0, nearest_nodes(mesh, places)]
    _save(path, M, K, rayleigh := (4.0, 2e-6), basis.complement_dofs(basis.get_dofs()), ports)
    return Structure(path, (2 * np.pi * 5, 2 * np.pi * 2000 * size / PANEL_SIZE), rayleigh)


def solid(path, size):
    """A block of 0.6 x 0.4 x 0.25 m, clamped at one end. At full size the band ends at 21 kHz."""
    sides = np.array([0.6, 0.4, 0.25])
    basis, K, M = steel(sides, [len(ticks) - 1 for ticks in _divided(sides, size / 3.2)])
    places = sides * [(0.87, 0.23, 1), (0.58, 1, 0.36), (1, 0.69, 0.72), (0.34, 0.61, 0)]
    ports = basis.nodal_dofs[[2, 1, 0, 2], nearest_nodes(basis.mesh, places)]
    free = basis.complement_dofs(basis.get_dofs(lambda x: x[0] == 0))
    _save(path, M, K, rayleigh := (40.0, 7e-8), free, ports)
    top = 21_000 * (size / SOLID_SIZE) ** (1 / 3)
    return Structure(path, (2 * np.pi * 100, 2 * np.pi * top), rayleigh)


def steel(sides, cells, intorder=2):
    """The basis, K and M of a free block of bricks."""
    ticks = [np.linspace(0, side, count + 1) for side, count in zip(sides, cells, strict=True)]
    element = skfem.ElementVector(skfem.ElementHex1())
    basis = skfem.Basis(skfem.MeshHex.init_tensor(*ticks), element, intorder=intorder)
    K = linear_elasticity(*lame_parameters(MODULUS, POISSON)).assemble(basis)
    return basis, K, DENSITY * skfem.BilinearForm(lambda u, v, _: dot(u, v)).assemble(basis)


def _divided(sides, cells):
    step = (sides.prod() / cells) ** (1 / len(sides))
    return [np.linspace(0, side, 1 + round(side / step)) for side in sides]


def nearest_nodes(mesh, places):
    return np.linalg.norm(mesh.p.T - places[:, None], axis=2).argmin(axis=1)


def _save(path, M, K, rayleigh, free, ports):
    """The first two of four ports are driven, and the last three observed."""
    M, K = (((matrix + matrix.T) / 2)[free][:, free] for matrix in (M, K))
    units, Damp = 1.0 * (free[:, None] == ports), rayleigh[0] * M + rayleigh[1] * K
    scipy.io.savemat(path, {"M": M, "K": K, "Damp": Damp, "B": units[:, :2], "C": units[:, 1:].T})
