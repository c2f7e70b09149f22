"""An eigenvalue problem: one tree, refined until it holds every mode that was asked for."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from bumpcli.arrays import Array, stream
from bumpcli.errors import InputError
from bumpcli.estimates.enrichment import richer_basis
from bumpcli.methods.pinn.adaptive import FLOOR, AdaptivePlan, first_degree
from bumpcli.methods.pinn.steady import FAILED_CHECKS, GAIN, LAST_ROUND, POLLUTION
from bumpcli.methods.plan import Assessment
from bumpcli.methods.task import Task
from bumpcli.models.solutions import Solution
from bumpcli.patches import quadrature
from bumpcli.patches.eigenpairs import Eigenpairs, eigenpairs, flattened
from bumpcli.patches.indicators import indicators, oscillating
from bumpcli.patches.iterates import Iterate, Weights
from bumpcli.patches.newton import (
    NUMBERS_READ,
    SECONDS_PER_BATCH,
    SECONDS_PER_LEAF,
    Solved,
    State,
    TooLarge,
    Work,
)
from bumpcli.patches.refinement import axes_to_cut, marked
from bumpcli.patches.solution import Modes, Patches
from bumpcli.patches.system import System
from bumpcli.problems.problem import Eigenvalue, Problem

SPARE = 5  # vectors beyond twice the count: they speed the iteration, and stand guard against a skip
FRESH = 2  # of those, so many start at random in each round
FUNCTIONS_PER_VECTOR = 4  # in the first tree
BELOW = 0.1  # the shift lies this share of the block's span below the lowest eigenvalue
OFF_CENTRE = 1e-3  # of the natural scale: a shift must not be an eigenvalue itself
ITERATION_SHARE = 0.02  # of the error, for what the iteration may leave
SAME_MODE = 1e-2  # of the span: modes whose eigenvalues are nearer may mix
SAFETY = 1.5  # on the distance to the check, which is not exact either
ROUND_SHARE = 0.2  # of the work that is left, for one round's factors: its many solves cost more
ROUND_GAIN = 0.03  # the factor by which a round may be expected to lower the error
SHIFTING_ROUNDS, MOST_ROUNDS = 6, 100  # at first, a round in which the shift moves does not refine
COMPLEX = "some eigenvalues are complex, which is not supported: only their real parts are listed."


def floor_and_scale(problem: Problem) -> tuple[float, float]:
    """About the least that an eigenvalue can be, and the size of the lowest ones above that.

    Both come from frozen coefficients: the λ at which a plane wave would solve the equation at each point.
    """
    eigenvalue, wave = problem.eigenvalue, np.pi / problem.domain.size.max()
    assert eigenvalue is not None
    for equation in (e for e in problem.equations if e.residual.has(eigenvalue.symbol)):
        x, normal = problem.pilot(equation.place)
        known = problem.known(x, normal) | dict.fromkeys(equation.variables, np.float64(0))
        fixed, whole = (
            equation.formula(known | {eigenvalue.symbol: np.float64(v)}, x.shape[1])[1:] for v in (0, 1)
        )
        own = equation.slots[int(np.abs(whole - fixed).sum(axis=1).argmax())][0]

        def at(
            k: float,
            slots: tuple = equation.slots,
            own: int = own,
            a: Array = fixed,
            b: Array = whole - fixed,
        ) -> Array:
            waves = np.array([((1j * k) ** len(axes)).real * (u == own) for u, axes in slots])
            with np.errstate(all="ignore"):
                return np.nan_to_num(-(waves @ a) / (waves @ b), nan=0, posinf=0, neginf=0)

        if np.median(at(1e4 * wave) - at(1e3 * wave)) < 0 and eigenvalue.near is None:
            raise InputError(
                f"{equation.label}: as written, the eigenvalues fall without end, so none is lowest. Change "
                f"the sign of {eigenvalue.name}, or add near: 0 to eigenvalue."
            )
        if scale := float(np.median(np.abs(at(wave) - at(0)))):
            return float(at(0).min()), scale
    return 0.0, 1.0


@dataclass
class EigenPlan(AdaptivePlan):
    vectors: Array = None  # type: ignore[assignment]  # the block, on the tree of `state`
    values: Array = None  # type: ignore[assignment]
    shift: float = 0.0
    indicated: float = 1.0  # the indicators' sum, in the last round
    calibration: float = 1.0
    best: Modes | None = None
    best_score: float = math.inf
    error: float = math.inf  # of the best, once it has been checked
    last_error: float = math.inf
    failed_checks: int = 0
    imaginary: float = 0.0

    @classmethod
    def start(cls, task: Task, inherited: Solution | None = None) -> EigenPlan:
        plan = cls(task, None, Work())  # type: ignore[arg-type]
        wanted, (floor, scale) = plan.wanted, floor_and_scale(task.problem)
        plan.state, count = (
            plan.level_state(task.problem.domain, first_degree(task)),
            2 * wanted.count + SPARE,
        )
        while (patches := plan.state.patches).coefficients.size < FUNCTIONS_PER_VECTOR * count:
            plan.state = State(
                patches.on(plan.refiner.halved(patches.tree, patches.tree.size > 0)), np.zeros(0)
            )
        plan.shift = floor - BELOW * scale if wanted.near is None else wanted.near + OFF_CENTRE * scale
        plan.vectors, plan.values = plan._random(count), np.full(count, plan.shift + scale)
        return plan

    @property
    def wanted(self) -> Eigenvalue:
        assert self.problem.eigenvalue is not None
        return self.problem.eigenvalue

    @property
    def weights(self) -> Weights:
        return replace(super().weights, eigenvalue=self.shift)

    def _random(self, count: int) -> Array:
        patches, rng = self.state.patches, stream(self.task.settings.seed, "modes", self.steps)
        return rng.normal(size=(count, *patches.coefficients.shape)) / (1 + patches.basis.degrees)

    def progress(self) -> dict[str, float]:
        patches = self.state.patches
        return {"loss": self.misfit**2, "patches": len(patches.tree), "error_indicator": self.indicated}

    def renew(self) -> None:
        self.failed_checks = 0

    def _iterate(self, solved: Solved, vectors: Array, goal: float) -> Eigenpairs:
        with np.errstate(all="ignore"):
            found, solves = eigenpairs(solved, vectors, self.values, self.wanted.count, goal)
        layout = solved.layout
        each = SECONDS_PER_LEAF * len(layout.tree) + SECONDS_PER_BATCH * len(layout.batches)
        self.work.seconds += solves * (each + solved.elimination.read / NUMBERS_READ)
        return found

    def advance(self) -> str | None:
        if self.steps >= self.task.steps:
            return "steps"
        least = np.ones(self.equations.count)
        try:
            solved = self.solve(1, least, ROUND_SHARE if self.best else math.inf, most_steps=0)
            goal = ITERATION_SHARE * max(self.goal, ROUND_GAIN * self.indicated)
            found = self._iterate(solved, np.concatenate([self.vectors[:-FRESH], self._random(FRESH)]), goal)
            self.vectors, self.values, self.imaginary = found.vectors, found.values, found.imaginary
            by_axis, waves = self._indicators(solved)
            scores = np.sqrt(by_axis.sum(axis=1)) * solved.layout.volumes**POLLUTION
            self.indicated = float(np.linalg.norm(scores))
            moved = self._move_the_shift()
            if self.indicated < self.best_score:
                self.best, self.best_score, self.error = self._modes(solved), self.indicated, math.inf
            due = self.calibration * self.indicated <= self.goal or self.indicated < FLOOR
            settled = not moved and not waves.any() and found.left < self.goal
            if due and settled and (reason := self._review(solved)):
                return reason
        except TooLarge as lack:
            return self.short_of(str(lack))
        if self.work.seconds > LAST_ROUND * self.budget or self.steps > MOST_ROUNDS:
            return self.short_of("effort")
        if not moved:
            self._refine(solved, by_axis, waves, scores)
        return None

    def _indicators(self, solved: Solved) -> tuple[Array, Array]:
        """The worst over the wanted modes; and where the highest of those could have unseen waves."""
        found, misfits, patches = [], [], solved.state.patches
        for vector, value in zip(self.vectors[: self.wanted.count], self.values, strict=False):
            iterate = Iterate(vector, np.zeros(0))
            state = State(Patches(patches.tree, patches.basis, vector), iterate.constants)
            own = solved._replace(state=state, residual=solved.system.residual(iterate, value))
            found.append(indicators(own).by_axis)
            misfits.append(own.misfit)
        highest = replace(self.weights, eigenvalue=float(self.values[: self.wanted.count].max()))
        self.misfit = max(misfits)
        return np.max(found, axis=0), oscillating(
            solved._replace(system=System(solved.layout, iterate, solved.system.sizes, highest))
        )

    def _move_the_shift(self) -> bool:
        """Keep it a little below the lowest: any lower eigenvalue is then among the nearest."""
        lowest, span = self.values.min(), np.ptp(self.values[: len(self.values) - FRESH])
        if self.wanted.near is not None or BELOW / 4 < (lowest - self.shift) / span < 4 * BELOW:
            return False
        self.shift, order = float(lowest - BELOW * span), np.argsort(self.values)
        self.vectors, self.values = self.vectors[order], self.values[order]
        return self.steps < SHIFTING_ROUNDS

    def _modes(self, solved: Solved) -> Modes:
        """In ascending order. Each has ∫u² = 1, and is positive where it is largest."""
        layout, modes, order = solved.layout, [], np.argsort(self.values[: self.wanted.count])
        measure = layout.tree.size.prod(axis=1) @ layout.filled
        for vector in self.vectors[order]:
            samples = np.concatenate(
                [b.stencil.jet(vector[b.leaves, 0], (0,) * self.problem.dim).ravel() for b in layout.inside]
            )
            sign = np.sign(samples[np.argmax(np.abs(samples) > 0.99 * np.abs(samples).max())]) or 1
            modes.append(Patches(layout.tree, layout.basis, sign * vector / np.sqrt(measure)))
        return Modes(
            modes[:1], self.values[order[:1]], [self._normalised(mode) for mode in modes], self.values[order]
        ).mode(0)

    def _normalised(self, mode: Patches) -> Patches:
        """A cut patch's own points integrate to only a few digits."""
        if self.equations.plain:
            return mode
        total, tree = 0.0, mode.tree
        for leaf, zone in enumerate(tree.zone):
            x, weight, _ = quadrature.rule(
                self.equations.cutters[zone], self.problem.interior, tree[leaf], mode.basis.degree
            )
            total += np.sum(mode.values(x, np.full(len(weight), zone)) ** 2 @ weight)
        return replace(mode, coefficients=mode.coefficients / np.sqrt(total))

    def _checked(self, solved: Solved) -> float:
        """The worst relative error of an eigenvalue or a mode, by a second solve with fresh vectors too."""
        basis, count = richer_basis(solved.layout.basis), self.wanted.count
        vectors = (
            np.concatenate([self.vectors[:-FRESH], self._random(FRESH)[::-1]])
            @ solved.layout.basis.within(basis).T
        )
        state = State(Patches(solved.layout.tree, basis, 0 * vectors[0]), np.zeros(0))
        richer = self._solver(basis).solve(state, solved.system.weights, 1, solved.system.sizes, most_steps=0)
        found, ours = (
            self._iterate(richer, vectors, ITERATION_SHARE * self.goal),
            flattened(richer, vectors[:count]),
        )
        theirs, span = flattened(richer, found.vectors), np.abs(self.values[: count + 1] - self.shift).max()
        values = np.sort(self.values[:count])
        errors = [
            *np.abs(values - np.sort(found.values[:count])) / np.maximum(np.abs(values), SAME_MODE * span)
        ]
        for row, value in zip(ours, self.values, strict=False):
            near = theirs[
                np.abs(found.values - value) <= max(SAME_MODE * span, np.abs(found.values - value).min())
            ].T
            errors.append(np.linalg.norm(row - near @ np.linalg.lstsq(near, row)[0]))
        return float(SAFETY * max(errors) + found.left)

    def _review(self, solved: Solved) -> str | None:
        error = self._checked(solved)
        self.failed_checks = 0 if error < GAIN * self.last_error else self.failed_checks + 1
        self.last_error = error
        self.calibration = max(error / max(self.indicated, FLOOR), 1)
        self.best, self.best_score, self.error = self._modes(solved), self.indicated, error
        if error <= self.goal:
            return "tolerance"
        return "stagnation" if self.failed_checks >= FAILED_CHECKS or self.indicated < FLOOR else None

    def _refine(self, solved: Solved, by_axis: Array, waves: Array, scores: Array) -> None:
        patches = solved.state.patches
        chosen = marked(scores, max(self.goal / self.calibration / np.sqrt(len(scores)), FLOOR))
        axes = self.affordable(
            patches.tree, patches.basis, axes_to_cut(by_axis) & chosen[:, None] | waves, scores
        )
        tree = self.refiner.halved(patches.tree, axes)
        block = (
            replace(patches, coefficients=np.concatenate(list(self.vectors), axis=1)).on(tree).coefficients
        )
        self.vectors = np.array(np.split(block, len(self.vectors), axis=1))
        self.state = State(Patches(tree, patches.basis, 0 * self.vectors[0]), np.zeros(0))

    def solution(self) -> Modes:
        return self.best or Modes(
            [self.state.patches], self.values[:1], [self.state.patches], self.values[:1]
        )

    def assess(self) -> Assessment:
        modes, error = self.solution(), self.error
        if math.isinf(error) and self.best is not None:  # the block may have moved on to a finer tree
            solved = self._solver(self.state.patches.basis).solve(
                self.state, self.weights, 1, np.ones(self.equations.count), most_steps=0
            )
            error = self._checked(solved)
        metrics = {
            "windows": 1,
            "patches": len(modes.parts[0].tree),
            "loss": self.misfit**2,
            "eigenvalues": self.wanted.named(modes.eigenvalues),
        }
        negative = self.wanted.squared and modes.eigenvalues[0] < -SAME_MODE * np.abs(modes.eigenvalues).max()
        notes = [
            f"a negative {self.wanted.name} stands for an imaginary one: its square is negative."
        ] * bool(negative)
        return Assessment(
            min(error, 1.0), metrics, notes, [COMPLEX] * (self.imaginary > self.task.tolerance**0.5)
        )
