"""Tables as people save them, and text that stays text wherever it is written."""

from pathlib import Path

import numpy as np
import openpyxl
import pytest

from bumpcli import InputError
from bumpcli.problems.tables.table import Table
from bumpcli.reports import tables
from bumpcli.runs.files import write_csv

CLEAN = "x,t,u\n0.5,1,-2.25\n0.125,2,1e-3\n"
VARIANTS = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "code page": CLEAN.replace("u", "u (°C)").encode("cp1252"),
    "japanese title": ("測定値\n" + CLEAN).encode("shift_jis"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ",").encode(),
    "spaces": CLEAN.replace(",", "   ").encode(),
    "old line ends": CLEAN.replace("\n", "\r").encode(),
    "blank rows": CLEAN.replace("\n", "\r\n,,\r\n\r\n").encode(),
    "title": ("Run 7, second rig\n# x against t\n" + CLEAN).encode(),
    "comsol": b"% Model: a.mph\n% Nodes: 2\n% x    t    u (K)\n0.5   1   -2.25\n0.125  2  1e-3\n",
    "names": CLEAN.replace("x,t,u", " X [m], T / s ,U").encode(),
    "row of units": CLEAN.replace("u\n", "u\nm,1/s,-\n").encode(),
    "typography": CLEAN.replace("-2", "−2").encode(),
    "order and notes": b'note,u,t,x\n"a, b",-2.25,1,0.5\n,1e-3,2,0.125\n',
}


def read(content, name="table.csv"):
    if content is not None:
        Path(name).write_bytes(content)
    columns = Table(Path(name), ["x", "t"], ["u"]).read().columns
    return [columns[name].tolist() for name in "xtu"]


@pytest.mark.parametrize("variant", VARIANTS)
def test_a_table_reads_as_the_clean_one(variant):
    assert read(VARIANTS[variant]) == [[0.5, 0.125], [1, 2], [-2.25, 1e-3]]


def test_a_workbook_reads_as_the_clean_table():
    book = openpyxl.Workbook()
    for row in (["Title"], [], ["x", "t", "u"], [0.5, 1, -2.25], [0.125, 2, 1e-3]):
        book.active.append(row)
    book.save("table.xlsx")
    assert read(None, "table.xlsx") == read(CLEAN.encode())


@pytest.mark.parametrize("header", ["t,u", "t, u", "t;u", "t (s),my note"])
def test_a_lone_coordinate_is_told_from_the_column_after_it(header):
    Path("table.csv").write_text(f"{header}\n0.5{';' if ';' in header else ','}2\n")
    assert Table(Path("table.csv"), ["t"]).read().columns["t"].tolist() == [0.5]


def test_an_empty_cell_is_a_value_not_measured():
    assert np.isnan(read(b"x,t,u\n1,2,\n3,4,5\n")[2]).tolist() == [True, False]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty"),
        (b"x,u\n1,2\n", "column for t"),
        (b"x,t,u\n", "no rows"),
        (b"x,t,u\n1,,3\n", "line 2, column t"),
        (b"x,t,u\n1,2,high\n", "'high' is not a finite number"),
        (b"x,t,u\n#DIV/0!,2,3\n1,2,3\n", "line 2, column x"),
        (b"x,t,u\n0,5,1,2,25\n", "decimal commas"),
        (b"x\tt\tu\n1,234\t1\t2\n", "separates thousands"),
        (b"x (m),x (mm),t\n1,2,3\n", "cannot tell which"),
        (b"PK\x03\x04 and no more", "not a readable .xlsx"),
    ],
)
def test_a_doubtful_table_is_refused_with_the_cause(content, cause):
    with pytest.raises(InputError, match=f"table.csv.*{cause}"):
        read(content)


def test_text_is_escaped_in_csv_markdown_and_latex():
    write_csv(Path("out.csv"), [{"=name": ["@SUM(A1)", "-1.5"], "value": [-1.5, 2]}])
    assert Path("out.csv").read_text() == "'=name,value\n'@SUM(A1),-1.5\n-1.5,2\n"
    assert tables.markdown([{"a": "x|<b>*"}]).endswith("| x\\|\\<b\\>\\* |\n")
    assert r"\textbackslash{}input\{a\_b\} 5\%" in tables.latex([{"a": r"\input{a_b} 5%"}])
