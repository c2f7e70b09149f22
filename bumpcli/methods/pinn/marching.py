"""An evolution, one slab of time after another. Each slab has its own tree, and its length adapts."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from bumpcli.arrays import Array
from bumpcli.estimates.enrichment import BALANCED, Estimate, imbalance, unmet
from bumpcli.estimates.singularity import not_unique, singularity
from bumpcli.methods.pinn.adaptive import FLOOR, AdaptivePlan, first_degree
from bumpcli.methods.pinn.evolutions import as_evolution
from bumpcli.methods.pinn.marching_policy import POLICY
from bumpcli.methods.plan import Assessment, stopped_at
from bumpcli.methods.task import Task
from bumpcli.models.solutions import Solution
from bumpcli.patches.indicators import Indicators, indicators
from bumpcli.patches.newton import Solved, State, TooLarge, Work
from bumpcli.patches.refinement import Refiner, axes_to_cut, marked
from bumpcli.patches.solution import Patches, Slabs
from bumpcli.patches.tree import Tree
from bumpcli.problems.problem import Problem

BLOW_UP = (
    "the slabs of time shrank to nothing there: the solution may blow up, or leave where the equations hold."
)


@dataclass
class Pass:
    """One march from the start."""

    planned_goal: float  # for each patch
    local_goal: float  # the same, or looser for want of work
    started: float  # the work done before it
    largest: Array  # each unknown's size, so far
    slabs: list[Patches] = field(default_factory=list)
    richer_slabs: list[Patches] = field(default_factory=list)  # kept only for quantities' errors
    richer: Patches | None = None  # the check's own solution, in the last slab
    estimate: Estimate | None = None
    affordable: tuple[State, float] | None = None  # the last try at this slab, and its error
    worst: float = 0.0  # the largest local error that was accepted
    loosened: bool = False  # for want of work
    singular: bool = False  # whether the first slab's solution is one of many
    unmet: str | None = None  # a relation that does not hold in the last slab
    halvings: int = 0  # of this slab, for the residual's sake
    tolerated: float = 0.0  # a residual that halving did not cure
    shortest_slabs: int = 0
    daring: float = POLICY.least_daring  # a slab is doubled if its error in time is this share of the goal


@dataclass
class MarchingPlan(AdaptivePlan):
    current: Pass = None  # type: ignore[assignment]
    best: Pass | None = None  # of those that reached the end
    windows: int | None = None  # a fixed number of slabs, where shortening them has failed

    @classmethod
    def start(cls, task: Task, inherited: Solution | None = None) -> MarchingPlan:
        plan = cls(task, None, Work(), inherited=inherited)  # type: ignore[arg-type]
        space = min(plan.problem.dim - 1, 2)
        plan._begin(max(plan.goal * POLICY.local_shares[space], POLICY.pilot_goal * (space == 2)))
        return plan

    def _begin(self, local_goal: float) -> None:
        domain, largest = self.problem.domain, np.zeros(self.equations.count)
        if self.best is not None and self.best.estimate is not None and self.problem.space:
            largest = POLICY.foresight * np.sqrt(self.best.estimate.variance)
        self.current = Pass(max(local_goal, FLOOR), max(local_goal, FLOOR), self.work.seconds, largest)
        start = float(domain.lo[self.time])
        box = domain.between(self.time, start, self._end(start, domain.size[self.time]))
        state = self.level_state(box, first_degree(self.task))
        state = replace(state, patches=state.patches.on(self._watchful(state.patches.tree)))
        self.state = self.guessed(state) if self.problem.dim > 1 else state  # an ODE's levels are its start

    @cached_property
    def problem(self) -> Problem:
        return as_evolution(self.task.problem)

    @property
    def time(self) -> int:
        assert self.problem.time is not None
        return self.problem.time

    @property
    def refiner(self) -> Refiner:
        """Slabs of a fixed length are cut along time too."""
        return Refiner(
            self.equations, self.features, range(self.problem.dim) if self._fixed else self._across
        )

    @property
    def _across(self) -> list[int]:
        return [axis for axis in range(self.problem.dim) if axis != self.time]

    @property
    def _fixed(self) -> int | None:
        return self.task.settings.grow.windows or self.windows

    @property
    def _least(self) -> Array:
        return self.current.largest * (1 if self.problem.space else POLICY.forgetting)

    @property
    def _reached_time(self) -> float:
        slabs = self.current.slabs
        return float(slabs[-1].tree.box.hi[self.time] if slabs else self.problem.domain.lo[self.time])

    @property
    def _done(self) -> float:
        domain = self.problem.domain
        return float((self._reached_time - domain.lo[self.time]) / domain.size[self.time])

    def fraction(self) -> float:
        return self._done

    @property
    def marches(self) -> bool:
        return True

    def progress(self) -> dict[str, float]:
        row = {
            "loss": self.misfit**2,
            "time_reached": self._reached_time,
            "patches": len(self.state.patches.tree),
        }
        return row | {
            "error_indicator": self.current.estimate.relative if self.current.estimate else math.nan
        }

    def renew(self) -> None:
        self.current.shortest_slabs = 0

    def advance(self) -> str | None:
        if self._done == 1:  # only in a finished run that has been extended
            assert self.best is not None and self.best.estimate is not None
            if self.reached(self.best.estimate):
                return "tolerance"
            self._begin(self._tightened(self.best))
        if self.steps >= self.task.steps:
            return "steps"
        try:
            return self._try_slab()
        except TooLarge as lack:
            return None if self._settle() else self.short_of(str(lack))

    def _settle(self) -> bool:
        """Go back to the last try that could be afforded, with a goal that it meets."""
        current = self.current
        if current.affordable is None:
            return False
        (self.state, error), current.affordable = current.affordable, None
        current.local_goal = current.planned_goal = max(current.local_goal, POLICY.settling * error)
        current.loosened = True
        return True

    def _try_slab(self) -> str | None:
        current, tree = self.current, self.state.patches.tree
        earlier = current.slabs[-1] if current.slabs else None
        goal = POLICY.newton_share * current.local_goal
        share = POLICY.slab_share if current.affordable else math.inf
        solved = self.solve(goal, self._least, share, earlier=earlier, most_steps=POLICY.newton_steps)
        self._keep_within_budget()
        if not solved.converged:
            return (
                None
                if self._shorten(
                    self.state,
                    POLICY.after_failure[bool(current.slabs) or self.problem.dim > 1],
                    np.ones(len(tree), bool),
                )
                else "stagnation"
            )
        found, importance = indicators(solved), self._importance(tree)
        if self.problem.space and not current.slabs and self.best is None:  # a long try foresees the sizes
            current.largest = np.maximum(current.largest, POLICY.foresight * solved.sizes)
        if self._improve(solved, found, importance):
            current.affordable = solved.state, float(np.max(found.error * importance))
            return None
        return self._accept(solved, found, importance)

    def _importance(self, tree: Tree) -> Array:
        """How much a patch's error counts: in the norm now, or by its moments, which may last for ever."""
        shares = tree.size / self.problem.domain.size
        space = np.delete(shares, self.time, axis=1).prod(axis=1)
        return np.maximum(np.sqrt(space * shares[:, self.time]), space**2)

    def _keep_within_budget(self) -> None:
        """Loosen the local goal while the work is ahead of its plan, and restore it when the work is not."""
        current = self.current
        head = POLICY.head_starts[self.best is not None]
        allowed = (self.budget - current.started) * (head + (1 - head) * self._done)
        if self.work.seconds - current.started > allowed:
            current.local_goal = max(
                current.local_goal, min(POLICY.loosening * current.local_goal, POLICY.loosest)
            )
            current.loosened = True
        else:
            current.local_goal = max(current.planned_goal, current.local_goal / POLICY.restoring)

    def _improve(self, solved: Solved, found: Indicators, importance: Array) -> bool:
        """Set up another try at this slab, if it needs one and one is possible."""
        current, patches, scores = self.current, solved.state.patches, found.error * importance
        chosen = marked(scores, current.local_goal)
        if chosen.any() and (raised := self.raised(solved.state)):
            self.state = raised
            return True
        axes = self.affordable(
            patches.tree, patches.basis, axes_to_cut(found.by_axis) & chosen[:, None], scores
        )
        tree, state = self.refiner.halved(patches.tree, axes), solved.state
        if tree is not patches.tree:
            self.state = state = state.on(patches.on(tree), list(range(patches.basis.dim)))
        too_long = chosen & (found.by_axis.argmax(axis=1) == self.time)
        if too_long.any() and not self._fixed:
            excess = max(self._time_error(found, importance) / current.local_goal, 1)
            factor = (
                np.clip(excess**-POLICY.rejection_power, *POLICY.shortenings)
                if self.problem.dim == 1
                else 0.5
            )
            if self._shorten(state, factor, too_long):
                return True
        if tree is not patches.tree:
            return True
        misfit = POLICY.misfit_share * found.misfit * importance
        if not chosen.any() and misfit.max() > max(current.local_goal, current.tolerated):
            current.halvings += 1
            if current.halvings <= POLICY.futile_halvings and self._shorten(
                state, 0.5, misfit > misfit.max() / 2
            ):
                return True
            current.tolerated = 2 * float(misfit.max())
        return False

    def _time_error(self, found: Indicators, importance: Array) -> float:
        return float(np.max(np.sqrt(found.by_axis[:, self.time]) * importance))

    def _stretch(self, found: Indicators, importance: Array) -> float:
        """The factor on the slab's length that would just meet the local goal."""
        worst = self._time_error(found, importance)
        return POLICY.safety * (self.current.local_goal / max(worst, 1e-30)) ** (
            1 / (self.state.patches.basis.degree + 1)
        )

    def _shorten(self, state: State, factor: float, leaves: Array) -> bool:
        patches, tree = state.patches, state.patches.tree
        start, end = tree.box.lo[self.time], tree.box.hi[self.time]
        if self._fixed:
            along = np.arange(patches.basis.dim) == self.time
            shorter = self.refiner.halved(
                tree, self.affordable(tree, patches.basis, leaves[:, None] & along, 1.0 * leaves)
            )
        elif factor * (end - start) > POLICY.shortest * max(
            abs(start), POLICY.early * self.problem.domain.size[self.time]
        ):
            shorter = tree.between(self.time, start, start + factor * (end - start))
        else:
            shorter, self.current.shortest_slabs = tree, self.current.shortest_slabs + 1
        if shorter is not tree:
            self.state, self.current.daring = State(patches.on(shorter), state.constants), POLICY.least_daring
        return shorter is not tree

    def _accept(self, solved: Solved, found: Indicators, importance: Array) -> str | None:
        current, patches = self.current, solved.state.patches
        estimate, richer = self.check(solved, POLICY.newton_share * current.local_goal, current.richer)
        if not current.slabs:
            current.singular = singularity(solved, richer) is not None
        current.slabs.append(patches)
        current.richer_slabs += [richer.state.patches] if self.problem.quantities else []
        current.worst = max(current.worst, float(np.max(found.error * importance)))
        current.richer, current.halvings, current.affordable = richer.state.patches, 0, None
        current.estimate = current.estimate.plus(estimate) if current.estimate else estimate
        current.largest = np.maximum(current.largest, solved.sizes)
        if self._done == 1:
            current.unmet = (
                unmet(richer) if current.estimate.relative < BALANCED < imbalance(richer) else None
            )
            return self._finish()
        if current.shortest_slabs > POLICY.most_shortest:
            return "stagnation"
        if self._chasing_a_kink(estimate):
            longest = max(slab.tree.box.size[self.time] for slab in current.slabs)
            self.windows = math.ceil(self.problem.domain.size[self.time] / (POLICY.kink_window * longest))
            self._begin(max(current.planned_goal, POLICY.kink_goal))
            return None
        stretch = self._stretch(found, importance)
        if self._across:  # lengths that repeat let factors be used again
            stretch = 2 if self._time_error(found, importance) < current.daring * current.local_goal else 1
            current.daring = min(POLICY.recovery * current.daring, POLICY.most_daring)
        start, tree = self._reached_time, patches.tree
        end = self._end(start, min(stretch, POLICY.most_stretch) * tree.box.size[self.time])
        allowed = POLICY.joining_share * current.local_goal / importance
        tree = self.refiner.coarsened(patches, ~solved.layout.cut, solved.system.sizes, allowed)
        tree = self._watchful(self.refiner.prepared(tree.between(self.time, start, end)))
        self.state = solved.state.on(patches.on(tree, held=(self.time, start)), self._across)
        return None

    def _chasing_a_kink(self, estimate: Estimate) -> bool:
        """A wave keeps its kinks. Slabs that shrink around one pass on ever rougher velocities."""
        lengths = [slab.tree.box.size[self.time] for slab in self.current.slabs[-POLICY.kink_slabs :]]
        wave = not self._fixed and bool(self.problem.space) and self.problem.order(self.time) > 1
        return (
            wave
            and lengths[-1] < POLICY.kink_shrinkage * max(lengths)
            and estimate.strict > POLICY.kink_excess * self.goal
        )

    def _end(self, start: float, length: float) -> float:
        """Of a slab of about this length. It stops where a formula switches, and leaves no sliver."""
        domain = self.problem.domain
        if self._fixed:
            return float(
                np.linspace(domain.lo, domain.hi, self._fixed + 1)[len(self.current.slabs) + 1, self.time]
            )
        breaks = [at for axis, at, _ in self.features.breaks if axis == self.time]
        hair = POLICY.shortest * domain.size[self.time]
        stop = min(
            [domain.hi[self.time], *(at for at in breaks if start + hair < at < domain.hi[self.time] - hair)]
        )
        return float(stop if start + POLICY.sliver * length >= stop else start + length)

    def _watchful(self, tree: Tree) -> Tree:
        """Shortened until no feature of the data can pass between its points."""
        start, hair = tree.box.lo[self.time], POLICY.shortest_watched * self.problem.domain.size[self.time]
        while (
            not self._fixed
            and tree.box.size[self.time] > hair
            and self.features.hidden(tree)[:, self.time].any()
        ):
            tree = tree.between(self.time, start, start + tree.box.size[self.time] / 2)
        return tree

    def _finish(self) -> str | None:
        """Keep the pass if it is the best, and begin a stricter one if that may help."""
        current, earlier = self.current, self.best
        assert current.estimate is not None
        error, before = (
            current.estimate.strict,
            earlier.estimate.strict if earlier and earlier.estimate else math.inf,
        )
        if error < before or earlier is None:
            self.best = current
        if self.reached(current.estimate):
            return "tolerance"
        if current.singular:
            return "singular"
        cost, left = self.work.seconds - current.started, max(self.budget - self.work.seconds, 1e-9)
        affordable = (cost / left) ** (1 / (POLICY.cost_exponent * self.problem.dim))
        if current.loosened or affordable > POLICY.least_tightening:
            return self.short_of("effort")
        if (
            current.local_goal <= FLOOR or min(error, 0.1) > POLICY.gain * before
        ) and self.task.patience < math.inf:
            return "stagnation"
        self._begin(self._tightened(current, affordable))
        return None

    def _tightened(self, done: Pass, least: float = 0.0) -> float:
        assert done.estimate is not None
        factor = max(POLICY.tightening * self.goal / done.estimate.strict, POLICY.most_tightening, least)
        return min(done.local_goal, done.worst) * factor

    def solution(self) -> Solution:
        if self.best is None and self.inherited is not None:
            return self.inherited
        return Slabs((self.best or self.current).slabs or [self.state.patches], np.zeros(0))

    def assess(self) -> Assessment:
        done = self.best or self.current
        metrics: dict[str, object] = {
            "windows": max(1, len(done.slabs)),
            "patches": sum(len(slab.tree) for slab in done.slabs),
            "loss": self.misfit**2,
        }
        metrics |= {"singular": "many"} if done.singular else {}
        doubts = [not_unique(self.task.problem)] if done.singular else [done.unmet] if done.unmet else []
        if self.best is None or done.estimate is None:
            blown_up = self.current.shortest_slabs > 0 and self._done > 0
            notes = [stopped_at(self._reached_time), *[BLOW_UP] * blown_up]
            return self.or_inherited(Assessment(1.0, metrics, notes, doubts))
        metrics |= self.reported(*(Slabs(slabs, np.zeros(0)) for slabs in (done.slabs, done.richer_slabs)))
        return Assessment(done.estimate.relative, metrics, [], doubts)
