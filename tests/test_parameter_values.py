"""Fixing the parameters of a model, in Python and on the command line."""

import json
import os
import runpy
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.io import loadmat

import tanred
from tanred.cli import main
from tanred.formats.writers.plot import draw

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


def test_derivatives_have_the_closed_form():
    model = tanred.TermSystem(
        A=[("-a * exp(-tau * s)", [[1.0]])],
        B=[("sqrt(b)", [1.0])],
        C=[1.0],
        D=[("a^2", [[1.0]])],
        parameters={"a": (1, 5), "tau": (0, 1), "b": (1, 9), "idle": (0, 1)},
    )
    s, a, tau, b = np.array([[0, 1j], [2 + 3j, -0.1]]), 2, 0.3, 4
    delay = np.exp(-tau * s)
    pencil = s + a * delay
    wanted = {"a": 2 * a - 2 * delay / pencil**2, "tau": 2 * a * s * delay / pencil**2}
    wanted |= {"b": 0.25 / pencil, "idle": 0 * s}
    found = model.derivatives(s, {"a": a, "tau": tau}, b=b, idle=0)
    for name in wanted:
        assert_allclose(found[name], wanted[name][..., None, None], rtol=1e-13)
    with pytest.raises(tanred.InputError, match=r"\(b, idle\) have no values"):
        model.derivatives(1j, a=a, tau=tau)


@pytest.mark.parametrize("size", [5, 400])
def test_derivatives_by_parameters_in_every_role_agree_with_differences(size):
    rng, units = np.random.default_rng(size), sparse.diags_array(np.geomspace(1, 1e3, size))
    laws = {"M": "p", "K": "(1 + q * s)^p", "Damp": "q / p", "B": "exp(-q * s)", "C": "log(p)"}
    shapes = {"B": (size, 2), "C": (3, size), "Cv": (3, size), "D": (3, 2)}

    def matrix(role):
        if role in shapes:
            return rng.normal(size=shapes[role])
        bands = rng.uniform(size=(3, size)) + np.array([[0], [4], [0]])
        return units @ sparse.dia_array((bands, [-1, 0, 1]), shape=(size, size))

    laws |= {"Cv": "p * q", "D": "sin(q)"}
    roles = {role: [(1, matrix(role)), (law, matrix(role))] for role, law in laws.items()}
    model = tanred.TermSystem(**roles, parameters={"p": (1, 2), "q": (0, 1)})
    s, values = [0, 0.4j, 1 + 2j], {"p": 1.3, "q": 0.6}
    for name, found in model.derivatives(s, values).items():
        above, below = (model.at(values | {name: values[name] + step}) for step in (1e-6, -1e-6))
        assert_allclose(found, (above.transfer(s) - below.transfer(s)) / 2e-6, rtol=1e-6, atol=1e-8)


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    tanred.save("heat.mat", heat())

    def invoke(line, status=0):
        result = CliRunner().invoke(main, line.split())
        assert result.exit_code == status, result.output
        return result

    return invoke


def test_a_result_is_exported_and_swept_at_a_value(run):
    run("reduce heat.mat --tol 1e-6 --band 0.1 10 -o rom.mat")
    run("export rom.mat --set h=300 --set c=-1 -o at.mat")
    fixed, stored = tanred.load("at.mat"), loadmat("at.mat", simplify_cells=True)
    assert (stored["tanred_format"], fixed.output_names) == (1, ("junction",))
    assert (stored["report"]["tolerance"], stored["report"]["converged"]) == (1e-6, 1)
    assert_allclose(fixed.transfer(1j), exact(1j, 300, -1), rtol=1e-5)
    for source in ("rom.mat --set h=300 --set c=-1", "at.mat"):
        run(f"sweep {source} --points 3 -o h.npz")
        assert_allclose(np.load("h.npz")["H"][1], exact(1j, 300, -1), rtol=1e-5)
    far = run("export rom.mat --set h=2e4 --set c=0 --extrapolate -o far.mat")
    assert "not known" in far.stderr
    assert "error_estimate" not in loadmat("far.mat", simplify_cells=True)["report"]


def test_reduce_and_info_fix_some_parameters(run):
    run("reduce heat.mat --set c=1 -o rom.mat")
    rom = tanred.load("rom.mat")
    assert rom.parameters == {"h": (1, 1e4)}
    assert_allclose(rom.at(h=7).transfer(1j), exact(1j, 7, 1), rtol=1e-3)
    shown = json.loads(run("info heat.mat --set c=1 --json").stdout)
    assert shown["parameters"] == {"h": [1, 1e4]}
    assert shown["plan"]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("export heat.mat --set h=3 -o x.mat", "(c) have no values"),
        ("export heat.mat -o x.s1p --ports Z", "(h, c) have no values"),
        ("sweep heat.mat --set c=0 -o x.csv", "(h) have no values"),
        ("sweep heat.mat --set c=3 --set h=1 -o x.csv", "--extrapolate"),
        ("reduce heat.mat --set g=3 -o x.mat", "no parameter 'g'"),
        ("info heat.mat --set h", "NAME=NUMBER"),
        ("info heat.mat --set h=nan", "finite"),
        ("info heat.mat --set h=1 --set h=2", "twice"),
    ],
)
def test_commands_name_what_is_wrong(run, line, message):
    assert message in run(line, status=2).stderr
    assert not list(Path().glob("x.*"))


def test_export_fixes_a_structure_and_fits_what_depends_on_frequency(tmp_path):
    roles = {"M": np.eye(2), "Damp": 0.3 * K0, "B": B, "parameters": {"k": (1, 5)}}
    for law, options in [("k", {}), ("k * s / (1 + s)", {"band": (0.1, 5), "tol": 1e-6})]:
        model = tanred.TermSystem(K=[(1, K0), (law, K1)], **roles)
        tanred.export(tmp_path / "x.mat", model, at={"k": 2}, **options)
        pencil = (1 + 0.3j) * K0 - np.eye(2) + K1 * (2j / (1 + 1j) if options else 2)
        fixed = tanred.load(tmp_path / "x.mat")
        assert_allclose(fixed.transfer(1j), B.T @ np.linalg.solve(pencil, B), rtol=1e-4)
    with pytest.raises(tanred.InputError, match="no parameter 'k'; it has none"):
        tanred.export(tmp_path / "y.mat", fixed, at={"k": 2})


@pytest.mark.parametrize("count", [1, 2, 4])
@pytest.mark.thorough
def test_the_plot_marks_the_worst_value(count, tmp_path):
    K = sparse.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(20, 20))
    ranges = {f"h{i}": (1, 100) for i in range(count)}
    films = [(f"h{i} / 100", np.diag(np.arange(20) % 4 == i) * 1.0) for i in range(count)]
    model = tanred.TermSystem(E=np.eye(20), K=[(1, K), *films], B=np.eye(20, 1), parameters=ranges)
    result = tanred.reduce(model, tol=1e-2)
    figure = draw(result, title="rod")
    figure.savefig(tmp_path / "rod.png")
    family, box = figure.axes[:2]
    (star,) = (line for line in box.lines if line.get_label().startswith("Worst value"))
    worst = np.array([*result.report.worst_value.values()])
    assert len(family.lines) > 5
    assert_allclose(star.get_xdata(), worst[:1] if count <= 2 else np.log10(worst) / 2, atol=1e-12)


@pytest.mark.programs
def test_two_calculix_runs_give_a_third(tmp_path):
    example = runpy.run_path(str(Path(__file__).parents[1] / "examples" / "film_coefficient.py"))
    ccx = Path(os.environ["TANRED_PROGRAMS"]) / "ccx"
    result, error, expected, found = example["main"](tmp_path, ccx)
    assert result.report.converged and result.report.order < 20
    assert error <= 1e-4
    assert_allclose(found, expected, atol=1e-4 * np.linalg.norm(expected))
