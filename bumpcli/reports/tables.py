"""One table of text, on the screen and as Markdown. Whatever its cells hold stays text."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence

from rich import box
from rich.cells import cell_len
from rich.table import Table

from bumpcli.reports.console import console

GAP = 2  # between columns
RUNNING_TEXT = 34  # characters; a longer cell is broken into lines
Column = tuple[str, ...]  # its title, then its cells
Rows = Sequence[Mapping[str, str]]
BEST = " (best)"  # a cell that ends so is a winner


def _lines(rows: Rows) -> list[list[str]]:
    names = list(dict.fromkeys(name for row in rows for name in row))
    lines = [names, *([row.get(name, "") for name in names] for row in rows)]
    return [[" ".join(cell.split()) for cell in line] for line in lines]


def columns_of(rows: Rows) -> list[Column]:
    return list(zip(*_lines(rows), strict=True))


def split_constant(columns: list[Column]) -> tuple[list[Column], list[Column]]:
    """The columns that are the same in every row, and the others."""
    constant = [column for column in columns if len(set(column[1:])) == 1]
    return constant, [column for column in columns if column not in constant]


def show(rows: Rows, title: str = "") -> None:
    """A table that is too wide goes on below, with the columns that tell its rows apart. What is the same
    in every row is then said once."""
    screen, columns = console(), columns_of(rows)
    print(title)
    if _width(columns) > screen.width:
        constant, columns = split_constant(columns)
        for name, first, *_ in constant:
            screen.print(f"  {name}: {first}")
    for part in split_wide(columns, screen.width, _width):
        table = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True, show_edge=False)
        for column in part:
            table.add_column(column[0], overflow="fold", width=_width([column]) - GAP)
        for line in list(zip(*part, strict=True))[1:]:
            table.add_row(*line)
        screen.print(table)
        print()


def _width(columns: Sequence[Column]) -> int:
    """Titles are broken at their spaces, and so are cells of running text."""
    return sum(
        GAP
        + max(
            *(min(cell_len(cell), RUNNING_TEXT) for cell in cells),
            *map(cell_len, " ".join([name, *cells]).split()),
        )
        for name, *cells in columns
    )


def split_wide(
    columns: list[Column], width: int, measure: Callable[[Sequence[Column]], int]
) -> Iterator[list[Column]]:
    """Tables that fit the width. Each starts with the columns that tell the rows apart."""
    if not columns:
        return
    count = len(columns[0])
    leading = next(
        (k for k in range(1, len(columns)) if len(set(zip(*columns[:k], strict=True))) == count), 0
    )
    keys, rest = columns[:leading], columns[leading:]
    if measure(columns) > width and (not keys or measure(keys) + max(measure([c]) for c in rest) > width):
        keys, rest = [("row", *map(str, range(1, count)))], columns
    part: list[Column] = []
    for column in rest:
        if part and measure([*keys, *part, column]) > width:
            yield keys + part
            part = []
        part.append(column)
    yield keys + part


def markdown(rows: Rows) -> str:
    special = r"[\\`*\[\]<>|&~$]|(?<![^\W_])_|_(?![^\W_])"
    names, *lines = ([re.sub(special, r"\\\g<0>", cell) for cell in line] for line in _lines(rows))
    return "".join(f"| {' | '.join(line)} |\n" for line in (names, ["---"] * len(names), *lines))
