"""Finite-element text exports are read right or refused."""

import pickle
import tracemalloc

import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from tanred import InputError
from tanred.arrays import dense
from tanred.formats.matrices import labels
from tanred.formats.matrices.readers import variables_in
from tanred.formats.parsing import clean_numbers, text

K3 = np.array([[2, -1, 0], [-1, 2, -1], [0, -1, 2]])
LOWER = [(1, 1, 2), (2, 1, -1), (2, 2, 2), (3, 2, -1), (3, 3, 2)]
UPPER = [(j, i, value) for i, j, value in LOWER]
NODES = {1: -1, 2: 7, 3: 1000}
MAPPING = "  Matrix Eqn    Node    DOF\n 1   30   UX\n 2   10   ROTZ\n 3   20   TEMP\n"


def by_row(entries, digits=15):
    return "".join(f"{i} {j} {value: .{digits}e}\n" for i, j, value in entries)


def by_node(entries):
    return "".join(f"{NODES[i]},3, {NODES[j]},3, {value: .15e}\n" for i, j, value in entries)


def harwell_boeing(kind="RSA", right=(), title="K3"):
    return (
        f"{title:72}KEY\n 18 4 5 5 {len(right)}\n{kind}  3 3 5 0\n(I14) (I14) (d25.15) (d25.15)\n"
        + "F    1    3\n" * bool(right)
        + "".join(f"{index:14}\n" for index in (1, 3, 5, 6, 1, 2, 2, 3, 3))
        + "".join(f"{value:25.15E}\n".replace("E", "D") for value in (2, -1, 2, -1, 2, *right))
    )


def cards(*rows, width=8):
    return "".join(f"{row[0]:8}" + "".join(f"{x:>{width}}" for x in row[1:]) + "\n" for row in rows)


WIDE = cards(("DMIG", "KAAX", 0, 6, 2, 0, "", "", 3)) + "".join(
    cards(("DMIG*", "KAAX", column, 1), width=16)
    + cards(*[("*", i, 1, f"{x:.9E}") for i, j, x in UPPER if j == column], width=16)
    for column in (1, 2, 3)
)
SMALL = cards(
    ("GRID", 1, "", "0.", "0.", "0."),
    ("DMIG", "K", 1, 1, "", 1, 1, "2.", "", "+      1"),
    ("+      1", 2, 1, "-.1+1"),
    ("DMIG", "K", 0, 6, 1),
    ("DMIG", "K", 2, 1, "", 2, 1, "20.-1"),
    ("", 3, 1, "-1."),
    ("DMIG", "K", 3, 1, "", 3, 1, "2.D0"),
)
FREE = (
    "$ a chain, of three\ndmig,k,0,6,2\nDMIG,K,1,1,,1,1,2.,,+\n+,2,1,-1.\n"
    "DMIG*,K,2,1\n*,2,1,2.00000000000000000\nDMIG,K,3,1,,2,1,-1. $ upper\n,3,1,2.\nENDDATA\n"
)
TOUCHING = (
    "K3\n 4 1 1 2\nrsa 3 3 5\n(4I1) (5I1) (1P,3E8.1)\n1356\n12233\n"
    " 2.0E+00-1.0E+00 2.0E 00\n-1.0E+00 0.2D+01\n"
)
K3_FILES = {
    "abaqus lower": by_row(LOWER),
    "abaqus both": by_row(sorted({*LOWER, *UPPER})),
    "abaqus nodes": by_node(LOWER),
    "abaqus keyword": "** K3\n*MATRIX INPUT, NAME=K\n" + by_node(UPPER),
    "calculix": by_row(UPPER, 13),
    "harwell-boeing": harwell_boeing(),
    "zero right side": harwell_boeing(right=(0, 0, 0)),
    "touching fields": TOUCHING,
    "matrix market": "%%MatrixMarket matrix coordinate real symmetric\n3 3 5\n" + by_row(LOWER),
    "dmig wide": WIDE,
    "dmig small": SMALL,
    "dmig free": FREE,
}


@pytest.fixture
def listed(tmp_path):
    def listed(content, name="matrix.txt", encoding="utf-8"):
        (tmp_path / name).write_bytes(content.encode(encoding))
        return variables_in(tmp_path / name)

    return listed


@pytest.fixture
def read(listed):
    def read(content, notes=None, **options):
        (variable,) = listed(content, **options)
        return dense(variable.read([] if notes is None else notes))

    return read


@pytest.mark.parametrize("kind", K3_FILES)
def test_one_triangle_stored(read, kind):
    K = read(K3_FILES[kind])
    assert_array_equal(K, K3)
    assert np.linalg.inv(K)[0, 0] == pytest.approx(0.75)


@pytest.mark.parametrize("kind", K3_FILES)
def test_saved_again_or_read_in_small_blocks(read, monkeypatch, kind):
    content = K3_FILES[kind]
    assert_array_equal(read(content.replace("\n", "\r\n"), encoding="utf-16"), K3)
    assert_array_equal(read(content.replace("\n", " \n\n"), encoding="utf-8-sig"), K3)
    assert_array_equal(read(content.rstrip()), K3)
    for size in (1, 7, 60):
        monkeypatch.setattr(text, "BLOCK_CHARACTERS", size)
        assert_array_equal(read(content), K3)


@pytest.mark.parametrize("kind", ["harwell-boeing", "touching fields", "dmig wide", "calculix"])
def test_no_cut_goes_unnoticed(tmp_path, read, kind):
    (tmp_path / "matrix.dof").write_text("1.1\n1.2\n1.3\n")
    content = K3_FILES[kind]
    for length in range(1, len(content) - 1):
        notes = []
        try:
            read(content[:length], notes)
        except InputError as problem:
            notes.append(str(problem) + " (cut off)")
        assert "cut off" in "".join(notes), content[:length]


@pytest.mark.parametrize("kind", ["abaqus nodes", "calculix", "zero right side", "dmig wide"])
def test_a_variable_can_be_read_twice_and_on_another_rank(listed, kind):
    (variable,) = listed(K3_FILES[kind])
    for each in (pickle.loads(pickle.dumps(variable)), variable, variable):
        assert_array_equal(dense(each.read([])), K3)


def test_negative_and_sparse_node_labels(listed):
    (variable,) = listed(by_node(LOWER), "job_STIF1.mtx")
    assert (variable.role, variable.shape) == ("K", (3, 3))
    assert variable.labels().tolist() == [[-1, 3], [7, 3], [1000, 3]]


def test_an_unsymmetric_abaqus_matrix_is_kept(read):
    assert_array_equal(read(by_row([(1, 1, 1), (1, 2, 2), (2, 1, 3), (2, 2, 4)])), [[1, 2], [3, 4]])


@pytest.mark.parametrize("write", [by_row, by_node])
def test_the_files_of_an_abaqus_step_share_their_rows(listed, write):
    listed(write(LOWER), "job_STIF2.mtx")
    (damper,), notes = listed(write([(2, 2, 5)]), "job_DMPV2.mtx"), []
    assert damper.role == "Damp"
    assert_array_equal(dense(damper.read(notes)), np.diag([0, 5, 0]))
    assert "cut off" in notes[0]
    listed(write([(3, 3, 1)]), "job_MASS2.mtx")
    with pytest.raises(InputError, match=r"STIF2\.mtx ends before the last row of job_MASS2"):
        listed(write(UPPER[:3]), "job_STIF2.mtx")


def test_labels_come_from_the_file_beside(tmp_path, listed):
    (tmp_path / "job.dof").write_text("4.1\n4.3\n12.0\n")
    (tmp_path / "KMatrix.mapping").write_text(MAPPING)
    (mass,) = listed(by_row(UPPER), "job.mas")
    assert (mass.role, mass.labels().tolist()) == ("M", [[4, 1], [4, 3], [12, 11]])
    for kind in ("harwell-boeing", "matrix market"):
        (K,) = listed(K3_FILES[kind], "KMatrix.matrix")
        assert (K.role, K.labels().tolist()) == ("K", [[30, 1], [10, 6], [20, 11]])
    assert labels.recognizes(MAPPING.encode("utf-16")) and labels.recognizes(b"4.1\n4.3\n12")
    assert not labels.recognizes(by_row(UPPER).encode())


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (MAPPING.replace(" 3 ", " 4 "), "each equation once"),
        (MAPPING.replace("10", "x"), "line 3"),
        (MAPPING[:-3], "cut off"),
        ("1.1\n1.2\n2", "cut off"),
        ("1.1\n1.25\n", "line 2.*no node and direction"),
        ("hello\n", "neither"),
    ],
)
def test_faulty_labels(tmp_path, content, cause):
    (tmp_path / "rows.txt").write_text(content)
    with pytest.raises(InputError, match=rf"rows\.txt.*{cause}"):
        labels.read_labels(tmp_path / "rows.txt")


def test_a_right_hand_side_is_offered(listed):
    title = "Stiffness matrix from ANSYS FULL file"
    K, load = listed(harwell_boeing(right=(0, 4, 0), title=title))
    assert (K.role, load.name) == ("K", "rhs")
    assert_array_equal(dense(K.read([])), K3)
    assert_array_equal(load.read([]), [[0], [4], [0]])


def test_harwell_boeing_as_scipy_writes_it(tmp_path, read):
    matrix = sparse.random_array((40, 40), density=0.2, rng=0, format="csc")
    matrix.data -= 0.5
    scipy.io.hb_write(tmp_path / "x.hb", matrix)
    assert_allclose(read((tmp_path / "x.hb").read_text()), matrix.toarray(), rtol=1e-15)


def test_harwell_boeing_of_other_types(read):
    complex_ = "T\n 3 1 1 1\nCHA 2 2 2 0\n(3I2) (2I2) (4F4.1)\n 1 3 3\n 1 2\n 1.0 0.0 2.0-3.0\n"
    assert_array_equal(read(complex_), [[1, 2 + 3j], [2 - 3j, 0]])
    pattern = "T\n 2 1 1 0\npra 3 2 2 0\n(3I2) (2I2)\n 1 2 3\n 3 1\n"
    assert_array_equal(read(pattern), [[0, 1], [0, 0], [1, 0]])
    assert_array_equal(read(harwell_boeing("RUA")), np.tril(K3))
    leftover = "T\n 3 1 1 1\nRSA 2 2 2 0\n(3I2) (4I2) (4F4.1)\n 1 2 3\n 1 2 7 9\n 1.0 2.0\n"
    assert_array_equal(read(leftover), [[1, 0], [0, 2]])


@pytest.mark.parametrize(
    ("content", "matrix"),
    [
        ("DMIG,X,0,1,3\nDMIG,X,5,2,,5,1,1.,2.\n,5,2,3.\n", [[0, 1 + 2j], [0, 3]]),
        ("DMIG,X,0,1,3,,1\nDMIG,X,5,,,5,,2.,90.\n", [[2j]]),
        ("DMIG,X,0,9,1,,,,3\nDMIG,X,2,0,,8,1,4.\n,7,1,5.\n", [[0, 5, 0], [0, 4, 0]]),
        ("DMIG,X,0,9,1,,,,2\nDMIG,X,28,1,,1,1,4.\nDMIG,X,27,1,,1,1,5.\n", [[5, 4]]),
        ("DMIG\tX\t0\t2\t1\nDMIG\tX\t9\t1\t\t1\t1\t4.\n\t2\t1\t5.\n", [[4], [5]]),
    ],
)
def test_dmig_forms(read, content, matrix):
    assert_allclose(read(content), matrix, atol=1e-15)


def test_dmig_matrices_share_their_rows(listed):
    K, damper = listed(WIDE + "DMIG,BAAX,0,6,1\nDMIG,BAAX,2,1,,2,1,5.\n")
    assert (K.role, damper.role) == ("K", "Damp")
    assert damper.labels().tolist() == [[1, 1], [2, 1], [3, 1]]
    assert_array_equal(dense(damper.read([])), np.diag([0, 5, 0]))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (by_row(LOWER[:4]), "no diagonal entry in its last row.*cut off"),
        (by_node(LOWER[:4]), "cut off.*'1000,3, 1000,3, 0.0'"),
        (by_row(LOWER)[:-2], "line 5.*cut off"),
        (by_row(LOWER) * 2, "lists positions again"),
        (by_row(LOWER).replace(".", ","), "line 1.*comma"),
        (by_node(LOWER).replace(".", ","), "line 1.*decimal point"),
        (by_row([*LOWER, (0, 1, 1)]), "line 6.*no position"),
        (by_row([(1, 1, 1), (10**12, 10**12, 1)]), "line 2.*200,000,000"),
        (by_row([(1, 1, 2), (10**8, 10**8, 1)]), "holds only 2 entries"),
        (by_node([*LOWER, (1, 3, np.nan)]), "line 6.*NaN"),
        (harwell_boeing().replace("3 3 5", f"{10**12} {10**12} 5"), "limit of 200,000,000"),
        (harwell_boeing().replace("3 3 5", f"3 3 {10**9}"), "cannot fit in this file"),
        (harwell_boeing().replace("3 3 5", "3 3 6"), "pointers do not rise"),
        (harwell_boeing().replace("3 3 5", "2 3 5"), "cannot be of type RSA"),
        (harwell_boeing().replace("0.", "0,").replace("2.0", "2,0"), "line 14.*comma"),
        (harwell_boeing() + "1.0\n", "line 19.*beyond"),
        (harwell_boeing("RSE"), "element matrices"),
        (TOUCHING.replace("12233", "12234"), "4 is among the row indices"),
        (TOUCHING.replace("3E8", "3F8"), "must give the formats"),
        (WIDE.partition("\n")[2], "KAAX has no header"),
        (WIDE * 2, "line 10.*second header"),
        (WIDE + WIDE.partition("\n")[2], "lists positions again"),
        (WIDE.replace("-1.0", "-1,0"), "line 5.*not a finite number"),
        (" ".join(WIDE.split(" " * 7)), "line 1.*out of their columns"),
        (f"DMIG,X,0,9,1,,,,{10**12}\n", "line 1.*200,000,000"),
        ("DMIG,X,0,1,1\nDMIG,X,1,1,,1,1,1,5\n", "imaginary parts"),
        ("DMIG,X,0,1,1\nDMIG,X,1,1,,1,7,1.\n", "line 2.*component"),
        ("DMIG,X,0,1,1\nDMIG,X,1,1,,1,1,1.,,2,1,3.\n", "line 2.*more than 9 fields"),
    ],
)
def test_refusals_name_file_and_cause(read, content, cause):
    with pytest.raises(InputError, match=rf"matrix\.txt.*{cause}"):
        read(content)


def test_the_fast_parser_agrees_with_python_or_declines():
    rng, taken = np.random.default_rng(0), 0
    for _ in range(3000):
        field = "".join(rng.choice(list("0123456789012.-+eD,"), rng.integers(1, 8)))
        if (values := clean_numbers.parse(f" 7\t{field} \n".encode(), 2)) is not None:
            assert values.tolist() == [[7, float(field.replace("D", "e"))]]
            taken += 1
    assert taken > 1000
    assert clean_numbers.parse(b"1 2 3\n4\n", 2) is None


@pytest.mark.parametrize("line", ["{0} {0} 1.5e+00\n", "{0}000,1, {0}000,1, 1.5e+00\n"])
def test_memory_follows_the_entries(tmp_path, line):
    count, path = 100_000, tmp_path / "diagonal.mtx"
    path.write_text("".join(map(line.format, range(1, count + 1))))
    clean_numbers.parse(b"1\n", 1)  # imports are not counted
    tracemalloc.start()
    matrix = variables_in(path)[0].read([])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert matrix.nnz == count and peak < 150 * count


def test_entries_saved_by_a_spreadsheet_or_by_numpy(tmp_path, read):
    table = [(NODES[i], 3, NODES[j], 3, value) for i, j, value in LOWER]
    for style in ({}, {"delimiter": ","}, {"delimiter": ";", "fmt": '"%g"'}):
        np.savetxt(tmp_path / "saved.csv", table, **style)
        assert_array_equal(read((tmp_path / "saved.csv").read_text()), K3)
    with pytest.raises(InputError, match=r"line 1: 'Stiffness' .*delete the line"):
        read("Stiffness\n" + by_node(LOWER))
    assert_array_equal(read("1 5 0.1\n2 6 0.2\n"), [[1, 5, 0.1], [2, 6, 0.2]])
