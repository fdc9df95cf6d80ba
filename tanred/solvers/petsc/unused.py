"""Notes on the PETSc options that a run was given and did not use."""

import ctypes
import os
import re
import sys
from typing import Any

# PETSc reads these only as the process ends.
READ_AT_EXIT = (
    "options_left",
    "options_view",
    "log_view",
    "malloc_",
    "memory_view",
    "objects_dump",
)
NAME = re.compile(r"-[A-Za-z_]\S*")
# Options that a package read but could not follow, with the note on each value.
overruled: dict[tuple[str, str], str] = {}


def option_notes() -> list[str]:
    """The notes for a report. This never starts PETSc, and does not communicate."""
    words = re.findall(r"\"[^\"]*\"|'[^']*'|\S+", os.environ.get("PETSC_OPTIONS", ""))
    petsc = sys.modules.get("petsc4py.PETSc")
    if petsc is None:
        return [
            f"The PETSc options {' '.join(words)} had no effect, since this run did not use PETSc. "
            "To use it, choose the solver petsc or petsc-iterative."
        ] * bool(words)
    given = [word[1:] for word in words if NAME.fullmatch(word) and "-prefix_p" not in word]
    # PETSc also takes options from files, and drops a word that follows no name.
    held = petsc.Options().getAll()
    names, notes = held or given, [overruled[item] for item in held.items() if item in overruled]
    unused = [f"-{name}" for name in names if not _is_used(petsc, name)] + [
        word
        for before, word in zip(["", *words], words, strict=False)
        if not (NAME.fullmatch(word) or NAME.fullmatch(before))
    ]
    return notes + [
        f"PETSc did not use {', '.join(unused)}. Check the spelling, and that each option belongs "
        "to the solver that ran."
    ] * bool(unused)


def _is_used(petsc: Any, name: str) -> bool:
    if name.startswith(READ_AT_EXIT) or name == "no_signal_handler":
        return True
    if hasattr(petsc.Options, "used"):
        return bool(petsc.Options().used(name))
    # Older releases of petsc4py do not wrap this function.
    used = ctypes.c_int(0)
    ctypes.CDLL(petsc.__file__).PetscOptionsUsed(None, name.encode(), ctypes.byref(used))
    return bool(used.value)
