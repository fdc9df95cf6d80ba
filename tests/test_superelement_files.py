"""Superelements in files: naming the interface, the result file, and Nastran's formats."""

import json
from pathlib import Path

import numpy as np
import pytest
import scipy.io
from click.testing import CliRunner
from numpy.testing import assert_allclose, assert_array_equal
from pyyeti.nastran import bulk, op4
from scipy import sparse

import tanred
from tanred import InputError
from tanred.cli import main
from tanred.formats.writers.nastran import save_superelement

# The nodes 11 to 30, each with x and z, in descending order.
LABELS = [(node, direction) for node in range(30, 10, -1) for direction in (1, 3)]
CHAIN = sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(20, 20))
K = 1e9 / 7 * sparse.kron(CHAIN, [[2, 0.5], [0.5, 1]]).toarray()
M = np.diag(np.linspace(0.1, 0.2, 40))
REDUCE = "reduce job.sti job.mas --band 0 2000 --hz -o se.mat"
DECK = """** sets
*NODE, NSET=ALL
11, 0, 0, 0
*Nset, nset=Left, generate
9, 13, 2
*NSET,NSET=both
left, 30,
*NSET, NSET=ODD
wheel.7
"""


def write_export(labels=LABELS):
    for name, matrix in (("job.sti", K), ("job.mas", M)):
        entries = zip(*sparse.find(sparse.triu(matrix)), strict=True)
        Path(name).write_text("".join(f"{i + 1} {j + 1} {value:.17e}\n" for i, j, value in entries))
    Path("job.dof").write_text("".join(f"{node}.{direction}\n" for node, direction in labels))


@pytest.fixture(autouse=True)
def beside_an_export(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_export()
    Path("sets.inp").write_text(DECK)
    Path("list.csv").write_bytes(b'\xef\xbb\xbfNode\r\n"12"\r\n\r\n30:z # the tip\r\n')
    Path("pairs.txt").write_text("12 1\n12 3\n")


def run(words):
    return CliRunner().invoke(main, words, catch_exceptions=False)


def reduced(interface):
    return tanred.reduce(["job.sti", "job.mas"], interface=interface, band=(0, 4000 * np.pi))


@pytest.mark.parametrize(
    ("words", "names"),
    [
        ("30, 11", "11:x 11:z 30:x 30:z"),
        (np.array([12, 12]), "12:x 12:z"),
        (["1-12:Z", "row:1"], "11:z 12:z 30:x"),
        (Path("list.csv"), "12:x 12:z 30:z"),
        ("sets.inp:Both", "11:x 11:z 13:x 13:z 30:x 30:z"),
        ("sets.inp:all", "11:x 11:z"),
    ],
)
def test_ways_to_name_the_interface(words, names):
    result = reduced(words)
    assert result.model.input_names == result.model.output_names == tuple(names.split())
    rows = [LABELS.index((int(name[:2]), " x z".index(name[3]))) for name in names.split()]
    assert_allclose(result.model.transfer(0), np.linalg.inv(K)[np.ix_(rows, rows)], rtol=1e-9)
    assert any("not in the mesh: 9" in note for note in result.report.notes) == ("13:x" in names)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("--interface 5", "5 has no row"),
        ("--interface 12:y", "12:y has no row"),
        ("--interface 12:up", "no known direction"),
        ("--interface 14-12", "lower number first"),
        ("--interface row:41", "from 1 to 40"),
        ("--interface nodes.txt", "no node, row or file"),
        ("--interface pairs.txt", "nodes with directions"),
        ("--interface sets.inp", "choose one"),
        ("--interface sets.inp:right", "no node set right"),
        ("--interface sets.inp:odd", "line 9"),
        ("--interface list.csv -o list.csv", "would be overwritten"),
        ("--interface 11 --output-at 20:x", "lies inside"),
        ("--interface 11 --input-at 20:x", "lies inside"),
        ("--interface 11 --plot se.png", "no use for plot"),
        ("--interface 11 --checkpoint saved", "no use for checkpoint"),
    ],
)
def test_refusals(words, cause):
    outcome = run(f"{REDUCE} {words}")
    assert outcome.exit_code == 2 and cause in outcome.stderr and not Path("se.mat").exists()


def test_the_result_file_is_an_ordinary_one_and_is_verified():
    outcome = run(f"{REDUCE} --interface 11 --interface 30 --json --verify --basis basis.mat")
    report, stored = json.loads(outcome.stdout), scipy.io.loadmat("se.mat", simplify_cells=True)
    assert outcome.exit_code == 0 and report["interface"] == 4 and report["verification"]["passed"]
    assert (
        stored["tanred_format"] == 1 and stored["second_order"]["K"].shape[0] == 4 + report["inner"]
    )
    assert_array_equal(stored["interface"]["labels"], [[11, 1], [11, 3], [30, 1], [30, 3]])
    assert scipy.io.loadmat("basis.mat")["V"].shape == (40, report["order"])
    rows = np.ix_(*[[38, 39, 0, 1]] * 2)
    expected = np.linalg.inv(K - 3e3**2 * M)[rows]
    assert_allclose(tanred.load("se.mat").transfer(3e3j), expected, atol=1e-4 * abs(expected).max())

    verify = "verify job.sti job.mas --rom se.mat"
    assert run(verify).exit_code == 0
    assert run(f"{verify} --band 0 6000 --hz").exit_code == 1
    assert "no use for passive" in run(f"{verify} --passive").stderr
    write_export(LABELS[::-1])
    assert "not in this model" in run(verify).stderr


def test_nastran_files_are_read_by_pyyeti():
    assert run(f"{REDUCE} --interface 11,30:z --rayleigh 3 1e-6").exit_code == 0
    small = scipy.io.loadmat("se.mat", simplify_cells=True)["second_order"]
    matrices = {"k": small["K"], "m": small["M"], "b": small["Damp"]}
    assert "11:x, 11:z, 30:z, then" in run("export se.mat -o se.op4").stderr
    assert "SPOINTs" in run("export se.mat -o se.pch --name arm").stderr
    whole, cards = op4.read("se.op4"), bulk.rddmig("se.pch")
    scalar = [
        int(each) for card in bulk.rdcards("se.pch", "spoint", return_var="list") for each in card
    ]
    assert len(scalar) == len(small["K"]) - 3 and min(scalar) > 30
    for letter, matrix in matrices.items():
        assert_array_equal(whole[f"{letter}aax"], matrix)
        frame = cards[f"{letter}arm"]
        assert [*frame.index] == [(11, 1), (11, 3), (30, 3), *((point, 0) for point in scalar)]
        assert_allclose(frame.to_numpy(), matrix, rtol=1e-10)
    assert max(map(len, Path("se.pch").read_text().splitlines())) <= 72
    assert_allclose(
        tanred.load("K=se.pch:KARM", "M=se.pch:MARM", input_at="30:z").K.toarray(),
        small["K"],
        rtol=1e-10,
    )


def test_scalar_points_avoid_the_nodes_and_those_of_another_part():
    write_export([(99_000_000 if node == 20 else node, each) for node, each in LABELS])
    points = []
    for interface in (11, 30):
        save_superelement("se.bdf", reduced(interface), None)
        points.append({point for point, each in bulk.rddmig("se.bdf")["kaax"].index if not each})
    assert not points[0] & points[1] and min(points[0] | points[1]) > 99_000_000


def test_what_nastran_cannot_hold_is_refused():
    tanred.save("plain.mat", plain := tanred.reduce(tanred.System([[-1]], [1])))
    for source in (plain, "plain.mat", plain.model):
        with pytest.raises(InputError, match="this is none"):
            save_superelement("se.pch", source, None)
    with pytest.raises(InputError, match="does not fit Nastran"):
        save_superelement("se.pch", reduced(11), "A\nINCLUDE")
    write_export([(11 if node == 12 else node, each) for node, each in LABELS])
    with pytest.raises(InputError, match="cannot tell them apart"):
        save_superelement("se.pch", reduced(11), None)
    assert not Path("se.pch").exists()
