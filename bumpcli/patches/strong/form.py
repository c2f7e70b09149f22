"""The strong form: least squares on the residuals, solved by damped Gauss–Newton on one tree.

A step is accepted when the next one, found with the same factors, is shorter (Deuflhard's test, which
does not depend on the rows' weights), or when it lowers the residual. While that next step is much
shorter it is simply taken, so a linear problem gets iterative refinement from the same loop.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bumpcli.arrays import Array
from bumpcli.patches.basis import Basis
from bumpcli.patches.damping import FAST, ROUNDING, decreases, lengthened, shortened
from bumpcli.patches.equations import Equations
from bumpcli.patches.forms import NEWTON_STEPS, Indicators, State, Weights
from bumpcli.patches.linalg.dissection import Store
from bumpcli.patches.memo import Memo
from bumpcli.patches.poles import Barriers, Values
from bumpcli.patches.solution import Patches
from bumpcli.patches.strong.elimination import Elimination, Indefinite
from bumpcli.patches.strong.iterates import Iterate, Residual
from bumpcli.patches.strong.layout import Layout
from bumpcli.patches.strong.rows import Slopes
from bumpcli.patches.strong.sites import Sites
from bumpcli.patches.strong.system import System
from bumpcli.patches.truncation import too_wavy, truncation

CHEAP_FLOPS = 1e7  # below this, new factors cost no more than a step does
STALE = 0.02  # a patch keeps its old Jacobian, and so its factors, while that is this near the true one
RESCALED = 8  # weigh the rows anew once two unknowns' sizes have moved apart by this factor
BELOW_MISFIT = 0.02  # a step this much smaller than the residual, which the tree limits, gains nothing
ROUGH = 1e-3  # the loosest goal that Newton's method ever has
GUESS_SMOOTHING = 1e-4  # against the conditions, in an initial guess
# A patch's error counts by this power of its volume. Its own share of the norm would be ½, but a singular
# corner also pollutes the rest.
POLLUTION = 0.4


@dataclass(frozen=True)
class StrongSolution:
    """What the strong form has solved."""

    state: State
    converged: bool
    left: float
    system: System
    elimination: Elimination
    residual: Residual

    @property
    def layout(self) -> Layout:
        return self.system.layout

    @property
    def weights(self) -> Weights:
        return self.system.weights

    @property
    def sizes(self) -> Array:
        return self.system.sizes

    @cached_property
    def misfits(self) -> Array:
        return np.nan_to_num(self.system.misfit(self.residual), nan=1.0)

    def indicators(self) -> Indicators:
        """To the solution's own truncation it adds the part of the residual that is too fine to
        have a row."""
        layout, coefficients = self.layout, self.state.patches.coefficients
        modes = layout.orthonormal(coefficients) * layout.damping(coefficients) / self.sizes[:, None]
        by_axis = truncation(layout.basis, modes[:, : len(layout.problem.symbols.named)])
        for batch, beyond in zip(layout.batches, self.residual.beyond, strict=True):
            if beyond.size:
                by_axis[batch.leaves] += (beyond**2).sum(axis=0) @ batch.stencil.blame
        by_axis = np.nan_to_num(by_axis, nan=1.0, posinf=1.0)
        return Indicators(by_axis, np.sqrt(by_axis.sum(axis=1)) * layout.volumes**POLLUTION)

    def oscillating(self, eigenvalue: float | None = None) -> Array:
        layout, found = self.layout, np.zeros(self.layout.tree.lo.shape, bool)
        at = Iterate(self.state.patches.coefficients, self.state.constants)
        weights = self.weights if eigenvalue is None else replace(self.weights, eigenvalue=eigenvalue)
        for batch in layout.inside if layout.problem.equations else ():
            slopes = dict(Slopes(layout, batch, at, weights).terms)
            found[batch.leaves] |= too_wavy(layout.basis, slopes, len(batch.leaves))
        return found

    def image(self, vector: Array, guess: float) -> Array:
        """With rows r(u; λ) = Au − λBu, a Gauss–Newton step on r(u; λ) gives (λ − σ) times the image.
        That factor must be real."""
        step = self.system.step(self.elimination, self.mode(vector, guess).residual)
        return (vector + step.coefficients) / (guess - self.weights.eigenvalue).real

    def mode(self, vector: Array, value: float) -> StrongSolution:
        state = State(replace(self.state.patches, coefficients=vector), np.zeros(0))
        return replace(self, state=state, residual=self.system.residual(Iterate(vector, np.zeros(0)), value))


class Trial(NamedTuple):
    iterate: Iterate
    residual: Residual
    sizes: Array
    onward: Iterate  # the next step, by the same factors
    left: float  # its relative length
    contraction: float  # that over the length of the step before
    accepted: bool
    done: bool


class StrongForm:
    def __init__(self, equations: Equations, basis: Basis, store: Store) -> None:
        self.equations, self.basis, self.store, stencils = equations, basis, store, Memo()
        self.sites = [Sites(cutter, basis, stencils) for cutter in equations.cutters]

    def guess(self, state: State, weights: Weights) -> State:
        """The smoothest function that meets the conditions and the data, if the equations allow it."""
        loose = replace(weights, equation=0.0, data=1.0, smoothing=GUESS_SMOOTHING)
        solved = self.solve(state, loose, ROUGH, np.zeros(self.equations.count))
        found = replace(solved.state, anchor=None, constants=state.constants)
        iterate = Iterate(found.patches.coefficients, found.constants)
        with np.errstate(all="ignore"):
            rows = System(solved.layout, iterate, solved.sizes, weights).residual(iterate).rows
        return found if np.isfinite(rows).all() else state

    def solve(
        self,
        state: State,
        weights: Weights,
        goal: float,
        least: Array,
        earlier: Patches | None = None,
        most_steps: int = NEWTON_STEPS,
    ) -> StrongSolution:
        with np.errstate(all="ignore"):
            layout = Layout(self.equations, self.sites, state.patches.tree, earlier, bool(weights.smoothing))
            return Iteration(self.store, layout, state, weights, least).run(goal, most_steps)


class Iteration:
    """The state of one solve. `system` and `elimination` belong to the last linearisation."""

    def __init__(self, store: Store, layout: Layout, state: State, weights: Weights, least: Array) -> None:
        self.store, self.layout, self.weights, self.least = store, layout, weights, least
        self.iterate = Iterate(state.patches.coefficients, state.constants)
        self.linear = layout.equations.linear
        self.anchor = state.patches.coefficients if state.anchor is None or self.linear else state.anchor
        self.sizes = self._sizes(self.iterate)
        self.orthogonal = layout.problem.dim <= 1 + (layout.problem.data is not None)
        guarded = [
            own for own in layout.equations.denominators if weights.equation or not own.relation.interior
        ]
        self.barriers = Barriers(layout.problem, guarded, state.patches, self._constants(self.iterate))

    def _constants(self, iterate: Iterate) -> Values:
        return dict(zip(self.layout.problem.guesses, iterate.constants, strict=False))

    def _sizes(self, iterate: Iterate) -> Array:
        return np.maximum(self.layout.sizes(iterate.coefficients), self.least)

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
        try:
            self.elimination.factor(self.store)
        except Indefinite:
            self.orthogonal = True
            self._factor()

    def _step(self, residual: Residual) -> Iterate:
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
        done = left < max(goal, min(BELOW_MISFIT * misfit, ROUGH), ROUNDING)
        if self.linear and not self.orthogonal and left > max(FAST * length, ROUGH * goal, ROUNDING):
            done = False  # the steps are short because Cholesky's shift holds them back
        before, after = (np.linalg.norm(found.rows) for found in (self.residual, residual))
        if (
            before**2 < ROUNDING
            and not after < before / 2
            and left > FAST * length > goal
            and self.orthogonal
        ):
            # The residual is as low as it goes, and the steps only wander along a singular direction.
            left = min(left, float(before))
            return Trial(self.iterate, self.residual, self.sizes, self.step, left, 1.0, True, True)
        lower = after < before
        accepted = done or decreases(length, left, damping) or (lower and np.isfinite(left))
        accepted = accepted and not self.barriers.crossed(iterate.coefficients, self._constants(iterate))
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
            return shortened(damping)
        self._linearise(everywhere=True)
        return damping

    def run(self, goal: float, most_steps: int) -> StrongSolution:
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
            if rescaled or damping < 1 or trial.contraction > FAST ** (1 + cheap):
                self.orthogonal |= self.linear and not rescaled
                self._linearise(everywhere=cheap or slow)
                damping, slow = lengthened(damping), not rescaled
        return self._result(converged, left)

    def _result(self, converged: bool, left: float) -> StrongSolution:
        """Its residual is weighted for the sizes that the solution has turned out to have."""
        if np.abs(np.log(self.system.completed(self.sizes) / self.system.sizes)).max() > np.log(2):
            self.system = self._system()
            self.residual = self.system.residual(self.iterate)
        patches = Patches(self.layout.tree, self.layout.basis, self.iterate.coefficients)
        state = State(patches, self.iterate.constants, None if self.linear or self._cheap else self.anchor)
        return StrongSolution(state, converged, left, self.system, self.elimination, self.residual)
