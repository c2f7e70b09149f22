"""A table for a paper: booktabs, bold winners, and never larger than the page. Its cells stay text."""

import re
import textwrap
import unicodedata
from collections.abc import Sequence

from bumpcli.reports.tables import BEST, GAP, Column, Rows, columns_of, split_constant, split_wide

PAGE_WIDTH = 135  # characters; a wider table would be shrunk until it could not be read
PAGE_ROWS = 35
CELL_WIDTH = 26  # characters; a longer cell is broken into lines
HEADER = r"% Needs \usepackage{booktabs,graphicx}."
ESCAPES = {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
    "−": "$-$",
    "≤": r"$\le$",
    "≥": r"$\ge$",
    "≈": r"$\approx$",
    "∞": r"$\infty$",
    **{character: f"\\{character}" for character in "&%$#_{}"},
}
GREEK = "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ"
SCIENTIFIC = re.compile(r"(?<![\w.])(-?\d(?:\.\d+)?)e([-+]\d+)(?!\w)")
WITH_REMARK = re.compile(r"(\d\S*) (\([^()]+\))")


def latex(rows: Rows) -> str:
    """What is too wide or too long for a page goes on in further tables."""
    columns = columns_of(rows)
    constant: list[Column] = []
    if _width(columns) > PAGE_WIDTH and len(rows) > 1:
        constant, columns = split_constant(columns)
    blocks = []
    for part in split_wide(columns, PAGE_WIDTH, _width):
        titles, *body = zip(*part, strict=True)
        for first in range(0, len(body), PAGE_ROWS):
            blocks.append(_fitted(_tabular(part, titles, body[first : first + PAGE_ROWS])))
    if constant:
        said = "; ".join(f"{title}: {cell}" for title, cell, *_ in constant)
        blocks.append(rf"\noindent{{\footnotesize In every row, {_escaped(said)}.\par}}")
    return HEADER + "\n" + "\n\n\\medskip\n".join(blocks) + "\n"


def _tabular(columns: list[Column], titles: Sequence[str], body: Sequence[Sequence[str]]) -> str:
    widths = [_width([column]) - GAP for column in columns]
    head = [
        _stacked([_escaped(line) for line in textwrap.wrap(title, width)], "b")
        for title, width in zip(titles, widths, strict=True)
    ]
    lines = [rf"\begin{{tabular}}{{@{{}}{'l' * len(columns)}@{{}}}}", r"\toprule", _row(head), r"\midrule"]
    grouped = len({row[0] for row in body}) <= len(body) / 2
    for index, row in enumerate(body):
        if grouped and index and row[0] != body[index - 1][0]:
            lines.append(r"\addlinespace")
        lines.append(_row([_cell(text) for text in row]))
    return "\n".join([*lines, r"\bottomrule", r"\end{tabular}"])


def _fitted(table: str) -> str:
    """Shrunk if it is wider than the text or higher than the page, and never enlarged."""
    width = r"\ifdim\width>\linewidth\linewidth\else\width\fi"
    height = r"\ifdim\totalheight>0.9\textheight 0.9\textheight\else\totalheight\fi"
    narrowed = rf"\resizebox{{{width}}}{{!}}{{\footnotesize {table}}}"
    return rf"\noindent\resizebox*{{!}}{{{height}}}{{%" + f"\n{narrowed}}}"


def _row(cells: Sequence[str]) -> str:
    return " & ".join(cells) + r" \\"


def _cell(text: str) -> str:
    lines = [_escaped(line) for line in _broken(text)]
    if text.endswith(BEST):
        lines = [rf"{{\bfseries\boldmath {line}}}" for line in lines]
    return _stacked(lines, "t")


def _broken(text: str) -> list[str]:
    """A cell's lines. A range or a remark goes under its number."""
    text = text.removesuffix(BEST)
    if match := WITH_REMARK.fullmatch(text):
        return [match[1], *textwrap.wrap(match[2], CELL_WIDTH, break_on_hyphens=False)]
    return textwrap.wrap(text, CELL_WIDTH, break_on_hyphens=False)


def _stacked(lines: list[str], alignment: str) -> str:
    if len(lines) < 2:
        return "".join(lines)
    return rf"\begin{{tabular}}[{alignment}]{{@{{}}l@{{}}}}" + r" \\ ".join(lines) + r"\end{tabular}"


def _width(columns: Sequence[Column]) -> int:
    total = 0
    for title, *cells in columns:
        pieces = title.split() + [line for cell in cells for line in _broken(cell)]
        total += GAP + max(map(len, pieces), default=1)
    return total


def _escaped(text: str) -> str:
    text = "".join(map(_character, text))
    return SCIENTIFIC.sub(lambda match: rf"${match[1]}{{\cdot}}10^{{{int(match[2])}}}$", text)


def _character(character: str) -> str:
    if character not in GREEK:
        return ESCAPES.get(character, character)
    name = unicodedata.name(character).split()[-1].lower().replace("lamda", "lambda")
    return f"$\\{name.capitalize() if character.isupper() else name}$"
