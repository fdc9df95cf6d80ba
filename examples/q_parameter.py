"""Find the Youla parameter of an active suspension by interpolation.

The application is from H. Akçay's slides on Lagrange–Sylvester interpolation (2008); the numbers
are those of a typical quarter car. The plant is stable, so the stabilizing controllers
u = K y are K = Q / (1 + G22 Q) with stable Q, and they close the loop to T = G11 + G12 Q G21.
Given the wanted T from road to body, samples of Q follow, and from them its minimal realization.
"""

import numpy as np

from tanred import lagrange_sylvester

BODY, WHEEL = 240.0, 36.0  # kg
SPRING, TYRE = 16e3, 160e3  # N/m
DAMPER = 980.0  # N s/m
SKYHOOK = 2000.0  # N s/m
ACTUATOR = 60.0  # rad/s
# G21 has a double zero at s = 0. Q is stable only if T - G11 has one too, which a washout gives.
WASHOUT = 0.5  # rad/s


def plant(s, skyhook=0.0):
    """From road height and actuator force to body height and suspension travel."""
    link = DAMPER * s + SPRING
    pull = skyhook * s / (1 + s / ACTUATOR) * s / (s + WASHOUT)
    stiffness = [[BODY * s**2 + link + pull, -link], [-link - pull, WHEEL * s**2 + link + TYRE]]
    return np.array([[1, 0], [1, -1]]) @ np.linalg.solve(stiffness, [[0, 1], [TYRE, -1]])


def wanted(s):
    """The ride of a damper hooked to the sky. It needs the body's speed, which is not measured."""
    return plant(s, SKYHOOK)[0, 0]


def q_sample(s):
    (G11, G12), (G21, _) = plant(s)
    return (wanted(s) - G11) / (G12 * G21)


def ride(model, s):
    """The loop closed with the controller of `model`, which sees the suspension travel only."""
    Q = (model.C @ np.linalg.solve(s * model.E - model.A, model.B) + model.D).item()
    (G11, G12), (G21, G22) = plant(s)
    K = Q / (1 + G22 * Q)
    return G11 + G12 * K / (1 - G22 * K) * G21


def main():
    nodes = np.geomspace(0.3, 200, 12) * np.exp(1.3j)  # off the axis, where G12 and G21 have zeros
    result = lagrange_sylvester(nodes, [q_sample(s) for s in nodes])
    print(f"order {result.model.order}, poles", np.round(result.model.poles(), 3))
    return result


if __name__ == "__main__":
    main()
