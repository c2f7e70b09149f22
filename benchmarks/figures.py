"""Draw the manual's pictures of runs again. The benchmarks and the studies draw their own."""

import re
import shutil
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from bumpcli.cli.main import main
from bumpcli.networks.models.bump import Bumps
from bumpcli.reports.canvas import colour_bar, panels, png_only

DOCS = Path(__file__).resolve().parents[1] / "docs"
SHARPNESSES = 1.5, 2, 3, 5
SHOWN_IN_THE_PLANE = 3


def bump(*arguments: object) -> None:
    if status := main([str(argument) for argument in arguments]):
        raise SystemExit(status)


def runs() -> list[tuple[str, str, str]]:
    """Each picture's name in the manual, its problem, and its name in the run folder."""
    found = [
        ("angle", "examples/angle.yaml", "solution.png"),
        ("bar", "examples/bar.yaml", "patches.png"),
        ("patches", "benchmarks/problems/singular_corner.yaml", "patches.png"),
    ]
    for section in (DOCS / "gallery.md").read_text("utf-8").split("\n## ")[1:]:
        (problem,), (name,) = re.findall(r"problem=(\S+)", section), re.findall(r"figures/(\w+)", section)
        found.append((name, problem, [*re.findall(r"picture is `(.*?)`", section), "solution.png"][0]))
    return found


def unit_bump(sharpness: float) -> Bumps:
    """At the origin of the plane, with sides and height 1."""
    ones = np.ones(2)
    shape = Bumps.placed(np.zeros((1, 2)), ones, 1.0, sharpness, (-ones, ones), outputs=1)
    return shape.with_heights(np.ones((1, 1)))


def draw_profiles(path: Path) -> None:
    """The paper's picture of one bump: its profile and slope along y = 0, and its shape in the plane."""
    x = np.linspace(-1.5, 1.5, 601)
    line = np.stack([x, np.zeros_like(x)])
    grid = np.array(np.meshgrid(x[::4], x[::4]))
    value, slope = (0, ()), (0, (0,))
    with png_only(), panels(path, 2, 2, "A bump with unit sides, by its sharpness p", width=4.6) as axes:
        (profiles, slopes), (plane, unused) = axes
        for sharpness in SHARPNESSES:
            jet = unit_bump(sharpness).jet(line, (value, slope))
            profiles.plot(x, jet[0], label=f"p = {sharpness}")
            slopes.plot(x, jet[1])
        profiles.set(xlabel="x", ylabel="ψ(x, 0)", title="profile")
        profiles.legend()
        slopes.set(xlabel="x", ylabel="∂ψ/∂x (x, 0)", title="slope")

        heights = unit_bump(SHOWN_IN_THE_PLANE).jet(grid.reshape(2, -1), (value,)).reshape(grid[0].shape)
        colour_bar(plane, plane.pcolormesh(*grid, heights))
        plane.set(xlabel="x", ylabel="y", title=f"p = {SHOWN_IN_THE_PLANE}", aspect="equal")
        surface = plane.figure.add_subplot(unused.get_subplotspec(), projection="3d")
        unused.remove()
        surface.plot_surface(*grid, heights, cmap="viridis", rcount=151, ccount=151, antialiased=False)
        surface.set(xlabel="x", ylabel="y", title=f"p = {SHOWN_IN_THE_PLANE}")


def draw_ednn_errors(scratch: str) -> None:
    bump("reproduce", "table3", "--out", scratch)
    shutil.copy(Path(scratch, "default", "table3", "ednn_errors.png"), DOCS / "figures")


if __name__ == "__main__":
    draw_profiles(DOCS / "figures" / "bump_profiles.png")
    with TemporaryDirectory() as scratch:
        draw_ednn_errors(scratch)
        for name, problem, picture in runs():
            bump("train", f"problem={DOCS.parent / problem}", f"hydra.run.dir={scratch}/{name}")
            shutil.copy(Path(scratch, name, picture), DOCS / "figures" / f"{name}.png")
        bump("check", DOCS.parent / "examples/link.yaml", "--out", DOCS / "figures/link_walls.png")
        bump("train", "problem=poisson", "grow=on", f"hydra.run.dir={scratch}/poisson")
        bump("distill", f"{scratch}/poisson", "--bumps", 8, "--out", f"{scratch}/lobes")
        shutil.copy(Path(scratch, "lobes", "bumps.png"), DOCS / "figures" / "lobes.png")
        print(Path(scratch, "lobes", "formula.txt").read_text("utf-8"))
