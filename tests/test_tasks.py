"""Which processes form one MPI job. Slurm's variables are set by hand."""

import sys
from types import SimpleNamespace

import pytest
from click.testing import CliRunner
from launching import stored
from specimens import plate

from tanred.cli import main, world
from tanred.launcher import launched

THIRD = {"SLURM_STEP_NUM_TASKS": "4", "SLURM_PROCID": "2"}
PMI2 = THIRD | {"PMI_SIZE": "4", "PMI_RANK": "2"}
ONE = {"SLURM_STEP_NUM_TASKS": "1", "SLURM_PROCID": "0"}


@pytest.mark.parametrize(
    ("variables", "expected"),
    [
        (ONE | {"PMI_SIZE": "1", "PMI_RANK": "0"}, None),
        (ONE | {"PMI_SIZE": "8", "PMI_RANK": "5"}, (8, 5)),
        (THIRD, None),
        (THIRD | {"TANRED_TASKS": "mpi"}, (4, 2)),
        (THIRD | {"PMIX_RANK": "2"}, (4, 2)),
        (THIRD | {"OMPI_COMM_WORLD_SIZE": "4", "OMPI_COMM_WORLD_RANK": "2"}, (4, 2)),
        (PMI2, (4, 2)),
        (PMI2 | {"TANRED_TASKS": "independent"}, None),
    ],
)
def test_what_the_variables_mean(monkeypatch, variables, expected):
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    assert launched() == expected


@pytest.fixture
def task(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(world, "ranks", world.ranks.__wrapped__)
    stored(plate(), "m.mat")
    return lambda words, variables: CliRunner().invoke(main, words, env=variables)


def test_a_later_task_does_its_own_work(task, tmp_path):
    assert "converged" in task("reduce m.mat -o rom.mat", THIRD).stdout
    for name, variables in (("a.cir", THIRD), ("b.cir", PMI2)):
        assert task(f"export rom.mat -o {name}", variables).exit_code == 0
    assert {path.name for path in tmp_path.iterdir()} == {"m.mat", "rom.mat", "a.cir", "b.cir"}


def test_two_tasks_do_not_write_one_file(task, tmp_path):
    (tmp_path / ".tanred-0-0-0-rom.mat").symlink_to("0")
    step = dict.fromkeys(("SLURM_JOB_ID", "SLURM_RESTART_COUNT", "SLURM_STEP_ID"), "0")
    run = task("reduce m.mat -o rom.mat", THIRD | step)
    assert run.exit_code == 2
    assert "tasks 0 and 2" in run.stderr


def test_a_wrongly_built_mpi4py_is_named_on_every_task(task, monkeypatch):
    alone = SimpleNamespace(MPI=SimpleNamespace(COMM_WORLD=SimpleNamespace(size=1)))
    monkeypatch.setitem(sys.modules, "mpi4py", alone)
    monkeypatch.setattr(world, "import_petsc", lambda: None)
    run = task("reduce m.mat -o rom.mat", PMI2)
    assert run.exit_code == 2
    assert "mpi4py sees 1" in run.stderr
    assert "TANRED_TASKS=independent" in run.stderr


def test_a_misspelt_setting_is_refused(task):
    assert "mpi or independent" in task("info m.mat", {"TANRED_TASKS": "serial"}).stderr
