"""The signals with which schedulers end a job, held until the work in hand is safe."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from tanred.parallel.ranks import Ranks

SIGNALS = [getattr(signal, name) for name in ("SIGTERM", "SIGUSR1") if hasattr(signal, name)]
_arrived: list[int] = []


def _note(number: int, _: object) -> None:
    _arrived.append(number)


@contextmanager
def held(wanted: bool = True) -> Iterator[None]:
    """In this block a signal is only noted. It is remembered until the outermost block ends."""
    outermost = signal.getsignal(signal.SIGTERM) is not _note
    if not (wanted and outermost and threading.current_thread() is threading.main_thread()):
        yield
        return
    handlers = {sign: signal.signal(sign, _note) for sign in SIGNALS}
    try:
        yield
    finally:
        for sign, handler in handlers.items():
            signal.signal(sign, signal.SIG_DFL if handler is None else handler)
        _arrived.clear()


def arrived(ranks: "Ranks") -> bool:
    """Whether any rank was asked to end. Collective."""
    return bool(ranks.max(int(bool(_arrived))))
