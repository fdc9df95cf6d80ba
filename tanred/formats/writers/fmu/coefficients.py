"""Coefficients as the unit takes them: split by the powers of s, and as programs of numbers."""

from collections.abc import Iterator, Sequence

from tanred.models.expression import Tree

# In the order of the enumeration in model.h.
OPERATIONS = (
    *("end", "number", "parameter", "+", "-", "*", "/", "^"),
    *("negate", "sqrt", "exp", "log", "sin", "cos"),
)
HIGHEST_POWER = 2

Powers = dict[int, Tree]


def by_power(tree: Tree) -> Powers | None:
    """The real factor of each power of s, if the coefficient is such a polynomial."""
    if isinstance(tree, complex):
        return None if tree.imag else {0: tree.real}
    if not isinstance(tree, tuple):
        return {1: 1.0} if tree == "s" else {0: tree}
    operation = tree[0]
    parts = [part for each in tree[1:] if (part := by_power(each)) is not None]
    if len(parts) < len(tree) - 1:
        return None
    if all(part.keys() == {0} for part in parts):
        return {0: (operation, *(part[0] for part in parts))}
    first, last = parts[0], parts[-1]
    match operation:
        case "negate":
            return {power: ("negate", factor) for power, factor in first.items()}
        case "+" | "-":
            return {k: (operation, first.get(k, 0.0), last.get(k, 0.0)) for k in first | last}
        case "*":
            return _product(first, last)
        case "/" if last.keys() == {0}:
            return {power: ("/", factor, last[0]) for power, factor in first.items()}
        case "^" if last in ({0: 1}, {0: 2}):
            return first if last == {0: 1} else _product(first, first)
    return None


def _product(first: Powers, last: Powers) -> Powers | None:
    found: Powers = {}
    for i, left in first.items():
        for j, right in last.items():
            term = ("*", left, right)
            found[i + j] = ("+", found[i + j], term) if i + j in found else term
    return found if max(found) <= HIGHEST_POWER else None


def program(tree: Tree, parameters: Sequence[str]) -> list[float]:
    """Pairs of an operation's number and its operand, in postfix order."""
    steps = [*_postfix(tree, parameters), ("end", 0.0)]
    return [number for name, operand in steps for number in (OPERATIONS.index(name), operand)]


def _postfix(tree: Tree, parameters: Sequence[str]) -> Iterator[tuple[str, float]]:
    if isinstance(tree, tuple):
        for operand in tree[1:]:
            yield from _postfix(operand, parameters)
        yield tree[0], 0.0
    elif isinstance(tree, str):
        yield "parameter", parameters.index(tree)
    else:
        yield "number", tree.real
