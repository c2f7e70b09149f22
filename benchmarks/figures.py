"""Draw the manual's pictures of runs again. The benchmarks and the studies draw their own."""

import re
import shutil
from pathlib import Path
from tempfile import TemporaryDirectory

from bumpcli.cli.main import main

DOCS = Path(__file__).resolve().parents[1] / "docs"


def bump(*arguments: object) -> None:
    if status := main([str(argument) for argument in arguments]):
        raise SystemExit(status)


def runs() -> list[tuple[str, str, str]]:
    """Each picture's name in the manual, its problem, and its name in the run folder."""
    found = [
        ("bar", "examples/bar.yaml", "patches.png"),
        ("patches", "benchmarks/problems/singular_corner.yaml", "patches.png"),
    ]
    for section in (DOCS / "gallery.md").read_text("utf-8").split("\n## ")[1:]:
        (problem,), (name,) = re.findall(r"problem=(\S+)", section), re.findall(r"figures/(\w+)", section)
        found.append((name, problem, [*re.findall(r"picture is `(.*?)`", section), "solution.png"][0]))
    return found


if __name__ == "__main__":
    with TemporaryDirectory() as scratch:
        for name, problem, picture in runs():
            bump("train", f"problem={DOCS.parent / problem}", f"hydra.run.dir={scratch}/{name}")
            shutil.copy(Path(scratch, name, picture), DOCS / "figures" / f"{name}.png")
        bump("check", DOCS.parent / "examples/link.yaml", "--out", DOCS / "figures/link_walls.png")
        bump("train", "problem=poisson", "grow=on", f"hydra.run.dir={scratch}/poisson")
        bump("distill", f"{scratch}/poisson", "--bumps", 8, "--out", f"{scratch}/lobes")
        shutil.copy(Path(scratch, "lobes", "bumps.png"), DOCS / "figures" / "lobes.png")
        print(Path(scratch, "lobes", "formula.txt").read_text("utf-8"))
