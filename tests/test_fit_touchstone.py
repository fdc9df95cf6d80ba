"""Forms of Touchstone that its parser alone would misread."""

import numpy as np
import pytest
from click.testing import CliRunner

from tanred.cli import main
from tanred.errors import InputError
from tanred.formats.measurements.touchstone import mixed_mode_order, read_touchstone

HERTZ = np.arange(1.0, 37)
LAG = 1 / (1 + 1j * HERTZ / 9)


def written(path, keywords, entries):
    rows = [
        f"{f} " + " ".join(f"{z.real} {z.imag}" for z in lag * np.ravel(entries))
        for f, lag in zip(HERTZ, LAG, strict=True)
    ]
    head = ["[Version] 2.0", "# Hz S RI R 50", *keywords, "[Network Data]"]
    path.write_text("\n".join([*head, *rows, "[End]", "bye"] if keywords else [head[1], *rows]))
    return path


@pytest.mark.parametrize("form", ["Lower", "upper ! a comment"])
@pytest.mark.parametrize("order", ["21_12", "12_21"])
def test_triangles_and_information_blocks(tmp_path, form, order):
    keywords = ["[Number of Ports] 2", f"[Matrix Format] {form}", f"[Two-Port Data Order] {order}"]
    keywords += ["[Begin Information]", "[Number of Ports] 7", "# 1 2", "[End Information]"]
    values = read_touchstone(written(tmp_path / "a.ts", keywords, [0.2, 0.6, -0.4]), []).values
    assert values == pytest.approx(LAG[:, None, None] * [[0.2, 0.6], [0.6, -0.4]])


@pytest.mark.parametrize(
    ("name", "keywords", "ports", "message"),
    [
        ("a.s2p", [], 1, r"1-port; end its name in \.s1p"),
        ("a.s1p", [], 2, r"2-port; end its name in \.s2p"),
        ("a.ts", ["[Number of Ports] 2"], 1, "1-port; correct"),
        ("a.ts", ["[Number of Ports] 1000000000000"], 1, "too short"),
        ("a.s99999999p", [], 1, "too short"),
        ("a.ts", ["[Number of Ports] 2", "[Mixed-Mode Order] D1,2 D1,2"], 2, "ports once"),
        ("a.ts", ["[Number of Ports] 1", "[Matrix Format] Diagonal"], 1, "Full, Lower"),
    ],
)
def test_a_header_that_contradicts_the_data(tmp_path, name, keywords, ports, message):
    with pytest.raises(InputError, match=message):
        read_touchstone(written(tmp_path / name, keywords, np.ones(ports**2)), [])


@pytest.mark.parametrize("command", ["export", "sweep"])
def test_mixed_modes_survive_a_fit_and_an_export(tmp_path, monkeypatch, command):
    monkeypatch.chdir(tmp_path)
    keywords = ["[Number of Ports] 3", "[Reference] 40 75 40", "[Mixed-Mode Order] S2 C3,1\nD3,1"]
    source = written(tmp_path / "a.ts", keywords, np.arange(9) ** 2 / 100)
    band = ["--band", "1", "36", "--hz", "--points", "2"]
    for words in (["fit", "a.ts", "-o", "a.mat"], [command, "a.mat", "-o", "b.s3p", *band]):
        done = CliRunner().invoke(main, words)
        assert done.exit_code == 0, done.output
    before, after = (read_touchstone(path, []) for path in (source, tmp_path / "b.s3p"))
    assert mixed_mode_order(tmp_path / "b.s3p") == "D3,1 S2 C3,1"
    assert after.reference_impedance == pytest.approx([80, 75, 20])
    assert after.values == pytest.approx(before.values[[0, -1]], abs=1e-9)
    assert after.values[0, 0, 0] == pytest.approx(0.64 * LAG[0])
