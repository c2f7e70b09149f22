"""The patches, drawn over the solution."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from matplotlib.collections import PolyCollection

from bumpcli.patches.solution import Slabs
from bumpcli.problems.window import Window
from bumpcli.reports.canvas import image, panels, plane, plane_axes
from bumpcli.reports.fields import View, held_text


def draw_patches(view: View, solution: Slabs, path: Path) -> None:
    """Above two coordinates, those that a section through the middle meets."""
    if isinstance(window := view.problem.region, Window):
        view = replace(view, problem=window.solved, title=f"{view.title}; in the solver's mapped coordinates")
    problem = view.problem
    lo, hi = (np.vstack([getattr(part.tree, end) for part in solution.parts]) for end in ("lo", "hi"))
    title = f"{len(lo):,} patch{'es' * (len(lo) > 1)}" + f" in {len(solution.parts):,} slabs" * (
        len(solution.parts) > 1
    )
    if problem.dim == 1:
        with panels(path, 2, 1, view.title, width=5.5) as ((above,), (below,)):
            x = view.line()
            above.plot(x[0], np.where(problem.region.touches(x), view.predicted(x)[0], np.nan))
            above.plot(lo[:, 0], view.predicted(lo.T)[0], "|", color="tab:red")
            above.set(ylabel=problem.unknowns[0], title=title)
            below.hlines(hi[:, 0] - lo[:, 0], lo[:, 0], hi[:, 0], color="tab:red", capstyle="projecting")
            below.set(
                xlabel=problem.coordinates[0],
                ylabel="length of each patch",
                yscale="log",
                xlim=above.get_xlim(),
            )
        return
    shown, x = plane_axes(problem), plane(problem, {})
    met = np.delete((lo <= x[:, 0]) & (x[:, 0] < hi), shown, axis=1).all(axis=1)
    (a, b), (c, d) = lo[met][:, shown].T, hi[met][:, shown].T
    with panels(path, 1, 1, view.title, width=6) as ((axes,),):
        axes.figure.set_figheight(5.2)
        image(
            axes,
            problem,
            x,
            view.predicted(x)[0],
            "; ".join(filter(None, [title, held_text(problem, x, shown)])),
        )
        corners = np.array([[a, b], [c, b], [c, d], [a, d]]).transpose(2, 0, 1)
        axes.add_collection(
            PolyCollection(list(corners), facecolors="none", edgecolors="k", linewidths=0.4), autolim=False
        )
