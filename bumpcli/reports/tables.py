"""One table of text, on the screen and as Markdown or LaTeX. Whatever its cells hold stays text."""

import re
from collections.abc import Mapping, Sequence

from rich import box
from rich.table import Table

from bumpcli.reports.console import console

Rows = Sequence[Mapping[str, str]]
LATEX = {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
LATEX |= {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "]": "{]}"}
LATEX |= {character: f"\\{character}" for character in "&%$#_{}"}


def _lines(rows: Rows) -> list[list[str]]:
    names = list(dict.fromkeys(name for row in rows for name in row))
    lines = [names, *([row.get(name, "") for name in names] for row in rows)]
    return [[" ".join(cell.split()) for cell in line] for line in lines]


def show(rows: Rows, title: str = "") -> None:
    names, *lines = _lines(rows)
    table = Table(title=title or None, box=box.SIMPLE_HEAD, pad_edge=False)
    for name in names:
        table.add_column(name, overflow="fold")
    for line in lines:
        table.add_row(*line)
    console().print(table)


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
