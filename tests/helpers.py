from pathlib import Path
from textwrap import dedent

import pandas as pd

import bumpcli
from bumpcli.jobs.compose import compose, prepared
from bumpcli.problems.documents import parse_document
from bumpcli.problems.reader import read_problem
from bumpcli.runs.config import Job


def problem_of(text):
    return read_problem(parse_document(text), "p.yaml", Path())[0]


def job_of(*overrides):
    return Job.of(compose([prepared(override, []) for override in overrides]))


def solved(text, **options):
    return bumpcli.solve(parse_document(dedent(text)), folder="run", overwrite=True, figures=False, **options)


def saved(text, name="p.yaml"):
    """Writes a problem file, and gives the override that selects it."""
    Path(name).write_text(text, encoding="utf-8")
    return f"problem={name}"


def read_csv(path):
    return pd.read_csv(path)


def holds(solution, **true):
    metrics = solution.metrics
    assert metrics["verdict"] == "converged", metrics["advice"]
    for name, value in true.items():
        bar = metrics["quantity_errors"][name]
        assert abs(metrics["quantities"][name] - value) <= bar <= 2 * metrics["tolerance"] * abs(value), name
