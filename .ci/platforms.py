"""Shows that tanred installs from wheels alone on each platform: `python .ci/platforms.py`.

It needs `pip install uv`. pip cannot do this, as it evaluates markers for the running machine.
"""

import os
import re
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
PYTHONS = ("3.11", "3.13")
FAST_SOLVERS = {"py-mkl-pardiso", "rslab"}
# The fast solver that each platform must get.
PLATFORMS = {
    "aarch64-apple-darwin": "rslab",
    "x86_64-apple-darwin": "rslab",
    "aarch64-manylinux_2_28": "rslab",
    "x86_64-manylinux_2_28": "py-mkl-pardiso",
    "x86_64-pc-windows-msvc": "py-mkl-pardiso",
}
# Alpine and CentOS 7 have no wheel of either, and take the README's recipe.
BY_RECIPE = ("x86_64-unknown-linux-musl", "x86_64-manylinux2014")


def resolved(platform, python, requirements=None):
    """The packages that the project, or else these requirements, would install."""
    words = [sys.executable, "-m", "uv", "pip", "compile", "--quiet", "--only-binary", ":all:"]
    words += ["--python-platform", platform, "--python-version", python]
    done = subprocess.run(
        [*words, "-" if requirements else ROOT / "pyproject.toml"],
        input="\n".join(requirements or []),
        env={"MACOSX_DEPLOYMENT_TARGET": "13.0"} | os.environ,
        capture_output=True,
        text=True,
    )
    if done.returncode:
        sys.exit(f"{platform}, Python {python}:\n{done.stderr}")
    return set(re.findall(r"^([\w.-]+)==", done.stdout, re.MULTILINE))


def recipe():
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    line = re.search(r"^pip install --only-binary :all: (.+)", readme, re.MULTILINE)
    return line[1].replace('"', "").split()


if __name__ == "__main__":
    for python in PYTHONS:
        for platform, solver in PLATFORMS.items():
            packages = resolved(platform, python)
            if packages & FAST_SOLVERS != {solver}:
                sys.exit(f"{platform} should get {solver}, and no other fast solver")
            print(f"{platform}, Python {python}: {len(packages)} wheels, with {solver}")
        needed = resolved("aarch64-manylinux_2_28", python) - FAST_SOLVERS
        for platform in BY_RECIPE:
            packages = resolved(platform, python, recipe())
            if needed - packages:
                sys.exit(f"the README's recipe lacks {sorted(needed - packages)}")
            print(f"{platform}, Python {python}: {len(packages)} wheels, by the README's recipe")
