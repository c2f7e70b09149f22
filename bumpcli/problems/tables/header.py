"""Find a table's header among its titles and comments: the line that the numbers fit under."""

import re
from collections.abc import Iterator, Sequence
from itertools import chain, islice
from pathlib import Path
from typing import NamedTuple

from bumpcli.errors import InputError
from bumpcli.problems.tables.cells import COMMENT, Source, sources
from bumpcli.problems.tables.columns import find_columns
from bumpcli.problems.tables.wide import unfolded

HEADER_LINES = 200
NUMERIC = re.compile(r"'?[-+−]?[.,]?\d[-+−\d.,eEdD]*")
PROSE = {"and", "against", "versus", "vs", "vs.", "of", "the", "is", "are"}
SPACED_TITLE = re.compile(
    r"[^\s(\[@]+(?:\s*(?:\([^)]*\)|\[[^\]]*\]))?(?:\s*@\s*(?:\d+:\s*)?(?:\S+,\s*)*\S+)?"
)


class Header(NamedTuple):
    titles: list[str]
    columns: dict[str, int]
    source: Source  # with the rows below
    other_sheets: list[str]  # that could have been read as well


class Rank(NamedTuple):
    """Of a line that names the required columns. The least is the header."""

    misfits: bool  # no row of numbers lines up with it
    comment: bool
    missing: int  # of the optional columns
    first_row: int
    distance: int  # to that row
    unsplit: bool  # t,u is two columns, not t with a unit


def find_header(path: Path, required: Sequence[str], names: Sequence[str], others: Sequence[str]) -> Header:
    candidates: list[tuple[Rank, Source, list[str]]] = []
    nearest: tuple[dict[str, int], list[str]] = ({}, [])
    for source in sources(path):
        top = list(islice(source.rows, HEADER_LINES))
        for k, (line, cells) in enumerate(top):
            titles = _titles(cells, source.delimiter)
            if source.delimiter == " " and PROSE.intersection(titles) - set(names):
                continue
            try:
                found = find_columns(unfolded(titles, iter(()), names)[0], names, others)
            except InputError:
                found = dict.fromkeys(names, 0)  # refused below, unless a better line turns up
            if not set(required) <= set(found):
                nearest = max(nearest, (found, titles), key=lambda pair: (len(pair[0]), bool(pair[1])))
                if _is_numbers(cells) and any(other.name == source.name for _, other, _ in candidates[-1:]):
                    break
                continue
            first = next(_rows_under(titles, top[k + 1 :], source.delimiter, len(required)), None)
            rank = Rank(
                first is None,
                bool(COMMENT.match(cells[0])),
                len(names) - len(found),
                first or line,
                (first or line) - line,
                len(titles) == 1 and "," in titles[0],
            )
            candidates.append((rank, source._replace(rows=chain(top[k + 1 :], source.rows)), titles))
    if not candidates:
        missing = [name for name in required if name not in nearest[0]]
        seen = f"the nearest thing to one is: {', '.join(nearest[1])[:200]}" if nearest[1] else "it is empty"
        raise InputError(f"no header line has a column for {', '.join(missing)}; {seen}.")
    _, source, titles = min(candidates, key=lambda candidate: candidate[0])
    sheets = {s.name for rank, s, _ in candidates if not rank.misfits and not s.delimiter} - {source.name}
    titles, rows = unfolded(titles, source.rows, names)
    return Header(titles, find_columns(titles, names, others), source._replace(rows=rows), sorted(sheets))


def _titles(cells: list[str], delimiter: str) -> list[str]:
    """A header may itself be a comment, as COMSOL's and NumPy's are."""
    titles = [COMMENT.sub("", cells[0]), *cells[1:]]
    return SPACED_TITLE.findall(" ".join(titles)) if delimiter == " " else titles


def _is_numbers(cells: list[str]) -> bool:
    return all(NUMERIC.fullmatch(cell) for cell in cells if cell)


def _rows_under(
    titles: list[str], below: list[tuple[int, list[str]]], delimiter: str, least: int
) -> Iterator[int]:
    """The lines with at least so many numbers, and with a title for each cell."""
    for line, cells in below:
        lined_up = len(cells) == len(titles) if delimiter == " " else not any(cells[len(titles) :])
        if lined_up and sum(bool(NUMERIC.fullmatch(cell)) for cell in cells) >= least:
            yield line
