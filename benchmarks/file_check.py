"""What the check against the file adds to a run's time, as a ratio within each run."""

# ruff: noqa: E402
from bumpcli.cli.main import share_cores

share_cores()

import tempfile
import time
from pathlib import Path
from unittest import mock

import numpy as np

import bumpcli
from bumpcli.patches.estimates import conformity

ROOT = Path(__file__).resolve().parents[1]


def share_of(path: Path) -> float:
    """Of the rest of `solve`, with no figures and with every library loaded already."""
    checks, check = [0.0], conformity.broken

    def timed(*arguments: object) -> list[str]:
        started = time.perf_counter()
        found = check(*arguments)
        checks.append(time.perf_counter() - started)
        return found

    with mock.patch.object(conformity, "broken", timed), tempfile.TemporaryDirectory() as folder:
        started = time.perf_counter()
        bumpcli.solve(path, folder=folder, figures=False)
        whole = time.perf_counter() - started
    print(f"{path.stem:16}{whole:7.2f} s, of which the check {sum(checks):.3f} s", flush=True)
    return sum(checks) / (whole - sum(checks))


if __name__ == "__main__":
    bumpcli.solve(ROOT / "examples/composite.yaml", save=False)
    shares = [share_of(path) for path in sorted((ROOT / "examples").glob("*.yaml"))]
    print(f"The check adds {np.median(shares):.1%} in the median, and {max(shares):.1%} at most.")
