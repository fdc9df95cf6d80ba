"""Fixing the parameters of a model, in Python and on the command line."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import tanred

K0, K1 = np.array([[2.0, -1], [-1, 1]]), np.diag([0.0, 1])
B = np.array([[1.0], [0.5]])
RANGES = {"h": (1, 1e4), "c": (-1, 2)}


def heat():
    A = [(-1, K0), ("-h", K1)]
    model = tanred.TermSystem(A=A, B=B, C=[("1 + c^2", B.T)], parameters=RANGES)
    model.input_names, model.output_names = ("power",), ("junction",)
    return model


def exact(s, h, c):
    return (1 + c**2) * B.T @ np.linalg.solve(s * np.eye(2) + K0 + h * K1, B)


def test_all_values_give_an_ordinary_model_with_its_port_names():
    fixed = heat().at({"h": 30}, c=np.float32(-0.5))
    assert type(fixed) is tanred.System
    assert (fixed.input_names, fixed.output_names, fixed.notes) == (("power",), ("junction",), ())
    assert_allclose(fixed.transfer(2j), exact(2j, 30, -0.5))


def test_some_values_leave_the_other_parameters():
    model = heat()
    partly = model.at(c=2)
    assert (partly.parameters, model.parameters) == ({"h": (1, 1e4)}, RANGES)
    assert_allclose(partly.at(h=1).transfer(1j), exact(1j, 1, 2))
    with pytest.raises(tanred.InputError, match=r"\(h\) have no values"):
        partly.transfer(1j)


@pytest.mark.parametrize(
    ("law", "kind", "factor"),
    [("k", tanred.SecondOrderSystem, 3), ("k * sqrt(s)", tanred.TermSystem, 3 * np.sqrt(2j))],
)
def test_a_structure_is_ordinary_where_it_can_be(law, kind, factor):
    model = tanred.TermSystem(M=np.eye(2), K=[(1, K0), (law, K1)], B=B, parameters={"k": (1, 5)})
    assert type(model.at(k=3)) is kind
    wanted = B.T @ np.linalg.solve(K0 + factor * K1 - 4 * np.eye(2), B)
    assert_allclose(model.at(k=3).transfer(2j), wanted)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"g": 1}, "no parameter 'g'; it has h, c"),
        ({"h": 0.5}, "h = 0.5 is outside its range, 1 to 10000"),
        ({"h": 10000.001}, "h = 10000.001 is outside"),
        *(({"h": bad}, "finite real") for bad in (np.nan, np.inf, "3", 2j, True, [2], 10**400)),
        ([1, 2], "map names to numbers"),
    ],
)
def test_bad_values_are_refused(values, message):
    with pytest.raises(tanred.InputError, match=message):
        heat().at(values)


def test_extrapolation_is_noted():
    fixed = heat().at(h=2e4, c=0, extrapolate=True)
    assert_allclose(fixed.transfer(1j), exact(1j, 2e4, 0))
    assert len(fixed.notes) == 1
    assert "h = 20000" in fixed.notes[0]
    assert "not known" in fixed.notes[0]
