"""The lines and keywords of an Abaqus or CalculiX input deck."""

import re
from collections.abc import Iterator
from pathlib import Path

from tanred.errors import InputError
from tanred.formats.parsing.text import TextFile

DEEPEST_INCLUDE = 8


def require_file(path: Path) -> None:
    if not path.is_file():
        raise InputError(f"{path} does not exist or is no file; check the name")


def lines(path: Path, depth: int = 0) -> Iterator[tuple[TextFile, str]]:
    """The lines without comments, with those of included files in their place."""
    require_file(path)
    with TextFile(path) as file:
        for line in file.lines():
            if line.startswith("**"):
                continue
            yield file, line
            if keyword(line) in ("*INCLUDE", "*NODE") and (name := parameter(line, "INPUT")):
                if depth == DEEPEST_INCLUDE:
                    raise file.error(f"files include each other more than {depth} deep")
                yield from lines(path.parent / name.replace("\\", "/"), depth + 1)


def keyword(line: str) -> str:
    return "".join(line.partition(",")[0].split()).upper() if line[0] == "*" else ""


def parameter(line: str, name: str) -> str:
    found = re.search(rf',\s*{name}\s*=\s*("[^"]*"|[^,]*)', line, re.IGNORECASE)
    return found[1].strip().strip('"') if found else ""
