"""Ordinary forms of a model that must reduce as its clean form does."""

import control
import mpmath
import numpy as np
import pytest
import scipy.linalg
from scipy import signal, sparse
from scipy.sparse.linalg import splu
from specimens import gain, response

import tanred
from tanred import InputError, SecondOrderSystem, System
from tanred.interop import rational
from tanred.interop.incoming import as_model
from tanred.reduction.reduction import describe

CIRCLE = np.exp(1j * np.linspace(0, np.pi, 150))
AXIS = 1j * np.geomspace(1e-2, 10, 150)


def error(found, right):
    return abs(np.ravel(found) - np.ravel(right)).max() / abs(right).max()


def fraction_at(top, bottom, points):
    with mpmath.workdps(50):
        top, bottom = ([mpmath.mpmathify(x) for x in each[::-1]] for each in (top, bottom))
        values = [[mpmath.polyval(p, s, asc=True) for p in (top, bottom)] for s in points.tolist()]
        return np.array([complex(above / below) for above, below in values])


def roots_at(zeros, poles, gain, points):
    return gain * np.prod(points[:, None] - zeros, 1) / np.prod(points[:, None] - poles, 1)


def printed_fraction(seed, pairs):
    """Coefficients of four digits. Their rounding makes many poles unstable."""
    random = np.random.default_rng(seed)
    poles = -random.uniform(0.01, 0.5, pairs) + 1j * random.uniform(0, 0.5, pairs)
    both = np.poly(-random.uniform(0.01, 0.6, 2 * pairs - 1)), np.poly([*poles, *poles.conj()])
    return [np.array([float(f"{x:.4g}") for x in each]) for each in both]


TOP, BOTTOM = printed_fraction(10, 18)
FRACTIONS = {
    "degree 36": (TOP, BOTTOM, 0),
    "degree 80": (*printed_fraction(5, 40), 0),
    "integrators": (TOP, np.append(BOTTOM, [0, 0]), 0),
    "undamped": (TOP, np.polymul(BOTTOM, [1, 0, 400]), 0),
    "improper": (np.polymul(TOP, [1, 2, 3, 4]), BOTTOM, 0),
    "repeated": (np.ones(1), np.poly(-np.ones(30)), 0),
    "narrow high-pass": (*signal.butter(14, 0.05, "high"), 0.1),
    "unstable by rounding": (*signal.cheby1(30, 1, 0.2), 0.1),
}


@pytest.mark.parametrize("name", FRACTIONS)
def test_long_fraction_is_realized(name):
    top, bottom, dt = FRACTIONS[name]
    model, points = as_model(control.tf(top, bottom, dt)), CIRCLE if dt else AXIS
    assert model._is_real()
    assert error(model.transfer(points), fraction_at(top, bottom, points)) <= 1e-9


@pytest.mark.parametrize(("seed", "pairs"), [(0, 10), (1, 14), (2, 25)])
def test_verdict_on_a_long_fraction_is_true(seed, pairs):
    top, bottom = printed_fraction(seed, pairs)
    result = tanred.reduce(signal.TransferFunction(top, bottom), tol=1e-4)
    found = error(result.model.transfer(AXIS), fraction_at(top, bottom, AXIS))
    assert found <= 1.1 * result.report.error_estimate + 1e-9


@pytest.mark.parametrize("name", FRACTIONS)
def test_long_fraction_reaches_the_tolerance(name):
    top, bottom, dt = FRACTIONS[name]
    points = CIRCLE if dt else AXIS
    result = tanred.reduce(control.tf(top, bottom, dt), tol=1e-4, band=None if dt else (1e-2, 10))
    assert result.report.converged
    assert error(result.model.transfer(points), fraction_at(top, bottom, points)) <= 1.5e-4


def test_matrix_of_long_fractions():
    filters = [[signal.butter(12 + i + 2 * j, 0.06 + 0.1 * i) for j in (0, 1)] for i in (0, 1)]
    tops, bottoms = ([[each[k] for each in row] for row in filters] for k in (0, 1))
    right = np.array([[fraction_at(*each, CIRCLE) for each in row] for row in filters])
    result = tanred.reduce(control.tf(tops, bottoms, 1), tol=1e-6)
    assert result.report.converged
    assert error(result.model.transfer(CIRCLE), right.transpose(2, 0, 1)) <= 2e-6


def taps_as_roots(count):
    taps = signal.remez(count, [0, 0.2, 0.25, 0.5], [1, 0])
    return np.roots(taps), np.zeros(count - 1), taps[0]


def turned(zeros, poles, gain):
    return zeros * np.exp(0.5j), poles * np.exp(0.5j), gain


@pytest.mark.parametrize(
    ("roots", "dt"),
    [
        (taps_as_roots(60), 1),
        (taps_as_roots(101), 0.01),
        (turned(*taps_as_roots(61)), 1),
        (signal.cheby1(40, 1, 0.2, output="zpk"), 1),
        (signal.cheby2(24, 80, [0.5, 1], "band", analog=True, output="zpk"), 0),
        (signal.butter(60, 1, analog=True, output="zpk"), 0),
    ],
)
def test_long_filter_given_by_its_roots(roots, dt):
    system = signal.ZerosPolesGain(*roots, **({"dt": dt} if dt else {}))
    result, points = tanred.reduce(system, tol=1e-5), CIRCLE if dt else AXIS
    assert result.report.converged
    assert error(result.model.transfer(points), roots_at(*roots, points)) <= 1.1e-5


def test_poor_realization_is_not_silent(monkeypatch):
    system, exact = signal.ZerosPolesGain(*taps_as_roots(101), dt=1), rational.orthonormal

    def spoil(factor):
        def spoiled(*given):
            A, b, c = exact(*given)
            return A, b, factor * c

        monkeypatch.setattr(rational, "orthonormal", spoiled)

    assert not as_model(system).notes
    spoil(1 + 1e-5)
    assert any("off by 1e-05" in note for note in tanred.reduce(system).report.notes)
    spoil(1.1)
    with pytest.raises(InputError, match="no state-space form"):
        tanred.reduce(system)


def tied_chain(size, seed, free=False, stiffness=1.0, mass=1.0):
    """K, M and the constraints of a rod with three pairs of nodes tied together."""
    random = np.random.default_rng(seed)
    strain = (
        np.diff(np.eye(size), axis=0)
        if free
        else np.eye(size + 1, size, -1) - np.eye(size + 1, size)
    )
    K = stiffness * size**2 * strain.T @ (random.uniform(1, 2, (len(strain), 1)) * strain)
    nodes = np.eye(size)[random.permutation(size)[:6]]
    return K, np.diag(mass * random.uniform(1, 2, size)), nodes[:3] - nodes[3:]


@pytest.mark.parametrize("size", [12, 60, 400])
@pytest.mark.parametrize("free", [False, True])
@pytest.mark.parametrize(("stiffness", "mass"), [(1, 1), (1e9, 1e-3)])
@pytest.mark.sweep(3)
def test_damping_ratio_with_multipliers(size, free, stiffness, mass):
    K, M, ties = tied_chain(size, size, free, stiffness, mass)
    B, ratio = np.eye(size)[:, [size // 3, size // 2]], 0.02
    allowed = scipy.linalg.null_space(ties)
    squares, modes = scipy.linalg.eigh(allowed.T @ K @ allowed, allowed.T @ M @ allowed)
    squares[: int(free)] = 0
    shapes, band = B.T @ allowed @ modes, np.sqrt(stiffness / mass) * np.array([1, 20])
    s = 1j * np.append(np.linspace(*band, 300), np.sqrt(squares).clip(*band))[:, None]
    weights = 1 / (s**2 + 2 * ratio * np.sqrt(squares) * s + squares)
    right = np.einsum("ik,sk,jk->sij", shapes, weights, shapes)
    model = SecondOrderSystem(
        sparse.block_diag([M, np.zeros((3, 3))]),
        sparse.block_array([[sparse.csr_array(K), ties.T], [ties, None]]),
        np.vstack([B, np.zeros((3, 2))]),
        damping_ratio=ratio,
    )
    assert error(model.transfer(s[::100, 0]), right[::100]) <= 1e-8
    for second_order in (False, True):
        result = tanred.reduce(model, tol=1e-5, band=tuple(band), second_order=second_order)
        assert result.report.converged
        gap, peak = (
            np.linalg.norm(x, 2, (1, 2)).max()
            for x in (result.model.transfer(s[:, 0]) - right, right)
        )
        assert gap <= 1e-5 * peak


@pytest.mark.parametrize("size", [30, 400])
@pytest.mark.parametrize("form", ["reaction", "prescribed", "mixed"])
def test_damping_ratio_where_a_projection_holds_multipliers(size, form):
    K, M, ties = tied_chain(size, 1)
    allowed, unit, none = scipy.linalg.null_space(ties), np.eye(size + 3), np.zeros((3, 3))
    squares, modes = scipy.linalg.eigh(allowed.T @ K @ allowed, allowed.T @ M @ allowed)
    momenta = M @ allowed @ modes
    Damp = scipy.linalg.block_diag((momenta * 0.04 * np.sqrt(squares)) @ momenta.T, none)
    K, M = np.block([[K, ties.T], [ties, none]]), scipy.linalg.block_diag(M, none)
    b, c = unit[-1 if form == "prescribed" else size // 3], unit[-1 if form == "reaction" else 9]
    points = 1j * np.append(np.linspace(1, 20, 12), np.sqrt(squares[squares < 400]))
    right = np.array([c @ np.linalg.solve(K + s * Damp + s * s * M, b) for s in points])
    if form == "mixed":
        Q = np.linalg.qr(np.random.default_rng(0).normal(size=K.shape))[0]
        K, M, b, c = Q.T @ K @ Q, Q.T @ M @ Q, b @ Q, c @ Q
    model = SecondOrderSystem((M + M.T) / 2, (K + K.T) / 2, b, c, damping_ratio=0.02)
    result = tanred.reduce(model, tol=1e-5, band=(1, 20))
    assert result.report.converged
    assert error(result.model.transfer(points), right) <= 1.5e-5


@pytest.mark.parametrize(("K", "M"), [([-1, -9], [1, 1]), ([1, 1], [1, -9])])
def test_damping_ratio_refuses_a_negative_mass_or_stiffness(K, M):
    with pytest.raises(InputError, match="semidefinite"):
        SecondOrderSystem(np.diag(M), np.diag(K), [1, 1], damping_ratio=0.02).first_order()


def edge_elements(cells, seed=0):
    """Curl-curl in a cube of air with iron and a conductor: K, the conductivity, two coils, and
    the gradients of the nodes."""
    random = np.random.default_rng(seed)
    d = sparse.eye_array(cells, cells + 1, k=1) - sparse.eye_array(cells, cells + 1)
    n, c = sparse.eye_array(cells + 1), sparse.eye_array(cells)

    def kron(x, y, z):
        return sparse.kron(sparse.kron(x, y), z)

    gradient = sparse.vstack([kron(d, n, n), kron(n, d, n), kron(n, n, d)], format="csr")
    curl = sparse.block_array(
        [
            [None, -kron(n, c, d), kron(n, d, c)],
            [kron(c, n, d), None, -kron(d, n, c)],
            [-kron(c, d, n), kron(d, c, n), None],
        ],
        format="csr",
    )
    faces, edges = curl.shape
    reluctivity = random.uniform(1, 2, faces) * np.where(random.random(faces) < 0.2, 1e-3, 1)
    metal = (np.indices([cells + 1] * 3) <= cells // 2).all(axis=0).ravel()
    sigma = (abs(gradient) @ metal == 2) * random.uniform(1, 2, edges)
    coils = curl[[1, faces // 3 + cells]].T.toarray()
    K = curl.T @ sparse.diags_array(reluctivity) @ curl
    return K, sparse.diags_array(sigma), coils, gradient[:, ~metal]


def coulomb_response(matrices, B, C, gradient):
    """A penalty on the divergence is another gauge, and so has the same response."""
    penalized = (sparse.csc_array(each + gradient @ gradient.T, dtype=complex) for each in matrices)
    return np.array([C @ splu(each).solve(B + 0j) for each in penalized])


BAND = (1e-2, 1e2)
POINTS = 1j * np.geomspace(*BAND, 7)


@pytest.mark.parametrize("cells", [3, 7])
@pytest.mark.parametrize("form", ["plain", "units", "mixed", "complex", "discrete", "second order"])
@pytest.mark.sweep(3)
def test_curl_curl_without_a_gauge(cells, form):
    K, E, B, gradient = edge_elements(cells, seed=cells)
    size, random = len(B), np.random.default_rng(0)
    K = K * (1 + 0.1j) if form == "complex" else K
    M = 1e-2 * E * (form == "second order")
    left = right = sparse.eye_array(size, format="csr")
    if form == "units":
        left, right = (sparse.diags_array(10 ** random.uniform(-4, 4, size)) for _ in range(2))
    elif form == "mixed":
        left = (left + 0.5 * sparse.eye_array(size, k=1)).tocsr()[random.permutation(size)]
    points, rates, options = POINTS, POINTS, {"band": BAND}
    if form == "second order":
        model = SecondOrderSystem(M, K, B, B.T, Damp=E)
    elif form == "discrete":
        model, points, options = System(E, B, B.T, E=E + K, dt=1), CIRCLE[1::25], {}
    else:
        model = System(-left @ K @ right, left @ B, B.T @ right, E=left @ E @ right)
    matrices = [K + s * E + s * s * M for s in rates]
    if form == "discrete":
        matrices = [z * (E + K) - E for z in points]
    result = tanred.reduce(model, tol=1e-5, **options)
    assert result.report.converged
    exact = coulomb_response(matrices, B, B.T, gradient)
    assert error(result.model.transfer(points), exact) <= 1.5e-5
    assert any(f"dimension {gradient.shape[1]} " in note for note in result.report.notes)
    assert result.report.full_order == len(result.V) == len(result.Z) == size


def test_gauged_bases_give_the_fields_in_the_users_rows():
    K, E, B, gradient = edge_elements(4)
    result = tanred.reduce(System(-K, B, B.T, E=E), tol=1e-8, band=BAND, verify=True)
    small = result.model
    field = result.V @ np.linalg.solve(1j * small.E - small.A, small.B)
    assert error(E @ field, coulomb_response([K + 1j * E], B, E, gradient)) <= 1e-3
    assert error(result.Z.T @ B, small.B) <= 1e-3
    assert result.report.verification.passed
    assert "null space" in describe(System(-K, B, E=E))["structure"]


def test_gauged_run_resumes(tmp_path):
    K, E, B, _ = edge_elements(7)
    for _ in range(2):
        result = tanred.reduce(System(-K, B, E=E), band=BAND, checkpoint=tmp_path)
    assert any("Resumed" in note for note in result.report.notes)


@pytest.mark.parametrize("cells", [3, 7])
@pytest.mark.parametrize("port", ["input", "output"])
def test_port_that_sees_the_null_space_is_refused(cells, port):
    K, E, B, _ = edge_elements(cells)
    leaky = B.copy()
    leaky[-1, 1] += 1e-4
    B, C = (leaky, B.T) if port == "input" else (B, leaky.T)
    words = f"singular at every frequency, and {port} 2 acts on its null space.*gauge"
    with pytest.raises(InputError, match=words):
        tanred.reduce(System(-K, B, C, E=E), band=BAND)


@pytest.mark.parametrize("seed", range(6))
def test_a_solve_on_a_hidden_pole_does_not_refute_a_good_result(seed):
    K, E, B, gradient = edge_elements(3, seed=seed)
    result = tanred.reduce(System(E, B, B.T, E=E + K, dt=1), tol=1e-5)
    assert result.report.converged
    points = CIRCLE[1::25]
    exact = coulomb_response([z * (E + K) - E for z in points], B, B.T, gradient)
    assert gain(exact - response(result.model, points)) <= 1e-5 * gain(exact)
