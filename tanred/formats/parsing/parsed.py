"""For formats without a header, whose sizes are known only when the whole file is parsed."""

from collections.abc import Callable
from typing import Any, Generic, TypeVar

T = TypeVar("T")


class Parsed(Generic[T]):
    """Holds the result of a parse until it is taken, so that one pass over the file is enough."""

    def __init__(self, parse: Callable[[], T], value: T | None = None) -> None:
        self._parse, self._value = parse, value

    def take(self) -> T:
        value, self._value = self._value, None
        return self._parse() if value is None else value

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle only the way to parse, so that other ranks are not sent the matrix."""
        return Parsed, (self._parse,)
