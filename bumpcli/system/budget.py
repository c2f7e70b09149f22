"""The time and the memory that work may take. Long loops ask here, and are stopped by an exception.

A budget cuts work short, and says what need not be kept. It never changes a number that is computed.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

from bumpcli.system import machine
from bumpcli.system.clock import work_clock

GIGABYTE = 1e9
RESIDENT, MAPPED = 0.4 * GIGABYTE, 1.2 * GIGABYTE  # what Python and the libraries take, and what they map
SHARE = 0.6  # of the rest, for what is counted: temporaries, and other programs, need room too


class Exhausted(Exception):
    """The argument says for want of what: time or memory."""


@dataclass(frozen=True)
class Budget:
    deadline: float = math.inf  # on the work clock
    bytes: float = math.inf


_current = ContextVar("budget", default=Budget())  # noqa: B039  (it is frozen)


def current() -> Budget:
    return _current.get()


@contextmanager
def within(seconds: float = math.inf, size: float = math.inf) -> Iterator[None]:
    """An inner budget cannot exceed an outer one. Running out of real memory counts as exhausting it."""
    outer = current()
    try:
        with _holding(Budget(min(outer.deadline, work_clock() + seconds), min(outer.bytes, size))):
            yield
    except MemoryError:
        raise Exhausted("memory") from None


def seconds_left() -> float:
    return current().deadline - work_clock()


def on_time(seconds: float = 0.0) -> None:
    """Go on only if there are so many seconds left."""
    if seconds > seconds_left():
        raise Exhausted("time")


def usable_bytes(gigabytes: float | None) -> float:
    """For a solver's factors, if the whole process may take so much, or else what the job really has."""
    resident = min(machine.memory(), math.inf if gigabytes is None else gigabytes * GIGABYTE)
    return SHARE * max(min(resident - RESIDENT, machine.address_space() - MAPPED), 0.1 * RESIDENT)


def capped(gigabytes: float | None = None, workers: int = 1) -> AbstractContextManager[None]:
    """With a limit on the memory, which so many workers share."""
    return _holding(Budget(current().deadline, min(current().bytes, usable_bytes(gigabytes)) / workers))


@contextmanager
def _holding(budget: Budget) -> Iterator[None]:
    token = _current.set(budget)
    try:
        yield
    finally:
        _current.reset(token)


def require_room(size: float) -> None:
    """Go on only if so many bytes may be taken."""
    if size > current().bytes:
        raise Exhausted("memory")
