"""The plan for `bump distill`: add bumps until there are enough, then exchange some while that helps.

It keeps its samples of the source, so a distilled run needs the source no longer.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from bumpcli.arrays import Array, stream
from bumpcli.errors import InputError
from bumpcli.geometry.places import lattice
from bumpcli.networks.methods.distill.fitting import Samples, settled, strongest_first, with_another
from bumpcli.networks.methods.distill.sketch import Sketch, features
from bumpcli.networks.models.charts import Chart
from bumpcli.networks.models.solutions import Piece, Windows
from bumpcli.plans.plan import Assessment, Plan
from bumpcli.plans.task import Task
from bumpcli.problems.problem import Problem
from bumpcli.problems.solutions import Solution, value_slots

DRAWN = 30_000  # points at which the source is read, once to fit and once to judge
KEPT, KEPT_PER_BUMP = 1_500, 15  # of those, times the dimension, for the fit
ROUNDS = 12  # of adding; with more bumps than this, each round adds several
ADDING_STEPS, FINAL_STEPS = 8, 40  # of Levenberg–Marquardt
MOST_CANCELLATION, STRICTER, MOST_OVERLAP = 1.3, 1.5, 10  # beyond the first, cancelling is made dearer
GAIN = 0.02  # an exchange that lowers the loss by less does not count as progress
NOTHING = 1e-6  # of the size that the problem's data suggest: less variation than this is rounding
ADVICE = "a distilled model is for reading. More --bumps fit better; to compute with, use the source run."


@dataclass
class DistillPlan(Plan):
    solves = needs_equations = False

    task: Task
    chart: Chart
    constants: Array  # the source's
    source_error: float
    source_doubts: list[str]
    samples: Samples
    fresh: Samples
    sketch: Sketch
    steps: int = 0
    idle: int = 0  # exchanges since the last that helped

    @classmethod
    def start(cls, task: Task) -> Plan:
        raise InputError(
            "distilling starts from a finished run: use `bump distill RUN --bumps N --out FOLDER`."
        )

    @classmethod
    def of(
        cls, task: Task, problem: Problem, source: Solution, error: float, doubts: list[str]
    ) -> DistillPlan:
        """`problem` is the source's own."""
        rng = stream(task.settings.seed, "distilled points")
        (x, values), (fresh_x, fresh_values) = (_read(problem, source, rng) for _ in range(2))
        middle = np.median(values, axis=1)
        size = np.maximum(values.std(axis=1), NOTHING * task.scales.size)
        chart = Chart(problem.domain, ["linear"] * problem.dim, middle, size)

        def samples(x: Array, values: Array, shares: Array) -> Samples:
            return Samples(
                chart.inputs(x), ((values.T - middle) / size).T.copy(), np.sqrt(shares / shares.sum())
            )

        drawn = samples(x, values, np.ones(x.shape[1]))
        kept, shares = _thinned(
            drawn, problem.dim * (KEPT + KEPT_PER_BUMP * (task.settings.method.bumps or 1))
        )
        fitted = samples(x[:, kept], values[:, kept], shares)
        fresh = samples(fresh_x, fresh_values, np.ones(fresh_x.shape[1]))
        empty = Sketch(np.zeros((0, 4 * problem.dim)), np.zeros((0, len(size))), np.zeros(len(size)))
        constants = np.array(getattr(source, "constants", ()), float)
        if not constants.size:
            constants = np.array(list(task.problem.guesses.values()))
        return cls(task, chart, constants, error, doubts, fitted, fresh, with_another(empty, fitted, rng))

    @property
    def wanted(self) -> int:
        return self.task.settings.method.bumps or 1

    def advance(self) -> str | None:
        if self.steps >= self.task.steps:
            return "steps"
        if self.idle >= self.task.patience:
            return "stagnation"
        sketch, rng = self.sketch, stream(self.task.settings.seed, "bumps", self.steps)
        count, at_once = len(sketch.shapes), math.ceil(self.wanted / ROUNDS)
        exchange = self.steps > 0 and count == self.wanted
        if exchange:  # the weakest first; if that has failed, any
            order = rng.permutation(count) if self.idle else np.arange(count)
            sketch = sketch.only(order[: count - at_once])
        for _ in range(min(at_once, self.wanted - len(sketch.shapes))):
            sketch = with_another(sketch, self.samples, rng)
        sketch = settled(
            sketch, self.samples, FINAL_STEPS if len(sketch.shapes) == self.wanted else ADDING_STEPS
        )
        while self.samples.cancellation(sketch) > MOST_CANCELLATION and self.samples.overlap < MOST_OVERLAP:
            stricter = STRICTER * self.samples.overlap
            self.samples, self.fresh = (
                replace(each, overlap=stricter) for each in (self.samples, self.fresh)
            )
            sketch = settled(sketch, self.samples, ADDING_STEPS)
        before, after = (self.samples.loss(each) for each in (self.sketch, sketch))
        if after < before or not exchange:
            self.sketch = strongest_first(sketch, self.samples)
        self.steps = self.steps + 1
        self.idle = self.idle + 1 if exchange and not after < (1 - GAIN) * before else 0
        return None

    def fraction(self) -> float:
        return (len(self.sketch.shapes) / self.wanted + self.idle / self.task.patience) / 2

    def progress(self) -> dict[str, float]:
        losses = {"loss": self.samples.loss(self.sketch), "fresh_loss": self.fresh.loss(self.sketch)}
        return losses | {"bumps": len(self.sketch.shapes)}

    def renew(self) -> None:
        self.idle = 0

    def solution(self) -> Windows:
        chart = replace(self.chart, offset=self.chart.offset + self.chart.scale * self.sketch.level)
        return Windows([Piece(chart, self.sketch.model())], self.constants)

    def assess(self) -> Assessment:
        """Each figure is that of the worst unknown, among those that are more than rounding."""
        sketch, psi = self.sketch, features(self.sketch.shapes, self.fresh.x)
        source = self.fresh.values + (self.chart.offset / self.chart.scale)[:, None]
        misfit, real = self.fresh.misfit(sketch, psi) / self.fresh.weight, np.abs(source).max(axis=1) >= 1

        def worst(power: int) -> float:
            above, below = (np.linalg.norm(rows[real], power, axis=1) for rows in (misfit, source))
            return float(np.max(above / below, initial=0))

        metrics = {
            "bumps": len(sketch.shapes),
            "source_rel_l1": worst(1),
            "source_rel_l2": worst(2),
            "cancellation": self.fresh.cancellation(sketch),
        }
        return Assessment(metrics["source_rel_l2"] + self.source_error, metrics, [ADVICE], self.source_doubts)


def _read(problem: Problem, source: Solution, rng: np.random.Generator) -> tuple[Array, Array]:
    """Even points of the region, and the source's values there."""
    shift = rng.random(problem.dim)
    x, _ = problem.interior.scatter(
        lambda count: problem.domain.at(lattice(problem.dim, count, shift)), DRAWN
    )
    with np.errstate(all="ignore"):
        values = source.jet(problem, x, value_slots(problem))
    if not np.isfinite(values).all():
        raise InputError("the run's solution is not finite everywhere, so there is nothing to distil.")
    return x, values


def _thinned(drawn: Samples, count: int) -> tuple[Array, Array]:
    """Which points to keep, and the share that each stands for. Half go by area and half by the size of the
    values, so that a narrow peak keeps its points."""
    energy = (drawn.values**2).sum(axis=0)
    chances = 1 + energy / (energy.mean() or 1)
    chances = np.minimum(1, count * chances / chances.sum())
    strips = np.floor(drawn.x[:-1] * count ** (1 / len(drawn.x)) / 2)
    order = np.lexsort((drawn.x[-1], *strips))  # neighbours follow each other, so the kept ones are even
    kept = order[np.diff(np.floor(np.cumsum(chances[order])), prepend=0) > 0]
    return kept, 1 / chances[kept]
