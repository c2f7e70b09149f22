"""Spread a march's work so that it reaches the end in the time that is left.

Nothing here acts on a march that is on course to finish."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

STINTS = 16  # the pace is judged so many times in the time that a march has
SPARE = 0.1  # of the time that is left, for the report and for misjudgement
MOST_CHANGE = 2.0  # in the work, after one stint


def order(space: int) -> float:
    """The local goal goes as the work to minus this power. On a line it is that of the patches' degree, over
    their two axes. Beyond, singular fronts and the factors' cost leave little of it. It errs low there,
    since a march that misses the end is lost whole."""
    return 6.5 if space < 2 else 1.5


def eased(needed: float, left: float) -> float:
    """The factor on the work of each slab, if the rest would need so many seconds at the present one."""
    return 1 / float(np.clip(needed / ((1 - SPARE) * left), 1 / MOST_CHANGE, MOST_CHANGE))


@dataclass
class Pace:
    """Seconds are the run's. The march before shows where in time the work lies."""

    strictest: float  # local goals: the one that was aimed at
    loosest: float
    times: list[float]  # that the march has reached
    seconds: list[float]  # and when
    earlier: list[list[float]] = field(default_factory=list)  # those two lists, of the march before
    judged: int = 0  # the entry at which the last stint ended
    late: bool = False  # whether that stint was too slow

    @property
    def taken(self) -> float:
        return self.seconds[-1] - self.seconds[0]

    def note(self, time: float, now: float) -> None:
        self.times.append(time)
        self.seconds.append(now)

    def next_march(self, goal: float, loosest: float) -> Pace:
        return Pace(goal, loosest, self.times[:1], self.seconds[-1:], [self.times, self.seconds])

    def goal_at(self, time: float, end: float, now: float, limit: float, goal: float, power: float) -> float:
        """Note how far the march has come. Gives the local goal from there on."""
        self.note(time, now)
        stint = now - self.seconds[self.judged]
        if time == end or stint < (limit - self.seconds[0]) / STINTS or now >= limit:
            return goal
        times = [self.times[self.judged], time, end]
        before, reached, whole = np.interp(times, self.earlier[0], self.earlier[1]) if self.earlier else times
        needed = stint * (whole - reached) / (reached - before) if reached > before else math.inf
        factor, self.judged = eased(needed, limit - now), len(self.times) - 1
        # One slow stint may be the search for the first tree, or a hard moment. It costs the whole march its
        # accuracy to ease for that, so one that has an answer to fall back on waits for a second.
        excused, self.late = factor < 1 and bool(self.earlier) and not self.late, factor < 1
        return goal if excused else float(np.clip(goal * factor**-power, self.strictest, self.loosest))
