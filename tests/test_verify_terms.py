"""Verification of sums of terms, of results with hundreds of modes, and of singular pencils."""

import numpy as np
import pytest
import scipy.linalg
from click.testing import CliRunner
from scipy import sparse
from test_forms import BAND, edge_elements
from test_many_modes import damped, membrane

import tanred
from tanred import InputError, SecondOrderSystem, System, TermSystem
from tanred.cli import main
from tanred.dense.small import SmallModel

LAWS = ["1 + 0.02j", "(1 + 2 * (0.01 * s)^0.6) / (1 + (0.01 * s)^0.6)"]
UNKNOWN = "a coefficient depends on s, so the poles are unknown"


def failures(model, rom, **options):
    stages = tanred.verify_rom(model, rom, **options).stages
    return {name for name, stage in stages.items() if stage.status == "failed"}


def layered(law):
    """A membrane with a third of its stiffness in another material."""
    M, K, B, C = membrane(24)
    part = sparse.diags_array(K.diagonal() * (np.arange(len(B)) < len(B) // 3) / 300)
    return TermSystem(M=M, K=[(1, K), (law, part)], Damp=0.05 * M, B=B, C=C)


def oscillators(squares, weights, law):
    """The first mode is the only one that the law does not damp."""
    lossy = np.diag(squares * np.append(1e-4, np.ones(len(squares) - 1)))
    K = [(1, np.diag(squares) - lossy), (law, lossy)]
    return TermSystem(M=np.eye(len(squares)), K=K, B=weights, C=weights)


def delayed(gain, size=40):
    rates = np.diag(np.geomspace(1, 50, size))
    A = [(-1, rates), (f"{gain} * exp(-0.1 * s)", np.diag(np.eye(size)[0]))]
    return TermSystem(A=A, B=np.ones(size), C=np.ones(size))


@pytest.mark.parametrize("law", LAWS)
@pytest.mark.thorough
def test_a_result_with_terms_passes_and_a_coarse_one_fails(law):
    model, band = layered(law), (2, 12)
    result = tanred.reduce(model, tol=1e-3, band=band, verify=True)
    stages = result.report.verification.stages
    assert result.report.converged and stages["error"].status == "passed"
    assert all(stage.detail for stage in stages.values())
    assert stages["stability"].status == "not applicable"

    coarse = tanred.reduce(model, tol=0.1, band=band).model
    options = {"tol": 1e-3, "band": band, "relative_to": "point"}
    stage = tanred.verify_rom(model, coarse, **options).stages["error"]
    frequencies = np.append(np.linspace(*band, 200), stage.frequency)
    exact = model.frequency_response(frequencies)
    errors = np.linalg.norm(coarse.frequency_response(frequencies) - exact, 2, (1, 2))
    errors /= np.linalg.norm(exact, 2, (1, 2))
    assert stage.status == "failed"
    assert stage.figure == pytest.approx(errors[-1], rel=1e-6)
    assert stage.figure >= 0.99 * errors.max()


@pytest.mark.parametrize("law", LAWS)
@pytest.mark.parametrize("side", ["full", "reduced"])
def test_a_narrow_mode_of_either_model_is_sampled(law, side):
    squares, weights = np.array([5.4321, 1, 3, 8]) ** 2, np.array([3e-3, 1, 1, 1])
    rich = oscillators(squares, weights, law)
    poor = TermSystem(M=np.eye(3), K=[(law, np.diag(squares[1:]))], B=weights[1:], C=weights[1:])
    pair = (rich, poor) if side == "full" else (poor, rich)
    stage = tanred.verify_rom(*pair, tol=1e-4, band=(0.5, 10)).stages["error"]
    assert stage.status == "failed"
    assert stage.frequency == pytest.approx(5.4321, rel=1e-4)
    assert not failures(rich, rich, tol=1e-8, band=(0.5, 10))


def test_a_loss_factor_is_the_same_as_a_term_and_as_a_complex_matrix():
    M, K, B = np.eye(3), np.diag([1.0, 9, 64]), np.ones(3)
    term = TermSystem(M=M, K=[("1 + 0.02j", K)], B=B)
    for loss, expected in ((0.02, set()), (0.021, {"error"})):
        matrix = SecondOrderSystem(M, K, B, loss_factor=loss)
        assert failures(term, matrix, band=(0, 10)) == expected
        assert failures(matrix, term, band=(0, 10)) == expected
    assert not failures(term, term)


def pade(gain, size=40):
    """The delayed model, with the delay as its (2, 2) Padé approximant."""
    A = scipy.linalg.block_diag(-np.diag(np.geomspace(1, 50, size)), [[0, 1], [-1200, -60]])
    A[0, 0], A[0, -1], A[-1, 0] = gain - 1, -120 * gain, 1
    return System(A, np.append(np.ones(size), [0, 0]), np.append(np.ones(size), [0, 0]))


@pytest.mark.parametrize("gain", [0.5, 2])
def test_a_state_space_model_may_have_only_the_unstable_poles_of_a_delay(gain):
    rom, options = pade(gain), {"tol": 1e-3, "band": (0, 3)}
    found = tanred.verify_rom(delayed(gain), rom, **options)
    assert found.passed and found.stages["stability"].figure == (gain > 1)
    assert found.stages["spectrum"].detail == UNKNOWN
    A = scipy.linalg.block_diag(rom.A, 0.3)
    spoiled = System(A, np.append(rom.B, 1e-4), np.append(rom.C, 1e-4))
    assert failures(delayed(gain), spoiled, **options) == {"stability"}
    assert not failures(rom, delayed(gain), **options)


def test_a_term_that_grows_towards_0_is_found():
    model = delayed(0.5)
    roles = {"A": [(t.coefficient, t.matrix) for t in model.terms if t.role == "A"]}
    rom = TermSystem(**roles, B=np.ones(40), C=np.ones(40), D=[("1e-12 / (s + 1e-14)", [[1.0]])])
    assert failures(model, rom, band=(0, 3)) == {"error"}
    assert not failures(model, rom, band=(0.1, 3))


def test_what_terms_cannot_do_is_said():
    with pytest.raises(InputError, match="give a finite band"):
        tanred.verify_rom(pade(0.5), delayed(0.5))
    stages = tanred.verify_rom(delayed(0.5), delayed(0.5), band=(0, 3), right=[1j]).stages
    assert "constant matrices" in stages["interpolation"].detail
    assert stages["stability"].detail == UNKNOWN


def test_command_reads_terms_on_both_sides(tmp_path):
    full, rom, other = (str(tmp_path / name) for name in ("full.mat", "rom.mat", "other.mat"))
    tanred.save(full, delayed(0.5))
    tanred.save(other, delayed(0.51))
    run = CliRunner().invoke(main, ["reduce", full, "-o", rom, "--band", "0", "30", "--verify"])
    assert run.exit_code == 0, run.output
    assert CliRunner().invoke(main, ["verify", full, "--rom", rom]).exit_code == 0
    assert CliRunner().invoke(main, ["verify", other, "--rom", rom]).exit_code == 1


@pytest.mark.parametrize("kind", ["Rayleigh", "dashpots", "loss factor", "complex K", "ratio"])
@pytest.mark.sweep(5)
def test_hundreds_of_modes_need_no_large_schur_form(kind, monkeypatch):
    M, K, B, C = membrane()
    model = (
        SecondOrderSystem(M, K, B, C, damping_ratio=0.01) if kind == "ratio" else damped(kind)[0]
    )
    options = {"tol": 1e-2, "band": (0, 70), "relative_to": "point"}
    rom = tanred.reduce(model, **options).model
    sizes, decompose = [], SmallModel._decompose
    monkeypatch.setattr(SmallModel, "_decompose", lambda m: (sizes.append(m.size), decompose(m)))
    monkeypatch.setattr("tanred.verify.frequencies.MOST", 24)
    assert rom._state_count > 400
    assert not failures(model, rom, **options)
    assert max(sizes, default=0) <= 100
    assert failures(model, rom, **options | {"tol": 1e-4}) == {"error"}


@pytest.mark.thorough
def test_one_wrong_mode_among_hundreds_is_found():
    squares = np.linspace(1, 50, 210) ** 2
    M, K, B = np.eye(210), np.diag(squares), np.append(np.ones(209), 1e-4)
    model = SecondOrderSystem(M, K, B, Damp=0.01 * M, Cv=B)
    stages = tanred.verify_rom(model, model, band=(1, 60), passive=True).stages
    assert [stages[name].status for name in ("error", "positive real")] == ["passed"] * 2
    for mode, expected in ((100, {"error", "stability"}), (209, {"stability"})):
        Damp = np.diag(np.where(np.arange(210) == mode, -0.01, 0.01))
        rom = SecondOrderSystem(M, K, B, Damp=Damp, Cv=B)
        assert failures(model, rom, band=(1, 60)) == expected


@pytest.mark.thorough
def test_a_singular_pencil_is_gauged():
    K, E, B, _ = edge_elements(4)
    model = System(-K, B, B.T, E=E)
    rom = tanred.reduce(model, tol=1e-5, band=BAND).model
    found = tanred.verify_rom(model, rom, band=BAND)
    assert found.passed and "null space" in found.notes[0]
    assert "error" in failures(model, System(rom.A, 1.001 * rom.B, rom.C, E=rom.E), band=BAND)
    stage = tanred.verify_rom(model, rom, band=BAND, right=[1j]).stages["interpolation"]
    assert stage.figure < 1e-3
