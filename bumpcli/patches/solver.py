"""What the loop works with: a form at each degree, the first tree, and the cuts that are allowed.

Only this file chooses between the forms."""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any

import numpy as np

from bumpcli import limits
from bumpcli.arrays import Array
from bumpcli.errors import InputError
from bumpcli.geometry.boxes import Box
from bumpcli.patches import marking
from bumpcli.patches.basis import Basis, bell_basis, legendre_basis, richer_basis
from bumpcli.patches.equations import Equations
from bumpcli.patches.features import Features
from bumpcli.patches.forms import Form, Solved, State, Weights
from bumpcli.patches.linalg.dissection import Store
from bumpcli.patches.refinement import Refiner
from bumpcli.patches.solution import Patches
from bumpcli.patches.stencils import node_count
from bumpcli.patches.strong.form import StrongForm
from bumpcli.patches.strong.radau import RadauForm
from bumpcli.patches.tree import Tree
from bumpcli.patches.weak.form import WeakForm
from bumpcli.patches.weak.space import Walls, walls_of
from bumpcli.plans.task import Task
from bumpcli.problems.divergence import Unsuitable
from bumpcli.problems.expressions.symbols import Formula
from bumpcli.problems.marches import as_evolution, marches
from bumpcli.problems.scales import levels
from bumpcli.problems.solutions import Solution

# By dimension: about where a higher degree stops paying.
DEGREES = {"strong": {1: 12, 2: 12, 3: 8, 4: 8, 5: 6}, "weak": {2: 8, 3: 6, 4: 6}}
FINE = 1e-5  # from this tolerance on, a steady weak form in the plane gains from two more degrees
LEAST_WEAK_DEGREE = 4
SLIVER = 1e-3  # of a patch's side: a thinner part would be a million times as stiff as its neighbour
MOST_COLUMNS = 3_000  # of one patch; a system with many unknowns takes a lower degree


def prefers_weak(equations: Equations) -> bool:
    """It wins where walls or materials make singular edges, where a coefficient has a kink in an unknown, and
    where an unknown has no time derivative. Otherwise, on a line and in a plain box of four
    coordinates or more, the strong form's higher degrees win."""
    problem = equations.problem
    if problem.space and (equations.kinked or equations.constrained):
        return True
    return len(problem.space) > 1 and (problem.dim < 4 or not equations.plain)


class Solver:
    """All that it keeps can be made again from the task."""

    def __init__(self, task: Task, form: str | None) -> None:
        evolution = as_evolution(task.problem)
        self.settings, self.problem = task.settings, evolution if marches(evolution) else task.problem
        self.equations, self.chosen = Equations(self.problem), form
        self.features = Features(self.problem)
        self._forms: dict[tuple[Basis, bool], Form] = {}
        self._stores: list[Store] = []
        self.model, self.tolerance = task.model, task.tolerance
        self.cause: str | None = None  # for which the weak form was given up

    @cached_property
    def form(self) -> str:
        asked = self.chosen or self.settings.grow.form
        if asked == "weak" or (asked is None and prefers_weak(self.equations)):
            try:
                self.walls = self._walls()
                return "weak"
            except Unsuitable as cause:
                self.give_up(str(cause))
        return "strong"

    @property
    def refiner(self) -> Refiner:
        """The strong form reads a condition only at its points, so even the narrowest needs a patch."""
        return Refiner(self.equations, self.features, range(self.problem.dim), SLIVER * (self.form == "weak"))

    def _walls(self) -> Walls:
        problem = self.problem
        if problem.time is not None and (not marches(problem) or self.settings.grow.windows):
            raise Unsuitable("the time is not marched through, or grow.windows is given")
        if problem.dim not in DEGREES["weak"]:
            raise Unsuitable("there are not two to four coordinates")
        if not self._fits(LEAST_WEAK_DEGREE, 1):
            raise Unsuitable("grow.max_parameters is too small")
        return walls_of(self.equations, levels(problem))

    def give_up(self, cause: str) -> None:
        if self.settings.grow.form == "weak":
            raise InputError(f"grow.form=weak cannot take this problem: {cause}. Use grow.form=strong.")
        self.form, self.cause = "strong", cause
        self._forms.clear()

    def at(self, basis: Basis, checking: bool = False) -> Form:
        if (basis, checking) not in self._forms:
            store = Store(self._stores, 1 if checking else (len(richer_basis(basis)) / len(basis)) ** 2)
            form: Form = (
                WeakForm(self.walls, basis, store)
                if self.form == "weak"
                else StrongForm(self.equations, basis, store)
            )
            square = len(self.problem.equations) == self.equations.count
            ode = self.problem.dim == 1 and marches(self.problem) and square
            self._forms[basis, checking] = RadauForm(self.equations, basis, form) if ode else form
        return self._forms[basis, checking]

    def galerkin(self, basis: Basis) -> Form | None:
        """A form whose matrix has the inertia of the equations, if they have one."""
        if self.at(basis).galerkin:
            return self.at(basis)
        try:
            walls = walls_of(self.equations, levels(self.problem))
        except Unsuitable:
            return None
        return WeakForm(walls, legendre_basis(basis.dim, basis.degree), Store([]))

    def checker(self, solved: Solved) -> Form:
        return self.at(richer_basis(solved.layout.basis), checking=True)

    def solve(
        self, start: State, weights: Weights, goal: float, least: Array | None = None, **more: Any
    ) -> Solved:
        least = np.zeros(self.equations.count) if least is None else least
        return self.at(start.patches.basis).solve(start, weights, goal, least, **more)

    def _basis(self, degree: int) -> Basis:
        return (legendre_basis if self.model.polynomial else bell_basis)(self.problem.dim, degree)

    def _fits(self, degree: int, leaves: int) -> bool:
        most = min(MOST_COLUMNS, (self.settings.grow.max_parameters or math.inf) / leaves)
        return math.comb(degree + self.problem.dim, degree) * self.equations.count <= most

    def level_state(self, tree: Tree | None = None) -> State:
        """Each unknown at a constant level."""
        problem, degree = self.problem, DEGREES[self.form][self.problem.dim]
        if self.form == "weak" and self.tolerance <= FINE and problem.dim == 2 and not marches(problem):
            degree += 2
        least = max(2, *(len(axes) for relation in problem.relations for _, axes in relation.slots), 2)
        while degree > least and not self._fits(degree, 1):
            degree -= 2
        tree, basis = tree or Tree.of(problem.domain), self._basis(degree)
        coefficients = np.zeros((len(tree), self.equations.count, len(basis)))
        coefficients[:, :, 0] = 0 if self.equations.linear else levels(problem)
        if not all(group.linear for group in self.equations.integrals):  # ∫u² has no slope at u = 0
            coefficients[:, :, 0] += coefficients[:, :, 0] == 0
        return State(Patches(tree, basis, coefficients), np.array(list(problem.guesses.values())))

    def first_state(self, box: Box, weights: Weights, network: Solution | None = None) -> State:
        """On a tree that has every feature in sight, and the bumps and points that the settings ask for."""
        settings, domain = self.settings, self.problem.domain
        tree = self.refiner.prepared(Tree.of(*(cutter.trim(box) or box for cutter in self.equations.cutters)))
        state, basis = (level := self.level_state(tree)), level.patches.basis
        longest = domain.size * (basis.degree + 1) / np.array(self.model.grid or 1)
        points = (settings.points.interior or 0) / node_count(basis) ** basis.dim
        while True:
            widest = np.eye(basis.dim, dtype=bool)[(tree.size / domain.size).argmax(axis=1)]
            cuts = self.allowed(
                state.patches, 1.0 * ((tree.size > longest) | (widest & (len(tree) < points)))
            )
            if not cuts.any():
                return self.started(
                    state if self.problem.chart.ends else self._guessed(state, weights, network)
                )
            state = self.level_state(tree := self.refiner.halved(tree, cuts > 0))

    def started(self, state: State) -> State:
        """With the formulas that the problem gives for a start."""
        patches, problem = state.patches, self.problem
        if problem.start:
            formula = Formula(*problem.start.values())
            given = Patches.fitted(
                patches.tree, patches.basis, lambda x, _: formula(problem.known(x), x.shape[1])
            )
            patches.coefficients[:, list(problem.start)] = given.coefficients
        return state

    def _guessed(self, state: State, weights: Weights, network: Solution | None) -> State:
        patches, problem = state.patches, self.problem
        if self.equations.linear or (problem.dim == 1 and marches(problem)):  # an ODE's levels are its start
            return state
        if network is None:
            return self.at(patches.basis).guess(state, weights)
        fitted = Patches.fitted(
            patches.tree, patches.basis, lambda x, _: network.jet(problem, x, patches.value_slots)
        )
        return State(fitted, np.array(getattr(network, "constants", state.constants)))

    def allowed(self, patches: Patches, cuts: Array) -> Array:
        """The most urgent of these cuts that can be made, within the limits on one tree."""
        each = len(patches.basis) * self.equations.count
        most = min(limits.PATCHES, (self.settings.grow.max_parameters or math.inf) / each)
        return marking.at_most(cuts * self.refiner.divisible(patches.tree), most - len(patches.tree))

    def refined(self, state: State, cuts: Array | None) -> State:
        """Beyond three dimensions a cut multiplies the work, so a higher degree is tried first, once."""
        patches, dim = state.patches, self.problem.dim
        if cuts is None or not cuts.any():
            return state
        highest = DEGREES[self.form][dim]
        if (
            dim > 3
            and patches.basis.degree <= highest
            and self._fits(patches.basis.degree + 2, len(patches.tree))
        ):
            self._forms.clear()
            higher = Patches.fitted(patches.tree, self._basis(patches.basis.degree + 2), patches.values)
            return State(higher, state.constants)
        return state.on(patches.on(self.refiner.halved(patches.tree, cuts > 0)), list(range(dim)))
