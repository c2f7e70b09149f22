"""Start a DeepONet's branch close to its optimum, by linear least squares."""

from dataclasses import replace

import numpy as np

from bumpcli.arrays import Array
from bumpcli.networks.collocation.terms import Term
from bumpcli.networks.methods.deeponet.network import GAIN, DeepONet, quadratic_branch
from bumpcli.networks.methods.deeponet.objectives import RIDGE, BranchObjective, Linearised, matrix
from bumpcli.networks.models.solutions import Piece

FUNCTIONS = 1_000  # that the last layer is fitted to
BLOCK = 100
CHORD_ITERATIONS = 8
REGRESSION_RIDGE = 1e-7  # per function, against inputs of the size GAIN


def first_net(
    trunk: Piece, terms: list[Term], readings: Array, hidden: list[int], rng: np.random.Generator
) -> DeepONet:
    """Whiten the trunk, find the code with the least residual for each function, and regress on those."""
    model, field, readings = trunk.model.snapshot(), terms[0].problem.input, readings[:FUNCTIONS]
    assert field is not None
    linear = Linearised(terms, trunk.chart)
    rows = matrix(linear.objective(model))
    vectors, values, _ = np.linalg.svd(rows, full_matrices=False)
    mixer = (vectors / np.hypot(values, RIDGE)).T.copy()
    branch = quadratic_branch([len(field.sensors), *hidden, model.feature_count], rng)
    net = DeepONet(model, branch, GAIN / field.scale, mixer)

    amounts = np.linalg.lstsq(linear.modes.T, readings.T, rcond=None)[0].T
    whitened = (mixer @ rows).T
    codes = -(linear.mean @ whitened + amounts @ (linear.sources @ whitened))
    objective = BranchObjective(terms, trunk.chart, net, readings)
    for batch in np.array_split(np.arange(len(codes)), 1 + len(codes) // BLOCK):
        objective.batch = batch
        codes[batch] = _relaxed(objective, codes[batch])
    return _regressed(net, readings, codes)


def _relaxed(objective: BranchObjective, code: Array) -> Array:
    """Newton's method with the linearised problem's Hessian, which whitening has made 2I."""
    (loss, slope), length = objective.at(code), 0.5
    for _ in range(CHORD_ITERATIONS):
        trial = code - length * slope
        with np.errstate(all="ignore"):
            reached, onward = objective.at(trial)
        if reached < loss:
            code, loss, slope = trial, reached, onward
        else:
            length /= 2
    return code


def _regressed(net: DeepONet, readings: Array, codes: Array) -> DeepONet:
    count = len(net.branch.height_places())
    slots = tuple((k, ()) for k in range(count))
    hidden = net.branch.with_heights(np.eye(count)).jet(net.inputs(readings), slots)
    ridge = REGRESSION_RIDGE * GAIN**2 * len(codes) * np.eye(count)
    heights = np.linalg.solve(hidden @ hidden.T + ridge, hidden @ codes)
    size = np.linalg.norm(heights, 2)
    return replace(net, branch=net.branch.with_heights(heights / size), mixer=size * net.mixer)
