"""Tables in LaTeX, figures as PDF, and pictures of a scattered reference."""

import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from helpers import job_of

from bumpcli.reports import fields
from bumpcli.reports.canvas import panels
from bumpcli.reports.latex import latex

DOCUMENT = r"\documentclass{article}\usepackage{booktabs,graphicx}\begin{document}\input{table}\end{document}"


def test_only_a_winner_is_bold():
    text = latex([{"error": "1.50e-03 (best)"}, {"error": "2.00e-03"}])
    assert r"{\bfseries\boldmath $1.50{\cdot}10^{-3}$} \\" in text
    assert text.count("bfseries") == 1


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="LaTeX is not installed")
def test_a_wide_and_long_table_of_awkward_text_compiles_and_fits_the_page():
    rows = [
        {"name": rf"[{row}] λΩ × a_b 5% \x"}
        | {f"column {k}": f"{row + k}.0e-03 (1.00e-03 to 9.00e-03)" for k in range(8)}
        for row in range(40)
    ]
    Path("table.tex").write_text(latex(rows), "utf-8")
    Path("paper.tex").write_text(DOCUMENT)
    done = subprocess.run(["pdflatex", "-interaction=nonstopmode", "paper"], capture_output=True)
    assert done.returncode == 0
    assert b"Overfull" not in done.stdout


def test_a_dense_field_makes_a_small_pdf():
    with panels(Path("field.png"), 1, 1, "dense") as ((axes,),):
        axes.pcolormesh(np.add.outer(np.arange(300), np.arange(300)))
    assert Path("field.pdf").stat().st_size < 100_000


def test_a_scattered_reference_fills_its_panel():
    problem = job_of("problem=poisson").task.problem
    x = problem.domain.at(np.random.default_rng(0).random((2, 50)))
    with panels([], 1, 1, "") as ((axes,),):
        fields._table(axes, problem, x, x[0], "")
        shown = axes.images[0].get_array()
    assert set(shown.filled(np.nan).ravel()) == set(x[0])
