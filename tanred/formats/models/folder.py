"""Which files of a folder make up its model."""

from collections.abc import Callable
from pathlib import Path

from tanred.errors import InputError
from tanred.formats.listing import listing
from tanred.formats.matrices.readers import is_table, reader_of
from tanred.formats.roles import model_and_role
from tanred.formats.variable import Variable


def model_files(
    folder: Path, variables_in: Callable[[Path], list[Variable]]
) -> tuple[list[Path], list[Path]]:
    """The matrix files of the folder's one model, and the others. Several models are refused.

    Files are recognized by a role in their name, such as A.mtx, or else as a program's export.
    """
    files = sorted(p for p in folder.iterdir() if not p.is_dir() and not p.name.startswith("."))
    readable = [path for path in files if path.is_file() and reader_of(path)]
    named = {path: parts for path in files if (parts := model_and_role(path))}
    chosen = [path for path in readable if path in named]
    if not {named[path][1] for path in chosen} & {"A", "K"}:
        tables = [p for p in named if named[p][1] in ("A", "K") and p.is_file() and is_table(p)]
        chosen, readable = chosen + tables, readable + tables
    if not readable:
        raise InputError(f"{folder} holds no matrix file in a known format; name the model's files")
    if not chosen and len(readable) == 1:
        return readable, []
    exports = []
    if not {named[path][1] for path in chosen} & {"A", "K"}:
        unnamed = [path for path in readable if path not in named]
        exports = [path for path in unnamed if any(each.role for each in variables_in(path))]
        suffixes = {path.suffix for path in exports} - {""}
        # An empty file of an export is included, so that it is refused. Skipping it would give an
        # undamped model without warning.
        exports += [path for path in files if path.suffix in suffixes and not path.stat().st_size]
    models = {named[path][0] for path in chosen}
    if len(models) > 1 or not (models or exports):
        raise InputError(
            f"{folder} is ambiguous: {listing([p.name for p in chosen or readable])} are not named "
            "as one model; name the file that you mean, or each matrix as in A=FILE B=FILE"
        )
    # An empty or damaged E.mtx must be refused, not passed over as if E were the identity.
    filled = {named[path][1] for path in chosen}
    chosen += [
        path for path, (name, role) in named.items() if name in models and role not in filled
    ]
    if exports and not models:  # Tables such as B.txt may give the ports of an export.
        ports = [p for p, (name, role) in named.items() if not name and role in ("B", "C")]
        chosen += [path for path in ports if path.is_file() and is_table(path)]
    chosen += exports
    return chosen, [path for path in readable if path not in chosen]
