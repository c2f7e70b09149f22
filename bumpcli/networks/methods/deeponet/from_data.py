"""An operator from a data set. It is learnt as from our own solutions, and judged on samples that
are kept back."""

from __future__ import annotations

from functools import cached_property
from typing import Self

import numpy as np

from bumpcli.arrays import Array, stream
from bumpcli.networks.methods.deeponet.supervised import SupervisedPlan
from bumpcli.networks.methods.references import Compared
from bumpcli.plans.plan import Assessment, Plan
from bumpcli.plans.task import Task
from bumpcli.problems.datasets import DataSet
from bumpcli.problems.measurements import HELD_OUT
from bumpcli.problems.solutions import Solution, value_slots

FEW = 10  # samples to judge by; with fewer, the estimate is itself uncertain


def split(task: Task) -> tuple[Array, Array]:
    """The samples to learn from, and those to judge by. Equal inputs never stand on both sides."""
    dataset, method = task.problem.dataset, task.settings.method
    assert dataset is not None
    _, kinds = np.unique(dataset.readings, axis=0, return_inverse=True)
    # The same for every seed and model
    rank = stream(0, "samples").permutation(kinds.max() + 1)[kinds.ravel()]
    count = min(method.test_functions or len(rank), int(np.ceil(HELD_OUT * (kinds.max() + 1))))
    order = np.argsort(rank, kind="stable")
    return order[rank[order] >= count][: method.functions], order[rank[order] < count]


def held_out(task: Task, solution: Solution) -> Compared:
    problem, dataset, samples = task.problem, task.problem.dataset, split(task)[1]
    assert dataset is not None
    readings = dataset.readings[samples]
    got = solution.jet(problem.given(readings), dataset.x, value_slots(problem)).swapaxes(0, 1)
    return Compared(readings, dataset.values(samples), got, own=0.0, failed=0)


class DataSetPlan(SupervisedPlan):
    needs_equations = False

    @classmethod
    def start(cls, task: Task) -> Self:
        plan = super().start(task)
        plan.solved = True
        plan.size_the_trunk()
        return plan

    @property
    def dataset(self) -> DataSet:
        assert self.task.problem.dataset is not None
        return self.task.problem.dataset

    @cached_property
    def _kept(self) -> tuple[Array, Array]:
        """Some of the data's points; and, if those are too few to hold a trunk down, others between them."""
        problem, given = self.task.problem, self.dataset.x.shape[1]
        count = self.task.settings.points.interior or self.points
        own = np.sort(stream(0, "points").permutation(given)[:count])
        if given >= count or not self.dataset.whole:
            return own, np.zeros((problem.dim, 0))
        return own, problem.pilot(problem.interior, count - given)[0]

    @cached_property
    def x(self) -> Array:
        own, between = self._kept
        return np.hstack([self.dataset.x[:, own], between])

    @cached_property
    def data(self) -> tuple[Array, Array]:
        (own, between), samples = self._kept, split(self.task)[0]
        parts = [self.dataset.values(samples)[..., own], self.dataset.interpolated(samples, between)]
        return self.dataset.readings[samples], np.concatenate(parts, axis=-1)

    def progress(self) -> dict[str, float]:
        return {"loss": self.descent.loss}

    def fraction(self) -> float:
        return Plan.fraction(self)

    def assess(self) -> Assessment:
        operator = self.solution()
        found = held_out(self.task, operator)
        error, count = float(found.errors.max()), len(found.wanted)
        metrics = operator.net.sizes | {
            "training_samples": len(self.readings),
            "held_out_samples": count,
            "error_estimates": dict(zip(self.task.problem.unknowns, found.errors.tolist(), strict=True)),
        }
        notes = [self.advice(error, self.dataset.x, found.wanted)] if error > self.task.tolerance else []
        doubts = [f"only {count} samples could be kept back, so the estimate is itself uncertain."]
        return Assessment(error, metrics, notes, doubts * (count < FEW))

    def more_solutions(self) -> str:
        return "raise method.functions" if self.task.settings.method.functions else "the data set needs more"
