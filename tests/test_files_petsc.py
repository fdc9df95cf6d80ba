"""PETSc binary files and basis files. Neither needs PETSc."""

import h5py
import numpy as np
import pytest
import scipy.io
from scipy import sparse

import tanred
from tanred.arrays import dense
from tanred.errors import InputError
from tanred.formats.matrices import petsc_binary
from tanred.formats.matrices.readers import variables_in
from tanred.formats.writers import basis
from tanred.parallel.ranks import Ranks, Rows

MATRIX, VECTOR = 1211216, 1211214
ENTRIES = np.array([[1.5, 0, -2, 0], [0, 0, 0, 0], [0.25, 3, 0, 8]])


def packed(integers, values, index=">i4", scalar=">f8"):
    return np.array(integers, index).tobytes() + np.array(values, scalar).tobytes()


def as_sparse(matrix, *build):
    rows = sparse.csr_array(matrix)
    integers = [MATRIX, *rows.shape, rows.nnz, *np.diff(rows.indptr), *rows.indices]
    return packed(integers, rows.data, *build)


def as_dense(matrix, *build):
    return packed([MATRIX, *matrix.shape, -1], matrix, *build)


def as_vector(values, *build):
    return packed([VECTOR, len(values)], values, *build)


@pytest.fixture
def file(tmp_path):
    return tmp_path / "saved.dat"


def read(file, content):
    file.write_bytes(content)
    return [dense(variable.read([])) for variable in variables_in(file)]


@pytest.mark.parametrize("index", [">i4", ">i8"])
@pytest.mark.parametrize("scalar", [">f8", ">c16"])
def test_every_kind_of_object_from_every_build(file, index, scalar):
    matrix = ENTRIES * (1 - 2j if scalar == ">c16" else 1)
    expected = [matrix, matrix, matrix[:, 0]]
    objects = [
        as_sparse(matrix, index, scalar),
        as_dense(matrix, index, scalar),
        as_vector(matrix[:, 0], index, scalar),
    ]
    for content, values in zip(objects, expected, strict=True):
        np.testing.assert_equal(read(file, content), [values])
    np.testing.assert_equal(read(file, b"".join(objects)), expected)


def test_objects_of_one_file_are_named_by_their_place(file):
    file.write_bytes(as_sparse(np.diag([-1, -2])) + as_vector([1, 3]))
    model = tanred.load(f"A={file}:object1", f"B={file}:object2")
    assert model.transfer(0).item() == pytest.approx(1 + 9 / 2)
    with pytest.raises(InputError, match="object1, object2"):
        tanred.load(f"A={file}", f"B={file}")


def test_a_folder_with_a_vector_and_an_info_file(tmp_path):
    (tmp_path / "A.dat").write_bytes(as_sparse(np.diag([-1, -2])))
    (tmp_path / "A.dat.info").write_text("-matload_block_size 1\n")
    (tmp_path / "B.dat").write_bytes(as_vector([1, 3]))
    (tmp_path / "C.dat").write_bytes(as_dense(np.array([[2, 4]])))
    assert tanred.load(tmp_path).transfer(0).item() == pytest.approx(2 + 12 / 2)


def test_vectors_serve_as_both_ports(tmp_path):
    (tmp_path / "A.dat").write_bytes(as_sparse(np.diag([-1, -2])))
    (tmp_path / "B.dat").write_bytes(as_vector([1, 3]))
    (tmp_path / "C.dat").write_bytes(as_vector([2, 4]))
    assert tanred.load(tmp_path).transfer(0).item() == pytest.approx(2 + 12 / 2)


@pytest.mark.parametrize("store", [as_sparse, as_dense])
def test_entries_do_not_depend_on_the_chunks(file, monkeypatch, store):
    monkeypatch.setattr(petsc_binary, "CHUNK", 2)
    np.testing.assert_equal(read(file, store(ENTRIES)), [ENTRIES])


@pytest.mark.parametrize("scalar", [">f8", ">c16"])
def test_a_saturated_entry_count_is_taken_from_the_row_lengths(file, monkeypatch, scalar):
    monkeypatch.setattr(petsc_binary, "CHUNK", 2)
    exact = as_sparse(ENTRIES, ">i4", scalar)
    content = exact[:12] + packed([2**31 - 1], []) + exact[16:]
    np.testing.assert_equal(read(file, content + content + exact), [ENTRIES] * 3)
    for length in (20, 40, len(content) - 8):
        with pytest.raises(InputError, match="cut off"):
            read(file, content[:length])


@pytest.mark.parametrize("index", [">i4", ">i8"])
@pytest.mark.parametrize("store", [as_sparse, as_dense])
def test_a_file_cut_at_any_byte_is_refused(file, store, index):
    content = store(ENTRIES, index)
    for length in range(8, len(content)):
        with pytest.raises(InputError, match=r"saved\.dat is cut off"):
            read(file, content[:length])


@pytest.mark.parametrize(
    "integers",
    [
        pytest.param([-2, 2, 2, 1, 1, 0, 1], id="negative size"),
        pytest.param([2**31 - 1, 2, 2, 1, 1, 0, 1], id="huge size"),
        pytest.param([2, 2, 2, 3, -1, 0, 1], id="negative row length"),
        pytest.param([2, 2, 2, 2, 1, 0, 1], id="rows too long"),
        pytest.param([2, 2, 2, 1, 0, 0, 1], id="rows too short"),
        pytest.param([2, 2, 2, 1, 1, 0, 2], id="column too large"),
        pytest.param([2, 2, 2, 1, 1, -1, 1], id="negative column"),
    ],
)
def test_a_damaged_file_is_refused(file, integers):
    with pytest.raises(InputError, match=r"saved\.dat is .*damaged"):
        read(file, packed([MATRIX, *integers], [1, 2]))


@pytest.mark.data
def test_files_that_petsc_wrote(data):
    def matrix(name):
        return variables_in(data / "fe_exports" / "petsc" / f"{name}.petsc")[0].read([]).toarray()

    A, B, brusselator = map(matrix, ("bfw62a", "bfw62b", "rdb200"))
    assert [np.count_nonzero(each) for each in (A, B, brusselator)] == [450, 342, 1120]
    assert np.array_equal(B, B.T)
    # The weights tell rows from columns. The sums are those of the matrices that MatLoad gives.
    sums = [np.arange(len(each)) @ each @ np.arange(len(each)) ** 2 for each in (A, B, brusselator)]
    assert sums == pytest.approx([3535174.10289016, -499.6697221923901, 984272049.6], rel=1e-12)


def saved_bases(path, bases):
    written = basis.save_bases(path, bases, Rows.even(Ranks(), len(bases["V"])))
    assert list(path.parent.iterdir()) == [written]
    if written.suffix == ".mat":
        return written, scipy.io.loadmat(written)
    with h5py.File(written) as file:
        return written, {name: file[name][:] for name in file}


@pytest.mark.parametrize("name", ["basis.mat", "basis.h5"])
@pytest.mark.parametrize("unit", [1, 1 - 2j])
@pytest.mark.parametrize("order", [0, 1, 4])
def test_bases_come_back_as_they_were(tmp_path, name, unit, order):
    V = unit * ENTRIES[:, :order]
    bases = {"V": V, "Z": np.asfortranarray(V + 1)}
    written, found = saved_bases(tmp_path / name, bases)
    assert written.name == name
    for letter, values in bases.items():
        assert np.array_equal(found[letter], values)


@pytest.mark.parametrize(("spare", "name"), [(0, "basis.mat"), (-1, "basis.mat.h5")])
def test_bases_too_large_for_matlab_go_to_hdf5(tmp_path, monkeypatch, spare, name):
    monkeypatch.setattr(basis, "MATLAB_BYTES", ENTRIES.nbytes + spare)
    written, found = saved_bases(tmp_path / "basis.mat", {"V": ENTRIES, "Z": -ENTRIES})
    assert written.name == name
    assert np.array_equal(found["Z"], -ENTRIES)


def test_an_unknown_kind_of_basis_file_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"must end in \.mat, \.h5"):
        basis.check_suffix(tmp_path / "basis.txt")
