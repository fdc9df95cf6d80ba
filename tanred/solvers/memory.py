"""The memory that the ranks of a job may still take, and the error for a lack of it."""

import os
import platform
import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from tanred.errors import SolverError
from tanred.parallel.ranks import Ranks

SERIAL_CURE = "free some, use a larger machine, or run under MPI on several nodes"
ROOT = Path("/")
# For cgroups v2 (no controller name) and v1: the folder, the files with the limit and the use, and
# the prefix of the counters of cached files.
CGROUPS = {
    "": ("sys/fs/cgroup", "memory.max", "memory.current", ""),
    "memory": ("sys/fs/cgroup/memory", "memory.limit_in_bytes", "memory.usage_in_bytes", "total_"),
}


class OutOfMemoryError(SolverError, MemoryError):
    """A solver lacks memory, so no other factorization should be tried in its place."""

    @classmethod
    def of(cls, cause: str, cure: str = SERIAL_CURE) -> "OutOfMemoryError":
        return cls(f"out of memory: {cause}; {cure}")


def in_words(size: float) -> str:
    return f"{size / 1e6:.0f} MB" if size < 1e9 else f"{size / 1e9:,.1f} GB"


def free_memory(ranks: Ranks, first_alone: bool = False) -> tuple[float, str]:
    """The free bytes of the rank that has fewest, and the name of the limit that sets them.

    They are infinite if no limit is known. Ranks under one limit, such as those of a node, get
    equal parts of it. With `first_alone`, the answer is what rank 0 could take if the others took
    no more.
    """
    node = _text("proc/sys/kernel/random/boot_id") or platform.node()
    own = {(node, label, key): free for label, key, free in _limits()}
    everyone = ranks.gather((node, _counter("proc/self/status", "VmRSS") * 1024, own))
    sharers, held = Counter(key for *_, limits in everyone for key in limits), Counter[str]()
    for place, resident, _ in everyone:
        held[place] += resident
    if first_alone:
        everyone, sharers = everyone[:1], Counter(everyone[0][2].keys())
    # Slurm states the whole allowance, of which the ranks already hold a part.
    shares = [
        (max(free - held[key[0]] * (key[1] == "Slurm's limit"), 0) / sharers[key], key[1])
        for *_, limits in everyone
        for key, free in limits.items()
    ]
    return min(shares, default=(float("inf"), "no known limit"))


def _limits() -> Iterator[tuple[str, int, float]]:
    """Yield each limit's name, an id that the ranks which share it have in common, and bytes."""
    if available := _counter("proc/meminfo", "MemAvailable"):
        yield "the node's memory", 0, available * 1024
    elif "SC_PHYS_PAGES" in getattr(os, "sysconf_names", ()):
        yield "the node's memory", 0, os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    if space := _counter("proc/self/limits", "Max address space"):
        yield "ulimit -v", os.getpid(), space - _counter("proc/self/status", "VmSize") * 1024
    per_node, per_cpu, cpus = (
        _number(os.environ.get(f"SLURM_{name}", ""))
        for name in ("MEM_PER_NODE", "MEM_PER_CPU", "CPUS_ON_NODE")
    )
    if megabytes := per_node or per_cpu * cpus:
        yield "Slurm's limit", 0, megabytes * 2**20
    yield from _cgroup_limits()


def _cgroup_limits() -> Iterator[tuple[str, int, float]]:
    for line in _text("proc/self/cgroup").splitlines():
        _, controllers, path = line.split(":", 2)
        for version in CGROUPS.keys() & controllers.split(","):
            top, limit_file, use_file, prefix = CGROUPS[version]
            own = Path(path.lstrip("/"))
            # A scheduler sets its limit on the job, some levels above the task.
            for folder in (Path(top, each) for each in (own, *own.parents)):
                if limit := _number(_text(folder / limit_file)):
                    # The kernel gives up cached files, such as those of the model, on demand.
                    cached = sum(
                        _counter(folder / "memory.stat", f"{prefix}{state}_file")
                        for state in ("active", "inactive")
                    )
                    used = max(_number(_text(folder / use_file)) - cached, 0)
                    yield "the cgroup's limit", (ROOT / folder).stat().st_ino, limit - used


def _text(path: str | Path) -> str:
    try:
        return (ROOT / path).read_text(errors="replace").strip()
    except OSError:
        return ""


def _number(text: str) -> int:
    return int(text) if text.isdecimal() else 0


def _counter(path: str | Path, name: str) -> int:
    """The number after `name` at the start of a line of the file, or 0."""
    found = re.search(rf"^{name}:?\s+(\d+)", _text(path), re.MULTILINE)
    return int(found[1]) if found else 0
