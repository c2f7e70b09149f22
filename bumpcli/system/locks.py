"""Locks on files, which die with their process."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path


def lock(descriptor: int, wait: bool = False) -> None:
    if sys.platform == "win32":
        import msvcrt

        msvcrt.locking(descriptor, msvcrt.LK_LOCK if wait else msvcrt.LK_NBLCK, 1)
    else:
        import fcntl

        fcntl.flock(descriptor, fcntl.LOCK_EX if wait else fcntl.LOCK_EX | fcntl.LOCK_NB)


@contextmanager
def one_at_a_time(path: Path | None) -> Iterator[None]:
    """Among the processes that name this file, where the file system allows it."""
    if path is None:
        yield
        return
    with path.open("a") as file:
        with suppress(OSError):
            lock(file.fileno(), wait=True)
        yield
