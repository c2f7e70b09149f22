"""A reference solver for u_t = N[u] in one space dimension: central differences, then LSODA."""

import numpy as np

from bumpcli.arrays import Array
from bumpcli.errors import InputError, RunError
from bumpcli.problems.evolution import Evolution
from bumpcli.problems.expressions.symbols import Formula
from bumpcli.problems.problem import Problem, Values


def applies(problem: Problem) -> bool:
    """One unknown, at most second order, with its values given at both ends."""
    if problem.dim != 2 or len(problem.unknowns) != 1 or not problem.space:
        return False
    try:
        form = Evolution.of(problem)
    except InputError:
        return False
    return len(form.pinned[0]) == 2 and problem.order(problem.space[0]) <= 2


def solve(problem: Problem, readings: Array, cells: int = 800, kept: int = 51) -> Values:
    """Second order in the cell size. Solves for all readings (functions, sensors) at once.

    The values have shape (functions, points), on a grid of at most 101 positions by `kept` times.
    """
    from scipy.integrate import solve_ivp

    assert problem.input is not None
    form, symbols, (axis,) = Evolution.of(problem), problem.symbols, problem.space
    (lo, hi), functions = (problem.domain.lo, problem.domain.hi), len(readings)
    x, step = np.zeros((2, cells + 1)), problem.domain.size[axis] / cells
    x[axis] = np.linspace(lo[axis], hi[axis], cells + 1)
    known = problem.known(np.tile(x, functions))
    known[problem.input.symbol] = problem.input.at(readings, x).ravel()
    rate, given = Formula(form.rates[0]), Formula(form.starts[0], form.lift(0))

    def at(formula: Formula, t: float) -> Array:
        values = known | {symbols.coordinates[form.time]: np.float64(t)}
        return formula(values, functions * (cells + 1)).reshape(-1, functions, cells + 1)

    def whole(t: float, inner: Array) -> Array:
        u = at(given, t)[1]
        u[:, 1:-1] = inner.reshape(functions, -1)
        return u

    def slope(t: float, inner: Array) -> Array:
        u = whole(t, inner)
        right, left = np.roll(u, -1, axis=1), np.roll(u, 1, axis=1)
        jets = u, (right - left) / (2 * step), (right - 2 * u + left) / step**2
        known.update({symbols.jet((0, (axis,) * k)): jet.ravel() for k, jet in enumerate(jets)})
        return at(rate, t)[0, :, 1:-1].ravel()

    times = np.linspace(lo[form.time], hi[form.time], kept)
    start = at(given, times[0])[0, :, 1:-1].ravel()
    size = np.abs(start).max() + np.abs(slope(times[0], start)).max() * np.ptp(times) / cells
    options = {"rtol": 1e-8, "atol": 1e-9 * size or 1e-12, "lband": 1, "uband": 1}
    result = solve_ivp(slope, times[[0, -1]], start, "LSODA", times, **options)
    if not result.success:
        raise RunError(f"the reference solver failed: {result.message}")
    every = max(1, cells // 100)
    u = np.stack([whole(t, y)[:, ::every] for t, y in zip(times, result.y.T, strict=True)], axis=-1)
    grid = np.stack(np.meshgrid(x[axis, ::every], times, indexing="ij")).reshape(2, -1)
    return Values(grid[np.argsort([axis, form.time])], {0: u.reshape(functions, -1)})
