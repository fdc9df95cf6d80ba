"""A zip archive with the files of a model, in any folders, and their mapping files beside them.

A matrix is named by its role if the archive leaves no doubt, and otherwise by its member, as in
`A=models.zip:rod_A_mtx`. Members may be gzip files. Hidden files and `__MACOSX` are passed over;
a zip inside a zip, or one with a password, is refused.
"""

import gzip
import re
import zipfile
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path, PurePosixPath

from tanred.errors import InputError
from tanred.formats.matrices import gzipped, plain_table
from tanred.formats.matrices.numpy_files import ZIP
from tanred.formats.matrices.unpacking import Packed, Scratch
from tanred.formats.parsing.binary import reporting_damage
from tanred.formats.parsing.text import HEAD_BYTES
from tanred.formats.roles import model_and_role, role_of
from tanred.formats.variable import Variable

NAME = "zip"
MAX_MEMBERS = 10_000

_ENCRYPTED = 1
_METHODS = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)  # zipfile unpacks the others without bound


def recognizes(head: bytes) -> bool:
    return head.startswith(ZIP)


def is_npz(path: Path) -> bool:
    try:
        with reporting_damage(path), zipfile.ZipFile(path) as archive:
            return all(re.fullmatch(r"[^/]*\.npy", name) for name in archive.namelist())
    except InputError:
        return False


def may_hold(path: Path, is_matrix: Callable[[bytes], bool]) -> bool:
    """Whether a member may be a matrix. True for a damaged archive, so that reading reports it."""
    try:
        with reporting_damage(path), zipfile.ZipFile(path) as archive:
            members = _members(path, archive)
            for member in members:
                head = archive.open(member).read(HEAD_BYTES)
                is_table = model_and_role(Path(_name(member))) and plain_table.recognizes(head)
                if is_table or is_matrix(head) or gzipped.recognizes(head):
                    return True
            return False
    except InputError:
        return True


def variables(path: Path) -> list[Variable]:
    return Packed(path, _unpack).variables()


def _name(member: zipfile.ZipInfo) -> PurePosixPath:
    return PurePosixPath(member.filename.replace("\\", "/").lstrip("/"))


def _members(path: Path, archive: zipfile.ZipFile) -> list[zipfile.ZipInfo]:
    members = [
        member
        for member in archive.infolist()
        if not member.filename.endswith(("/", "\\"))
        and not _name(member).name.startswith(".")
        and "__MACOSX" not in _name(member).parts
    ]
    if len(members) > MAX_MEMBERS:
        raise InputError(f"{path} has over {MAX_MEMBERS:,} files; pack only those of the model")
    if any(each.flag_bits & _ENCRYPTED or each.compress_type not in _METHODS for each in members):
        raise InputError(f"{path} has a password or an unusual compression; unpack it first")
    return members


def _extract(scratch: Scratch) -> dict[Path, PurePosixPath]:
    """Unpack the members, and return the name in the archive of each file.

    Folders are numbered and file names keep only harmless characters, so no file can land outside.
    """
    path, files, folders = scratch.archive, {}, dict[PurePosixPath, int]()
    with reporting_damage(path), zipfile.ZipFile(path) as archive:
        members = _members(path, archive)
        scratch.check_size(path, sum(member.file_size for member in members))
        for member in members:
            name = _name(member)
            folder = scratch.folder / str(folders.setdefault(name.parent, len(folders)))
            is_gzip = gzipped.recognizes(archive.open(member).read(HEAD_BYTES))
            leaf = name.name.removesuffix(".gz") if is_gzip else name.name
            if (file := folder / re.sub(r"[^\w.+-]", "_", leaf)).exists():
                raise InputError(f"{path} holds {name} twice; pack it again with only one")
            files[file], scratch.shown[file] = name, f"{path}/{name}"
            opener = partial(_opened, archive, member, is_gzip)
            scratch.write(path, opener, file)
    return files


def _opened(archive: zipfile.ZipFile, member: zipfile.ZipInfo, is_gzip: bool) -> object:
    return gzip.open(archive.open(member)) if is_gzip else archive.open(member)


def _unpack(scratch: Scratch) -> list[Variable]:
    from tanred.formats.matrices.readers import is_table, plain_variables_in, reader_of

    files = _extract(scratch)
    named = {file: parts for file in files if (parts := model_and_role(file))}
    readable = {file: plain_variables_in(file) for file in files if reader_of(file)}
    taken = {named[file][1] for file in readable if file in named}
    for file, (_, role) in named.items():
        if role not in taken and is_table(file):
            readable[file] = plain_variables_in(file)
    found, models = [], set()
    for file, own in readable.items():
        is_told = own and (own[0].role or (len(readable) == 1 and role_of(own[0].name)))
        if len(own) == 1 and file in named and not is_told:
            models.add(named[file][0])
            own = [replace(own[0], role=named[file][1])]
        found += own
    # An empty or damaged E.mtx must be refused, not passed over as if E were the identity.
    filled = {variable.role for variable in found}
    for file, (model, role) in named.items():
        if model in models and role not in filled and file not in readable:
            plain_variables_in(file)
    if not found:
        raise InputError(f"{scratch.archive} holds no matrix in a known format; check its files")
    return _named(found, files, is_one_model=len(models) <= 1)


def _named(
    found: list[Variable], files: dict[Path, PurePosixPath], *, is_one_model: bool
) -> list[Variable]:
    """Give each variable a unique name: its own, its role, or else its member's path."""
    short = [each.name or (each.role if is_one_model else "") for each in found]
    counts, taken, renamed = Counter(short), Counter[str](), []
    for variable, name in zip(found, short, strict=True):
        role = variable.role
        if not name or counts[name] > 1:
            role = role or role_of(variable.name)
            name = re.sub(r"\W+", "_", f"{files[variable.path]} {variable.name}").strip("_")
        taken[name] += 1
        name += f"_{taken[name]}" if taken[name] > 1 else ""
        # Without roles, the matrices of two models cannot be mixed unawares.
        renamed.append(replace(variable, name=name, role=role if is_one_model else None))
    return renamed
