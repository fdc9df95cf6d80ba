"""Numbers as spreadsheets and instruments spell them."""

import re
from collections.abc import Iterable

_GROUPING = "'’ \N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}"
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}([{other}{_GROUPING}]\d{{3}})+([{mark}]\d*)?")
    for mark, other in (".,", ",.")
}
# The Unicode minus, and the full-width signs and marks.
_PLAIN_SIGNS = str.maketrans("\u2212\uff0d\uff0b\uff0e\uff0c", "--+.,")
_DIGITS = r"[.,]?\d[\d.,]*(?:[eE][+-]?\d+)?"
_UNIT = r"[pnµμumckMG]?(?:Hz|hz|s|sec|V|A|N|Pa|m|g|W|Ω|[Oo]hm)|dB\w?|deg|°|rad(?:/s)?|rpm|%"
_MISSPELLINGS = {
    rf"\({_DIGITS}\)": "is in brackets, which may mean a minus; write a sign in front, or none",
    rf"{_DIGITS} ?-": "has its minus behind it; write the sign in front",
    rf"[+-]?{_DIGITS}\s?(?:{_UNIT})": (
        "has a unit beside the number; name the unit in the header, as in 'f (Hz)', and leave "
        "only numbers in the cells"
    ),
}


def number(field: str, mark: str) -> complex | None:
    """The value of a field whose decimal mark is `mark`, or None if it is no number in full."""
    field = field if field.isascii() else field.translate(_PLAIN_SIGNS)
    if _GROUPED[mark].fullmatch(field):
        field = re.sub(rf"[^-\d{mark}]", "", field)
    elif "_" in field or ("," if mark == "." else ".") in field:
        return None
    field = field.replace(mark, ".")
    try:
        return float(field)
    except ValueError:
        # Python takes a lone j for a number, and (1), an accountant's -1, for +1.
        if not re.search(r"\d", field) or re.fullmatch(r"\([^ij]*\)", field):
            return None
    field = re.sub(r" ?([+-]) ?", r"\1", re.sub(r"i(\)?)$", r"j\1", field))
    try:
        return complex(field.replace("D", "E").replace("d", "e"))
    except ValueError:
        return None


def is_number(field: str) -> bool:
    return number(field, ".") is not None or number(field, ",") is not None


def misspelling(field: str) -> str | None:
    """What is wrong and how to mend it, if the field is a number in a form that is not read."""
    return next((why for form, why in _MISSPELLINGS.items() if re.fullmatch(form, field)), None)


def decimal_mark(fields: Iterable[str], usual: str) -> tuple[str | None, str]:
    """The mark that the fields prove, or None and a field that can be read in two ways.

    A field such as 1,234 proves nothing, but is taken as it is with the `usual` mark.
    """
    doubtful = ""
    for field in fields:
        if "," not in field and "." not in field:
            continue
        by_point, by_comma = number(field, "."), number(field, ",")
        if (by_point is None) != (by_comma is None):
            return "," if by_point is None else ".", ""
        if by_point is not None and not (usual and usual in field):
            doubtful = doubtful or field
    return (None, doubtful) if doubtful else (".", "")
