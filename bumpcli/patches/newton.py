"""Damped Gauss–Newton on one tree.

A step is accepted when the next one, found with the same factors, is shorter (Deuflhard's test, which
does not depend on the rows' weights), or when it lowers the residual. While that next step is much
shorter it is simply taken, so a linear problem gets iterative refinement from the same loop.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from bumpcli import limits
from bumpcli.arrays import Array
from bumpcli.patches.basis import Basis
from bumpcli.patches.elimination import Elimination, Indefinite, Node
from bumpcli.patches.equations import Equations
from bumpcli.patches.iterates import Iterate, Residual, Weights
from bumpcli.patches.layout import Layout
from bumpcli.patches.memo import Memo
from bumpcli.patches.sites import Sites
from bumpcli.patches.sizes import own_sizes
from bumpcli.patches.solution import Patches, matching
from bumpcli.patches.system import System

MOST_STEPS = 40
SHORTEST = 1e-3  # of a step: needing less is failure
FAST = 0.2  # keep the factors while each step is this much shorter than the last
CHEAP_FLOPS = 1e7  # but below this, new factors cost no more than a step does,
VERY_FAST = 0.05  # and are made unless the steps shrink like this
STALE = 0.02  # a patch keeps its old Jacobian, and so its factors, while that is this near the true one
RESCALED = 8  # weigh the rows anew once two unknowns' sizes have moved apart by this factor
SHORTEN, LENGTHEN = 3, 4  # the factors on the damping, after a failure and after a success
LARGE_MISFIT = 0.05  # a residual above this says nothing of how far Newton's method has to go
BELOW_MISFIT = 0.02  # a step this much smaller than the residual, which the tree limits, gains nothing
ROUNDING = 1e-13
TINY_RESIDUAL = 1e-7
GUESS_GOAL = 1e-3
GUESS_SMOOTHING = 1e-4  # against the conditions, in an initial guess

# Work is counted in seconds of a nominal machine, so that no result depends on the real one's load.
FLOPS, NUMBERS_READ, NUMBERS_WRITTEN = 6e10, 1e9, 5e7  # per second
SECONDS_PER_LEAF, SECONDS_PER_BATCH = 4e-5, 1.5e-4  # of a step; a linearisation costs three times that


class TooLarge(Exception):
    """A tree cannot be afforded. The argument says for want of what: memory or effort."""


class Allowance(NamedTuple):
    """For one set of factors."""

    seconds: float = np.inf
    numbers: float = limits.FACTOR_NUMBERS


@dataclass
class Work:
    seconds: float = 0.0
    factored: dict[str, Array] = field(default_factory=dict)  # for each basis, the last system's keys

    def add_factors(self, elimination: Elimination, allowance: Allowance) -> None:
        """It counts what an uninterrupted run has to make anew, even after a resume."""
        keys = np.frombuffer(b"".join(key[:8] for key in elimination.distinct), np.int64)
        solver = str(elimination.columns)
        known = set(self.factored[solver].tolist()) if solver in self.factored else set()
        nodes = zip(keys.tolist(), elimination.distinct.values(), strict=True)
        seconds = sum(_seconds(node) for key, node in nodes if key not in known)
        if elimination.numbers > allowance.numbers or seconds > allowance.seconds:
            raise TooLarge("memory" if elimination.numbers > allowance.numbers else "effort")
        self.seconds, self.factored[solver] = self.seconds + seconds, keys


def _seconds(node: Node) -> float:
    return node.flops / FLOPS + node.numbers / NUMBERS_WRITTEN + 5 * SECONDS_PER_LEAF


@dataclass(frozen=True)
class State:
    patches: Patches
    constants: Array
    anchor: Array | None = None  # the coefficients at which each patch was last linearised

    def on(self, patches: Patches, axes: list[int]) -> State:
        """With other patches. Those that keep their extent on these axes keep their anchors."""
        anchor = None
        if self.anchor is not None:
            old, anchor = matching(self.patches.tree, patches.tree, axes)[0], patches.coefficients.copy()
            anchor[old >= 0] = self.anchor[old[old >= 0]]
        return State(patches, self.constants, anchor)


class Solved(NamedTuple):
    state: State
    converged: bool
    left: float  # the relative length of the next step
    system: System
    elimination: Elimination
    residual: Residual

    @property
    def layout(self) -> Layout:
        return self.system.layout

    @property
    def sizes(self) -> Array:
        return own_sizes(self.layout, self.state.patches.coefficients)

    @property
    def misfit(self) -> float:
        """The weighted residual, as a root mean square over the patches."""
        return float(np.sqrt(self.layout.volumes @ self.system.misfit(self.residual) ** 2))


class Trial(NamedTuple):
    iterate: Iterate
    residual: Residual
    sizes: Array
    onward: Iterate  # the next step, by the same factors
    left: float  # its relative length
    contraction: float  # that over the length of the step before
    accepted: bool
    done: bool


class Newton:
    """It solves on any tree with one basis, and keeps between solves what it may be able to use again."""

    def __init__(self, equations: Equations, basis: Basis, work: Work) -> None:
        self.equations, self.basis, self.work, self.allowance = equations, basis, work, Allowance()
        stencils, self.factors = Memo(), Memo()
        self.sites = [Sites(cutter, basis, stencils) for cutter in equations.cutters]

    def guess(self, state: State, weights: Weights) -> State:
        """The smoothest function that meets the conditions and the data, if the equations allow it."""
        loose = replace(weights, equation=0.0, data=1.0, smoothing=GUESS_SMOOTHING)
        solved = self.solve(state, loose, GUESS_GOAL, np.zeros(self.equations.count))
        found = replace(solved.state, anchor=None, constants=state.constants)
        iterate = Iterate(found.patches.coefficients, found.constants)
        rows = System(solved.layout, iterate, solved.system.sizes, weights).residual(iterate).rows
        return found if np.isfinite(rows).all() else state

    def solve(
        self,
        state: State,
        weights: Weights,
        goal: float,
        least: Array,
        earlier: Patches | None = None,
        most_steps: int = MOST_STEPS,
    ) -> Solved:
        """Iterate until the relative error of the iterate is below `goal`. No size is taken below `least`."""
        with np.errstate(all="ignore"):
            layout = Layout(self.equations, self.sites, state.patches.tree, earlier, bool(weights.smoothing))
            return Iteration(self, layout, state, weights, least).run(goal, most_steps)


class Iteration:
    """The state of one solve. `system` and `elimination` belong to the last linearisation."""

    def __init__(self, newton: Newton, layout: Layout, state: State, weights: Weights, least: Array) -> None:
        self.newton, self.layout, self.weights, self.least = newton, layout, weights, least
        self.iterate = Iterate(state.patches.coefficients, state.constants)
        self.linear = newton.equations.linear
        self.anchor = state.patches.coefficients if state.anchor is None or self.linear else state.anchor
        self.sizes = self._sizes(self.iterate)
        problem = layout.problem
        self.orthogonal = problem.dim == 1 or (
            problem.dim == 2 and (problem.data is not None or layout.equations.slenderness > 1)
        )
        self.overhead = SECONDS_PER_LEAF * len(layout.tree) + SECONDS_PER_BATCH * len(layout.batches)

    def _sizes(self, iterate: Iterate) -> Array:
        return np.maximum(own_sizes(self.layout, iterate.coefficients), self.least)

    def _system(self) -> System:
        return System(self.layout, Iterate(self.anchor, self.iterate.constants), self.sizes, self.weights)

    def _linearise(self, everywhere: bool) -> None:
        """Unless `everywhere`, only the patches whose Jacobians have gone stale get new ones."""
        now = self.iterate.coefficients
        self.anchor = now if everywhere or self.linear else self.anchor
        self.system = self._system()
        if self.anchor is not now and (stale := ~(self.system.deviation(self.iterate) < STALE)).any():
            self.anchor = now if stale.all() else np.where(stale[:, None, None], now, self.anchor)
            self.system = self._system()
        self._factor()
        self.residual = self.system.residual(self.iterate)
        self.step = self._step(self.residual)

    def _factor(self) -> None:
        self.elimination = self.system.plan(self.orthogonal)
        self.newton.work.add_factors(self.elimination, self.newton.allowance)
        self.newton.work.seconds += 3 * self.overhead
        try:
            self.elimination.factor(self.newton.factors)
        except Indefinite:
            self.orthogonal = True
            self._factor()

    def _step(self, residual: Residual) -> Iterate:
        self.newton.work.seconds += self.overhead + self.elimination.read / NUMBERS_READ
        return self.system.step(self.elimination, residual)

    def _length(self, step: Iterate, sizes: Array) -> float:
        constants = np.abs(step.constants) / np.maximum(self.system.units, np.abs(self.iterate.constants))
        return float(max(np.max(self.layout.norms(step.coefficients) / sizes), constants.max(initial=0)))

    def _try(self, damping: float, goal: float) -> Trial:
        iterate = self.iterate.plus(self.step, damping)
        residual, sizes = self.system.residual(iterate), self._sizes(iterate)
        onward, measure = self._step(residual), self.system.completed(np.fmax(sizes, self.sizes))
        length, left = self._length(self.step, measure), self._length(onward, measure)
        misfit = np.sqrt(self.layout.volumes @ self.system.misfit(residual) ** 2)
        misfit *= np.min(self.system.sizes / measure)
        done = left < max(goal, BELOW_MISFIT * min(misfit, LARGE_MISFIT), ROUNDING)
        if self.linear and not self.orthogonal and left > max(FAST * length, 1e-3 * goal, ROUNDING):
            done = False  # the steps are short because Cholesky's shift holds them back
        before, after = (np.linalg.norm(found.rows) for found in (self.residual, residual))
        if (
            before < TINY_RESIDUAL
            and not after < before / 2
            and left > FAST * length > goal
            and self.orthogonal
        ):
            # The residual is as low as it goes, and the steps only wander along a singular direction.
            left = min(left, float(before))
            return Trial(self.iterate, self.residual, self.sizes, self.step, left, 1.0, True, True)
        lower = after < before
        accepted = done or left < (1 - damping / 4) * length or (lower and np.isfinite(left))
        return Trial(iterate, residual, sizes, onward, left, left / max(length, 1e-300), accepted, done)

    @property
    def _cheap(self) -> bool:
        return self.elimination.flops < CHEAP_FLOPS and not self.linear

    @property
    def _rescaled(self) -> bool:
        """Whether the unknowns' sizes have moved, against each other, far from those in the weights."""
        ratios = self.system.completed(self.sizes) / self.system.sizes
        return bool(ratios.max() > RESCALED * ratios.min())

    def _recover(self, damping: float) -> float:
        """After a step that was not accepted. Gives the next damping, or 0 if nothing is left to try."""
        if self.linear:
            if self.orthogonal:
                return 0.0
            self.orthogonal = True
        elif self.anchor is self.iterate.coefficients:
            return damping / SHORTEN if damping > SHORTEST else 0.0
        self._linearise(everywhere=True)
        return damping

    def run(self, goal: float, most_steps: int) -> Solved:
        self._linearise(everywhere=False)
        damping, converged, left, slow = 1.0, False, np.inf, False
        for _ in range(most_steps):
            trial = self._try(damping, goal)
            if not trial.accepted:
                if damping := self._recover(damping):
                    continue
                break
            self.iterate, self.residual, self.sizes, self.step, left = trial[:5]
            rescaled = self._rescaled
            if converged := trial.done and not rescaled:
                self.iterate = self.iterate.plus(self.step, float(trial.contraction < 1))
                break
            cheap = self._cheap
            if rescaled or damping < 1 or trial.contraction > (VERY_FAST if cheap else FAST):
                self.orthogonal |= self.linear and not rescaled
                self._linearise(everywhere=cheap or slow)
                damping, slow = min(1.0, LENGTHEN * damping), not rescaled
        return self._result(converged, left)

    def _result(self, converged: bool, left: float) -> Solved:
        """Its residual is weighted for the sizes that the solution has turned out to have."""
        if np.abs(np.log(self.system.completed(self.sizes) / self.system.sizes)).max() > np.log(2):
            self.system = self._system()
            self.residual = self.system.residual(self.iterate)
        patches = Patches(self.layout.tree, self.layout.basis, self.iterate.coefficients)
        state = State(patches, self.iterate.constants, None if self.linear or self._cheap else self.anchor)
        return Solved(state, converged, left, self.system, self.elimination, self.residual)
