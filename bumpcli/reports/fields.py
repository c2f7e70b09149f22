"""Pictures of the solution: curves in one dimension, fields in two, and sections above that."""

from __future__ import annotations

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from bumpcli.arrays import Array
from bumpcli.limits import MESHED
from bumpcli.patches.solution import Slabs
from bumpcli.problems.expressions.symbols import Formula
from bumpcli.problems.problem import Problem, Truth, Values
from bumpcli.problems.solutions import Modal, Solution, value_slots
from bumpcli.problems.stress import displacement, von_mises
from bumpcli.problems.window import Window
from bumpcli.reports.canvas import Target, colours, image, inside, panels, plane, plane_axes
from bumpcli.runs.scoring import exact_values

MOST_MODES = 12  # that are drawn
STRESS = "von Mises stress"
SLICE_SHIFT = 0.01  # of an axis
TABLE_PIXELS = 200  # along each side: one for each point of a solved reference


@dataclass(frozen=True)
class View:
    problem: Problem
    solution: Solution
    truth: Truth
    title: str
    distilled: bool = False
    error_map: Solution | None = None

    def predicted(self, x: Array) -> Array:
        return self.solution.jet(self.problem, x, value_slots(self.problem))

    def stress(self, x: Array) -> Array | None:
        """Von Mises's, if the problem is that of a solid."""
        if (stress := von_mises(self.problem)) is None:
            return None
        slots = self.problem.symbols.slots_in(stress)
        jets = zip(
            map(self.problem.symbols.jet, slots), self.solution.jet(self.problem, x, slots), strict=True
        )
        return Formula(stress)(self.problem.known(x) | dict(jets), x.shape[1])[0]

    def fields(self, x: Array) -> dict[str, Array]:
        """The unknowns, and then what is drawn of a solid besides."""
        found = dict(zip(self.problem.unknowns, values := self.predicted(x), strict=True))
        if own := displacement(self.problem):
            found[f"length of ({', '.join(self.problem.unknowns[u] for u in own)})"] = np.linalg.norm(
                values[own], axis=0
            )
        return found if (stress := self.stress(x)) is None else found | {STRESS: stress}

    def line(self) -> Array:
        """Points along the one coordinate, with some in every patch, so that no thin layer is missed."""
        parts = self.solution.parts if isinstance(self.solution, Slabs) else []
        own = [
            part.tree.at(np.arange(len(part.tree)), np.linspace(-1, 1, 12)[None]).ravel() for part in parts
        ]
        even = self.problem.domain.at(np.linspace(0, 1, 1_000)[None])[0]
        return np.unique(np.concatenate([even, *own]))[None]

    def exact(self, x: Array) -> dict[int, Array]:
        return exact_values(self.problem, self.truth, x)

    def errors(self, x: Array, predicted: Array) -> dict[str, Array]:
        """The true ones if there is an exact solution, and else the estimated ones, if there are any."""
        problem, names = self.problem, self.problem.unknowns
        if self.truth.exact or self.error_map is None:
            return {f"error in {names[u]}": predicted[u] - exact for u, exact in self.exact(x).items()}
        if isinstance(window := problem.region, Window):
            problem, x = window.solved, window.inward(x)
        found = self.error_map.jet(problem, x, value_slots(self.problem))
        return {f"estimated error in {name}": own for name, own in zip(names, found, strict=True)}


def draw_solution(view: View, path: Target) -> None:
    problem = view.problem
    if len(problem.space) == 3 and not (problem.region.plain or problem.chart.mapped or view.truth.exact):
        from bumpcli.reports.solid import draw_fields

        draw_fields(problem, view.fields, view.title, path)
        return
    {1: _curves, 2: _fields}.get(view.problem.dim, _sections)(view, path)


def _column(table: Values | None, u: int) -> tuple[Array, Array] | None:
    return (table.x, table.fields[u]) if table and u in table.fields else None


def _curves(view: View, path: Target) -> None:
    problem, scored = view.problem, bool(view.truth.exact or view.truth.table)
    x = view.line()
    predicted, exact = np.where(problem.region.touches(x), view.predicted(x), np.nan), view.exact(x)
    with panels(path, len(problem.unknowns), 1 + scored, view.title, width=5.5) as grid:
        for u, (name, row) in enumerate(zip(problem.unknowns, grid, strict=True)):
            row[0].plot(x[0], predicted[u], label="prediction")
            row[0].set(xlabel=problem.coordinates[0], ylabel=name)
            if measured := _column(problem.data, u):
                row[0].plot(measured[0][0], measured[1], ".", color="tab:orange", label="data", zorder=1)
            if wanted := (x, exact[u]) if u in exact else _column(view.truth.table, u):
                style, label = ("k--", "exact") if u in exact else ("k,", "reference")
                row[0].plot(wanted[0][0], wanted[1], style, label=label, linewidth=1)
                error = view.predicted(wanted[0])[u] - wanted[1]
                row[1].plot(wanted[0][0], error, "-" if u in exact else ".")
                row[1].set(xlabel=problem.coordinates[0], ylabel=f"error in {name}")
            row[0].legend()


def _table(axes: Any, problem: Problem, x: Array, values: Array, title: str, **style: Any) -> None:
    """Each pixel of the region shows the value at the nearest of the table's points."""
    known = np.isfinite(values)
    if not known.any():
        axes.set_axis_off()
        return
    pixels = plane(problem, {}, TABLE_PIXELS)
    tree = KDTree(problem.domain.unit(x[:, known]).T)
    nearest = tree.query(problem.domain.unit(pixels).T)[1]
    image(axes, problem, pixels, values[known][nearest], title, **style)


def _fields(view: View, path: Target) -> None:
    problem, scored = view.problem, bool(view.truth.exact or view.truth.table)
    x = plane(problem, {})
    predicted, exact = view.predicted(x), view.exact(x)
    columns, width = (3, 4.2) if scored else (1, 5.2)
    with panels(path, len(problem.unknowns), columns, view.title, width) as grid:
        for u, (name, row) in enumerate(zip(problem.unknowns, grid, strict=True)):
            table = _column(view.truth.table, u)
            wanted = [inside(problem, x, exact[u])] if u in exact else [table[1]] if table else []
            shared = colours(inside(problem, x, predicted[u]), *wanted)
            image(row[int(scored)], problem, x, predicted[u], f"{name}, predicted", **shared)
            if u in exact:
                image(row[0], problem, x, exact[u], f"{name}, exact", **shared)
                image(row[2], problem, x, np.abs(predicted[u] - exact[u]), "absolute error", cmap="magma")
            elif table:
                error = np.abs(view.predicted(table[0])[u] - table[1])
                _table(row[0], problem, *table, f"{name}, reference", **shared)
                _table(row[2], problem, table[0], error, "absolute error", cmap="magma")
            elif scored:
                row[0].set_axis_off()
                row[2].set_axis_off()


def _sections(view: View, path: Target) -> None:
    """Three sections along time, or else along the last coordinate. Any others are held midway."""
    problem, box = view.problem, view.problem.domain
    axis = problem.dim - 1 if problem.time in (None, *plane_axes(problem)) else problem.time or 0
    fractions = (0, 0.2, 1) if axis not in problem.space else (0.1, 0.5, 0.9)
    kinds = ("predicted", "exact", "absolute error") if view.truth.exact else ("predicted",)
    with panels(path, len(problem.unknowns) * len(kinds), 3, view.title) as grid:
        planes = [plane(problem, {axis: box.lo[axis] + share * box.size[axis]}, 100) for share in fractions]
        sections = [view.predicted(x) for x in planes]
        every = inside(problem, np.hstack(planes), np.hstack(sections))
        for column, x, predicted in zip(grid.T, planes, sections, strict=True):
            exact = view.exact(x)
            held = held_text(problem, x, plane_axes(problem))
            for u, rows in enumerate(column.reshape(-1, len(kinds))):
                wanted = exact.get(u, np.nan * predicted[u])
                fields = predicted[u], wanted, np.abs(predicted[u] - wanted)
                styles = *[colours(every[u])] * 2, {"cmap": "magma"}
                for axes, kind, values, style in zip(rows, kinds, fields, styles, strict=False):
                    image(axes, problem, x, values, f"{problem.unknowns[u]}, {kind}\n{held}", **style)


def held_text(problem: Problem, x: Array, free: list[int]) -> str:
    """In many coordinates, those that are held midway are named together."""
    held = [k for k in range(problem.dim) if k not in free]
    off = [
        k
        for k in held
        if problem.dim <= MESHED or k == problem.time or not np.isclose(problem.domain.unit(x)[k, 0], 0.5)
    ]
    return ", ".join(
        [*(f"{problem.coordinates[k]} = {x[k, 0]:.3g}" for k in off), *["the others midway"] * (off != held)]
    )


def draw_modes(view: View, solution: Modal, eigenvalues: list[float], path: Path) -> None:
    """The first unknown of each mode; on a CAD part, the length of them all."""
    problem, count = view.problem, min(len(solution.eigenvalues), MOST_MODES)
    assert problem.eigenvalue is not None
    titles = [f"{k}: {problem.eigenvalue.name} = {value:.7g}" for k, value in enumerate(eigenvalues, 1)]
    if problem.parts:
        from bumpcli.reports.solid import draw_fields

        def sizes(x: Array) -> dict[str, Array]:
            each = (replace(view, solution=solution.mode(k)).predicted(x) for k in range(count))
            return {
                titles[k]: np.linalg.norm(own, axis=0) if len(own) > 1 else own[0]
                for k, own in enumerate(each)
            }

        return draw_fields(problem, sizes, view.title, path)
    columns = min(count, 3 if count != 4 else 2)
    with panels(path, -(-count // columns), columns, view.title) as grid:
        for axes in grid.flat[count:]:
            axes.set_axis_off()
        for k, axes in enumerate(grid.flat[:count]):
            x, title = view.line() if problem.dim == 1 else plane(problem, {}), titles[k]
            values = replace(view, solution=solution.mode(k)).predicted(x)[0]
            if problem.dim == 1:
                axes.plot(x[0], np.where(problem.region.touches(x), values, np.nan))
                axes.set(xlabel=problem.coordinates[0], ylabel=problem.unknowns[0], title=title)
            else:
                top = np.abs(values[problem.region.contains(x)]).max()
                image(axes, problem, x, values, title, cmap="RdBu_r", vmin=-top, vmax=top)


def _on_a_line(view: View, axis: int, fraction: float) -> float:
    """A slice moves a little, if it can then run through a line of the table's points."""
    if view.truth.table is None:
        return fraction
    lines, counts = np.unique(view.problem.domain.unit(view.truth.table.x)[axis], return_counts=True)
    nearest = np.abs(lines - fraction).argmin()
    if counts[nearest] > 1 and abs(lines[nearest] - fraction) < SLICE_SHIFT:
        return float(lines[nearest])
    return fraction


def draw_slices(view: View, path: Path) -> None:
    """Along the first coordinate, at three times or three values of the second."""
    problem, (along, second) = view.problem, plane_axes(view.problem)
    varied, fractions = (
        (second, (0.1, 0.35, 0.8)) if problem.time in (None, along) else (problem.time, (0.08, 0.4, 1))
    )
    with panels(path, len(problem.unknowns), 3, view.title) as grid:
        for column, fraction in zip(grid.T, fractions, strict=True):
            unit = np.full((problem.dim, 600), 0.62 if problem.dim <= MESHED else 0.5)
            unit[along], unit[varied] = np.linspace(0, 1, 600), _on_a_line(view, varied, fraction)
            x = problem.domain.at(unit)
            predicted, exact = np.where(problem.region.touches(x), view.predicted(x), np.nan), view.exact(x)
            for u, (name, axes) in enumerate(zip(problem.unknowns, column, strict=True)):
                axes.plot(x[along], predicted[u], label="prediction", linewidth=2.5)
                if u in exact:
                    axes.plot(x[along], exact[u] + 0 * predicted[u], "k--", label="exact", linewidth=1)
                elif table := _column(view.truth.table, u):
                    gaps = np.delete(np.abs(problem.domain.unit(table[0]) - unit[:, :1]), along, axis=0)
                    if (rows := gaps.max(axis=0) < 1e-9).any():
                        axes.plot(
                            table[0][along, rows], table[1][rows], "k.", label="reference", markersize=3
                        )
                axes.set(xlabel=problem.coordinates[along], ylabel=name, title=held_text(problem, x, [along]))
        for first, *others in grid:
            lo, hi = np.transpose([axes.get_ylim() for axes in (first, *others)])
            for axes in (first, *others):
                axes.set_ylim(lo.min(), hi.max())
        grid[0, 0].legend()
