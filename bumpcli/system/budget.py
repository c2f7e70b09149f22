"""The time and the memory that work may take. Long loops ask here, and are stopped by an exception.

A budget cuts work short, and says what need not be kept. It never changes a number that is computed.
"""

from __future__ import annotations

import math
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from bumpcli.system.clock import work_clock

GIGABYTE = 1e9
RESIDENT, MAPPED = 0.4 * GIGABYTE, 1.2 * GIGABYTE  # what Python and the libraries take, and what they map
SHARE = 0.6  # of the rest, for what is counted: temporaries, and other programs, need room too
GROUP_LIMITS = "memory.max", "memory.limit_in_bytes"  # of control groups, versions 2 and 1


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
    token = _current.set(Budget(min(outer.deadline, work_clock() + seconds), min(outer.bytes, size)))
    try:
        yield
    except MemoryError:
        raise Exhausted("memory") from None
    finally:
        _current.reset(token)


def on_time(seconds: float = 0.0) -> None:
    """Go on only if there are so many seconds left."""
    if work_clock() + seconds > current().deadline:
        raise Exhausted("time")


def usable_bytes(gigabytes: float | None) -> float:
    """For a solver's factors, if the whole process may take so much, or else what the job really has."""
    resident = min(_machine_bytes(), math.inf if gigabytes is None else gigabytes * GIGABYTE)
    return SHARE * max(min(resident - RESIDENT, _address_space() - MAPPED), 0.1 * RESIDENT)


@cache
def _machine_bytes() -> float:
    """The machine's memory, or the least limit of the control groups that hold this process."""
    if not hasattr(os, "sysconf"):
        return 8 * GIGABYTE
    found, groups = [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")], Path("/proc/self/cgroup")
    for line in groups.read_text().splitlines() if groups.exists() else ():
        _, controllers, name = line.split(":", 2)
        group = Path("/sys/fs/cgroup", controllers, name.lstrip("/"))
        for file in (folder / limit for folder in (group, *group.parents) for limit in GROUP_LIMITS):
            if os.access(file, os.R_OK) and (text := file.read_text().strip()).isdigit():
                found.append(int(text))
    return min(found)


def _address_space() -> float:
    if sys.platform == "win32":
        return math.inf
    import resource

    limits = (resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA))
    return min((limit for limit in limits if limit != resource.RLIM_INFINITY), default=math.inf)
