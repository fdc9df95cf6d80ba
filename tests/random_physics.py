"""Finite-element and network models with random sizes, materials, units and ports.

Meshes are long and narrow, so that a banded solve with the whole model is cheap.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

# How many units of length, mass and current make a metre, a kilogram and an ampere.
UNITS = {"SI": (1, 1, 1), "mm-t-s": (1e3, 1e-3, 1e3), "micro": (1e6, 1, 1e12)}
# Young's modulus, density, conductivity, specific heat and thermal expansion, in SI.
SOLIDS = {
    "steel": (2.1e11, 7850, 45, 470, 1.2e-5),
    "aluminium": (7e10, 2700, 230, 900, 2.3e-5),
    "silicon": (1.6e11, 2330, 150, 700, 2.6e-6),
    "glass": (7e10, 2500, 1, 800, 8e-6),
}


@dataclass
class Physics:
    """The response is (C + s Cv) (Σ sᵏ terms[k])⁻¹ B."""

    terms: list
    B: np.ndarray
    C: np.ndarray
    Cv: np.ndarray
    slowest: float  # rad/s: roughly the first pole that is not at 0
    resonant: slice | None = None  # the equations that oscillate, if any do
    floating: bool = False  # whether there is a pole at 0
    rayleigh: tuple | None = None  # the factors, if they are all the damping


def spread(rng, low, high, size=None):
    return np.exp(rng.uniform(np.log(low), np.log(high), size))


def solid(rng, units):
    m, kg, _ = units
    values = SOLIDS[rng.choice(list(SOLIDS))]
    return np.multiply(values, [kg / m, kg / m**3, kg * m, m**2, 1])


def patches(rng, count, contrast):
    """A factor for each of `count` places in a row, constant over each of a few stretches."""
    edges = np.sort(rng.integers(0, count, 4))
    return spread(rng, contrast**-0.5, contrast**0.5, 5)[np.searchsorted(edges, np.arange(count))]


def line(rng, nodes, length, points=2, cubic=False):
    """Gauss weights on an uneven mesh, then the shape functions and their derivatives there."""
    h = rng.uniform(0.7, 1.3, nodes - 1)
    h *= length / h.sum()
    x, weights = np.polynomial.legendre.leggauss(points)
    hermite = [[1, 0, -3, 2], [0, 1, -2, 1], [0, 0, 3, -2], [0, 0, -1, 1]]
    shapes = [np.polynomial.Polynomial(c) for c in (hermite if cubic else [[1, -1], [0, 1]])]
    element, point, shape = np.indices((nodes - 1, points, len(shapes))).reshape(3, -1)
    place = element * points + point, element * len(shapes) // 2 + shape
    matrices = []
    for order in range(2 + cubic):
        values = np.array([f.deriv(order)((x + 1) / 2) for f in shapes])[shape, point]
        matrices.append(
            sparse.csr_array((values * h[element] ** (cubic * (shape % 2) - order), place))
        )
    return np.outer(h, weights / 2).ravel(), *matrices


def strip(rng, states, length, width, across):
    """Gauss weights, values and both derivatives of bilinear elements on a rectangle."""
    (wx, Nx, Dx), (wy, Ny, Dy) = line(rng, states // across, length), line(rng, across, width)
    pairs = (Nx, Ny), (Dx, Ny), (Nx, Dy)
    return np.kron(wx, wy), *(sparse.kron(*pair, format="csr") for pair in pairs)


def form(test, weights, trial=None):
    """The matrix of a weighted integral; without `trial` it is exactly symmetric."""
    matrix = test.T @ sparse.diags_array(weights) @ (test if trial is None else trial)
    return sparse.csr_array((matrix + matrix.T) / 2 if trial is None else matrix)


def at(size, places, values=1.0):
    """A diagonal matrix that acts at these places only."""
    diagonal = np.zeros(size)
    diagonal[places] = values
    return sparse.diags_array(diagonal, format="csr")


def ports(rng, size, among=None, rates=False):
    """B, C and Cv for one to three inputs and outputs, each at one unknown."""
    inputs, outputs = (rng.choice(among or size, rng.integers(1, 4), replace=False) for _ in "io")
    outputs = inputs if rng.random() < 0.4 else outputs
    B, C = (1.0 * (np.arange(size)[:, None] == places) for places in (inputs, outputs))
    is_rate = rates & (rng.random((len(outputs), 1)) < 0.3)
    return B, C.T * ~is_rate, C.T * is_rate


def rayleigh(rng, low, high, least=2e-3):
    ratio = spread(rng, least, 3e-2)
    return 2 * ratio * low, 2 * ratio / high


def structure(rng, K, M, slowest, floating=False):
    alpha, beta = factors = rayleigh(rng, slowest, 100 * slowest)
    terms, sides = [K, alpha * M + beta * K, M], ports(rng, K.shape[0], rates=True)
    return Physics(terms, *sides, slowest, slice(None), floating, factors)


def heat(rng, states, units, cooled=True):
    """A strip of several materials, with a film coefficient at one end."""
    _, density, conductivity, specific, _ = solid(rng, units)
    length, across = spread(rng, 1e-4, 1) * units[0], rng.integers(5, 11)
    w, N, Dx, Dy = strip(rng, states, length, length * spread(rng, 0.05, 1), across)
    k = w * conductivity * patches(rng, len(w), 300)
    K, E = form(Dx, k) + form(Dy, k), form(N, w * density * specific * patches(rng, len(w), 5))
    size, biot = K.shape[0], spread(rng, 0.01, 100) if cooled else 0
    K += at(size, range(across), biot * conductivity * w.sum() / length**2 / across)
    slowest = conductivity / (density * specific * length**2) * min(biot or 1, 1)
    return Physics([K, E], *ports(rng, size), slowest, floating=not cooled)


def insulated(rng, states, units):
    """The same strip with no way out for the heat."""
    return heat(rng, states, units, cooled=False)


def flow(rng, states, units):
    """Heat carried by water or air along a channel, at a Péclet number of up to 200."""
    m, kg, _ = units
    conductivity, capacity = rng.choice([(0.6, 4.2e6), (0.026, 1.2e3)]) * [kg * m, kg / m]
    length, across = spread(rng, 1e-3, 1) * m, rng.integers(5, 9)
    width, peclet = length * spread(rng, 0.05, 0.5), spread(rng, 2, 200)
    w, N, Dx, Dy = strip(rng, states, length, width, across)
    size = N.shape[1]
    y = N @ np.resize(np.linspace(0, 1, across), size)
    carried = form(N, w * peclet / length * 6 * y * (1 - y), Dx)
    K = conductivity * (form(Dx, w) + form(Dy, w) + carried)
    # The inlet is at a fixed temperature.
    K, E = K[across:, across:], form(N, w * capacity)[across:, across:]
    B, C, Cv = ports(rng, size - across)
    # One sensor is at the outlet, since next to no heat travels upstream.
    C[0] = np.arange(size - across) >= size - 2 * across
    return Physics([K, E], B, C, Cv, conductivity / (capacity * length**2))


def timoshenko(rng, states, units, losses=None):
    """K, M and roughly the first frequency of a free, stepped beam. Nodes move and turn."""
    modulus, density, *_ = solid(rng, units)
    length = spread(rng, 1e-4, 10) * units[0]
    w, N, D = line(rng, states // 2, length, points=1)
    depth = length / spread(rng, 15, 100) * patches(rng, len(w), 2)
    area = depth * depth.mean() * spread(rng, 0.5, 3)
    inertia, (move, turn) = area * depth**2 / 12, np.eye(2)[:, None]
    stiff = w * modulus * (1 + 1j * losses * patches(rng, len(w), 10) if losses else 1)
    shear = sparse.kron(D, move) - sparse.kron(N, turn)
    K = form(sparse.kron(D, turn), stiff * inertia) + form(shear, stiff * area / 3.1)
    lumped = np.column_stack([N.T @ (w * density * part) for part in (area, inertia)])
    slowest = depth.mean() * np.sqrt(modulus / density) / length**2
    return K, sparse.diags_array(lumped.ravel(), format="csr"), slowest


def beam(rng, states, units):
    """A cantilever with Rayleigh damping and up to three dashpots."""
    K, M, slowest = timoshenko(rng, states, units)
    model = structure(rng, K[2:, 2:], M[2:, 2:], slowest)
    size, count = len(model.B), rng.integers(1, 4)
    strengths = M.diagonal()[::2].sum() * slowest * spread(rng, 0.01, 3, count)
    model.terms[1] += at(size, 2 * rng.integers(0, size // 2, count), strengths)
    return replace(model, rayleigh=None)


def free(rng, states, units):
    """A beam with no support, so with two rigid-body modes."""
    K, M, slowest = timoshenko(rng, states, units)
    return structure(rng, K, M, 6 * slowest, floating=True)


def joints(rng, states, units):
    """A beam that multipliers clamp, prop, and make rigid in a few places."""
    K, M, slowest = timoshenko(rng, states - 8, units)
    size = K.shape[0]
    nodes = 2 * rng.choice(np.arange(4, size // 2 - 4, 4), rng.integers(2, 6), replace=False)
    unknown = sparse.eye_array(size, format="csr")
    G = sparse.vstack([unknown[[0, 1, nodes[0]]], unknown[nodes[1:] + 1] - unknown[nodes[1:] + 5]])
    G, count = G * rng.choice([1, K.diagonal().mean()]), G.shape[0]
    model = structure(rng, K, M, 3 * slowest)
    terms = [sparse.block_diag([term, sparse.csr_array((count, count))]) for term in model.terms]
    terms[0] = sparse.block_array([[K, G.T], [G, None]])
    among = sorted(set(range(2, size)) - {nodes[0]})
    return Physics(terms, *ports(rng, size + count, among, True), model.slowest, slice(None))


def hysteretic(rng, states, units):
    """A cantilever with the stiffness K (1 + iη), where η is one number or differs by part."""
    loss, even = spread(rng, 4e-3, 0.1), rng.random() < 0.5
    K, M, slowest = timoshenko(rng, states, units, None if even else loss)
    K, M = K[2:, 2:] * (1 + 1j * loss * even), M[2:, 2:]
    return Physics([K, 0 * M, M], *ports(rng, K.shape[0], rates=True), slowest, slice(None))


def plate(rng, states, units):
    """A Kirchhoff plate of bicubic elements, clamped at one end, with Rayleigh damping."""
    modulus, density, *_ = solid(rng, units)
    length, poisson = spread(rng, 1e-4, 3) * units[0], rng.uniform(0.2, 0.35)
    width = length * spread(rng, 0.08, 0.3)
    wx, *X = line(rng, states // 12 + 1, length, 4, cubic=True)
    wy, *Y = line(rng, 3, width, 4, cubic=True)
    depth = width / spread(rng, 10, 100) * patches(rng, len(wx), 2)
    rigidity = wx * modulus * depth**3 / (12 * (1 - poisson**2))

    def product(weights, i, j, k, l):
        return sparse.kron(form(X[i], weights, X[j]), form(Y[k], wy, Y[l]), format="csr")

    K = product(rigidity, 2, 2, 0, 0) + product(rigidity, 0, 0, 2, 2)
    K += 2 * product(poisson * rigidity, 2, 0, 0, 2)
    K += 2 * product((1 - poisson) * rigidity, 1, 1, 1, 1)
    K, M = ((A + A.T)[12:, 12:] / 2 for A in (K, product(wx * density * depth, 0, 0, 0, 0)))
    return structure(rng, K, M, depth.mean() * np.sqrt(modulus / density) / length**2)


def acoustic(rng, states, units):
    """The pressure in a closed duct of air or water, with a lining at one end."""
    m, kg, _ = units
    speed, density = rng.choice([(343, 1.2), (1480, 1e3)]) * [m, kg / m**3]
    length, across = spread(rng, 1e-3, 10) * m, rng.integers(5, 9)
    width = length * spread(rng, 0.05, 0.4)
    w, N, Dx, Dy = strip(rng, states, length, width, across)
    w = w * patches(rng, len(w), 4) / density
    K, M, slowest = form(Dx, w) + form(Dy, w), form(N, w / speed**2), np.pi * speed / length
    lining = spread(rng, 3e-3, 0.5) * width / (across * density * speed)
    damping = at(K.shape[0], range(across), lining) + spread(rng, 1e-4, 1e-3) / slowest * K
    B, C, _ = ports(rng, K.shape[0])
    # A source is a volume velocity, so the pressure is the rate of the unknown.
    return Physics([K, damping, M], B, 0 * C, C, slowest, slice(None), floating=True)


def rlc(rng, states, units):
    """Nodal equations of a lossy line. A node between R and L has no capacitor: E is singular."""
    m, kg, ampere = units
    ohm, n = kg * m**2 / ampere**2, states // 3 - 1
    impedance, delay = spread(rng, 5, 500) * ohm, spread(rng, 1e-11, 1e-5)
    slowest, uneven = np.pi / (2 * delay), patches(rng, n, 4) * rng.uniform(0.9, 1.1, n)
    inductors, capacitors = impedance * delay / n * uneven, delay / (impedance * n) / uneven
    resistors = inductors * slowest * spread(rng, 0.01, 0.5)
    # Each section has a main node, an inner node and a current. The source's current is last.
    size = 3 * n + 2
    unknown = sparse.eye_array(size, format="csr")
    main, inner, current, following = (unknown[k : 3 * n + k : 3] for k in range(4))
    G = form(main - inner, 1 / resistors) + at(size, 3 * n, spread(rng, 0.01, 0.5) / impedance)
    branches = (inner - following).T @ current + unknown[[0]].T @ unknown[[size - 1]]
    E = form(following, capacitors) + form(current, inductors)
    # A capacitor right across the voltage source makes the index 2 and the admittance improper.
    E += at(size, 0, capacitors[0] * rng.choice([0, 1, 30]))
    among = [*range(3, size - 1, 3)]
    B, C, Cv = ports(rng, size, among)
    if rng.random() < 0.6:
        B[:, 0] = C[0] = np.arange(size) == size - 1
    return Physics([G + branches - branches.T, E], B, C, Cv, slowest, slice(None))


def rod(rng, states, length, modulus, density, least=2e-3):
    """The mesh of a stepped rod that is held at one end, its terms, and its first frequency."""
    w, N, D = line(rng, states // 2 + 1, length)
    w = w * (length / spread(rng, 10, 100)) ** 2 * patches(rng, len(w), 4)
    N, D, slowest = N[:, 1:], D[:, 1:], np.pi / 2 * np.sqrt(modulus / density) / length
    K, M = form(D, w * modulus), form(N, w * density)
    alpha, beta = rayleigh(rng, slowest, 20 * slowest, least)
    return w, N, D, [K, alpha * M + beta * K, M], slowest


def thermoelastic(rng, states, units):
    """Displacement and temperature of a rod that warms as it is squeezed."""
    modulus, density, conductivity, specific, expansion = solid(rng, units)
    length = spread(rng, 1e-5, 0.1) * units[0]
    # The coupling moves a resonance by less than this damping widens it.
    w, N, D, (K, Damp, M), slowest = rod(rng, states, length, modulus, density, least=6e-3)
    coupling = form(D, w * modulus * expansion, N)
    terms = [
        sparse.block_array([[K, -coupling], [None, form(D, w * conductivity)]]),
        sparse.block_array([[Damp, None], [293 * coupling.T, form(N, w * density * specific)]]),
        sparse.block_diag([M, 0 * M]),
    ]
    return Physics(terms, *ports(rng, 2 * K.shape[0]), slowest, slice(K.shape[0]))


def piezo(rng, states, units):
    """Displacement and voltage of a ceramic rod. The voltages have no mass."""
    m, kg, ampere = units
    modulus, density = spread(rng, 5e10, 1.2e11) * kg / m, 7600 * kg / m**3
    permittivity = spread(rng, 1e-10, 2e-8) * ampere**2 / (kg * m**3)
    length = spread(rng, 1e-4, 0.1) * m
    w, _, D, (K, Damp, M), slowest = rod(rng, states, length, modulus, density)
    coupling = form(D, w * rng.uniform(0.1, 0.7) * np.sqrt(modulus * permittivity))
    terms = [sparse.block_array([[K, coupling], [coupling, -form(D, w * permittivity)]])]
    terms += [sparse.block_diag([term, 0 * term]) for term in (Damp, M)]
    return Physics(terms, *ports(rng, 2 * K.shape[0]), slowest, slice(None))


THERMAL = heat, insulated, flow
STRUCTURAL = beam, plate, free, joints, hysteretic
OTHER = acoustic, rlc, thermoelastic, piezo
PHYSICS = {family.__name__: family for family in THERMAL + STRUCTURAL + OTHER}
