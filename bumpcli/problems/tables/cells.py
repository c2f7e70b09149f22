"""Find the header and the rows of a table, however a person or a program saved it."""

import csv
import re
import zipfile
from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path

from bumpcli import limits
from bumpcli.errors import InputError
from bumpcli.problems.expressions.tokens import plain
from bumpcli.problems.text import head, open_text

Rows = Iterator[tuple[int, list[str]]]  # (line number, cells)
HEADER_LINES = 200
UNIT = re.compile(r"\s*(\(.*\)|\[.*\]|/.*|,.*|\sin\s.*)$")


def find_columns(header: Sequence[str], names: Sequence[str]) -> dict[str, int]:
    """The exact name wins; then one with a unit after it; then one in another case."""
    exact = [plain(cell).strip() for cell in header]
    bare = [UNIT.sub("", cell) for cell in exact]
    found: dict[str, int] = {}
    for spellings, fold in ((exact, str), (bare, str), (bare, str.casefold)):
        for name in (n for n in names if n not in found):
            free = (k for k in range(len(header)) if k not in found.values())
            matches = [k for k in free if fold(spellings[k]) == fold(name)]
            rivals = [n for n in names if n not in found and fold(n) == fold(name)]
            if matches and max(len(matches), len(rivals)) > 1:
                cells = " and ".join(f"'{header[k]}'" for k in matches)
                raise InputError(f"cannot tell which of {cells} is {' or '.join(rivals)}; rename one.")
            if matches:
                found[name] = matches[0]
    return found


def open_rows(path: Path, required: Sequence[str], names: Sequence[str]) -> tuple[list[str], str, Rows]:
    """The header, the delimiter and the rows below. The header is the line that names `required`."""
    start = head(path, limits.TABLE_BYTES)
    if start.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("this is an old .xls workbook; save it as .xlsx or CSV.")
    readers = _sheets(path) if start.startswith(b"PK\x03\x04") else _splittings(path)
    best: tuple[int, list[str]] = (-1, [])
    candidates = []
    for delimiter, rows in readers:
        for line, cells in islice(rows, HEADER_LINES):
            header = _uncommented(cells, delimiter)
            found = find_columns(header, names)
            if set(required) <= set(found):
                unsplit = len(header) == 1 and "," in header[0]  # t,u is two columns, not t with a unit
                candidates.append(((-len(found), line, unsplit), header, delimiter, rows))
                break
            best = max(best, (len(found), header), key=lambda pair: pair[0])
    if not candidates:
        missing = [name for name in required if name not in find_columns(best[1], names)]
        seen = f"the nearest thing to one is: {', '.join(best[1])[:200]}" if best[1] else "it is empty"
        raise InputError(f"no header line has a column for {', '.join(missing)}; {seen}.")
    return min(candidates, key=lambda candidate: candidate[0])[1:]


def _uncommented(cells: list[str], delimiter: str) -> list[str]:
    """A header may itself be a comment, as COMSOL's and NumPy's are."""
    first = re.sub(r"^(%|#|//)+\s*", "", cells[0])
    if delimiter != " ":
        return [first, *cells[1:]]
    return re.findall(r"[^\s(\[]+(?:\s*(?:\([^)]*\)|\[[^\]]*\]))?", " ".join([first, *cells[1:]]))


def _splittings(path: Path) -> list[tuple[str, Rows]]:
    return [(delimiter, _split(path, delimiter)) for delimiter in ";\t,| "]


def _split(path: Path, delimiter: str) -> Rows:
    with open_text(path, limits.TABLE_BYTES) as file:

        def lines() -> Iterator[str]:
            while line := file.readline(limits.LINE_CHARACTERS + 1):
                limits.require(len(line), limits.LINE_CHARACTERS, "characters in one line")
                line = line.replace("\ufeff", "").replace("\x1a", "")
                if line.lstrip().startswith(("#", "%")):
                    line = line.replace('"', "")  # a stray quote would swallow the lines below
                yield line.replace("\t", " ").strip() if delimiter == " " else line

        reader = csv.reader(lines(), delimiter=delimiter, skipinitialspace=True)
        try:
            for cells in reader:
                if any(cells := [cell.strip() for cell in cells]):
                    yield reader.line_num, cells
        except csv.Error as error:
            raise InputError(f"line {reader.line_num}: {error}.") from None


def _sheets(path: Path) -> list[tuple[str, Rows]]:
    import openpyxl

    try:
        with zipfile.ZipFile(path) as archive:
            unpacked = sum(member.file_size for member in archive.infolist())
        limits.require(unpacked, limits.WORKBOOK_BYTES, "bytes in the unpacked workbook")
        with path.open("rb") as file:
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
            sheets = [
                [["" if cell is None else str(cell).strip() for cell in row] for row in sheet.values]
                for sheet in book.worksheets
            ]
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its XML and zip readers raise
        raise InputError(f"this is not a readable .xlsx workbook ({error}).") from None
    return [("", ((k + 1, row) for k, row in enumerate(rows) if any(row))) for rows in sheets]
