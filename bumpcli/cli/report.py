"""`bump report`: the table and the page of any folder of runs, or of one run."""

import argparse

from bumpcli.cli.folders import add_run, opened
from bumpcli.components import Code, Component
from bumpcli.errors import InputError, warn
from bumpcli.jobs import pipeline
from bumpcli.reports.summary import report


def main(arguments: list[str]) -> int:
    parser = argparse.ArgumentParser("bump report", description="Compare runs, or draw one run again.")
    add_run(parser, "it is searched for runs at any depth", "folder")
    folder = opened(parser.parse_args(arguments))
    report(folder.path)
    if not folder.finished:
        return 0
    try:
        Component("model", folder.config()["model"], Code(folder.trusted)).require_trust()
    except InputError as refusal:
        warn(f"the figures are not drawn again: {refusal}")
    else:
        pipeline.present(folder)
    return 0
