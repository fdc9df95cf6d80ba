"""Adds the name of the model's files to errors from code that sees only matrices."""

from collections.abc import Iterator
from contextlib import contextmanager

from tanred.errors import InputError


@contextmanager
def blaming(label: object) -> Iterator[None]:
    try:
        yield
    except InputError as problem:
        raise InputError(f"{label}: {problem}") from problem
