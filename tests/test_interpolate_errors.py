"""Conditions that are written wrongly, or that no model can meet."""

import numpy as np
import pytest

from tanred import InputError, System, interpolate
from tanred.solvers.pardiso import solver as pardiso

SOLVERS = ["dense", "superlu", *(["pardiso"] if pardiso.available() else [])]
MODEL = System(np.diag([-1, -2, -3]), np.eye(3)[:, :2], np.ones(3))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "no conditions"),
        ({"right": 1.0}, "right must be a list"),
        ({"left": "1"}, "left must be a list"),
        ({"right": [1, np.nan]}, r"right\[1\]: the point is NaN"),
        ({"right": ["1j"]}, "must be numeric"),
        ({"right": [np.ones(2)]}, "an entry of its own"),
        ({"right": [(1, None, 1, 1)]}, "has 4 items"),
        ({"right": [(1, 3)]}, r"\(point, None, multiplicity\)"),
        ({"right": [(1, [1, 2, 3])]}, "length 2, an entry for each input"),
        ({"left": [(1, [1, 2])]}, "length 1, an entry for each output"),
        ({"right": [(1, [[1, 2], [3]])]}, "different lengths"),
        ({"right": [(1, [0, 0])]}, "direction is zero"),
        ({"right": [(1, [1, np.inf])]}, "finite entries"),
        ({"right": [(1, None, 0)]}, "multiplicity is 0"),
        ({"right": [(1, None, 1.5)]}, "multiplicity is 1.5"),
        ({"right": [1], "solver": "best"}, "no solver 'best'"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(InputError, match=message):
        interpolate(MODEL, **options)


def test_a_model_of_another_type():
    with pytest.raises(InputError, match=r"must be a tanred\.System, not str"):
        interpolate("model.mat", right=[1])


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("side", ["right", "left"])
@pytest.mark.parametrize(("pole", "name"), [(0, "0"), (-3, "-3"), (2j, r"0\+2j")])
def test_a_pole_of_the_full_model(pole, name, side, solver):
    A = [[0, 0, 0, 0], [0, -3, 0, 0], [0, 0, 0, 2], [0, 0, -2, 0]]
    # B does not reach the pole at -3.
    with pytest.raises(InputError, match=f"point {name} is a pole of the full model"):
        interpolate(System(A, [1, 0, 1, 1]), **{side: [1, pole]}, solver=solver)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("E", [[[1, 0], [0, 0]], [[0.1, 0.3], [0.3, 0.9]]])
def test_infinity_with_a_singular_E(E, solver):
    with pytest.raises(InputError, match="needs a regular E"):
        interpolate(System(-np.eye(2), np.ones(2), E=E), right=[np.inf], solver=solver)


@pytest.mark.parametrize(
    ("B", "C", "points"),
    [
        ([1, 0], [0, 1], (0, 1)),  # input and output are not coupled
        ([1, 1], [1, -3], (0, 1)),  # H(0) = H(1)
        ([1, 1], [1, -1], (np.inf, np.inf)),  # C B = 0
    ],
)
def test_a_singular_loewner_matrix(B, C, points):
    with pytest.raises(InputError, match="Loewner matrix is singular"):
        interpolate(System(np.diag([-1, -2]), B, C), right=points[:1], left=points[1:])


def test_a_pole_of_the_reduced_model():
    # H(2) = 0, so the only candidate of order 1 has a zero numerator and its pole at 5.
    full = System(np.diag([-1, -2]), [1, 1], [3, -4])
    with pytest.raises(InputError, match="point 5 is a pole of the reduced model"):
        interpolate(full, right=[2], left=[5])


def test_a_pole_of_a_one_sided_model():
    oscillator = System([[0, 1], [-1, -1]], [0, 1], [1, 0])
    with pytest.raises(InputError, match=r"point 0 is a pole of the reduced.*both sides"):
        interpolate(oscillator, right=[0])
