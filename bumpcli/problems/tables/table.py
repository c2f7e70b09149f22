"""Numbers from a table, a block of rows at a time."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path

import numpy as np

from bumpcli import limits
from bumpcli.arrays import Array
from bumpcli.errors import InputError, located
from bumpcli.problems.expressions.tokens import NUMBER, plain
from bumpcli.problems.tables.cells import Rows, find_columns, open_rows

BLOCK_ROWS = 50_000
MISSING = {"", "nan", "na", "n/a", "#n/a", "null", "none", "-"}
SIGNED = re.compile(rf"[+-]?{NUMBER.pattern}")
SHEET_ERROR = re.compile(r"#N/A|#[A-Z/0]+[!?]")
GROUPED = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")


@dataclass
class Block:
    """Columns in the file's order: numbers for those that were asked for, text for the others."""

    columns: dict[str, Array]
    lines: Array


class Table:
    def __init__(self, path: Path, required: Sequence[str], optional: Sequence[str] = ()) -> None:
        self.path, self.required = path, required
        with located(str(path)):
            self.header, self.delimiter, self._rows = open_rows(path, required, [*required, *optional])
            self.numeric = find_columns(self.header, [*required, *optional])
        self._marks: dict[str, tuple[int, str]] = {}  # where each decimal mark first appears
        self._certain: set[str] = set()  # the marks seen where they cannot be separating thousands

    def blocks(self) -> Iterator[Block]:
        rows: Rows = (row for row in self._rows if self._holds_data(row[1]))
        with located(str(self.path), ", "):
            empty, first = True, list(islice(rows, 1))
            rows = chain((row for row in first if not self._holds_units(row[1])), rows)
            while chunk := list(islice(rows, BLOCK_ROWS)):
                empty = False
                yield self._block(chunk)
            if empty:
                raise InputError("below the header: there are no rows.")
            self._check_marks()

    def read(self) -> Block:
        blocks = []
        for block in self.blocks():
            blocks.append(block)
            with located(str(self.path)):
                limits.require(sum(len(b.lines) for b in blocks), limits.POINTS, "rows")
        columns = {name: np.concatenate([b.columns[name] for b in blocks]) for name in self.numeric}
        return Block(columns, np.concatenate([b.lines for b in blocks]))

    def _holds_data(self, cells: list[str]) -> bool:
        if cells[0].startswith(("#", "%", "//")) and not SHEET_ERROR.fullmatch(cells[0]):
            # A comment, unless it is a label such as #1.
            at = [self.numeric[name] for name in self.required]
            return all(0 < k < len(cells) and SIGNED.fullmatch(cells[k]) for k in at)
        return cells != self.header

    def _holds_units(self, cells: list[str]) -> bool:
        """Loggers write the units in a row of their own, below the names."""
        below = [cells[k] for k in self.numeric.values() if k < len(cells)]
        return any(below) and not any(re.match(r"[-+−]?[.,]?\d+(?![\d/])|#", cell) for cell in below)

    def _block(self, chunk: list[tuple[int, list[str]]]) -> Block:
        width = len(self.header)
        for line, cells in chunk:
            if any(cells[width:]) or (self.delimiter == " " and len(cells) < width):
                raise InputError(
                    f"line {line}: {len(cells)} cells stand under {width} column names. "
                    "With decimal commas or empty cells, separate the cells by semicolons."
                )
            cells += [""] * (width - len(cells))
        names = {k: name for name, k in self.numeric.items()}
        columns: dict[str, Array] = {}
        for k, title in enumerate(self.header):
            if k in names:
                columns[names[k]] = np.array([self._number(c[k], line, names[k]) for line, c in chunk])
                continue
            while title in columns or title in self.numeric or not title:
                title += f"_{k + 1}"
            columns[title] = np.array([cells[k] for _, cells in chunk], object)
        return Block(columns, np.array([line for line, _ in chunk]))

    def _number(self, cell: str, line: int, name: str) -> float:
        text = cell if cell.isascii() else plain(cell)
        if not SIGNED.fullmatch(text):
            if text.casefold() in MISSING and name not in self.required:
                return math.nan
            text = re.sub(r"(?<=[0-9.])[dD](?=[+-]?[0-9])", "e", text.removeprefix("'"))
        decimal = text.replace(",", ".")
        if not SIGNED.fullmatch(decimal) or math.isinf(value := float(decimal)):
            what = f"'{cell[:40]}' is not a finite number" if cell else "the cell is empty"
            raise InputError(f"line {line}, column {name}: {what}; write it as in 1234.5 or 1.2e-3.")
        mark = "," if "," in text else "." if "." in text else ""
        if mark and mark not in self._certain:
            self._marks.setdefault(mark, (line, cell))
            if not GROUPED.fullmatch(text):
                self._certain.add(mark)
        return value

    def _check_marks(self) -> None:
        """1,234 may be a thousand or about one. Only the rest of the file can tell."""
        if "," not in self._marks:
            return
        if "." in self._marks or ("," not in self._certain and self.delimiter != ";"):
            doubtful = "." if "," in self._certain and "." in self._marks else ","
            line, cell = self._marks[doubtful]
            raise InputError(
                f"line {line}: cannot tell whether the '{doubtful}' in '{cell}' is a decimal mark or "
                "separates thousands; use one decimal mark throughout, and no separators."
            )
