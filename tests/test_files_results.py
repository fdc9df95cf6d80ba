"""Result files, plots and atomic writes."""

import os
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.io import loadmat, savemat

import tanred
from tanred import InputError, System
from tanred.atomic import replacing
from tanred.formats.writers.plot import draw, save_plot
from tanred.models.measure import Measure
from tanred.reduction.result import Curves, Report, Result

VERSION_1 = Path(__file__).parent / "fixtures" / "rom_version_1.mat"


def small_result(converged=True):
    """1/(s+1) + 0.01/(s+10), without its second term."""
    model, frequencies = System([[-1]], [1], [1]), np.array([0, 0.1, 1, 10])
    full = System(np.diag([-1, -10]), [1, 1], [1, 0.01])
    report = Report(
        order=1,
        converged=converged,
        stop_reason="a reason",
        error_estimate=1e-3,
        error_bound=None,
        tolerance=None,
        band=(0, np.inf),
        method="adaptive",
        full_order=2,
        intermediate_order=2,
        unstable_poles=0,
        factorizations=1,
        solves=2,
        solver="dense",
        ranks=1,
        seconds=0.5,
        stage_seconds={"set up": 0.25},
        peak_memory_mb=80,
        notes=["σ is small.", "Another."],
    )
    responses = (system.transfer(1j * frequencies) for system in (full, model))
    scale = Measure().scale(np.ones((1, 1, 1)), 1.001)
    curves = Curves(frequencies, *responses, np.array([0, 2.0]), np.array([1, 1e-3]), scale)
    return Result(model, report, np.eye(2, 1), np.eye(2, 1), curves)


@pytest.mark.parametrize(
    "model",
    [
        System(sparse.diags_array([0.9, 0.5]), [1, 1], [1, 1], 3, E=np.diag([2, 4]), dt=0.01),
        System([[-2 + 1j]], [[1, 2j]], [[3j]]),
        System(np.zeros((0, 0)), np.zeros((0, 2)), np.zeros((3, 0)), np.ones((3, 2))),
    ],
    ids=["discrete", "complex", "order 0"],
)
def test_round_trip(tmp_path, model):
    tanred.save(tmp_path / "rom", model)
    loaded, stored = tanred.load(tmp_path / "rom"), loadmat(tmp_path / "rom", appendmat=False)
    assert (loaded.order, loaded.dt, stored["tanred_format"]) == (model.order, model.dt, 1)
    assert all(isinstance(stored[role], np.ndarray) for role in "ABCDE")
    assert_allclose(loaded.transfer(2j), model.transfer(2j), rtol=1e-15)


def test_the_report_is_a_struct(tmp_path):
    tanred.save(tmp_path / "rom.mat", small_result(converged=False))
    report = loadmat(tmp_path / "rom.mat", simplify_cells=True)["report"]
    assert (report["order"], report["converged"], report["error_estimate"]) == (1, 0, 1e-3)
    assert report["stage_seconds"] == {"set_up": 0.25} and report["tolerance"].size == 0
    assert list(report["notes"]) == ["σ is small.", "Another."]
    (note,) = tanred.load(tmp_path / "rom.mat").notes
    assert "did not converge" in note


def test_version_1_still_opens():
    model = tanred.load(VERSION_1)
    assert_allclose(model.transfer(1), [[0.5]])
    assert (model.dt, model.notes) == (0, ())


@pytest.mark.parametrize(
    ("version", "cause"),
    [
        (3, "version 3.*upgrade"),
        (2, "lacks terms, parameters"),
        (1.5, "no format 1.5"),
        (1, "lacks E"),
        ("x", "not a version"),
    ],
)
def test_a_newer_or_partial_file_is_refused(tmp_path, version, cause):
    savemat(tmp_path / "rom.mat", {"tanred_format": version, "A": -1, "B": 1})
    with pytest.raises(InputError, match=cause):
        tanred.load(tmp_path / "rom.mat")


def test_a_large_model_is_not_made_dense(tmp_path):
    with pytest.raises(InputError, match="limit of 7000"):
        tanred.save(tmp_path / "rom.mat", System(-sparse.eye_array(7001), np.ones(7001)))


def test_a_failed_write_keeps_the_old_file(tmp_path):
    path = tmp_path / "rom.mat"
    path.write_text("old")
    with pytest.raises(KeyboardInterrupt), replacing(path) as draft:
        draft.write_text("half")
        raise KeyboardInterrupt
    assert path.read_text() == "old" and list(tmp_path.iterdir()) == [path]


def test_links_and_pipes_are_written_through(tmp_path):
    (tmp_path / "link").symlink_to(tmp_path / "target")
    os.mkfifo(tmp_path / "pipe")
    reader = os.open(tmp_path / "pipe", os.O_RDONLY | os.O_NONBLOCK)
    for name in ("link", "pipe"):
        with replacing(tmp_path / name) as draft:
            draft.write_text("new")
    assert (tmp_path / "target").read_bytes() == os.read(reader, 9) == b"new"
    os.close(reader)


def test_the_plot_shows_the_right_values():
    response, phase, error, values = draw(small_result(), title="rod", hz=True).axes
    omega = np.array([0.1, 1, 10])
    assert_allclose(response.lines[-1].get_xdata(), omega / (2 * np.pi))
    assert_allclose(response.lines[-1].get_ydata(), abs(1 / (1j * omega + 1)))
    assert_allclose(phase.lines[-1].get_ydata(), -np.degrees(np.arctan(omega)))
    assert_allclose(error.lines[0].get_ydata(), abs(0.01 / (1j * omega + 10)) / 1.001)
    assert_allclose(error.lines[1].get_xdata(), [1 / np.pi])
    assert_array_equal([line.get_ydata() for line in values.lines], [[1], [1e-3]])


@pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")
def test_a_zero_response_can_be_plotted(tmp_path):
    result, zeros = small_result(), np.zeros((4, 1, 1))
    result._curves = Curves(
        np.array([-1, 0, 1, 2]),
        zeros,
        zeros,
        np.empty(0),
        np.empty(0),
        Measure().scale(np.zeros((1, 1, 1)), 0.0),
    )
    save_plot(tmp_path / "zero.pdf", result, title="a_$b^$")
    assert (tmp_path / "zero.pdf").read_bytes().startswith(b"%PDF")


def test_port_names_reach_the_plot_as_text():
    model = System(np.diag([-1, -2]), np.eye(2), [1, 1])
    model.input_names, model.output_names = ("$\\bad{$", "two\nlines"), ("tip",)
    figure = draw(tanred.reduce(model), title="rod")
    figure.draw_without_rendering()
    labels = [text.get_text() for text in figure.axes[0].get_legend().get_texts()]
    assert labels[2:] == ["$\\bad{$ → tip", "two lines → tip"]


@pytest.mark.parametrize("damping", [{"rayleigh": (0.2, 0.01)}, {"damping_ratio": 0.03}])
def test_a_structure_is_saved_in_first_order_form(tmp_path, damping):
    structure = tanred.SecondOrderSystem([[2]], [[50]], [1], [3], Cv=[4], **damping)
    structure.input_names = ("force",)
    tanred.save(tmp_path / "m.mat", structure)
    loaded, dashpot = tanred.load(tmp_path / "m.mat"), 0.9 if "rayleigh" in damping else 0.6
    assert loadmat(tmp_path / "m.mat")["tanred_format"] == 1
    assert loaded.input_names == ("force",)
    assert_allclose(loaded.transfer(4j), (3 + 16j) / (-32 + 4j * dashpot + 50))


def test_the_limit_on_a_saved_structure_counts_its_states(tmp_path):
    unit = sparse.eye_array(3501)
    with pytest.raises(InputError, match="order 7002"):
        tanred.save(tmp_path / "m.mat", tanred.SecondOrderSystem(unit, unit, np.ones(3501)))


def test_the_result_of_interpolate_is_saved_exported_and_converted(tmp_path):
    rates = np.arange(1.0, 9)
    result = tanred.interpolate(System(-np.diag(rates), np.ones(8)), right=[2j])
    tanred.save(tmp_path / "rom.mat", result)
    tanred.export(tmp_path / "rom.mtx", result)
    other = tanred.to_scipy(result)
    copies = [tanred.load(tmp_path / name) for name in ("rom.mat", "rom.mtx")]
    for copy in (*copies, System(other.A, other.B, other.C, other.D)):
        assert_allclose(copy.transfer(2j), np.sum(1 / (2j + rates)))
