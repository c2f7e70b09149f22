"""EDNN's first stage: fit the initial state, with features that also span the states to come."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
import sympy

from bumpcli.arrays import Array
from bumpcli.methods.ednn import lifted, quadrature, spatial_chart
from bumpcli.methods.sampling import Sites
from bumpcli.methods.solutions import Piece
from bumpcli.methods.terms import Term
from bumpcli.models import layouts
from bumpcli.models.base import Model
from bumpcli.models.bump import grid_points
from bumpcli.models.charts import Chart
from bumpcli.models.spinn import Spinn
from bumpcli.problems.evolution import Evolution
from bumpcli.problems.problem import Relation
from bumpcli.problems.symbols import Formula, Symbols
from bumpcli.training import starts
from bumpcli.training.task import Task

UNITS = {1: 40, 2: 256, 3: 512, 4: 625}  # by spatial dimension, where no grid is given
FORCING_MODES = 3
FORCING_WEIGHT = 0.03


def unit_counts(task: Task) -> list[int]:
    problem = task.problem
    waves = np.sqrt(task.scales.waves * problem.domain.size)[problem.space]
    return task.settings.model.grid or layouts.split_counts(UNITS[len(problem.space)], waves)


def inside_sites(task: Task, form: Evolution, extra: int = 0) -> Sites:
    """A Gauss grid. `extra` more points per axis give a fresh one."""
    dim, points = len(task.problem.space), task.settings.points.interior
    least = {1: 160, 2: 32}.get(dim, 0)
    per_axis = (
        math.ceil(points ** (1 / dim) - 1e-9)
        if points
        else max(least, (4 if dim == 1 else 2) * max(unit_counts(task)) + 4)
    )
    x, weight = quadrature(form, per_axis + extra)
    return Sites(x, np.zeros_like(x), weight)


def forcing_modes(task: Task, form: Evolution, x: Array) -> Array:
    """N[g] at a few times: what drives the model away from its initial state. Shape (rows, points)."""
    problem, scales = task.problem, task.scales
    t, rows = problem.symbols.coordinates[form.time], []
    for u, rate in form.rates.items():
        drive = lifted(form, scales.offset, rate) - form.lift(u, scales.offset[u]).diff(t)
        formula = Formula(drive.xreplace(dict.fromkeys(problem.symbols.slots, sympy.S.Zero)))
        for fraction in (0.0, 0.13, 0.41, 0.67, 1.0):
            now = problem.domain.lo[form.time] + fraction * problem.domain.size[form.time]
            rows.append(formula(problem.known(x) | {t: now}, x.shape[1])[0] / scales.size[u])
    return np.nan_to_num(np.array(rows), posinf=0, neginf=0) * problem.domain.size[form.time]


class InitialFit:
    """One output per unknown, and, where only heights will evolve, one per strong mode of the forcing."""

    def __init__(self, task: Task, form: Evolution, heights_only: bool) -> None:
        self.task, self.form = task, form
        problem, self.chart = task.problem, spatial_chart(form, task.scales)
        forcing = forcing_modes(task, form, inside_sites(task, form).x)
        mixes, strengths, _ = np.linalg.svd(forcing / np.sqrt(forcing.shape[1]), full_matrices=False)
        strong = (strengths > max(1e-9, 1e-3 * strengths[0])) & heights_only
        self.mixes = (mixes[:, strong] / strengths[strong]).T[:FORCING_MODES]
        spare = len(self.mixes)
        self.wide = replace(
            self.chart,
            offset=np.zeros(len(problem.unknowns) + spare),
            scale=np.r_[self.chart.scale, np.ones(spare)],
            walls=[*(self.chart.walls or []), *[[0] * problem.dim] * spare],
        )

    def terms(self, extra: int = 0) -> list[Term]:
        task, form, problem = self.task, self.form, self.task.problem
        sites, count = inside_sites(task, form, extra), len(problem.unknowns)
        starts_ = Formula(*(form.starts[u] - form.lift(u, task.scales.offset[u]) for u in range(count)))
        targets = [
            *starts_(problem.known(sites.x), len(sites.weight)),
            *self.mixes @ forcing_modes(task, form, sites.x),
        ]
        symbols = Symbols(problem.coordinates, [f"w{k}" for k in range(len(targets))])
        terms = []
        for k, target in enumerate(targets):
            relation = Relation("start", "", symbols.jet((k, ())), symbols, problem.interior)
            weight = 1 / self.chart.scale[k] if k < count else FORCING_WEIGHT
            terms.append(Term(problem, relation, sites.x, sites.normal, weight * sites.weight, target))
        return terms

    def start(self) -> Piece:
        return Piece(self.wide, first_model(self.task, self.chart, len(self.wide.scale)))

    def finish(self, model: Model) -> Piece:
        return Piece(
            self.chart, model.snapshot().with_heights(model.height_values()[:, : len(self.chart.scale)])
        )


def first_model(task: Task, chart: Chart, outputs: int) -> Model:
    counts, kinds = unit_counts(task), [kind for kind in chart.kinds if kind != "absent"]
    width, overhang = (1.8, 5) if len(counts) == 1 else (1.5, 3)
    design = starts.Design(tuple(counts), (width,) * len(counts), overhang)
    if task.settings.model.name == "mlp" or "circle" not in kinds:
        return starts.build_model(task, design, chart.dim, outputs)
    extents = layouts.extents(counts, overhang)
    points, spacing = grid_points(counts, -extents, extents, inset=0)
    centres, widths = [], []
    for kind, count, extent, along, step in zip(kinds, counts, extents, points.T, spacing, strict=True):
        angle = np.pi * along / extent * (count - 1) / count
        centres += [np.cos(angle), np.sin(angle)] if kind == "circle" else [along]
        widths += [1.5 * 2 * np.pi / count] * 2 if kind == "circle" else [width * step]
    if task.settings.model.name == "spinn":
        return Spinn.placed(np.column_stack(centres), np.array(widths), len(points), outputs)
    return layouts.bells(np.column_stack(centres), np.array(widths), outputs, layouts.DEEP)
