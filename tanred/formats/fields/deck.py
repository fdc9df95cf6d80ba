"""The mesh in an Abaqus or CalculiX input deck, with the deck's own node numbers."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from pathlib import Path

import numpy as np

from tanred.arrays import Array
from tanred.errors import InputError
from tanred.formats.matrices.labels import MAX_NODE
from tanred.formats.nodes import read_nodes
from tanred.formats.parsing import decks, table
from tanred.formats.parsing.text import TextFile, head_lines, head_of

_SOLIDS = {4: "tetra", 5: "pyramid", 6: "wedge", 8: "hexahedron"}
_SOLIDS |= {10: "tetra10", 15: "wedge15", 20: "hexahedron20"}
_SURFACES = {3: "triangle", 4: "quad", 6: "triangle6", 8: "quad8", 9: "quad9"}
# In each family's names, a number gives the element's node count, or a beam's degree.
_FAMILIES = [
    (r"(?:[DA]?C3D|DCC3D|F3D|SC)(\d+)", _SOLIDS, 0),
    (r"(?:CPS|CPEG?|CAX|[DA]C2D|[DA]CAX|M3D|STRI|D?S)(\d)", _SURFACES, 0),
    (r"(?:T[23]D|DC1D)(\d)", {2: "line", 3: "line3"}, 0),
    (r"(?:B|PIPE)[23]([12])", {2: "line", 3: "line3"}, 1),
]
# These keywords make the motion of some nodes depend on that of others, and remove their rows.
_CONSTRAINTS = ["*EQUATION", "*MPC", "*TIE", "*RIGIDBODY", "*COUPLING", "*KINEMATICCOUPLING"]
_CONSTRAINTS += ["*DISTRIBUTINGCOUPLING", "*CYCLICSYMMETRYMODEL", "*CONTACTPAIR", "*TRANSFORM"]
_GENERATORS = ("*NGEN", "*NFILL", "*NCOPY", "*NMAP", "*ELGEN", "*ELCOPY")

Line = tuple[TextFile, str]


@dataclass(frozen=True)
class Mesh:
    path: Path
    numbers: Array  # ascending
    points: Array
    cells: dict[str, Array]  # by meshio's name of the shape: indices of points, in its order
    held: Array  # the numbers of the nodes that a *BOUNDARY names
    supports: Array  # the node and direction of each translation that it holds
    constraints: list[str]  # the keywords that the deck has
    undrawn: list[str]  # element types without a shape, such as springs
    spare: int  # how many nodes CalculiX may add of its own, with numbers above the deck's


def read_mesh(path: Path) -> Mesh:
    decks.require_file(path)
    if not any(line.startswith("*") for line in head_lines(head_of(path))):
        raise InputError(
            f"{path} is no Abaqus or CalculiX deck; give an .inp file, which keeps the node numbers"
        )
    nodes = read_nodes(path)
    order = np.argsort(nodes.numbers)
    numbers, deck = nodes.numbers[order], _Deck()
    deck.read(path)
    if not any(deck.elements.values()):
        kinds = f", only {', '.join(deck.undrawn)}" * bool(deck.undrawn)
        raise InputError(f"{path} has no elements that can be drawn{kinds}; give the whole deck")
    cells = {}
    for shape, rows in deck.elements.items():
        listed = np.array(rows)
        cells[shape] = at = np.searchsorted(numbers, listed[:, 1:]).clip(max=len(numbers) - 1)
        for row, column in np.argwhere(numbers[at] != listed[:, 1:])[:1]:
            raise InputError(
                f"{path}: element {listed[row, 0]} has node {listed[row, column + 1]}, which no "
                "*NODE block lists; give the whole deck"
            )
    if "line3" in cells:
        cells["line3"] = cells["line3"][:, [0, 2, 1]]  # A deck lists the middle node second.
    held, supports = np.array(deck.held, int), np.array(deck.supports, int).reshape(-1, 2)
    constraints = [each for each in _CONSTRAINTS if each in deck.keywords]
    points, spare = nodes.coordinates[order], deck.spare + len(numbers) * bool(constraints)
    return Mesh(path, numbers, points, cells, held, supports, constraints, [*deck.undrawn], spare)


class _Deck:
    def __init__(self) -> None:
        self.elements: dict[str, list[list[int]]] = {}  # each its number, then its nodes
        self.sets: dict[str, list[int]] = {}
        self.held: list[int] = []
        self.supports: list[tuple[int, int]] = []
        self.spare = 0
        self.undrawn: dict[str, None] = {}
        self.keywords: list[str] = []
        self._unfinished: list[int] = []  # an element that goes on in the next line

    def read(self, path: Path) -> None:
        for file, line in _lines(path):
            if keyword := decks.keyword(line):
                self._start_block(file, keyword, line)
                continue
            try:
                self._read_data(file, line)
            except ValueError as problem:
                if isinstance(problem, InputError):
                    raise
                raise file.error(
                    f"{table.quoted(line)} does not fit {self.keywords[-1]}; write whole numbers "
                    "between commas"
                ) from None
        self._require_ended(str(path))

    def _require_ended(self, where: str) -> None:
        if self._unfinished:
            raise InputError(
                f"{where}: element {self._unfinished[0]} has too few nodes for its type"
            )

    def _start_block(self, file: TextFile, keyword: str, line: str) -> None:
        self._require_ended(str(file.path))
        if keyword in _GENERATORS or (keyword == "*INSTANCE" and keyword in self.keywords):
            raise file.error(f"{keyword} is not followed; write a flat deck that lists every node")
        self.keywords.append(keyword)
        self._set = self.sets.setdefault(decks.parameter(line, "NSET").upper(), [])
        self._generates = bool(re.search(r",\s*GENERATE", line, re.IGNORECASE))
        if keyword == "*ELEMENT":
            if not (kind := decks.parameter(line, "TYPE").upper()):
                raise file.error("*ELEMENT has no TYPE; add it, as in TYPE=C3D8")
            self._shape, self._count = _shape_of(kind)
            # Incompatible modes take 3 nodes an element, and a knot in a shell or beam 2 a node.
            is_expanded = re.match(r"S\d|B3|T3D|M3D", kind)
            self._added_nodes = 3 + 2 * self._count if is_expanded else 3 * (kind == "C3D8I")
            self.undrawn |= {} if self._shape else {kind: None}

    def _read_data(self, file: TextFile, line: str) -> None:
        keyword = self.keywords[-1] if self.keywords else ""
        words = [word for each in line.split(",") if (word := each.strip())]
        if not words:
            return
        if keyword == "*ELEMENT" and self._shape:
            self._unfinished += map(int, words)
            # A beam may name one more node, for its orientation.
            most = self._count + 1 + self._shape.startswith("line")
            if len(self._unfinished) > most or max(map(abs, self._unfinished)) > MAX_NODE:
                raise file.error(f"element {self._unfinished[0]} does not list {self._count} nodes")
            if len(self._unfinished) > self._count:
                self.elements.setdefault(self._shape, []).append(
                    self._unfinished[: self._count + 1]
                )
                self._unfinished, self.spare = [], self.spare + self._added_nodes
        elif keyword == "*NODE":
            self._set.append(int(float(words[0].lower().replace("d", "e"))))
        elif keyword == "*NSET" and self._generates:
            first, last, step, *_ = map(int, [*words, "1"])
            if last - first > 10**8 * step:
                raise file.error("this set would have over 100,000,000 nodes; check its range")
            self._set += range(first, last + 1, step)
        elif keyword == "*NSET":
            self._set += [node for word in words for node in self._nodes_in(word)]
        elif keyword == "*BOUNDARY":
            self.held += (nodes := self._nodes_in(words[0]))
            if ends := [int(word) for word in words[1:3] if word.isdecimal()]:
                self.supports += product(nodes, range(ends[0], min(ends[-1], 3) + 1))
        elif keyword in ("*INSTANCE", "*SYSTEM"):
            raise file.error(f"{keyword} moves the nodes; write a flat deck in global coordinates")

    def _nodes_in(self, word: str) -> list[int]:
        """The nodes of a number or a set's name, which may follow an instance's name and a dot."""
        name = word.strip('"').upper()
        name = name if name in self.sets else name.rpartition(".")[2]
        return [int(name)] if name.isdecimal() else self.sets.get(name, [])


def _lines(path: Path) -> Iterator[Line]:
    """The lines of the deck and of the files that it names.

    The *INCLUDE lines are left out, since they do not end a block.
    """
    for file, line in decks.lines(path):
        if (line := line.strip("\x1a")) and (keyword := decks.keyword(line)) != "*INCLUDE":
            yield file, line
            if keyword == "*ELEMENT" and (name := decks.parameter(line, "INPUT")):
                yield from decks.lines(path.parent / name.replace("\\", "/"))


def _shape_of(kind: str) -> tuple[str, int]:
    for pattern, shapes, more in _FAMILIES:
        if found := re.match(pattern, re.sub(r"^(B[23])3", r"\g<1>1", kind)):
            return shapes.get(count := int(found[1]) + more, ""), count
    return "", 0
