"""Roles, sample times and doubts, whatever the format: against dense algebra and CalculiX."""

import gzip
import os
import subprocess
import zipfile
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.io import savemat

import tanred
from tanred import InputError
from tanred.arrays import dense
from tanred.formats.nodes import read_nodes

K = 100 * (2 * np.eye(4) - np.eye(4, k=1) - np.eye(4, k=-1))
M = np.diag([1.0, 2, 3, 4])
DAMP = 0.1 * M + 1e-3 * K
B = np.array([[1.5, 0, 0], [0, -2, 0], [0, 0, 0.25], [1, 1, 3]])
STYLES = [" .", ",.", "\t.", ";,", "\t,"]  # the delimiter and the decimal mark


@pytest.fixture(autouse=True)
def _in_tmp_path(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def says(model, words):
    return words in " ".join(model.notes)


@pytest.mark.parametrize("name", ["Ts", "dt", "ts"])
@pytest.mark.parametrize(
    "sources", ["p.mat", "A=p.mat B=p.mat", "p.npz", "s.mat", "A=s.mat:s.A B=p.mat"]
)
def test_a_sample_time_beside_the_matrices(name, sources):
    plant = {"A": [[0.5]], "B": [[1.0]], name: 0.1}
    savemat("p.mat", plant), savemat("s.mat", {"s": plant}), np.savez("p.npz", **plant)
    assert tanred.load(*sources.split()).dt == 0.1
    assert tanred.load(*sources.split(), dt=0).dt == 0


def test_a_sample_time_that_may_belong_to_something_else():
    savemat("p.mat", {"Ac": -1.0, "Ad": 0.9, "B": 1.0, "Ts": 0.1})
    model = tanred.load("A=p.mat:Ac", "B=p.mat")
    assert model.dt == 0 and says(model, "Ts may be the time step")
    savemat("fe.mat", {"K": K, "M": M, "Ts": 300.0, "Damp": 0.0})
    assert says(tanred.load("fe.mat", input_at="row:1"), "Not used: Ts, Damp")


@pytest.mark.parametrize("end", ["", "c"])
@pytest.mark.parametrize("mass", [M, 0 * M, None])
@pytest.mark.parametrize("in_struct", [False, True])
def test_comsol(end, mass, in_struct):
    found = {"K": K, "D": DAMP, "E": mass, "L": B[:, :1]}
    found = {name + end: sparse.csc_array(x) for name, x in found.items() if x is not None}
    if end:
        found |= {"K": np.eye(5), "D": np.eye(5), "N": np.eye(5)[:1], "M": 0.0}
    savemat("fe.mat", {"str": found} if in_struct else found)
    pencil = K + 3j * DAMP - (0 if mass is None else 9 * mass)
    assert_allclose(tanred.load("fe.mat").transfer(3j), B.T[:1] @ np.linalg.solve(pencil, B[:, :1]))


def test_comsol_constraints_and_state_space():
    savemat("fe.mat", {"K": K, "D": DAMP, "E": M, "N": np.eye(4)[:1], "M": 0.0})
    with pytest.raises(InputError, match="eliminated"):
        tanred.load("fe.mat", input_at="row:1")
    savemat("fe.mat", {"K": K, "D": DAMP, "E": M}), np.save("other.npy", 2 * DAMP)
    assert_array_equal(dense(tanred.load("fe.mat", "Damp=other.npy", input_at="row:1").M), M)
    savemat("ss.mat", {"Mc": M, "MA": -K, "MB": B, "C": B.T})
    assert_allclose(tanred.load("ss.mat").transfer(2j), B.T @ np.linalg.solve(2j * M + K, B))


def test_suitesparse():
    savemat("p.mat", {"Problem": {"A": -K, "b": B[:, :1], "aux": {"E": M, "B": B, "C": B.T[:1]}}})
    assert_allclose(tanred.load("p.mat").transfer(2j), B.T[:1] @ np.linalg.solve(2j * M + K, B))
    savemat("p.mat", {"Problem": {"A": K, "aux": {"E": DAMP, "M": M, "B": B}}})
    with pytest.raises(InputError, match=r"K=p\.mat:Problem\.A"):
        tanred.load("p.mat")


def test_names_of_variables_and_of_files():
    for name, matrix in {"case_a": -K, "case_b": M, "rod_A": -K, "rod_E": M}.items():
        savemat(f"{name}.mat", {"A": matrix})
    assert_array_equal(dense(tanred.load("case_b.mat", input_at="row:1").A), M)
    assert_array_equal(dense(tanred.load("rod_A.mat", "rod_E.mat", input_at="row:1").E), M)
    with pytest.raises(InputError, match="ambiguous"):
        tanred.load("case_a.mat", "case_b.mat")


@pytest.mark.parametrize("form", [np.asarray, sparse.csc_array])
def test_half_a_matrix_and_empty_rows(form):
    savemat("fe.mat", {"K": form(np.triu(K)), "M": form(M)})
    assert says(tanred.load("fe.mat", input_at="row:1"), "fe.mat:K is read as upper triangular")
    savemat("p.mat", {"A": form(np.pad(-K, (0, 2))), "B": np.eye(6)[:, 4:5]})
    assert says(tanred.load("p.mat"), "1 of the 6 rows are empty in p.mat:A, first row 6")


@pytest.mark.parametrize(
    ("columns", "delimiter", "mark"),
    [(1, " ", "."), *((n, *each) for n in (2, 3) for each in STYLES)],
)
def test_plain_tables(columns, delimiter, mark):
    ports = B[:, :columns]
    for role, matrix in {"A": -K, "B": ports, "C": ports.T, "D": B[:columns, :columns]}.items():
        np.savetxt(path := Path(f"{role}.txt"), matrix, delimiter=delimiter)
        path.write_text(path.read_text().replace(".", mark))
    with zipfile.ZipFile("all.zip", "w") as archive:
        for role in "ABCD":
            archive.write(f"{role}.txt")
    Path("packed.gz").write_bytes(gzip.compress(Path("B.txt").read_bytes()))
    expected = ports.T @ np.linalg.solve(K, ports) + B[:columns, :columns]
    for sources in (["all.zip"], ["A.txt", "B=packed.gz", "C.txt", "D.txt"]):
        assert_allclose(tanred.load(*sources).transfer(0), expected)
    Path("all.zip").unlink()
    assert_allclose(tanred.load(".").transfer(0), expected)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1 1 1.0\n3 2 5.0\n", [[1, 0], [0, 0], [0, 5], [0, 0]]),
        ("2 1 7\n", [[0], [7], [0], [0]]),
        ("1 1 1\n2 1 2\n4 4 0\n", np.outer([1, 2, 0, 0], [1, 0, 0, 0])),
        ("1 1 1\n1 1 1\n2 2 2\n3 3 3\n", np.outer([1, 1, 2, 3], [1, 1, 1])),
        ("Fx,Fy\n1,0\n0,0\n0,0\n0,1\n", np.eye(4)[:, [0, 3]]),
        ("1.0 2.0 3.0 4.0\n", [[1], [2], [3], [4]]),
        ("1 1 1\n2 1 1\n3 2 1\n4 2 1\n", "in two ways"),
        ("0,5\n1,25\n0,0\n1,0\n", "decimal point"),
        (",0\n0,1.0\n1,0.0\n2,0.0\n3,0.0\n", "not a finite number"),
        ("node,F\n1,1.0\n2,0.0\n3,0.0\n4,0.0\n", "only counts"),
        ("#DIV/0!,0\n1,0\n0,0\n0,0\n0,1\n", "DIV/0"),
        ("1 0\n0\n0 0\n0 1\n", "line 2"),
    ],
)
def test_table_or_entries(text, expected):
    np.save("A.npy", -K)
    Path("B.txt").write_text(text)
    if isinstance(expected, str):
        with pytest.raises(InputError, match=expected):
            tanred.load("A.npy", "B.txt")
    else:
        assert_array_equal(tanred.load("A.npy", "B.txt").B, expected)


def test_entries_on_both_sides_stay_where_they_are():
    Path("A.txt").write_text("1 1 -1\n2 1 1\n2 2 -2\n3 2 1\n1 3 0.5\n3 3 -3\n")
    model = tanred.load("A.txt", input_at="row:1")
    assert_array_equal(dense(model.A), [[-1, 0, 0.5], [1, -2, 0], [0, 1, -3]])


@pytest.mark.parametrize("text", ["node,x,y\n7,0.5,2\n", "Mesh\nid;x;y;z\n7;0,5;2;0\n"])
def test_node_tables_from_a_spreadsheet(text):
    (path := Path("nodes.csv")).write_text(text)
    numbers, places = vars(read_nodes(path)).values()
    assert (numbers.tolist(), places.tolist()) == ([7], [[0.5, 2, 0]])


def ccx(job, deck):
    Path(f"{job}.inp").write_text(deck)
    program = Path(os.environ["TANRED_PROGRAMS"]) / "ccx"
    subprocess.run([program, job], capture_output=True, check=True, timeout=60)


@pytest.mark.programs
def test_a_transient_calculix_step_gives_the_conductivity_of_a_steady_one():
    corners = [(x, *each) for x in range(5) for each in [(0, 0), (1, 0), (1, 1), (0, 1)]]
    mesh = (
        "*NODE,NSET=N\n"
        + "".join(f"{at},{x},{y},{z}\n" for at, (x, y, z) in enumerate(corners, 1))
        + "*ELEMENT,TYPE=C3D8,ELSET=E\n"
        + "".join(f"{e + 1},{','.join(str(4 * e + k) for k in range(1, 9))}\n" for e in range(4))
        + "*MATERIAL,NAME=S\n*CONDUCTIVITY\n3.\n*SPECIFIC HEAT\n5.\n*DENSITY\n7.\n"
        "*SOLID SECTION,ELSET=E,MATERIAL=S\n*INITIAL CONDITIONS,TYPE=TEMPERATURE\nN,0.\n"
        "*BOUNDARY\n1,11,11\n*STEP\n*HEAT TRANSFER,SOLVER=MATRIXSTORAGE"
    )
    for job, step in {"steady": ",STEADY STATE\n", "usual": "\n", "job": "\n.25,2.\n"}.items():
        ccx(job, f"{mesh}{step}*END STEP\n")
    steady = tanred.load("steady.con", "job.sph", input_at="20:temp")
    for job in ("usual", "job"):
        model = tanred.load(f"{job}.con", f"{job}.sph", input_at="20:temp")
        assert_allclose(dense(model.A), dense(steady.A), atol=1e-11)
    sum_of = '[matrices]\nE = "job.sph"\n[matrices.K]\n"job.con" = 1\n"job.sph" = "-1 / 0.25"\n'
    Path("by_hand.toml").write_text(sum_of)
    model = tanred.load("by_hand.toml", input_at="20:temp")
    assert_allclose(model.transfer(0.1j), steady.transfer(0.1j))
    Path("job.inp").write_text(f"{mesh}\n.2,2.\n*END STEP\n")
    with pytest.raises(InputError, match="deck has changed"):
        tanred.load("job.con", "job.sph", input_at="20:temp")
    Path("job.inp").unlink()
    with pytest.raises(InputError, match=r"increment of 0\.25"):
        tanred.load("job.con", "job.sph", input_at="20:temp")


PLATE = "1,0,0\n2,2,0\n3,2,1\n4,0,1\n5,1,0\n6,2,.5\n7,1,1\n8,0,.5\n"
SHELL = "*SHELL SECTION,ELSET=E,MATERIAL=S\n.3\n*BOUNDARY\n1,1,3\n4,1,3\n8,1,3\n5,1,3\n"
LINE = "1,0\n2,1\n3,2\n4,3\n5,4\n"
BEAM = "*BEAM SECTION,ELSET=E,MATERIAL=S,SECTION=RECT\n.5,.8\n0,1,0\n*BOUNDARY\n1,1,6\n"


@pytest.mark.programs
@pytest.mark.parametrize(
    ("nodes", "elements", "section", "places"),
    [
        (PLATE, "S8\n1,1,2,3,4,5,6,7,8\n", SHELL, (6, 3)),
        (PLATE, "S4\n1,1,5,7,4\n2,5,2,3,7\n", SHELL.replace("8,1,3\n", ""), (3, 7)),
        (LINE, "B31\n1,1,2\n2,2,3\n3,3,4\n4,4,5\n", BEAM, (5, 4)),
        (LINE, "B32\n1,1,2,3\n2,3,4,5\n", BEAM, (5, 4)),
    ],
    ids=["S8", "S4", "B31", "B32"],
)
def test_shell_and_beam_nodes_move_as_in_calculix(nodes, elements, section, places):
    mesh = (
        f"*NODE,NSET=N\n{nodes}*ELEMENT,ELSET=E,TYPE={elements}"
        f"*MATERIAL,NAME=S\n*ELASTIC\n1e5,.3\n*DENSITY\n1.\n{section}*STEP\n"
    )
    ccx("job", mesh + "*FREQUENCY,SOLVER=MATRIXSTORAGE\n*END STEP\n")
    ccx("static", mesh + f"*STATIC\n*CLOAD\n{places[0]},3,1.\n*NODE PRINT,NSET=N\nU\n*END STEP\n")
    moved = {int(row[0]): row[3] for row in np.loadtxt("static.dat", skiprows=2)}
    ports = [f"{node}:z" for node in places]
    model = tanred.load("job.sti", "job.mas", input_at=ports[0], output_at=ports)
    assert_allclose(model.transfer(0).ravel(), [moved[node] for node in places], rtol=2e-6)
    if section == BEAM:
        with pytest.raises(InputError, match="constrained"):
            tanred.load("job.sti", "job.mas", input_at="1:z")
