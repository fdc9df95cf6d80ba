"""Outputs that cannot be written, and names that fonts and netlists lack letters for."""

import json
import resource
import subprocess
import sys

import pytest
import scipy.io
from matplotlib.figure import Figure
from scipy import sparse

import tanred
from tanred.formats.writers.figure_file import save_figure
from tanred.formats.writers.safe_text import comment


@pytest.mark.parametrize(("basis", "plot"), [("V.h5", "plot.pdf"), ("V.mat", "plot.svg")])
def test_a_size_limit_costs_only_the_files_above_it(tmp_path, basis, plot):
    A = sparse.diags_array([1.0, -2.1, 1.0], offsets=[-1, 0, 1], shape=(900, 900))
    scipy.io.savemat(tmp_path / "rod.mat", {"A": A.tocsc()})
    (tmp_path / plot).write_text("older")
    words = f"reduce rod.mat -o out.mat --input-at row:1 --json --basis {basis} --plot {plot}"
    done = subprocess.run(
        [sys.executable, "-B", "-c", "from tanred.cli import main; main()", *words.split()],
        cwd=tmp_path,
        capture_output=True,
        text=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (12_000, 12_000)),
    )
    assert done.returncode == 2 and "Traceback" not in done.stderr
    message = f"Error: could not write {basis}: File too large; {plot}: File too large\n"
    assert done.stderr.endswith(message)
    assert json.loads(done.stdout)["order"] == tanred.load(tmp_path / "out.mat").order
    assert (tmp_path / plot).read_text() == "older"
    assert {path.name for path in tmp_path.iterdir()} == {"rod.mat", "out.mat", plot}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("title", "notes"), [("Сила", 0), ("\u210a", 0), ("\U00012000", 1)])
def test_letters_get_another_font_or_one_note(tmp_path, title, notes, monkeypatch):
    fonts = ["DejaVu Sans", "STIXGeneral"]
    monkeypatch.setattr("matplotlib.font_manager.get_font_names", lambda: fonts)
    figure = Figure(figsize=(1, 1))
    figure.suptitle(title)
    assert len(save_figure(tmp_path / "a.png", figure)) == notes


def test_names_in_other_scripts_stay_apart_in_comments():
    assert comment("力 é\n{x}") == "(U+529B) e _x_"
    assert len({comment(name) for name in ("Сила", "Вход", "й", "и")}) == 4


@pytest.mark.parametrize("name", ["rom.mtx", "rom.cir", "rom.mat", "rom.csv"])
def test_a_failed_export_names_its_file(tmp_path, monkeypatch, name):
    def full(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("os.fsync", full)
    with pytest.raises(OSError, match=name):
        tanred.export(tmp_path / name, tanred.System([[-1.0]], [[1.0]], [[1.0]]))
    assert not list(tmp_path.iterdir())
