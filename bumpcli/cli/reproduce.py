"""`bump reproduce`: run one of the paper's comparisons, and print ours beside its figures."""

import argparse
import importlib
from pathlib import Path

from bumpcli.studies.study import BUDGETS, Study, duration

STUDIES = (
    "table1",
    "table3",
    "table4",
    "literal",
    "ladder",
    "advection",
    "pruning",
    "optimizers",
    "benchmarks",
)


def main(arguments: list[str]) -> int:
    parser = argparse.ArgumentParser(
        "bump reproduce", description="Run again, it skips the cells that are done."
    )
    parser.add_argument("name", choices=[*STUDIES, "all"])
    parser.add_argument("--budget", choices=BUDGETS, default="default")
    parser.add_argument("--seeds", type=int, default=1, help="how many each cell takes; default: %(default)s")
    parser.add_argument("--out", type=Path, default=Path("outputs/reproduce"), help="default: %(default)s")
    options, failed = parser.parse_args(arguments), False
    if options.seeds < 1:
        parser.error(f"--seeds is how many seeds each cell takes, so at least 1, not {options.seeds}")
    names = list(STUDIES) if options.name == "all" else [options.name]
    studies = {name: importlib.import_module(f"bumpcli.studies.{name}") for name in names}
    minutes = sum(own.MINUTES[options.budget] for own in studies.values())
    more = f" for the first of {options.seeds} seeds" * (options.seeds > 1)
    print(f"From scratch, this takes about {duration(minutes)} on two cores{more}.", flush=True)
    for name in names:
        study = Study(options.out / options.budget / name, options.budget, options.seeds)
        studies[name].run(study)
        failed |= study.failed
    return int(failed)
