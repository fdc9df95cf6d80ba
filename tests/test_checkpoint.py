import shutil

import numpy as np
import pytest
from launching import TESTS
from specimens import SWEEP, chain, plate, resonators, true_error

import tanred
from tanred import atomic
from tanred.models.axis import Axis
from tanred.parallel.ranks import Rows
from tanred.reduction.checkpoint import Checkpoint


class Killed(BaseException):
    pass


@pytest.mark.parametrize("writes", [1, 2, 3])
@pytest.mark.parametrize("model", [plate(), plate(wind=40), resonators()])
@pytest.mark.sweep(3)
def test_killed_between_any_two_writes(tmp_path, monkeypatch, model, writes):
    publish, count = atomic._publish, iter(range(100))

    def dying(draft, path):
        if next(count) == writes:
            raise Killed
        publish(draft, path)

    with monkeypatch.context() as patch, pytest.raises(Killed):
        patch.setattr(atomic, "_publish", dying)
        tanred.reduce(model, tol=1e-5, checkpoint=tmp_path)
    lines = []
    result = tanred.reduce(model, tol=1e-5, checkpoint=tmp_path, progress=lines.append)
    assert lines[0].startswith(f"point {writes // 2 + 1}:")
    assert true_error(model, result.model, SWEEP[::3]) <= 1e-5


def test_a_finished_run_goes_on_to_a_tighter_tolerance(tmp_path):
    model = plate()
    tanred.reduce(model, tol=1e-3, checkpoint=tmp_path)
    assert tanred.reduce(model, tol=1e-3, checkpoint=tmp_path).report.factorizations == 0
    assert (
        true_error(model, tanred.reduce(model, tol=1e-8, checkpoint=tmp_path).model, SWEEP) <= 1e-8
    )


def test_other_models_bands_versions_and_damage_are_refused(tmp_path):
    model, other = plate(), plate()
    other.A.data[77] = np.nextafter(other.A.data[77], 1)
    tanred.reduce(model, checkpoint=tmp_path)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    with pytest.raises(tanred.InputError, match="another model"):
        tanred.reduce(other, checkpoint=tmp_path)
    with pytest.raises(tanred.InputError, match="another band"):
        tanred.reduce(model, band=(1, 2), checkpoint=tmp_path)
    assert before == {path: path.read_bytes() for path in tmp_path.iterdir()}
    next(tmp_path.glob("vectors*")).write_bytes(b"")
    with pytest.raises(tanred.InputError, match="damaged"):
        tanred.reduce(model, checkpoint=tmp_path)
    np.savez(tmp_path / "state.npz", tanred_checkpoint=2)
    with pytest.raises(tanred.InputError, match="upgrade"):
        tanred.reduce(model, checkpoint=tmp_path)


def test_another_damping_ratio_is_another_model(tmp_path):
    options = {"tol": 1e-2, "band": (5, 30), "checkpoint": tmp_path}
    tanred.reduce(chain(damping_ratio=0.1), **options)
    assert tanred.reduce(chain(damping_ratio=0.1), **options).report.notes[0].startswith("Resumed")
    for ratio in (0.01, None):
        with pytest.raises(tanred.InputError, match=r"another model, with the damping ratio 0\.1"):
            tanred.reduce(chain(damping_ratio=ratio), **options)


def string(ratio):
    K = 2 * np.eye(251) - np.eye(251, k=1) - np.eye(251, k=-1)
    return tanred.SecondOrderSystem(np.eye(251), K, np.eye(251, 1, -80), damping_ratio=ratio)


@pytest.mark.parametrize("ratio", [0.2, 0.002])
def test_a_checkpoint_that_records_no_damping_ratio_opens_and_is_measured_anew(tmp_path, ratio):
    """The fixture was written with the ratio 0.2."""
    folder = shutil.copytree(TESTS / "fixtures" / "checkpoint-1-modal", tmp_path / "copy")
    result = tanred.reduce(string(ratio), tol=1e-2, band=(0.01, 0.3), checkpoint=folder)
    assert any(note.startswith("Resumed") for note in result.report.notes)
    squares, shapes = np.linalg.eigh(string(ratio).K)

    def full(points):
        s = points[:, None]
        terms = shapes[80] ** 2 / (s**2 + 2 * ratio * np.sqrt(squares) * s + squares)
        return terms.sum(axis=1)[:, None, None]

    assert true_error(string(ratio), result.model, np.linspace(0.01, 0.3, 300), full) <= 1e-2


def rod():
    """Whole numbers only, so that the checksum is the same on every machine."""
    A = np.diag(np.full(501, -3)) + np.eye(501, k=1) + 2 * np.eye(501, k=-1) - np.eye(501)
    return tanred.System(A, np.eye(501, 1), np.eye(1, 501, 2))


def test_version_1_keeps_opening(tmp_path):
    folder = shutil.copytree(TESTS / "fixtures" / "checkpoint-1", tmp_path / "copy")
    result = tanred.reduce(rod(), tol=1e-6, checkpoint=folder)
    assert "Resumed from a checkpoint with 2 point(s)." in result.report.notes
    assert true_error(rod(), result.model, SWEEP[:20]) <= 1e-6


def test_a_rank_opens_only_the_files_of_its_own_rows(tmp_path):
    model, vectors = rod(), np.random.default_rng(0).normal(size=(1, 501, 2))
    store = Checkpoint(tmp_path, model, Axis.of(None, 0.0, real=True), "peak")
    store._rows = Rows(model._rows.ranks, 501, 300, 501)
    store._pieces = [(0, 2, 0, 200), (0, 2, 200, 400), (0, 2, 400, 501)]
    for piece in store._pieces[1:]:
        np.save(store._path(piece), vectors[:, piece[2] : piece[3]])
    assert np.array_equal(store._vectors((0, 2)), vectors[:, 300:])


def test_repeating_a_finished_run_does_not_look_like_progress(tmp_path):
    """Job scripts queue a job again if its checkpoint has changed."""
    contents = []
    for _ in range(2):
        tanred.reduce(plate(), tol=1e-2, certify=True, verify=True, checkpoint=tmp_path)
        contents.append({path: path.read_bytes() for path in tmp_path.rglob("*.np?")})
    assert contents[0] == contents[1]
