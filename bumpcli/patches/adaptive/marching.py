"""An evolution, one slab of time after another. Each slab has its own tree, and its length adapts.

Errors add up and may grow, so a local goal is only a guess. A march that misses the tolerance is followed by
a stricter one.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from functools import cache, partial

import numpy as np

from bumpcli.arrays import Array
from bumpcli.patches.adaptive import marking, steps
from bumpcli.patches.adaptive.loop import FLOOR, GAIN, REFINE, REPEAT, AdaptivePlan
from bumpcli.patches.estimates.corners import corner_share
from bumpcli.patches.estimates.enrichment import Estimate, check
from bumpcli.patches.estimates.report import Report, march_report
from bumpcli.patches.forms import Indicators, Solved, State
from bumpcli.patches.solution import Patches, Slabs
from bumpcli.patches.strong import failures
from bumpcli.patches.strong.form import StrongSolution
from bumpcli.patches.strong.singularity import singularity, weakest
from bumpcli.patches.tree import Tree
from bumpcli.plans.plan import Assessment, stopped_at
from bumpcli.problems import window
from bumpcli.problems.solutions import Solution

LOCAL_SHARE = 0.1  # of a goal: for a slab's part in it, and for that of two patches that are to be joined
PILOT_GOAL = 1e-3  # of a first march through space, which finds the unknowns' sizes and leaves an answer
NEWTON_STEPS = 12  # a slab that needs more is better shortened
MOST_REJECTIONS = 12  # of one slab for its residual, which is then taken for a contradiction
SHORTEST = 1e-13  # slab, beside the time at which it starts
EARLIEST = 1 / 8  # of the first slab: no quantity is read sooner
MEMORY = 1e-6  # with no space, an unknown is followed down to this share of its largest size


@dataclass
class March:
    local_goal: float  # for each patch
    largest: Array  # each unknown's size, so far
    slabs: list[Patches] = field(default_factory=list)
    richer_slabs: list[Patches] = field(default_factory=list)  # the check's; only quantities need all of them
    estimate: Estimate | None = None
    worst: float = 0.0  # the largest local error that was accepted
    tolerated: float = 0.0  # a residual that shorter slabs did not cure
    singular: bool = False  # whether the first slab's solution is one of many
    trouble: str | None = None  # why the last slab failed, or what does not hold in it
    report: Report | None = None  # once it has reached the end
    local: list[Array] = field(default_factory=list)  # for each slab, the errors in its patches
    amplifications: list[float] = field(default_factory=list)  # for each slab, of the check's distance
    saturations: list[Array] = field(
        default_factory=list
    )  # for each slab, what the check leaves in its patches
    corner: float = 0.0  # the share of a singular corner's error that the check leaves
    corner_age: int = 0  # the slabs that there were when that was measured


@dataclass
class MarchingPlan(AdaptivePlan):
    current: March | None = None
    best: March | None = None  # of those that reached the end
    rejections: int = 0  # of the slab in hand
    idle: int = 0  # marches in a row without progress

    @property
    def march(self) -> March:
        if self.current is None:
            goal = max(LOCAL_SHARE**2 * self.goal, FLOOR) if self.solver.problem.dim == 1 else PILOT_GOAL
            self.current = March(goal, np.zeros(self.solver.equations.count))
        return self.current

    @property
    def time(self) -> int:
        assert self.solver.problem.time is not None
        return self.solver.problem.time

    @property
    def reached(self) -> float:
        return float(
            self.march.slabs[-1].tree.box.hi[self.time]
            if self.march.slabs
            else self.solver.problem.domain.lo[self.time]
        )

    def fraction(self) -> float:
        domain = self.solver.problem.domain
        return float((self.reached - domain.lo[self.time]) / domain.size[self.time])

    @property
    def marches(self) -> bool:
        return True

    def round(self) -> str | None:
        reason = super().round() if self.fraction() < 1 else None
        return reason or (self._finish() if self.fraction() == 1 else None)

    def begin(self) -> State:
        """At the very start of a slab, both solutions only repeat the initial values, and so agree however
        wrong they are. No quantity's time may lie there."""
        problem, start = self.solver.problem, self.solver.problem.domain.lo[self.time]
        ends = [problem.domain.hi[self.time]]
        for place in (quantity.place for quantity in problem.quantities):
            asked = place.fixed.get(self.time, place.bounds.get(self.time, (start, start))[1])
            ends += [start + (asked - start) / EARLIEST] if asked > start else []
        whole = self._next_tree(Tree.of(problem.domain), min(ends) - start, prepare=False)
        return self.solver.first_state(whole.box, self.weights, self.inherited)

    def solve(self, start: State) -> Solved:
        march, least = self.march, self.march.largest * (1 if self.solver.problem.space else MEMORY)
        earlier = march.slabs[-1] if march.slabs else None

        def solve(state: State) -> Solved:
            goal = LOCAL_SHARE * march.local_goal
            return self.solver.solve(
                state, self.weights, goal, least, earlier=earlier, most_steps=NEWTON_STEPS
            )

        solved = solve(start)
        if not earlier and self._ends_cross(solved):  # from no length, a front's mirror image is a root too
            solved = solve(self.solver.started(solved.state))
        return solved

    def _ends_cross(self, solved: Solved) -> bool:
        problem, patches = self.solver.problem, solved.state.patches
        jet = Slabs([patches], np.zeros(0)).jet
        return window.ends_cross(problem, jet, patches.tree.box, self.march.local_goal)

    def _importance(self, tree: Tree) -> Array:
        """How much a patch's error counts: in the norm now, or by its moments, which may last for ever."""
        shares = tree.size / self.solver.problem.domain.size
        space = np.delete(shares, self.time, axis=1).prod(axis=1)
        return np.maximum(np.sqrt(space * shares[:, self.time]), space**2)

    def mark(self, solved: Solved, found: Indicators) -> Array:
        """Slabs of a fixed length are cut along time too."""
        cuts = marking.along(
            found.by_axis,
            marking.worst(found.error * self._importance(solved.layout.tree), self.march.local_goal),
        )
        cuts[:, self.time] *= bool(self.task.settings.grow.windows)
        return cuts if solved.converged else np.ones_like(cuts) * (np.arange(cuts.shape[1]) == self.time)

    def review(self, start: State, solved: Solved, found: Indicators) -> str:
        march, basis, fixed = self.march, solved.layout.basis, self.task.settings.grow.windows
        if (crossed := self._ends_cross(solved)) or not solved.converged:
            trouble = window.ENDS_MEET if crossed else failures.of_a_slab(solved)
            self.state, march.trouble = start, trouble
            return REFINE if fixed else REPEAT if self._shorten(steps.AFTER_FAILURE) else "stagnation"
        importance, order = self._importance(solved.layout.tree), (basis.degree + 1) / basis.dim
        errors = np.sqrt(found.by_axis[:, self.time]) * importance / march.local_goal
        error = np.max(errors, where=found.by_axis.argmax(axis=1) == self.time, initial=0)
        refine = self.solver.allowed(solved.state.patches, self.mark(solved, found)).any()
        residual = LOCAL_SHARE * np.max(solved.misfits * importance)
        hidden = (
            solved.misfits.max() * LOCAL_SHARE**2 > found.error.max()
        )  # least squares has smoothed it away
        if hidden and not refine and error <= 1 and residual > max(march.local_goal, march.tolerated):
            error = 2.0**order if self.rejections < MOST_REJECTIONS else error
        shortened = error > 1 and not fixed and self._shorten(self._factor(error, order, accepted=False))
        if refine or shortened:
            same = self.state is not None and len(self.state.patches.tree) == len(solved.layout.tree)
            return REFINE if refine and same else REPEAT  # a shorter slab has lost any cuts along time
        factor = self._factor(errors.max(), order, accepted=True)
        return self._accept(solved, float(np.max(found.error * importance)), float(residual), factor)

    def _factor(self, error: float, order: float, accepted: bool) -> float:
        factor = steps.step_factor(error, order, rejected=self.rejections > 0)
        return steps.repeatable(factor, accepted) if self.solver.problem.dim > 1 else factor

    def _shorten(self, factor: float) -> bool:
        assert self.state is not None
        patches, start, whole = self.state.patches, self.reached, self.solver.problem.domain.size[self.time]
        length = factor * patches.tree.box.size[self.time]
        if possible := length > SHORTEST * max(abs(start), SHORTEST * whole):
            self.state = State(
                patches.on(patches.tree.between(self.time, start, start + length)), self.state.constants
            )
            self.rejections += 1
        return bool(possible)

    def _accept(self, solved: Solved, error: float, residual: float, factor: float) -> str:
        """Nothing is kept until all that may run out of time has been done."""
        march, patches, problem = self.march, solved.state.patches, self.solver.problem
        ours = weakest(solved) if isinstance(solved, StrongSolution) and not march.slabs else None
        earlier = march.richer_slabs[-1] if march.slabs else None
        corner = cache(partial(self._corner, solved))
        goal = LOCAL_SHARE * march.local_goal
        checked = check(self.solver.checker(solved), solved, goal, earlier, corner=lambda: corner()[0])
        singular = march.singular if ours is None else singularity(solved, ours, checked.richer) is not None
        if (end := patches.tree.box.hi[self.time]) < problem.domain.hi[self.time]:
            allowed = LOCAL_SHARE * march.local_goal / self._importance(patches.tree)
            across = replace(self.solver.refiner, axes=[k for k in range(problem.dim) if k != self.time])
            tree = across.coarsened(patches, ~solved.layout.cut, solved.sizes, allowed)
            tree = self._next_tree(
                tree.between(self.time, end, problem.domain.hi[self.time]),
                factor * patches.tree.box.size[self.time],
            )
            self.state = solved.state.on(patches.on(tree, held=(self.time, end)), list(across.axes))
        march.trouble = failures.contradiction(checked) if end == problem.domain.hi[self.time] else None
        march.singular = singular
        if corner.cache_info().currsize:
            march.corner, march.corner_age = corner()
        march.slabs.append(patches)
        march.local.append(checked.local)
        march.amplifications.append(checked.slowest)
        march.saturations.append(checked.saturations)
        if not problem.quantities:
            march.richer_slabs.clear()
        march.richer_slabs.append(checked.richer.state.patches)
        march.estimate = march.estimate.plus(checked.estimate) if march.estimate else checked.estimate
        march.worst = max(march.worst, error)
        march.largest = np.maximum(march.largest, solved.layout.sizes(patches.coefficients))
        if self.rejections >= MOST_REJECTIONS:
            march.tolerated = max(march.tolerated, 2 * residual)
        self.rejections = 0
        return REPEAT

    def _corner(self, solved: Solved) -> tuple[float, int]:
        """The march's `corner` and its age. It is measured again whenever the number of slabs has doubled."""
        march, space = self.march, self.solver.problem.space
        if len(space) < 2 or len(march.slabs) + 1 < 2 * march.corner_age:
            return march.corner, march.corner_age

        def halved(before: Solved, leaves: Array) -> Solved:
            cuts = leaves[:, None] * np.isin(np.arange(self.solver.problem.dim), space)
            tree = self.solver.refiner.halved(before.layout.tree, cuts)
            return self.solve(before.state.on(before.state.patches.on(tree), list(range(cuts.shape[1]))))

        return corner_share(solved, halved), len(march.slabs) + 1

    def _next_tree(self, tree: Tree, length: float, prepare: bool = True) -> Tree:
        """The start of a tree that runs to the end of time, about so long. It stops where a formula switches,
        and is shortened until no feature of the data can pass between its points."""
        domain, refiner, time = self.solver.problem.domain, self.solver.refiner, self.time
        start, hair = tree.box.lo[time], SHORTEST * domain.size[time]
        if windows := self.task.settings.grow.windows:
            ends = np.linspace(domain.lo[time], domain.hi[time], windows + 1)
            return refiner.prepared(tree.between(time, start, ends[ends > start + hair][0]))
        breaks = [
            at
            for axis, at, _ in refiner.features.breaks
            if axis == time and start + hair < at < domain.hi[time] - hair
        ]
        tree = tree.between(time, start, steps.slab_end(start, length, min([domain.hi[time], *breaks])))
        tree = (
            replace(refiner, axes=[k for k in refiner.axes if k != time]).prepared(tree) if prepare else tree
        )
        while tree.box.size[time] > hair / PILOT_GOAL and refiner.features.hidden(tree)[:, time].any():
            tree = tree.between(time, start, start + tree.box.size[time] / 2)
        return tree

    def _finish(self) -> str | None:
        """Keep the march if it is the best, and begin a stricter one if that may help."""
        march, problem = self.march, self.solver.problem
        estimate = march.estimate
        assert estimate is not None
        before = self.best.report.worst if self.best and self.best.report and not march.report else math.inf
        found = march_report(
            self.task.problem,
            estimate,
            march.slabs,
            march.richer_slabs,
            march.amplifications,
            march.saturations,
            self.goal,
            march.singular,
            march.trouble,
        )
        self.current = march = replace(march, report=found)
        self.best = march if found.worst < before or self.best is None else self.best
        if found.singular or found.worst <= self.goal:
            return "singular" if found.singular else "tolerance"
        self.idle = self.idle + 1 if min(found.worst, LOCAL_SHARE) > GAIN * before else 0
        if (march.local_goal <= FLOOR or self.idle > 1) and self.task.patience < math.inf:
            return "stagnation"
        factor = steps.tightening(
            max(self.goal / found.worst / 3, FLOOR), problem.dim, march.slabs[0].basis.degree
        )
        goal = max(
            factor * min(march.local_goal, march.worst),
            FLOOR,
            LOCAL_SHARE * self.goal * (march.local_goal == PILOT_GOAL),
        )
        self.current, self.state = March(goal, estimate.sizes * bool(problem.space)), None
        return None

    def renew(self) -> None:
        self.rejections = self.idle = 0

    def progress(self) -> dict[str, float]:
        row = {
            "loss": self.misfit**2,
            "time_reached": self.reached,
            "patches": len(self.state.patches.tree) if self.state else 0,
        }
        estimate = (self.best or self.march).estimate
        return row | {"error_indicator": estimate.relative if estimate else math.nan}

    def solution(self) -> Solution:
        if self.best is None and self.inherited is not None:
            return self.inherited
        return Slabs(
            (self.best or self.march).slabs or [(self.state or self.solver.level_state()).patches],
            np.zeros(0),
        )

    def error_map(self) -> Solution | None:
        march = self.best or self.march
        known = march.slabs and len(march.local) == len(march.slabs)
        return Slabs.level([slab.tree for slab in march.slabs], march.local) if known else None

    def findings(self) -> Assessment:
        march = self.best or self.march
        metrics = {
            "form": self.form,
            "windows": max(1, len(march.slabs)),
            "patches": sum(len(slab.tree) for slab in march.slabs),
            "loss": self.misfit**2,
        }
        if (found := march.report) is None:
            return Assessment(
                math.nan,
                metrics,
                [stopped_at(self.reached), *filter(None, [march.trouble])],
                failures.not_unique(self.task.problem) * march.singular,
            )
        stuck = (
            self.march.trouble if self.march.report is None and self.rejections > MOST_REJECTIONS else None
        )
        notes = [f"a stricter march got no further than t = {self.reached:.6g}: {stuck}"] if stuck else []
        return Assessment(found.error, metrics | found.metrics, found.notes + notes, found.doubts)
