"""The unit's shared libraries, cross-built by the C compiler of the ziglang package."""

import importlib.util
import os
import struct
import subprocess
import sys
import tempfile
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from tanred.errors import InputError
from tanred.formats.writers.fmu.coefficients import program
from tanred.formats.writers.fmu.equations import Equations
from tanred.models.values import ROUNDING

# FMI's name of each platform, with its libraries' suffix and the compiler's targets.
PLATFORMS = {
    "linux64": (".so", ["x86_64-linux-gnu.2.17"]),
    "win64": (".dll", ["x86_64-windows-gnu"]),
    "darwin64": (".dylib", ["x86_64-macos.11.0", "aarch64-macos.11.0"]),
}
_SOURCES = Path(__file__).parent
_FLAGS = (
    "-O2",
    "-s",
    "-fvisibility=hidden",
    "-ffp-contract=off",
    "-fno-stack-protector",
)
# Every Windows has these in msvcrt.dll. Importing just them saves building MinGW's whole runtime.
_WINDOWS_IMPORTS = ("exp", "log", "sin", "cos", "pow", "sqrt", "memcpy", "memset", "strlen")
_PAGE_BITS = 14


def require_compiler() -> None:
    if importlib.util.find_spec("ziglang") is None:
        raise InputError("writing an FMU needs ziglang; pip install 'tanred[fmu]'")


def model_source(equations: Equations, guid: str) -> str:
    """The definitions that model.h declares. Apart from the GUID they are numbers only."""
    flat = equations.matrices.reshape(len(equations.matrices), -1)
    terms, places = np.nonzero(flat)
    names, ranges = list(equations.parameters), equations.parameters.values()
    errors = "".join(
        f"{name} is outside its range, {low:.15g} to {high:.15g}.\0"
        for name, (low, high) in equations.parameters.items()
    )
    counts = {"state": equations.states, "input": equations.inputs, "output": equations.outputs}
    counts |= {"parameter": len(names), "pivot": equations.pivots, "term": len(flat)}
    arrays: dict[str, Any] = {
        "int term_starts": np.searchsorted(terms, np.arange(len(flat) + 1)),
        "int places": places,
        "double entries": flat[terms, places],
        "double programs": [x for tree in equations.coefficients for x in program(tree, names)],
        "double lowest": [low - ROUNDING * abs(low) for low, _ in ranges],
        "double highest": [high + ROUNDING * abs(high) for _, high in ranges],
        "double defaults": list(equations.defaults.values()),
        "char range_errors": list(errors.encode("ascii")),
    }
    lines = ['#include "model.h"', f'const char guid[] = "{guid}";']
    lines += [f"const int {name}_count = {count};" for name, count in counts.items()]
    for name, values in arrays.items():
        # C has no empty arrays, so each ends with a spare 0.
        numbers = ",\n".join(map(repr, [*np.asarray(values).tolist(), 0]))
        lines.append(f"const {name}[] = {{{numbers}}};")
    return "\n".join([*lines, ""])


def libraries(source: str, identifier: str) -> dict[str, bytes]:
    """Each library, by its path in the FMU."""
    found = {}
    for platform, (suffix, targets) in PLATFORMS.items():
        built = [_library(source, target, identifier + suffix) for target in targets]
        whole = _universal(built) if len(built) > 1 else built[0]
        found[f"binaries/{platform}/{identifier}{suffix}"] = whole
    return found


def _library(source: str, target: str, name: str) -> bytes:
    with tempfile.TemporaryDirectory(prefix="tanred-") as scratch:
        folder = Path(scratch)
        (folder / "out").mkdir()
        (folder / "model.c").write_text(source, encoding="ascii")
        (folder / "unit.o").write_bytes(_unit_object(target))
        linking = ["-lm"]
        if "windows" in target:
            imports = ["LIBRARY msvcrt.dll", "EXPORTS", *_WINDOWS_IMPORTS, ""]
            (folder / "imports.def").write_text("\n".join(imports), encoding="ascii")
            _zig(folder, "dlltool", "-m", "i386:x86-64", "-d", "imports.def", "-l", "imports.lib")
            linking = ["-nostdlib", "imports.lib"]
        _compile(folder, target, "-shared", "unit.o", "model.c", *linking, "-o", f"out/{name}")
        return (folder / "out" / name).read_bytes()


@cache
def _unit_object(target: str) -> bytes:
    """Compile unit.c, which is the same for every model."""
    with tempfile.TemporaryDirectory(prefix="tanred-") as scratch:
        _compile(Path(scratch), target, "-c", str(_SOURCES / "unit.c"), "-o", "unit.o")
        return (Path(scratch) / "unit.o").read_bytes()


def _compile(folder: Path, target: str, *words: str) -> None:
    _zig(folder, "cc", "-target", target, *_FLAGS, "-I", str(_SOURCES), *words)


def _zig(folder: Path, *words: str) -> None:
    """The compiler keeps its runtime in the user's cache. The model stays in `folder`."""
    command = [sys.executable, "-m", "ziglang", *words]
    settings = os.environ | {"ZIG_LOCAL_CACHE_DIR": str(folder / "cache")}
    # The second try serves a user who has no cache folder that can be written.
    for more in ({}, {"ZIG_GLOBAL_CACHE_DIR": str(folder / "cache")}):
        run = subprocess.run(command, cwd=folder, env=settings | more, capture_output=True)
        if not run.returncode:
            return
    raise InputError(f"the compiler failed: {run.stderr.decode(errors='replace').strip()[-1000:]}")


def _universal(thin: list[bytes]) -> bytes:
    """A Mach-O file for several processors: a table, then each library on a page of its own."""
    page = 1 << _PAGE_BITS
    table, body = struct.pack(">2I", 0xCAFEBABE, len(thin)), b""
    for library in thin:
        body += bytes(-len(body) % page)
        processor = struct.unpack_from("<2I", library, 4)
        table += struct.pack(">5I", *processor, page + len(body), len(library), _PAGE_BITS)
        body += library
    return table.ljust(page, b"\0") + body
