"""The cells of a table, however a person or a program saved it."""

import csv
import re
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from bumpcli import limits
from bumpcli.errors import InputError
from bumpcli.system.text import head, is_binary, open_text

Rows = Iterator[tuple[int, list[str]]]  # (line number, cells)
COMMENT = re.compile(r"^(%|#|//)+\s*")
BINARY = {  # by their first bytes
    b"\x93NUMPY": "NumPy's .npy, whose array has no name",
    b"PAR1\x15": "Parquet",
    b"ARROW1\0": "Feather",
    b"CDF\x01": "classic NetCDF",
    b"CDF\x02": "classic NetCDF",
    b"\x1f\x8b": "packed by gzip",
    b"\x80\x04": "a pickle",
    b"\x80\x05": "a pickle",
    b"%PDF-": "PDF",
}


class Source(NamedTuple):
    """One way to read a file: a sheet of a workbook, or text split at one delimiter."""

    name: str
    delimiter: str
    rows: Rows


def sources(path: Path) -> list[Source]:
    start = head(path, limits.TABLE_BYTES)
    if start.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("this is an old .xls workbook; save it as .xlsx or CSV.")
    if start.startswith(b"PK\x03\x04"):
        return _sheets(path)
    known = next((name for mark, name in BINARY.items() if start.startswith(mark)), None)
    if known or is_binary(path):
        raise InputError(
            f"this is a binary file{f' ({known})' if known else ''}, which cannot be read as a table; "
            "save it as CSV, .xlsx, .npz, .mat or HDF5."
        )
    return [Source(delimiter, delimiter, _split(path, delimiter)) for delimiter in ";\t,| "]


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


def _cells(sheet: Any) -> list[tuple[int, list[str]]]:
    sheet.reset_dimensions()  # some programs write a wrong size, and openpyxl would stop there
    rows = (["" if cell is None else str(cell).strip() for cell in row] for row in sheet.values)
    return [(line, row) for line, row in enumerate(rows, 1) if any(row)]


def _sheets(path: Path) -> list[Source]:
    import openpyxl

    try:
        with zipfile.ZipFile(path) as archive:
            unpacked = sum(member.file_size for member in archive.infolist())
        limits.require(unpacked, limits.WORKBOOK_BYTES, "bytes in the unpacked workbook")
        with path.open("rb") as file:
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
            return [Source(sheet.title, "", iter(_cells(sheet))) for sheet in book.worksheets]
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its XML and zip readers raise
        raise InputError(f"this is not a readable .xlsx workbook ({error}).") from None
