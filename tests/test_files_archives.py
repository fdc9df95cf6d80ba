"""Models in gzip and zip files."""

import gzip
import io
import pickle
import tarfile
import tempfile
import zipfile
from pathlib import Path

import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_allclose, assert_array_equal

import tanred
from tanred.arrays import dense
from tanred.errors import InputError
from tanred.formats.matrices import unpacking
from tanred.formats.matrices.readers import reader_of, variables_in

MODEL = {"A": np.array([[-1.0, 2], [0, -3]]), "B": np.array([[1.0], [3]]), "C": np.eye(1, 2)}
MAPPING = b"Matrix Eqn Node DOF\n1 30 UX\n2 10 UZ\n"


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    for name in ("work", "scratch"):
        (tmp_path / name).mkdir()
    monkeypatch.chdir(tmp_path / "work")
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "scratch"))
    return tmp_path / "scratch"


def saved(write, *values, **named):
    write(file := io.BytesIO(), *values, **named)
    return file.getvalue()


def text(matrix):
    return saved(scipy.io.mmwrite, matrix)


def members(pattern):
    return {pattern.format(role): text(matrix) for role, matrix in MODEL.items()}


def pack(contents, name="model.zip"):
    with zipfile.ZipFile(name, "w", zipfile.ZIP_DEFLATED) as archive:
        for member, content in contents.items():
            archive.writestr(member, content)
    return Path(name)


def squeeze(name, content):
    Path(name).write_bytes(gzip.compress(content, 1 if len(content) < 2**21 else 9))
    return Path(name)


def assert_is_the_model(*sources):
    assert_allclose(tanred.load(*sources).transfer(0), [[3]])


def test_a_folder_of_gzip_files(scratch):
    for name, content in members("rod.{}.gz").items():
        squeeze(name, content)
    assert_is_the_model(".")
    assert_is_the_model("rod.A.gz", "rod.B.gz", "rod.C.gz")
    assert not list(scratch.iterdir())


@pytest.mark.parametrize(
    "content", [saved(scipy.io.savemat, MODEL), saved(np.savez, **MODEL)], ids=["mat", "npz"]
)
def test_a_whole_model_in_one_packed_file(content):
    assert_is_the_model(squeeze("model", content))
    assert_is_the_model(pack({"export/model.dat": content}))


@pytest.mark.parametrize("pattern", ["{}.mtx", "a b/rod.{}", "{0}/{0}.mtx", "export\\rod_{}.mtx"])
def test_a_zip_with_folders_and_litter(pattern):
    litter = {"__MACOSX/A.mtx": text(np.eye(2)), "._E.mtx": b"\0\5", "README": b"rod", "old/": b""}
    assert_is_the_model(pack(members(pattern) | litter))


def test_gzip_files_in_a_zip():
    assert_is_the_model(
        pack({name: gzip.compress(each) for name, each in members("rod.{}.gz").items()})
    )


def test_member_names_lead_nowhere(tmp_path, scratch):
    for pattern in ("../../{}.mtx", f"{tmp_path}/{{}}.mtx", "..\\..\\{}.mtx"):
        variables = variables_in(pack(members(pattern)))
        assert [variable.name for variable in variables] == list(MODEL)
        assert {file.parents[2] for file in tmp_path.rglob("*.mtx")} == {scratch}


def test_mapping_files_are_found():
    matrix = text(MODEL["A"])
    squeeze("K.mapping.gz", MAPPING)
    for path in (squeeze("K.mtx.gz", matrix), pack({"x/K.mtx": matrix, "x/K.mapping": MAPPING})):
        (variable,) = variables_in(path)
        assert_array_equal(variable.labels(), [[30, 1], [10, 3]])


def test_two_models_in_a_zip_are_not_mixed():
    pack(
        {
            "rod_A.mtx": text(MODEL["A"]),
            "bar_B.mtx": text(MODEL["B"]),
            "bar_C.mtx": text(MODEL["C"]),
        }
    )
    with pytest.raises(InputError, match="rod_A_mtx, bar_B_mtx"):
        tanred.load("model.zip")
    assert_is_the_model("A=model.zip:rod_A_mtx", "B=model.zip:bar_B_mtx", "C=model.zip:bar_C_mtx")
    with pytest.raises(InputError, match=r"coarse_A_mtx.*fine_A_mtx"):
        tanred.load(pack(members("coarse/{}.mtx") | members("fine/{}.mtx")))


@pytest.mark.parametrize("content", [b"", b"lost", text(np.eye(2))[:-4]])
def test_a_damaged_member_is_named(scratch, content):
    with pytest.raises(InputError, match=r"^model\.zip/x/E\.mtx") as caught:
        tanred.load(pack(members("x/{}.mtx") | {"x/E.mtx": content}))
    assert str(scratch) not in str(caught.value)


def test_notes_name_the_packed_file():
    (variable,) = variables_in(squeeze("B.gz", text(MODEL["B"]).rstrip()))
    variable.read(notes := [])
    assert notes[0].startswith("B.gz has no line end")


def test_a_variable_can_be_read_where_the_temporary_files_are_not(scratch):
    sent = pickle.dumps(variables_in(pack(members("{}.mtx")))[0])
    assert not list(scratch.iterdir())
    assert_array_equal(dense(pickle.loads(sent).read([])), MODEL["A"])


def test_a_cut_archive_is_refused():
    for path in (squeeze("A.gz", text(MODEL["A"])), pack(members("{}.mtx"))):
        whole = path.read_bytes()
        for length in range(4, len(whole), 7):
            path.write_bytes(whole[:length])
            with pytest.raises(InputError, match=f"^{path} is cut off"):
                variables_in(path)


def test_the_unpacked_size_is_limited(monkeypatch, scratch):
    monkeypatch.setattr(unpacking, "ALWAYS_ALLOWED_BYTES", 1000)
    content = text(MODEL["A"]) + b"\n" * 2**22
    for path in (squeeze("A.gz", content), pack({"A.mtx": content})):
        with pytest.raises(InputError, match=f"^{path} unpacks to more than"):
            variables_in(path)
        assert not list(scratch.iterdir())


def test_other_archives_are_passed_over_in_a_folder_and_refused_by_name():
    scipy.io.savemat("model.mat", MODEL)
    with tarfile.open("backup.tar.gz", "w:gz") as archive:
        archive.add("model.mat")
    others = [Path("backup.tar.gz"), squeeze("log.gz", b"done"), pack({"a.xml": b"<a/>"}, "t.xlsx")]
    assert_is_the_model(".")
    for path in others:
        assert reader_of(path) is None
        with pytest.raises(InputError, match="unpack it first"):
            tanred.load(path)


def test_nested_archives_are_refused():
    inner = pack(members("{}.mtx"), "inner.zip").read_bytes()
    for path in (squeeze("outer.gz", inner), pack({"inner.zip": inner})):
        with pytest.raises(InputError, match="archive inside an archive"):
            tanred.load(path)


@pytest.mark.data
@pytest.mark.parametrize("folder", ["calculix", "abaqus/node_dof", "ansys/hbmat_beam"])
def test_packed_exports_equal_plain_ones(data, folder):
    files = sorted((data / "fe_exports" / folder).iterdir())
    plain = {each.role: each for file in files if reader_of(file) for each in variables_in(file)}
    squeezed = [squeeze(file.name + ".gz", file.read_bytes()) for file in files]
    for found in (
        variables_in(pack({f"job/{file.name}": file.read_bytes() for file in files})),
        [each for file in squeezed if reader_of(file) for each in variables_in(file)],
    ):
        assert {each.role for each in found} == plain.keys() >= {"K", "M"}
        for each in found:
            assert_array_equal(dense(each.read([])), dense(plain[each.role].read([])))
            if each.role != "Damp":
                assert_array_equal(each.labels(), plain[each.role].labels())
