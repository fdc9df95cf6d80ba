"""Parametric pyMOR models, in and out, against pyMOR's own evaluation."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pymor.algorithms.timestepping import ImplicitEulerTimeStepper
from pymor.models.iosys import LTIModel, SecondOrderModel
from pymor.operators.constructions import AdjointOperator, LincombOperator, VectorOperator
from pymor.operators.numpy import NumpyMatrixOperator as Op
from pymor.parameters import functionals as kinds
from scipy import sparse

import tanred
from tanred.interop.pymor import AdaptiveReductor, InterpolationReductor, SecondOrderReductor
from tanred.interop.pymor.parametric import Family

N = 30
K = Op(sparse.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(N, N)).tocsc())
UNIT, LEFT = Op(sparse.eye_array(N).tocsc()), Op(np.diag(1.0 * (np.arange(N) < 9)))
B, C = Op(np.eye(N, 1)), Op(np.eye(1, N))
H = kinds.ProjectionParameterFunctional("h")
K0, K1 = (kinds.ProjectionParameterFunctional("k", 2, index) for index in (0, 1))
RANGES, MU = {"h": (0.1, 3), "k": (0.5, 2)}, {"h": 0.7, "k": [1.9, 0.6]}
VALUES = {"h": 0.7, "k_0": 1.9, "k_1": 0.6}


def formula(text):
    return kinds.ExpressionParameterFunctional(text, {"h": 1, "k": 2}, name="law")


def heat(**settings):
    return LTIModel(LincombOperator([K, LEFT, UNIT], [-K0, -H, -0.1 * K1]), B, C, **settings)


def spring(**settings):
    return SecondOrderModel(UNIT * K1, 0.3 * UNIT + LEFT * H, K * K0, B, C, **settings)


def response(model, s, mu=MU):
    return model.transfer_function.eval_tf(s, mu=model.parameters.parse(mu))


@pytest.mark.parametrize(
    "functional",
    [
        2 * H * K1 - (K0 - 3) * kinds.ConstantParameterFunctional(-1.5),
        (H * (1 + 2e-1j) + formula("exp(1j * k[1])")).conjugate(),
        formula("-h[0]**2 + (-k[0])**2 / (k[1] - 2)**-1"),
        formula("h * sqrt(k[0]) * e - pi / log10(h[0] + 1)"),
        formula("tan(h[0]) / sinh(k[0] - 1)**2 + cosh(-h[0]) - exp2(k[1] + 1) * log2(k[0])"),
    ],
)
def test_functionals_in_every_role_keep_their_values(functional):
    A = LincombOperator([K, LEFT], [-1, functional])
    outputs = AdjointOperator(B * functional)
    fom = LTIModel(A @ (UNIT * K0), B * H, outputs, Op(np.eye(1)) * K1, UNIT + LEFT * functional)
    model = Family(fom, None, RANGES).model()
    assert_allclose(model.at(VALUES).transfer(2j), response(fom, 2j))
    back = tanred.to_pymor(model)
    back = back.with_(E=pickle.loads(pickle.dumps(back.E)))
    assert back.parameters == fom.parameters
    assert_allclose(response(back, 2j), response(fom, 2j))
    for source in (fom, back):
        partly = Family(source, {"k": MU["k"]}, {"h": (0.1, 3)}).model()
        assert_allclose(partly.at(h=0.7).transfer(2j), response(fom, 2j))


@pytest.mark.parametrize("fom", [spring(), spring().to_lti(), spring(sampling_time=0.1)])
def test_structures_and_blocks_keep_their_response(fom):
    model = Family(fom, None, RANGES).model()
    assert_allclose(model.at(VALUES).transfer(0.5j), response(fom, 0.5j))
    assert_allclose(response(tanred.to_pymor(model), 0.5j), response(fom, 0.5j))


@pytest.mark.parametrize(
    ("fom", "reductor"),
    [(heat(), AdaptiveReductor), (spring(), AdaptiveReductor), (spring(), SecondOrderReductor)],
)
@pytest.mark.thorough
def test_reductors_give_a_parametric_model(fom, reductor):
    reductor = reductor(fom, parameters=RANGES)
    rom = reductor.reduce(rtol=1e-2, band=(0, 1))
    assert (type(rom), rom.parameters) == (type(fom), fom.parameters)
    assert len(reductor.V) == rom.order < N
    for mu in fom.parameters.space(RANGES).sample_uniformly(2):
        small, full = (m.transfer_function.freq_resp(np.linspace(0, 1, 30), mu) for m in (rom, fom))
        assert abs(small - full).max() <= 1e-2 * abs(full).max()


def test_a_space_may_be_given_as_mu_and_a_value_still_fixes():
    fom = heat()
    result = tanred.reduce(fom, tol=1e-3, mu=fom.parameters.space(RANGES))
    assert result.model.parameters == {"h": (0.1, 3), "k_0": (0.5, 2), "k_1": (0.5, 2)}
    rom = tanred.to_pymor(result)
    assert_allclose(response(rom, 0), response(fom, 0), rtol=1e-3)
    mu, step = rom.parameters.parse(MU), rom.parameters.parse(MU | {"k": [1.9, 1.6]})
    slope, difference = rom.A.d_mu("k", 1).assemble(mu), rom.A.assemble(step) - rom.A.assemble(mu)
    assert_allclose(slope.matrix, difference.assemble().matrix, atol=1e-12)
    assert type(tanred.reduce(fom, mu=MU).model) is tanred.System
    with pytest.raises(tanred.InputError, match="have no values"):
        tanred.to_scipy(result)


def test_the_reduced_model_is_simulated_from_its_own_initial_state():
    start = VectorOperator(K.source.from_numpy(np.eye(N, 1))) * H
    fom = heat(T=5, time_stepper=ImplicitEulerTimeStepper(20), initial_data=start)
    rom = AdaptiveReductor(fom, {"k": MU["k"]}, parameters={"h": (0.1, 3)}).reduce(rtol=1e-5)
    found, wanted = rom.output({"h": 0.7}, input=[1]), fom.output(MU, input=[1])
    assert_allclose(found, wanted, rtol=1e-3)


@pytest.mark.parametrize(
    ("functional", "message"),
    [
        (formula("abs(h[0])"), "'law'.*abs"),
        (kinds.GenericParameterFunctional(lambda mu: 1, {"h": 1}, name="mine"), "'mine'.*Generic"),
    ],
)
def test_a_functional_without_a_formula_is_named(functional, message):
    with pytest.raises(tanred.InputError, match=message):
        tanred.reduce(heat().with_(B=B * functional), parameters=RANGES)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"parameters": {"h": (1, 2)}}, "'k': 2.* have no range"),
        ({"parameters": RANGES | {"g": (1, 2)}}, "no parameter 'g'"),
        ({"parameters": {"h": (1, 2), "k_0": (1, 2)}}, "k_1 has no range"),
        ({"parameters": RANGES | {"h": 3}}, "range of h"),
        ({"parameters": RANGES, "mu": MU}, "every parameter has a range"),
        ({"parameters": (1, 2)}, "ParameterSpace"),
    ],
)
def test_bad_ranges_are_refused(given, message):
    with pytest.raises(tanred.InputError, match=message):
        tanred.reduce(heat(), **given)


def test_what_holds_at_one_value_only_is_refused():
    with pytest.raises(tanred.InputError, match="give rtol"):
        AdaptiveReductor(heat(), parameters=RANGES).reduce(tol=1e-3)
    with pytest.raises(tanred.InputError, match="one value"):
        InterpolationReductor(heat(), parameters=RANGES).reduce([1j])
    delayed = tanred.TermSystem(A=[("-exp(-h * s)", [[1.0]])], B=[1.0], parameters={"h": (0, 1)})
    with pytest.raises(tanred.InputError, match="depends on s"):
        tanred.to_pymor(delayed)
