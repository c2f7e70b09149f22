"""What the plans for grow=on share: the basis, the first tree, the solvers and the budget of work."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bumpcli import limits
from bumpcli.arrays import Array
from bumpcli.collocation.scales import levels
from bumpcli.estimates.enrichment import Checked, Estimate, check, richer_basis
from bumpcli.estimates.quantities import reported_quantities
from bumpcli.methods.plan import Assessment, Plan
from bumpcli.methods.task import Task
from bumpcli.models.solutions import Solution
from bumpcli.patches.basis import Basis, bell_basis, legendre_basis
from bumpcli.patches.equations import Equations
from bumpcli.patches.features import Features
from bumpcli.patches.iterates import Weights
from bumpcli.patches.newton import Allowance, Newton, Solved, State, Work
from bumpcli.patches.refinement import Refiner
from bumpcli.patches.solution import Patches, Slabs
from bumpcli.patches.stencils import node_count
from bumpcli.patches.tree import Tree
from bumpcli.problems.geometry.shapes import Box
from bumpcli.problems.problem import Problem

DEGREES = {1: 12, 2: 12, 3: 8, 4: 8, 5: 6}  # by dimension: about where a higher one stops paying
HIGHEST_DEGREES = {4: 10, 5: 8}  # to which it may be raised
TRIFLE = 1.0  # nominal seconds: a round that takes no more is always allowed
WORK_PER_MEMORY = 1.5  # a dense factor's work grows as this power of its size
MOST_COLUMNS = 2_000  # of one patch; a system with many unknowns takes a lower degree
BUDGET = 70.0  # nominal seconds of work, after which a run with no limits of its own settles
CLOCK_SHARE = 0.6  # of trainer.max_seconds that is planned for, since machines differ
FLOOR = 1e-12  # no local error is pursued below this
MARGIN = 0.8  # of the tolerance: the estimate is not exact
NEGLIGIBLE, MOST_NEGLIGIBLE = 30, 1e-3  # in tolerances, and at most: an unknown so small counts as zero


def first_degree(task: Task) -> int:
    problem = task.problem
    most = min(MOST_COLUMNS, task.settings.grow.max_parameters or math.inf) / len(problem.unknowns)
    least = max(2, *(len(axes) for relation in problem.relations for _, axes in relation.slots), 2)
    degree = DEGREES[problem.dim]
    while degree > least and math.comb(degree + problem.dim, degree) > most:
        degree -= 2
    return degree


def basis_of(task: Task, degree: int) -> Basis:
    return (legendre_basis if task.settings.model.name == "legendre" else bell_basis)(
        task.problem.dim, degree
    )


@dataclass
class AdaptivePlan(Plan):
    task: Task
    state: State  # where the next solve starts
    work: Work
    steps: int = 0
    misfit: float = math.nan  # of the latest solve
    inherited: Solution | None = None  # a network to start from, which stands until this has a solution

    @cached_property
    def problem(self) -> Problem:
        return self.task.problem

    @cached_property
    def equations(self) -> Equations:
        return Equations(self.problem)

    @cached_property
    def features(self) -> Features:
        return Features(self.problem)

    @cached_property
    def refiner(self) -> Refiner:
        return Refiner(self.equations, self.features, range(self.problem.dim))

    @cached_property
    def _solvers(self) -> dict[Basis, Newton]:
        return {}

    def _solver(self, basis: Basis) -> Newton:
        if basis not in self._solvers:
            self._solvers[basis] = Newton(self.equations, basis, self.work)
        return self._solvers[basis]

    def solve(self, goal: float, least: Array, share: float, **options: Any) -> Solved:
        """One round, from `state`. If it would take more than this share of the work that is left, or its
        check too much memory, it raises TooLarge."""
        basis = self.state.patches.basis
        newton, dearer = self._solver(basis), (len(richer_basis(basis)) / len(basis)) ** 2
        seconds = max(share * (self.budget - self.work.seconds) / (1 + dearer**WORK_PER_MEMORY), TRIFLE)
        newton.allowance = Allowance(seconds, limits.FACTOR_NUMBERS / (1 + dearer))
        try:
            solved = newton.solve(self.state, self.weights, goal, least, **options)
        finally:
            newton.allowance = Allowance()
        self.steps, self.misfit = self.steps + 1, solved.misfit
        return solved

    def check(self, solved: Solved, goal: float, earlier: Patches | None = None) -> Checked:
        return check(self._solver(richer_basis(solved.layout.basis)), solved, goal, earlier)

    def raised(self, state: State) -> State | None:
        """In many dimensions a cut multiplies the work, so a higher degree is tried first."""
        patches, settings = state.patches, self.task.settings
        dim, degree = patches.basis.dim, patches.basis.degree + 2
        most = min(MOST_COLUMNS, (settings.grow.max_parameters or math.inf) / len(patches.tree))
        if degree > HIGHEST_DEGREES.get(dim, 0) or math.comb(degree + dim, dim) * self.equations.count > most:
            return None
        self._solvers.clear()
        return State(
            Patches.fitted(patches.tree, basis_of(self.task, degree), patches.values), state.constants
        )

    @property
    def weights(self) -> Weights:
        negligible = min(NEGLIGIBLE * self.goal, MOST_NEGLIGIBLE)
        return Weights(
            condition=math.sqrt(self.task.settings.method.condition_weight or 1), negligible=negligible
        )

    @property
    def goal(self) -> float:
        return max(MARGIN * self.task.tolerance, FLOOR)

    @property
    def budget(self) -> float:
        """A limit that the user gives takes the place of ours."""
        trainer = self.task.settings.trainer
        if trainer.max_seconds is not None:
            return CLOCK_SHARE * trainer.max_seconds
        return BUDGET if trainer.steps is None else math.inf

    def short_of(self, lack: str) -> str:
        """The reason to stop, for want of memory or effort."""
        return (
            "max_seconds" if lack == "effort" and self.task.settings.trainer.max_seconds is not None else lack
        )

    def or_inherited(self, assessment: Assessment) -> Assessment:
        """While an older release's network still stands, it is the one to judge."""
        if self.inherited is None or self.solution() is not self.inherited:
            return assessment
        from bumpcli.methods.verification import verify  # which runs plans of this kind itself

        return verify(self.problem, self.inherited)

    def reported(self, solution: Slabs, richer: Slabs) -> dict[str, Any]:
        return (
            reported_quantities(self.task.problem, solution, richer, solution)
            if self.problem.quantities
            else {}
        )

    def reached(self, estimate: Estimate) -> bool:
        return estimate.strict <= MARGIN * self.task.tolerance

    def level_state(self, box: Box, degree: int) -> State:
        """Each unknown at a constant level, on a first tree over this box."""
        task, basis = self.task, basis_of(self.task, degree)
        tree = self.refiner.prepared(Tree.of(*(cutter.trim(box) or box for cutter in self.equations.cutters)))
        tree = self._as_asked(self.refiner.squared(tree), basis)
        coefficients = np.zeros((len(tree), len(task.problem.unknowns), len(basis)))
        coefficients[:, :, 0] = 0 if self.equations.linear else levels(task.problem)
        if not all(group.linear for group in self.equations.integrals):  # ∫u² has no slope at u = 0
            coefficients[:, :, 0] += coefficients[:, :, 0] == 0
        return State(Patches(tree, basis, coefficients), np.array(list(task.problem.guesses.values())))

    def guessed(self, state: State) -> State:
        """A linear problem needs no initial guess. A network that was handed over is the best one."""
        if (network := self.inherited) is not None and not self.equations.linear:
            patches = state.patches
            constants = np.array(getattr(network, "constants", state.constants))
            return State(
                Patches.fitted(
                    patches.tree,
                    patches.basis,
                    lambda x, _: network.jet(self.task.problem, x, patches.value_slots),
                ),
                constants,
            )
        return (
            state if self.equations.linear else self._solver(state.patches.basis).guess(state, self.weights)
        )

    def _as_asked(self, tree: Tree, basis: Basis) -> Tree:
        """With at least the bumps per axis and the points that the settings name."""
        settings, domain = self.task.settings, self.problem.domain
        longest = domain.size * (basis.degree + 1) / np.array(settings.model.grid or 1)
        points = (settings.points.interior or 0) / node_count(basis) ** basis.dim
        while True:
            widest = np.eye(basis.dim, dtype=bool)[(tree.size / domain.size).argmax(axis=1)]
            wanted = (tree.size > longest) | (widest & (len(tree) < points))
            tree, before = (
                self.refiner.halved(tree, self.affordable(tree, basis, wanted, np.ones(len(tree)))),
                tree,
            )
            if tree is before:
                return tree

    def affordable(self, tree: Tree, basis: Basis, axes: Array, scores: Array) -> Array:
        """As many of these cuts, the worst patches' first, as the limits on one tree allow."""
        each = len(basis) * len(self.problem.unknowns)
        most = min(limits.PATCHES, (self.task.settings.grow.max_parameters or math.inf) / each)
        axes, order = axes & self.refiner.divisible(tree), np.argsort(-scores, kind="stable")
        axes[order[len(tree) + np.cumsum(2 ** axes[order].sum(axis=1) - 1) > most]] = False
        return axes

    def fraction(self) -> float:
        return max(super().fraction(), self.work.seconds / self.budget if self.budget else 1)
