"""`bump resume`: continue a run from its checkpoint, or extend a finished one."""

import argparse

from bumpcli.cli.folders import add_run, opened
from bumpcli.errors import RunError, unknown
from bumpcli.jobs import pipeline
from bumpcli.problems.documents import parse_document
from bumpcli.reports.console import closing_table

CHANGEABLE = [
    f"trainer.{key}"
    for key in ("steps", "max_seconds", "max_gigabytes", "tolerance", "patience", "checkpoint_seconds")
] + ["device"]


def main(arguments: list[str]) -> int:
    parser = argparse.ArgumentParser("bump resume", description="Continue or extend a run.")
    add_run(parser)
    parser.add_argument(
        "limits", nargs="*", metavar="KEY=VALUE", help=f"new totals for {', '.join(CHANGEABLE)}"
    )
    options = parser.parse_intermixed_args(arguments)
    limits: dict[str, object] = {}
    for key, _, value in (override.partition("=") for override in options.limits):
        if key not in CHANGEABLE:
            raise unknown("setting for resume", key, CHANGEABLE)
        limits |= parse_document(f"{key.removeprefix('trainer.')}: {value}")
    metrics = pipeline.resume(opened(options), limits)
    closing_table(metrics, options.run)
    if metrics["stop_reason"] == "diverged":
        raise RunError(f"training diverged at step {metrics['steps']}.")
    return 0
