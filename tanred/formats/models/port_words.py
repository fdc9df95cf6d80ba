"""Ports as users name them: by node and direction, or by row."""

import re
import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any, TypeAlias

from tanred.errors import InputError
from tanred.formats.matrices.labels import TEMPERATURE

# "tip=77:z", a list of such words, or {"tip": "77:z", "twist": {"10:z": 1, "11:z": -1}}
PortWords: TypeAlias = str | Sequence[str] | Mapping[str, Any]

_NAMES = {1: "x", 2: "y", 3: "z", 4: "rx", 5: "ry", 6: "rz", TEMPERATURE: "temp"}
_ALIASES = {"ux": 1, "uy": 2, "uz": 3, "rotx": 4, "roty": 5, "rotz": 6, "t": TEMPERATURE}
DIRECTIONS = {name: number for number, name in _NAMES.items()} | _ALIASES
_PLACE = re.compile(r"(row|[-+]?\d{1,18}):(\d{1,18}|[a-z]+)(:velocity)?", re.ASCII)


@dataclass(frozen=True)
class Place:
    """One degree of freedom of a port."""

    node: int | None  # None: `number` is a row, counted from 1
    number: int  # the direction, or the row
    velocity: bool = False
    weight: float = 1.0

    def __str__(self) -> str:
        if self.node is None:
            return f"row:{self.number}" + ":velocity" * self.velocity
        return f"{self.node}:{direction_name(self.number)}" + ":velocity" * self.velocity


@dataclass(frozen=True)
class Port:
    name: str
    places: tuple[Place, ...]


def direction_name(direction: int) -> str:
    return _NAMES.get(direction, str(direction))


def parse_ports(words: PortWords | None, kind: str) -> tuple[Port, ...]:
    """The ports of one `kind`, "input" or "output", in the order given."""
    if words is None:
        return ()
    if isinstance(words, Mapping):
        ports = [_port(str(name).strip(), places, kind) for name, places in words.items()]
    else:
        listed = words if isinstance(words, list | tuple) else [words]
        ports = [_port_in_one_word(word, kind) for word in listed]
    names = set()
    for port in ports:
        if port.name in names:
            raise InputError(f"the {kind} {port.name} is named twice; give each its own name")
        names.add(port.name)
        if kind == "input" and any(place.velocity for place in port.places):
            raise InputError(f"the input {port.name} is a load; leave out :velocity")
    return tuple(ports)


def _port_in_one_word(word: Any, kind: str) -> Port:
    name, _, place = word.rpartition("=") if isinstance(word, str) else ("", "", word)
    parsed = _place(place, 1, kind)
    return _port(name.strip() or str(parsed), place, kind)


def _port(name: str, places: Any, kind: str) -> Port:
    if not name or not name.isprintable():
        raise InputError(f"{name!r} cannot name an {kind}; use one line of text")
    if isinstance(places, Mapping):
        weighted = list(places.items())
    else:
        weighted = [(word, 1) for word in (places if isinstance(places, list) else [places])]
    parsed = tuple(_place(word, weight, kind) for word, weight in weighted)
    if not any(place.weight for place in parsed):
        raise InputError(f"the {kind} {name} has no node with a weight; add one")
    if len({str(place) for place in parsed}) < len(parsed):
        raise InputError(f"the {kind} {name} lists a place twice; list it once, with its weight")
    return Port(name, parsed)


def _place(word: Any, weight: Any, kind: str) -> Place:
    text = ":".join(map(str.strip, word.lower().split(":"))) if isinstance(word, str) else ""
    match = _PLACE.fullmatch(text)
    if not match or (match[1] == "row" and not match[2].isdigit()):
        raise InputError(
            f"{word!r} is not the place of an {kind}; write NODE:DIRECTION as in 1042:z, or row:12"
            + ", and add :velocity for a velocity" * (kind == "output")
        )
    number = int(match[2]) if match[2].isdigit() else DIRECTIONS.get(match[2])
    if number is None:
        raise InputError(
            f"the {kind} {word} has no known direction; use {', '.join(_NAMES.values())} "
            "or the export's number for it"
        )
    if isinstance(weight, bool) or not isinstance(weight, Real) or not _is_finite(weight):
        raise InputError(f"the {kind} at {word} has the weight {weight!r}; give a finite number")
    node = None if match[1] == "row" else int(match[1])
    return Place(node, number, bool(match[3]), float(weight))


def _is_finite(number: Any) -> bool:
    return bool(abs(number) <= sys.float_info.max)  # math.isfinite overflows on a long integer
