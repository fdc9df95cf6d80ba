"""Matrix Market text is read right or refused."""

import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_array_equal
from scipy import sparse

from tanred import InputError
from tanred.arrays import dense
from tanred.formats.matrices.readers import variables_in
from tanred.formats.parsing import text

K3 = np.array([[2, -1, 0], [-1, 2, -1], [0, -1, 2]])
GENERAL = "%%MatrixMarket matrix coordinate real general\n"
SYMMETRIC = GENERAL.replace("general", "symmetric")
LOWER = "1 1 2\n2 1 -1\n2 2 2\n3 2 -1\n3 3 2\n"
K3_TEXT = f"{SYMMETRIC}% Wärme\n3 3 5\n{LOWER}"


@pytest.fixture
def read(tmp_path):
    def read(content, notes=None):
        path = tmp_path / "matrix.txt"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        (variable,) = variables_in(path)
        return dense(variable.read([] if notes is None else notes))

    return read


@pytest.mark.parametrize("layout", [np.asarray, sparse.coo_array])
@pytest.mark.parametrize("symmetry", ["general", "symmetric", "skew-symmetric", "hermitian"])
@pytest.mark.parametrize("unit", [0, 1j])
def test_files_that_scipy_writes(tmp_path, read, layout, symmetry, unit):
    real, imaginary = np.random.default_rng(0).normal(size=(2, 4, 4))
    X = real + unit * imaginary
    matrix = {"symmetric": X + X.T, "skew-symmetric": X - X.T, "hermitian": X + X.conj().T}.get(
        symmetry, X[:3]
    )
    scipy.io.mmwrite(tmp_path / "x.mtx", layout(matrix), symmetry=symmetry)
    assert_array_equal(read((tmp_path / "x.mtx").read_bytes()), matrix)


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings_and_line_ends(read, encoding, line_end):
    assert_array_equal(read(K3_TEXT.replace("\n", line_end).encode(encoding)), K3)


def test_loose_spacing_case_and_comments(read):
    content = "\n" + K3_TEXT.upper().replace(" ", " \t").replace("\n", " \n\n") + "% end\n\x1a"
    assert_array_equal(read(content), K3)


@pytest.mark.parametrize(
    ("spelling", "value"),
    [("1.5D+03", 1500), ("-.5d-1", -0.05), ("+2.E+010", 2e10), ("1.5-100", 1.5e-100), ("−3", -3)],
)
def test_spellings_of_numbers(read, spelling, value):
    assert read(f"{GENERAL}1 1 1\n1.0e+00 1 {spelling}\n") == value


@pytest.mark.parametrize("spelling", ["1,5", "1,500.0", "1.5.2", "1e", "1_0", "0x10", "2-1", "***"])
def test_a_doubtful_number_is_refused_with_its_line(read, spelling):
    with pytest.raises(InputError, match=r"matrix\.txt, line 5: '2 2 "):
        read(f"{GENERAL}3 3 3\n1 1 1D0\n\n2 2 {spelling}\n3 3 1\n")


@pytest.mark.parametrize(
    "entries",
    [
        LOWER.replace("2 1 -1", "1 2 -1").replace("3 2 -1", "2 3 -1"),
        LOWER.replace("2 1", "1 2"),
        LOWER + "1 2 -1\n2 3 -1\n",
    ],
    ids=["upper", "mixed", "both"],
)
def test_any_triangle_of_a_symmetric_matrix(read, entries):
    assert_array_equal(read(f"{SYMMETRIC}3 3 {len(entries.splitlines())}\n{entries}"), K3)


@pytest.mark.parametrize(
    ("content", "matrix", "note"),
    [
        (f"{GENERAL}1 1 2\n1 1 2\n1 1 3\n", [[5]], "added"),
        (f"{GENERAL}1 1 1\n1 1 2.5", [[2.5]], "cut off"),
        (f"{SYMMETRIC}3 3 7\n{LOWER}1 2 -1\n2 3 -1\n", K3, "both triangles"),
        (GENERAL.replace("real", "pattern") + "1 2 1\n1 2\n", [[0, 1]], "taken as 1"),
    ],
)
def test_what_is_assumed_is_said(read, content, matrix, note):
    notes = []
    assert_array_equal(read(content, notes), matrix)
    assert len(notes) == 1 and note in notes[0]


def test_a_matrix_without_entries(read):
    assert_array_equal(read(f"{GENERAL}2 3 0\n"), np.zeros((2, 3)))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "is empty"),
        ("a b c\n", "no known format"),
        (f"3 3 5\n{LOWER}", "without its banner"),
        (GENERAL, "cut off before its sizes"),
        ("%%MatrixMarket matrix coordinate real\n1 1 0\n", "not a known banner"),
        (f"{GENERAL}3 3\n{LOWER}", "rows, columns and entries"),
        (f"{GENERAL}3 3 6\n{LOWER}", "cut off: it holds 5 of the 6"),
        (f"{GENERAL}3 3 6\n{LOWER}1 3", "line 8.*cut off"),
        (f"{GENERAL}3 3 4\n{LOWER}", "line 7.*beyond the 4 entries"),
        (f"{GENERAL}3 3 1\n1 1 1 2\n", "4 fields, not 3"),
        (f"{GENERAL}3 3 1\n0 1 1\n", "count from 1"),
        (f"{GENERAL}3 2 1\n1 3 1\n", "no position in a 3 x 2"),
        (f"{GENERAL}3 3 1\n1.5 1 1\n", "whole numbers"),
        (f"{GENERAL}3 3 2\n1 1 1\n2 2 NaN\n", "line 4.*NaN"),
        (f"{GENERAL}3 3 1\n1 1 1e999\n", "infinite"),
        (f"{SYMMETRIC}3 2 0\n", "cannot be symmetric"),
        (f"{SYMMETRIC}3 3 7\n{LOWER}1 2 -1\n2 3 -4\n", "row 3, column 2 does not match"),
        (SYMMETRIC.replace("sym", "skew-sym") + "1 1 1\n1 1 2\n", "does not match"),
        (f"{GENERAL}{10**12} {10**12} 1\n1 1 1\n", "limit of 200,000,000"),
        (f"{GENERAL}3 3 {10**15}\n1 1 1\n", "limit of 100,000,000,000"),
        ("%%MatrixMarket matrix array real general\n99999 99999\n1\n", "limit of 2,000,000,000"),
    ],
)
def test_refusals_name_file_and_cause(read, content, cause):
    with pytest.raises(InputError, match=rf"matrix\.txt.*{cause}"):
        read(content)


@pytest.mark.parametrize("size", range(1, 16))
def test_values_and_line_numbers_do_not_depend_on_the_chunks(read, monkeypatch, size):
    monkeypatch.setattr(text, "BLOCK_CHARACTERS", size)
    assert_array_equal(read(K3_TEXT), K3)
    with pytest.raises(InputError, match="line 7: '3 2 x'"):
        read(K3_TEXT.replace("3 2 -1", "3 2 x"))


def test_an_endless_line_is_refused(read):
    with pytest.raises(InputError, match=r"line 3: .*limit of 1,048,576 characters"):
        read(f"{GENERAL}3 3 1\n" + "1 " * 2**21)
