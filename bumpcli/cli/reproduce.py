"""`bump reproduce`: run one of the paper's comparisons, and print ours beside its figures."""

import argparse
from pathlib import Path

from bumpcli.studies import optimizers, pruning, table1, table3, table4
from bumpcli.studies.study import Study

STUDIES = {
    "table1": table1.run,
    "table3": table3.run,
    "table4": table4.run,
    "pruning": pruning.run,
    "optimizers": optimizers.run,
}


def main(arguments: list[str]) -> int:
    parser = argparse.ArgumentParser(
        "bump reproduce", description="Run again, it skips the cells that are done."
    )
    parser.add_argument("name", choices=[*STUDIES, "all"])
    parser.add_argument("--budget", choices=["smoke", "default", "paper"], default="default")
    parser.add_argument("--out", type=Path, default=Path("outputs/reproduce"), help="default: %(default)s")
    options, failed = parser.parse_args(arguments), False
    for name in STUDIES if options.name == "all" else [options.name]:
        study = Study(options.out / options.budget / name, options.budget)
        STUDIES[name](study)
        failed |= study.failed
    return int(failed)
