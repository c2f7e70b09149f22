"""Newton's method on x² = 2, where the old slope s shortens each step by about 1 − 2√2/s."""

import math

import pytest

from bumpcli.numerics.newton import Newton, Trial


class Root(Newton):
    def __init__(self, x, goal, cheap=False):
        self.x, self.goal, self.cheap, self.factorings = x, goal, cheap, 0

    def linearise(self, urgent):
        self.slope, self.fresh, self.factorings = 2 * self.x, True, self.factorings + 1
        self.step = (2 - self.x**2) / self.slope

    def attempt(self, damping):
        x = self.x + damping * self.step
        self.attempted = x, (2 - x**2) / self.slope
        return Trial(abs(self.step), abs(self.attempted[1]), self.goal)

    def accept(self):
        (self.x, self.step), self.fresh = self.attempted, False

    def polish(self):
        self.x += self.step


@pytest.mark.parametrize(
    ("goal", "cheap", "factorings"), [(1e-4, False, 1), (1e-4, True, 3), (1e-12, False, 2)]
)
def test_old_factors_are_kept_only_if_they_end_sooner_than_new_ones(goal, cheap, factorings):
    newton = Root(2.0, goal, cheap)
    assert newton.run(12)[0]
    assert abs(newton.x - math.sqrt(2)) < goal
    assert newton.factorings == factorings


def test_steps_on_old_factors_do_not_use_up_a_limit_that_new_ones_would_meet():
    assert Root(2.0, 1e-4).run(3)[0]
