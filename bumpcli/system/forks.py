"""Work that is mostly Python, side by side. Forked processes start with all that this one has compiled."""

import multiprocessing
import sys
import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from multiprocessing.connection import Connection
from typing import Any, TypeVar

from bumpcli.system import budget
from bumpcli.system.threads import blas_threads

T = TypeVar("T")


def workers() -> int:
    """Only on Linux is it safe to fork, and a launcher's daemon may have no children."""
    if sys.platform != "linux" or multiprocessing.current_process().daemon:
        return 1
    return blas_threads()


def forked(work: Callable[[Any], T], items: Sequence[Any]) -> list[T]:
    """Each child has a fixed share and then ends, so none outlives a run that is killed.
    The share of one that fails is done again here, where its exception can be seen."""
    count = max(1, min(workers(), len(items)))

    def share(k: int) -> list[T]:
        with budget.capped(workers=count):
            return [work(item) for item in items[k::count]]

    def serve(k: int, reader: Connection, writer: Connection) -> None:
        reader.close()
        try:
            writer.send(share(k))
        except BaseException:
            sys.exit(1)

    children, results = [], list[Any](range(len(items)))
    try:
        for k in range(1, count):
            reader, writer = multiprocessing.Pipe(duplex=False)
            child = multiprocessing.get_context("fork").Process(target=serve, args=(k, reader, writer))
            idle_threads = warnings.catch_warnings(action="ignore", category=DeprecationWarning)
            with writer, idle_threads, suppress(OSError):  # if it is refused, its pipe is simply empty
                child.start()
            children.append((child, reader))
        results[::count] = share(0)
        for k, (_, reader) in enumerate(children, 1):
            try:
                results[k::count] = reader.recv()
            except (EOFError, OSError):
                results[k::count] = share(k)
    finally:
        for child, reader in children:
            if child.pid:
                child.kill()
                child.join()
            reader.close()
    return results
