"""Two ranks that share no memory and talk by TCP."""

import json
import sys

import numpy as np
import pytest
from hosts import LINK, ip, ip_program, two_hosts
from launching import SABOTAGE, TANRED, launch, stored
from specimens import SWEEP, plate, true_error

import tanred

pytestmark = [pytest.mark.hosts, pytest.mark.cluster]
MODEL = plate(wind=40)


@pytest.fixture
def words(tmp_path):
    model = stored(MODEL, tmp_path / "m.mat")
    return ["reduce", model, "--tol", "1e-6", "--json", "-o", tmp_path / "rom.mat"]


def on_two_hosts(*command):
    with two_hosts() as hosts:
        run = launch(0, *hosts.launcher, *command)
    assert not any(space in ip("netns", "list") for space in hosts.spaces)
    return run


def test_the_result_agrees_with_a_serial_one(words):
    run = on_two_hosts(*TANRED, *words)
    assert run.returncode == 0, run.stderr
    assert json.loads(run.stdout)["ranks"] == 2
    rom, serial = tanred.load(words[-1]), tanred.reduce(MODEL, tol=1e-6).model
    assert abs(rom.order - serial.order) <= 1
    ours, theirs = (each.transfer(1j * SWEEP) for each in (rom, serial))
    peak = np.linalg.norm(theirs, 2, axis=(1, 2)).max()
    assert np.abs(ours - theirs).max() <= 2e-6 * peak


def test_an_error_names_its_host(words):
    run = on_two_hosts(sys.executable, "-c", SABOTAGE.format("raise MemoryError"), *words)
    assert run.returncode == 1
    assert "rank 1, host second" in run.stderr


def test_a_lost_host_ends_the_job_and_the_next_one_resumes(tmp_path, words):
    """The host falls silent, as in a power cut: it closes no connection, and no process ends."""
    output, words = words[-1], [*words, "--checkpoint", tmp_path / "saved"]
    cut = f"os.system('{ip_program()} link set {LINK} down'); signal.pause()"
    run = on_two_hosts(sys.executable, "-c", SABOTAGE.format(cut), *words)
    assert run.returncode != 0
    assert not output.exists()
    run = on_two_hosts(*TANRED, *words)
    assert run.returncode == 0, run.stderr
    assert "Resumed from a checkpoint with 2 point(s)." in json.loads(run.stdout)["notes"]
    assert true_error(MODEL, tanred.load(output), SWEEP[::4]) <= 1e-6
