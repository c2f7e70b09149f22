"""`bump distill`: fit a few readable bumps to a run's solution."""

import argparse
from pathlib import Path

from bumpcli import limits
from bumpcli.cli.eval import add_choices, chosen
from bumpcli.cli.folders import add_run, opened
from bumpcli.errors import InputError
from bumpcli.jobs.distill import distill
from bumpcli.reports.console import closing_table
from bumpcli.runs.folder import FORMULA, RunFolder


def main(arguments: list[str]) -> int:
    parser = argparse.ArgumentParser(
        "bump distill", description="Fit a few sharp, local bumps to a run's solution."
    )
    add_run(parser)
    parser.add_argument("--bumps", type=int, required=True, help=f"how many, up to {limits.DISTILLED_BUMPS}")
    parser.add_argument("--out", type=Path, required=True, help="the new run folder")
    parser.add_argument("--overwrite", action="store_true", help="replace a run that is there")
    add_choices(parser)
    options = parser.parse_args(arguments)
    if not 1 <= options.bumps <= limits.DISTILLED_BUMPS:
        raise InputError(f"--bumps must be from 1 to {limits.DISTILLED_BUMPS}, not {options.bumps}.")
    if RunFolder(options.out).exists and not options.overwrite:
        raise InputError(f"{options.out} already holds a run. Choose another folder, or add --overwrite.")
    words = [options.run.resolve().name, f"--bumps={options.bumps}"]
    words += [f"--mode={options.mode}"] if options.mode else []
    words += [f"--input={options.input.name}"] if options.input else []
    scored = (options.mode or 1) == 1 and not options.input
    metrics = distill(opened(options), chosen(options), options.bumps, options.out, words, scored)
    closing_table(metrics, f"{options.out}: see bumps.png and {FORMULA}")
    return 0
