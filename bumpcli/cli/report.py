"""`bump report`: the comparison table of any folder of runs."""

import argparse
from pathlib import Path

from bumpcli.reports.summary import report


def main(arguments: list[str]) -> int:
    parser = argparse.ArgumentParser("bump report", description="Compare runs, in summary.csv, .md and .tex.")
    parser.add_argument("folder", type=Path, help="it is searched for runs at any depth")
    report(parser.parse_args(arguments).folder)
    return 0
