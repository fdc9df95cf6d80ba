"""Reduce a panel with and without a viscoelastic patch, and plot both responses.

Needs scikit-fem. Run `python examples/damped_panel.py [PLOT.png]`.
"""

import sys

import numpy as np
import skfem
from matplotlib.figure import Figure
from skfem.helpers import dd, ddot, trace

import tanred

WIDTH, HEIGHT, THICKNESS = 0.6, 0.4, 1.5e-3  # metres
MODULUS, POISSON, DENSITY, LOSS_FACTOR = 70e9, 0.33, 2700.0, 0.002  # aluminium
# The patch adds this share of the bending stiffness, by a fractional Zener law. Its mass is small.
PATCH = "0.05 * (1 + 30 * (1e-4 * s)^0.6) / (1 + (1e-4 * s)^0.6)"
HERTZ = np.linspace(20, 1000, 2000)


@skfem.BilinearForm
def bending(u, v, _):
    rigidity = MODULUS * THICKNESS**3 / (12 * (1 - POISSON**2))
    return rigidity * ((1 - POISSON) * ddot(dd(u), dd(v)) + POISSON * trace(dd(u)) * trace(dd(v)))


@skfem.BilinearForm
def inertia(u, v, _):
    return DENSITY * THICKNESS * u * v


def panel():
    """M, the K of the panel and of the patch, a force (N) and a displacement (m). It is clamped."""
    mesh = skfem.MeshTri.init_tensor(np.linspace(0, WIDTH, 31), np.linspace(0, HEIGHT, 21))
    whole = skfem.Basis(mesh, skfem.ElementTriMorley())
    patch = whole.with_elements(lambda x: (abs(x[0] - 0.24) < 0.12) & (abs(x[1] - 0.22) < 0.08))
    free = whole.complement_dofs(whole.get_dofs())
    matrices = inertia.assemble(whole), bending.assemble(whole), bending.assemble(patch)
    force, sensor = whole.probes(np.array([[0.13, 0.47], [0.115, 0.27]])).toarray()[:, free]
    return *(matrix[free][:, free] for matrix in matrices), force, sensor


def main(plot="damped_panel.png"):
    M, K, K_patch, force, sensor = panel()
    metal = (1 + 1j * LOSS_FACTOR, K)
    band = 2 * np.pi * HERTZ[[0, -1]]
    figure, responses = Figure(figsize=(8, 4), layout="constrained"), {}
    axes = figure.subplots()
    for name, stiffness in (("bare", [metal]), ("with the patch", [metal, (PATCH, K_patch)])):
        model = tanred.TermSystem(M=M, K=stiffness, B=force, C=sensor)
        # A plot in decibels shows the dips too, so each frequency is held to its own gain.
        result = tanred.reduce(model, tol=1e-3, band=band, relative_to="point")
        responses[name] = result.model.frequency_response(HERTZ, hz=True)[:, 0, 0]
        axes.plot(HERTZ, 20 * np.log10(abs(responses[name])), label=name, linewidth=1)
        error = result.report.error_estimate
        print(f"{name}: {model.order} unknowns reduced to {result.model.order}, error {error:.1e}")
    axes.set(xlabel="frequency (Hz)", ylabel="displacement per force (dB re 1 m/N)")
    axes.legend()
    figure.savefig(plot, dpi=150)
    print(f"Wrote {plot}")
    return responses


if __name__ == "__main__":
    main(*sys.argv[1:])
