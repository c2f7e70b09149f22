"""An eigenvalue problem: one tree, refined until it holds every mode that was asked for.

The state's patches hold a whole block of vectors, side by side as if they were further unknowns, and its
constants are their eigenvalues.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from bumpcli.adaptive.loop import FLOOR, NEWTON_SHARE, REPEAT
from bumpcli.adaptive.steady import SteadyPlan
from bumpcli.arrays import Array, stream
from bumpcli.estimates.modes import modes_report, normalised
from bumpcli.estimates.report import Report
from bumpcli.patches.eigenpairs import Spectrum, spectrum
from bumpcli.patches.forms import Form, Indicators, Solved, State, Weights
from bumpcli.patches.solution import Modes
from bumpcli.problems.problem import Eigenvalue
from bumpcli.problems.symbol import floor_and_scale

SPARE = 5  # vectors beyond twice the count: they speed the iteration, and stand guard against a skip
SETTLED = 1e-2  # an imaginary part that changes so little from one tree to the next is no artefact
COMPLEX = "complex"  # a reason to stop: the problem must be read again, with complex unknowns
BELOW = 0.1  # the shift lies this share of the block's span below the lowest eigenvalue


@dataclass
class EigenPlan(SteadyPlan):
    shift: complex | None = None
    imaginary: float = 0.0  # of a real problem's eigenvalues, in the last round

    @property
    def wanted(self) -> Eigenvalue:
        assert self.task.problem.eigenvalue is not None
        return self.task.problem.eigenvalue

    @property
    def weights(self) -> Weights:
        return replace(super().weights, eigenvalue=self.shift or 0.0)

    def begin(self) -> State:
        """The first tree has several functions for each vector. A shift must not be an eigenvalue itself."""
        state = super().begin()
        count = 2 * self.wanted.count + SPARE
        floor, scale = floor_and_scale(self.task.problem)
        while state.patches.coefficients.size < SPARE * count:
            state = self.solver.refined(state, np.ones(state.patches.tree.lo.shape))
        self.shift = (
            floor - BELOW * scale if self.wanted.near is None else self.wanted.near + BELOW**3 * scale
        )
        return State(replace(state.patches, coefficients=state.patches.coefficients[:, :0]), np.zeros(0))

    def _spectrum(self, form: Form, start: State, goal: float) -> Spectrum:
        rng = stream(self.task.settings.seed, "modes", self.steps, form.basis.degree)
        return spectrum(
            form, start, self.weights, self.wanted.count, 2 * self.wanted.count + SPARE, goal, rng
        )

    def solve(self, start: State) -> Solved:
        """A round may be expected to lower the error by about the share that an iteration may leave."""
        expected = NEWTON_SHARE * min(self.best.score if self.best else 1, 1)
        return self._spectrum(
            self.solver.at(start.patches.basis), start, NEWTON_SHARE * max(self.goal, expected)
        )

    def again(self, state: State, weights: Weights) -> Solved:
        return self.solve(state)

    def review(self, start: State, solved: Solved, found: Indicators) -> str:
        """The shift is kept a little below the lowest eigenvalue: any lower one is then among the nearest."""
        values, shift = solved.state.constants.real, self.weights.eigenvalue.real
        before, self.imaginary = self.imaginary, cast(Spectrum, solved).imaginary
        if self.imaginary > SETTLED**2 and abs(self.imaginary - before) < SETTLED * before:
            return COMPLEX
        lowest, span = values.min(), np.ptp(values[: self.wanted.count + SPARE]) or abs(values[0] - shift)
        if self.wanted.near is None and not BELOW / 4 < (lowest - shift) / span < 4 * BELOW:
            self.shift = float(lowest - BELOW * span)
            if self.steps <= SPARE:
                return REPEAT
        return super().review(start, solved, found)

    def change(self, start: State, solved: Solved) -> float:
        before, after = (np.sort(state.constants[: self.wanted.count]) for state in (start, solved.state))
        return float(np.max(np.abs(after - before)) / np.max(np.abs(after - self.weights.eigenvalue)))

    def check(self, solved: Solved, tail: float) -> tuple[Report, Array | None]:
        goal, form = NEWTON_SHARE * self.goal, self.solver.checker(solved)
        ours = (
            solved
            if isinstance(solved, Spectrum) and solved.left < goal
            else self._spectrum(self.solver.at(solved.layout.basis), solved.state, goal)
        )
        return modes_report(
            solved.state,
            ours,
            self._spectrum(form, solved.state.within(form.basis), max(NEWTON_SHARE * goal, FLOOR)),
            tail,
        ), None

    def solution(self) -> Modes:
        """In ascending order."""
        state = self.outcome.state if self.outcome else self.solver.level_state()
        values = state.constants[: self.wanted.count] if self.outcome else np.full(1, np.nan)
        blocks = np.split(state.patches.coefficients, max(1, len(state.constants)), axis=1)
        modes = [
            normalised(self.solver.equations, replace(state.patches, coefficients=blocks[k]))
            for k in np.argsort(values)
        ]
        return Modes(modes[:1], np.sort(values)[:1], modes, np.sort(values))
