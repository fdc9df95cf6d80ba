"""The worked examples of Cui and Lindquist, whose rows are grouped by output and not by lag."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tanred import SolverError
from tanred.identify.covariance import equation as equation
from tanred.identify.covariance.conditions import pick_test
from tanred.identify.covariance.extension import extend
from tanred.identify.covariance.input import of_covariances, of_values
from tanred.identify.covariance.interpolant import data_operator, interpolant, normalized, powers

pytestmark = pytest.mark.papers


def problem(case):
    """Values, a node for each, and Σ₁ … Σₙ."""
    given = case["inputs"]
    if "nodes" in given:
        nodes, groups = given["nodes"], given["taylor_coefficients"]
    else:
        nodes = np.array(given["nodes_c"]) @ [1, 1j]
        groups = [np.array(group) @ [1, 1j] for group in given["taylor_coefficients_c"]]
    values = np.concatenate(groups)
    ports = values.shape[1]
    Sigma = np.reshape(given["Sigma"], (ports, -1, ports)).swapaxes(0, 1)
    return values, np.repeat(nodes, [len(group) for group in groups]), Sigma


def by_output(blocks):
    return blocks.swapaxes(0, 1).reshape(-1, blocks.shape[2])


def matrix_l(conditions, indices):
    Z, e, _ = conditions.matrices()
    V, ports = powers(Z, e, 1 + max(indices))[1:, 1:], np.eye(len(indices))
    return np.hstack([np.kron(V[:, :t], ports[:, [i]]) for i, t in enumerate(indices)])


@pytest.mark.parametrize(
    "name",
    [
        "example_1",
        "example_2",
        "model_reduction_degree_10",
        "model_reduction_degree_6",
        "scalar_rank_drop",
    ],
)
def test_every_figure_of_the_example(paper_case, name):
    case = paper_case(f"cee_{name}")
    values, nodes, Sigma = problem(case)
    conditions, result = of_values(values, nodes), extend(values, nodes=nodes, zeros=Sigma)
    solution = interpolant(conditions, Sigma, 1.0).solution
    degree, ports, _ = Sigma.shape
    states = np.arange(degree * ports).reshape(degree, ports).T.ravel()
    found = {
        "A": by_output(solution.A),
        "B": by_output(solution.A + 2 * solution.G),
        "P": result.extras["P"][np.ix_(states, states)],
        "P_eigenvalues": result.singular_values[::-1],
        "R": result.extras["factor_D"],
        "L": matrix_l(conditions, [degree] * ports),
        "L_for_indices_3_1": matrix_l(conditions, [3, 1]),
        "rank_P": result.report["rank"],
        "pole_radius": equation.radius(equation.companion(solution.A)),
        "pick_min_eigenvalue": result.report["pick_eigenvalue"],
    }
    if covariances := case["inputs"].get("exact_covariances"):
        raw = of_covariances(covariances, None)
        K, A = normalized(raw)[1], interpolant(raw, Sigma, 1.0).solution.A
        found["A_after_undoing_normalisation"] = by_output(K @ A @ np.linalg.inv(K))
    for figure, expected in case["expected"].items():
        value = found[figure.removesuffix("_printed")]
        assert_allclose(value, expected["value"], 0, expected["tolerance"], err_msg=figure)
    assert result.report["converged"]
    assert result.model.order == result.report["rank"]


def test_an_inadmissible_solution_is_refused(paper_case):
    case = paper_case("cee_no_admissible_solution")
    values, nodes, Sigma = problem(case)
    conditions, expected = of_values(values, nodes), case["expected"]
    assert pick_test(conditions) == pytest.approx(expected["pick_min_eigenvalue"]["value"])
    P = np.array(expected["only_solution_P"]["value"])
    path = equation._Homotopy(data_operator(conditions, 0.0), Sigma)
    assert_allclose(path.residual(P.ravel(), 1.0), 0, atol=1e-9)
    with pytest.raises(SolverError, match="H P Hᵀ < I"):
        extend(values, nodes=nodes, zeros=Sigma)


def test_the_rank_of_p_reduces_degree_ten_to_six(paper_case):
    given = paper_case("cee_model_reduction_degree_10")["inputs"]
    six = paper_case("cee_model_reduction_degree_6")
    lags, points = given["exact_covariances"], np.exp(1j * np.linspace(0, np.pi, 200))

    def decibels(result):
        H = result.model.transfer(points)
        return 10 * np.log10(np.linalg.eigvalsh(H + H.conj().swapaxes(1, 2)))

    full = extend(lags, zeros=given["sigma_zeros"])
    chosen = extend(lags, zeros=given["sigma_zeros"], rank_tol=1e-2)
    printed = extend(lags, zeros=six["inputs"]["sigma_zeros"], order=6)
    assert_allclose(
        np.linalg.eigvalsh(printed.extras["P"]), six["expected"]["P_eigenvalues"]["value"]
    )
    assert chosen.model.order == 6
    assert_allclose(chosen.extras["zeros"], six["inputs"]["sigma_zeros"])
    assert np.abs(decibels(chosen) - decibels(full)).max() < 1.45
