"""Which library an object comes from, and the import of an optional one."""

import os
import sys
from importlib import import_module
from pathlib import Path
from types import ModuleType

from tanred.errors import InputError
from tanred.launcher import launched

TITLES = {"pymor": "pyMOR", "control": "python-control"}


def comes_from(value: object, package: str) -> bool:
    """Whether its class, or a base of it, is the package's. This imports nothing."""
    return any(f"{kind.__module__}.".startswith(f"{package}.") for kind in type(value).__mro__)


def require(name: str) -> ModuleType:
    """Import an optional library, or raise InputError that names the extra to install."""
    try:
        if name == "pymor" and name not in sys.modules and launched():
            return _pymor_on_every_rank()
        return import_module(name)
    except ImportError as problem:
        raise InputError(
            f"this needs {TITLES[name]} ({problem}); pip install 'tanred[{name}]'"
        ) from None


def _pymor_on_every_rank() -> ModuleType:
    """Import pyMOR with its event loop off, which would otherwise trap every rank but 0."""
    given, local = os.environ.get("PYMOR_DEFAULTS"), Path("pymor_defaults.py")
    files = [str(Path(__file__).with_name("no_event_loop.py"))]
    if given not in (None, "", "NONE"):
        files.append(str(given))
    elif given is None and local.exists() and local.stat().st_uid == os.getuid():
        files.append(str(local))  # the file that pyMOR would have read
    os.environ["PYMOR_DEFAULTS"] = ":".join(files)
    try:
        return import_module("pymor")
    finally:
        del os.environ["PYMOR_DEFAULTS"]
        if given is not None:
            os.environ["PYMOR_DEFAULTS"] = given
