"""Newton's method, damped after Deuflhard (Newton Methods for Nonlinear Problems, 3.3).

A step is judged by the next one, found with the same factors. So the test does not depend on how the
equations are scaled. While that next step is much shorter it is simply taken, so a linear problem gets
iterative refinement from the same loop.
"""

import math
from enum import Enum, auto
from typing import NamedTuple

FAST = 0.2  # factors are kept while each step is this much shorter than the last
PASSABLE = 0.5  # or this much, if the end is near: all later steps then add up to less than the last
NEAR = 10  # steps: about what new factors cost, unless they are cheap
SHORTEST = 1e-3  # of a step: needing less is failure
FACTOR = 3  # on the damping, after a failure or a success
ROUNDING = 1e-13  # a relative step that means nothing


class Trial(NamedTuple):
    """What a damped step has led to. Lengths are relative."""

    length: float  # of the whole step
    left: float  # of the next one, by the same factors; infinite if the step went where it must not
    enough: float  # the length below which that means convergence
    gained: bool = False  # whether something else shows progress, such as a lower residual
    outdated: bool = False  # whether the factors must be made anew, however well they do

    @property
    def nears_the_end(self) -> bool:
        passable = self.left < PASSABLE * self.length
        return passable and self.left * (self.left / self.length) ** NEAR < self.enough


class Action(Enum):
    FINISH = auto()
    ACCEPT = auto()
    COAST = auto()  # accept a slow step, since the old factors will end sooner than new ones
    REFACTOR = auto()  # accept, and linearise there
    RETRY = auto()  # linearise where the step began
    DAMP = auto()
    FAIL = auto()


def judge(trial: Trial, damping: float, fresh: bool, linear: bool, cheap: bool) -> Action:
    converged = trial.left < trial.enough
    decreases = trial.left < (1 - damping / 4) * trial.length  # the restricted monotonicity test
    if converged or decreases or (trial.gained and math.isfinite(trial.left)):
        if trial.outdated:
            return Action.REFACTOR
        if converged:
            return Action.FINISH
        slow = damping < 1 or trial.left > (FAST**2 if cheap else FAST) * trial.length
        if not slow or (linear and fresh):
            return Action.ACCEPT
        return Action.COAST if damping == 1 and not cheap and trial.nears_the_end else Action.REFACTOR
    if not fresh:
        return Action.RETRY
    return Action.FAIL if linear or damping <= SHORTEST else Action.DAMP


class Newton:
    """A subclass holds an iterate, the factors of a linearisation, and the step that they give."""

    linear = False
    fresh = True  # whether no better factors could be made for the iterate
    cheap = False  # whether new ones cost about as little as a step

    def linearise(self, urgent: bool) -> None:
        """Make new factors and their step. Unless `urgent`, parts that have hardly changed may be kept."""
        raise NotImplementedError

    def attempt(self, damping: float) -> Trial:
        raise NotImplementedError

    def accept(self) -> None:
        """Move to the last attempt, and take over its next step."""
        raise NotImplementedError

    def polish(self) -> None:
        """Take the step untested."""
        raise NotImplementedError

    def run(self, most_steps: int) -> tuple[bool, float]:
        """Whether it converged, and the relative length of the next step. Coasting takes no step."""
        self.linearise(urgent=False)
        damping, left, was_slow = 1.0, math.inf, False
        while most_steps > 0:
            most_steps -= 1
            trial = self.attempt(damping)
            match action := judge(trial, damping, self.fresh, self.linear, self.cheap):
                case Action.FINISH:
                    self.accept()
                    if trial.left < trial.length:
                        self.polish()
                    return True, trial.left
                case Action.ACCEPT | Action.COAST | Action.REFACTOR:
                    self.accept()
                    most_steps += action is Action.COAST
                    left, damping = trial.left, min(1.0, (FACTOR + 1) * damping)
                    if action is Action.REFACTOR:
                        self.linearise(urgent=was_slow)
                        was_slow = not trial.outdated
                case Action.RETRY:
                    self.linearise(urgent=True)
                case Action.DAMP:
                    damping /= FACTOR
                case Action.FAIL:
                    left = trial.left if self.linear else left
                    break
        return False, left
