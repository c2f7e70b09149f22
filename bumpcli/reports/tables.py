"""One table of text, on the screen and as Markdown or LaTeX. Whatever its cells hold stays text."""

import re
from collections.abc import Iterator, Mapping, Sequence

from rich import box
from rich.cells import cell_len
from rich.table import Table

from bumpcli.reports.console import console

GAP = 2  # between columns
RUNNING_TEXT = 34  # characters; a longer cell is broken into lines
Column = tuple[str, ...]  # its title, then its cells
Rows = Sequence[Mapping[str, str]]
LATEX = {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
LATEX |= {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "]": "{]}"}
LATEX |= {character: f"\\{character}" for character in "&%$#_{}"}


def _lines(rows: Rows) -> list[list[str]]:
    names = list(dict.fromkeys(name for row in rows for name in row))
    lines = [names, *([row.get(name, "") for name in names] for row in rows)]
    return [[" ".join(cell.split()) for cell in line] for line in lines]


def show(rows: Rows, title: str = "") -> None:
    """A table that is too wide goes on below, with the columns that tell its rows apart. What is the same
    in every row is then said once."""
    screen, columns = console(), list(zip(*_lines(rows), strict=True))
    print(title)
    if _width(columns) > screen.width:
        for name, first, *_ in (column for column in columns if len(set(column[1:])) == 1):
            screen.print(f"  {name}: {first}")
        columns = [column for column in columns if len(set(column[1:])) > 1]
    for part in _parts(columns, screen.width):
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


def _parts(columns: list[Column], width: int) -> Iterator[list[Column]]:
    if not columns:
        return
    count = len(columns[0])
    leading = next(
        (k for k in range(1, len(columns)) if len(set(zip(*columns[:k], strict=True))) == count), 0
    )
    keys, rest = columns[:leading], columns[leading:]
    if _width(columns) > width and (not keys or _width(keys) + max(_width([c]) for c in rest) > width):
        keys, rest = [("row", *map(str, range(1, count)))], columns
    part: list[Column] = []
    for column in rest:
        if part and _width([*keys, *part, column]) > width:
            yield keys + part
            part = []
        part.append(column)
    yield keys + part


def markdown(rows: Rows) -> str:
    special = r"[\\`*\[\]<>|&~$]|(?<![^\W_])_|_(?![^\W_])"
    names, *lines = ([re.sub(special, r"\\\g<0>", cell) for cell in line] for line in _lines(rows))
    return "".join(f"| {' | '.join(line)} |\n" for line in (names, ["---"] * len(names), *lines))


def latex(rows: Rows) -> str:
    lines = _lines(rows)
    names, *body = (
        " & ".join(cell.translate(str.maketrans(LATEX)) for cell in line) + r" \\" for line in lines
    )
    head = rf"\begin{{tabular}}{{{'l' * len(lines[0])}}}"
    return "\n".join([head, r"\hline", names, r"\hline", *body, r"\hline", r"\end{tabular}", ""])
