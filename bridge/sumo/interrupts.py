"""Putting off Ctrl-C until SUMO is between two steps."""

from __future__ import annotations

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any


@contextmanager
def deferred_interrupts() -> Iterator[Callable[[], None]]:
    """Yields a function that raises `KeyboardInterrupt` if one is due. A second one is at once.

    An exception in the middle of a TraCI message would leave SUMO unable to write its outputs.
    """
    received: list[int] = []

    def deliver(number: int) -> None:
        if not callable(handler := before[number]):
            raise KeyboardInterrupt
        handler(number, None)  # Python's own raises it too. A user's script may save and go on.

    def note(number: int, frame: object) -> None:
        if received:
            deliver(number)
        else:
            received.append(number)

    def check() -> None:
        if received:
            deliver(received.pop())

    numbers = (
        (signal.SIGINT, signal.SIGTERM)
        if threading.current_thread() is threading.main_thread()
        else ()
    )
    before: dict[int, Any] = {number: signal.signal(number, note) for number in numbers}
    try:
        yield check
        check()
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
