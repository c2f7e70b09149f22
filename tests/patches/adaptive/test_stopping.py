"""At any moment a run can hand over an answer, and going on never makes that worse."""

import numpy as np
import pytest
from helpers import solved

KINDS = {
    "tree": "domain: {x: [0, 1]}\nequations: [u_xx/1e3 = u_x - 1]\nconditions: [u = 0 on boundary]",
    "slabs": "domain: {x: [0, 1], t: [0, 0.1]}\nequations: [u_t = u_xx - u^3]\n"
    "conditions: [u = sin(pi*x) at t = 0, u = 0 on boundary]",
    "modes": "domain: {x: [0, 1]}\neigenvalue: {name: E, count: 2}\n"
    "equations: [-u_xx + 1e3*abs(x - 0.3)^0.3*u = E*u]\nconditions: [u = 0 on boundary]",
    "fit": "domain: {t: [0, 3]}\nfit: {k: 40}\ndata: data.csv\nequations: [u_tt = -k*u]",
    "elements": "domain: {x: [0, 1], y: [0, 1]}\nequations: [laplacian(u) = 1]\n"
    "conditions: [u = 0 on boundary]\nsolver: {all: {model.name: fem}}",
}


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.slow
def test_a_later_stop_is_never_worse_by_its_own_estimate(kind):
    t = np.linspace(0, 3, 60)
    np.savetxt("data.csv", np.c_[t, np.cos(6.4 * t)], delimiter=",", header="t,u")
    runs = [solved(KINDS[kind], trainer={"steps": steps, "tolerance": 1e-10}).metrics for steps in (3, 6, 16)]
    errors = [np.inf if run["error_estimate"] is None else run["error_estimate"] for run in runs]
    assert errors == sorted(errors, reverse=True)
    assert errors[-1] < errors[0]
