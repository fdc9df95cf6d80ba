"""Verification over the ranges of parameters."""

import json

import numpy as np
import pytest
import scipy.io
from click.testing import CliRunner
from launching import TANRED, launch
from scipy import sparse

import tanred
from tanred import InputError, TermSystem
from tanred.cli import main
from tanred.models.box import Box
from tanred.verify.box import values_to_verify

RANGES = {"near": (0.1, 100), "far": (0.1, 100)}
OPTIONS = {"tol": 1e-3, "band": (0, 30)}


def rod(basis=None, size=600, ranges=RANGES):
    """Heated in the middle, with a film coefficient at each end; or its projection."""
    K = size * sparse.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(size, size)).tolil()
    K[0, 0] = K[-1, -1] = size
    near, far = (sparse.diags_array(np.eye(size)[k]) for k in (0, -1))
    matrices = [sparse.eye_array(size) / size, K.tocsr(), near, far]
    B = np.exp(-50 * (np.linspace(0, 1, size) - 0.4) ** 2) / size
    if basis is not None:
        matrices, B = [basis.T @ (each @ basis) for each in matrices], basis.T @ B
    A = list(zip([-1, "-near", "-far"], matrices[1:], strict=True))
    return TermSystem(E=matrices[0], A=A, B=B, C=B, parameters=ranges)


def snapshots(*pairs):
    models = [rod().at(near=near, far=far) for near, far in pairs]
    states = [
        sparse.linalg.spsolve((s * m.E - m.A).tocsc(), m.B) for m in models for s in (0, 10, 40)
    ]
    return np.linalg.qr(np.transpose(states))[0]


@pytest.fixture(scope="module")
def good():
    return rod(snapshots((0.1, 0.1), (100, 0.1), (0.1, 100)))


def test_a_good_model_passes_at_every_value(good):
    lines = []
    found = tanred.verify_rom(rod(), good, **OPTIONS, progress=lines.append)
    assert found.passed
    assert "passed at 8 of 8 values" in found.stages["stability"].detail
    assert sum(line.startswith("value") for line in lines) == 8
    assert found.stages["interpolation"].status == "not applicable"


@pytest.mark.thorough
def test_the_worst_corner_is_named_with_its_true_error():
    rom, frequencies = rod(snapshots((100, 100))), np.linspace(0, 30, 31)

    def true_error(values):
        exact, own = (each.at(values).frequency_response(frequencies) for each in (rod(), rom))
        return np.abs(exact - own).max() / np.abs(exact).max()

    corners = [{"near": near, "far": far} for near in (0.1, 100) for far in (0.1, 100)]
    stage = tanred.verify_rom(rod(), rom, **OPTIONS).stages["error"]
    assert (stage.status, stage.values) == ("failed", max(corners, key=true_error))
    assert stage.figure == pytest.approx(true_error(stage.values), rel=1e-3)
    assert "worst at near = 0.1, far = 0.1" in stage.detail

    assert tanred.verify_rom(rod(), rom, **OPTIONS, at={"near": 100, "far": 100}).passed
    stage = tanred.verify_rom(rod(), rom, **OPTIONS, at={"near": 100}).stages["error"]
    assert stage.values == {"far": 0.1}
    assert stage.figure == pytest.approx(true_error({"near": 100, "far": 0.1}), rel=1e-3)


def lag(rate, hidden="-1", **ranges):
    """A lag, beside a pole that the ports barely see."""
    A = [(f"-({rate})", np.diag([1.0, 0])), (hidden, np.diag([0, 1.0]))]
    return TermSystem(A=A, B=[1, 1e-5], C=[1, 1e-5], parameters=ranges or {"p": (0, 1)})


def test_an_error_that_vanishes_at_the_corners_is_found():
    stage = tanred.verify_rom(lag("1 + p"), lag("1 + p + 0.01 * p * (1 - p)")).stages["error"]
    p = stage.values["p"]
    assert stage.status == "failed"
    assert stage.figure == pytest.approx(1 - (1 + p) / (1 + p + 0.01 * p * (1 - p)))


def test_a_narrow_range_of_unstable_values_is_found():
    spoiled = lag("1 + p", hidden="1 - 1e4 * (p - 0.62)^2")
    stages = tanred.verify_rom(lag("1 + p"), spoiled, band=(0.1, 10)).stages
    assert (stages["error"].status, stages["stability"].status) == ("passed", "failed")
    assert stages["stability"].values["p"] == pytest.approx(0.62, abs=0.01)


def test_parameters_beside_s():
    def damper(exponent):
        K = [(1, np.diag([1.0, 9])), (f"c * s^{exponent}", np.eye(2))]
        return TermSystem(M=np.eye(2), K=K, B=[1, 1], parameters={"c": (1e-3, 1)})

    assert tanred.verify_rom(damper(0.6), damper(0.6), band=(0.1, 5)).passed
    assert not tanred.verify_rom(damper(0.6), damper(0.61), band=(0.1, 5)).passed


@pytest.mark.parametrize(("count", "corners"), [(1, 2), (3, 8), (4, 8), (20, 8)])
def test_corners_do_not_grow_with_the_parameters(count, corners):
    ranges = {f"p{k}": (1, 1e4) for k in range(count)}
    chosen = values_to_verify(Box(ranges), lag("p0", **ranges))
    table = np.array([list(values.values()) for values in chosen])
    at_corner = np.isin(table, (1, 1e4)).all(axis=1)
    assert (at_corner.sum(), len(table)) == (corners, corners + 4)
    assert ((table[at_corner] == 1).sum(axis=0) == corners // 2).all()
    decades = np.sort(np.log10(table[~at_corner]).astype(int), axis=0)
    assert decades.T.tolist() == [[0, 1, 2, 3]] * count


@pytest.mark.thorough
def test_parameters_that_the_models_do_not_share():
    model, fixed = lag("1 + p"), lag("1 + p").at(p=0.5)
    assert tanred.verify_rom(model, fixed, at={"p": 0.5}).passed
    assert not tanred.verify_rom(fixed, model, at={"p": 0.6}).passed
    assert "where both hold" in tanred.verify_rom(model, lag("1 + p", p=(0.5, 2))).notes[0]
    assert "outside" in tanred.verify_rom(model, model, at={"p": 2}, extrapolate=True).notes[0]
    for pair, at, words in [
        ((model, fixed), None, "only the full model depends on p"),
        ((fixed, model), None, "only the reduced model depends on p"),
        ((model, lag("1 + p", p=(2, 3))), None, "no value in common"),
        ((model, model), {"q": 1}, "no parameter 'q'"),
        ((fixed, fixed), {"p": 1}, "no parameter 'p'"),
        ((model, model), {"p": 2}, "outside its range"),
        ((model, model), [0.5], "map names to numbers"),
        ((lag("p"), lag("p")), None, "at p = 0: the response grows"),
    ]:
        with pytest.raises(InputError, match=words):
            tanred.verify_rom(*pair, at=at)


def words_for(rom, folder):
    matrices = {f"X{k}": term.matrix for k, term in enumerate(rod().terms)}
    scipy.io.savemat(folder / "rod.mat", matrices)
    lines = ["[parameters]", *(f"{name} = {list(ends)}" for name, ends in RANGES.items())]
    for role in "AEBC":
        terms = [(k, term) for k, term in enumerate(rod().terms) if term.role == role]
        lines += [f"[matrices.{role}]", *(f'"rod.mat:X{k}" = "{t.coefficient}"' for k, t in terms)]
    (folder / "rod.toml").write_text("\n".join(lines))
    tanred.save(folder / "rom.mat", rom)
    files = [str(folder / "rod.toml"), "--rom", str(folder / "rom.mat")]
    return ["verify", *files, "--tol", "1e-3", "--band", "0", "30", "--json"]


def test_command_fixes_some_or_all(tmp_path):
    words = [*words_for(rod(snapshots((100, 100))), tmp_path), "--set", "near=100"]
    run = CliRunner().invoke(main, words)
    assert run.exit_code == 1
    assert json.loads(run.stdout)["stages"]["error"]["values"] == {"far": 0.1}
    for more, status in (("far=100", 0), ("far=101", 2), ("far=101 --extrapolate", 0)):
        assert CliRunner().invoke(main, [*words, "--set", *more.split()]).exit_code == status


@pytest.mark.cluster
def test_under_mpi(good, tmp_path):
    run = launch(2, *TANRED, *words_for(good, tmp_path), "--set", "near=3")
    assert run.returncode == 0, run.stderr
    assert "passed at 6 of 6 values" in json.loads(run.stdout)["stages"]["error"]["detail"]
