"""An eigenvalue problem: one tree, refined until it holds every mode that was asked for.

The state's patches hold a whole block of vectors, side by side as if they were further unknowns, and its
constants are their eigenvalues.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import cast

import numpy as np

from bumpcli.arrays import Array, stream
from bumpcli.patches.adaptive.census import Census
from bumpcli.patches.adaptive.loop import NEWTON_SHARE, REFINE, REPEAT
from bumpcli.patches.adaptive.steady import SteadyPlan
from bumpcli.patches.eigenpairs import Spectrum, spectrum
from bumpcli.patches.estimates.modes import Search, modes_report, normalised
from bumpcli.patches.forms import Form, Indicators, Solved, State, Weights
from bumpcli.patches.slices import BELOW, Slice, block_size, sliced
from bumpcli.patches.solution import Modes, Slabs
from bumpcli.plans.adaptive import FLOOR
from bumpcli.plans.progress import Answer, Progress
from bumpcli.problems.eigenvalues import interval_within
from bumpcli.problems.problem import Eigenvalue
from bumpcli.problems.symbol import floor_and_scale

FUNCTIONS = 5  # of the first tree, for each vector
FIRST_ROUNDS = 5  # in these, a shift that has moved is tried on the same tree
SETTLED = 1e-2  # an imaginary part that changes so little from one tree to the next is no artefact
REAL = 1e-4  # an imaginary part below this share of the distance from the shift is none
COMPLEX = "complex"  # a reason to stop: the problem must be read again, with complex unknowns
BESIDE = 1e-3  # of the eigenvalues' scale: a shift keeps so far from `near`, which may be an eigenvalue
MOST_HUNTS = 8  # rounds that may go to eigenvalues which the count shows and the iteration does not
CLEARANCE = 1e-2  # of the span: a count keeps so far from an eigenvalue, which another form may put elsewhere


@dataclass
class EigenPlan(SteadyPlan):
    shift: complex | None = None  # of the lowest slice
    imaginary: float = 0.0  # of a real problem's eigenvalues, in the last round
    upper_slices: list[tuple[float, complex]] = field(default_factory=list)
    hunts: int = 0
    searched_to: float | None = None  # the lowest shift that was tried, where no count is possible

    @property
    def wanted(self) -> Eigenvalue:
        assert self.task.problem.eigenvalue is not None
        return self.task.problem.eigenvalue

    @property
    def weights(self) -> Weights:
        return replace(super().weights, eigenvalue=self.shift or 0.0)

    @property
    def slices(self) -> list[Slice]:
        return [Slice(-math.inf, self.shift or 0.0), *(Slice(*own) for own in self.upper_slices)]

    @cached_property
    def census(self) -> Census:
        return Census(self.solver, self.solver.level_state().patches.basis, self.weights)

    def begin(self) -> State:
        vars(self).pop("census", None)  # the form may have changed
        state, near = super().begin(), self.wanted.near
        floor, scale = floor_and_scale(self.task.problem)
        while state.patches.coefficients.size < FUNCTIONS * block_size(self.wanted.count):
            state = self.solver.refined(state, np.ones(state.patches.tree.lo.shape))
        self.shift = floor - BELOW * scale if near is None else near + BESIDE * scale
        self.upper_slices = []
        if near is not None:  # any that is nearer than the floor lies within twice this depth
            state = self._graded(state, 2 * (floor - near.real))
        return State(replace(state.patches, coefficients=state.patches.coefficients[:, :0]), np.zeros(0))

    def _graded(self, state: State, depth: float) -> State:
        return State(state.patches.on(self.census.graded(state.patches.tree, depth)), state.constants)

    def _spectrum(self, form: Form, start: State, goal: float) -> Spectrum:
        rng = stream(self.task.settings.seed, "modes", self.steps, form.basis.degree)
        return spectrum(form, start, self.weights, self.slices, goal, rng)

    def solve(self, start: State) -> Solved:
        """A round may be expected to lower the error by about the share that an iteration may leave."""
        expected = NEWTON_SHARE * min(self.best.score if self.best else 1, 1)
        return self._spectrum(
            self.solver.at(start.patches.basis), start, NEWTON_SHARE * max(self.goal, expected)
        )

    def again(self, state: State, weights: Weights) -> Solved:
        return self.solve(state)

    def review(self, start: State, solved: Solved, found: Indicators) -> str:
        before, self.imaginary = self.imaginary, cast(Spectrum, solved).imaginary
        if self.imaginary > REAL and abs(self.imaginary - before) < SETTLED * before:
            return COMPLEX
        values, top = solved.state.constants, self.slices[-1].shift.real
        moved = self._follow(values) if self.wanted.near is None else self._centre(values)
        if moved and self.steps <= FIRST_ROUNDS:
            return REPEAT
        if self.wanted.near is None and (missed := self._missed(solved, found, top)):
            self._follow(np.r_[values, missed])
            self.state = self._graded(solved.state, max(abs(top - value) for value in missed))
            self.record, self.best, self.calibration = Progress(), None, None  # any answer lacks them
            self.hunts += 1
            return REFINE if self.hunts > 1 and len(self.state.patches.tree) == len(found.scores) else REPEAT
        action = super().review(start, solved, found)
        return COMPLEX if action == "tolerance" and self.imaginary > REAL else action

    def _follow(self, values: Array) -> bool:
        """Keep each shift a little below its slice's eigenvalues. Gives whether any has moved."""
        before = self.slices
        lowest, *upper = sliced(values, self.wanted.count, before)
        self.shift, self.upper_slices = lowest.shift, list(upper)
        return [own.shift for own in before] != [own.shift for own in self.slices]

    def _centre(self, values: Array) -> bool:
        """The roots that are nearest lie in an interval whose middle is not the square of `near`.
        If the block does not reach across it, the shift goes there. Gives whether it has moved."""
        if not self.wanted.squared or self.wanted.imaginary:
            return False
        ends = np.array(interval_within(self.wanted, values[: self.wanted.count]))
        if moved := np.abs(ends - self.shift).max() > (1 + CLEARANCE) * np.abs(values - self.shift).max():
            self.shift = float(ends.mean())
        return bool(moved)

    def _missed(self, solved: Solved, found: Indicators, top: float) -> Sequence[complex]:
        """About where those lie that are below `top`, and have not been found. A count is taken in every
        round. A search costs more, and is made once, before the first check."""
        tree, values = solved.layout.tree, solved.state.constants
        if self.hunts >= MOST_HUNTS or self.searched_to is not None:
            return []
        if (missed := self.census.missed(tree, values, top)) is not None:
            return self.census.located(tree, values, top, missed) if missed else []
        if not self._due(solved, found):
            return []
        rng = stream(self.task.settings.seed, "search")
        lower, self.searched_to = self.census.searched(tree, values, top, rng)
        return lower

    def change(self, start: State, solved: Solved) -> float:
        before, after = (np.sort(state.constants[: self.wanted.count]) for state in (start, solved.state))
        return float(np.max(np.abs(after - before)) / np.max(np.abs(after - self.weights.eigenvalue)))

    def check(self, solved: Solved, tail: float) -> tuple[Answer, Array | None]:
        goal, form = NEWTON_SHARE * self.goal, self.solver.checker(solved)
        ours = cast(Spectrum, solved)
        if not ours.left < goal:
            ours = self._spectrum(self.solver.at(solved.layout.basis), solved.state, goal)
        richer = self._spectrum(form, solved.state.within(form.basis), max(NEWTON_SHARE * goal, FLOOR))
        report = modes_report(solved.state, ours, richer, tail, self._search(ours, richer))
        return self.answer(self.solution_of(solved.state), report), None

    def _search(self, ours: Spectrum, richer: Spectrum) -> Search:
        """The count between the ends of the listed eigenvalues must not exceed the list."""
        count, shift = self.wanted.count, ours.weights.eigenvalue
        values, last = ours.values[:count], int(ours.values[:count].real.argmax())
        error = np.abs(np.sort(values) - np.sort(richer.values[:count]))[-1]
        clearance = CLEARANCE * ours.spans[last] + error / BELOW
        bottom, top = None, values[last].real - clearance
        if self.wanted.near is not None:
            bottom, top = np.add(interval_within(self.wanted, values), [clearance, -clearance])
            bottom = min(bottom, top)
        missed = self.census.missed(ours.layout.tree, values, top, bottom)
        return Search(
            missed, shift, float(np.abs(values[ours.shifts == shift] - shift).max()), self.searched_to
        )

    def latest(self) -> Slabs:
        unsolved = replace(self.solver.level_state(), constants=np.full(1, np.nan))
        return self.solved_so_far() or self.solution_of(unsolved)

    def solution_of(self, state: State) -> Modes:
        """In ascending order."""
        values = state.constants[: self.wanted.count]
        blocks = np.split(state.patches.coefficients, len(state.constants), axis=1)
        modes = [
            normalised(self.solver.equations, replace(state.patches, coefficients=blocks[k]))
            for k in np.argsort(values)
        ]
        return Modes(modes[:1], np.sort(values)[:1], modes, np.sort(values))
