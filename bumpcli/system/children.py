"""An object in a process of its own. Compiled code there can be stopped when the budget is spent, and may
crash without taking the run with it."""

from __future__ import annotations

import importlib
import os
import pickle
import subprocess
import sys
import threading
import traceback
import weakref
from contextlib import suppress
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import IO, Any

from bumpcli.errors import InputError
from bumpcli.system import budget

POLL = 0.05  # seconds between two looks at the budget
KILLED = -9  # the exit status of a process that the system has ended for want of memory


class Crashed(Exception):
    """The child has failed or died. The argument says how."""


class Child:
    def __init__(self, target: str, *arguments: Any) -> None:
        """`target` is module:name. It is called in the child, and gives the object."""
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=os.environ | {"PYTHONPATH": os.pathsep.join([str(Path(__file__).parents[2]), *sys.path[1:]])},
            start_new_session=True,  # Ctrl-C is for the parent to handle
        )
        self.close = weakref.finalize(self, _end, self.process)
        self.replies: SimpleQueue[tuple[str, Any]] = SimpleQueue()
        threading.Thread(target=_listen, args=(self.process.stdout, self.replies), daemon=True).start()
        self.call(target, *arguments)

    @property
    def alive(self) -> bool:
        return self.process.poll() is None

    def call(self, method: str, *arguments: Any) -> Any:
        assert self.process.stdin is not None
        with suppress(OSError, ValueError):  # if it is dead, the reply says so
            pickle.dump((method, arguments), self.process.stdin)
            self.process.stdin.flush()
        try:
            kind, value = self._reply()
        except BaseException:
            self.close()
            raise
        if kind == "value":
            return value
        self.close()
        if kind == "input":
            raise InputError(value)
        if kind == "memory":
            raise budget.Exhausted("memory")
        raise Crashed(value)

    def _reply(self) -> tuple[str, Any]:
        while True:
            budget.on_time()
            budget.require_room(self._resident())
            with suppress(Empty):
                kind, value = self.replies.get(timeout=POLL)
                return ("memory", None) if kind == "dead" and self.process.wait() == KILLED else (kind, value)

    def _resident(self) -> int:
        """In bytes; 0 where the system does not tell."""
        with suppress(OSError, IndexError):
            pages = Path(f"/proc/{self.process.pid}/statm").read_text().split()[1]
            return int(pages) * os.sysconf("SC_PAGE_SIZE")
        return 0


def _listen(pipe: IO[bytes], replies: SimpleQueue[tuple[str, Any]]) -> None:
    with pipe, suppress(EOFError, OSError, pickle.UnpicklingError):
        while True:
            replies.put(pickle.load(pipe))
    replies.put(("dead", "its process has crashed"))


def _end(process: subprocess.Popen[bytes]) -> None:
    process.kill()
    process.wait()
    with suppress(OSError):
        assert process.stdin is not None
        process.stdin.close()


def _serve() -> None:
    """It ends when the parent does. What a library prints must not get among the replies."""
    replies, served = os.fdopen(os.dup(1), "wb"), None
    os.dup2(2, 1)
    while True:
        method, arguments = pickle.load(sys.stdin.buffer)
        reply: tuple[str, Any] = "value", None
        try:
            if served is None:
                module, name = method.split(":")
                served = getattr(importlib.import_module(module), name)(*arguments)
            else:
                reply = "value", getattr(served, method)(*arguments)
        except InputError as error:
            reply = "input", str(error)
        except MemoryError:
            reply = "memory", None
        except Exception as error:
            reply = "error", " ".join(traceback.format_exception_only(error)[-1].split())
        pickle.dump(reply, replies)
        replies.flush()


if __name__ == "__main__":
    _serve()
