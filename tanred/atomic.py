"""Writes that leave the old file or the whole new one, whenever the process dies."""

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from tanred.errors import InputError


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A path to write to, whose content becomes that of `path` if the block succeeds."""
    with named_on_failure(path), _scratch_folder(path) as folder:
        draft = Path(folder) / path.name
        yield draft
        _publish(draft, path)


@contextmanager
def named_on_failure(path: Path) -> Iterator[None]:
    """Make an OSError in the block name `path`, and not a temporary file."""
    try:
        yield
    except OSError as problem:
        raise _with_path(path, problem) from problem


@contextmanager
def replacing_own(path: Path) -> Iterator[Path]:
    """As `replacing`, for a file that no other process writes.

    It makes no scratch folder: a thousand ranks that each made one would burden a shared file
    system.
    """
    draft = path.with_name(f".tanred-{path.name}")
    try:
        yield draft
        _publish(draft, path)
    except BaseException as problem:
        with suppress(OSError):
            draft.unlink()
        if isinstance(problem, OSError):
            raise _with_path(path, problem) from problem
        raise


def check_writable(path: Path) -> None:
    """Refuse, before a long run, a path that `replacing` would fail to write after it."""
    if path.is_dir():
        raise InputError(f"{path} is a folder; name a file to write")
    if not path.parent.is_dir():
        raise InputError(f"{path} cannot be written: there is no folder {path.parent}; create it")
    if path.exists() and not os.access(path, os.W_OK):
        raise InputError(f"{path} is read-only; choose another name")
    try:
        _scratch_folder(path).cleanup()
    except OSError as problem:
        raise InputError(
            f"{path} cannot be written: {problem.strerror}; choose another folder"
        ) from None


def _with_path(path: Path, problem: OSError) -> OSError:
    """The same failure, with the file's name in place of its draft's."""
    named = OSError(problem.errno, problem.strerror or str(problem), str(path))
    for note in getattr(problem, "__notes__", ()):
        named.add_note(note)
    return named


def _is_device(path: Path) -> bool:
    """Whether renaming onto `path` would destroy something such as /dev/null or a pipe."""
    return path.exists() and not path.is_file()


def _scratch_folder(path: Path) -> tempfile.TemporaryDirectory[str]:
    # A rename is atomic only within one file system.
    beside = None if _is_device(path) else path.resolve().parent
    return tempfile.TemporaryDirectory(prefix=".tanred-", dir=beside)


def _publish(draft: Path, path: Path) -> None:
    if _is_device(path):
        path.write_bytes(draft.read_bytes())
        return
    with draft.open("rb+") as file:
        os.fsync(file.fileno())
    if path.exists():
        shutil.copymode(path, draft)
    draft.replace(path.resolve())
