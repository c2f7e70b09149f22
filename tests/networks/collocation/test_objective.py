"""The objective's derivatives against differences."""

from pathlib import Path

import numpy as np
from helpers import job_of, saved

from bumpcli.networks.methods.pinn.plan import PinnPlan

TANGLED = """\
domain: {x: [0, 2], t: [0, 9]}
unknowns: [u, v]
fit: {a: 0.7}
data: data.csv
equations: [u_t + v*u_x = a*u_xx, v_t = 3*v_xx + sin(u)]
conditions: [periodic in x, u = cos(pi*x) at t = 0, v + v^3 = 1 at t = 0]
"""


def test_the_gradient_and_jacobian_of_a_mapped_nonlinear_system_match_differences():
    Path("data.csv").write_text("x,t,u\n0.5,1,0.1\n1.5,2,0.2\n")
    job = job_of(saved(TANGLED), "model.grid=[3,3]", "optimizer=lbfgs", "points.interior=40")
    window = PinnPlan.start(job.task).window
    objective, rng = window.objective, np.random.default_rng(0)
    assert "log" in window.piece.chart.kinds
    start, direction = (rng.normal(0, 0.1, len(objective.vector())) for _ in "ab")
    start += objective.vector()

    def residual(step):
        objective.assign(start + step * direction)
        return objective.residual()

    slope, here = (residual(1e-6) - residual(-1e-6)) / 2e-6, residual(0)
    jacobian = np.hstack([block for block, _ in objective.blocks()])
    np.testing.assert_allclose(direction @ jacobian, slope, atol=1e-6 * np.abs(slope).max())
    np.testing.assert_allclose(objective.gradient()[1], 2 * jacobian @ here, rtol=1e-8, atol=1e-10)
