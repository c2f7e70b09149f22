"""What all figures share. They are drawn with no window, and users' text is never read as TeX."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from contourpy import contour_generator
from matplotlib import rc_context
from matplotlib.collections import Collection, QuadMesh
from matplotlib.figure import Figure
from matplotlib.path import Path as Outline

from bumpcli.arrays import Array
from bumpcli.problems.problem import Problem
from bumpcli.runs.files import replacing

PIXELS = 160
BISECTIONS = 6  # of a pixel, to place an outline
SIGNED = 0.05  # a field is signed if its lesser side reaches this share of the greater
SLENDER = 12  # a region that is more slender than this would be a line, so it is stretched
PDF_DPI = 200  # of what is rasterised in a PDF
DENSE = 1_000  # marks in one collection; more are rasterised
_with_pdf = ContextVar("with_pdf", default=True)


class Picture(Figure):
    """A notebook shows it, whether or not pyplot has been loaded."""

    def _repr_png_(self) -> bytes:
        self.savefig(buffer := io.BytesIO(), format="png", dpi=100)
        return buffer.getvalue()


Target = Path | list[Figure]  # a file to save to, or a list to add the figure to


@contextmanager
def panels(path: Target, rows: int, columns: int, title: str, width: float = 4.2) -> Iterator[Any]:
    """A (rows, columns) array of axes, which is saved when the block ends: as a PNG, and as a PDF."""
    figure = Picture(figsize=(width * columns, 3.3 * rows + 0.3), layout="constrained")
    figure.suptitle(title, parse_math=False)
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")  # glyphs that the font lacks, and curves with nothing to show
        yield figure.subplots(rows, columns, squeeze=False)
        if isinstance(path, list):
            path.append(figure)
            return
        with replacing(path) as temporary:
            # The usual level of compression takes twice as long
            figure.savefig(temporary, dpi=100, format="png", pil_kwargs={"compress_level": 3})
        if _with_pdf.get():
            _save_pdf(figure, path.with_suffix(".pdf"))


@contextmanager
def png_only() -> Iterator[None]:
    """For pictures that somebody is waiting for."""
    token = _with_pdf.set(False)
    try:
        yield
    finally:
        _with_pdf.reset(token)


def _save_pdf(figure: Figure, path: Path) -> None:
    figure.set_layout_engine("none")  # the PNG's layout stands
    for collection in figure.findobj(Collection):
        if _is_dense(collection):
            collection.set_rasterized(True)
    with replacing(path) as temporary, rc_context({"pdf.fonttype": 42}):  # journals refuse Type 3 fonts
        figure.savefig(temporary, dpi=PDF_DPI, format="pdf", metadata={"CreationDate": None})


def _is_dense(collection: Any) -> bool:
    if isinstance(collection, QuadMesh):
        return True
    return max(len(collection.get_paths()), len(collection.get_offsets())) > DENSE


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


def masked(problem: Problem, x: Array, values: Array) -> tuple[Array, list[Array]]:
    """Images (..., side, side) on `plane`, with values a little beyond the region; and the region's outlines
    (count, 2), which cut them off. There are none if it fills the plane."""
    side, axes = round(x.shape[1] ** 0.5), plane_axes(problem)
    images = values.reshape(*values.shape[:-1], side, side)
    within = problem.region.contains(x).reshape(side, side)
    if within.all() or not within.any():
        return np.where(within, images, np.nan), []
    padded = np.pad(within, 2)
    near = np.any([np.roll(padded, shift, (0, 1)) for shift in product(range(-2, 3), repeat=2)], axis=0)[
        2:-2, 2:-2
    ]
    known = np.ma.masked_invalid(images[..., within])
    images = np.where(near, images.clip(known.min(), known.max()) if known.count() else images, np.nan)
    lines: Any = contour_generator(z=1.0 * padded, line_type="Separate").lines(0.5)
    middles = np.vstack(lines)  # each is midway between a pixel within and one without
    ends = np.array([np.floor(middles), np.ceil(middles)])
    ends = np.where(padded[tuple(ends[0].T[::-1].astype(int))][:, None], ends, ends[::-1])
    inner, outer = problem.domain.lo[axes] + (ends - 1.5) / side * problem.domain.size[axes]
    points = np.repeat(x[:, :1], len(middles), axis=1)
    for _ in range(BISECTIONS):
        points[axes] = (middle := (inner + outer) / 2).T
        here = (problem.region.contains(points) & problem.domain.contains(points))[:, None]
        inner, outer = np.where(here, middle, inner), np.where(here, outer, middle)
    return images, np.split(inner, np.cumsum([len(line) for line in lines])[:-1])


def image(axes: Any, problem: Problem, x: Array, values: Array, title: str, **style: Any) -> None:
    """A field on `plane`, cut off at the region's outline."""
    (shown, outlines), extent = masked(problem, x, values), frame(axes, problem, title)
    style = style or colours(shown)
    drawn = axes.imshow(
        shown, origin="lower", extent=extent, aspect=axes.get_aspect(), interpolation="nearest", **style
    )
    if outlines:
        drawn.set_clip_path(Outline.make_compound_path(*map(Outline, outlines)), axes.transData)
    colour_bar(axes, drawn)


def colour_bar(axes: Any, drawn: Any) -> None:
    bar = axes.figure.colorbar(drawn, cax=axes.inset_axes([1.04, 0, 0.045, 1]))
    bar.ax.yaxis.set_offset_position("left")  # or a factor such as 1e-7 runs into the title
