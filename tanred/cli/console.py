"""All that the commands print: results on standard output, the rest on standard error."""

import json
import math
from collections.abc import Iterable, Mapping
from typing import Any

import click

from tanred.cli.world import is_first


def text(lines: str) -> None:
    _print(lines, aside=False)


def table(rows: Mapping[str, Any]) -> None:
    width = max(map(len, rows)) + 1
    text("\n".join(f"{name:{width}} {value}" for name, value in rows.items()))


def json_object(fields: Mapping[str, Any]) -> None:
    text(json.dumps(_plain(fields), allow_nan=False))


def progress(line: str) -> None:
    _print(line, aside=True)


def notes(lines: Iterable[str]) -> None:
    for line in lines:
        _noted().add(line)
        _print(f"Note: {line}", aside=True)


def has_noted(line: str) -> bool:
    return line in _noted()


def _noted() -> set[str]:
    context = click.get_current_context(silent=True)
    return context.meta.setdefault("tanred.notes", set()) if context else set()


def error(message: str) -> None:
    _print(f"Error: {message}", aside=True)


def _print(lines: str, *, aside: bool) -> None:
    if is_first():
        click.echo(lines, err=aside)


def _plain(value: Any) -> Any:
    """Python's own types, with null for NaN and infinity, which JSON lacks."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {name: _plain(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
