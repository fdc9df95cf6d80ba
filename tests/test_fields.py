"""Fields for ParaView: read back with meshio, against dense algebra and against CalculiX."""

import json
import os
import re
import runpy
import subprocess
import sys
from itertools import product
from pathlib import Path
from types import SimpleNamespace
from xml.etree import ElementTree

import meshio
import numpy as np
import pytest
import scipy.io
import scipy.linalg
from click.testing import CliRunner
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

import tanred
from tanred import InputError
from tanred.cli import main
from tanred.formats.fields import paraview
from tanred.formats.fields.deck import read_mesh
from tanred.formats.writers.basis import save_bases

N = 120


@pytest.fixture
def rod(tmp_path):
    """A rod held at one end. Its node numbers have gaps; nodes and rows are shuffled."""
    rng = np.random.default_rng(0)
    numbers, rows = 7 * rng.permutation(N + 1) + 3, rng.permutation(N)
    nodes = [f"{numbers[k]}, {k / N!r}" for k in rng.permutation(N + 1).tolist()]
    (tmp_path / "nodes.inc").write_text("\n".join(nodes) + "\n")
    lines = ["*NODE", "*INCLUDE, INPUT=nodes.inc", "*ELEMENT, TYPE=T3D2"]
    lines += [f"{k + 1}, {numbers[k]}, {numbers[k + 1]}" for k in range(N)]
    lines += ["*NSET, NSET=End", f"{numbers[0]},", "*BOUNDARY", "END, 1, 3", ""]
    (mesh := tmp_path / "rod.inp").write_text("\n".join(lines))
    K = N * (2 * np.eye(N) - np.eye(N, k=1) - np.eye(N, k=-1))
    K[-1, -1] = N
    return SimpleNamespace(
        K=K[np.ix_(rows, rows)],
        M=np.diag(rng.uniform(0.8, 1.2, N) / N),
        B=np.eye(N)[rows][:, [N - 1, N // 3]],
        nodes=numbers[1:][rows],
        labels=lambda direction: np.column_stack([numbers[1:][rows], np.full(N, direction)]),
        places=(1 + rows) / N,
        mesh=mesh,
        folder=tmp_path,
    )


def at_nodes(path, nodes):
    data = meshio.read(path).point_data
    where = {node: at for at, node in enumerate(data["node"])}
    return {name: values[[where[node] for node in nodes]] for name, values in data.items()}


def frames_of(path, nodes, name):
    sets = list(ElementTree.parse(path).iter("DataSet"))
    values = [at_nodes(path.parent / each.get("file"), nodes)[name] for each in sets]
    return np.array([float(each.get("timestep")) for each in sets]), np.array(values)


def distance(shape, true):
    return abs(shape - true * np.vdot(true, shape) / np.vdot(true, true)).max() / abs(shape).max()


def heat(rod, **options):
    model = tanred.System(-rod.K, rod.B, rod.B.T, E=rod.M)
    return model, tanred.reduce(model, **options)


def structure(rod, kind):
    damper = np.diag(0.3 * (rod.places == 0.5)) + 0.05 * rod.M
    damping = {"ratio": {"damping_ratio": 0.02}, "damper": {"Damp": damper}, "none": {}}[kind]
    return tanred.SecondOrderSystem(rod.M, rod.K, rod.B, rod.B.T, **damping)


@pytest.mark.parametrize("kind", ["ratio", "damper", "none", "heat"])
def test_the_errors_of_modes_are_those_of_dense_algebra(rod, kind):
    if kind == "heat":
        model, result = heat(rod, tol=1e-4)
        poles, shapes = scipy.linalg.eig(-rod.K, rod.M)
    else:
        model = structure(rod, kind)
        result = tanred.reduce(model, tol=1e-3, band=(0, 12))
        dense = model.first_order()
        poles, vectors = scipy.linalg.eig(dense.A, dense.E)
        shapes = vectors[N:]
    path, labels = rod.folder / "modes.vtu", rod.labels(11 if kind == "heat" else 1)
    report = tanred.write_fields(path, result, rod.mesh, model=model, labels=labels)
    data, quantity = at_nodes(path, rod.nodes), "temperature" if kind == "heat" else "displacement"
    for mode in report.modes:
        name = f"{mode.name} {quantity}"
        shape = (data[name] + 1j * data.get(f"{name} imaginary", 0)).reshape(N, -1)[:, 0]
        nearest = abs(poles - mode.pole).argmin()
        errors = abs(poles[nearest] / mode.pole - 1), distance(shape, shapes[:, nearest])
        assert mode.is_true == (errors[0] <= 0.01 and errors[1] <= 0.2)
        assert ("NO TRUE MODE" in name) != mode.is_true
        if mode.is_true:
            assert_allclose([mode.pole_error, mode.shape_error], errors, rtol=0.02, atol=1e-9)
    assert report.modes[0].is_true and (kind == "none" or not report.modes[-1].is_true)
    assert any("imaginary" in name for name in data) or kind != "damper"


@pytest.mark.parametrize("drive", ["step", "impulse"])
@pytest.mark.parametrize("kind", ["ratio", "damper", "heat"])
def test_the_error_of_a_transient_is_that_of_dense_algebra(rod, kind, drive):
    times, path = np.linspace(0, 0.5 if kind == "heat" else 6, 13), rod.folder / "run.pvd"
    if kind == "heat":
        model, result = heat(rod, tol=1e-3)
        dense, units = model, 1
    else:
        model = structure(rod, kind)
        result = tanred.reduce(model, tol=1e-3, band=(0, 12))
        dense, units = model.first_order(), model._speeds()
    A, b = np.linalg.solve(dense.E, dense.A), np.linalg.solve(dense.E, dense.B[:, 1])
    ahead = scipy.linalg.expm(A * times[1])
    true = np.array([np.linalg.matrix_power(ahead, k) @ b for k in range(len(times))])
    true = (np.linalg.solve(A, (true - b).T).T if drive == "step" else true[1:])[:, :N] / units
    report = tanred.write_fields(
        path, result, rod.mesh, model=model, labels=rod.labels(11), times=times, **{drive: 2}
    )
    written, field = frames_of(path, rod.nodes, "temperature")
    assert_array_equal(written, times[drive == "impulse" :])
    errors = abs(field - true).max(axis=1) / abs(true).max()
    assert report.settled
    assert_allclose(report.errors, errors, atol=0.1 * errors.max())
    assert errors.max() < (0.5 if drive == "impulse" else 0.1)


def test_a_smaller_tolerance_and_more_outputs_give_a_better_field(rod):
    def error(C, tol):
        model = tanred.System(-rod.K, rod.B[:, 0], C, E=rod.M)
        options = {"model": model, "labels": rod.labels(11), "times": [0, 0.02, 0.1, 0.5]}
        result = tanred.reduce(model, tol=tol)
        return tanred.write_fields(rod.folder / "a.pvd", result, rod.mesh, step=1, **options).error

    first = error(rod.B[:, 0], 1e-3)
    assert first > 1e-3  # The tolerance is no statement about the field.
    assert error(rod.B[:, 0], 1e-6) < first / 10
    assert error(np.eye(N)[::4], 1e-3) < first


def test_a_wider_band_and_the_second_order_form_give_better_fields(rod):
    model = structure(rod, "ratio")
    narrow, wide, kept = (
        tanred.reduce(model, tol=1e-3, band=(0, end), second_order=form)
        for end, form in ((6, False), (40, False), (6, True))
    )

    def report(name, result, **options):
        path, labels = rod.folder / name, rod.labels(1)
        return tanred.write_fields(path, result, rod.mesh, model=model, labels=labels, **options)

    errors = [report("a.pvd", each, step=2, times=[0, 0.5, 1]).error for each in (narrow, wide)]
    assert errors[1] < errors[0] / 2
    shapes = [report("a.vtu", each, modes=1).modes[0].shape_error for each in (narrow, kept)]
    assert shapes[1] < shapes[0] / 2
    assert not any("imaginary" in name for name in meshio.read(rod.folder / "a.vtu").point_data)


@pytest.mark.thorough
def test_parameters_a_loss_factor_and_a_trajectory(rod):
    roles, labels = {"B": rod.B, "C": rod.B.T}, rod.labels(2)
    lowest = np.sqrt(scipy.linalg.eigvalsh(rod.K, rod.M)[0])
    K = [("e * (1 + 0.04j)", sparse.csr_array(rod.K))]
    M = sparse.csr_array(rod.M)
    model = tanred.TermSystem(M=M, K=K, parameters={"e": (1.45, 1.55)}, **roles)
    result, path = (
        tanred.reduce(model, order=8, band=(0, 3)),
        rod.folder / "modes.vtu",
    )
    with pytest.raises(InputError, match="value for e"):
        tanred.write_fields(path, result, rod.mesh, labels=labels)
    options = {"model": model, "labels": labels, "at": {"e": 1.5}}
    first = tanred.write_fields(path, result, rod.mesh, modes=1, **options).modes[0]
    assert first.pole == pytest.approx(1j * lowest * np.sqrt(1.5 + 0.06j), rel=1e-4)
    assert first.is_true
    with pytest.raises(InputError, match="no response in time"):
        tanred.write_fields(rod.folder / "a.pvd", result, rod.mesh, step=1, times=[0, 1], **options)

    result = tanred.reduce(structure(rod, "ratio"), band=(0, 6), second_order=True)
    run = result.second_order.simulate([0, 1, 2], [1, -1])
    report = tanred.write_fields(
        path := rod.folder / "a.pvd", result, rod.mesh, labels=labels, trajectory=run
    )
    field = frames_of(path, rod.nodes, "displacement")[1]
    assert_allclose(field[:, :, 1], result.lift(run), atol=1e-12)
    assert report.error is None and "not checked" in report.notes[-1] and not field[:, :, ::2].any()


@pytest.mark.parametrize("suffix", [".mat", ".h5"])
def test_the_command(rod, suffix, monkeypatch):
    monkeypatch.chdir(rod.folder)
    matrices = {"E": sparse.csc_array(rod.M), "A": sparse.csc_array(-rod.K)}
    scipy.io.savemat("full.mat", matrices)
    Path("rod.dof").write_text("".join(f"{node}.0\n" for node in rod.nodes))
    ends = [rod.nodes[column.argmax()] for column in rod.B.T]
    model = f"full.mat --mapping rod.dof --input-at a={ends[0]}:temp --input-at b={ends[1]}:temp"

    def run(words):
        return CliRunner().invoke(main, words.split())

    assert run(f"reduce {model} -o rom.mat --basis V{suffix}").exit_code == 0
    files = f"--rom rom.mat --basis V{suffix} --mesh rod.inp"
    done = run(f"fields {files} --mapping rod.dof -o modes.vtu --modes 2")
    assert done.exit_code == 0 and done.stdout.count("unchecked") == 2
    written = meshio.read("modes.vtu")
    assert_allclose(np.diff(written.points[written.cells[0].data, 0]), 1 / N)
    held = written.point_data["has_rows"] == 0
    assert not written.points[held].any() and not list(written.point_data.values())[2][held].any()

    Path("u.csv").write_text("time;b (W);a (W)\n0;0;0\n1;0;2,5\n50;0;2,5\n")
    done = run(f"fields {model} {files} -o run.pvd --inputs u.csv --json")
    assert json.loads(done.stdout)["error"] < 0.01
    assert "u.csv is read as a table of 3 x 3 values" in done.stderr
    steady = frames_of(Path("run.pvd"), rod.nodes, "temperature")[1][-1]
    assert_allclose(steady, 2.5 * rod.places, atol=0.01)
    assert run(f"fields {model} {files} -o run.pvd --step b --until 1 --frames 4").exit_code == 0
    assert len(list(Path().glob("run_*/*.vtu"))) == 4
    assert "from a, b" in run(f"fields {model} {files} -o run.pvd --step c --until 1").stderr

    # A basis of the right size from another result: known by its outputs, or by its stamp.
    full, order = tanred.System(-rod.K, rod.B[:, 0], E=rod.M), tanred.load("rom.mat").order
    other = tanred.reduce(full, order=order)
    for V, small, words in (
        (other.V[:, ::-1], None, model),
        (other.V, other.model, "--mapping rod.dof"),
    ):
        save_bases(Path(f"V{suffix}"), {"V": V, "Z": other.Z}, full._rows, small)
        done = run(f"fields {words} {files} -o modes.vtu")
        assert done.exit_code == 2 and "does not belong to the result" in done.stderr
    tanred.save("rom.mat", other)
    done = run(f"fields --mapping rod.dof {files} -o modes.vtu")
    assert done.exit_code == 0 and "only its size" not in done.stderr


def test_a_mesh_that_does_not_match_is_refused(rod):
    (model, result), text = heat(rod, tol=1e-2), rod.mesh.read_text()
    swapped = rod.labels(11)[np.roll(np.arange(N), 1)]
    longer = text + f"*NODE\n5000, 2\n*ELEMENT, TYPE=T3D2\n500, {rod.nodes[0]}, 5000\n"
    for deck, labels, cause in [
        (text, np.add(rod.labels(11), [1, 0]), "are not in"),
        (longer, rod.labels(11), "such as 5000, have no rows"),
        (text, swapped, "share no element"),
        (text, rod.labels(11)[1:], "name 119 rows"),
        (text + "*ELEMENT, TYPE=C3D4\n900, 3, 10\n", rod.labels(11), "900 has too few nodes"),
        (text + "*ELEMENT, TYPE=T3D2\n900, 3, 4\n", rod.labels(11), "900 has node 4"),
        (text + "*INSTANCE, NAME=A\n1, 0, 0\n", rod.labels(11), "moves the nodes"),
        ("1 0 0 0\n", rod.labels(11), "no Abaqus or CalculiX deck"),
    ]:
        rod.mesh.write_text(deck)
        with pytest.raises(InputError, match=cause):
            tanred.write_fields(rod.folder / "m.vtu", result, rod.mesh, model=model, labels=labels)
    assert not (rod.folder / "m.vtu").exists()


def test_failures_leave_the_old_series(rod, monkeypatch):
    result, path = heat(rod, tol=1e-2)[1], rod.folder / 'a"<&.pvd'

    def write(times):
        tanred.write_fields(path, result, rod.mesh, labels=rod.labels(11), step=1, times=times)

    def full_disk(*_):
        raise OSError(28, "No space left on device")

    write([0, 1])
    before = sorted(rod.folder.rglob("*"))
    with pytest.raises(InputError, match="limit of 10,000"):
        write(np.arange(10_001))
    monkeypatch.setattr(paraview, "save_lines", full_disk)
    with pytest.raises(OSError, match="No space"):
        write([0, 1, 2])
    assert sorted(rod.folder.rglob("*")) == before
    assert frames_of(path, rod.nodes, "temperature")[1].shape == (2, N)
    monkeypatch.setitem(sys.modules, "meshio", None)
    with pytest.raises(InputError, match=r"pip install 'tanred\[fields\]'"):
        write([0, 1])


def test_middle_nodes_and_continued_lines(tmp_path):
    lines = ["*node", *(f"{k}, {k}" for k in range(20, 0, -1)), "*Element, type=B32", "1, 1, 2, 3"]
    lines += ["*element,type=c3d20r", "2," + ",".join(map(str, range(1, 16))) + ","]
    lines += ["** the rest", "16,17,18,19,20", "*ELEMENT, TYPE=SPRINGA", "3, 1, 2", ""]
    (path := tmp_path / "a.inp").write_bytes("\r\n".join(lines).encode("utf-16"))
    mesh = read_mesh(path)
    assert mesh.cells["line3"].tolist() == [[0, 2, 1]] and mesh.undrawn == ["SPRINGA"]
    assert mesh.cells["hexahedron20"].tolist() == [list(range(20))]


def calculix_modes(ccx, folder, deck, count):
    """Its frequencies, the nodes, and modes x nodes x 3."""
    folder.mkdir()
    (folder / "job.inp").write_text(deck(f"*FREQUENCY\n{count}\n*NODE PRINT, NSET=ALL\nU"))
    subprocess.run([ccx, "job"], cwd=folder, check=True, capture_output=True)
    head, *blocks = (folder / "job.dat").read_text().split("displacements (vx,vy,vz)")
    hertz = re.findall(r"^ +\d+ +\S+ +\S+ +(\S+) +\S+ *$", head, re.MULTILINE)[:count]
    tables = np.array([re.findall(r"(?m)^ +(\d+) +(\S+) +(\S+) +(\S+)", b) for b in blocks], float)
    return np.array(hertz, float), tables[0, :, 0].astype(int), tables[:, :, 1:]


def assert_calculix_agrees(path, modes, hertz, nodes, shapes):
    data = at_nodes(path, nodes)
    for mode in modes:
        nearest = abs(hertz - mode.frequency_hz).argmin()
        assert mode.is_true and mode.frequency_hz == pytest.approx(hertz[nearest], rel=1e-4)
        name = f"{mode.name} displacement"
        shape = data[name] + 1j * data.get(f"{name} imaginary", 0)
        error = distance(shape.ravel(), shapes[nearest].ravel())
        assert error == pytest.approx(mode.shape_error, rel=0.3, abs=1e-4)


@pytest.mark.programs
def test_the_example_has_the_modes_of_calculix(tmp_path):
    example = runpy.run_path(str(Path(__file__).parents[1] / "examples" / "fields.py"))
    ccx = Path(os.environ["TANRED_PROGRAMS"]) / "ccx"
    model, modes, step = example["main"](tmp_path, ccx)

    def deck(step):
        return example["bracket"].deck(step).replace("*NODE\n", "*NODE, NSET=ALL\n")

    theirs = calculix_modes(ccx, tmp_path / "modal", deck, 6)
    assert_calculix_agrees(tmp_path / "modes.vtu", modes.modes[:6], *theirs)
    assert all(mode.is_true == mode.in_band for mode in modes.modes)

    squares, shapes = scipy.linalg.eigh(model.K.toarray(), model.M.toarray())
    turn = np.sqrt(1 - 0.01**2)
    waves = np.exp(np.outer(step.times, np.sqrt(squares)) * (-0.01 + 1j * turn))
    true = (
        (1 - waves.real - 0.01 / turn * waves.imag) * (model.B[:, 2] @ shapes) / squares
    ) @ shapes.T
    nodes, directions = model._labels.T
    field = frames_of(tmp_path / "step.pvd", nodes, "displacement")[1]
    error = abs(field[:, np.arange(len(nodes)), directions - 1] - true).max() / abs(true).max()
    assert step.settled and step.error == pytest.approx(error, rel=0.1)


@pytest.mark.programs
@pytest.mark.parametrize(
    ("kind", "held", "fold"),
    [
        ("S4", "1, 3", 0),
        ("S8R", "1, 3", 0),
        ("S8R", "1, 6", 1),
        ("S8R", "4, 6", 0),
        ("S4", "4, 6", 1),
        ("B32", "1, 3", 0),
    ],
)
def test_shells_and_beams_have_the_modes_of_calculix(tmp_path, kind, held, fold):
    around = [(0, 0), (2, 0), (2, 2), (0, 2), (1, 0), (2, 1), (1, 2), (0, 1)]
    cell = {"S4": around[:4], "S8R": around, "B32": [(0, 0), (1, 0), (2, 0)]}[kind]
    starts = product(range(0, 12, 2), [0] if kind == "B32" else range(0, 6, 2))
    cells = [[100 * (i + a) + j + b + 1 for a, b in cell] for i, j in starts]
    nodes = sorted({node for each in cells for node in each})

    def deck(step):
        lines = [
            "*NODE, NSET=ALL",
            *(
                f"{n}, {n // 100 / 20}, {n % 100 / 20}, {fold * max(n // 100 - 6, 0) / 20}"
                for n in nodes
            ),
        ]
        lines += [f"*ELEMENT, TYPE={kind}, ELSET=E"]
        lines += [", ".join(map(str, [k, *each])) for k, each in enumerate(cells, 1)]
        lines += ["*BOUNDARY", *(f"{n}, 1, 3" for n in nodes if n < 100)]
        lines += [f"{n}, {held}" for n in nodes if n > 1200]
        lines += ["1, 4, 4"] * (kind == "B32")
        lines += ["*MATERIAL, NAME=S", "*ELASTIC", "210e9, 0.3", "*DENSITY", "7850"]
        section = "BEAM SECTION, SECTION=RECT" if kind == "B32" else "SHELL SECTION"
        lines += [f"*{section}, ELSET=E, MATERIAL=S", "0.01, 0.03" if kind == "B32" else "0.01"]
        return "\n".join([*lines, "*STEP", step, "*END STEP", ""])

    ccx = Path(os.environ["TANRED_PROGRAMS"]) / "ccx"
    theirs = calculix_modes(ccx, tmp_path / "modal", deck, 5)
    (tmp_path / "job.inp").write_text(deck("*FREQUENCY, SOLVER=MATRIXSTORAGE"))
    subprocess.run([ccx, "job"], cwd=tmp_path, check=True, capture_output=True)
    files = tmp_path / "job.sti", tmp_path / "job.mas"
    model = tanred.load(*files, input_at=["401:z", "201:y"], damping_ratio=0.02)
    result = tanred.reduce(model, tol=1e-5, band=(0, 7 * theirs[0][2]))
    path = tmp_path / "modes.vtu"
    report = tanred.write_fields(path, result, tmp_path / "job.inp", model=model, modes=2)
    assert_calculix_agrees(path, report.modes, *theirs)
