"""Runs the commands and code of each page in order, in a folder of its own, and follows its links.

`tests/manual/PAGE.py` may give `prepare(folder)`, which makes the files that the page takes for
granted and may return environment variables, and `NEEDS`, the markers of the page's test.
A comment on the line before a block changes what is done with it:

    <!-- file: NAME -->       it is saved under that name
    <!-- status: N -->        its commands end with that exit status
    <!-- output -->           the block before it printed these lines, apart from the numbers
    <!-- not run: REASON -->  it installs software, or needs a machine that tests do not have
"""

import os
import re
import runpy
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^(?:<!-- ([a-z ]+?)(?:: (.+?))? -->\n)?```(\w*)\n((?s:.*?))^```$", re.M)
NUMBER = re.compile(r"[-+]?\d[\d,.]*(e[-+]?\d+)?")


def setting_of(page):
    path = ROOT / "tests" / "manual" / f"{page.stem.lower()}.py"
    return runpy.run_path(str(path)) if path.exists() else {}


def with_markers(page):
    needs = ("thorough", *setting_of(page).get("NEEDS", ()))
    return pytest.param(page, id=page.stem, marks=[getattr(pytest.mark, name) for name in needs])


def wording(text):
    return [" ".join(NUMBER.sub("#", line).split()) for line in text.splitlines()]


def run_shell(code, status):
    done = subprocess.run(
        ["bash", "-eo", "pipefail", "-c", code],
        # An earlier test may have started MPI here, whose variables would make mpirun fail.
        env=dict(os.environ),
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        timeout=600,
    )
    assert done.returncode == status, f"{code}\n{done.stdout}"
    return done.stdout


@pytest.mark.parametrize("page", [with_markers(page) for page in PAGES])
def test_every_block_runs(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    for name in ("examples", "cluster_scripts"):
        (tmp_path / name).symlink_to(ROOT / name)
    for name, value in (setting_of(page).get("prepare", lambda _: None)(tmp_path) or {}).items():
        monkeypatch.setenv(name, value)
    names, printed = {"__name__": "__main__"}, ""
    for order, detail, language, code in BLOCK.findall(page.read_text()):
        if order == "file":
            Path(detail).write_text(code)
        elif order == "output":
            assert set(wording(code)) - {"...", ""} <= set(wording(printed)), printed
        elif order == "not run":
            assert detail, code
        elif language == "sh":
            printed = run_shell(code, int(detail) if order == "status" else 0)
        elif language == "python":
            capsys.readouterr()
            exec(compile(code, page.name, "exec"), names)
            printed = capsys.readouterr().out
        else:
            assert language in ("", "text"), f"nothing would check this block:\n{code}"


def anchors(page):
    titles = re.findall(r"^#+ (.+)$", BLOCK.sub("", page.read_text()), re.M)
    return {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_every_link_leads_somewhere(page):
    prose = re.sub(r"`[^`\n]*`", "", BLOCK.sub("", page.read_text()))
    broken = []
    for link in re.findall(r'(?:\]\(|src=")(?!https?:)([^)"\s]+)', prose):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append(link)
    assert not broken
