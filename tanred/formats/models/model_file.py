"""The TOML file that names a model's matrices, parameters, damping and ports."""

import tomllib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from tanred.errors import InputError
from tanred.formats.blame import blaming
from tanred.formats.models.additions import Additions
from tanred.formats.parsing.text import decode
from tanred.formats.roles import MATRICES, role_of
from tanred.models.expression import Expression
from tanred.models.terms import as_parameters

MAX_BYTES = 2**24

_FORMS = {
    "files": 'files = ["job.sti", "job.mas"]',
    "mapping": 'mapping = "job.dof"',
    "nodes": 'nodes = "job.inp"',
    "dt": "dt = 0.01",
    "rayleigh": "rayleigh = [0.5, 1e-6]",
    "damping_ratio": "damping_ratio = 0.02",
    "loss_factor": "loss_factor = 0.04",
    "parameters": "[parameters], then h = [1, 1e4]",
    "matrices": '[matrices], then K = "stiffness.mtx"',
    "inputs": '[inputs], then push = "1042:z"',
    "outputs": '[outputs], then tip = "77:z"',
}


@dataclass(frozen=True)
class ModelFile:
    files: list[Path]
    matrices: dict[str, str]  # for a role, FILE or FILE:VARIABLE
    additions: Additions
    sums: dict[str, list[tuple[str, str]]]  # for a role, the coefficient and location of each term
    parameters: dict[str, tuple[float, float]]


def is_model_file(path: Path) -> bool:
    return path.suffix.lower() == ".toml" and path.is_file()


def read_model_file(path: Path) -> ModelFile:
    """Read and check a model file. Paths in it are relative to its own folder."""
    with blaming(path):
        table = _table(path)
        for key, value in table.items():
            _check(key, value)
        files = table.get("files", [])
        additions = Additions.of(
            input_at=table.get("inputs"),
            output_at=table.get("outputs"),
            mapping=_beside(path, table["mapping"]) if "mapping" in table else None,
            nodes=_beside(path, table["nodes"]) if "nodes" in table else None,
            dt=table.get("dt"),
            rayleigh=tuple(table["rayleigh"]) if "rayleigh" in table else None,
            damping_ratio=table.get("damping_ratio"),
            loss_factor=table.get("loss_factor"),
        )
        parameters, roles = as_parameters(table.get("parameters")), table.get("matrices", {})
        sums = {
            role: _sum(path, role, each) for role, each in roles.items() if isinstance(each, dict)
        }
    return ModelFile(
        [_beside(path, name) for name in ([files] if isinstance(files, str) else files)],
        {role: str(_beside(path, name)) for role, name in roles.items() if role not in sums},
        additions,
        sums,
        parameters,
    )


def _sum(path: Path, role: str, table: dict[str, Any]) -> list[tuple[str, str]]:
    header, form = f"[matrices.{role}]", '"FILE:VARIABLE" = "COEFFICIENT"'
    if not table:
        raise InputError(f"{header} has no terms; add lines of the form {form}")
    _refuse_misplaced_keys(f"matrices.{role}", table)
    terms = []
    for name, coefficient in table.items():
        if not _is_path(name) or not (isinstance(coefficient, str) or _is_number(coefficient)):
            raise InputError(
                f"{name!r:.80} in {header} has the wrong form; write {form}, in quotes"
            )
        location = _beside(path, name)
        if role_of(name) and not location.exists():
            raise InputError(f"{name} is inside {header}; move it up, right under [matrices]")
        text = coefficient if isinstance(coefficient, str) else Expression.parse(coefficient).text
        terms.append((text, str(location)))
    return terms


def _refuse_misplaced_keys(header: str, table: dict[str, Any]) -> None:
    """Catch a top-level key written below a [header], where TOML puts it into that table."""
    for name, value in table.items():
        if name in _FORMS and _has_its_form(name, value):
            raise InputError(f"{name} is inside [{header}]; move it above the first table")


def _table(path: Path) -> dict[str, Any]:
    if path.stat().st_size > MAX_BYTES:
        raise InputError(f"it is above the limit of {MAX_BYTES:,} bytes; give B and C as matrices")
    text = decode(path.read_bytes()).rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")
    try:
        table = _parse(text)
    except (ValueError, RecursionError) as problem:
        raise InputError(
            f"it is not valid TOML: {problem}; put names and places in straight quotes, "
            "and write paths with / and numbers with a decimal point"
        ) from None
    if not table:
        raise InputError(f"it is empty; begin with {_FORMS['files']}")
    if "\ufffd" in str(table):
        raise InputError("a name in it is not in UTF-8; save the file as UTF-8")
    return table


def _parse(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError:
        # Text pasted from a page has no-break spaces, which look like any other.
        return tomllib.loads(text.replace("\xa0", " "))


def _check(key: str, value: Any) -> None:
    if key not in _FORMS:
        cure = "put it under [matrices]" if role_of(key) else f"the keys are {', '.join(_FORMS)}"
        raise InputError(f"the key {key!r} is not known; {cure}")
    if isinstance(value, dict):
        _refuse_misplaced_keys(key, value)
        if key == "matrices" and (wrong := [name for name in value if not role_of(name)]):
            raise InputError(f"{wrong[0]!r} is no role; the roles are {', '.join(MATRICES)}")
    if not _has_its_form(key, value):
        raise InputError(f"{key} has the wrong form; write {_FORMS[key]}")


def _has_its_form(key: str, value: Any) -> bool:
    match key:
        case "files":
            return all(map(_is_path, value if isinstance(value, list) else [value]))
        case "mapping" | "nodes":
            return _is_path(value)
        case "dt" | "damping_ratio" | "loss_factor":
            return _is_number(value)
        case "rayleigh":
            return isinstance(value, list) and len(value) == 2 and all(map(_is_number, value))
        case "matrices":
            return isinstance(value, dict) and all(
                _is_path(each) or isinstance(each, dict) for each in value.values()
            )
        case "parameters":
            return isinstance(value, dict)
    return isinstance(value, dict | list)


def _is_number(value: Any) -> bool:
    return type(value) is float or (type(value) is int and abs(value) < 2**63)


def _is_path(value: Any) -> bool:
    return isinstance(value, str) and bool(value.strip()) and value.isprintable()


def _beside(model_file: Path, name: str) -> Path:
    return model_file.parent / Path(name.replace("\\", "/")).expanduser()
