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
from bumpcli.problems.tables import totals
from bumpcli.problems.tables.cells import Rows
from bumpcli.problems.tables.header import find_header
from bumpcli.system.text import abridged

BLOCK_ROWS = 50_000
MISSING = {"", "nan", "na", "n/a", "#n/a", "null", "none", "-"}
SIGNED = re.compile(rf"[+-]?{NUMBER.pattern}")
NUMBERED = re.compile(rb"\n[-+.0-9]")
SHEET_ERROR = re.compile(r"#N/A|#[A-Z/0]+[!?]")
GROUPED = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")


@dataclass
class Block:
    """Columns in the file's order: numbers for those that were asked for, text for the others."""

    columns: dict[str, Array]
    lines: Array


class Table:
    def __init__(
        self, path: Path, required: Sequence[str], optional: Sequence[str] = (), others: Sequence[str] = ()
    ) -> None:
        """`others` are the problem's other names, whose columns are not to be mistaken for these."""
        self.path, self.required = path, required
        with located(str(path)):
            found = find_header(path, required, [*required, *optional], others)
        self.header, self.numeric = found.titles, found.columns
        self.delimiter, self._rows = found.source.delimiter, found.source.rows
        self.notes = [
            f"the sheet '{found.source.name}' is read, and '{sheet}' is not" for sheet in found.other_sheets
        ]
        self._tallies = totals.Tallies()
        self._categories: set[str] = set()  # labels such as "total" that have proved to be data
        self._marks: dict[str, tuple[int, str]] = {}  # where each decimal mark first appears
        self._certain: set[str] = set()  # the marks seen where they cannot be separating thousands

    def blocks(self) -> Iterator[Block]:
        rows: Rows = (row for row in self._rows if self._holds_data(row[1]))
        with located(str(self.path), ", "):
            empty, first = True, list(islice(rows, 1))
            rows = chain((row for row in first if not self._holds_units(row[1])), rows)
            while chunk := list(islice(rows, BLOCK_ROWS)):
                for block in self._without_totals(chunk):
                    empty = False
                    yield block
            if empty:
                raise InputError("below the header: there are no rows.")
            self._check_marks()

    def read(self) -> Block:
        blocks = []
        with located(str(self.path)):
            limits.require(self._numbered_lines() if self.delimiter else 0, limits.POINTS, "rows")
        for block in self.blocks():
            blocks.append(block)
            with located(str(self.path)):
                limits.require(sum(len(b.lines) for b in blocks), limits.POINTS, "rows")
        columns = {name: np.concatenate([b.columns[name] for b in blocks]) for name in self.numeric}
        return Block(columns, np.concatenate([b.lines for b in blocks]))

    def _numbered_lines(self) -> int:
        """Those that start with a number. Counting them is much quicker than reading them."""
        with self.path.open("rb") as file:
            return sum(len(NUMBERED.findall(chunk)) for chunk in iter(lambda: file.read(1 << 24), b""))

    @property
    def reading(self) -> str:
        """Which column was read as what. It is complete once the rows have been read."""
        used = abridged(f"{name} is '{self.header[k]}'" for name, k in self.numeric.items())
        unused = [f"'{t}'" for k, t in enumerate(self.header) if t and k not in self.numeric.values()]
        return "; ".join(
            [f"{self.path.name}: {used}", *[f"not used: {', '.join(unused)}"] * bool(unused), *self.notes]
        )

    def _without_totals(self, chunk: list[tuple[int, list[str]]]) -> Iterator[Block]:
        labels = (
            (k, cell) for k, (_, cells) in enumerate(chunk) for cell in cells if totals.LABEL.match(cell)
        )
        start = 0
        for k, label in (*dict(labels).items(), (len(chunk), "")):
            if label in self._categories:
                continue
            if start < k:
                block = self._block(chunk[start:k])
                self._tallies.add({name: block.columns[name] for name in self.numeric})
                yield block
            start = k + bool(label and self._sums_up(*chunk[k], label))

    def _sums_up(self, line: int, cells: list[str], label: str) -> bool:
        texts = {name: cells[k] if k < len(cells) else "" for name, k in self.numeric.items()}
        row = {
            n: self._number(t, line, n)
            for n, t in texts.items()
            if t.casefold() not in {*MISSING, label.casefold()}
        }
        if not set(self.required) <= set(row) or self._tallies.summed_up_by(row):
            self.notes.append(f"line {line} ('{label}') sums up other rows, and is left out")
            self._tallies.part.clear()
            return True
        if self._tallies.whole and totals.SUM.fullmatch(label):
            raise InputError(
                f"line {line}: cannot tell whether the row '{label}' is data or a total, since the rows "
                "above do not add up to it; delete or rename it."
            )
        self._categories.add(label)
        return False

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
