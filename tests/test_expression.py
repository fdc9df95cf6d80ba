"""The parser of coefficients, against Python's own arithmetic."""

import pickle
import random

import numpy as np
import pytest

from tanred import InputError
from tanred.models.expression import Expression

FUNCTIONS = {name: getattr(np.emath, name) for name in ("sqrt", "log")}
FUNCTIONS |= {name: getattr(np, name) for name in ("exp", "sin", "cos", "pi")}


def formula(rng, depth, functions=("", "", "sqrt", "exp", "log", "sin", "cos"), signs="+-*/"):
    if not depth:
        return rng.choice(["s", "s", "h", "pi", "2", ".5", "3.", "1.5e-1", "0.4j"])
    left, right = (formula(rng, rng.randrange(depth), functions, signs) for _ in "ab")
    return rng.choice(
        [
            f"{left} {rng.choice(signs)} {right}",
            f"{left}{rng.choice(signs)}-{right}",
            f"{rng.choice(functions)}({left})",
            f"({left}){rng.choice(['^', '**'])}{rng.choice('023')}",
        ]
    )


def test_random_formulas_have_the_value_that_python_gives():
    rng, compared = random.Random(0), 0
    for _ in range(1500):
        text, h = formula(rng, 5), rng.uniform(-2, 2)
        s = complex(rng.choice([0, rng.uniform(-2, 2)]), rng.uniform(-2, 2))
        try:
            with np.errstate(all="raise"):
                wanted = eval(text.replace("^", "**"), FUNCTIONS | {"s": s, "h": h})
        except ArithmeticError:
            continue
        expression = pickle.loads(pickle.dumps(Expression.parse(text, ["h"])))
        fixed = Expression.parse(expression.bound({"h": h}).text)
        found = [expression(s, {"h": h}), expression(np.full((2, 1), s), {"h": h})[1, 0], fixed(s)]
        assert np.allclose(found, wanted, rtol=1e-9, atol=1e-12), text
        assert fixed.names == expression.names - {"h"}
        compared += 1
    assert compared > 1400


def test_random_polynomials_are_expanded():
    rng = random.Random(1)
    for _ in range(300):
        expression = Expression.parse(formula(rng, 3, [""], "+-*").replace("h", "s"))
        assert np.isclose(np.polyval(expression.polynomial()[::-1], 0.3 + 1j), expression(0.3 + 1j))
    for text in ("1 / s", "s^0.5", "s^-1", "2^s", "exp(s)", "h * s", "((1 + s)^99)^99"):
        assert Expression.parse(text, ["h"]).polynomial() is None


def test_random_text_gives_a_finite_value_or_an_input_error():
    words = [*"sh(())+-*/^09.,['_é ", "pi", "sqrt", "log", "**", "1e308", "2j", "007", "if"]
    rng, accepted = random.Random(2), 0
    for _ in range(10000):
        text = "".join(rng.choices(words, k=rng.randrange(7)))
        try:
            value = Expression.parse(text, ["h"])(rng.choice([0, 1j, 1e200]), {"h": -2})
        except InputError as problem:
            assert repr(" ".join(text.split())) in str(problem)
        else:
            assert np.isfinite(value)
            accepted += 1
    assert accepted > 300


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ("2 * omega", "'2 \\* omega' has the unknown name 'omega'"),
        ("print(1)", "unknown name 'print'"),
        ("s.real", "character '.'"),
        ("0,04", "character ','"),
        ("2 s", "write products as"),
        ("2(s)", "write products as"),
        ("sqrt", "functions as"),
        ("sqrt(*s)", "functions as"),
        ("", "not a formula"),
        ("9^9^9", "power 3.8742e\\+08"),
        ("s^-1000", "power -1000"),
        ("1 / 0", "not finite"),
        ("9" * 400, "not finite"),
        ("s+" * 10**5, "200,000 characters"),
        ("-" * 3000 + "s", "nested"),
        ("(" * 1000 + "s" + ")" * 1000, "nested"),
        (np.nan, "not finite"),
        (10**400, "not finite"),
        (True, "not bool"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_refusals(given, cause):
    with pytest.raises(InputError, match=cause) as problem:
        Expression.parse(given)
    assert len(str(problem.value)) < 300


def test_real_values_are_floats_and_a_pole_is_named():
    assert repr(Expression.parse("lambda^3", ["lambda"])(1j, {"lambda": -1.1})) == repr((-1.1) ** 3)
    assert Expression.parse("sqrt(-4)")(0) == Expression.parse("sqrt(s)")(-4) == 2j
    assert len({Expression.parse(1 + 0.04j), Expression.parse("1 + 0.04j")}) == 1
    with pytest.raises(InputError, match=r"'h / \(s - 2j\)' is not finite at s = 0\+2j, h = 3"):
        Expression.parse("h / (s - 2j)", ["h"])(np.array([1j, 2j]), {"h": 3})


def test_an_array_gives_the_bits_of_each_point_even_on_branch_cuts():
    rng = random.Random(3)
    points = np.array([complex(a, b) for a in (0.0, -0.0, -1.5, 0.7) for b in (0.0, -0.0, 2, -3)])
    texts = ["sqrt(-s^2 - 25)", "log(s * s)", "(s^3)^0.5", "sqrt(sqrt(s)^2 - 9)"]
    compared = 0
    for text in texts + [formula(rng, 4) for _ in range(400)]:
        try:
            expression = Expression.parse(text, ["h"])
            wanted = [expression(s, {"h": -0.3}) for s in points.tolist()]
        except InputError:
            continue
        assert expression(points, {"h": -0.3}).tolist() == wanted, text
        compared += 1
    assert compared > 300


def test_slopes_of_random_formulas_agree_with_differences():
    rng, moving = random.Random(4), 0
    for _ in range(500):
        expression = Expression.parse(f"{formula(rng, 3)} * (1 + s)^h".replace("pi", "h"), ["h"])
        s, h = complex(rng.uniform(0.5, 1), rng.uniform(0.5, 1)), rng.uniform(0.6, 0.9)
        try:
            above, below = (expression(s, {"h": h + step}) for step in (1e-6, -1e-6))
        except InputError:
            continue
        slope = expression.slope("h", s, {"h": h})
        assert abs(slope - (above - below) / 2e-6) <= 1e-6 * (abs(above) + abs(slope)), expression
        moving += slope != 0
    assert moving > 450


def test_slopes_at_a_branch_point():
    for text in ("sqrt(h * s)", "(h * s)^0.6", "s^h", "(h - 2)^0", "(h - 2)^2"):
        assert Expression.parse(text, ["h"]).slope("h", 0, {"h": 2}) == 0
    with pytest.raises(InputError, match=r"'sqrt\(h\)' has no derivative by h at h = 0"):
        Expression.parse("sqrt(h)", ["h"]).slope("h", 1j, {"h": 0})
