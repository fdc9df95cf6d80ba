"""MATLAB 7.3, structs, big-endian files, and NumPy's files."""

import struct
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.io import savemat

import tanred
from tanred.arrays import as_matrix, dense
from tanred.errors import InputError
from tanred.formats.matrices.readers import variables_in
from tanred.formats.measurements.measured import read_measured

A = np.array([[-1.0, 2], [0, -3]])
MODEL = {"A": sparse.csc_array(A), "B": np.array([[1.0], [3]]), "C": np.eye(1, 2)}


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def split(values):
    values = np.ascontiguousarray(values)
    return values.view([("real", "f8"), ("imag", "f8")]) if values.dtype.kind == "c" else values


def fill(group, variables):
    for name, value in variables.items():
        if isinstance(value, dict):
            fill(group.create_group(name), value)
        elif sparse.issparse(value):
            group.create_group(name).attrs["MATLAB_sparse"] = np.uint64(value.shape[0])
            group[name].update(data=split(value.data), ir=value.indices, jc=value.indptr)
        elif not np.size(value):
            group[name] = np.uint64(np.shape(value))
            group[name].attrs["MATLAB_empty"] = np.uint8(1)
        else:
            group[name] = split(np.atleast_2d(value).T)
        kind = "struct" if isinstance(value, dict) else "double"
        group[name].attrs["MATLAB_class"] = np.bytes_(kind)


def save_v73(name, variables):
    with h5py.File(name, "w", userblock_size=512) as file:
        fill(file, variables)
    with open(name, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


def values_in(name):
    return {variable.name: variable.read([]) for variable in variables_in(Path(name))}


def assert_is_the_model(*sources):
    assert_allclose(tanred.load(*sources).transfer(0), [[3]])


def test_matlab_73_is_sparse_and_not_transposed():
    save_v73("model.mat", MODEL | {"E": np.zeros((0, 0))})
    model = tanred.load("model.mat")
    assert sparse.issparse(model.A)
    assert_array_equal(model.A.toarray(), A)
    assert_is_the_model("model.mat")


def test_matlab_73_values():
    variables = {"z": A[:1] * (1 + 2j), "s": MODEL["A"] * 1j, "e": np.zeros((0, 3))}
    save_v73("values.mat", variables)
    for name, value in values_in("values.mat").items():
        assert_array_equal(dense(value), dense(variables[name]), strict=True)


@pytest.mark.parametrize("save", [savemat, save_v73])
def test_measured_data_in_a_struct(save):
    samples = np.cos(np.arange(30.0)).reshape(10, 3)
    save("data.mat", {"run": {"y": samples}})
    assert_array_equal(read_measured("data.mat").values, samples)


@pytest.mark.parametrize("kind", ["link", "soft", "virtual", "storage"])
def test_matlab_73_opens_no_other_file(kind):
    save_v73("other.mat", {"E": A})
    save_v73("model.mat", MODEL)
    with h5py.File("model.mat", "r+") as file:
        if kind == "virtual":
            layout = h5py.VirtualLayout((2, 2), float)
            layout[:] = h5py.VirtualSource("other.mat", "E", (2, 2))
            file.create_virtual_dataset("E", layout)
        elif kind == "storage":
            file.create_dataset("E", (2, 2), float, external=[("other.mat", 0, 32)])
        else:
            file["E"] = (
                h5py.SoftLink("B") if kind == "soft" else h5py.ExternalLink("other.mat", "E")
            )
    with pytest.raises(InputError, match=r"model\.mat:E is a link"):
        tanred.load("model.mat")


def test_matlab_73_damage():
    save_v73("model.mat", MODEL)
    Path("cut.mat").write_bytes(Path("model.mat").read_bytes()[:-9])
    with h5py.File("model.mat", "r+") as file:
        file["A/ir"][0] = 7
    for name in ("cut.mat", "model.mat"):
        with pytest.raises(InputError, match=f"{name} is cut off or damaged"):
            tanred.load(name)
    with h5py.File("model.mat", "r+") as file:
        file["A"].attrs["MATLAB_sparse"] = 10**12
    with pytest.raises(InputError, match="claims the size 1000000000000 x 2"):
        tanred.load("model.mat")


def test_matlab_73_values_that_were_never_written_are_not_zeros():
    save_v73("model.mat", MODEL)
    with h5py.File("model.mat", "r+") as file:
        file.create_dataset("E", (2, 2), float).attrs["MATLAB_class"] = np.bytes_("double")
    with pytest.raises(InputError, match="is cut off"):
        tanred.load("model.mat")


@pytest.mark.data
def test_a_file_that_matlab_73_wrote(data):
    found = values_in(data / "fe_exports/matlab_v73/sparse.mat")
    assert all(map(sparse.issparse, found.values()))
    uneven = np.array([[0, 6, 0], [8, 0, 1], [0, 0, 9]])
    expected = {"eye": np.eye(20), "logical": np.eye(5), "random": uneven}
    expected |= {"complex": uneven * (1 + 1j), "zeros": np.zeros((20, 20)), "empty": np.eye(0)}
    for name, values in expected.items():
        assert_array_equal(found[f"sparse_{name}"].toarray(), values)


@pytest.mark.parametrize("save", [savemat, save_v73])
class TestStructs:
    def test_the_one_model_is_found(self, save):
        save("model.mat", {"sys": MODEL, "options": {"mesh": 3.0, "E": 2e11}})
        assert_is_the_model("model.mat")
        save("model.mat", {"data": {"fine": {"sys": MODEL | {"Ts": 0.5}}}})
        assert tanred.load("model.mat").dt == 0.5

    def test_two_models_are_named(self, save):
        save("model.mat", {"one": MODEL, "two": MODEL | {"A": 2 * A}})
        with pytest.raises(InputError, match=r"ambiguous.*one\.A.*two\.A"):
            tanred.load("model.mat")
        assert_is_the_model(*(f"{role}=model.mat:one.{role}" for role in MODEL))

    def test_plain_variables_come_first(self, save):
        save("model.mat", MODEL | {"second_order": {"M": A, "K": A, "B": A}})
        assert_is_the_model("model.mat")

    def test_a_result_that_lost_its_matrices_is_not_read_from_its_structs(self, save):
        save("rom.mat", {"tanred_format": 1.0, "extras": MODEL})
        assert set(values_in("rom.mat")) == {"tanred_format", "extras"}


def big_endian(name, matrix):
    def element(kind, content):
        return struct.pack(">2I", kind, len(content)) + content + bytes(-len(content) % 8)

    def integers(values, kind=5):
        return element(kind, np.array(values, ">i4").tobytes())

    if sparse.issparse(matrix):
        flags, values = [5, matrix.nnz], matrix.data
        places = integers(matrix.indices) + integers(matrix.indptr)
    else:
        flags, values, places = [6, 0], matrix.T, b""
    head = integers(flags, 6) + integers(matrix.shape) + element(1, name.encode())
    return element(14, head + places + element(9, values.astype(">f8").tobytes()))


def test_big_endian_files():
    header = b"MATLAB 5.0 MAT-file".ljust(124) + b"\x01\x00MI"
    Path("five.mat").write_bytes(header + b"".join(map(big_endian, MODEL, MODEL.values())))
    assert_is_the_model("five.mat")
    with open("four.mat", "wb") as file:
        for name, matrix in MODEL.items():
            file.write(struct.pack(">5i2s", 1000, *matrix.shape, 0, 2, name.encode()))
            file.write(dense(matrix).T.astype(">f8").tobytes())
    assert_is_the_model("four.mat")


def test_no_wrong_byte_crashes_the_level_5_reader():
    savemat("model.mat", {"sys": {"A": MODEL["A"], "B": MODEL["B"]}})
    whole, refused = Path("model.mat").read_bytes(), 0
    for place in range(128, len(whole)):
        Path("model.mat").write_bytes(whole[:place] + b"\x4f" + whole[place + 1 :])
        try:
            values_in("model.mat")
        except InputError:
            refused += 1
    assert refused > 100


def test_numpy_files():
    np.savez_compressed("model.npz", A=A, B=[1, 3], C=[1, 0])
    assert_is_the_model("model.npz")
    np.save("B.npy", np.array([1, 3], ">i2"))
    np.save("C.npy", MODEL["C"])
    for layout in ("csr", "csc", "coo", "dia", "bsr"):
        sparse.save_npz("A.npz", MODEL["A"].asformat(layout))
        assert_array_equal(as_matrix(values_in("A.npz")[""], "A").toarray(), A)
        assert_is_the_model("A.npz", "B.npy", "C.npy")


def test_bad_numpy_files():
    np.savez("pickled.npz", **MODEL)
    parts = {"format": "csr", "data": [1.0], "indptr": [0, 1]}
    np.savez("outside.npz", **parts, shape=[1, 1], indices=[5])
    np.savez("falling.npz", **parts | {"indptr": [0, 9, 0]}, shape=[2, 1], indices=[0])
    np.savez("huge.npz", **parts, shape=[1, 10**12], indices=[0])
    np.save("cut.npy", A)
    Path("cut.npy").write_bytes(Path("cut.npy").read_bytes()[:-1])
    causes = {"pickled.npz": "holds pickled", "huge.npz": "claims the size"}
    for name, cause in (
        causes | dict.fromkeys(("outside.npz", "falling.npz", "cut.npy"), "is cut off")
    ).items():
        with pytest.raises(InputError, match=f"{name} {cause}"):
            values_in(name)


def test_the_readers_import_their_libraries_only_on_use():
    script = "import sys, tanred.formats.matrices.readers; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert not {"h5py", "pyyeti", "ansys.mapdl.reader"} & set(loaded)
