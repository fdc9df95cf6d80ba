"""Touchstone, Matrix Market and the modal table, and the command that writes them."""

import csv

import numpy as np
import pytest
import skrf
from click.testing import CliRunner
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.io import mmread

import tanred
from tanred import InputError, SecondOrderSystem, System
from tanred.arrays import dense
from tanred.cli import main
from tanred.formats.writers.export import export

WITH_E = System(np.diag([-1, -3]), [1, 1], [1, 1], E=np.diag([2, 4]))
DISCRETE = System(np.diag([0.9, 0.5]), [1, 1], [1, 1], dt=0.01)


def constant(D):
    return System(np.zeros((0, 0)), np.zeros((0, len(D))), np.zeros((len(D), 0)), D)


def run(*words):
    return CliRunner().invoke(main, [*map(str, words)])


def table_of(path, model):
    export(path, model)
    with path.open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    return {name: np.array([float(row[name] or "nan") for row in rows]) for name in rows[0]}


@pytest.mark.parametrize("suffix", [".s2p", ".ts"])
def test_two_ports_are_listed_by_columns(tmp_path, suffix):
    path, S = tmp_path / f"a{suffix}", [[0.1, 0.02], [0.8, 0.3]]
    export(path, constant(S), ports="S", band=(0, 1), points=2)
    assert "0 0.1 0 0.8 0 0.02 0 0.3 0" in path.read_text().splitlines()
    assert_allclose(skrf.Network(path).s, [S, S])


@pytest.mark.parametrize("kind", "ZYS")
@pytest.mark.parametrize("ohms", [[75], [50, 75], [50] * 5, [10, 20, 30]])
def test_scikit_rf_reads_the_model_and_its_references(tmp_path, kind, ohms):
    draw, n = np.random.default_rng(0).standard_normal, len(ohms)
    model = System(draw((6, 6)) - 4 * np.eye(6), draw((6, n)), draw((n, 6)), E=np.tri(6))
    export(tmp_path / f"a.s{n}p", model, ports=kind, reference=ohms)
    network = skrf.Network(tmp_path / f"a.s{n}p")
    assert_array_equal(network.z0[0], ohms)
    assert_allclose(getattr(network, kind.lower()), model.transfer(1j * network.frequency.w), 1e-7)


def test_references_survive_a_fit(tmp_path):
    data, rom, out = tmp_path / "in.s2p", tmp_path / "rom.mat", tmp_path / "out.s2p"
    model = System([[-1e9]], [[1e9, 2e8]], [[0.1], [0.5]])
    export(data, model, ports="S", reference=[50, 75], points=30)
    assert run("fit", data, "-o", rom).exit_code == 0
    assert run("export", rom, "-o", out, "--band", 1e6, 1e9, "--hz", "--points", 4).exit_code == 0
    network = skrf.Network(out)
    assert_array_equal(network.z0[0], [50, 75])
    assert_allclose(network.f, [1e6, 1e7, 1e8, 1e9])
    assert_allclose(network.s, model.transfer(1j * network.frequency.w), atol=1e-9)
    assert "passive" in run("export", rom, "-o", tmp_path / "a.cir").stderr
    assert "p2, reference 75 ohm" in (tmp_path / "a.cir").read_text()
    for words, cause in [
        (("--reference", 50), "another network"),
        (("--ports", "Z"), "fitted to S"),
    ]:
        done = run("export", rom, "-o", out, *words)
        assert done.exit_code == 2 and cause in done.stderr


def test_a_discrete_model_is_sampled_on_the_circle(tmp_path):
    export(tmp_path / "a.s1p", DISCRETE, ports="S", band=(0, 100 * np.pi), points=2)
    assert_allclose(skrf.Network(tmp_path / "a.s1p").s.ravel(), [12, -1 / 1.9 - 1 / 1.5])
    assert "dt = 0.01" in (tmp_path / "a.s1p").read_text()


@pytest.mark.parametrize(
    "model",
    [WITH_E, System(sparse.csr_array([[-2 + 1j, 1 / 3], [0, -1]]), [[1, 2j], [3, 4]], [3j, 1])],
)
def test_matrix_market_loads_again(tmp_path, model):
    export(tmp_path / "rom.mtx", DISCRETE)
    export(tmp_path / "rom.mtx", model)
    loaded = tanred.load(tmp_path / "rom.mtx")
    assert loaded.dt == 0 and len(list(tmp_path.iterdir())) == 1
    for role in "EABCD":
        assert_array_equal(dense(getattr(loaded, role)), dense(getattr(model, role)))
        assert_array_equal(
            dense(mmread(tmp_path / "rom.mtx" / f"{role}.mtx")), dense(getattr(model, role))
        )


def test_matrix_market_keeps_dt(tmp_path):
    export(tmp_path / "rom.mtx", DISCRETE)
    assert mmread(tmp_path / "rom.mtx" / "dt.mtx") == 0.01
    assert tanred.load(tmp_path / "rom.mtx").dt == 0.01


def test_a_folder_of_other_files_is_left_alone(tmp_path):
    (tmp_path / "rom.mtx").mkdir()
    (tmp_path / "rom.mtx" / "A.mtx").write_text("mine")
    with pytest.raises(InputError, match="earlier export"):
        export(tmp_path / "rom.mtx", WITH_E)
    assert (tmp_path / "rom.mtx" / "A.mtx").read_text() == "mine"


def test_modes_of_a_structure(tmp_path):
    model = SecondOrderSystem(np.eye(2), np.diag([100, 4]), np.eye(2), [1, 1], damping_ratio=0.02)
    model.input_names, model.output_names = ("=1+1", 'a,=b;"\n@c'), ("tip",)
    table = table_of(tmp_path / "a.csv", model)
    assert list(table)[-3:] == ["input =1+1", "input a =b   @c", "output tip"]
    assert_allclose(table["frequency_hz"], np.array([2, 10]) / (2 * np.pi))
    assert_allclose(table["damping_ratio"], 0.02)
    assert_allclose(table["participation"], [25 / 26, 1 / 26])
    assert_allclose(table["peak_gain"], 1 / (0.04 * np.array([4, 100])), rtol=1e-3)
    assert_allclose(table["input =1+1"], [0, 1], atol=1e-12)


def test_modes_heed_e_and_dt(tmp_path):
    table = table_of(tmp_path / "a.csv", WITH_E)
    residues = table["peak_gain"] * -table["pole_real"]
    assert_allclose((residues / (1 - table["pole_real"])).sum(), 10 / 21)
    table = table_of(tmp_path / "a.csv", DISCRETE)
    assert_allclose(table["frequency_hz"], -np.log([0.9, 0.5]) / (0.02 * np.pi))
    assert_allclose([table["peak_gain"], table["dt"]], [[10, 2], [0.01, 0.01]])


def test_a_double_pole_has_no_participation(tmp_path):
    model = System([[0, 1, 0], [0, 0, 0], [0, 0, -2]], [0, 1, 1], [1, 0, 1])
    assert_allclose(table_of(tmp_path / "a.csv", model)["participation"], [np.nan, np.nan, 1])


def test_port_names_pass_through_the_result_file(tmp_path):
    model = System(np.diag([-1, -2]), np.eye(2), [1, 1])
    model.input_names, model.output_names = ("1042:z", "Tür"), ("tip",)
    tanred.save(tmp_path / "rom.mat", tanred.reduce(model))
    loaded = tanred.load(tmp_path / "rom.mat")
    assert (loaded.input_names, loaded.output_names) == (("1042:z", "Tür"), ("tip",))
    assert run("export", tmp_path / "rom.mat", "-o", tmp_path / "a.csv").exit_code == 0
    assert "input 1042:z,input Tür,output tip\n" in (tmp_path / "a.csv").read_text("utf-8")


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["a.txt"], "names no format"),
        (["none/a.cir"], "no folder"),
        (["rom.mat"], "is an input"),
        (["a.s1p"], "Z, Y or S"),
        (["a.s2p", "--ports", "S"], ".s1p or .ts"),
        (["a.s1p", "--ports", "S", "--band", 1, 1000], "Nyquist"),
        (["a.s1p", "--ports", "S", "--band", 2, 1], "lower first"),
        (["a.s1p", "--ports", "S", "--points", 10**9], "points"),
        (["a.s1p", "--ports", "S", "--reference", "x"], "give ohms"),
    ],
)
def test_the_command_refuses(tmp_path, words, cause):
    tanred.save(tmp_path / "rom.mat", DISCRETE)
    done = run("export", tmp_path / "rom.mat", "-o", tmp_path / words[0], *words[1:])
    assert done.exit_code == 2 and cause in done.stderr and len(list(tmp_path.iterdir())) == 1
