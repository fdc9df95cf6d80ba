"""What the tolerance is relative to. Every error here comes from plain solves with both models."""

import json

import numpy as np
import pytest
from click.testing import CliRunner
from launching import run_script, stored
from scipy import sparse
from specimens import chain, is_stable, ladder, plate, resonators, response, structure_response

import tanred
from tanred.cli import main
from tanred.formats.writers.plot import draw


def error_in(measure, model, rom, frequencies):
    """On the given frequencies, and at the poles and the dips of the result among them."""
    dense = np.geomspace(frequencies[0], frequencies[-1], 3000)
    gains = np.linalg.norm(rom.frequency_response(dense), axis=(1, 2))
    turns = dense[1:-1][np.diff(np.sign(np.diff(gains))) != 0]
    points = 1j * np.append(frequencies, turns)
    full = structure_response if isinstance(model, tanred.SecondOrderSystem) else response
    exact = full(model, points)
    gaps = exact - response(rom, points)
    if measure == "pair":
        return (abs(gaps).max(axis=0) / abs(exact).max(axis=0)).max()
    misses, gains = (np.linalg.norm(each, 2, axis=(1, 2)) for each in (gaps, exact))
    return (misses / gains).max() if measure == "point" else misses.max() / gains.max()


def in_units(model, inputs, outputs):
    return tanred.System(model.A, model.B * inputs, np.diag(outputs) @ model.C, E=model.E)


def far_apart():
    """Heat along a rod, seen so far from its source that the response falls by nine decades."""
    A = 700**2 * sparse.diags_array([1.0, -2, 1], offsets=[-1, 0, 1], shape=(700, 700))
    return tanred.System(A, np.eye(700, 1, -100), np.eye(1, 700, 400))


CASES = {
    "definite": (lambda: in_units(plate(), [1, 1e-7], [1e5, 1, 1e-6]), (1, 3e3)),
    "windy": (lambda: in_units(plate(wind=40), [1e4, 1], [1, 1e-8, 1]), (1, 3e3)),
    "small": (lambda: in_units(plate(12, wind=10), [1e-6, 1], [1, 1e5, 1]), (1, 3e3)),
    "antiresonances": (lambda: resonators(inputs=1, outputs=1, damping=0.002), (0.5, 30)),
    "structure": (lambda: chain(rayleigh=(0.1, 1e-4)), (5, 100)),
    "falling": (far_apart, (1, 4e3)),
}


@pytest.mark.parametrize("measure", ["pair", "point"])
@pytest.mark.parametrize("name", CASES)
@pytest.mark.sweep(3)
def test_the_tolerance_holds_in_the_chosen_measure(name, measure):
    build, band = CASES[name]
    model = build()
    result = tanred.reduce(model, tol=1e-3, band=band, relative_to=measure)
    error = error_in(measure, model, result.model, np.geomspace(*band, 50))
    assert result.report.converged and result.report.relative_to == measure
    assert error <= 1.05 * result.report.error_estimate <= 1.05e-3
    assert is_stable(result.model)


@pytest.mark.parametrize("measure", ["pair", "point"])
@pytest.mark.parametrize("model", [plate(), plate(wind=40), plate(12), ladder()])
def test_without_a_band(model, measure):
    result = tanred.reduce(model, tol=1e-3, relative_to=measure)
    assert result.report.converged
    assert error_in(measure, model, result.model, np.geomspace(1e-2, 1e7, 60)) <= 1e-3


@pytest.mark.parametrize("wind", [0, 40])
def test_pairs_cost_the_same_in_any_units(wind):
    plain = tanred.reduce(plate(wind=wind), relative_to="pair").report
    scaled = in_units(plate(wind=wind), [1, 1e-9], [1e9, 1, 1e-9])
    report = tanred.reduce(scaled, relative_to="pair").report
    assert report.converged and abs(report.order - plain.order) <= 1


def test_a_point_tolerance_needs_fewer_states_than_a_tight_peak_tolerance():
    model, band = far_apart(), (1, 4e3)
    ends = abs(response(model, 1j * np.array(band))).ravel()
    by_peak = tanred.reduce(model, tol=1e-2 * ends[1] / ends[0], band=band)
    assert tanred.reduce(model, tol=1e-2, band=band, relative_to="point").model.order < (
        by_peak.model.order
    )


def test_second_order_form_in_each_pair():
    model = chain(rayleigh=(0.1, 1e-4))
    model.C[1] *= 1e-8
    result = tanred.reduce(model, tol=1e-3, band=(5, 100), relative_to="pair", second_order=True)
    assert result.report.converged
    assert error_in("pair", model, result.model, np.geomspace(5, 100, 50)) <= 1e-3


def test_poles_far_above_the_band_cost_no_states():
    """Three poles in the band, and a constant from faster ones, make a model of order 3."""
    rng = np.random.default_rng(0)
    rates = np.append([1.0, 4, 20], np.geomspace(1e9, 1e11, 30))
    B, C = rng.normal(size=(2, 33, 4)) * rates[:, None] ** 0.5
    model = tanred.System(np.diag(-rates), B, C.T)
    result = tanred.reduce(model, tol=1e-6, band=(0.1, 100))
    assert result.model.poles() == pytest.approx([-20, -4, -1], rel=1e-5)


@pytest.mark.data
@pytest.mark.parametrize(("band", "tol"), [((1e2, 1e8), 1e-6), ((1e6, 1e9), 1e-4)])
def test_a_circuit_in_a_band_is_as_small_as_a_rational_fit(data, band, tol):
    model, frequencies = tanred.load(data / "slicot" / "MNA_4.mat"), np.geomspace(*band, 60)
    fitted = tanred.fit(frequencies, response(model, 1j * frequencies), tol=tol, stable=True)
    assert tanred.reduce(model, tol=tol, band=band).model.order <= fitted.model.order + 1


def test_a_lost_pair_is_named_with_its_cure():
    model = tanred.System(-np.diag([1.0, 30]), np.eye(2), np.diag([1, 1e-9]))
    model.input_names, model.output_names = ("force", "charge"), ("tip", "voltage")
    note = tanred.reduce(model).report.notes[0]
    assert "charge to voltage by 100%" in note and "--relative-to pair" in note
    assert "force" not in note
    assert tanred.reduce(model, relative_to="pair").model.poles() == pytest.approx([-30, -1])


def test_a_response_below_the_noise_is_held_to_it():
    model = tanred.System(-np.diag([1.0, 30]), np.eye(2), np.eye(2))
    report = tanred.reduce(model, relative_to="pair").report
    assert report.converged and "In 2 pair(s) the response is near the noise" in report.notes[0]
    report = tanred.reduce(far_apart(), tol=1e-2, band=(1, 1e5), relative_to="point").report
    assert report.converged and "part of the band" in report.notes[0]


@pytest.mark.parametrize("options", [{"method": "irka"}, {"method": "hankel"}, {"certify": True}])
def test_a_method_that_cannot_honour_a_measure_refuses_it(options):
    with pytest.raises(tanred.InputError, match="cannot hold an error relative to each pair"):
        tanred.reduce(plate(5), relative_to="pair", **options)


def test_an_unknown_measure():
    with pytest.raises(tanred.InputError, match="'dB'; choose one of peak, pair, point"):
        tanred.reduce(plate(5), relative_to="dB")


def test_verify_takes_the_measure_from_the_file_or_the_option(tmp_path):
    full, rom = str(stored(CASES["small"][0](), tmp_path / "m.mat")), str(tmp_path / "r.mat")

    def run(*words):
        return CliRunner().invoke(main, words)

    run("reduce", full, "-o", rom)
    assert run("verify", full, "--rom", rom).exit_code == 0
    assert run("verify", full, "--rom", rom, "--relative-to", "pair").exit_code == 1
    assert "own peak" in run("reduce", full, "-o", rom, "--relative-to", "pair").stdout
    done = run("verify", full, "--rom", rom, "--json")
    assert (done.exit_code, json.loads(done.stdout)["relative_to"]) == (0, "pair")


def test_the_plot_shows_the_error_in_the_measure():
    result = tanred.reduce(far_apart(), tol=1e-2, band=(1, 4e3), relative_to="point")
    axes = draw(result, title="rod").axes[2]
    assert "gain at each frequency" in axes.get_title("left")
    error = error_in("point", far_apart(), result.model, np.geomspace(1, 4e3, 50))
    assert axes.lines[0].get_ydata().max() == pytest.approx(error, rel=0.2)


def test_a_checkpoint_serves_another_measure(tmp_path):
    model = CASES["windy"][0]()
    tanred.reduce(model, tol=1e-3, checkpoint=tmp_path)
    result = tanred.reduce(model, tol=1e-3, checkpoint=tmp_path, relative_to="pair")
    assert "Resumed" in result.report.notes[-1]
    assert error_in("pair", model, result.model, np.geomspace(0.1, 1e6, 50)) <= 1e-3


@pytest.mark.cluster
def test_two_ranks():
    code = """
        for wind in (0, 40):
            model = specimens.plate(wind=wind)
            for measure in ("pair", "point"):
                options = {"tol": 1e-3, "band": (1, 3e3), "relative_to": measure}
                alone, both = (tanred.reduce(each, **options) for each in (model, shared(model)))
                assert both.report.converged and abs(both.model.order - alone.model.order) <= 1
    """
    run_script(2, code)
