"""A solution and its error as plots, with a frame for each position of the slider."""

from dataclasses import dataclass, replace

import numpy as np

from bumpcli.arrays import Array
from bumpcli.problems.problem import Problem
from bumpcli.problems.solutions import Modal
from bumpcli.reports.canvas import colours, keeps_its_shape, masked, plane, plane_axes
from bumpcli.reports.fields import View, held_text
from bumpcli.reports.pages.markup import Plot, label, layout, packed

CURVE_POINTS, CURVE_FRAMES = 300, 31
IMAGE_PIXELS, IMAGE_FRAMES = 72, 11  # these keep the evaluation to a fraction of a second
STILL_PIXELS = 120
SCALES = {"viridis": "Viridis", "RdBu_r": [[0, "#053061"], [0.5, "#f7f7f7"], [1, "#67001f"]]}


@dataclass
class Frames:
    """The same points of the drawn axes, in each of several sections or modes."""

    drawn: list[int]
    views: list[View]
    points: list[Array]
    labels: list[str]

    @staticmethod
    def of(view: View) -> "Frames":
        """Space is drawn. The slider takes the modes, or else time, a parameter or a third coordinate."""
        problem, box = view.problem, view.problem.domain
        drawn = plane_axes(problem)[: min(2, max(1, len(problem.space)))]
        order = [problem.time, *problem.symbols.parameters, *problem.space]
        moved = next((k for k in order if k is not None and k not in drawn), None)
        if len(drawn) == 2:
            x = plane(problem, {}, STILL_PIXELS if moved is None else IMAGE_PIXELS)
        elif problem.dim == 1:
            x = view.line()
        else:
            unit = np.full((problem.dim, CURVE_POINTS), 0.5)
            unit[drawn] = np.linspace(0, 1, CURVE_POINTS)
            x = box.at(unit)
        if isinstance(view.solution, Modal) and problem.eigenvalue:
            values = problem.eigenvalue.named(view.solution.eigenvalues)[: len(view.solution.eigenvalues)]
            views = [replace(view, solution=view.solution.mode(k)) for k in range(len(values))]
            names = [f"mode {k}: {problem.eigenvalue.name} = {v:.8g}" for k, v in enumerate(values, 1)]
            held = held_text(problem, x, drawn)
            return Frames(drawn, views, [x] * len(views), [f"{name}, {held}".strip(", ") for name in names])
        if moved is None:
            return Frames(drawn, [view], [x], [])
        stops = np.linspace(box.lo[moved], box.hi[moved], (CURVE_FRAMES, IMAGE_FRAMES)[len(drawn) - 1])
        points = [np.where(np.arange(problem.dim)[:, None] == moved, stop, x) for stop in stops]
        return Frames(drawn, [view] * len(points), points, [held_text(problem, x, drawn) for x in points])

    @property
    def problem(self) -> Problem:
        return self.views[0].problem

    def _batches(self) -> list[tuple[View, Array]]:
        """Sections of one solution are evaluated together."""
        if self.views[0] is self.views[-1]:
            return [(self.views[0], np.hstack(self.points))]
        return list(zip(self.views, self.points, strict=True))

    def plots(self) -> tuple[list[Plot], list[Plot]]:
        """The unknowns, and their errors."""
        problem, x = self.problem, np.hstack(self.points)
        values = np.hstack([view.predicted(x) for view, x in self._batches()])
        errors = self.views[0].errors(x, values)
        mask = np.where(problem.region.touches(x), 0, np.nan) if len(self.drawn) == 1 else 0
        fields = [self._plot(name, values[u] + mask, u) for u, name in enumerate(problem.unknowns)]
        return fields, [self._plot(name, error + mask, None) for name, error in errors.items()]

    def _plot(self, name: str, values: Array, unknown: int | None) -> Plot:
        """An unknown keeps one scale through the frames. An error, which may span many orders, does not."""
        values = np.where(np.isfinite(values), values, np.nan).reshape(len(self.points), -1)
        return (self._images if len(self.drawn) == 2 else self._curves)(name, values, unknown)

    def _curves(self, name: str, values: Array, unknown: int | None) -> Plot:
        problem, (axis,) = self.problem, self.drawn
        look, known = layout(name, problem.coordinates[axis], ""), values[np.isfinite(values)]
        if unknown is not None and known.size and (margin := np.ptp(known) / 20):
            look["yaxis"]["range"] = [float(known.min() - margin), float(known.max() + margin)]
        if unknown is None:
            look["yaxis"]["rangemode"] = "tozero"
        hover = "%{x:.6g}: %{y:.7g}<extra></extra>"
        traces = [
            {
                "x": packed(self.points[0][axis], "f8"),
                "mode": "lines",
                "name": "solution",
                "hovertemplate": hover,
            }
        ]
        if problem.dim == 1 and problem.data and unknown is not None and unknown in problem.data.fields:
            x, y = packed(problem.data.x[0], "f8"), packed(problem.data.fields[unknown], "f8")
            traces.append({"x": x, "y": y, "mode": "markers", "name": "data", "marker": {"size": 4}})
        return {"traces": traces, "layout": look, "frames": [[{"y": packed(row, "f8")}] for row in values]}

    def _images(self, name: str, values: Array, unknown: int | None) -> Plot:
        problem, (a, b), side = self.problem, self.drawn, round(values.shape[1] ** 0.5)
        look = layout(name, problem.coordinates[a], problem.coordinates[b])
        if keeps_its_shape(problem):
            look["yaxis"]["scaleanchor"] = "x"
        trace = {
            "type": "heatmap",
            "x": packed(self.points[0][a, :side], "f8"),
            "y": packed(self.points[0][b, ::side], "f8"),
            "colorbar": {"exponentformat": "e", "thickness": 14},
            "hoverongaps": False,
            "zsmooth": "fast" if unknown is not None else False,
            "hovertemplate": f"(%{{x:.4g}}, %{{y:.4g}}): %{{z:.7g}}<extra>{label(name)}</extra>",
        }
        images, outlines = zip(
            *(masked(problem, x, row) for x, row in zip(self.points, values, strict=True)), strict=True
        )
        styles = map(colours, images) if unknown is None else [colours(*images)] * len(values)
        frames = [
            [{"z": packed(row), "colorscale": SCALES[own["cmap"]], "zmin": own["vmin"], "zmax": own["vmax"]}]
            for row, own in zip(images, styles, strict=True)
        ]
        lo, hi = problem.domain.lo[self.drawn], problem.domain.hi[self.drawn]
        look["xaxis"]["range"], look["yaxis"]["range"] = np.c_[lo, hi].tolist()
        covers = [_cover(own, lo, hi) for own in outlines]
        return {"traces": [trace], "layout": look, "frames": frames, "covers": covers}


def _cover(outlines: list[Array], lo: Array, hi: Array) -> list[Plot]:
    """A white sheet, with the region cut out of it."""
    sheet = lo + (hi - lo) * np.array([[-1, -1], [2, -1], [2, 2], [-1, 2]])
    path = "".join(f"M{'L'.join(f'{a:.6g},{b:.6g}' for a, b in own)}Z" for own in (sheet, *outlines))
    shape = {"type": "path", "path": path, "fillrule": "evenodd", "fillcolor": "white", "line": {"width": 0}}
    return [shape] * bool(outlines)
