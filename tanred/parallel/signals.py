"""Defers the signals with which schedulers end a job, until a checkpoint has been written."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from tanred.parallel.ranks import Ranks

SIGNALS = [getattr(signal, name) for name in ("SIGTERM", "SIGUSR1") if hasattr(signal, name)]
_arrived: list[int] = []


def _record(number: int, _: object) -> None:
    _arrived.append(number)


@contextmanager
def held(wanted: bool = True) -> Iterator[None]:
    """Within the block, only record a signal. `arrived` reports it until the outermost one ends."""
    outermost = signal.getsignal(signal.SIGTERM) is not _record
    if not (wanted and outermost and threading.current_thread() is threading.main_thread()):
        yield
        return
    handlers = {sign: signal.signal(sign, _record) for sign in SIGNALS}
    try:
        yield
    finally:
        for sign, handler in handlers.items():
            signal.signal(sign, signal.SIG_DFL if handler is None else handler)
        _arrived.clear()


def arrived(ranks: "Ranks") -> bool:
    """Whether any rank was asked to end. Collective."""
    return bool(ranks.max(int(bool(_arrived))))
