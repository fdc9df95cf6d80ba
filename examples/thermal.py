"""Reduce a heated steel plate, simulate a transient, and recover the temperatures on its mesh.

Needs scikit-fem. Time stepping of the full model checks the result.
"""

import numpy as np
import skfem
from scipy.sparse.linalg import splu
from skfem.models.poisson import laplace, mass, unit_load

import tanred

CONDUCTIVITY, HEAT_CAPACITY, FILM_COEFFICIENT = 45.0, 3.6e6, 200.0  # SI units


def plate():
    """60 x 40 x 8 mm, heated through one end (W) and cooled on top. Outputs: both ends (K)."""
    edges = np.linspace(0, 0.06, 25), np.linspace(0, 0.04, 13), np.linspace(0, 0.008, 5)
    mesh = skfem.MeshHex.init_tensor(*edges)
    volume = skfem.Basis(mesh, skfem.ElementHex1(), intorder=2)

    def face(axis, position):
        return volume.boundary(mesh.facets_satisfying(lambda x: np.isclose(x[axis], position)))

    near, far = (unit_load.assemble(face(0, x)) / (0.04 * 0.008) for x in (0, 0.06))
    K = CONDUCTIVITY * laplace.assemble(volume) + FILM_COEFFICIENT * mass.assemble(face(2, 0.008))
    return tanred.System(-K, near, [near, far], E=HEAT_CAPACITY * mass.assemble(volume))


def trapezoidal_rule(model, times, power):
    half = (times[1] - times[0]) / 2
    solve, forward = splu((model.E - half * model.A).tocsc()).solve, model.E + half * model.A
    states = [np.zeros(model.order)]
    for heat in half * (power[:-1] + power[1:]):
        states.append(solve(forward @ states[-1] + model.B[:, 0] * heat))
    return np.array(states)


def main():
    model = plate()
    result = tanred.reduce(model, tol=1e-5)
    times = np.linspace(0, 300, 601)
    power = np.interp(times, [0, 20, 120, 140], [0, 25, 25, 0])

    run = result.model.simulate(times, power)
    field = result.lift(run)  # times x nodes

    full = trapezoidal_rule(model, times, power)
    at_sensors = np.abs(run.outputs - full @ model.C.T).max() / full.max()
    on_mesh = np.abs(field - full).max() / full.max()
    print(f"{model.order} states reduced to {result.model.order}; peak rise {field.max():.1f} K")
    print(f"off from time stepping by {at_sensors:.1e} at the ends, {on_mesh:.1e} on the mesh")
    return at_sensors, on_mesh


if __name__ == "__main__":
    main()
