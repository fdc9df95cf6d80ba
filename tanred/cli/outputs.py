"""A command's output files: checked before its work starts, and written even if one fails."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NoReturn

from tanred.atomic import check_writable
from tanred.cli import console, world
from tanred.cli.claims import claim
from tanred.cli.status import Status
from tanred.errors import InputError


def check_outputs(outputs: Sequence[Path], inputs: Sequence[Path] = ()) -> None:
    for index, path in enumerate(outputs):
        if path.exists() and any(path.samefile(other) for other in inputs):
            raise InputError(f"{path} is an input and would be overwritten; choose another name")
        if any(path.resolve() == other.resolve() for other in outputs[:index]):
            raise InputError(f"{path} is named for two outputs; give each its own name")
        check_writable(path)
        claim(path)


class Outputs:
    """Writes files. A failure is raised only by `finish`, after the other files and the report."""

    def __init__(self, *, alone: bool = False) -> None:
        """`alone` is for a command that the other ranks have left."""
        self._alone = alone
        self._failures: dict[Path, str] = {}

    def write(self, path: Path, save: Callable[[], list[str] | None], remark: str = "") -> None:
        """The first rank calls `save`, which may return notes."""

        def on_first() -> Path:
            notes = save() if self._alone else world.ranks().decide(save)
            console.notes(notes or [])
            return path

        self.write_together(path, on_first, remark)

    def write_together(self, path: Path, save: Callable[[], Path], remark: str = "") -> None:
        """Every rank calls `save`, which fails on all or none, and returns the name it used."""
        try:
            written = save()
        except OSError as problem:
            origin = "".join(f" ({note})" for note in getattr(problem, "__notes__", ()))
            self._failures[path] = f"{path}: {problem.strerror or problem}{origin}"
        else:
            self._failures.pop(path, None)
            console.progress(f"Wrote {written}{remark}")

    def finish(self, converged: bool) -> NoReturn:
        """End the command, after its report."""
        if self._failures:
            raise InputError(f"could not write {'; '.join(self._failures.values())}")
        raise SystemExit(Status.DONE if converged else Status.FAILED)
