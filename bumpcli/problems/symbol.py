"""What plane waves say of the equations, with their coefficients frozen at each point."""

from collections.abc import Iterator

import numpy as np

from bumpcli.arrays import Array, stream
from bumpcli.errors import InputError
from bumpcli.problems import levels
from bumpcli.problems.problem import Problem

WAVES = 1e3, 1e4  # across the domain: so many that the highest derivatives decide
POINTS = 8  # at which the coefficients are frozen
SINGULAR = 1e13  # a condition number that only rounding keeps finite
LEVELS = 0.5, 2.0, 300.0  # of the unknowns there, unless the problem gives values for them all


def floor_and_scale(problem: Problem) -> tuple[float, float]:
    """About the least that an eigenvalue can be, and the size of the lowest ones above that.

    Both come from frozen coefficients: the λ at which a plane wave would solve the equation at each point.
    """
    eigenvalue, wave = problem.eigenvalue, np.pi / problem.domain.size.max()
    assert eigenvalue is not None
    for equation in (e for e in problem.equations if e.residual.has(eigenvalue.symbol)):
        x, normal = problem.pilot(equation.place)
        known = problem.known(x, normal) | dict.fromkeys(equation.variables, np.float64(0))
        fixed, whole = (equation.formula(known | eigenvalue.at(v), x.shape[1])[1:] for v in (0, 1))
        own = equation.slots[int(np.abs(whole - fixed).sum(axis=1).argmax())][0]

        def at(
            k: float,
            slots: tuple = equation.slots,
            own: int = own,
            a: Array = fixed,
            b: Array = whole - fixed,
        ) -> Array:
            waves = np.array([((1j * k) ** len(axes)).real * (u == own) for u, axes in slots])
            with np.errstate(all="ignore"):
                return np.nan_to_num(-(waves @ a) / (waves @ b), nan=0, posinf=0, neginf=0)

        if np.median(at(1e4 * wave) - at(1e3 * wave)) < 0 and eigenvalue.near is None:
            raise InputError(
                f"{equation.label}: as written, the eigenvalues fall without end, so none is lowest. Change "
                f"the sign of {eigenvalue.name}, or add near: 0 to eigenvalue."
            )
        if scale := float(np.median(np.abs(at(wave) - at(0)))):
            return float(at(0).min()), scale
    return 0.0, 1.0


def _growth(problem: Problem, slopes: list[Array], wave: Array) -> Array:
    """The rates s at which exp(st + i wave·x) solves the equations, of order 2 in time at most."""
    count, time = len(problem.unknowns), problem.time
    pencil = np.zeros((3, count, count), complex)
    for k, (equation, own) in enumerate(zip(problem.equations, slopes, strict=True)):
        for (u, axes), slope in zip(equation.slots, own, strict=False):
            pencil[axes.count(time), k, u] += slope * np.prod([1j * wave[a] for a in axes if a != time])
    if not np.isfinite(pencil).all() or not np.abs(pencil).max(axis=(0, 2)).all():
        return np.zeros(1)
    if count == 1:
        return np.r_[np.roots(pencil[::-1, 0, 0]), 0]
    if (
        pencil[2].any()
        or np.linalg.cond(pencil[1] / np.abs(pencil[1]).max(axis=1, keepdims=True).clip(1e-300)) > 1e8
    ):
        return np.zeros(1)  # rounding would decide the rates of such a system
    return np.linalg.eigvals(np.linalg.solve(-pencil[1], pencil[0]))


def backward_diffusion(problem: Problem) -> Iterator[str]:
    """Hadamard's test: a problem is ill-posed if ever finer ripples grow ever faster, away from its data."""
    time, domain = problem.time, problem.domain
    if time is None or not problem.space or problem.data or not 0 < problem.order(time) < 3:
        return
    ends = {c.place.fixed[time] for c in problem.conditions if time in c.place.fixed}
    periodic = any(c.periodic == time for c in problem.conditions)
    if len(ends) != 1 or periodic or len(problem.equations) != len(problem.unknowns):
        return
    sign, (x, normal) = 1 if ends == {domain.lo[time]} else -1, problem.pilot(problem.interior, POINTS)
    tried = [levels.ordinary(problem)]
    if not all(levels.given_values(problem, u).size for u in range(len(problem.unknowns))):
        tried += [np.full(len(problem.unknowns), level) for level in LEVELS]
    states = [
        [problem.rows_at(e, x, normal, level)[1:] for e in problem.equations]
        for level in tried
        if levels.have_values(problem, problem.equations, level)
    ]

    def explodes(slopes: list[Array], axis: int) -> bool:
        rates = [
            sign * _growth(problem, slopes, k * (np.arange(problem.dim) == axis) / domain.size) for k in WAVES
        ]
        slow, fast = (own.real.max() for own in rates)
        return bool(fast > 3 * slow > 0 and fast > 1e-6 * np.abs(rates[1]).max())

    for point, axis in ((point, axis) for point in range(x.shape[1]) for axis in problem.space):
        if states and all(explodes([rows[:, point] for rows in state], axis) for state in states):
            name, given = problem.coordinates[axis], f"{problem.coordinates[time]} = {min(ends):g}"
            cause = (
                "diffusion has the wrong sign"
                if problem.order(time) == 1
                else "the stiffness has the wrong sign"
            )
            yield (
                f"the problem is ill-posed: for values given at {given}, {cause} along {name}, so the finest "
                f"ripples grow fastest. Check the sign of the highest derivative in {name}."
            )
            return


def lacking_gauge(problem: Problem) -> Iterator[str]:
    """If the symbol is singular for every wave, a whole function can be added to any solution."""
    count = len(problem.unknowns)
    if len(problem.space) < 2 or problem.data or not 1 < count == len(problem.equations):
        return
    if not all(equation.linear for equation in problem.equations):
        return
    x, normal = problem.pilot(problem.interior, POINTS)
    waves = stream(0, "gauge").uniform(1, 2 * np.pi, x.shape) / problem.domain.size[:, None]
    symbol = np.zeros((x.shape[1], count, count), complex)
    for k, equation in enumerate(problem.equations):
        slopes = problem.rows_at(equation, x, normal, np.zeros(count))[1:]
        for (u, axes), slope in zip(equation.slots, slopes, strict=False):
            symbol[:, k, u] += slope * np.prod(1j * waves[list(axes)], axis=0)
    for axis in (1, 2) * count:  # so that units do not matter
        symbol /= np.abs(symbol).max(axis=axis, keepdims=True).clip(1e-300)
    if np.isfinite(symbol).all() and (np.linalg.cond(symbol) > SINGULAR).all():
        yield (
            "the problem is ill-posed: its equations are not independent, so a whole function can be added "
            "to any solution, as a gradient can to a vector potential. Add a gauge, as in "
            "curl(curl(A)) - grad(div(A)), or solve for a scalar potential."
        )
