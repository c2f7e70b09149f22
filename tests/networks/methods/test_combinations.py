"""Every model, problem, method and prune either runs, or is refused with what would work."""

from itertools import product

import numpy as np
import pytest
from helpers import job_of

from bumpcli import InputError
from bumpcli.groups import options
from bumpcli.studies import benchmarks
from bumpcli.training.trainer import Trainer

pytestmark = pytest.mark.long

PAPERS = [problem for problem in options("problem") if problem not in benchmarks.PROBLEMS]
EVOLUTIONS = {"advection", "advection_walls", "heat", "heat2d", "rd"}


def refused(problem, model, method, prune):
    return (
        method == "fit"
        or (method == "ednn" and problem not in EVOLUTIONS)
        or (method == "deeponet" and (problem != "rd" or prune == "on"))
        or (model in ("mlp", "fourier", "legendre", "fem") and prune == "on")
        or (model in ("legendre", "fem") and method != "pinn")
        or (model == "fem" and problem not in ("helmholtz", "poisson", "heat2d"))
    )


@pytest.mark.parametrize(("problem", "method"), list(product(PAPERS, options("method"))))
def test_a_combination_runs_or_is_refused_before_any_work(problem, method):
    for model, prune in product(options("model"), options("prune")):
        overrides = [f"problem={problem}", f"model={model}", f"method={method}", f"prune={prune}"]
        if refused(problem, model, method, prune):
            with pytest.raises(InputError, match=r"Use \w+=|Leave out the method"):
                job_of(*overrides)
            continue
        if model == "fem":  # tests/fem runs it
            continue
        if model == "legendre":
            plan = Trainer.start(job_of(*overrides).task).plan
            plan.advance()
            assert np.isfinite(plan.progress()["loss"])
            continue
        dim = (3 if problem == "heat2d" else 2) - (method == "ednn")
        overrides += ["model.layers=[4]" if model in ("mlp", "fourier") else f"model.grid={[3] * dim}"]
        overrides += ["points.interior=64", "points.boundary=12", "trainer.steps=2"]
        overrides += ["prune.every=1", "prune.fraction=0.4"] * (prune == "on")
        overrides += ["method.functions=20"] * (method == "deeponet")
        task = job_of(*overrides).task
        plan = Trainer.start(task).plan
        before = plan.solution().n_parameters
        for _ in range(4):
            plan.advance()
        solution, middle = plan.solution(), task.problem.domain.at(np.full((task.problem.dim, 1), 0.4))
        assert np.isfinite(solution.jet(task.problem, middle, ((0, ()),))).all()
        assert (solution.n_parameters < before) == (prune == "on")
