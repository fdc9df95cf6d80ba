"""Combines labelled columns into complex responses, powers and matrices."""

import re
from collections.abc import Sequence

import numpy as np

from tanred.arrays import Array
from tanred.errors import InputError
from tanred.formats.measurements.labels import CURE, Label

FORMS = ("re-im", "mag-deg", "mag-rad", "db-deg", "db-rad")
Pairs = list[tuple[int, int]]
_EXAMPLE = "'f (Hz),gain (dB),-phase (deg)'"
_PHASES = ("deg", "rad", "phase")
_MEANINGS = {
    "re": "real part",
    "im": "imaginary part",
    "mag": "magnitude",
    "db": "magnitude in dB",
    "deg": "phase in degrees",
    "rad": "phase in radians",
}


def as_written(label: Label) -> str:
    return f"samples in {label.unit}" if label.unit else "samples"


def real_samples(values: Array, label: Label, over_frequency: bool) -> tuple[Array, str]:
    """The values of a single real column, and a phrase on how it was read.

    Over frequency the column is a power, so decibels and amplitude densities are converted.
    """
    if label.part == "db":
        if not over_frequency or label.doubt:
            raise label.refusal(label.doubt or "dB", "'f (Hz),PSD (dB)' or 'time (s),y'")
        return 10 ** (label.sign * values / 10), "power, from decibels"
    if over_frequency and label.doubt:
        raise label.refusal(label.doubt, "'f (Hz),PSD'")
    if re.search(r"(sqrt|√|rt|root)\W*hz|hz\^\W*(0\.5|1/2)", label.text, re.I):
        return values**2, "amplitude density, squared"
    return values, as_written(label)


def responses(
    values: Array, labels: Sequence[Label], form: str | None, use_all: bool, notes: list[str]
) -> tuple[Array, list[Label], list[str]]:
    """Complex columns from pairs of real ones, a label for each, and how each real one is read.

    Unless `use_all`, columns beside a labelled pair are left out.
    """
    form, pairs = _pairs(labels, form, use_all)
    halves, meanings = form.split("-"), ["left out"] * len(labels)
    joined = []
    for pair in pairs:
        first, second = (labels[at] for at in pair)
        if form == "re-im" and first.unit and second.unit and _unit(first) != _unit(second):
            raise InputError(
                f"{first.text!r} and {second.text!r} differ in unit; convert one, or {CURE} "
                "'f (Hz),Re,Im'"
            )
        for at, half in zip(pair, halves, strict=True):
            label = labels[at]
            if doubt := label.doubt if half != "db" or "log" not in label.doubt.lower() else "":
                raise label.refusal(doubt, _EXAMPLE)
            if label.part not in ("", "phase", half):
                notes.append(f"{label.text!r} is read as the {_MEANINGS[half]}, as --form says.")
            unit = f" in {label.unit}" if label.unit and half in ("re", "im", "mag") else ""
            meanings[at] = f"{'negated ' * (label.sign < 0)}{_MEANINGS[half]}{unit}"
        a, b = (labels[at].sign * values[:, at] for at in pair)
        joined.append(_complex(a, b, form) * ((first.reference or 1) if halves[0] == "db" else 1))
    return np.column_stack(joined), [labels[first] for first, _ in pairs], meanings


def _unit(label: Label) -> str:
    """The unit in one spelling. The (a) and (b) of ZPlot's Z'(a) and Z''(b) are not units."""
    return re.sub(r"(?i)ohms?|^[ab]$", "Ω", label.unit)


def _pairs(labels: Sequence[Label], form: str | None, use_all: bool) -> tuple[str, Pairs]:
    """The form of the complex values, and the two columns of each, from the labels or `form`."""
    for each in [form] if form else ("re-im", "db-deg", "db-rad", "mag-deg", "mag-rad"):
        first, second = each.split("-")
        open_phase = ["phase"] if form and second != "im" else []
        pairs = _matched(labels, [first], [second, *open_phase])
        if not pairs:
            continue
        used = [at for pair in pairs for at in pair]
        rest = [label for at, label in enumerate(labels) if at not in used]
        subjects = frozenset().union(*(labels[at].subject for at in used))
        is_spare = not use_all and all(x.subject <= subjects for x in rest if x.part)
        # With --form, further pairs need no labels.
        if rest and (
            not is_spare or (form and len(rest) % 2 == 0 and not any(x.part for x in rest))
        ):
            continue
        for label in (labels[at] for at in used):
            if label.reference is None and not form:
                raise InputError(
                    f"the reference of the decibels in {label.text!r} is not understood; give "
                    f"--form {each} to read them as 20 log10 of the response"
                )
        return each, pairs
    if len(labels) % 2:
        raise InputError(
            f"the columns of numbers{_quoted(labels)} do not make pairs; fill in one that is empty "
            "or missing, or choose two for each response with --columns A,B or FILE:A,B"
        )
    if not form:
        raise InputError(
            f"the labels{_quoted(labels)} do not say what the pairs of columns are; give --form "
            f"{', '.join(FORMS)}, and --columns if they come in another order"
        )
    pairs = _matched(labels, ["re", "mag", "db"], ["im", *_PHASES])
    if 2 * len(pairs) == len(labels):
        return form, pairs
    pairs = [(at, at + 1) for at in range(0, len(labels), 2)]
    for a, b in ((labels[a], labels[b]) for a, b in pairs):
        is_split = a.entry and b.entry and a.entry != b.entry
        if is_split or a.part in ("im", *_PHASES) or b.part in ("re", "mag", "db"):
            raise InputError(
                f"{a.text!r} and {b.text!r} are no pair of the form {form}; order the columns with "
                f"--columns, or {CURE} {_EXAMPLE}"
            )
    return form, pairs


def _matched(labels: Sequence[Label], firsts: list[str], seconds: list[str]) -> Pairs:
    """Pair the columns whose part is in `firsts` with those in `seconds`; empty if that fails."""
    left, right = ([k for k, x in enumerate(labels) if x.part in ps] for ps in (firsts, seconds))
    if len(left) != len(right):
        return []
    pairs = list(zip(left, right, strict=True))
    for a, b in pairs:
        one, other = labels[a], labels[b]
        if one.entry and other.entry and one.entry != other.entry:
            return []
        # Columns of different names belong together only as neighbours with no better partner.
        has_partner = any(labels[at].subject == one.subject for at in right)
        if one.subject != other.subject and (abs(a - b) > 1 or has_partner):
            return []
    return pairs


def _quoted(labels: Sequence[Label]) -> str:
    texts = [repr(label.text) for label in labels[:8] if label.text]
    return f" ({', '.join(texts)})" if texts else ""


def _complex(first: Array, second: Array, form: str) -> Array:
    if form == "re-im":
        return first + 1j * second
    if form.startswith("mag") and first.min() < 0:
        raise InputError(f"there are negative magnitudes; if they are dB, give --form db{form[3:]}")
    with np.errstate(over="ignore", invalid="ignore"):
        size = 10 ** (first / 20) if form.startswith("db") else first
        return size * np.exp(1j * (np.radians(second) if form.endswith("deg") else second))


def arranged(values: Array, labels: Sequence[Label], inputs: int | None, notes: list[str]) -> Array:
    """Samples x outputs x inputs if the labels or `inputs` say how; else the same columns."""
    if values.ndim == 3:
        if inputs not in (None, values.shape[2]):
            raise InputError(f"the array has {values.shape[2]} inputs; leave out --inputs")
        return values
    entries = [label.entry for label in labels if label.entry]
    if len(entries) == values.shape[1] and len({name for name, _, _ in entries}) == 1:
        rows, across = (sorted({entry[side] for entry in entries}) for side in (1, 2))
        is_full = len(set(entries)) == len(entries) == len(rows) * len(across)
        # y11, y12, y13 are more likely numbered outputs than a row of a matrix.
        is_counted = len(rows) == 1 and entries[0][0] == "y"
        if inputs != 1 and not is_counted:
            if inputs and not (is_full and inputs == len(across)):
                raise InputError(
                    f"the labels{_quoted(labels)} are not the entries of a matrix with {inputs} "
                    f"inputs; correct --inputs or --columns, or {CURE} 'f (Hz),a,b,c,d'"
                )
            if is_full and len(across) > 1:
                notes.append(
                    f"The labels place the entries of a {len(rows)} x {len(across)} matrix."
                )
                order = sorted(range(len(entries)), key=entries.__getitem__)
                return values[:, order].reshape(len(values), len(rows), -1)
    if inputs and values.shape[1] % inputs:
        raise InputError(
            f"{values.shape[1]} columns do not divide among {inputs} inputs; correct --inputs or "
            "--columns, or give --abscissa none if column 1 holds samples too"
        )
    return values.reshape(len(values), -1, inputs) if inputs else values
