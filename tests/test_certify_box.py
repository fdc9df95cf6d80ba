"""The error bound over a box of parameters, against dense algebra with no help from tanred."""

import numpy as np
import pytest
import scipy.linalg
from launching import run_script
from scipy import sparse

import tanred
from tanred.estimate import cover
from tanred.estimate.cell import CellBounds
from tanred.krylov.dual_norms import ResidualColumns
from tanred.models.expression import Expression
from tanred.models.interval import enclosure
from tanred.reduction import plan
from tanred.solvers.pencil import Pencil
from tanred.solvers.semidefinite import Weights, doubt_on_matrices

SIDE = 9
SIZE = SIDE**2
FILMS = {"top": (0.01, 100), "bottom": (0.01, 100)}


@pytest.fixture(autouse=True)
def krylov(monkeypatch):
    monkeypatch.setattr(plan, "WHOLE_SPACE", 0)


def plate():
    """Conduction, which is singular; films on three edges; a consistent capacity; two sources."""
    steps, unit = np.diff(np.eye(SIDE), axis=0), np.eye(SIDE)
    line, mass = steps.T @ steps, (np.abs(steps).T @ np.abs(steps) + 2 * unit) / (6 * SIDE)
    first, last = np.diag(unit[0]), np.diag(unit[-1])
    films = np.kron(first, mass), np.kron(last, mass), np.kron(mass, first)
    sources = np.eye(SIZE)[:, [12, 58]]
    return np.kron(line, unit) + np.kron(unit, line), films, np.kron(mass, mass), sources


CONDUCTION, (TOP, BOTTOM, EDGE), CAPACITY, SOURCES = plate()


def heat(parameters=FILMS, **roles):
    films = [(name, film) for name, film in zip(parameters, (TOP, BOTTOM, EDGE), strict=False)]
    usual = {"K": [(1, CONDUCTION), *films], "E": CAPACITY, "B": SOURCES, "C": SOURCES.T}
    return tanred.TermSystem(**(usual | roles), parameters=parameters)


def response(model, values, frequencies):
    def total(role):
        terms = [term for term in model.terms if term.role == role]
        return sum(
            eval(term.coefficient.replace("^", "**"), vars(np) | values)
            * sparse.csr_array(term.matrix).toarray()
            for term in terms
        )

    times, modes = scipy.linalg.eigh(total("E"), -total("A"))
    states = modes.T @ total("B") / (1 + 1j * np.outer(frequencies, times))[:, :, None]
    return total("C") @ modes @ states + total("D")


def true_error(model, reduced, band=None, count=60):
    random, worst = np.random.default_rng(1), 0
    frequencies = np.clip(np.append(0, np.geomspace(1e-4, 1e8, 150)), *(band or (0, np.inf)))
    for _ in range(count):
        values = {}
        for name, (lo, hi) in model.parameters.items():
            share = np.clip(random.uniform(-0.3, 1.3), 0, 1)
            values[name] = lo * (hi / lo) ** share if lo > 0 else lo + share * (hi - lo)
        full, small = (response(each, values, frequencies) for each in (model, reduced))
        error, peak = (np.linalg.norm(x, 2, axis=(1, 2)).max() for x in (full - small, full))
        worst = max(worst, error / peak)
    return worst


ONE = {"h": (0.01, 100)}
LUMPED = np.diag(np.diag(CAPACITY) * (np.arange(SIZE) % 5 > 0))
HALF = np.diag(np.diag(CAPACITY) * (np.arange(SIZE) < 40))
COVERED = {
    "one film": (heat(ONE), {"tol": 1e-5}),
    "two films": (heat(), {"tol": 1e-3}),
    "three films": (heat(dict.fromkeys("abc", (1, 5))), {"tol": 1e-2}),
    "other outputs": (heat(ONE, C=np.eye(SIZE)[[3, 40, 77]], D=np.ones((3, 2))), {"tol": 1e-3}),
    "a band": (heat(ONE, C=np.eye(SIZE)[[30]]), {"tol": 1e-3, "band": (3, 200)}),
    "massless states": (heat(ONE, E=LUMPED), {"tol": 1e-3}),
    "a massless port": (heat(ONE, E=LUMPED, C=np.eye(SIZE)[[10]]), {"tol": 1e-3, "band": (0, 1e4)}),
    "a film from zero": (
        heat({"h": (0, 30)}, K=[(1, CONDUCTION), (0.5, EDGE), ("h", TOP)]),
        {"tol": 1e-3},
    ),
    "a capacity": (
        heat({"c": (0.01, 100)}, K=[(1, CONDUCTION + TOP)], E=[(1, CAPACITY), ("c", HALF)]),
        {"tol": 1e-3},
    ),
    "a fixed parameter": (heat({"top": (1, 100), "bottom": (2, 2)}), {"tol": 1e-3}),
    "formulas": (
        heat(
            {"x": (-1, 2)},
            K=[("1 + x^2", CONDUCTION), ("-exp(2 * x)", -TOP)],
            E=[(1, CAPACITY), ("2 + sin(3 * x)", HALF)],
        ),
        {"tol": 1e-2},
    ),
}


@pytest.mark.parametrize("name", COVERED)
@pytest.mark.sweep(6)
def test_bound_lies_between_the_error_and_the_tolerance(name):
    model, options = COVERED[name]
    result = tanred.reduce(model, certify=True, **options)
    assert result.report.converged and result.report.order < SIZE / 2, result.report.notes
    error = true_error(model, result.model, options.get("band"))
    assert error <= result.report.error_bound <= options["tol"]


@pytest.mark.parametrize("order", [6, 10])
@pytest.mark.thorough
def test_poor_result_has_a_bound_above_its_error(order):
    model = heat()
    result = tanred.reduce(model, order=order, certify=True)
    error = true_error(model, result.model)
    assert result.report.order == order
    assert 1e-3 < error <= result.report.error_bound <= 20 * error


@pytest.mark.parametrize("seed", range(6))
def test_cell_bounds_hold_for_any_basis_and_anchor(seed):
    random = np.random.default_rng(seed)
    model = heat(C=random.normal(size=(3, SIZE))) if seed % 2 else heat()
    with Pencil(model, keep_symmetry=True) as pencil:
        weights = Weights.of(pencil)
        assert doubt_on_matrices(pencil, weights) is None
        terms = np.array([pencil.pattern.matrix(each).toarray() for each in pencil.terms])
        terms, B, C = np.tensordot(weights.mixes, terms, 1), pencil.B, pencil.outputs[0].T
        drawn = [np.tensordot(10 ** random.uniform(-1, 1, 4), terms, 1) for _ in range(1 + seed)]
        basis = scipy.linalg.orth(np.hstack([np.linalg.solve(each, B) for each in drawn]))
        columns = ResidualColumns(pencil, weights, basis)
        bounds, phases = CellBounds(columns.galerkin, weights.of_mass), 1j**weights.of_mass
        sharpest = np.inf
        for _ in range(20):
            lo = 10 ** random.uniform(-2, 2, (1, 3))
            hi = lo * (1 + 10 ** random.uniform(-2, 0.7) * random.random(3))
            lo, hi = weights.over(lo, hi)[:, 0]
            anchor = columns.anchor(lo * 10 ** (random.uniform(-1, 1, 4) * random.integers(2)))
            inside = lo + (hi - lo) * np.clip(random.uniform(-0.5, 1.5, (12, 4)), 0, 1)
            P = np.tensordot(inside * phases, terms, 1)
            small = C @ basis @ np.linalg.solve(basis.T @ P @ basis, (basis.T @ B)[None])
            error = np.linalg.norm(C @ np.linalg.solve(P, B[None]) - small, 2, axis=(1, 2)).max()
            sharpest = min(sharpest, bounds.error_over(lo, hi, anchor)[0] / error)
            endless = np.where(weights.of_mass, np.inf, hi)
            assert error <= bounds.error_over(lo, endless, anchor)[0]
            # At the one frequency 1, the weights of E stand for its coefficients.
            peak = bounds.peak(lo, hi, (1, 1))
            assert peak.least <= np.linalg.norm(small, 2, axis=(1, 2)).min()
    assert 1 <= sharpest <= (1e3 if seed % 2 else 2)


INDEFINITE = TOP - 0.01 * (np.eye(SIZE, k=30) + np.eye(SIZE, k=-30))
FOUR = dict.fromkeys("abcd", (1, 2))
NOT_COVERED = {
    "sign": heat({"h": (0, 2)}, K=[(1, CONDUCTION + 9 * TOP), ("h - 1", TOP)]),
    "semidefinite": heat({"h": (1, 2)}, K=[(1, CONDUCTION + np.eye(SIZE)), ("h", INDEFINITE)]),
    "at its least": heat({"h": (0, 1)}, K=[(1, CONDUCTION), ("h", TOP), ("1 - h", BOTTOM)]),
    "B, C or D": heat(ONE, B=[("h", SOURCES)]),
    "depends on s": heat(ONE, K=[(1, CONDUCTION), ("h * (2 + s) / (1 + s)", TOP)]),
    "not symmetric": heat(ONE, K=[(1, CONDUCTION + 0.1 * np.triu(CONDUCTION)), ("h", TOP)]),
    "3 parameters": heat(FOUR, K=[(1, CONDUCTION), ("a * b", TOP), ("c * d", BOTTOM)]),
    "4 different": heat(ONE, K=[("h", CONDUCTION), ("2 * h", TOP), ("h^2", EDGE), ("1 + h", TOP)]),
    "finite top": heat(ONE, E=LUMPED, B=np.eye(SIZE)[:, [10]], C=np.eye(SIZE)[[10]]),
}


@pytest.mark.parametrize("cause", NOT_COVERED)
@pytest.mark.sweep(3)
def test_model_that_is_not_covered_gets_the_plain_result(cause):
    model = NOT_COVERED[cause]
    options = {"tol": 1e-2, "band": (0, 100) if cause == "depends on s" else None}
    plain, report = (tanred.reduce(model, certify=each, **options).report for each in (False, True))
    assert report.error_bound is None and cause in report.notes[-1]
    assert (report.order, report.converged) == (plain.order, plain.converged)


def test_limit_of_cells_gives_no_bound(monkeypatch):
    monkeypatch.setattr(cover, "MOST_CELLS", 20)
    report = tanred.reduce(heat(), tol=1e-2, certify=True).report
    assert report.error_bound is None and report.converged and "cells" in report.notes[-1]


@pytest.mark.parametrize(
    "text",
    [
        "x * y - x",
        "x^2 + x^3",
        "1 / y - y^-2",
        "y^x",
        "sqrt(y) * log(y)",
        "sin(3 * x)",
        "-cos(x * y)",
    ],
)
def test_enclosure_holds_and_shrinks(text):
    random, expression = np.random.default_rng(0), Expression.parse(text, "xy")
    lo, width = random.uniform([-3, 0.5], 3, (100, 2)), 10 ** random.uniform(-6, 1, (100, 1))
    least, most = enclosure(
        expression,
        {"x": (lo[:, 0], lo[:, 0] + width[:, 0]), "y": (lo[:, 1], lo[:, 1] + width[:, 0])},
    )
    x, y = np.moveaxis(lo + width * random.random((200, 100, 2)), 2, 0)
    values = eval(text.replace("^", "**"), vars(np) | {"x": x, "y": y})
    assert (least <= values).all() and (values <= most).all()
    assert ((most - least <= 100 * width[:, 0]) | (width[:, 0] > 0.01)).all()


@pytest.mark.parametrize("text", ["1 / x", "x^-2", "sqrt(x)", "x^0.5", "sin(1 / x)", "1j * x"])
def test_enclosure_is_unknown_where_a_part_is_endless_or_complex(text):
    ends = enclosure(Expression.parse(text, "x"), {"x": (np.array([-1.0]), np.array([2.0]))})
    assert np.isnan(ends).all()


@pytest.mark.cluster
def test_bound_over_a_box_on_two_ranks():
    run_script(
        2,
        """
        from mpi4py import MPI
        import test_certify_box as case

        case.plan.WHOLE_SPACE = 0
        model = case.heat(case.ONE)
        roles = {}
        for role, coefficient, matrix in model.terms:
            roles.setdefault(role, []).append((coefficient, matrix))
        spread = tanred.TermSystem(**roles, parameters=case.ONE, comm=MPI.COMM_WORLD)
        result = tanred.reduce(spread, tol=1e-3, certify=True)
        assert case.true_error(model, result.model) <= result.report.error_bound <= 1e-3
        """,
    )
