"""The clock that training is timed on."""

import time
from collections.abc import Iterator
from contextlib import contextmanager

_paused = 0.0


def work_clock() -> float:
    """Seconds on a clock that stands still while kernels compile or load."""
    return time.perf_counter() - _paused


@contextmanager
def off_the_clock() -> Iterator[None]:
    global _paused
    started = work_clock()
    try:
        yield
    finally:
        _paused += work_clock() - started
