"""Debian links PETSc to a MUMPS that has only the PORD ordering, and ships one with Scotch too."""

import ctypes
import os
import re
from contextlib import suppress
from pathlib import Path

# The names of the libraries that a shared library needs lie near its start.
HEAD_BYTES = 2**21


def prefer_scotch(petsc_folder: str) -> None:
    """Load the Scotch build of PETSc's MUMPS, if it is installed. Call this before PETSc loads.

    The library that is loaded first supplies the symbols. Its name holds the version, so a PETSc
    with any other MUMPS is left alone.
    """
    with suppress(OSError):
        for path in sorted(Path(petsc_folder, "lib").glob("libpetsc_*.so"))[:1]:
            with path.open("rb") as library:
                needed = re.search(rb"\0(lib[dz]mumps)(-[\d.]+\.so)\0", library.read(HEAD_BYTES))
            if needed:
                # With threads, Scotch gives another order in each run.
                os.environ.setdefault("SCOTCH_PTHREAD_NUMBER", "1")
                ctypes.CDLL((needed[1] + b"_ptscotch" + needed[2]).decode(), ctypes.RTLD_GLOBAL)
