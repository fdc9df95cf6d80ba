"""Models that are sums of terms, against dense algebra."""

import pickle

import numpy as np
import pytest
from scipy import sparse

import tanred
from tanred import InputError, TermSystem
from tanred.models.expression import Expression
from tanred.models.terms import Point

rng = np.random.default_rng(0)
X, Y, Z = rng.normal(size=(3, 4, 4))
B, C, D = rng.normal(size=(4, 2)), rng.normal(size=(3, 4)), rng.normal(size=(3, 2))
S = 0.3 + 2j


@pytest.mark.parametrize("text", ["1j * sqrt(-s^2 - 108.8774^2)", "sqrt(s^2 + 9)", "log(-s*s - 9)"])
def test_the_side_of_a_branch_cut_is_that_of_numpy(text):
    points = [complex(0, w) for w in (-200, -2, 0, 1, 2.5, 100, 200)]
    wanted = [eval(text.replace("^", "**"), vars(np) | {"s": s}) for s in points]
    expression = Expression.parse(text)
    assert [expression(s) for s in points] == wanted
    assert expression(np.array(points)).tolist() == wanted


@pytest.mark.parametrize("kind", [np.array, sparse.csr_array])
def test_every_role_may_be_a_sum(kind):
    model = TermSystem(
        M=kind(X),
        K=[(1 + 0.04j, kind(Y)), ("sqrt(s)", kind(Z))],
        Damp=[("1 / (1 + s)", kind(Z))],
        B=[("exp(-s)", B)],
        C=C,
        Cv=[(2, C)],
        D=[(3, D), ("s", D)],
    )

    def exact(s):
        pencil = s * s * X + (1 + 0.04j) * Y + (np.sqrt(s) + s / (1 + s)) * Z
        return (1 + 2 * s) * C @ np.linalg.solve(pencil, np.exp(-s) * B) + (3 + s) * D

    rates = np.linspace(0, 5, 30)
    assert np.allclose(model.frequency_response(rates), [exact(1j * w) for w in rates])
    assert np.allclose(model.D, 3 * D)
    for refused in (model.poles, lambda: model.step_response([0, 1])):
        with pytest.raises(InputError, match=r"'1 \+ 0.04j' of K is complex"):
            refused()


def test_parameters_come_from_a_point_or_are_fixed():
    model = TermSystem(E=X, K=[(1, Y), ("h^3", Z)], B=B, C=C, parameters={"h": (-3, 2)})
    point = pickle.loads(pickle.dumps(Point(S, {"h": -2})))
    assert np.allclose(model._form.pencil.sum(model._terms(), point), S * X + Y - 8 * Z)
    assert point == Point(S, {"h": -2}) != Point(S, {"h": 1})
    assert model._form.names == {"h"}
    assert model._ordinary() is None
    with pytest.raises(InputError, match=r"parameters \(h\)"):
        model.transfer(S)
    lists = model._terms(), model._input_terms(), model._output_terms(), model._feedthrough_terms()
    fixed = pickle.loads(pickle.dumps(model._with_matrices(*lists)))._bound({"h": -2})
    assert fixed._form == model._form.bound({"h": -2})
    assert np.allclose(fixed.transfer(S), C @ np.linalg.solve(S * X + Y - 8 * Z, B))
    assert np.allclose(fixed._ordinary().A, 8 * Z - Y)


@pytest.mark.parametrize(
    ("roles", "kind"),
    [
        ({"A": [(2, X), ("1 - s/4", Y)]}, tanred.System),
        ({"A": [("(1 + s)^2", X)], "C": [("s", C)]}, tanred.SecondOrderSystem),
        ({"M": X, "K": [("1 + 0.1*s", Y)], "Cv": C, "D": [(2, D)]}, tanred.SecondOrderSystem),
        ({"A": [("s^2", X)], "dt": 0.1}, type(None)),
        ({"A": X, "C": [("s", C)]}, type(None)),
        ({"A": X, "B": [("s", B)]}, type(None)),
        ({"M": [("s", X)], "K": Y}, type(None)),
    ],
)
def test_real_polynomials_that_fit_make_an_ordinary_model(roles, kind):
    model = TermSystem(**{"B": B} | roles)
    ordinary = model._ordinary()
    assert type(ordinary) is kind
    if ordinary:
        assert np.allclose(ordinary.transfer(S), model.transfer(S))
        assert np.allclose(ordinary.poles(), model.poles())


def test_a_loss_factor_leaves_rayleigh_damping_real():
    model = tanred.SecondOrderSystem(X, Y, B, C, rayleigh=(0, 0.1), loss_factor=0.04)
    pencil = S * S * X + (1 + 0.04j + 0.1 * S) * Y
    assert np.allclose(model.transfer(S), C @ np.linalg.solve(pencil, B))


@pytest.mark.parametrize("dt", [None, "0.1", 1j, [0.1, 0.2], -1, np.nan])
@pytest.mark.parametrize("kind", [tanred.System, tanred.TermSystem])
def test_a_time_step_that_is_no_number_from_zero_up_is_refused(kind, dt):
    with pytest.raises(tanred.InputError, match="must be the time step"):
        kind(A=[[0.5]], B=[1.0], dt=dt)


@pytest.mark.parametrize(
    ("damping", "message"),
    [
        ({"damping_ratio": "2%"}, "the damping ratio is 2%"),
        ({"damping_ratio": [0.01, 0.02]}, "the damping ratio is"),
        ({"rayleigh": ("a", "b")}, "the Rayleigh factors are"),
        ({"rayleigh": (0.1, None)}, "the Rayleigh factors are"),
    ],
)
def test_damping_that_is_no_number_is_refused(damping, message):
    with pytest.raises(tanred.InputError, match=message):
        tanred.SecondOrderSystem([[1.0]], [[1.0]], [1.0], **damping)
