"""What the label of a column says: quantity, part of a complex value, sign, unit, matrix entry."""

import math
import re
import unicodedata
from dataclasses import dataclass

from tanred.errors import InputError

CURE = "say what the columns hold with --labels, as in --labels"
_SMALL = {"": 1.0, "m": 1e-3, "u": 1e-6, "μ": 1e-6, "n": 1e-9, "p": 1e-12, "f": 1e-15}
_SMALL |= {"milli": 1e-3, "micro": 1e-6, "nano": 1e-9, "pico": 1e-12}
_LARGE = {"": 1.0, "k": 1e3, "m": 1e6, "g": 1e9, "t": 1e12, "kilo": 1e3, "mega": 1e6, "giga": 1e9}


def _prefixed(names: str, prefixes: dict[str, float], size: float = 1.0) -> dict[str, float]:
    return {p + name: size * scale for name in names.split() for p, scale in prefixes.items()}


# Instruments write MS and mhz, which libraries of units misread. So case is ignored, except in mHz.
_SECONDS = _prefixed("s sec secs second seconds", _SMALL)
_SECONDS |= dict.fromkeys(["min", "mins", "minute", "minutes"], 60.0)
_SECONDS |= dict.fromkeys(["h", "hr", "hrs", "hour", "hours"], 3600.0)
_SECONDS |= dict.fromkeys(["d", "day", "days"], 86400.0)
_HERTZ = _prefixed("hz hertz", _LARGE, math.tau) | {"cps": math.tau}
_HERTZ |= dict.fromkeys(["rpm", "cpm", "1/min"], math.tau / 60)
_RADIANS = _prefixed("rad/s rad/sec rads/s rads/sec radians/s radians/sec radians/second", _LARGE)
_COUNTS = {"", "-", "1", "a.u.", "sample", "samples", "step", "steps", "year", "years", "months"}
_DECIBELS = {"": 1.0, "20": 1.0, "v": 1.0, "ω": 1.0, "ohm": 1.0, "mv": 1e-3, "uv": 1e-6, "μv": 1e-6}
_NAMES = {
    "time": r"(t|times?|timestamp|zeit|temps|years?|days?|seconds?)(?![a-z\d])",
    "frequency": r"(f|w|ω|omega|freq[a-z]*|fréq[a-z]*|angular freq[a-z]*|[kmg]?hz)(?![a-z\d])",
    "index": r"(index|idx|unnamed: ?0|#|no\.?|nr\.?|n|k|pt|point|row|sample|sequence)$",
}
# In order of precedence. Those with a v are the functions of SPICE.
_PARTS = {
    "re": r"[zy]?(re|real)|vr|rez|realteil|resistance",
    "im": r"[zy]?(im|imag|imaginary)|vi|imz|imaginärteil|reactance",
    "phase": r"z?(phase|phz)|c?ph|vp|arg|ang|angle|theta|phi|θ|φ",
    "mag": r"z?(mag|mod)|vm|magnitude|modulus|abs|amplitude|betrag",
}
_ANGLES = {"deg": r"deg|degs|degrees?|°", "rad": r"rad|rads|radians?"}
_SIGN = r"(?:[-\u2212\u2013]|minus[ _]|neg(?:ative)?[ _.]) ?"
_BRACKETS = r"[(\[{]([^()\[\]{}]*)[)\]}]"
_PROBE = r"\b[vi]x?\([^()]*\)"
_ENTRY = (
    r"(?<![a-z\d])(?:([syzhgrc])_?[(\[]?([1-9])(?:\]\[|, ?|_)?([1-9])"
    r"|([syzhgrc])_?[(\[]?(\d+)(?:\]\[|, ?|_)(\d+)|(y)(\d+)_?u(\d+))(?!\d)"
)


@dataclass(frozen=True)
class Label:
    text: str
    quantity: str = ""  # "time", "frequency" or "index", by the name alone
    part: str = ""  # "re", "im", "mag", "db", "deg", "rad", or "phase" of unknown unit
    sign: int = 1  # of a part
    unit: str = ""  # as written
    subject: frozenset[str] = frozenset()  # the words that are left
    entry: tuple[str, int, int] | None = None  # matrix, row and column
    reference: float | None = 1.0  # the value of 0 dB, if known
    doubt: str = ""  # a part of the label that alters the numbers and is not understood

    def refusal(self, what: str, example: str) -> InputError:
        return InputError(f"{what} in the label {self.text!r} is not understood; {CURE} {example}")


def axis_unit(unit: str) -> tuple[str, float] | None:
    """The base unit, "s", "Hz" or "rad/s", and the factor that gives seconds or rad/s."""
    if unit == "mHz":
        return "Hz", 1e-3 * math.tau
    key = re.sub(r"[ ·*._]?s\^?[-\u2212]1$|(_| per |_per_)s(ec)?$", "/s", unit.lower())
    for base, table in (("s", _SECONDS), ("Hz", _HERTZ), ("rad/s", _RADIANS)):
        if scale := table.get(key.replace(" ", "").rstrip(".").replace("µ", "μ")):
            return base, scale
    return None


def is_count(unit: str) -> bool:
    """Whether an abscissa in this unit is used as it is."""
    return unit.lower() in _COUNTS


def parse(text: str) -> Label:
    plain = unicodedata.normalize("NFKC", text.replace("º", "°")).strip()
    if own := re.fullmatch(r"(real|imag) (output .* / input .*)", plain):  # names of ports are free
        return Label(text, part=own[1][:2], subject=frozenset([own[2]]))
    negated = re.match(_SIGN, plain, re.I)
    plain = plain[negated.end() :] if negated else plain
    # The name of a node, as in V(re), means nothing.
    probes = re.findall(_PROBE, plain, re.I)
    bare = re.sub(_PROBE, " ", plain, flags=re.I)
    name, unit = _name_and_unit(bare)
    words = re.findall(r"[^\W\d_]+\d*|\d+|°", bare.lower())
    decibels = next(filter(None, (re.fullmatch(r"v?db(.*)", word) for word in words)), None)
    part = "db" if decibels else _part(name, unit, words)
    known = "|".join([*_PARTS.values(), *_ANGLES.values(), "v?db.*|gain|log|lin"])
    subject = re.findall(r"[^\W\d_]+\d*|\d+", name.lower())
    reference = _DECIBELS.get(decibels[1]) if decibels else 1.0
    return Label(
        text,
        "" if probes else _quantity(name, unit),
        part,
        -1 if negated and part else 1,
        unit,
        frozenset(word for word in subject + probes if not re.fullmatch(known, word)),
        _entry(bare),
        None if re.search(r"db\W*(re|ref|rel)\b", bare, re.I) else reference,
        "the sign" if negated and part in ("", "mag") else _doubt(bare, part),
    )


def _name_and_unit(text: str) -> tuple[str, str]:
    """Split a label such as "Time (ms) - Plot 0", "t/us", "f_kHz" or "time in ms"."""
    groups = list(re.finditer(_BRACKETS, text))
    last = re.search(r"(?<![^\W_])([^\W_]*rad[/_]s\w*|1/min|[^\W_]+)\.?$", text)
    words = [last] if last and (last.start() or len(last[1]) > 1) else []
    inner = re.finditer(r"[_ ]([^\W_]{2,})(?=[_ ])", text)
    known = [found for found in (*groups, *words, *inner) if axis_unit(found[1].strip())]
    # In Re(Z) and S[2][1] the brackets hold no unit.
    function = rf"(?i).*(?<![a-z])({'|'.join(_PARTS.values())}|v?db|log\d*) ?"
    others = [
        group
        for group in groups
        if not re.fullmatch(r"[\d, ]+", group[1])
        and not (re.fullmatch(function, text[: group.start()]) and text[group.start() - 1] != " ")
    ]
    tail = re.search(r"(?:/| in |, )([^()\[\]]+)$", text)
    if known and (known[0] in groups or not others):
        found = known[0]
        if found not in groups and tail and tail.start(1) < found.start(1):  # t/10 ms, f in 1/s
            found = tail
        if not found.start() and found not in groups:
            return text, found[1]
    elif others or tail:
        found = tail or others[-1]
    else:
        return text, ""
    return f"{text[: found.start()]} {text[found.end() :]}".strip(" _/,"), found[1].strip()


def _quantity(name: str, unit: str) -> str:
    kind = next((kind for kind, names in _NAMES.items() if re.match(names, name, re.I)), "")
    base, _ = axis_unit(unit) or ("", 1.0)
    if len(name) == 1 and not is_count(unit):  # T (K) is no time, and F (N) no frequency
        return kind if base and (base == "s") == (kind == "time") else ""
    if not kind and base and name.lower() in ("x", "x-axis", "source", "stimulus"):
        return "time" if base == "s" else "frequency"
    return kind


def _part(name: str, unit: str, words: list[str]) -> str:
    def first(patterns: dict[str, str]) -> str:
        found = (k for k, names in patterns.items() if any(re.fullmatch(names, w) for w in words))
        return next(found, "")

    if primes := re.match(r"[ZY]\w? ?(['\u2019\u2032]{1,2}|\")", name):
        return "re" if len(primes[1]) == 1 and primes[1] != '"' else "im"
    if re.fullmatch("[RX]s?", name) and re.search("ohm|ω", unit.lower()):
        return "re" if name[0] == "R" else "im"
    part = first(_PARTS)
    if part in ("", "phase") and not axis_unit(unit):
        part = first(_ANGLES) or part
    return part or ("mag" if name.count("|") == 2 else "")


def _entry(text: str) -> tuple[str, int, int] | None:
    if not (found := re.search(_ENTRY, text, re.I)):
        return None
    matrix, row, column = filter(None, found.groups())
    return matrix + "u" * bool(found[7]), int(row), int(column)


def _doubt(text: str, part: str) -> str:
    """The quoted part of a label that changes the meaning of the numbers, such as "x10^3"."""
    patterns = [
        r"[(*] ?[-\u2212] ?[^\W_]+",
        r"(?<![a-z])(?:[x×*] ?10*(?:\^|e)-?\d+|[×*] ?\d+|x ?10+\b|10\^-?\d+)",
        r"(?<![a-z])(?:conj|loss|attenuation|neper|np|squared)(?![a-z])|\|\^?2" if part else "",
        r"\blag\b" if part else "",
        "" if part == "db" else r"(?<![a-z])(?:log(?:10)?|lg|ln)(?:mag)?(?![a-z])",
    ]
    found = re.search("|".join(filter(None, patterns)), text, re.I)
    return repr(found[0]) if found else ""
