"""A flow's streamlines."""

from itertools import permutations
from pathlib import Path

import numpy as np

from bumpcli.problems.problem import Problem
from bumpcli.reports.canvas import image, inside, panels, plane, plane_axes
from bumpcli.reports.fields import View, held_text

PIXELS = 120


def velocity(problem: Problem) -> tuple[int, int] | None:
    """The unknowns that are a velocity along the drawn axes: those of an equation of continuity, or else
    those that multiply a derivative along each axis."""
    if len(problem.space) < 2:
        return None
    a, b = plane_axes(problem)
    for equation in problem.equations:
        slots = set(equation.slots)
        slopes = dict(zip(equation.slots, equation.slopes, strict=False))
        first_order = all(len(axes) < 2 for _, axes in slots)
        for u, v in permutations(range(len(problem.unknowns)), 2):
            if first_order and {(u, (a,)), (v, (b,))} <= slots and not {(u, (b,)), (v, (a,))} & slots:
                return u, v
            carriers = ((u, a), (v, b))
            if all(
                (u, (k,)) in slots and slopes[u, (k,)].has(problem.symbols.jet((w, ()))) for w, k in carriers
            ):
                return u, v
    return None


def draw_streamlines(view: View, components: tuple[int, int], path: Path) -> None:
    """Over the speed, at the last time."""
    problem, shown = view.problem, plane_axes(view.problem)
    x = plane(
        problem, {} if problem.time is None else {problem.time: problem.domain.hi[problem.time]}, PIXELS
    )
    u, v = inside(problem, x, whole := view.predicted(x)[list(components)])
    names = ", ".join(problem.unknowns[k] for k in components)
    with panels(path, 1, 1, view.title, width=6) as ((axes,),):
        axes.figure.set_figheight(4.5)
        title = "; ".join(filter(None, [f"speed of ({names})", held_text(problem, x, shown)]))
        image(axes, problem, x, np.hypot(*whole), title)
        ticks = (np.linspace(x[k, 0], x[k, -1], PIXELS) for k in shown)
        parts = (np.ma.masked_invalid(part.reshape(PIXELS, PIXELS)) for part in (u, v))
        axes.streamplot(*ticks, *parts, color="white", linewidth=0.7, arrowsize=0.8)
