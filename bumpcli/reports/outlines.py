"""The bumps, drawn over the solution."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.collections import LineCollection

from bumpcli.arrays import Array
from bumpcli.limits import MESHED
from bumpcli.networks.models.bump import Bumps
from bumpcli.networks.models.solutions import Piece
from bumpcli.networks.models.spinn import Spinn
from bumpcli.reports.canvas import colours, image, inside, panels, plane, plane_axes
from bumpcli.reports.fields import View

MOST_MARGIN = 0.5  # of the domain: bumps beyond the walls shape the solution too
NUMBERED = 20  # up to so many bumps are drawn boldly, with their numbers in bumps.csv
LABEL = {"facecolor": "white", "alpha": 0.7, "linewidth": 0, "pad": 1}
_SIDE = np.linspace(-1, 1, 9) - 1j
_LOOP = np.concatenate([_SIDE * 1j**turn for turn in range(4)])
SQUARE = np.c_[_LOOP.real, _LOOP.imag]  # with points along its sides, which a time map bends


def draw_bumps(view: View, path: Path) -> None:
    problem, shown = view.problem, plane_axes(view.problem)
    pieces = [piece for piece in view.solution.pieces(problem) if isinstance(piece.model, Bumps | Spinn)]
    if not pieces or problem.dim > MESHED:  # there, each bump covers the whole domain
        return
    drawn = [k for k, kind in enumerate(pieces[0].chart.kinds) if kind != "absent"]
    with panels(path, 1, 1, view.title, width=6) as ((axes,),):
        if len(drawn) == 1:
            (_terms if view.distilled else _profiles)(axes, view, pieces, drawn[0])
            return
        axes.figure.set_figheight(5.2)
        time = problem.time
        x = plane(problem, {} if time is None or time in shown else {time: problem.domain.lo[time]})
        values = inside(problem, x, view.predicted(x)[0])
        image(
            axes,
            problem,
            x,
            values,
            "centres, and where each has fallen by 40%",
            alpha=0.8,
            **colours(values),
        )
        found = [_outlines(piece, shown) for piece in pieces]
        faint = float(np.clip(40 / sum(len(outlines) for _, outlines in found), 0.12, 0.6))
        for centres, outlines in found:
            width = 0.4 if len(outlines) > NUMBERED else 1.0
            axes.add_collection(
                LineCollection(list(outlines), colors="k", linewidths=width, alpha=faint), autolim=False
            )
            for k, centre in enumerate(centres.T if len(found) == 1 and len(outlines) <= NUMBERED else ()):
                axes.annotate(str(k), centre, (3, 3), textcoords="offset points", bbox=LABEL, fontsize=8)
            axes.plot(*centres, ".", color="tab:red", markersize=3)
        every, box = np.hstack([centres for centres, _ in found]), problem.domain
        for k, along, set_limits in zip(shown, every, (axes.set_xlim, axes.set_ylim), strict=True):
            beyond = np.array([box.lo[k] - along.min(), along.max() - box.hi[k]]) / box.size[k]
            below, above = box.size[k] * (0.03 + beyond.clip(0, MOST_MARGIN))
            set_limits(box.lo[k] - below, box.hi[k] + above)


def _outlines(piece: Piece, shown: list[int]) -> tuple[Array, Array]:
    """Rectangles for bumps and ellipses for nodes, in the plane of two coordinates."""
    model = piece.model
    assert isinstance(model, Bumps | Spinn)
    centres, loop = model.centres, SQUARE
    if isinstance(model, Bumps):
        reach = model.reach()
    else:
        centres, loop = centres[:-1], SQUARE / np.linalg.norm(SQUARE, axis=1, keepdims=True)
        reach = np.eye(model.dim) / model.densities[:-1, None]
    sides = [sum(kind != "absent" for kind in piece.chart.kinds[:k]) for k in shown]
    points = centres[:, None] + loop @ reach[:, sides] * ("circle" not in piece.chart.kinds)
    outlines = piece.chart.coordinates(points.reshape(-1, model.dim).T)[shown].T.reshape(len(centres), -1, 2)
    return piece.chart.coordinates(centres.T)[shown], outlines


def _profiles(axes: Any, view: View, pieces: list[Piece], along: int) -> None:
    for piece in pieces:
        unit = np.zeros((view.problem.dim, 400))
        unit[along] = np.linspace(0, 1, 400)
        x = piece.chart.box.at(unit)
        shapes = piece.model.features(piece.chart.inputs(x).T)  # type: ignore[attr-defined]
        axes.plot(x[along], shapes / max(shapes.max(), 1e-300), linewidth=0.7)
    axes.set(xlabel=view.problem.coordinates[along], title="the units, without their heights")


def _terms(axes: Any, view: View, pieces: list[Piece], along: int) -> None:
    """A distilled model's bumps hardly cancel, so they can be drawn at their heights, under their sum."""
    (piece,), x = pieces, view.line()
    model, chart = piece.model, piece.chart
    assert isinstance(model, Bumps)
    terms = chart.offset[0] + chart.scale[0] * model.heights[:, 0] * model.features(chart.inputs(x).T)
    for k, term in enumerate(terms.T):
        axes.plot(x[along], term, linewidth=1, label=str(k) if len(model) <= NUMBERED / 2 else None)
    axes.plot(x[along], view.predicted(x)[0], "k--", linewidth=1.5, label="sum")
    axes.set(
        xlabel=view.problem.coordinates[along],
        ylabel=view.problem.unknowns[0],
        title="each bump, on the offset",
    )
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1), fontsize=8)
