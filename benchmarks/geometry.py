"""How the time grows with the corners of an outline, the triangles of a part, and the number of holes.

A time is the whole solve, with reading the file and the check, but with no figures.
"""

# ruff: noqa: E402
from bumpcli.cli.main import share_cores

share_cores()

import argparse
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
import trimesh

import bumpcli
from bumpcli.reports import tables
from bumpcli.runs.files import write_text

FLOW = {"equations": ["Δu = -1"], "conditions": ["u = 0 on boundary"], "quantities": {"flow": "integral(u)"}}


def corners(count: int, folder: Path) -> dict[str, Any]:
    """A duct with five lobes."""
    angle = 2 * np.pi * np.arange(count) / count
    z = (1 + 0.2 * np.cos(5 * angle)) * np.exp(1j * angle)
    np.savetxt(folder / "duct.csv", np.c_[z.real, z.imag], delimiter=",", header="x,y", comments="")
    shapes = {"duct": {"polygon": str(folder / "duct.csv")}}
    return {"domain": {"x": [-1.3, 1.3], "y": [-1.3, 1.3]}, "shapes": shapes, "region": "duct"}


def triangles(count: int, folder: Path) -> dict[str, Any]:
    """A ring."""
    around = round((count / 5) ** 0.5)
    trimesh.creation.torus(1, 0.4, round(count / 2 / around), around).export(folder / "ring.stl")
    domain = {"x": [-1.4, 1.4], "y": [-1.4, 1.4], "z": [-0.4, 0.4]}
    return {"domain": domain, "shapes": {"ring": {"mesh": str(folder / "ring.stl")}}, "region": "ring"}


def holes(count: int, _: Path) -> dict[str, Any]:
    """A bundle of rods, each in a unit square of its own."""
    rng, rows = np.random.default_rng(0), max(k for k in range(1, int(count**0.5) + 1) if count % k == 0)
    centres = np.indices((count // rows, rows)).reshape(2, -1).T + rng.uniform(0.4, 0.6, (count, 2))
    shapes = {f"h{k}": {"center": c, "radius": rng.uniform(0.15, 0.3)} for k, c in enumerate(centres)}
    domain = {"x": [0, count // rows], "y": [0, rows]}
    return {"domain": domain, "shapes": shapes, "region": " - ".join(["box", *shapes])}


SERIES = {
    corners: ((200, 2_000, 20_000), 1e-4),
    triangles: ((5_000, 50_000, 500_000), 1e-2),
    holes: ((10, 100), 1e-3),
}


def timed(document: dict[str, Any], tolerance: float, folder: Path) -> tuple[float, dict[str, Any]]:
    started, limits = time.perf_counter(), {"tolerance": tolerance, "max_seconds": 600}
    solution = bumpcli.solve(
        document | FLOW, folder=folder / "run", figures=False, overwrite=True, trainer=limits
    )
    return time.perf_counter() - started, solution.metrics


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("outputs/benchmarks"))
    out, rows = parser.parse_args().out, []
    with tempfile.TemporaryDirectory() as scratch:
        timed(corners(40, Path(scratch)), 1e-2, Path(scratch))  # loads the kernels
        for make, (counts, tolerance) in SERIES.items():
            before = None
            for count in counts:
                seconds, metrics = timed(make(count, Path(scratch)), tolerance, Path(scratch))
                flow = f"{metrics['quantities']['flow']:.6g} ± {metrics['quantity_errors']['flow']:.0e}"
                row = {"geometry": f"{count:,} {make.__name__}", "tolerance": f"{tolerance:.0e}"}
                row |= {"verdict": metrics["verdict"], "flow": flow, "seconds": f"{seconds:.1f}"}
                rows.append(row | {"over the row above": f"{seconds / before:.1f}×" if before else ""})
                print(*rows[-1].values(), flush=True)
                before = seconds
    write_text(out / "geometry.md", tables.markdown(rows))
