"""The ways in which a command fails."""

import difflib
import shutil
import sys
import textwrap
from collections.abc import Iterable, Iterator
from contextlib import contextmanager


class InputError(ValueError):
    """The user's input is wrong. The message names the place, the cause and the fix. Exit status 2."""


class RunError(RuntimeError):
    """Training failed, or its result could not be saved. Exit status 1."""


class Diverged(Exception):
    """Training has blown up. The weights have been put back to the last good ones."""


def out_of_memory(error: BaseException) -> bool:
    """PyTorch does not raise MemoryError: on a GPU it has a class of its own, and on a CPU only a message."""
    refused = type(error).__name__ == "OutOfMemoryError" or "DefaultCPUAllocator" in str(error)
    return refused or isinstance(error, MemoryError)


def wrapped(text: str) -> str:
    """A terminal would break a long line inside a word."""
    if not sys.stdout.isatty():
        return text
    first, *traceback = text.split("\n")
    width = shutil.get_terminal_size().columns
    return "\n".join(
        [textwrap.fill(first, width, break_long_words=False, break_on_hyphens=False), *traceback]
    )


def warn(message: object) -> None:
    print(wrapped(f"warning: {message}"), file=sys.stderr, flush=True)


@contextmanager
def located(place: str, separator: str = ": ") -> Iterator[None]:
    """Put the place in front of any InputError raised inside."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}{separator}{error}") from None


def unknown(kind: str, name: object, choices: Iterable[str]) -> InputError:
    choices = list(choices)
    close = difflib.get_close_matches(str(name), choices, n=1)
    hint = f" Did you mean '{close[0]}'?" if close else ""
    return InputError(f"unknown {kind} '{name}'.{hint} Choices: {', '.join(choices) or 'none'}.")
