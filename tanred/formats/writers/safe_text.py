"""Users' names, made fit for files in which some characters are commands."""

import re
import unicodedata
from collections.abc import Iterable
from pathlib import Path

from tanred.atomic import replacing
from tanred.errors import InputError
from tanred.models.model import Model

LONGEST = 80


def save_lines(path: Path, lines: Iterable[str]) -> None:
    with replacing(path) as draft, draft.open("w", encoding="utf-8", newline="\n") as file:
        file.writelines(f"{line}\n" for line in lines)


def port_names(model: Model) -> tuple[list[str], list[str]]:
    """The names of the inputs and outputs, each on one line; numbers where there are none."""
    outputs, inputs = (
        [one_line(name) for name in names]
        if len(names) == count
        else [str(number + 1) for number in range(count)]
        for names, count in zip((model.output_names, model.input_names), model.D.shape, strict=True)
    )
    return inputs, outputs


def one_line(text: str, longest: int = LONGEST) -> str:
    line = " ".join("".join(each if each.isprintable() else " " for each in text).split())
    return line if len(line) <= longest else f"{line[: longest - 3]}..."


def comment(text: str) -> str:
    """ASCII, without what continues a line or starts an expression in some simulator.

    Letters and digits of other scripts become code points, so that names stay distinct.
    """
    spelled = "".join(
        f"(U+{ord(each):04X})" if each.isalnum() and not _unaccented(each).isascii() else each
        for each in one_line(text)
    )
    return one_line(re.sub(r"[^\w .,:()/=+-]", "_", _unaccented(spelled), flags=re.ASCII), 400)


def identifier(text: str) -> str:
    return re.sub(r"[^A-Za-z0-9]+", "_", _unaccented(text)).strip("_")[:32]


def model_name(name: str | None, stem: str, what: str) -> str:
    """A name that SPICE and C accept: `name` if it is given, or else one made from `stem`."""
    if name is None:
        name = identifier(stem)
        return name if name[:1].isalpha() else f"rom_{name}".rstrip("_")
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,63}", name):
        raise InputError(
            f"{name!r} cannot name {what}; use a letter, then up to 63 letters, digits or _"
        )
    return name


def _unaccented(text: str) -> str:
    letters = unicodedata.normalize("NFKD", text)
    return "".join(each for each in letters if not unicodedata.combining(each))
