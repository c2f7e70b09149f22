"""Tables as people save them, and text that stays text wherever it is written."""

import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pytest

from bumpcli import InputError
from bumpcli.problems.tables.table import Table
from bumpcli.reports import tables
from bumpcli.reports.latex import latex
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
    "a comment that names columns": ("# u in mm and t in s, x in m\n" + CLEAN).encode(),
    "a title that names columns": ("Displacement u against x and t\n" + CLEAN).replace(",", " ").encode(),
    "a comment that fits": ("# u,t,x\n" + CLEAN).encode(),
    "a description": b"% Description: a, x part, t part\n% x t u (m/s)\n0.5 1 -2.25\n0.125 2 1e-3\n",
    "at a parameter": b"% x   t   u (K) @ Re=100\n0.5 1 -2.25\n0.125 2 1e-3\n",
    "time and temperature": b"x (m),T (K),Time (s),u\n0.5,373,1,-2.25\n0.125,340,2,1e-3\n",
    "an error beside the value": b'x,t,"u, error",u (m)\n0.5,1,9,-2.25\n0.125,2,9,1e-3\n',
    "a total": b"n,x,t,u\na,0.5,1,-2.25\nb,0.125,2,1e-3\nTotal,0.625,3,-2.249\n",
    "a mean": (CLEAN + "Mean,1.5,-1.12\n").encode(),
    "a label that is data": b"kind,x,t,u\nmean,0.5,1,-2.25\nmax,0.125,2,1e-3\n",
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


def test_a_workbook_is_read_past_the_size_that_it_claims():
    book = openpyxl.Workbook()
    for row in (["x", "t", "u"], *([k, 1, 2] for k in range(100))):
        book.active.append(row)
    book.save("whole.xlsx")
    with zipfile.ZipFile("whole.xlsx") as whole, zipfile.ZipFile("table.xlsx", "w") as stale:
        assert b"A1:C101" in whole.read("xl/worksheets/sheet1.xml")
        for name in whole.namelist():
            stale.writestr(name, whole.read(name).replace(b"A1:C101", b"A1:C11"))
    assert read(None, "table.xlsx")[0] == list(range(100))


@pytest.mark.parametrize("gap", ["   ", ","])
def test_a_column_for_each_time_becomes_rows(gap):
    wide = "% X|u (1) @ t=0|u (1) @ t=0.1\n0|1|2\n0.5|3|4\n".replace("|", gap)
    assert read(wide.encode()) == [[0, 0, 0.5, 0.5], [0, 0.1, 0, 0.1], [1, 2, 3, 4]]


def test_the_commands_say_how_each_column_was_read(bump):
    Path("data.csv").write_text("Time (s),U,velocity\n0,1,0\n0.5,0.6,1\n1,0.4,1\nTotal,2,2\n")
    Path("decay.yaml").write_text("domain: {t: [0, 1]}\nfit: {k: 1}\ndata: data.csv\nequations: [u_t = -k*u]")
    said = "data.csv: t is 'Time (s)', u is 'U'; not used: 'velocity'; line 5 ('Total') sums up other rows"
    assert said in bump("check", "decay.yaml").out
    assert said in bump("train", "problem=decay.yaml", "figures=false").out


def test_a_column_named_for_an_unknown_is_not_a_coordinate():
    Path("table.csv").write_text("x,T\n1,2\n")
    with pytest.raises(InputError, match="column for t"):
        Table(Path("table.csv"), ["x", "t"], others=["T"])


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
        (b"x,T (K),u\n1,2,3\n", "column for t"),
        (b'x,t,u_mean,"u, error"\n1,2,3,4\n', "which of 'u_mean' and 'u, error' is u"),
        (b"x,t,u (std)\n1,2,3\n", "whether 'u .std.' is u"),
        (b"x t u @ a=1 u @ a=2\n1 2 3 4\n", "which of 'u @ a=1' and 'u @ a=2'"),
        (b"n,x,t,u\na,1,2,3\nb,1,3,3\nTotal,7,7,7\n", "line 4: cannot tell whether the row 'Total'"),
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
    assert r"\textbackslash{}input\{a\_b\} 5\%" in latex([{"a": r"\input{a_b} 5%"}])
