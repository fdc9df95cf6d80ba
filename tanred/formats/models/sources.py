"""From the words that name a model to the variable that plays each role."""

import math
import os
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path

from tanred.arrays import Array
from tanred.errors import InputError
from tanred.formats import rom, stored_terms
from tanred.formats.blame import blaming
from tanred.formats.listing import listing
from tanred.formats.matrices import labels
from tanred.formats.matrices.calculix import corrected_once
from tanred.formats.matrices.readers import reader_of, variables_in
from tanred.formats.models import comsol, tables
from tanred.formats.models.additions import Additions
from tanred.formats.models.alignment import model_labels
from tanred.formats.models.folder import model_files
from tanred.formats.models.model_file import is_model_file, read_model_file
from tanred.formats.parsing.text import head_of
from tanred.formats.roles import MATRICES, SQUARE, model_and_role, role_of
from tanred.formats.variable import Variable

Source = str | os.PathLike[str]
Lister = Callable[[Path], list[Variable]]

_SAMPLE_TIMES = ("dt", "ts", "sampletime", "sample_time")  # in lower case


@dataclass
class Selection:
    """The variables of a model. None of its matrices has been read."""

    label: str
    additions: Additions
    roles: dict[str, Variable] = field(default_factory=dict)
    stated: set[str] = field(default_factory=set)  # the roles given as ROLE=FILE
    unused: list[Variable] = field(default_factory=list)
    files: list[Path] = field(default_factory=list)
    mappings: list[Path] = field(default_factory=list)  # those listed among the files
    passed_over: dict[Path, list[Path]] = field(default_factory=dict)  # by folder
    notes: list[str] = field(default_factory=list)
    parameters: dict[str, tuple[float, float]] = field(default_factory=dict)
    is_result: bool = False
    # These variables are alone in their files, and their names suggest another role than the names
    # of the files do.
    conflicting: list[Variable] = field(default_factory=list)

    @property
    def title(self) -> str:
        """A short name for a plot: that of the model's file, or else of its files' folder."""
        first = self.files[0].resolve()
        return first.name if len({*self.files}) == 1 or is_model_file(first) else first.parent.name

    @property
    def is_expanded(self) -> bool:
        """Whether the labels are CalculiX's, which gives a shell or beam node several rows."""
        if mapping := self.additions.mapping or next(iter(self.mappings), None):
            return labels.is_dof_file(head_of(mapping))
        return any(variable.expanded for variable in self.roles.values())

    def labels(self, of: dict[str, Variable] | None = None) -> Array | None:
        """The node and direction of each row, if anything tells them."""
        roles = dict(of or self.roles)
        if "A" in roles and self.stated & {"M", "K"}:
            del roles["A"]
        found = model_labels(roles, self.additions.mapping)
        if found is None and len(self.mappings) == 1:
            return model_labels(roles, self.mappings[0])
        return found


def select(sources: Sequence[Source], additions: Additions) -> Selection:
    """Give each role a variable, from the headers of the files.

    The names of files and variables fill the roles first. A model file overrides them, and
    ROLE=FILE pairs override both.
    """
    if not sources:
        raise InputError("no model was named; give a file, a folder or ROLE=FILE pairs")
    for source in sources:
        if not isinstance(source, str | os.PathLike):
            raise InputError(
                f"a model is named by paths, not by a {type(source).__name__}; "
                "pass each as its own argument, or matrices to tanred.System"
            )
    words = [os.fspath(source) for source in sources]
    selection = Selection(" ".join(words), additions)
    lister = cache(variables_in)  # a format without a header is scanned to learn its size
    stated: dict[str, Variable] = {}
    in_model_files: dict[str, Variable] = {}
    for word in words:
        pair, path = re.fullmatch(r"(\w+)=(.*)", word), Path(word).expanduser()
        if pair and not os.path.exists(word):
            _assign(stated, *_stated(pair[1], pair[2], lister))
        elif is_model_file(path):
            _add_model_file(selection, path, in_model_files, lister)
        else:
            _add_path(selection, path, lister)
    stated = in_model_files | stated
    _resolve_name_conflicts(selection, stated)
    if not stated.keys() & {"A", "E", "M"}:
        _take_as_comsol(selection)
    _override(selection, stated)
    _find_sample_time(selection, lister)
    selection.roles = tables.resolved_tables(selection.roles)
    selection.files += filter(None, [selection.additions.mapping, selection.additions.nodes])
    used = {path.resolve() for path in selection.files}
    for folder, paths in selection.passed_over.items():
        if others := [path.name for path in paths if path.resolve() not in used]:
            selection.notes.append(f"Not used from {folder}: {listing(others)}.")
    return selection


def _resolve_name_conflicts(selection: Selection, stated: dict[str, Variable]) -> None:
    """A variable's name wins, except in a set such as rod_A.mat and rod_E.mat, named by role."""
    paths = {*selection.files, *(each.path for each in stated.values())}
    for variable in selection.conflicting:
        model, role = model_and_role(variable.path) or ("", "")
        others = [model_and_role(path) for path in paths - {variable.path}]
        in_set = any(not model or (other and other[0] == model) for other in others)
        if in_set and (not model or role in variable.path.name.replace(model, "", 1)):
            selection.notes.append(f"{variable} is taken as {role}, by the name of its file.")
        else:
            role = role_of(variable.name) or role
        _assign(selection.roles, role, variable)
    selection.conflicting = []


def _take_as_comsol(selection: Selection) -> None:
    """Assign the roles anew if the variables have COMSOL's names."""
    found = dict(selection.roles)
    for variable in selection.unused:
        name = variable.name.rpartition(".")[2] or variable.path.name.partition(".")[0]
        if found.setdefault(name, variable) is not variable and name in ("Kc", "MA"):
            raise InputError(f"both {found[name]} and {variable} are models; name the matrices")
    if not selection.is_result and (roles := comsol.roles_in(found, selection.notes)):
        known, taken = [*selection.roles.values(), *selection.unused], [*roles.values()]
        selection.roles, selection.unused = roles, [each for each in known if each not in taken]


def _find_sample_time(selection: Selection, lister: Lister) -> None:
    """Use a time step that is saved beside A, even if the matrices were named one by one."""
    A = selection.roles.get("A")
    if A is None or "dt" in selection.roles or selection.stated & {"M", "K"}:
        return
    struct, _, own_name = A.name.rpartition(".")
    beside = {each.name.lower(): each for each in lister(A.path) if math.prod(each.shape) == 1}
    names = [
        f"{place}.{name}".lstrip(".") for place in (struct.lower(), "") for name in _SAMPLE_TIMES
    ]
    if (step := next((beside[name] for name in names if name in beside), None)) is None:
        return
    if own_name in ("A", "a") and step.name.rpartition(".")[0] == struct:
        selection.roles["dt"] = step
        selection.unused = [each for each in selection.unused if str(each) != str(step)]
    elif selection.additions.dt is None:
        # A file may hold a continuous model and its discrete form.
        selection.notes.append(
            f"{step} may be the time step of {A.title}, but the model is taken as continuous; "
            "pass dt (--dt) if it is discrete."
        )


def _override(selection: Selection, stated: dict[str, Variable]) -> None:
    """Let the roles that the user stated replace those found by name."""
    # Damp=model.mat:C also says that this C is no output matrix.
    claimed = {
        str(part) for role in stated.keys() & {"Damp", "E", "M"} for part in stated[role].parts
    }
    for role in ("C", "D", "Damp"):
        if role in selection.roles and str(selection.roles[role]) in claimed:
            del selection.roles[role]
    parts = [part for variable in stated.values() for part in variable.parts]
    named = {str(part) for part in parts}
    selection.unused = [each for each in selection.unused if str(each) not in named]
    selection.roles |= stated
    selection.stated = set(stated)
    selection.files += [part.path for part in parts]


def _add_model_file(
    selection: Selection, path: Path, stated: dict[str, Variable], lister: Lister
) -> None:
    model_file = read_model_file(path)
    selection.files.append(path)
    selection.additions = selection.additions.overriding(model_file.additions)
    with blaming(path):
        for file in model_file.files:
            _add_path(selection, file, lister)
        for role, location in model_file.matrices.items():
            _assign(stated, *_stated(role, location, lister))
        for word, terms in model_file.sums.items():
            found = [(text, _stated(word, location, lister)[1]) for text, location in terms]
            _assign(stated, role_of(word) or word, Variable.sum_of(corrected_once(found)))
        _add_parameters(selection, model_file.parameters)


def _add_parameters(selection: Selection, parameters: dict[str, tuple[float, float]]) -> None:
    for name, ends in parameters.items():
        if selection.parameters.setdefault(name, ends) != ends:
            raise InputError(f"the parameter {name} has two different ranges; give only one")


def _stated(word: str, location: str, lister: Lister) -> tuple[str, Variable]:
    """The variable that ROLE=FILE or ROLE=FILE:VARIABLE means."""
    role = role_of(word)
    if role is None or role not in MATRICES or not location:
        raise InputError(
            f"{word}={location} is neither a file nor ROLE=FILE; "
            f"the roles are {', '.join(MATRICES)}"
        )
    parts = None if os.path.exists(location) else re.fullmatch(r"(.+):([^:\\]+)", location)
    path = Path(parts[1] if parts else location).expanduser()
    variables = {variable.name: variable for variable in lister(path)}
    rom.check(variables)
    if not parts and len(variables) == 1:
        return role, next(iter(variables.values()))
    told = [name for name, variable in variables.items() if variable.role == role]
    if "rhs" in variables and len(variables) == 2 and role in SQUARE:
        told = list(variables.keys() - {"rhs"})  # Harwell-Boeing: one matrix, and a load
    for name in [parts[2]] if parts else [role, role.lower(), *told * (len(told) == 1)]:
        if name in variables:
            return role, variables[name]
    raise InputError(
        f"{path} has no variable {parts[2] if parts else role} (it holds "
        f"{listing([*filter(None, variables)]) or 'no names'}); choose one as in {role}={path}:NAME"
    )


def _add_path(selection: Selection, path: Path, lister: Lister) -> None:
    if path.is_dir():
        chosen, selection.passed_over[path] = model_files(path, lister)
        for file in chosen:
            _add_file(selection, file, lister)
    elif _is_mapping(path):
        selection.mappings.append(path)
        selection.files.append(path)
    else:
        _add_file(selection, path, lister)


def _is_mapping(path: Path) -> bool:
    if model_and_role(path) and path.suffix.lower() not in (".dof", ".mapping"):
        return False  # A column such as 1.0, 2.0 would also pass as node.direction.
    return path.is_file() and not reader_of(path) and labels.recognizes(head_of(path))


def _add_file(selection: Selection, path: Path, lister: Lister) -> None:
    variables = {variable.name: variable for variable in lister(path)}
    selection.files.append(path)
    selection.notes += rom.check(variables)
    selection.is_result |= rom.VERSION_NAME in variables
    if rom.holds_terms(variables):
        sums, parameters = stored_terms.read_structs(variables)
        for each, terms in sums.items():
            _assign(selection.roles, each, terms)
        _add_parameters(selection, parameters)
    by_file_name = model_and_role(path) if len(variables) == 1 else None
    for name, variable in variables.items():
        role = role_of(name)
        if _is_placeholder(variable, variables.values()):
            selection.unused.append(variable)
        elif variable.role:
            _assign(selection.roles, variable.role, variable)
        elif by_file_name and role and role != by_file_name[1]:
            selection.conflicting.append(variable)
        elif by_file_name:
            _assign(selection.roles, by_file_name[1], variable)
        elif role and (name == role or role not in variables):
            _assign(selection.roles, role, variable)
        elif rom.VERSION_NAME not in variables:
            selection.unused.append(variable)


def _is_placeholder(variable: Variable, others: Iterable[Variable]) -> bool:
    """Whether K, M or Damp only stands for an absent matrix.

    Nastran writes a null 1 x 1 matrix in that case, and people write 0 or [].
    """

    def is_structural(each: Variable) -> bool:
        return (each.role or each.name) in ("K", "M", "Damp")

    return (
        is_structural(variable)
        and math.prod(variable.shape) <= 1
        and any(is_structural(each) and math.prod(each.shape) > 1 for each in others)
        and comsol.is_zero(variable)
    )


def _assign(roles: dict[str, Variable], role: str, variable: Variable) -> None:
    if role in roles:
        raise InputError(
            f"{role} is ambiguous: both {roles[role]} and {variable} give it; name only one"
        )
    roles[role] = variable
