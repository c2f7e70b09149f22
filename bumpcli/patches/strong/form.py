"""The strong form: least squares on the residuals, solved by damped Gauss–Newton on one tree."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from bumpcli.arrays import Array
from bumpcli.numerics.newton import FAST, ROUNDING, Newton, Trial
from bumpcli.patches.basis import Basis
from bumpcli.patches.equations import Equations
from bumpcli.patches.forms import (
    NEWTON_STEPS,
    Diagnosis,
    Form,
    Indicators,
    Noise,
    Softest,
    Solved,
    State,
    Weights,
)
from bumpcli.patches.linalg.dissection import Store
from bumpcli.patches.memo import Memo
from bumpcli.patches.poles import Barriers, Values
from bumpcli.patches.solution import Patches
from bumpcli.patches.strong import failures, singularity
from bumpcli.patches.strong.elimination import Indefinite
from bumpcli.patches.strong.iterates import Iterate, Residual
from bumpcli.patches.strong.layout import Layout
from bumpcli.patches.strong.linearised import Linearised
from bumpcli.patches.strong.noise import noise_of
from bumpcli.patches.strong.rows import Slopes
from bumpcli.patches.strong.sites import Sites
from bumpcli.patches.strong.system import System
from bumpcli.patches.truncation import too_wavy, truncation

CHEAP_FLOPS = 1e7  # below this, new factors cost no more than a step does
STALE = 0.02  # a patch keeps its old Jacobian, and so its factors, while that is this near the true one
FLIPPED = 0.5  # and one that is this far from it has passed a switch
RESCALED = 8  # weigh the rows anew once two unknowns' sizes have moved apart by this factor
BELOW_MISFIT = 0.02  # a step this much smaller than the residual, which the tree limits, gains nothing
ROUGH = 1e-3  # the loosest goal that Newton's method ever has
HELD_BACK = 1e-3  # of the goal: a step so short is harmless, however slowly the steps shrink
GUESS_SMOOTHING = 1e-4  # against the conditions, in an initial guess
# A patch's error counts by this power of its volume. Its own share of the norm would be ½, but a singular
# corner also pollutes the rest.
POLLUTION = 0.4
PESSIMISM = 3.0  # the factor by which the indicators err high, for each dimension after the first
TINY, UNRESOLVED = 1e-2, 1e-5  # a patch at a step: two of its sides, beside the domain, and its misfit
LEAST_PULL = 1e-3  # of all the patches around a step, whose low modes weigh more than their misfits show
HOLDS = 100  # a residual within so many goals counts as met


@dataclass(frozen=True)
class StrongSolution(Linearised):
    @property
    def pull(self) -> float:
        if not self.layout.equations.fits_beside_a_step:
            return 0.0
        return float(np.max(self.misfits, where=~self.system.deaf, initial=LEAST_PULL))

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
        scores = np.sqrt(by_axis.sum(axis=1)) * layout.volumes**POLLUTION
        return Indicators(by_axis, scores, efficiency=PESSIMISM ** (1 - layout.basis.dim))

    def oscillating(self, eigenvalue: float | None = None) -> Array:
        layout, found = self.layout, np.zeros(self.layout.tree.lo.shape, bool)
        weights = self.weights if eigenvalue is None else replace(self.weights, eigenvalue=eigenvalue)
        for batch in layout.inside if layout.problem.equations else ():
            slopes = dict(Slopes(layout, batch, self.iterate, weights).terms)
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

    def softest(self, with_next: bool = False) -> Softest | None:
        solvable = self.converged or self.layout.equations.linear
        return singularity.softest_change(self, with_next) if solvable else None

    def diagnosis(self, softest: Softest | None, richer: Solved, error: float, goal: float) -> Diagnosis:
        assert isinstance(richer, Linearised)
        holds = richer.misfit < HOLDS * max(goal, self.indicators().total)
        found = singularity.diagnosis(self, softest, richer, holds) if softest else Diagnosis()
        if found.doubts:
            return found
        if clash := failures.contradiction(richer, error) or (not self.converged and self.without_value()):
            return found._replace(doubts=[clash])
        return found if holds else found._replace(notes=[*found.notes, failures.unmet(richer)])

    def noise(self, tolerance: float) -> Noise:
        return noise_of(self, tolerance)

    def without_value(self) -> str | None:
        return failures.not_finite(self)


class StrongForm(Form):
    def __init__(self, equations: Equations, basis: Basis, store: Store) -> None:
        self.equations, self.basis, self.store, stencils = equations, basis, store, Memo()
        self.work_power = 1.5 if basis.dim > 2 else 1.0  # between the patches' 1 and the factors' 2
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
            newton = GaussNewton(self.store, layout, state, weights, least, goal)
            return newton.result(*newton.run(most_steps))


class GaussNewton(Newton):
    """`system` and `elimination` belong to the last linearisation."""

    def __init__(
        self, store: Store, layout: Layout, state: State, weights: Weights, least: Array, goal: float
    ) -> None:
        self.store, self.layout, self.weights, self.least, self.goal = store, layout, weights, least, goal
        self.iterate = Iterate(state.patches.coefficients, state.constants)
        self.linear = layout.equations.linear
        self.anchor = state.patches.coefficients if state.anchor is None or self.linear else state.anchor
        self.sizes = self._sizes(self.iterate)
        self.orthogonal = layout.problem.dim <= 1 + (layout.problem.data is not None)
        self.deaf: Array | None = None  # the patches at a step
        self.cholesky_tried = False  # on the rows as they are weighted now
        guarded = [
            own for own in layout.equations.denominators if weights.equation or not own.relation.interior
        ]
        self.barriers = Barriers(layout.problem, guarded, state.patches, self._constants(self.iterate))

    def _constants(self, iterate: Iterate) -> Values:
        return dict(zip(self.layout.problem.guesses, iterate.constants, strict=False))

    def _sizes(self, iterate: Iterate) -> Array:
        return np.maximum(self.layout.sizes(iterate.coefficients), self.least)

    def _system(self) -> System:
        system = System(self.layout, Iterate(self.anchor, self.iterate.constants), self.sizes, self.weights)
        if self.layout.equations.fits_beside_a_step:
            if self.deaf is None:
                tree, misfits = self.layout.tree, system.misfit(system.residual(self.iterate))
                tiny = np.count_nonzero(tree.size < TINY * tree.box.size, axis=1) > 1
                self.deaf = tiny & (misfits > UNRESOLVED)
            system.deafen(self.deaf)
        return system

    def linearise(self, urgent: bool) -> None:
        """A linear problem's factors can only be bettered by QR."""
        now = self.iterate.coefficients
        self.orthogonal |= self.linear and self.cholesky_tried
        self.anchor = now if urgent or self.cheap or self.linear else self.anchor
        self.system = self._system()
        if self.anchor is not now and (stale := ~(self.system.deviation(self.iterate) < STALE)).any():
            self.anchor = now if stale.all() else np.where(stale[:, None, None], now, self.anchor)
            self.system = self._system()
        self._factor()
        self.residual = self.system.residual(self.iterate)
        self.step = self._step(self.residual)
        self.fresh = self.orthogonal if self.linear else self.anchor is now
        self.cheap = self.elimination.flops < CHEAP_FLOPS and not self.linear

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

    def _rescaled(self, sizes: Array) -> bool:
        """Whether the unknowns' sizes have moved, against each other, far from those in the weights."""
        ratios = self.system.completed(sizes) / self.system.sizes
        return bool(ratios.max() > RESCALED * ratios.min())

    def attempt(self, damping: float) -> Trial:
        iterate = self.iterate.plus(self.step, damping)
        residual, sizes = self.system.residual(iterate), self._sizes(iterate)
        onward, measure = self._step(residual), self.system.completed(np.fmax(sizes, self.sizes))
        length, left = self._length(self.step, measure), self._length(onward, measure)
        before, after = (float(np.linalg.norm(found.rows)) for found in (self.residual, residual))
        at_the_bottom = before**2 < ROUNDING and not after < before / 2
        if self.orthogonal and at_the_bottom and left > FAST * length > self.goal:
            # The steps only wander along a singular direction.
            self.attempted = self.iterate, self.residual, self.sizes, self.step
            return Trial(0.0, min(left, before), np.inf, outdated=self._rescaled(self.sizes))
        self.attempted = iterate, residual, sizes, onward
        misfit = np.sqrt(self.layout.volumes @ self.system.misfit(residual) ** 2)
        misfit *= np.min(self.system.sizes / measure)
        enough = max(self.goal, min(BELOW_MISFIT * misfit, ROUGH), ROUNDING)
        if self.linear and not self.orthogonal:  # Cholesky's shift may hold the steps back
            enough = min(enough, max(FAST * length, HELD_BACK * self.goal, ROUNDING))
        if self.barriers.crossed(iterate.coefficients, self._constants(iterate)):
            left = np.inf
        rescaled = self._rescaled(sizes)
        self.cholesky_tried = not rescaled
        # Old factors would hold a contact that has let go, and their steps would all be short.
        released = (
            left < enough and self.layout.equations.kinked and self.system.deviation(iterate).max() > FLIPPED
        )
        return Trial(length, left, enough, after < before, rescaled or released)

    def accept(self) -> None:
        self.iterate, self.residual, self.sizes, self.step = self.attempted
        self.fresh &= self.linear

    def polish(self) -> None:
        self.iterate = self.iterate.plus(self.step)

    def result(self, converged: bool, left: float) -> StrongSolution:
        """Its residual is weighted for the sizes that the solution has turned out to have."""
        if np.abs(np.log(self.system.completed(self.sizes) / self.system.sizes)).max() > np.log(2):
            self.system = self._system()
            self.residual = self.system.residual(self.iterate)
        patches = Patches(self.layout.tree, self.layout.basis, self.iterate.coefficients)
        state = State(patches, self.iterate.constants, None if self.linear or self.cheap else self.anchor)
        solved = state, converged, left, self.layout, self.weights, self.system.sizes
        return StrongSolution(*solved, self.system, self.elimination, self.residual)
