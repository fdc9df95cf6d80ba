"""The check on a command's output files, made before its work starts."""

from collections.abc import Sequence
from pathlib import Path

from tanred.atomic import check_writable
from tanred.cli.claims import claim
from tanred.errors import InputError


def check_outputs(outputs: Sequence[Path], inputs: Sequence[Path] = ()) -> None:
    for index, path in enumerate(outputs):
        if path.exists() and any(path.samefile(other) for other in inputs):
            raise InputError(f"{path} is an input and would be overwritten; choose another name")
        if any(path.resolve() == other.resolve() for other in outputs[:index]):
            raise InputError(f"{path} is named for two outputs; give each its own name")
        check_writable(path)
        claim(path)
