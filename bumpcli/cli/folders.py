"""The run folder that a verb opens."""

import argparse
from pathlib import Path

from bumpcli.runs.folder import RunFolder


def add_run(parser: argparse.ArgumentParser, what: str = "a run folder", name: str = "run") -> None:
    parser.add_argument("run", type=Path, help=what, metavar=name)
    parser.add_argument("--trust-code", action="store_true", help="import the classes that the run names")


def opened(options: argparse.Namespace) -> RunFolder:
    return RunFolder(options.run, trusted=options.trust_code)
