"""Lets a command that runs until stopped finish its step first."""

import signal
from collections.abc import Iterator, Sequence
from contextlib import contextmanager


def stop_signals() -> list[signal.Signals]:
    """A hang-up counts unless it is ignored, as under nohup."""
    found = [signal.SIGINT, signal.SIGTERM]
    if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:
        found.append(signal.SIGHUP)
    return found


@contextmanager
def caught(numbers: Sequence[signal.Signals]) -> Iterator[list[int]]:
    """Yields a list to which each of these signals is added, in place of its usual effect."""
    arrived: list[int] = []
    before = {
        number: signal.signal(number, lambda which, _: arrived.append(which)) for number in numbers
    }
    try:
        yield arrived
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
