"""What all figures share. They are drawn with no window, and users' text is never read as TeX."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from bumpcli.arrays import Array
from bumpcli.problems.problem import Problem
from bumpcli.runs.files import replacing

PIXELS = 160
SIGNED = 0.05  # a field is signed if its lesser side reaches this share of the greater
SLENDER = 12  # a region that is more slender than this would be a line, so it is stretched


@contextmanager
def panels(path: Path, rows: int, columns: int, title: str, width: float = 4.2) -> Iterator[Any]:
    """A (rows, columns) array of axes, which is saved when the block ends."""
    figure = Figure(figsize=(width * columns, 3.3 * rows + 0.3), layout="constrained")
    figure.suptitle(title, parse_math=False)
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")  # glyphs that the font lacks, and curves with nothing to show
        yield figure.subplots(rows, columns, squeeze=False)
        with replacing(path) as temporary:
            figure.savefig(
                temporary, dpi=100, format="png", pil_kwargs={"compress_level": 3}
            )  # 6 takes twice as long


def plane_axes(problem: Problem) -> list[int]:
    """Space, then time, then parameters."""
    return [*problem.space, *([] if problem.time is None else [problem.time]), *problem.symbols.parameters][
        :2
    ]


def plane(problem: Problem, held: dict[int, float], pixels: int = PIXELS) -> Array:
    """Points (dim, pixels²) at the centres of an image's pixels. Other coordinates are `held`, or midway."""
    unit, ticks = np.full((problem.dim, pixels**2), 0.5), (np.arange(pixels) + 0.5) / pixels
    unit[plane_axes(problem)] = np.reshape(np.meshgrid(ticks, ticks), (2, -1))
    x = problem.domain.at(unit)
    for axis, value in held.items():
        x[axis] = value
    return x


def keeps_its_shape(problem: Problem) -> bool:
    (a, b), size = plane_axes(problem), problem.domain.size
    return b in problem.space and bool(1 / SLENDER <= size[a] / size[b] <= SLENDER)


def colours(*fields: Array) -> dict[str, Any]:
    """One colour scale for all the fields. If they change sign, it is centred on zero."""
    values = np.concatenate([field[np.isfinite(field)] for field in fields])
    least, most = (float(values.min()), float(values.max())) if values.size else (0.0, 1.0)
    top = max(most, -least)
    if min(most, -least) > SIGNED * top:
        return {"cmap": "RdBu_r", "vmin": -top, "vmax": top}
    return {"cmap": "viridis", "vmin": least, "vmax": most}


def inside(problem: Problem, x: Array, values: Array) -> Array:
    return np.where(problem.region.contains(x), values, np.nan)


def frame(axes: Any, problem: Problem, title: str = "") -> list[float]:
    """Label the plane, and give its extent."""
    (a, b), box = plane_axes(problem), problem.domain
    axes.set(
        xlabel=problem.coordinates[a],
        ylabel=problem.coordinates[b],
        title=title,
        aspect="equal" if keeps_its_shape(problem) else "auto",
    )
    axes.set(xlim=(box.lo[a], box.hi[a]), ylim=(box.lo[b], box.hi[b]))
    axes.locator_params(axis="x", nbins=5)  # more labels than these can run into each other
    return [box.lo[a], box.hi[a], box.lo[b], box.hi[b]]


def image(axes: Any, problem: Problem, x: Array, values: Array, title: str, **style: Any) -> None:
    """A field on `plane`, masked to the region."""
    side = round(len(values) ** 0.5)
    masked = np.ma.masked_invalid(inside(problem, x, values)).reshape(side, side)
    style = style or colours(masked.filled(np.nan))
    extent = frame(axes, problem, title)
    drawn = axes.imshow(
        masked, origin="lower", extent=extent, aspect=axes.get_aspect(), interpolation="nearest", **style
    )
    colour_bar(axes, drawn)


def colour_bar(axes: Any, drawn: Any) -> None:
    bar = axes.figure.colorbar(drawn, cax=axes.inset_axes([1.04, 0, 0.045, 1]))
    bar.ax.yaxis.set_offset_position("left")  # or a factor such as 1e-7 runs into the title
