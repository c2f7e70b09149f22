"""Each optimizer against an independent one, or a known minimum."""

import numpy as np
import pytest
import torch

from bumpcli.networks.optimizers import least_squares
from bumpcli.networks.optimizers.adam import Adam
from bumpcli.networks.optimizers.lbfgs import Lbfgs
from bumpcli.networks.optimizers.objectives import Objective


class Rosenbrock(Objective):
    strides = np.ones(2)

    def __init__(self):
        self.x = np.array([-1.2, 1.0])

    def vector(self):
        return self.x.copy()

    def assign(self, vector):
        self.x = vector

    def gradient(self):
        a, rise = self.x[0], self.x[1] - self.x[0] ** 2
        return (1 - a) ** 2 + 100 * rise**2, np.array([2 * a - 2 - 400 * a * rise, 200 * rise])


def test_adam_takes_the_steps_of_torchs_adam():
    ours, objective = Adam(0.01, decay=0.5, decay_steps=10), Rosenbrock()
    x = torch.tensor([-1.2, 1.0], dtype=torch.float64, requires_grad=True)
    theirs = torch.optim.Adam([x], 0.01)
    schedule = torch.optim.lr_scheduler.StepLR(theirs, 10, 0.5)
    for _ in range(35):
        ours.step(objective)
        theirs.zero_grad()
        ((1 - x[0]) ** 2 + 100 * (x[1] - x[0] ** 2) ** 2).backward()
        theirs.step()
        schedule.step()
    np.testing.assert_allclose(objective.x, x.detach(), rtol=1e-10)


def test_lbfgs_finds_the_bottom_of_rosenbrocks_valley():
    optimizer, objective = Lbfgs(10), Rosenbrock()
    for _ in range(60):
        optimizer.step(objective)
    np.testing.assert_allclose(objective.x, [1, 1], atol=1e-6)


@pytest.mark.parametrize("system", [least_squares.NormalEquations, least_squares.Orthogonal])
def test_blocks_give_the_damped_least_squares_step(system):
    rng = np.random.default_rng(0)
    jacobian, residual, damping = rng.normal(size=(90, 7)), rng.normal(size=90), rng.random(7)
    built = system(((jacobian[k : k + 30].T.copy(), residual[k : k + 30]) for k in (0, 30, 60)), 7)
    want = np.linalg.lstsq(np.vstack([jacobian, np.diag(damping**0.5)]), np.r_[residual, np.zeros(7)])[0]
    np.testing.assert_allclose(least_squares.solve(built.factor(damping), built.slope), want, rtol=1e-10)
