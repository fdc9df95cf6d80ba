"""Time per stage, and peak memory."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager


class Meter:
    def __init__(self) -> None:
        self._start = time.perf_counter()
        self.stages: dict[str, float] = {}

    @contextmanager
    def stage(self, name: str) -> Iterator[None]:
        start = time.perf_counter()
        try:
            yield
        finally:
            self.stages[name] = self.stages.get(name, 0.0) + time.perf_counter() - start

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._start


def peak_memory_mb() -> float:
    """The most that this process has held since it started; 0 where the system does not say."""
    if sys.platform == "win32":
        return 0.0
    if sys.platform == "linux":
        # Unlike getrusage, this does not start from the peak of the parent process.
        with open("/proc/self/status") as status:
            return next((int(line.split()[1]) / 1024 for line in status if "VmHWM" in line), 0.0)
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
