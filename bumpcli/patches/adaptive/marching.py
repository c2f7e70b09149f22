"""An evolution, one slab of time after another. Each slab has its own tree, and its length adapts.

Errors add up and may grow, so a local goal is only a guess. A march that misses the tolerance is followed by
a stricter one.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np

from bumpcli.arrays import Array
from bumpcli.patches import forms, marking
from bumpcli.patches.adaptive import steps
from bumpcli.patches.adaptive.loop import REFINE, REPEAT, PatchPlan
from bumpcli.patches.adaptive.march import March
from bumpcli.patches.adaptive.pace import Pace, order
from bumpcli.patches.estimates.corners import corner_share
from bumpcli.patches.estimates.enrichment import check
from bumpcli.patches.forms import Diagnosis, Indicators, Solved, State
from bumpcli.patches.solution import Slabs
from bumpcli.patches.tree import Tree
from bumpcli.plans.adaptive import FLOOR
from bumpcli.plans.plan import USELESS, Assessment, stopped_at
from bumpcli.problems import window
from bumpcli.problems.audit import not_unique
from bumpcli.problems.solutions import Solution
from bumpcli.system.clock import work_clock

LOCAL_SHARE = 0.1  # of the run's goal, for one slab
LESSER_SHARE = 0.1  # of a slab's goal: for a residual, and for two patches to be joined
ODE_SHARE = 0.01  # of the run's goal, for one slab with no space, where strictness costs little
PILOT_GOAL = 1e-3  # of a first march through space, which finds the unknowns' sizes and leaves an answer
LOOSEST_GOAL = 3e-2  # to which that may be eased, to reach the end
AIM = 1 / 3  # of the run's goal, for a stricter march: the error does not quite follow the local goal
BOLDER = 2.0  # on the work after a useless march: there is nothing to lose, and the pace can still ease
HIDDEN = 100  # a residual so many times the truncation has been smoothed away by least squares
NEWTON_STEPS = 12  # a slab that needs more is better shortened
MOST_REJECTIONS = 12  # of one slab for its residual, which is then taken for a contradiction
SHORTEST = 1e-13  # slab, beside the time at which it starts
BRIEFEST_FEATURE = 1e-10  # of the whole time
EARLIEST = 1 / 8  # of the first slab: no quantity is read sooner
MEMORY = 1e-6  # with no space, an unknown is followed down to this share of its largest size
BLOW_UP = (
    "the slabs of time shrank to nothing there: the solution may blow up, or leave where the equations hold."
)


@dataclass
class MarchingPlan(PatchPlan):
    current: March | None = None
    pace: Pace | None = None
    rejections: int = 0  # of the slab in hand

    most_idle = 2
    solve_seconds = 0.0  # of the last slab

    @property
    def march(self) -> March:
        if self.current is None:
            goal = max(ODE_SHARE * self.goal, FLOOR) if self.solver.problem.dim == 1 else PILOT_GOAL
            self.current = March(goal, np.zeros(self.solver.equations.count))
        return self.current

    @property
    def time(self) -> int:
        assert self.solver.problem.time is not None
        return self.solver.problem.time

    @property
    def reached(self) -> float:
        slabs = self.march.slabs
        return float((slabs[-1].tree.box.hi if slabs else self.solver.problem.domain.lo)[self.time])

    def fraction(self) -> float:
        domain = self.solver.problem.domain
        return float((self.reached - domain.lo[self.time]) / domain.size[self.time])

    @property
    def marches(self) -> bool:
        return True

    def round(self) -> str | None:
        march, end = self.march, self.solver.problem.domain.hi[self.time]
        self.pace = self.pace or Pace(march.local_goal, LOOSEST_GOAL, [self.reached], [self.spent])
        power = order(len(self.solver.problem.space))
        march.local_goal = self.pace.goal_at(
            self.reached, end, self.spent, self.limit, march.local_goal, power
        )
        started = work_clock()
        reason = super().round() if self.reached < end else None
        return reason or (self._finish(started) if self.reached == end else None)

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
        # A shorter slab is no easier where a domain grows from nothing, or a contact lets go bit by bit.
        growing = not earlier and self.solver.problem.chart.ends
        most_steps = forms.NEWTON_STEPS if growing or self.solver.equations.kinked else NEWTON_STEPS

        def solve(state: State) -> Solved:
            return self.solver.solve(
                state, self.weights, march.newton_goal, least, earlier=earlier, most_steps=most_steps
            )

        started = work_clock()
        solved = solve(start)
        self.solve_seconds = work_clock() - started
        if not earlier and self._ends_cross(solved):  # from no length, a front's mirror image is a root too
            solved = solve(self.solver.started(solved.state))
        return solved

    def _ends_cross(self, solved: Solved) -> bool:
        problem, patches = self.solver.problem, solved.state.patches
        jet = Slabs([patches], np.zeros(0)).jet
        return window.ends_cross(problem, jet, patches.tree.box, self.march.local_goal)

    def _importance(self, tree: Tree) -> Array:
        """How much a patch's error counts: in the norm now, or by its moments, which may last for ever.
        All jumps at the start to meet a constraint, and a march must not dive into that layer."""
        shares = tree.size / self.solver.problem.domain.size
        space = np.delete(shares, self.time, axis=1).prod(axis=1)
        lasting = 0 if self.solver.equations.constrained else space**2
        return np.maximum(np.sqrt(space * shares[:, self.time]), lasting)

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
            trouble = window.ENDS_MEET if crossed else solved.without_value() or BLOW_UP
            self.state, march.trouble = start, trouble
            if fixed or self._shorten(steps.AFTER_FAILURE):
                return REFINE if fixed else REPEAT
            self.rejections = MOST_REJECTIONS + 1  # no shorter slab would do better
            return "stagnation"
        importance, power = self._importance(solved.layout.tree), (basis.degree + 1) / basis.dim
        errors = np.sqrt(found.by_axis[:, self.time]) * importance / march.local_goal
        error = np.max(errors, where=found.by_axis.argmax(axis=1) == self.time, initial=0)
        refine = self.can_grow(solved, found)
        residual = LESSER_SHARE * np.max(solved.misfits * importance)
        hidden = solved.misfits.max() > HIDDEN * found.error.max()
        if hidden and not refine and error <= 1 and residual > max(march.local_goal, march.tolerated):
            error = 2.0**power if self.rejections < MOST_REJECTIONS else error
        if refine and self._is_out_of_reach(solved, found):
            refine, error = False, min(error, 1)
        shortened = error > 1 and not fixed and self._shorten(self._factor(error, power, accepted=False))
        if refine or shortened:
            same = self.state is not None and len(self.state.patches.tree) == len(solved.layout.tree)
            return REFINE if refine and same else REPEAT  # a shorter slab has lost any cuts along time
        factor = self._factor(errors.max(), power, accepted=True)
        return self._accept(solved, float(np.max(found.error * importance)), float(residual), factor)

    def _is_out_of_reach(self, solved: Solved, found: Indicators) -> bool:
        """Whether the refined slab alone would take all the time that is left. Then this one must do."""
        growth = 1 + marking.added(self.mark(solved, found)).mean()
        return (
            self.solve_seconds * growth ** self.solver.at(solved.layout.basis).work_power > self.seconds_left
        )

    def _factor(self, error: float, power: float, accepted: bool) -> float:
        factor = steps.step_factor(error, power, rejected=self.rejections > 0)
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
        march, problem = self.march, self.solver.problem
        first, last = not march.slabs, solved.layout.tree.box.hi[self.time] == problem.domain.hi[self.time]
        softest, earlier = (solved.softest(), None) if first else (None, march.richer_slabs[-1])
        corner, goal = cache(partial(self._corner, solved)), march.newton_goal
        checked = check(self.solver.checker(solved), solved, goal, earlier, corner=lambda: corner()[0])
        found = Diagnosis()
        if first or last:
            found = solved.diagnosis(softest, checked.richer, checked.estimate.each.max(), self.goal)
        if not last:
            self.state = self._next_state(solved, factor)
        march.singular |= found.singular is not None
        march.trouble = found.doubts[0] if last and found.doubts else None
        if corner.cache_info().currsize:
            march.corner, march.corner_age = corner()
        march.add(solved, checked, error)
        if self.rejections >= MOST_REJECTIONS:
            march.tolerated = max(march.tolerated, 2 * residual)
        self.rejections = 0
        return REPEAT

    def _next_state(self, solved: Solved, factor: float) -> State:
        """A slab that is longer by the factor, without the cuts that this one did not need."""
        problem, patches, time = self.solver.problem, solved.state.patches, self.time
        across = replace(self.solver.refiner, axes=[k for k in range(problem.dim) if k != time])
        allowed = LESSER_SHARE * self.march.local_goal / self._importance(patches.tree)
        tree, box = across.coarsened(patches, ~solved.layout.cut, solved.sizes, allowed), patches.tree.box
        rest = tree.between(time, box.hi[time], problem.domain.hi[time])
        tree = self._next_tree(rest, factor * box.size[time])
        return solved.state.on(patches.on(tree, held=(time, box.hi[time])), list(across.axes))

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
        while (
            tree.box.size[time] > BRIEFEST_FEATURE * domain.size[time]
            and refiner.features.hidden(tree)[:, time].any()
        ):
            tree = tree.between(time, start, start + tree.box.size[time] / 2)
        return tree

    def _finish(self, started: float) -> str | None:
        """Keep the march if it is the best, and begin a stricter one if that may help. The last round,
        which `started` at that clock, is not yet among the seconds spent, and may be the longest."""
        march, problem, pace = self.march, self.solver.problem, self.pace
        assert march.estimate is not None and pace is not None
        found = march.report(self.task.problem, self.goal)
        if reason := self.judge(self.answer(march.solution, found, march.errors)):
            return reason
        if march.local_goal <= FLOOR and self.stalls:
            return "stagnation"
        now = self.spent + work_clock() - started
        pace.note(self.reached, now)
        if (affordable := (self.limit - now) / (pace.taken or FLOOR)) < 1:
            return "time"
        met = min(march.local_goal, march.worst)
        if found.worst > USELESS:  # its error says nothing of how much stricter the next must be
            met, affordable = min(met, pace.strictest), BOLDER * affordable
        tightest = affordable ** -order(len(problem.space))
        goal = met * max(AIM * self.goal / found.worst, tightest if problem.space else 0)
        pilot = pace.strictest == PILOT_GOAL and found.worst < USELESS
        goal = max(goal, LOCAL_SHARE * self.goal if pilot else 0, FLOOR)
        # A constraint reads rates of change. A short slab loses them, if weighed by the whole time's sizes.
        borrowed = bool(problem.space) and not self.solver.equations.constrained
        self.current = March(goal, march.estimate.sizes * borrowed)
        self.state = State(march.slabs[0], np.zeros(0))
        self.pace = pace.next_march(goal, max(goal, met))
        return None

    def renew(self) -> None:
        super().renew()
        self.rejections = 0

    def progress(self) -> dict[str, float]:
        row, estimate = super().progress(), self.march.estimate
        so_far = float(estimate.each.max()) if estimate else math.nan
        row["error_indicator"] = row["error_estimate"] if self.record.best else so_far
        patches = len(self.state.patches.tree) if self.state else 0
        return row | {"time_reached": self.reached, "patches": patches}

    def solved_so_far(self) -> Slabs | None:
        return self.march.solution if self.fraction() == 1 else None

    def latest(self) -> Solution:
        return self.march.solution if self.march.slabs and not self.inherited else super().latest()

    def unchecked_findings(self) -> Assessment:
        found, march = super().unchecked_findings(), self.march
        if self.fraction() < 1:
            causes = [march.trouble] if march.trouble and self.rejections > MOST_REJECTIONS else []
            found = replace(found, warnings=[stopped_at(self.reached), *causes])
        return replace(found, doubts=[not_unique(self.task.problem)] if march.singular else [])

    @property
    def notes(self) -> list[str]:
        if self.record.best and self.march.trouble and self.rejections > MOST_REJECTIONS:
            return [f"a stricter march got no further than t = {self.reached:.6g}: {self.march.trouble}"]
        return []
