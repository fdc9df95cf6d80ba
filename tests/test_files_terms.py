"""Sums of terms in the model file, the loss factor, and result format 2."""

import json
import random
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner
from launching import run_script
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.io import loadmat, savemat

import tanred
from tanred import InputError, TermSystem
from tanred.cli import main

VERSION_2 = Path(__file__).parent / "fixtures" / "rom_version_2.mat"
K = np.array([[2.0, -1, 0], [-1, 2, -1], [0, -1, 2]])
M, G, S = np.diag([1.0, 2, 3]), np.diag([0.0, 0, 5]), 0.1 + 2j
TEXT = """\
mapping = "rows.dof"

[parameters]
g = [1, 1e4]

[inputs]
push = "30:x"

[outputs]
speed = "10:y:velocity"

[matrices]
M = "part.mat:mass"

[matrices.K]
"part.mat:frame" = 1
"part.mat:glue" = "g * sqrt(s)"
"""


def response(pencil):
    return [[S * np.linalg.solve(pencil, [1, 0, 0])[1]]]


@pytest.fixture
def path(tmp_path):
    savemat(tmp_path / "part.mat", {"mass": M, "frame": sparse.csc_array(K), "glue": G, "x": K[:2]})
    (tmp_path / "rows.dof").write_text("30.1\n10.2\n20.3\n")
    (tmp_path / "part.toml").write_text(TEXT)
    return tmp_path / "part.toml"


def edited(path, old, new):
    assert old in TEXT
    path.write_text(TEXT.replace(old, new))
    return path


@pytest.mark.parametrize(
    ("damping", "of_mass", "of_stiffness"),
    [
        ({}, 0, 1),
        ({"rayleigh": (0.5, 0.01)}, 0.5 * S, 1 + 0.01 * S),
        ({"loss_factor": 0.04}, 0, 1 + 0.04j),
        ({"loss_factor": 0.04, "rayleigh": (0, 0.01)}, 0, 1 + 0.04j + 0.01 * S),
    ],
)
def test_sums_with_ports_and_damping(path, damping, of_mass, of_stiffness):
    model = tanred.load(path, **damping)
    assert (model.parameters, model.output_names) == ({"g": (1, 1e4)}, ("speed",))
    pencil = (S**2 + of_mass) * M + of_stiffness * (K + 3 * np.sqrt(S) * G)
    assert_allclose(model._bound({"g": 3}).transfer(S), response(pencil))


def test_constant_sums_load_as_an_ordinary_model(path):
    model = tanred.load(edited(path, '"g * sqrt(s)"', "2.5"), damping_ratio=0.02)
    assert type(model) is tanred.SecondOrderSystem and model.damping_ratio == 0.02
    assert_allclose(model.K, K + 2.5 * G)
    assert any("left out: g" in note for note in model.notes)


def test_a_pair_overrides_a_sum_and_a_loss_factor_joins_a_damping_matrix(path):
    path.write_text("loss_factor = 0.04\n" + TEXT)
    pairs = [f"K={path.parent}/part.mat:frame", f"Damp={path.parent}/part.mat:glue"]
    model = tanred.load(path, *pairs)
    assert model.terms[0][:2] == ("K", "1 + 0.04j")
    assert_allclose(model.transfer(S), response(S**2 * M + S * G + (1 + 0.04j) * K))
    assert type(tanred.load(path, *pairs, loss_factor=0)) is tanred.SecondOrderSystem


def test_labelled_terms_are_matched_by_node(tmp_path):
    (tmp_path / "all.mtx").write_text("1,11, 1,11, 2.0\n2,11, 1,11, -1.0\n2,11, 2,11, 3.0\n")
    (tmp_path / "film.mtx").write_text("2,11, 2,11, 7.0\n")
    (tmp_path / "heat.toml").write_text(
        'parameters = { h = [0, 1] }\ninputs = ["2:temp"]\n[matrices]\nM = "all.mtx"\n'
        'K = { "film.mtx" = "h", "all.mtx" = 1 }'
    )
    model, whole = tanred.load(tmp_path / "heat.toml"), np.array([[2, -1], [-1, 3]])
    wanted = np.linalg.inv((S + 1) * whole + np.diag([0, 3.5]))[1, 1]
    assert_allclose(model._bound({"h": 0.5}).transfer(S), [[wanted]])


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("g * sqrt", "G * sqrt", "glue in K: the coefficient 'G .*unknown name 'G'"),
        ("[1, 1e4]", "[1e4, 1]", "the lower first"),
        ("[1, 1e4]", "3", "two finite numbers"),
        ("g = [", "s = [", "rename the parameter"),
        ("mat:glue", "mat:x", "x is 2 x 3, but .*frame is 3 x 3"),
        ("mat:glue", "mat:paste", "no variable paste"),
        ('"part.mat:frame" = 1', "frame.mtx = 1", "in quotes"),
        ('"part.mat:frame" = 1', 'Damp = "part.mat:glue"', "move it up"),
        ('"part.mat:frame" = 1', "loss_factor = 0.1", "move it above"),
        ("[matrices.K]", "[matrices.Damp]\n[matrices.K]", "has no terms"),
        ("mapping", "damping_ratio = 0.02\nmapping", "damping ratio needs .* parameters"),
        ("mapping", "loss_factor = -1\nmapping", "0 or more"),
        ("mapping", "loss_factor = 0.1\ndamping_ratio = 0.1\nmapping", "given twice"),
    ],
)
def test_slips_are_named(path, old, new, cause):
    with pytest.raises(InputError, match=cause):
        tanred.load(edited(path, old, new))


def test_no_term_is_overwritten(path):
    savemat(glue := path.with_name("glue.mat"), {"glue": G})
    edited(path, "part.mat:glue", "glue.mat")
    done = CliRunner().invoke(main, ["reduce", str(path), "-o", str(glue)])
    assert done.exit_code == 2 and "is an input" in done.stderr


@pytest.mark.cluster
def test_each_rank_holds_its_rows(path):
    plain = path.with_name("plain.toml")
    plain.write_text(TEXT.replace("g * sqrt(s)", "2 * s"))
    run_script(
        2,
        f"""
        from tanred.arrays import dense
        whole, part = (tanred.load("{path}", rayleigh=(1, 2), comm=c) for c in (None, comm))
        own = slice(part._rows.start, part._rows.stop)
        assert part._form == whole._form and part._rows.count < 3
        for (role, _, a), (_, _, b) in zip(whole.terms, part.terms):
            wanted = a if role == "D" else a[:, own] if role[0] == "C" else dense(a)[own]
            assert np.array_equal(wanted, dense(b))
        model = tanred.load("{plain}", comm=comm)
        assert np.array_equal(dense(model.Damp), np.diag([0, 0, 10])[own])
        assert np.array_equal(model.Cv, np.array([[0, 1, 0]])[:, own])
        """,
    )


@pytest.mark.parametrize(
    "model",
    [
        TermSystem(M=M, K=[(1 + 0.04j, sparse.csr_array(K))], B=K, C=M, D=[("s", G)]),
        TermSystem(A=[("h", K), (1, 1j * G)], B=[1, 2, 3], parameters={"h": (0, 1)}, dt=0.1),
        TermSystem(A=[("exp(s)", np.zeros((0, 0)))], B=np.zeros((0, 1)), D=2),
    ],
    ids=["square ports", "discrete", "order 0"],
)
def test_format_2_round_trip(tmp_path, model):
    model.input_names = ("a", "b", "c")[: model.D.shape[1]]
    tanred.save(tmp_path / "rom.mat", model)
    loaded, stored = tanred.load(tmp_path / "rom.mat"), loadmat(tmp_path / "rom.mat")
    assert stored["tanred_format"] == 2 and not stored.keys() & set("ABCDE")
    for term, held, again in zip(model.terms, stored["terms"].ravel(), loaded.terms, strict=True):
        assert (held["role"].item(), held["coefficient"].item()) == term[:2] == again[:2]
        assert (held["matrix"] == term.matrix).all() and (again.matrix == term.matrix).all()
    for name in ("parameters", "dt", "input_names"):
        assert getattr(loaded, name) == getattr(model, name)
    assert len(loaded.notes) == bool(model.dt)


def test_version_2_still_opens():
    model = tanred.load(VERSION_2)
    assert (model.parameters, model.input_names) == ({"k": (1, 10)}, ("force",))
    assert_allclose(model._bound({"k": 4}).transfer(1j), [[3 / (-2 + 4 * (1 + 0.04j))]])


def test_info_lists_the_terms_and_parameters():
    words = ["info", str(VERSION_2), "--band", "1", "2"]
    fields = json.loads(CliRunner().invoke(main, [*words, "--json"]).stdout)
    assert fields["parameters"] == {"k": [1, 10]} and "K: k * (1 + 0.04j)" in fields["terms"]
    assert "k from 1 to 10" in CliRunner().invoke(main, words).stdout


def test_an_ordinary_sum_is_saved_in_format_1(tmp_path):
    tanred.save(tmp_path / "rom.mat", TermSystem(A=[(-1, K), (2, G)], B=[1, 0, 0]))
    stored = loadmat(tmp_path / "rom.mat")
    assert stored["tanred_format"] == 1 and (stored["A"] == 2 * G - K).all()


def test_a_large_result_is_compressed(tmp_path):
    tanred.save(tmp_path / "rom.mat", tanred.System(-np.eye(1300), np.ones(1300)))
    assert (tmp_path / "rom.mat").stat().st_size < 10**6
    assert (-np.eye(1300) == tanred.load(tmp_path / "rom.mat").A).all()


@pytest.mark.parametrize(
    ("field", "value", "cause"),
    [
        ("role", "Q", "'Q' is not a role"),
        ("role", "A", "another kind of model"),
        ("role", "Damp", "has no K"),
        ("role", 1.0, r"terms\(1\).role is not a line of text"),
        ("coefficient", "open('x')", "unknown name 'open'"),
        ("coefficient", np.array(["s", "s"]), "not a line of text"),
        ("matrix", "text", "not a dense matrix"),
        ("matrix", sparse.csc_array((10**8, 1)), "not a dense matrix"),
        ("matrix", np.ones((1, 1, 2)), "not a dense matrix"),
        ("matrix", np.ones((2, 2)), "needs 2 rows"),
        ("matrix", np.nan, "holds NaN"),
        ("terms", 1.0, "not a struct array"),
        ("terms", {"role": "K"}, "not a struct array"),
        ("parameters", "k", "not a struct of ranges"),
        ("parameters", {"k": "wide"}, "the range of k"),
        ("parameters", {}, "unknown name 'k'"),
    ],
)
def test_a_damaged_format_2_is_refused(tmp_path, field, value, cause):
    stored = {name: each for name, each in loadmat(VERSION_2).items() if name[0] != "_"}
    if field in stored:
        stored[field] = value
    else:
        stored["terms"][field][0, 0] = value
    savemat(tmp_path / "rom.mat", stored)
    with pytest.raises(InputError, match=f"rom.mat.*{cause}"):
        tanred.load(tmp_path / "rom.mat")


def test_changed_bytes_give_a_model_or_an_input_error(tmp_path):
    rng, refused = random.Random(0), 0
    for _ in range(300):
        content = bytearray(VERSION_2.read_bytes())
        content[rng.randrange(128, len(content))] = rng.randrange(256)
        (tmp_path / "rom.mat").write_bytes(content)
        try:
            assert tanred.load(tmp_path / "rom.mat").order == 1
        except InputError:
            refused += 1
    assert refused > 50
