"""The layouts of simulators and instruments, each rewritten as a plain table with a header."""

import re
from pathlib import Path

from tanred.errors import InputError

Lines = list[tuple[int, str]]  # each with its number in the file
_REAL = r"[-+]?\d+\.\d*(?:[eE][-+]?\d+)?"
_POLAR = re.compile(rf"\(({_REAL})(dB)?,({_REAL})[^\d)]{{1,2}}\)")
_CARTESIAN = re.compile(rf"({_REAL}),({_REAL})")
_RUN = re.compile(r"Step Information:|BEGIN\b")
_SPICE_AXES = {"frequency": "frequency (Hz)", "Freq.": "frequency (Hz)", "time": "time (s)"}
_HEAD = 60


def as_plain_table(path: Path, lines: Lines, run: int | None) -> Lines:
    """The lines of one run, rewritten if a known program wrote them. `lines` has no empty ones."""
    lines = _one_run(path, lines, run)
    for layout in (_ngspice_print, _ngspice_wrdata, _ltspice, _rigol, _settings_at_the_side):
        if len(lines) > 1 and (table := layout(path, lines)):
            return table
    return lines


def _one_run(path: Path, lines: Lines, run: int | None) -> Lines:
    """The lines of the chosen run: a step of LTspice, or a block of a network analyser."""
    starts = [k for k, (_, line) in enumerate(lines) if _RUN.match(line)]
    count = max(len(starts), 1)
    if (run is None and count > 1) or not 1 <= (run or 1) <= count:
        listed = "".join(f"; {n}: {lines[k][1].strip()}" for n, k in enumerate(starts[:12], 1))
        raise InputError(f"{path} holds {count} run(s); choose one with --run N{listed}")
    if not starts:
        return lines
    start, end = [*starts, len(lines)][(run or 1) - 1 :][:2]
    block = lines[start + 1 : end]
    if lines[start][1].startswith("BEGIN"):
        ends = (k for k, (_, line) in enumerate(block) if re.match(r"END\b", line))
        block = block[: next(ends, len(block))]
    return lines[: starts[0]] + block


def _ngspice_print(path: Path, lines: Lines) -> Lines | None:
    """ngspice's `print`: each page repeats the header, and more vectors follow in more tables."""
    top = "\n".join(line for _, line in lines[:_HEAD])
    if not re.search(r"^Index +\S.*\n-{20}", top, re.M):
        return None
    vectors: dict[str, dict[int, str]] = {}
    places: dict[int, int] = {}
    names: list[str] = []
    for at, line in lines:
        if line.lstrip("\f").startswith("Index "):
            names = line.split()[1:]
        elif names and re.match(r"\d+\s+[-+]?(\d|nan|inf)", line):
            index, *cells = re.sub(r",\s+", ",", line).split()
            if len(cells) != len(names):
                raise InputError(f"{path}, line {at}: a value is missing; print the vectors again")
            places.setdefault(int(index), at)
            for name, cell in zip(names, cells, strict=True):
                if vectors.setdefault(name, {}).setdefault(int(index), cell) != cell:
                    raise InputError(f"{path}, line {at}: a second analysis; print each to a file")
    if not places or any(len(cells) != len(places) for cells in vectors.values()):
        raise InputError(f"{path}: the vectors differ in length; print them again")
    header = []
    for name, values in vectors.items():
        if name in _SPICE_AXES:
            vectors[name] = {index: cell.partition(",")[0] for index, cell in values.items()}
        is_complex = "," in vectors[name][min(places)]
        header += [f"Re {name}", f"Im {name}"] if is_complex else [_SPICE_AXES.get(name, name)]
    rows = [(at, "\t".join(each[k] for each in vectors.values())) for k, at in places.items()]
    return [(0, "\t".join(header)), *((at, row.replace(",", "\t")) for at, row in rows)]


def _ngspice_wrdata(path: Path, lines: Lines) -> Lines | None:
    """ngspice's `wrdata`: the name of a complex vector stands above both of its parts."""
    at, header = lines[0]
    if not re.fullmatch(r" frequency( +\S+)+ +", header) or "(" not in header:
        return None
    if not re.match(r" \d\.\d+e[-+]\d\d ", lines[1][1]):
        return None
    header = re.sub(r"(?<!\S)(\S+) +\1(?!\S)", r"Re \1  Im \1", "  ".join(header.split()))
    return [(at, re.sub(r"\bfrequency\b", "frequency (Hz)", header)), *lines[1:]]


def _ltspice(path: Path, lines: Lines) -> Lines | None:
    """LTspice's AC analysis: a cell is (-3dB,45°) or 0.5,-0.5."""
    names, cells = (line.strip().split("\t") for _, line in lines[:2])
    if names[0] != "Freq." or len(names) != len(cells):
        return None
    header = [_SPICE_AXES["Freq."]]
    for name, cell in zip(names[1:], cells[1:], strict=True):
        if polar := _POLAR.fullmatch(cell):
            header += [f"{polar[2] or 'Mag'} {name}", f"deg {name}"]
        else:
            header += [f"Re {name}", f"Im {name}"] if _CARTESIAN.fullmatch(cell) else [name]
    if len(header) == len(names):
        return None
    rows = [(at, _CARTESIAN.sub(r"\1\t\2", _POLAR.sub(r"\1\t\3", row))) for at, row in lines[1:]]
    return [(lines[0][0], "\t".join(header)), *rows]


def _rigol(path: Path, lines: Lines) -> Lines | None:
    """Rigol's oscilloscopes: the header has the first time and the step, and rows have no time."""
    names, below = (
        re.split(" *[,;\t] *", line.replace('"', "").strip(" ,;\t")) for _, line in lines[:2]
    )
    if names[-2:] == ["Start", "Increment"] and len(below) == len(names):
        stated, body, numbered = below[-2:], lines[2:], True
        names = [f"{name} ({unit})" for name, unit in zip(names[1:-2], below[1:], strict=False)]
    elif re.fullmatch(r"t0 *=.*,tInc *=.*", ",".join(names[-2:])) and "Time" not in names[0]:
        stated = [name.partition("=")[2].rstrip("s") for name in names[-2:]]
        names, body, numbered = names[:-2], lines[1:], False
    else:
        return None
    mark = next((mark for mark in ";\t" if mark in lines[0][1]), ",")
    table = [(lines[0][0], mark.join(["time (s)", *names]))]
    at = body[0][0] - 1 if body else lines[0][0]
    try:
        start, step = map(float, stated)
        for count, (at, line) in enumerate(body):
            number, _, rest = line.partition(mark) if numbered else (str(count), "", line)
            table.append((at, f"{start + step * int(number.strip(chr(34))):.15e}{mark}{rest}"))
    except ValueError:
        raise InputError(
            f"{path}, line {at}: Start, Increment or the sample number is no number; "
            "export the record again"
        ) from None
    return table


def _settings_at_the_side(path: Path, lines: Lines) -> Lines | None:
    """Tektronix and Siglent keep three columns of settings to the left of times and samples."""
    if not re.match(r'"?Record Length"?,([^,]*,){3}', lines[0][1]):
        return None
    rows = [(at, line.split(",")) for at, line in lines]
    is_beside = len(rows[-1][1]) > 4 and not rows[-1][1][2].strip('" ')
    if not is_beside:
        return None
    table = [(at, ",".join(cells[3:])) for at, cells in rows if any(cells[3:])]
    if re.fullmatch(rf"\s*{_REAL},[^,]+,?\s*", table[0][1]):
        table.insert(0, (0, "time (s),signal"))
    return table
