"""Interpolation conditions, checked against dense and high-precision algebra."""

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal, assert_array_less
from scipy import sparse

import tanred
from tanred import Condition, InputError, System, interpolate
from tanred.arrays import dense
from tanred.solvers.pardiso import solver as pardiso

INF = np.inf
SOLVERS = [
    "dense",
    "superlu",
    pytest.param("pardiso", marks=pytest.mark.skipif(not pardiso.available(), reason="no wheel")),
]
U, U2, X = np.array([1.0, -2, 0.5]), np.array([0.0, 1, 1]), np.array([1.0, 3])
U_POLY = np.array([U, U2, [2, 0, -1]])
X_POLY = np.array([X, [-1, 0.5]])


def random_model(states=40, dtype=float, dt=0.0):
    """Three inputs, two outputs, and a general E."""
    rng = np.random.default_rng(7)

    def draw(*shape):
        values = rng.standard_normal(shape)
        return values + 1j * rng.standard_normal(shape) if dtype is complex else values

    A = draw(states, states) / states**0.5 - np.diag(np.linspace(2, 6, states))
    E = np.eye(states) + 0.2 * draw(states, states) / states**0.5
    return System(sparse.csr_array(A), draw(states, 3), draw(2, states), draw(2, 3), E=E, dt=dt)


def state_series(model, point, count, direction=None, left=False):
    """The coefficients of (sE − A)⁻¹ B u(s) in powers of s − point, or of 1/s at infinity."""
    A, E, B = dense(model.A), dense(model.E), model.B
    if left:
        A, E, B = A.T, E.T, model.C.T
    matrix, advance = (E, A) if point == INF else (point * E - A, -E)
    drives = [B] if direction is None else [B @ row[:, None] for row in np.atleast_2d(direction)]
    block, terms = np.zeros(drives[0].shape), []
    for k in range(count):
        block = np.linalg.solve(matrix, advance @ block + (drives[k] if k < len(drives) else 0))
        terms.append(block)
    return np.array(terms)


def tangential(model, point, count, u=None, x=None):
    """The coefficients of x(s)ᵀ (H(s) − D) u(s).

    A direction goes in before the solves. A spurious pole near the point can make the
    coefficients of H far larger than these, and combining them afterwards would cancel digits.
    """
    if u is None and x is not None:
        return (model.B.T @ state_series(model, point, count, x, left=True))[..., 0]
    terms = model.C @ state_series(model, point, count, u)
    if x is not None:
        parts = [row @ terms for row in np.atleast_2d(x)]
        terms = np.array(
            [sum(part[k - j] for j, part in enumerate(parts[: k + 1])) for k in range(count)]
        )
    return terms.reshape(count, -1)


def errors(full, reduced, point, count, u=None, x=None):
    """The relative error of each coefficient."""
    exact, found = (tangential(model, point, count, u, x) for model in (full, reduced))
    return abs(exact - found).max(axis=1) / np.maximum(abs(exact).max(axis=1), 1e-300)


def assert_meets(full, reduced, right=(), left=()):
    tolerance = 1e-10
    for point, u, count in right:
        assert errors(full, reduced, point, count, u=u).max() < tolerance
    for point, x, count in left:
        assert errors(full, reduced, point, count, x=x).max() < tolerance
        for shared, u, more in right:
            if shared == point:
                assert errors(full, reduced, point, count + more, u, x).max() < tolerance


# Right conditions, left conditions, and the order and factorizations for a real model.
CASES = {
    "distinct": ([(0, U, 2), (1, U2, 1)], [(2, X, 3)], 3, 3),
    "shared": ([(1, U, 3)], [(1, X, 3)], 3, 1),
    "all ports": ([(0.5, None, 2)], [(0.5, None, 3)], 6, 1),
    "conjugate": ([(1 + 2j, U + 1j * U2, 2)], [(1 - 2j, X * [1, 1j], 2)], 4, 1),
    "complex direction": ([(1, U + 1j * U2, 2)], [(0, X, 4)], 4, 2),
    "polynomial": ([(1j, U_POLY, 4)], [(1j, X_POLY, 4)], 8, 1),
    "uneven chains": ([(1, U_POLY, 5), (1, U2, 2)], [(1, X_POLY, 1), (1, [1, 0], 6)], 7, 1),
    "infinity": ([(INF, U_POLY, 3), (0, U, 1)], [(INF, X_POLY, 4)], 4, 2),
    "right only": ([(2j, U_POLY, 3), (INF, None, 1)], [], 9, 2),
    "left only": ([], [(2j, X_POLY, 3), (0, None, 1)], 8, 2),
    "more right": ([(1, U, 3), (1j, U2, 1)], [(1, X, 2)], 5, 2),
    "more left": ([(1, U, 1)], [(3j, X, 2)], 4, 2),
}


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("case", CASES)
def test_conditions_hold(case, dtype, solver):
    right, left, order, factorizations = CASES[case]
    full = random_model(dtype=dtype)
    result = interpolate(full, right=right, left=left, solver=solver)
    reduced, V, Z = result.model, result.V, result.Z
    assert_meets(full, reduced, right, left)
    assert_allclose(Z.T @ full.A @ V, reduced.A, atol=1e-12)
    assert_allclose(Z.T @ full.E @ V, reduced.E, atol=1e-12)
    assert_allclose(Z.T @ full.B, reduced.B, atol=1e-12)
    assert_allclose(full.C @ V, reduced.C, atol=1e-12)
    assert_array_equal(reduced.D, full.D)
    if dtype is float:
        assert (reduced.order, result.factorizations) == (order, factorizations)
        assert all(np.isrealobj(matrix) for matrix in (reduced.A, reduced.E, V, Z))


def test_the_next_derivative_is_not_matched():
    full = random_model()
    reduced = interpolate(full, right=[(1, U_POLY, 2)], left=[(1, X_POLY, 2)]).model
    assert errors(full, reduced, 1, 3, u=U_POLY)[-1] > 1e-5
    assert errors(full, reduced, 1, 3, x=X_POLY)[-1] > 1e-5
    assert errors(full, reduced, 1, 5, U_POLY, X_POLY)[-1] > 1e-7


@pytest.mark.parametrize("solver", SOLVERS)
def test_one_side_keeps_a_large_symmetric_model_symmetric_and_stable(solver):
    K = sparse.diags_array([-1.0, 2.1, -1], offsets=[-1, 0, 1], shape=(300, 300))
    E = sparse.diags_array(np.geomspace(1e-2, 1e2, 300))
    full = System(-K, np.random.default_rng(0).standard_normal((300, 3)), E=E)
    right = [(0, U, 3), (1j, None, 1), (INF, U, 2)]
    result = interpolate(full, right=right, solver=solver)
    assert_meets(full, result.model, right, left=right)
    assert_array_equal(result.Z, result.V)
    assert result.model.poles().real.max() < 0


@pytest.mark.parametrize("side", ["right", "left"])
@pytest.mark.parametrize("dtype", [float, complex])
def test_one_side_is_a_galerkin_projection(side, dtype):
    result = interpolate(random_model(dtype=dtype), **{side: [1, 2j]})
    assert_array_equal(result.Z, result.V.conj())
    assert result.notes == []
    assert result.loewner.size == 0


@pytest.mark.parametrize(
    ("entries", "same"),
    [
        ([1, 1, 1], [(1, None, 3)]),
        ([(1, U), (1, U, 2)], [Condition(1, U, multiplicity=3)]),
        ([2j, -2j], [2j]),
        ([2j, -2j, 2j, -2j], [(-2j, None, 2)]),
        ([2j, (-2j, None, 2)], [(2j, None, 2)]),
        ([2j, -2.0000000000000004j], [2j]),
        ([np.exp(1j * np.pi)], [-1]),
        ([(1, [U, 0 * U]), (1, U)], [(1, U, 2)]),
        (np.array([-INF]), [INF]),
    ],
)
def test_ways_to_write_the_same_conditions(entries, same):
    first, second = (interpolate(random_model(), right=right) for right in (entries, same))
    assert (first.model.order, first.factorizations, first.notes) == (second.model.order, 1, [])
    assert_allclose(first.model.transfer(5j), second.model.transfer(5j), rtol=1e-10)


def test_the_interpolant_is_unique():
    """Another realization, order and scale of directions, or an interpolant, give the same."""
    full = random_model()
    right, left = [(0, U_POLY, 2), (2j, U2, 1)], [(0, X, 1), (1, X_POLY, 3)]
    S, T = np.eye(40) + 0.05 * np.random.default_rng(1).standard_normal((2, 40, 40))
    similar = System(S @ full.A @ T, S @ full.B, full.C @ T, full.D, E=S @ full.E @ T)
    larger = interpolate(full, right=[*right, (7, U, 2)], left=[*left, (3j, X, 1)]).model
    expected = interpolate(full, right=right, left=left).model.transfer([0.3j, 9j])
    for source in (similar, larger):
        scaled = [(point, -1e9 * u, count) for point, u, count in reversed(right)]
        found = interpolate(source, right=scaled, left=left).model
        assert_allclose(found.transfer([0.3j, 9j]), expected, rtol=1e-8)


def test_a_model_of_the_same_order_is_recovered():
    full = random_model(states=4)
    reduced = interpolate(full, right=[(1j, U, 2)], left=[(0, X_POLY, 4)]).model
    assert_allclose(reduced.transfer([5j, 9]), full.transfer([5j, 9]), rtol=1e-10)


def exact_interpolant(poles, B, C, right, left, points):
    """The interpolant of a diagonal model, from raw chains in 120 digits."""

    def chain(ports, point, taylor, count):
        vector, columns = np.zeros(len(poles), object), []
        gaps = np.array([mpmath.mpf(point) - pole for pole in poles])
        for k in range(count):
            drive = ports @ exact(taylor[k]) if k < len(taylor) else 0
            vector = (drive - vector) / gaps
            columns.append(vector)
        return np.array(columns).T

    exact = np.frompyfunc(mpmath.mpf, 1, 1)
    with mpmath.workdps(120):
        V, Z = chain(exact(B), *right), chain(exact(C.T), *left)
        E, A, b, c = (mpmath.matrix(x.tolist()) for x in (Z.T @ V, Z.T * poles @ V, Z.T @ B, C @ V))
        return np.array([(c * (s * E - A) ** -1 * b).tolist() for s in points], complex)


def condition_numbers(model, point, count, u=None, x=None):
    """Of each coefficient of xᵀ H u at a finite point, for relative changes in A and E.

    To first order, xᵀ H u changes by y(s)ᵀ (δA − s δE) v(s), where y and v are the left and
    right states. The coefficients of a product are a convolution.
    """
    y, v = (
        np.linalg.norm(state_series(model, point, count, direction, left), axis=1).max(axis=1)
        for direction, left in ((x, True), (u, False))
    )
    A, E = (np.linalg.norm(dense(matrix), 2) for matrix in (model.A, model.E))
    change = np.convolve(np.convolve(y, v), [A + abs(point) * E, E])[:count]
    return change / abs(tangential(model, point, count, u, x)).max(axis=1)


@pytest.mark.parametrize("terms", [1, 3, 20])
@pytest.mark.parametrize("left_point", [1.0, 2.0])
@pytest.mark.sweep(3)
def test_multiplicity_twenty(terms, left_point):
    rng = np.random.default_rng(3)
    poles = -np.geomspace(0.1, 100, 80)
    B, C = rng.standard_normal((80, 3)), rng.standard_normal((2, 80))
    right = (1.0, rng.standard_normal((terms, 3)), 20)
    left = (left_point, rng.standard_normal((terms, 2)), 20)
    full = System(np.diag(poles), B, C)
    reduced = interpolate(full, right=[right], left=[left]).model
    assert reduced.order == 20
    u, x = right[1], left[1]
    conditions = [(1.0, 20, u, None), (left_point, 20, None, x)]
    if left_point == 1.0:
        conditions.append((1.0, 40, u, x))
    # An entry of the projection is a sum over n states, whose rounding grows like √n.
    rounding = full.order**0.5 * np.finfo(float).eps
    for condition in conditions:
        bounds = rounding * condition_numbers(reduced, *condition)
        # The cap keeps an ill-conditioned result from excusing its own errors.
        assert_array_less(errors(full, reduced, *condition), np.minimum(bounds, 1e-9))
    # Far from the points, only the right subspaces give the right answer.
    points = [0.1j, 50j]
    expected = exact_interpolant(poles, B, C, right, left, points)
    assert abs(reduced.transfer(points) - expected).max() < 1e-8 * abs(expected).max()


def test_dependent_directions_are_dropped():
    full = random_model()
    right = [(1, U, 3), (1, U2, 3), (1, U - 2 * U2, 2), (1, 3 * U, 1)]
    result = interpolate(full, right=right)
    assert result.model.order == 6
    assert result.notes == ["Dependent right vectors were dropped: 3 of 9."]
    assert_meets(full, result.model, right)


def test_a_dependent_polynomial_direction_is_dropped():
    result = interpolate(random_model(), right=[(1, U_POLY, 4), (1, 0.3 * U_POLY, 4)])
    assert result.model.order == 4


@pytest.mark.parametrize(
    "right",
    [[(1, [0 * U, U], 3)], [(1, [U, U2], 2), (1, [U, -U2], 2)], [(1, [U, U], 2), (1, U, 2)]],
)
def test_a_chain_goes_on_after_a_dependent_vector(right):
    full = random_model()
    result = interpolate(full, right=right)
    assert result.model.order < sum(count for *_, count in right)
    assert_meets(full, result.model, right)


@pytest.mark.parametrize("point", [1, 2j, INF])
def test_an_invariant_subspace_ends_a_chain(point):
    full = System(np.diag(-np.arange(1.0, 11)), np.eye(10)[0], np.ones(10))
    reduced = interpolate(full, right=[(point, None, 10**9)]).model
    assert reduced.order == 1
    assert_allclose(reduced.transfer(3), [[0.25]])
    both = interpolate(full, right=[(point, None, 2)], left=[(0, None, 3)])
    assert both.notes[-1] == "The right basis was padded from 1 to 3 vectors."
    assert_allclose(both.model.transfer(3), [[0.25]])


def test_more_conditions_than_states():
    full = random_model(states=5)
    reduced = interpolate(full, right=[(1j, None, 4), 3], left=[(0, X_POLY, 9)]).model
    assert reduced.order == 5
    assert_allclose(reduced.transfer(7j), full.transfer(7j), rtol=1e-10)


def test_no_response_leaves_the_feedthrough():
    result = interpolate(System(-np.eye(3), np.zeros(3), np.ones(3), 2), right=[1])
    assert_array_equal(result.model.transfer(1j), [[2]])
    assert "D alone" in result.notes[-1]


def test_a_singular_E_is_taken_at_finite_points():
    full = System(-np.eye(2), np.ones(2), E=np.diag([1, 0]))
    reduced = interpolate(full, right=[0, 1], left=[2, 3]).model
    assert_allclose(reduced.transfer([0, 9]).ravel(), [2, 1.1])


def test_the_time_step_is_kept():
    full = System(np.diag([0.9, 0.5]), np.ones(2), dt=0.01)
    reduced = interpolate(full, right=[1], left=[1]).model
    assert (reduced.order, reduced.dt) == (1, 0.01)
    assert_allclose(reduced.transfer(1), [[12]])


@pytest.mark.parametrize("unit", [1e-9, 1e9])
@pytest.mark.parametrize("left", [[], [(2, X, 4)]])
def test_units_do_not_matter(unit, left):
    full, right = random_model(), [(1j, U, 2)]
    T = unit ** np.linspace(-1, 1, 40)
    A, E = dense(full.A) * T / T[:, None], full.E * T / T[:, None]
    scaled = System(A, unit * full.B / T[:, None], full.C * T / unit, E=E / unit)
    sides = {
        side: [(point * unit, *rest) for point, *rest in entries]
        for side, entries in (("right", right), ("left", left))
    }
    found = interpolate(scaled, **sides).model
    assert found.order == 4
    assert_meets(full, System(found.A, found.B, found.C, E=found.E * unit), right, left)


def test_the_callers_arrays_are_not_changed():
    full, u = random_model(), np.asfortranarray(U_POLY + 1j)
    arrays = [full.A.data, full.E, full.B, full.C, full.D, u]
    before = [array.copy() for array in arrays]
    interpolate(full, right=[(1, u, 3)], left=[2j]).model.D[:] = 0
    for array, copy in zip(arrays, before, strict=True):
        assert_array_equal(array, copy)


def test_loewner_matrices_are_divided_differences_in_the_order_given():
    full = random_model()
    result = interpolate(full, right=[(2j, U + 1j * U2), (0, U)], left=[3, (1, X)])
    result.model.A[:] = 0
    columns = [(2j, U + 1j * U2), (-2j, U - 1j * U2), (0, U)]
    rows = [(3, np.array([1, 0])), (3, np.array([0, 1])), (1, X)]
    for power, found in enumerate([result.loewner, result.shifted_loewner]):
        H = {s: s**power * (full.transfer(s) - full.D) for s, _ in rows + columns}
        expected = [[x @ (H[w] - H[z]) @ u / (z - w) for w, u in columns] for z, x in rows]
        assert_allclose(found, expected, rtol=1e-10)


def test_loewner_matrices_at_infinity_hold_markov_parameters():
    full = random_model()
    result = interpolate(full, right=[(INF, U, 3)], left=[(INF, X, 2)])
    markov = tangential(full, INF, 5, U, X)[:, 0]
    assert_allclose(result.loewner, [markov[:3], markov[1:4]], rtol=1e-10)
    assert_allclose(result.shifted_loewner, [markov[1:4], markov[2:]], rtol=1e-10)


def paper_problem(case):
    given = case["inputs"]
    sides = {
        side: [
            (given[f"{side}_point"], [np.ravel(c) for c in given[f"{side}_direction"]], given["n"])
        ]
        for side in ("right", "left")
    }
    return System(given["A"], given["B"], given["C"]), sides


@pytest.mark.papers
@pytest.mark.parametrize("name", ["tangential_distinct_points", "tangential_coincident_points"])
def test_paper_cases(paper_case, name):
    case = paper_case(name)
    full, sides = paper_problem(case)
    result = interpolate(full, **sides)
    reduced, ((w, u, n),), ((z, x, _),) = result.model, sides["right"], sides["left"]
    found = {
        "loewner": result.loewner,
        "shifted_loewner": result.shifted_loewner,
        "reduced_poles_c": reduced.poles(),
        "reduced_value_at_2j_c": reduced.transfer(2j),
        "left_taylor": tangential(reduced, z, n, x=x),
        "right_taylor": tangential(reduced, w, n, u=u),
        "two_sided_taylor": tangential(reduced, w, 2 * n, u, x),
    }
    for key, expected in case["expected"].items():
        value = np.array(expected["value"]) @ [1, 1j] if key.endswith("_c") else expected["value"]
        assert_allclose(found[key].ravel(), np.ravel(value), rtol=0, atol=expected["tolerance"])


@pytest.mark.papers
def test_paper_case_without_a_solution(paper_case):
    full, sides = paper_problem(paper_case("tangential_pole_at_node"))
    with pytest.raises(InputError, match="point 0 is a pole of the reduced model"):
        interpolate(full, **sides)


def test_the_names_are_public():
    assert {"interpolate", "Condition"} <= set(tanred.__all__)


def test_a_structure_and_a_result_are_interpolated():
    K = 50 * (2 * np.eye(9) - np.eye(9, k=1) - np.eye(9, k=-1))
    M, B, C = np.diag(np.arange(1.0, 10)), np.eye(9, 1), np.eye(1, 9, 3)
    structure = tanred.SecondOrderSystem(M, K, B, C, rayleigh=(0.1, 0.01))
    result = interpolate(structure, right=[2j, 5j], left=[1j, 3j])
    small, s = result.model, 2j
    displacements = np.linalg.solve(s**2 * M + s * (0.1 * M + 0.01 * K) + K, B)
    assert_allclose(result.V @ np.linalg.solve(s * small.E - small.A, small.B), displacements)
    assert_allclose(result.Z.T @ B, small.B)
    again = interpolate(result, right=[s], left=[1j])
    assert_allclose(again.model.transfer(s), C @ displacements)
