"""`bump report`: the table and the page of any folder of runs, or of one run."""

import argparse
from pathlib import Path

from bumpcli.jobs import pipeline
from bumpcli.reports.summary import report
from bumpcli.runs.folder import RunFolder


def main(arguments: list[str]) -> int:
    parser = argparse.ArgumentParser("bump report", description="Compare runs, or draw one run again.")
    parser.add_argument("folder", type=Path, help="it is searched for runs at any depth")
    folder = parser.parse_args(arguments).folder
    report(folder)
    if RunFolder(folder).finished:
        pipeline.present(folder)
    return 0
