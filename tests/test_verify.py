import json

import numpy as np
import pytest
import scipy.io
import scipy.linalg
from click.testing import CliRunner
from launching import TANRED, launch, stored
from scipy import sparse
from specimens import chain, gain, ladder, plate, resonators, response

import tanred
from tanred.cli import main
from tanred.reduction import verification


def statuses(model, rom, **options):
    found = tanred.verify_rom(model, rom, **options)
    assert found.passed == all(stage.status != "failed" for stage in found.stages.values())
    return {name: stage.status for name, stage in found.stages.items()}, found


def changed(rom, **matrices):
    return tanred.System(**{name: getattr(rom, name) for name in "ABCDE"} | matrices)


def plus(model, A=(), B=(), C=(), E=None, D=0):
    """A small model with another one added from its first input to its last output."""
    A = np.reshape(A, (len(B), len(B)))
    first, last = np.eye(model.D.shape[1])[0], np.eye(len(model.D))[-1]
    return tanred.System(
        scipy.linalg.block_diag(model.A, A),
        np.vstack([model.B, np.outer(B, first)]),
        np.hstack([model.C, np.outer(last, C)]),
        model.D + D * np.outer(last, first),
        E=scipy.linalg.block_diag(model.E, np.eye(len(B)) if E is None else E),
        dt=model.dt,
    )


def mixed(model):
    """The same response, with every equation and every state in all the others."""
    Q, Z = np.linalg.qr(np.random.default_rng(0).normal(size=(2, model.order, model.order)))[0]
    return tanred.System(Q @ model.A @ Z, Q @ model.B, model.C @ Z, model.D, E=Q @ model.E @ Z)


def lags(rates=range(1, 7), **options):
    rng = np.random.default_rng(3)
    B, C = rng.uniform(0.5, 1, (2, len(rates), 2))
    return tanred.System(-np.diag(rates), B, C.T, **options)


def failures(model, rom, **options):
    return {name for name, found in statuses(model, rom, **options)[0].items() if found == "failed"}


def gap(model, rom):
    """On a grid that holds the resonances of `modes`."""
    points = 1j * np.linspace(0, 10, 401)
    return gain(response(model, points) - response(rom, points)) / gain(response(model, points))


def modes(omega=(1, 3, 8), damping=0.05, weights=(1, 1, 1), background=600):
    """A few resonances over many real poles, with C = Bᵀ, so that it is passive."""
    ratios = np.broadcast_to(damping, len(omega))
    blocks = [[[-z * w, w], [-w, -z * w]] for z, w in zip(ratios, omega, strict=True)]
    A = sparse.block_diag([*blocks, sparse.diags_array(-np.geomspace(2, 20, background))])
    B = np.append(np.outer(weights, [1, 0]), np.full(background, background**-0.5))
    return tanred.System(A, B, B, 0.5)


@pytest.fixture(scope="module")
def good():
    return modes(), tanred.reduce(modes(), tol=1e-4).model


def test_every_stage_passes_a_good_model(good):
    found, result = statuses(*good, tol=1e-4)
    assert found.pop("interpolation") == "not applicable"
    assert set(found.values()) == {"passed"}
    assert "covariance extension differs" in result.stages["positive real"].detail
    assert result.factorizations > 24


@pytest.mark.parametrize(
    ("model", "options"),
    [
        (plate(wind=40), {}),
        (resonators(), {"band": (2, 12)}),
        (ladder(), {"passive": True}),
        (ladder(source="voltage"), {"band": (0.01, 10)}),
        (chain(free=True), {"band": (5, 100)}),
        (chain(damping_ratio=0.02), {"band": (5, 100)}),
        (tanred.System(plate().A + 85 * plate().E, plate().B, plate().C, E=plate().E), {}),
        (tanred.System(-plate().A, plate().B, plate().C, E=plate().E), {}),
        (tanred.System(np.diag(np.linspace(-0.5, 0.9, 40)), np.ones(40), dt=0.1), {}),
    ],
)
@pytest.mark.sweep(3)
def test_reduce_can_end_with_a_verification(model, options):
    report = tanred.reduce(model, tol=1e-3, verify=True, **options).report
    assert report.converged, str(report)
    assert report.verification.stages["error"].figure <= 1e-3


def test_a_dropped_narrow_mode_is_found_between_any_samples(good):
    model = modes((1, 3, 8, 5.4321), (0.05, 0.05, 0.05, 1e-5), (1, 1, 1, 2e-3))
    stage = tanred.verify_rom(model, good[1], tol=1e-3).stages["error"]
    assert stage.status == "failed"
    assert stage.frequency == pytest.approx(5.4321, rel=1e-4)
    assert stage.figure == pytest.approx(2e-3**2 / 2e-5 / 5.4321 / 10.7, rel=0.05)


AT_ZERO = {
    "integrator": {"A": 0, "B": [1], "C": [1e-7]},
    "double integrator": {"A": np.eye(2, k=1), "B": [0, 1], "C": [1e-9, 0]},
    "slow lag": {"A": -1e-18, "B": [1e-9], "C": [1e-9]},
}
AT_INFINITY = {
    "derivative": {"A": np.eye(2), "B": [0, 1], "C": [-1e-7, 0], "E": np.eye(2, k=1)},
    "high pass": {"A": -1e8, "B": [1e4], "C": [-1e4], "D": 1},
    "faster high pass": {"A": -1e20, "B": [1e10], "C": [-1e10], "D": 1},
    "resonance": {"A": [[-1e2, 3e8], [-3e8, -1e2]], "B": [10, 0], "C": [10, 0]},
}


@pytest.mark.parametrize("measure", ["peak", "pair", "point"])
@pytest.mark.parametrize("rates", [np.arange(1, 7), np.arange(1, 7) * (1 + 2j)])
@pytest.mark.parametrize("fault", [*AT_ZERO, *AT_INFINITY])
@pytest.mark.sweep(5)
def test_a_fault_at_an_open_end_is_found(fault, rates, measure, monkeypatch):
    monkeypatch.setattr(verification, "CHECKS", {"error": verification.CHECKS["error"]})
    model = lags(rates)
    rom = plus(model, **(AT_ZERO | AT_INFINITY)[fault])
    low, high = (0, 5), (2, np.inf)
    bands = [None, low if fault in AT_ZERO else high]
    if np.iscomplexobj(rates):
        bands.append((-bands[1][1], -bands[1][0]))
    for band in bands:
        stage = tanred.verify_rom(model, rom, band=band, relative_to=measure).stages["error"]
        assert stage.status == "failed", band
        point = [1j * stage.frequency]
        assert np.abs(response(rom, point) - response(model, point)).max() > 1e-12
    assert not failures(model, rom, band=high if fault in AT_ZERO else low, tol=1e-4)


@pytest.mark.parametrize("fault", ["integrator", "derivative", "high pass"])
def test_a_fault_at_an_end_is_found_in_mixed_equations(fault):
    rom = mixed(plus(lags(), **(AT_ZERO | AT_INFINITY)[fault]))
    assert "error" in failures(lags(), rom)


@pytest.mark.parametrize("fault", [*AT_ZERO, *AT_INFINITY])
@pytest.mark.parametrize("damping", [{"damping_ratio": 0.05}, {"rayleigh": (20, 1e-5)}, {}])
@pytest.mark.sweep(5)
def test_a_fault_at_an_end_of_a_structure_is_found(fault, damping):
    model = chain(4, **damping)
    rom = tanred.reduce(model, tol=1e-5).model
    assert "error" in failures(model, plus(rom, **(AT_ZERO | AT_INFINITY)[fault]))


@pytest.mark.parametrize("measure", ["peak", "pair", "point"])
@pytest.mark.parametrize("pole", [1, -1, 1 - 1e-12, np.exp(2j), np.exp(-2j)])
@pytest.mark.sweep(5)
def test_a_weak_pole_on_the_circle_is_found(pole, measure):
    model = lags(np.linspace(-0.8, 0.5, 6) * (1j if np.iscomplex(pole) else 1), dt=0.1)
    assert "error" in failures(model, plus(model, pole, [1], [1e-9]), relative_to=measure)


@pytest.mark.parametrize("measure", ["peak", "pair", "point"])
@pytest.mark.parametrize("block", [AT_ZERO["double integrator"], AT_INFINITY["derivative"]])
@pytest.mark.sweep(3)
def test_rounding_in_parts_that_no_output_sees_is_no_fault(block, measure):
    hidden = mixed(plus(lags(D=np.eye(2)), **block | {"C": [0, 0]}))
    assert not failures(lags(D=np.eye(2)), hidden, relative_to=measure)


def test_a_moved_pole_shows_in_the_fit():
    moved = modes((1.01, 3, 8), background=1)
    stage = tanred.verify_rom(modes(background=1), moved, tol=1e-4).stages["Lagrange-Sylvester"]
    assert stage.status == "failed"
    assert (stage.figure, stage.frequency) == pytest.approx((0.01, 1), rel=1e-5)


def test_only_the_fit_tells_one_mode_from_two_that_straddle_it():
    single = modes(background=1)
    split = modes((1 - 3e-4, 1 + 3e-4, 3, 8), weights=(0.5**0.5, 0.5**0.5, 1, 1), background=1)
    assert gap(single, split) < 1e-4
    assert failures(single, split, tol=1e-4) == {"Lagrange-Sylvester"}
    # Where the full model has both, the reduced one may keep or merge them.
    assert not failures(split, split, tol=1e-4)
    assert not failures(split, single, tol=1e-4)


def test_only_the_spectrum_sees_a_false_line_below_the_tolerance():
    plain = modes(background=1)
    ringing = modes((1, 3, 8, 5), (0.05, 0.05, 0.05, 1e-6), (1, 1, 1, 7e-5), background=1)
    assert gap(plain, ringing) < 1e-4
    assert failures(plain, ringing, tol=1e-4) == {"spectrum"}
    assert tanred.verify_rom(plain, ringing).stages["spectrum"].frequency == pytest.approx(5)
    # Where the full model has the line, the reduced one may keep or drop it.
    assert not failures(ringing, ringing, tol=1e-4)
    assert not failures(ringing, plain, tol=1e-4)


@pytest.mark.parametrize("measure", ["peak", "pair", "point"])
@pytest.mark.parametrize(
    ("model", "band"), [(resonators(8, 0.03), None), (chain(rayleigh=(0.5, 1e-4)), (0, 30))]
)
@pytest.mark.sweep(3)
def test_results_of_reduce_pass_in_every_measure(model, band, measure):
    options = {"tol": 1e-3, "band": band, "relative_to": measure}
    found, _ = statuses(model, tanred.reduce(model, **options), **options)
    assert "failed" not in found.values()
    assert found["Lagrange-Sylvester"] == "passed"


@pytest.mark.parametrize("damping", [{"damping_ratio": 0.05}, {"rayleigh": (20, 1e-5)}])
def test_structures_and_interpolants_are_taken_on_either_side(damping):
    model = chain(12, **damping)
    conditions = {"right": [300j, (5, [1, 2], 2)], "left": [(40, None, 3)]}
    result = tanred.interpolate(model, **conditions)

    def stage(full, rom, **stated):
        return statuses(full, rom, tol=0.9, **stated)[0]["interpolation"]

    assert stage(model, result, **conditions) == "passed"
    assert stage(result, model, **conditions) == "passed"
    assert stage(model, result, right=[700j]) == "failed"
    # No first-order interpolant has this condition alone, yet it can be checked.
    assert stage(model, model, right=[0]) == stage(model, model, left=[np.inf]) == "passed"


def test_a_wrong_sign_breaks_the_conditions_but_not_the_spectrum():
    model = plate(wind=10)
    conditions = {"right": [(30j, [1, 2], 2)], "left": [(5, [1, 0, 1], 4)]}
    rom = tanred.interpolate(model, **conditions).model
    assert statuses(model, rom, tol=0.9, **conditions)[0]["interpolation"] == "passed"
    found, result = statuses(model, changed(rom, C=-rom.C), tol=0.9, **conditions)
    assert found["interpolation"] == "failed"
    assert result.stages["interpolation"].figure == pytest.approx(2)
    assert found["spectrum"] != "failed"


def test_lost_passivity(good):
    model, rom = good
    assert statuses(model, changed(rom, D=[[-0.2]]), tol=1e-3)[0]["positive real"] == "failed"
    model, slightly = changed(model, D=[[0]]), changed(rom, D=[[-1e-4]])
    assert statuses(model, slightly, tol=1e-3)[0]["positive real"] == "passed"
    assert statuses(model, slightly, tol=1e-3, passive=True)[0]["positive real"] == "failed"


def test_many_ports_leave_out_only_the_covariance_extension():
    model = tanred.System(-np.diag(np.arange(1.0, 19)), np.eye(18), D=np.eye(18))
    stage = tanred.verify_rom(model, model, tol=1e-3).stages["positive real"]
    assert stage.status == "passed"
    assert "ports are too many" in stage.detail


def test_an_unstable_pole_too_weak_for_the_error_to_show(good):
    model, rom = good
    A = sparse.block_diag([rom.A, [[0.7]]]).toarray()
    spoiled = tanred.System(A, np.append(rom.B, 1e-5), np.append(rom.C, 1e-5), rom.D)
    found, result = statuses(model, spoiled, tol=2e-4)
    assert (found["error"], found["stability"]) == ("passed", "failed")
    assert result.stages["stability"].figure == pytest.approx(0.7)


def test_command_takes_the_claims_from_the_file_and_any_tools_model(tmp_path):
    full, rom, runner = (
        str(stored(plate(12), tmp_path / "m.mat")),
        str(tmp_path / "r.mat"),
        CliRunner(),
    )
    runner.invoke(main, ["reduce", full, "-o", rom, "--tol", "1e-2", "--band", "10", "99"])
    run = runner.invoke(main, ["verify", full, "--rom", rom, "--json"])
    assert (run.exit_code, json.loads(run.stdout)["tolerance"]) == (0, 1e-2)
    assert runner.invoke(main, ["verify", full, "--rom", rom, "--tol", "1e-7"]).exit_code == 1
    scipy.io.savemat(rom, {"A": [[-1]], "B": [[1]], "C": [[1]]})
    run = runner.invoke(main, ["verify", full, "--rom", rom])
    assert run.exit_code == 2
    assert "1 output(s) and 1 input(s)" in run.stderr


@pytest.mark.cluster
def test_under_mpi(tmp_path):
    words = ["reduce", stored(ladder(), tmp_path / "m.mat"), "-o", tmp_path / "r.mat", "--verify"]
    run = launch(2, *TANRED, *words, "--json", "--groups", "2")
    assert run.returncode == 0, run.stderr
    stages = json.loads(run.stdout)["verification"]["stages"]
    assert [stages[name]["status"] for name in ("error", "positive real")] == ["passed"] * 2


@pytest.mark.cluster
def test_conditions_under_mpi(tmp_path):
    tanred.save(tmp_path / "r.mat", tanred.interpolate(plate(wind=10), right=[0, 30j]))
    words = ["verify", stored(plate(wind=10), tmp_path / "m.mat"), "--rom", tmp_path / "r.mat"]
    points = ["--interpolates", "0", "--interpolates", "30j"]
    run = launch(2, *TANRED, *words, *points, "--tol", "0.5", "--json")
    assert json.loads(run.stdout)["stages"]["interpolation"]["figure"] < 1e-10
