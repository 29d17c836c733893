"""Turns Ctrl-C and SIGTERM into a request that the runtime honours between messages."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass


@dataclass
class StopRequest:
    """`signal` is the number of the signal that asked for a stop, once one has."""

    signal: int | None = None


@contextmanager
def stop_requests() -> Iterator[StopRequest]:
    """Note the first signal. A second Ctrl-C stops at once, which costs only the work since the last checkpoint."""
    request = StopRequest()

    def note(number: int, _frame: object) -> None:
        if request.signal == number == signal.SIGINT:
            raise KeyboardInterrupt
        request.signal = number

    may_handle = threading.current_thread() is threading.main_thread()
    previous = {number: signal.signal(number, note) for number in (signal.SIGINT, signal.SIGTERM) if may_handle}
    try:
        yield request
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
