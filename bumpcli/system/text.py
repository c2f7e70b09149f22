"""Text: files in whichever encoding they were saved, and long lists of names."""

import codecs
import re
from collections.abc import Iterable
from contextlib import suppress
from itertools import groupby
from pathlib import Path
from typing import TextIO

import numpy as np

from bumpcli import limits
from bumpcli.arrays import Array
from bumpcli.errors import InputError

MARKS = (
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
INDEX = re.compile(r"(?<=[A-Za-z])\d+")  # the number in a name
LONGEST_RUN = 5  # of numbered names that is written out
CONTROL = re.compile(r"[\x00-\x08\x0e-\x19\x1c-\x1f]")  # text has next to none of these
STRAY = 0.01  # of its characters, at most


def head(path: Path, limit: int) -> bytes:
    """The first bytes of a file that exists, can be read and is within the limit."""
    try:
        if not path.is_file():
            raise InputError("this is a folder, not a file." if path.is_dir() else "no such file.")
        limits.require(path.stat().st_size, limit, "bytes in the file")
        with path.open("rb") as file:
            return file.read(4096)
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}.") from None


def _evident_encoding(start: bytes) -> str | None:
    for mark, name in MARKS:
        if start.startswith(mark):
            return name
    if start.rstrip(b"\0").count(0) > len(start) // 4:
        return "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    return None


def encoding(path: Path, start: bytes) -> str:
    """By byte-order mark, then by zero bytes, then by trial. Numbers read alike in every code page."""
    if evident := _evident_encoding(start):
        return evident
    decoder = codecs.getincrementaldecoder("utf-8")()
    try:
        with path.open("rb") as file:
            while block := file.read(1 << 20):
                decoder.decode(block)
        decoder.decode(b"", final=True)
    except UnicodeDecodeError:
        return "cp1252"
    return "utf-8"


def is_binary(path: Path) -> bool:
    start = head(path, limits.TABLE_BYTES)
    text = start.decode(_evident_encoding(start) or "latin-1", "replace")
    text = text.rstrip("\0") or text  # a logger may pad its file
    return len(CONTROL.findall(text)) > max(1, STRAY * len(text))


def guesses_encoding(path: Path) -> bool:
    start = head(path, limits.TABLE_BYTES)
    return not start.startswith(b"PK") and not is_binary(path) and encoding(path, start) == "cp1252"


def open_text(path: Path, limit: int) -> TextIO:
    return path.open(encoding=encoding(path, head(path, limit)), errors="replace")


def bare_pairs(path: Path) -> Array | None:
    """Shape (2, rows), if every line is just two numbers, as tracing programs write them."""
    with suppress(InputError, ValueError), open_text(path, limits.TABLE_BYTES) as file:
        rows = [[*map(float, re.split(r"\s*[,;\s]\s*", line.strip()))] for line in file if line.strip()]
        return np.array(rows).T if rows and all(len(row) == 2 for row in rows) else None
    return None


def abridged(items: Iterable[str], separator: str = ", ") -> str:
    """Of a long run that differs only in its names' numbers, as x1 to x50 do, it keeps the ends."""
    kept = []
    for _, group in groupby(items, lambda item: INDEX.sub("#", item)):
        run = list(group)
        kept += run if len(run) <= LONGEST_RUN else [run[0], "...", run[-1]]
    return separator.join(kept)


def by_index(text: str) -> tuple[str, list[int]]:
    """A key that sorts x2 before x10."""
    return INDEX.sub("#", text), [int(digits) for digits in INDEX.findall(text)]
