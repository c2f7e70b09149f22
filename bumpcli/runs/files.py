"""Write a file whole or not at all, and keep users' text from being read as anything else."""

import csv
import os
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from bumpcli.errors import RunError


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Gives a temporary path, which takes the place of `path` once it is safely on the disk."""
    temporary = path.with_name(f".partial-{path.name}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield temporary
        with temporary.open("rb+") as file:
            os.fsync(file.fileno())
        temporary.replace(path)
    except OSError as error:
        cause = error.strerror or error
        raise RunError(f"could not write {path}: {cause}. What was saved before is unchanged.") from None
    finally:
        with suppress(OSError):
            temporary.unlink()


def write_text(path: Path, text: str) -> None:
    with replacing(path) as temporary:
        temporary.write_text(text, encoding="utf-8")


def cell(value: Any) -> Any:
    """A spreadsheet would run text that starts like a formula."""
    if isinstance(value, str):
        risky = value.lstrip().startswith(("=", "+", "-", "@"))
        return f"'{value}" if risky and not re.fullmatch(r"[+-]?[\d.,]*([eE][+-]?\d+)?", value) else value
    return "" if value is None or value != value else value


def write_csv(path: Path, blocks: Iterable[Mapping[str, Any]]) -> None:
    """Each block maps the column names to lists or arrays. Numbers keep every digit."""
    with replacing(path) as temporary, temporary.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        for count, block in enumerate(blocks):
            if count == 0:
                writer.writerow(map(cell, block))
            writer.writerows(zip(*map(_cells, block.values()), strict=True))


def _cells(column: Any) -> list[Any]:
    """Turning a number into text is slow, so one that recurs in an array is turned once."""
    if not isinstance(column, np.ndarray) or column.dtype.kind not in "fiu":
        return [cell(value) for value in (column.tolist() if hasattr(column, "tolist") else column)]
    values, places = np.unique(column, return_inverse=True)
    return np.array([str(cell(value)) for value in values.tolist()], object)[places].tolist()
