"""Arrays on a mesh as .vtu files, and a series of them as a .pvd file."""

import hashlib
import os
import re
import shutil
import tempfile
from collections.abc import Iterable
from pathlib import Path
from types import ModuleType

import numpy as np

from tanred.arrays import Array
from tanred.atomic import named_on_failure, replacing
from tanred.errors import InputError
from tanred.formats.fields.layout import Layout
from tanred.formats.writers.safe_text import identifier, save_lines

MAX_FILE_VALUES, MAX_SERIES_VALUES, MAX_FRAMES = 2 * 10**8, 2 * 10**9, 10_000


def require_meshio() -> ModuleType:
    try:
        import meshio
    except ImportError:
        raise InputError("writing fields needs meshio; pip install 'tanred[fields]'") from None
    return meshio


def check_size(layout: Layout, files: int, states_each: int, advice: str) -> None:
    mesh, width = layout.mesh, sum(each.width for each in layout.quantities.values())
    values = len(mesh.points) * (5 + width * states_each) + sum(c.size for c in mesh.cells.values())
    for count, most, what in (
        (files, MAX_FRAMES, "frames"),
        (values, MAX_FILE_VALUES, "numbers in a file"),
        (files * values, MAX_SERIES_VALUES, "numbers in all"),
    ):
        if count > most:
            raise InputError(f"{count:,} {what} are above the limit of {most:,}; {advice}")


def save_arrays(path: Path, layout: Layout, arrays: dict[str, Array]) -> None:
    with replacing(path) as draft:
        _write(draft, layout, arrays)


def save_series(path: Path, layout: Layout, times: Array, states: Iterable[Array]) -> None:
    """The frames get a folder of their own, so the old series is whole until the .pvd changes."""
    path = path.resolve()
    # Names that differ only in punctuation or in non-ASCII letters must not share their frames.
    tag = hashlib.sha256(os.fsencode(path.name)).hexdigest()[:4]
    prefix = f"{identifier(path.stem) or 'series'}_{tag}_frames_"
    old = path.read_text("utf-8", "replace") if path.is_file() else ""
    with named_on_failure(path):
        folder = Path(tempfile.mkdtemp(prefix=prefix, dir=path.parent))
    try:
        with named_on_failure(path):
            shutil.copymode(path.parent, folder)
            for index, state in enumerate(states):
                save_arrays(folder / f"{index:05}.vtu", layout, real_parts(layout.on_nodes(state)))
        frames = [
            f'<DataSet timestep="{time!r}" file="{folder.name}/{index:05}.vtu"/>'
            for index, time in enumerate(times.tolist())
        ]
        head = ['<?xml version="1.0"?>', '<VTKFile type="Collection" version="0.1">']
        save_lines(path, [*head, "<Collection>", *frames, "</Collection>", "</VTKFile>"])
    except BaseException:
        shutil.rmtree(folder, ignore_errors=True)
        raise
    _remove_frames(path.parent, re.findall(rf'file="({prefix}\w+/\d{{5}}\.vtu)"', old))


def _remove_frames(parent: Path, names: list[str]) -> None:
    for name in names:
        (parent / name).unlink(missing_ok=True)
    for folder in {(parent / name).parent for name in names}:
        if folder.is_dir() and not any(folder.iterdir()):
            folder.rmdir()


def real_parts(arrays: dict[str, Array]) -> dict[str, Array]:
    """VTK holds real numbers only, so an imaginary part becomes a second array."""
    parts = {}
    for name, values in arrays.items():
        parts[name] = values.real
        if np.iscomplexobj(values):
            parts[f"{name} imaginary"] = values.imag
    return parts


def _write(path: Path, layout: Layout, arrays: dict[str, Array]) -> None:
    meshio, mesh = require_meshio(), layout.mesh
    # meshio cannot hold a quadratic wedge, so that is drawn by its corners.
    cells = [
        ("wedge", nodes[:, :6]) if shape == "wedge15" else (shape, nodes)
        for shape, nodes in mesh.cells.items()
    ]
    data = {"node": mesh.numbers, "has_rows": layout.has_rows.astype(np.uint8)} | arrays
    meshio.write(path, meshio.Mesh(mesh.points, cells, point_data=data), "vtu")
