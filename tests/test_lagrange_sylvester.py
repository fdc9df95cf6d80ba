"""Interpolation of values and derivatives, against the systems that made them."""

import math
import runpy
from pathlib import Path

import numpy as np
import pytest

from tanred.errors import InputError
from tanred.identify.cayley import to_discrete
from tanred.identify.impulse.realization import realize
from tanred.identify.response.lagrange_sylvester.interpolation import lagrange_sylvester
from tanred.systems.first_order import System

power = np.linalg.matrix_power


def derivative(model, node, j=0):
    if np.isinf(node):
        return model.C @ power(model.A, j - 1) @ model.B if j else model.D
    term = model.C @ power(np.linalg.inv(node * model.E - model.A), j + 1) @ model.B
    return (-1) ** j * math.factorial(j) * term + (j == 0) * model.D


def sampled(model, nodes, orders=None):
    orders = [0] * len(nodes) if orders is None else orders
    return np.array([derivative(model, *each) for each in zip(nodes, orders, strict=True)])


def random_system(order, outputs, inputs, dt=0, unit=1):
    normal = np.random.default_rng(0).standard_normal
    A = normal((order, order))
    A = 0.9 * A / abs(np.linalg.eigvals(A)).max() - (dt == 0) * np.eye(order)
    B, C, D = normal((order, inputs)), normal((outputs, order)), normal((outputs, inputs))
    return System(unit * A, unit * B, C, D, dt=dt)


def boundary(count, dt):
    return np.exp(1j * np.linspace(0, np.pi, count)) if dt else 1j * np.linspace(0, 4, count)


def gap(model, truth, unit=1):
    nodes = unit * boundary(23, truth.dt)
    exact = sampled(truth, nodes)
    return abs(sampled(model, nodes) - exact).max() / abs(exact).max()


def unit_noise(shape):
    return np.random.default_rng(1).standard_normal((*shape, 2)) @ [1, 1j] / 2**0.5


LAYOUTS = {
    "complex": ([1j, 2j, 3j, 1 + 1j, 2 - 1j], None),
    "conjugates": ([1j, -1j, 2j, -2j, 3j, 1 + 1j, 2 - 1j, 2 + 1j], None),
    "stable side": (0.3 * np.exp(1j * np.arange(1, 7)) - 0.4, None),
    "real": (np.linspace(1, 3, 11), None),
    "one node": ([2] * 10, range(10)),
    "infinity": ([np.inf] * 10, range(10)),
    "shuffled": ([np.inf, 1 + 1j, 1, np.inf, 1 + 1j, 1, 1 + 1j, np.inf], [2, 1, 1, 0, 0, 0, 2, 1]),
}


@pytest.mark.parametrize("dt", [0, 0.1])
@pytest.mark.parametrize("ports", [(1, 1), (2, 3), (3, 1)])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_exact_data_give_the_minimal_system(layout, ports, dt):
    truth, (nodes, orders) = random_system(4, *ports, dt), LAYOUTS[layout]
    result = lagrange_sylvester(nodes, sampled(truth, nodes, orders), derivatives=orders, dt=dt)
    assert result.report["converged"] and result.model.order == 4 and result.model.dt == dt
    assert result.model.A.dtype == result.model.B.dtype == float
    assert gap(result.model, truth) < (1e-5 if layout == "real" else 1e-8)


@pytest.mark.parametrize("unit", [1e-9, 1e9])
@pytest.mark.parametrize("node", [0, 1j, np.inf])
def test_the_unit_of_frequency_does_not_matter(node, unit):
    truth, nodes = random_system(4, 1, 1, unit=unit), [node * unit] * 10
    model = lagrange_sylvester(nodes, sampled(truth, nodes, range(10)), derivatives=range(10)).model
    assert model.order == 4 and gap(model, truth, unit) < 1e-8


def test_order_40_over_five_decades():
    rates = np.logspace(0, 5, 20)
    A = np.kron(np.diag(rates), [[-0.03, 1], [-1, -0.03]])
    truth = System(A, np.repeat(rates, 2), np.tile([1, 0.3], 20))
    nodes, orders = np.repeat(1j * np.logspace(-0.3, 5.3, 60), 2), [0, 1] * 60
    model = lagrange_sylvester(nodes, sampled(truth, nodes, orders), derivatives=orders).model
    assert model.poles() == pytest.approx(truth.poles(), rel=1e-7)


def test_repeated_and_unstable_poles():
    nodes = 1j * np.arange(1, 8)
    result = lagrange_sylvester(nodes, (nodes + 1) ** -3 + 1 / (nodes - 2))
    assert np.poly(result.model.A) == pytest.approx(np.poly([-1, -1, -1, 2]))
    assert not result.report["stable"]


def test_the_least_multiplicity_and_one_less():
    truth, nodes = random_system(4, 1, 1), np.array([1j, 2j, 3j, 1 + 1j, -1j, 0])
    values = sampled(truth, nodes)
    assert gap(lagrange_sylvester(nodes, values, order=4).model, truth) < 1e-10
    with pytest.raises(InputError, match="multiplicity, 9, is too small to confirm"):
        lagrange_sylvester(nodes, values)
    with pytest.raises(InputError, match="multiplicity is 8, too small for order 4, which 9"):
        lagrange_sylvester(nodes[:-1], values[:-1], order=4)


@pytest.mark.parametrize("shape", [(1, 3), (3, 1)])
def test_real_typed_samples_that_are_not_square(shape):
    s = np.array([0.0, 0.5, 2, 3, 5, 8])
    values = np.array([1, 2, 3]) / (s[:, None] + 1) + np.array([1, 0, -1]) / (s[:, None] + 4)
    model = lagrange_sylvester(s, values.reshape(-1, *shape)).model
    assert model.poles() == pytest.approx([-4, -1])
    assert derivative(model, 1) == pytest.approx(np.reshape([0.7, 1, 1.3], shape))


def test_real_and_complex_nodes_mixed():
    s = np.array([0, 1, 2j, -2j, 5j, -5j, 7j, -7j])
    model = lagrange_sylvester(s, 1 / (s + 1) + (s + 2) / ((s + 2) ** 2 + 9)).model
    assert {part.dtype for part in (model.A, model.B, model.C, model.D)} == {np.dtype(float)}
    assert model.poles() == pytest.approx([-2 - 3j, -2 + 3j, -1])
    assert derivative(model, 0).item() == pytest.approx(15 / 13)


def test_markov_parameters_give_the_poles_of_the_hankel_matrix():
    markov = np.r_[0, 0.9 ** np.arange(39) + 0.5 ** np.arange(39)]
    result = lagrange_sylvester([np.inf] * 40, markov, derivatives=range(40), dt=1)
    assert result.model.poles() == pytest.approx([0.5, 0.9])
    assert realize(markov, dt=1).model.poles() == pytest.approx([0.5, 0.9])
    assert (np.diff(result.singular_values) <= 0).all()


@pytest.mark.parametrize("ports", [(1, 1), (2, 3), (3, 1)])
def test_noise_sets_the_order_and_is_averaged(ports):
    truth, nodes = random_system(4, *ports, dt=1), boundary(300, 1)
    values = sampled(truth, nodes) + 1e-3 * unit_noise((300, *ports))
    result = lagrange_sylvester(nodes, values, dt=1, noise=1e-3)
    assert result.report["converged"] and result.model.order == 4
    assert result.report["misfit_over_noise"] == pytest.approx(1, abs=0.1)
    assert gap(result.model, truth) < 2e-4


@pytest.mark.parametrize("powers", [False, True])
def test_weighting_discounts_the_poor_samples(powers):
    truth, nodes = random_system(4, 1, 1, dt=1), boundary(400, 1)
    noise = np.where(np.arange(400) < 300, 1e-3, 0.3)
    values = sampled(truth, nodes).ravel() + noise * unit_noise((400,))
    plain, weighted = (
        lagrange_sylvester(nodes, values, dt=1, order=4, noise=each, powers=powers).model
        for each in (None, noise)
    )
    good = nodes[:300:10]
    errors = [abs(sampled(each, good) - sampled(truth, good)).max() for each in (plain, weighted)]
    assert errors[1] < errors[0] / 3


def test_noisy_data_need_a_word_about_their_accuracy():
    truth, nodes = random_system(2, 1, 1), boundary(20, 0)
    values = sampled(truth, nodes) + 1e-5 * unit_noise((20, 1, 1))
    with pytest.raises(InputError, match="noisy"):
        lagrange_sylvester(nodes, values)
    assert lagrange_sylvester(nodes, values, tol=1e-3).model.order == 2
    assert not lagrange_sylvester(nodes, values, order=2, tol=1e-9).report["converged"]


def test_dc_is_matched_only_on_request():
    s = 1j * np.linspace(0, 10, 101)
    values = np.r_[0.6, 0.5 / (1 + s[1:])]
    free, held = (lagrange_sylvester(s, values, order=1, dc_gain=gain) for gain in (None, 0.6))
    assert derivative(free.model, 0).item() == pytest.approx(0.5, abs=0.02)
    assert derivative(held.model, 0).item() == pytest.approx(0.6, abs=1e-12)
    rms = [
        np.std(np.r_[e, -e]) for e in (sampled(r.model, s).ravel() - values for r in (free, held))
    ]
    assert held.report["added_rms_error"] == pytest.approx(rms[1] - rms[0])
    assert "constraints raise" in held.report["notes"][-1] and "added_error" not in free.report


def test_a_derivative_at_a_complex_node_as_a_constraint():
    truth, nodes = random_system(6, 2, 2), boundary(60, 0)
    values, slope = sampled(truth, nodes) + 1e-6 * unit_noise((60, 2, 2)), derivative(truth, 2j, 1)
    model = lagrange_sylvester(nodes, values, order=6, constraints=[(2j, 1, slope)]).model
    assert derivative(model, 2j, 1) == pytest.approx(slope, abs=1e-12)
    assert gap(model, truth) < 1e-4


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"nodes": [1j, 2j]}, "shape"),
        ({"nodes": [1j, 1j, 2j]}, "given twice"),
        ({"nodes": [1j, np.nan, 2j]}, "sample 2"),
        ({"values": [1, [2, 3], 4]}, "one shape"),
        ({"values": [0, 0, 0]}, "zero"),
        ({"values": [1e200, 2, 3]}, "scale them"),
        ({"nodes": [1e40j, 2j, 3j], "dt": 1, "powers": True}, "leave out powers"),
        ({"values": [2, 2, 2]}, "constant"),
        ({"values": np.ones((3, 101))}, "limit"),
        ({"nodes": np.arange(100_001), "values": np.ones(100_001)}, "limit"),
        ({"derivatives": [0, 1, 0]}, "derivative 0 is missing"),
        ({"derivatives": [0, 0.5, 0]}, "whole numbers"),
        ({"order": 101}, "1 to 100"),
        ({"order": 2, "block_rows": 2}, "too few"),
        ({"noise": 0}, "positive"),
        ({"noise": [1, 2]}, "one number"),
        ({"noise": 0.1, "tol": 0.1}, "give one"),
        ({"nodes": [1, 2j, 3j], "shift": 1}, "is a node"),
        ({"dc_gain": [1, 2]}, "1 x 1"),
        ({"dc_gain": 1j}, "real"),
        ({"relative_degree": -1}, "whole number"),
        ({"order": 1, "relative_degree": 2}, "raise the order"),
        ({"order": 1, "dc_gain": 1, "constraints": [(0, 0, 2)]}, "contradict"),
        ({"constraints": [(0, 1)]}, "not a constraint"),
    ],
)
def test_bad_input(change, message):
    with pytest.raises(InputError, match=message):
        lagrange_sylvester(**{"nodes": [1j, 2j, 3j], "values": [1, 2, 4]} | change)


def test_q_parameter_example():
    example = runpy.run_path(str(Path(__file__).parents[1] / "examples" / "q_parameter.py"))
    model = example["main"]().model
    assert model.poles().real.max() < -0.1
    for s in 1j * np.geomspace(0.1, 300, 9):
        assert example["ride"](model, s) == pytest.approx(example["wanted"](s), rel=1e-7)


def complex_of(pairs):
    return np.array(pairs) @ [1, 1j]


def meets(found, expected, signs=1):
    value = np.array(expected["value"])
    if np.iscomplexobj(found):
        value = complex_of(value)
    return abs(found * signs - value).max() <= expected["tolerance"]


def paper_data(inputs):
    chains = [complex_of(chain) for chain in inputs["derivatives_c"]]
    nodes = np.repeat(complex_of(inputs["nodes_c"]), [len(chain) for chain in chains])
    return nodes, np.concatenate(chains), [j for chain in chains for j in range(len(chain))]


def as_in_the_paper(inputs):
    nodes, values, orders = paper_data(inputs)
    sizes = {"order": inputs["n"], "block_rows": inputs["q"]}
    return lagrange_sylvester(nodes, values, derivatives=orders, dt=1, powers=True, **sizes)


@pytest.mark.papers
def test_printed_example(paper_case):
    case = paper_case("ls_example")
    result, expected = as_in_the_paper(case["inputs"]), case["expected"]
    model, (nodes, values, orders) = result.model, paper_data(case["inputs"])
    assert meets(result.singular_values[:4], expected["singular_values"])
    assert meets(result.singular_values[:4], expected["singular_values_full"])
    R22, printed = result.extras["R22"][:, :4], expected["R22_first_4_columns"]
    assert meets(R22, printed, np.sign(np.diag(R22) * np.diag(printed["value"])))
    signs = np.sign(model.C[0] * expected["C_hat"]["value"][0])
    assert meets(model.A, expected["A_hat"], np.outer(signs, signs))
    assert meets(model.B, expected["B_hat"], signs[:, None])
    assert meets(model.C, expected["C_hat"], signs) and meets(model.D, expected["D_hat"])
    assert meets(model.poles(), expected["poles_c"])
    again = sampled(model, nodes, orders)
    assert meets(again[0], expected["w10_c"]) and meets(again[2:].real, expected["w30_to_w34"])
    assert meets(abs(again - values).max(), expected["max_data_error"])
    by_default = lagrange_sylvester(nodes, values, derivatives=orders, dt=1).model
    assert meets(by_default.poles(), expected["poles_c"])


@pytest.mark.papers
@pytest.mark.parametrize("name", ["ls_example_conjugate_dropped", "ls_example_four_decimal_data"])
def test_variants_of_the_printed_example(paper_case, name):
    result, case = as_in_the_paper(paper_case(name)["inputs"]), paper_case(name)["expected"]
    found = {
        "N": result.report["total_multiplicity"],
        "singular_values": result.singular_values[: len(case["singular_values"]["value"])],
        "poles_c": result.model.poles(),
        "D_hat": result.model.D,
    }
    assert [key for key in case if not meets(found[key], case[key])] == []


@pytest.mark.papers
@pytest.mark.parametrize("powers", [False, True])
def test_relative_degree_through_the_moebius_map(paper_case, powers):
    case = paper_case("ls_relative_degree")
    inputs, expected = case["inputs"], case["expected"]
    model = lagrange_sylvester(
        1j * np.array(inputs["omega"]),
        complex_of(inputs["response_c"]),
        order=inputs["n"],
        relative_degree=inputs["relative_degree"],
        block_rows=inputs["q"],
        shift=inputs["moebius_lambda"],
        powers=powers,
    ).model
    assert meets(model.poles(), expected["continuous_poles_c"])
    assert meets(
        sampled(model, [np.inf] * 4, range(4)).ravel(), expected["continuous_D_CB_CAB_CAAB"]
    )
    mapped = sampled(to_discrete(model, inputs["moebius_lambda"]), [-1] * 4, range(4)).ravel()
    assert meets(mapped, expected["discrete_derivatives_at_minus_1_orders_0_to_3"])
