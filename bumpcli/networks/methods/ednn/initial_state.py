"""EDNN's first stage: fit the initial state, with features that also span the states to come."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
import sympy

from bumpcli.arrays import Array
from bumpcli.geometry.boxes import Box
from bumpcli.networks.collocation.points import Sites
from bumpcli.networks.collocation.terms import Term
from bumpcli.networks.methods import initial_guess
from bumpcli.networks.methods.ednn.trajectory import lifted, quadrature, spatial_chart
from bumpcli.networks.models import layouts
from bumpcli.networks.models.base import Design, Model
from bumpcli.networks.models.charts import INPUTS, Chart
from bumpcli.networks.models.expansion import GridArchitecture
from bumpcli.networks.models.layouts import grid_points
from bumpcli.networks.models.solutions import Piece
from bumpcli.plans.task import Task
from bumpcli.problems.evolution import Evolution
from bumpcli.problems.expressions.symbols import Formula, Symbols
from bumpcli.problems.problem import Relation
from bumpcli.problems.scales import MOST_WAVES

UNITS = {1: 40, 2: 256, 3: 512, 4: 625}  # by spatial dimension, where no grid is given
FORCING_MODES = 3
FORCING_WEIGHT = 0.03  # against the initial state, whose error is never made good
FORCING_TIMES = 0.0, 0.13, 0.41, 0.67, 1.0  # uneven, so that a periodic forcing is not met at its zeros
WEAK_FORCING, NO_FORCING = 1e-3, 1e-9  # against the strongest mode, and against the unknown's size
LEAST_NODES = {1: 160, 2: 32}  # per axis, by spatial dimension: where they are cheap, take plenty
SHARP_NODES = 2  # times as many for the paper's sharp bumps: if their edges are missed, the flow is unstable
LINE_LAYOUT, LAYOUT = (1.8, 5), (1.5, 3)  # width and overhang, in spacings, that suit a linear solve


def unit_counts(task: Task) -> list[int]:
    problem = task.problem
    waves = np.sqrt(task.scales.waves * problem.domain.size)[problem.space]
    return task.model.grid or layouts.split_counts(UNITS[len(problem.space)], waves)


def inside_sites(task: Task, form: Evolution, extra: int = 0) -> Sites:
    """A Gauss grid. `extra` more points per axis give a fresh one."""
    dim, points = len(task.problem.space), task.settings.points.interior
    least = LEAST_NODES.get(dim, 0)
    per_axis = (
        math.ceil(points ** (1 / dim) - 1e-9)
        if points
        else max(least, (4 if dim == 1 else 2) * max(unit_counts(task)) + 4)
    )
    if not points and not task.recipe.soft_start and task.model.has_units:
        per_axis *= SHARP_NODES
    x, weight = quadrature(form, per_axis + extra)
    return Sites(x, np.zeros_like(x), weight)


def forcing_modes(task: Task, form: Evolution, x: Array) -> Array:
    """N[g] at a few times: what drives the model away from its initial state. Shape (rows, points)."""
    problem, scales = task.problem, task.scales
    t, rows = problem.symbols.coordinates[form.time], []
    for u, rate in form.rates.items():
        drive = lifted(form, scales.offset, rate) - form.lift(u, scales.offset[u]).diff(t)
        formula = Formula(drive.xreplace(dict.fromkeys(problem.symbols.slots, sympy.S.Zero)))
        for fraction in FORCING_TIMES:
            now = problem.domain.lo[form.time] + fraction * problem.domain.size[form.time]
            rows.append(formula(problem.known(x) | {t: now}, x.shape[1])[0] / scales.size[u])
    return np.nan_to_num(np.array(rows), posinf=0, neginf=0) * problem.domain.size[form.time]


class InitialFit:
    """One output per unknown, and, where only heights will evolve, one per strong mode of the forcing."""

    def __init__(self, task: Task, form: Evolution, heights_only: bool) -> None:
        self.task, self.form = task, form
        problem, self.chart = task.problem, spatial_chart(form, task.scales, task.recipe)
        forcing = forcing_modes(task, form, inside_sites(task, form).x)
        mixes, strengths, _ = np.linalg.svd(forcing / np.sqrt(forcing.shape[1]), full_matrices=False)
        strong = strengths > max(NO_FORCING, WEAK_FORCING * strengths[0])
        strong &= heights_only and bool(task.recipe.fit_forcing)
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
    width, overhang = LINE_LAYOUT if len(counts) == 1 else LAYOUT
    box, space = task.problem.domain, task.problem.space
    if "circle" not in kinds or not isinstance(task.model, GridArchitecture):
        radians = np.minimum(task.scales.waves * box.size, MOST_WAVES)
        per_input = tuple(np.repeat(radians, [len(INPUTS[kind]) for kind in chart.kinds]))
        design = Design(tuple(counts), (width,) * len(counts), overhang, radians=per_input, evolves=True)
        design = replace(design, for_linear_solves=task.second_order)
        inputs = (
            Box(box.lo[space], box.hi[space])
            if "raw" in kinds
            else Box(-np.ones(chart.dim), np.ones(chart.dim))
        )
        return initial_guess.build_model(task, design, inputs, outputs)
    extents = layouts.extents(counts, overhang)
    points, spacing = grid_points(counts, -extents, extents, inset=0)
    centres, widths = [], []
    for kind, count, extent, along, step in zip(kinds, counts, extents, points.T, spacing, strict=True):
        angle = np.pi * along / extent * (count - 1) / count
        centres += [np.cos(angle), np.sin(angle)] if kind == "circle" else [along]
        widths += [LAYOUT[0] * 2 * np.pi / count] * 2 if kind == "circle" else [width * step]
    return task.model.placed(np.column_stack(centres), np.array(widths), outputs)
