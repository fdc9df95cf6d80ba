"""Unpacks gzip and zip archives into temporary files for the other readers.

Messages name the archive, never the temporary file. Files are unpacked under TMPDIR and removed
once the model is read. Above 1 GiB, an archive may grow to 200 times its size, and never beyond the
free space there. Under MPI one rank reads a packed matrix.
"""

import shutil
import tempfile
import weakref
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

from tanred.errors import InputError
from tanred.formats.parsing.binary import reporting_damage
from tanred.formats.variable import Variable

ALWAYS_ALLOWED_BYTES = 2**30
MAX_GROWTH = 200
CHUNK_BYTES = 2**20


class Scratch:
    """The temporary folder of one archive."""

    def __init__(self, archive: Path) -> None:
        self.archive = archive
        self.folder = Path(tempfile.mkdtemp(prefix="tanred-"))
        self.remove = weakref.finalize(self, shutil.rmtree, self.folder, ignore_errors=True)
        self.shown: dict[Path, str] = {}  # what messages call each file
        self.variables: list[Variable] = []
        self._free = shutil.disk_usage(self.folder).free

    def check_size(self, packed: Path, size: int) -> None:
        if size > (limit := max(ALWAYS_ALLOWED_BYTES, MAX_GROWTH * packed.stat().st_size)):
            raise InputError(
                f"{packed} unpacks to more than {limit:,} bytes, the limit for its size; "
                "if it is sound, unpack it yourself"
            )
        if size > self._free:
            raise InputError(
                f"{packed} unpacks to more than the {self._free:,} bytes that are free for "
                "temporary files; point TMPDIR to a larger disk, or unpack it yourself"
            )

    def write(self, packed: Path, opener: Callable[[], Any], target: Path) -> None:
        def chunks() -> Iterator[bytes]:
            with reporting_damage(packed), opener() as source:
                yield from iter(partial(source.read, CHUNK_BYTES), b"")

        size = 0
        try:
            target.parent.mkdir(exist_ok=True)
            with target.open("wb") as file:
                for chunk in chunks():
                    self.check_size(packed, size := size + len(chunk))
                    file.write(chunk)
        except OSError as problem:
            raise InputError(
                f"{packed} cannot be unpacked ({problem.strerror}); "
                "point TMPDIR to another disk, or unpack it yourself"
            ) from None
        self._free -= size

    def reworded(self, text: str) -> str:
        """The text with temporary paths replaced by names that the user knows."""
        for path in sorted(self.shown, key=lambda path: -len(str(path))):
            text = text.replace(str(path), self.shown[path])
        return text.replace(str(self.folder), str(self.archive))

    @contextmanager
    def rewording(self) -> Iterator[None]:
        try:
            yield
        except InputError as problem:
            problem.args = (self.reworded(problem.args[0]), *problem.args[1:])
            raise


Unpack = Callable[[Scratch], list[Variable]]


class Packed:
    """An archive, which is unpacked once, for as long as one of its variables is in use."""

    def __init__(self, path: Path, unpack: Unpack) -> None:
        self._path, self._unpack = path, unpack

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle only the path, since a rank on another machine cannot see the temporary files."""
        return Packed, (self._path, self._unpack)

    def variables(self) -> list[Variable]:
        return [
            replace(
                variable,
                path=self._path,
                read=partial(self._read, place),
                read_share=None,
                labels=partial(self._labels, place) if variable.labels else None,
                table=partial(self._read, place, way="table") if variable.table else None,
            )
            for place, variable in enumerate(self._scratch.variables)
        ]

    @cached_property
    def _scratch(self) -> Scratch:
        scratch = Scratch(self._path)
        try:
            with scratch.rewording():
                scratch.variables = self._unpack(scratch)
        except BaseException:
            scratch.remove()
            raise
        return scratch

    def _read(self, place: int, notes: list[str], way: str = "read") -> Any:
        own: list[str] = []
        with self._scratch.rewording():
            value = getattr(self._scratch.variables[place], way)(own)
        notes += [note for note in map(self._scratch.reworded, own) if note not in notes]
        return value

    def _labels(self, place: int) -> Any:
        with self._scratch.rewording():
            labels = self._scratch.variables[place].labels
            return labels() if labels else None
