"""A scheduler's signal at each stage of `tanred reduce`."""

import json
import signal
from importlib import import_module

import pytest
import scipy.io
from click.testing import CliRunner
from launching import stored
from specimens import SWEEP, plate, true_error

import tanred
from tanred.cli import main


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Reduces, with a signal just before the function that `at` names."""
    monkeypatch.chdir(tmp_path)
    stored(plate(), "m.mat")

    def unheld(*_):
        raise AssertionError("this signal would have killed the run")

    def reduce(options, at=None):
        with monkeypatch.context() as patch:
            if at:
                module, name = f"tanred.{at}".rsplit(".", 1)
                plain = getattr(import_module(module), name)

                def signalled(*arguments, **keywords):
                    signal.raise_signal(signal.SIGUSR1)
                    return plain(*arguments, **keywords)

                patch.setattr(f"{module}.{name}", signalled)
            return CliRunner().invoke(main, f"reduce m.mat -o rom.mat --json {options}")

    before = signal.signal(signal.SIGUSR1, unheld)
    yield reduce
    assert signal.signal(signal.SIGUSR1, before) is unheld


def written_report():
    assert true_error(plate(), tanred.load("rom.mat"), SWEEP[::8]) <= 1e-4
    return scipy.io.loadmat("rom.mat", simplify_cells=True)["report"]


def test_while_reading(run, tmp_path):
    assert run("--checkpoint saved", "formats.models.loading.read_model").exit_code == 75
    assert not (tmp_path / "rom.mat").exists()


@pytest.mark.parametrize(
    ("options", "at"),
    [("--checkpoint saved", "reduction.adaptive._compress"), ("", "formats.rom.save")],
)
def test_a_run_that_is_nearly_done_finishes(run, options, at):
    assert run(options, at).exit_code == 0
    assert written_report()["converged"]


@pytest.mark.parametrize("at", ["adaptive._compress", "verification.verify_rom"])
def test_the_result_is_kept_as_unverified_and_the_next_run_verifies_it(run, tmp_path, at):
    options = "--checkpoint saved --verify --basis basis.mat"
    assert run(options, f"reduction.{at}").exit_code == 75
    report = written_report()
    assert (report["converged"], report["stop"]) == (False, "unverified")
    assert (tmp_path / "basis.mat").exists()
    again = run(options)
    assert json.loads(again.stdout)["verification"]["passed"]
    assert ("point 1:" in again.stderr) == (at == "adaptive._compress")
    report = written_report()
    assert report["converged"]
    assert "Not verified" not in str(report["notes"])


def test_without_a_checkpoint_the_result_is_written_before_the_verification(run):
    assert "killed" in str(run("--verify", "reduction.verification.verify_rom").exception)
    assert written_report()["stop"] == "unverified"


@pytest.mark.thorough
def test_a_resumed_verification_still_fails_a_wrong_model(tmp_path):
    model = plate()
    good, bad = (tanred.reduce(model, tol=tol).model for tol in (1e-5, 1e-2))
    verdicts = [tanred.verify_rom(model, rom, checkpoint=tmp_path).passed for rom in (good, bad)]
    assert verdicts == [True, False]
