"""Models from MATLAB files, folders and ROLE=FILE pairs."""

import struct

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.io import mmwrite, savemat

import tanred
from tanred import InputError

# H(1) = 10/21
MODEL = {
    "A": sparse.csc_array(np.diag([-1.0, -3.0])),
    "B": np.ones((2, 1)),
    "C": np.ones((1, 2)),
    "E": sparse.csc_array(np.diag([2.0, 4.0])),
}


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write_matrices(pattern):
    for role, matrix in MODEL.items():
        with open(pattern.format(role), "wb") as file:
            mmwrite(file, matrix)


def assert_is_the_model(model):
    assert_allclose(model.transfer(1), [[10 / 21]])


def load_variables(*more, **variables):
    savemat("model.mat", {name: value for name, value in variables.items() if value is not None})
    return tanred.load("model.mat", *more)


@pytest.mark.parametrize("options", [{}, {"do_compression": True}, {"format": "4"}])
def test_matlab_levels_are_told_by_content(tmp_path, options):
    savemat("model.mtx", MODEL, appendmat=False, **options)
    model = tanred.load(tmp_path / "model.mtx")
    assert_is_the_model(model)
    assert sparse.issparse(model.A) and model.notes == ()


def test_integers_and_missing_matrices():
    model = load_variables(a=np.diag([-1, -2]).astype("int16"), b=np.uint8([[200], [100]]))
    assert_allclose(model.transfer(0), [[45000]])
    assert "transpose of B" in model.notes[0] and "identity" in model.notes[1]


def test_unrelated_variables_are_listed():
    model = load_variables(**MODEL, S=np.eye(2), name="rod", e=2.7, options={"mesh": 3})
    assert_is_the_model(model)
    assert model.notes == ("Not used: S, name, e, options.",)


def test_a_matlab_object_is_passed_over(tmp_path):
    def element(kind, data):
        return struct.pack("=2I", kind, len(data)) + data + bytes(-len(data) % 8)

    savemat("stub.mat", {"x": 1.0})
    stub = (tmp_path / "stub.mat").read_bytes()[128:]
    names = b"".join(element(1, name) for name in (b"title", b"MCOS", b"string"))
    savemat("model.mat", MODEL)
    with open("model.mat", "ab") as file:
        file.write(element(14, element(6, struct.pack("=2I", 17, 0)) + names + stub))
    assert_is_the_model(tanred.load("model.mat"))


def test_empty_e_and_d_are_left_out():
    assert_allclose(load_variables(**MODEL | {"E": [], "D": []}).transfer(0), [[4 / 3]])


def test_time_step():
    model = load_variables(**MODEL, dt=0.01)
    assert model.dt == 0.01 and "discrete" in model.notes[0]
    assert tanred.load("model.mat", dt=0).dt == 0
    assert tanred.load("model.mat", dt=2).dt == 2


def test_damping_is_not_feedthrough():
    block = np.eye(3)
    model = load_variables(**MODEL, M=block, K=block, D=block)
    assert_is_the_model(model)
    assert "damping" in model.notes[0]


def test_a_d_that_fits_both_ways_must_be_named():
    with pytest.raises(InputError, match=r"add D=model\.mat:D"):
        load_variables(**MODEL, M=1, K=1, D=5)
    assert tanred.load("model.mat", "D=model.mat:D").D == 5


def test_a_mass_matrix_is_not_dropped():
    with pytest.raises(InputError, match=r"add E=model\.mat:M"):
        load_variables(**MODEL | {"E": None, "M": MODEL["E"]})
    model = tanred.load("model.mat", "E=model.mat:M")
    assert_is_the_model(model)
    assert model.notes == ()


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"A": None}, "there is no A"),
        ({"B": None}, "there is no B"),
        ({"A": None, "M": np.eye(3), "K": np.eye(2)}, "same size"),
        ({"A": np.ones((2, 3))}, "must be square"),
        ({"A": "text"}, "A must be a matrix of numbers"),
        ({"B": np.ones((1, 2))}, "transpose it"),
        ({"C": [[1, np.nan]]}, "C holds NaN in row 1, column 2"),
        ({"E": np.eye(3)}, "E is 3 x 3"),
        ({"D": np.eye(2)}, "feedthrough must be 1 x 1"),
        ({"dt": -1}, "dt must be one number"),
        ({"dt": [1, 2]}, "dt must be one number"),
    ],
)
def test_wrong_variables(change, cause):
    with pytest.raises(InputError, match=rf"^model\.mat: .*{cause}"):
        load_variables(**MODEL | change)


@pytest.mark.parametrize("options", [{}, {"do_compression": True}, {"format": "4"}])
def test_a_cut_inside_the_last_variable_is_found(tmp_path, options):
    savemat("short.mat", {role: MODEL[role] for role in "ABC"}, **options)
    savemat("whole.mat", MODEL, **options)
    whole = (tmp_path / "whole.mat").read_bytes()
    for size in [30, *range((tmp_path / "short.mat").stat().st_size + 1, len(whole))]:
        (tmp_path / "cut.mat").write_bytes(whole[:size])
        with pytest.raises(InputError, match=r"cut\.mat is cut off"):
            tanred.load("cut.mat")


@pytest.mark.parametrize("pattern", ["{}.mtx", "rod_{}.mtx", "rod.{}", "rod.{}.txt", "{}_20.mtx"])
def test_folders(tmp_path, pattern):
    write_matrices(pattern)
    for name in ("README", "A.png", "rod.m"):
        (tmp_path / name).write_text("not a matrix")
    assert_is_the_model(tanred.load(tmp_path))
    assert_is_the_model(tanred.load(*map(pattern.format, MODEL)))


def test_only_files_that_have_no_role_are_called_unused():
    write_matrices("{}.mtx")
    for name in ("loads.mtx", "spare.mtx"):
        mmwrite(name, MODEL["B"])
    assert "Not used from .: spare.mtx." in tanred.load(".", "B=loads.mtx").notes


def test_a_folder_with_one_matlab_file():
    savemat("rod.mat", MODEL)
    assert_is_the_model(tanred.load("."))


@pytest.mark.parametrize("other", ["rod.{}", "{}.txt"])
def test_an_ambiguous_folder(other):
    write_matrices("{}.mtx")
    write_matrices(other)
    with pytest.raises(InputError, match=rf"ambiguous.*A\.mtx.*{other.format('A')}"):
        tanred.load(".")


def test_an_empty_file_in_a_folder_is_not_passed_over(tmp_path):
    write_matrices("{}.mtx")
    (tmp_path / "E.mtx").write_text("")
    with pytest.raises(InputError, match=r"E\.mtx is empty"):
        tanred.load(".")


def test_pairs_override_and_blame_their_own_file():
    write_matrices("{}.mtx")
    assert_is_the_model(tanred.load("e=E.mtx", "A=A.mtx", "B=B.mtx"))
    savemat("sensors.mat", {"rows": [[3, 0]]})
    assert_array_equal(tanred.load(".", "C=sensors.mat").C, [[3, 0]])
    with pytest.raises(InputError, match=r"^sensors\.mat: E is 1 x 2"):
        tanred.load(".", "E=sensors.mat")


@pytest.mark.parametrize(
    ("sources", "cause"),
    [
        ([], "no model was named"),
        ([np.eye(2)], "tanred.System"),
        (["none.mat"], "none.mat does not exist"),
        (["Q=A.mtx"], "the roles are"),
        (["A=A.mtx", "A=E.mtx"], "A is ambiguous"),
        (["A=A.mtx:X"], "no variable X"),
        (["A=."], "is a folder"),
    ],
)
def test_wrong_sources(sources, cause):
    write_matrices("{}.mtx")
    with pytest.raises(InputError, match=cause):
        tanred.load(*sources)


@pytest.mark.data
@pytest.mark.parametrize(("pattern", "states"), [("{}.mtx", 1357), ("rail_371_c60.{}", 371)])
def test_the_rail_is_the_same_in_both_formats(data, pattern, states):
    folder = data / "oberwolfach"
    text = tanred.load(*(folder / "rail_mtx" / pattern.format(role) for role in "EABC"))
    binary = tanred.load(folder / f"rail_{states}.mat")
    for role in "EABC":
        assert abs(getattr(text, role) - getattr(binary, role)).max() == 0


@pytest.mark.data
@pytest.mark.parametrize(
    ("name", "states", "ports"),
    [("power/bips98_606", 7135, (4, 4)), ("mech_index3/g600", 1201, (3, 1))],
)
def test_benchmark_files(data, name, states, ports):
    model = tanred.load(data / f"{name}.mat")
    assert (model.order, model.D.shape) == (states, ports)
