"""The region, with the points of each condition."""

from pathlib import Path

import numpy as np

from bumpcli.arrays import Array
from bumpcli.networks.collocation.points import Cloud
from bumpcli.problems.problem import Problem
from bumpcli.reports.canvas import frame, panels, plane, png_only

MOST_PANELS = 24


def draw_region(problem: Problem, path: Path) -> None:
    """One panel for each entry. Above two dimensions, the first three coordinates are shown."""
    cloud = Cloud(problem.domain, problem.time, 300, 60 if problem.dim < 3 else 120, seed=0)
    groups: dict[str, Array] = {"equations": cloud.sites(problem.interior, "inside").x}
    for condition in problem.conditions:
        x = cloud.sites(condition.place, condition.text).x
        if (axis := condition.periodic) is not None:
            x = np.hstack([x, np.where(np.arange(problem.dim)[:, None] == axis, problem.domain.hi[axis], x)])
        groups[f"{condition.label}\n{condition.text[:44]}"] = x
    if problem.data:
        groups["data"] = problem.data.x
    shown = list(groups.items())[:MOST_PANELS]
    columns = min(3, len(shown))
    with png_only(), panels(path, -(-len(shown) // columns), columns, problem.name) as grid:
        for axes in grid.flat:
            axes.set_axis_off()
        for axes, (title, x) in zip(grid.flat, shown, strict=False):
            if problem.dim > 2:
                axes = axes.figure.add_subplot(axes.get_subplotspec(), projection="3d")
                axes.plot(*groups["equations"][:3], ".", color="0.8", markersize=2)
                axes.plot(*x[:3], ".", markersize=3)
                axes.set(**dict(zip(("xlabel", "ylabel", "zlabel"), problem.coordinates, strict=False)))
            elif problem.dim == 2:
                inside = problem.region.contains(plane(problem, {}, 300)).reshape(300, 300)
                extent = frame(axes, problem)
                axes.imshow(
                    inside,
                    origin="lower",
                    extent=extent,
                    aspect=axes.get_aspect(),
                    cmap="Greys",
                    vmin=0,
                    vmax=6,
                )
                axes.plot(*(x[::-1] if problem.time == 0 else x), ".", clip_on=False)
            else:
                axes.plot(groups["equations"][0], 0 * groups["equations"][0], "s", color="0.85")
                axes.plot(x[0], 0 * x[0], "o" if x.size < 9 else ".")
                axes.set(xlabel=problem.coordinates[0], yticks=[])
            axes.set_axis_on()
            axes.set_title(title, parse_math=False, fontsize=10)
