"""Count the conditions on each wall against those that the equations take there."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from bumpcli.arrays import Array
from bumpcli.geometry.places import Wall
from bumpcli.problems import levels
from bumpcli.problems.problem import ADDED, Problem, Relation

PILOT = 60  # points on the whole boundary
OWN_POINTS = 4  # on each condition's wall, however small that is
VANISHES = 1e-9  # of a coefficient's largest value


class Tally:
    """At some points of the boundary."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.conditions = [c for c in problem.conditions if isinstance(c.place, Wall) and not c.place.fixed]

    @cached_property
    def points(self) -> tuple[Array, Array]:
        """And their normals, both (dim, points). A line has just its ends."""
        problem = self.problem
        x, normal = problem.pilot(problem.boundary, PILOT)
        for place in {c.label: c.place for c in self.conditions if problem.dim > 1}.values():
            own, own_normal = problem.pilot(place, OWN_POINTS)
            on_a_wall = problem.boundary.contains(own)  # the axis of a round body is none
            x, normal = np.hstack([x, own[:, on_a_wall]]), np.hstack([normal, own_normal[:, on_a_wall]])
        return x, normal

    @cached_property
    def holds(self) -> Array:
        """Shape (conditions, points): 1 where one holds. A periodic one holds at both ends."""
        x = self.points[0]
        found = np.zeros((len(self.conditions), x.shape[1]))
        for row, condition in zip(found, self.conditions, strict=True):
            row += condition.place.contains(x)
            if (axis := condition.periodic) is not None:
                row += np.isclose(self.problem.domain.unit(x)[axis], 1)
        return found

    @cached_property
    def slopes(self) -> list[Array]:
        """For each equation, (slots, points)."""
        problem, level = self.problem, levels.ordinary(self.problem)
        return [
            levels.rows_near(problem, e, *self.points, level)[1 : 1 + len(e.slots)] for e in problem.equations
        ]

    @cached_property
    def across(self) -> Array:
        """Shape (order, equations, unknowns, points): the coefficient of each derivative across the wall."""
        problem, normal = self.problem, self.points[1]
        highest = max(len(axes) for equation in problem.equations for _, axes in equation.slots)
        found = np.zeros(
            (max(highest, 1) + 1, len(problem.equations), len(problem.unknowns), normal.shape[1])
        )
        for k, (equation, slopes) in enumerate(zip(problem.equations, self.slopes, strict=True)):
            for (u, axes), slope in zip(
                equation.slots, np.where(np.isfinite(slopes), slopes, 0), strict=True
            ):
                own = slope * np.prod(normal[list(axes)], axis=0)
                found[len(axes), k, u] += own * (np.abs(own) > VANISHES * np.abs(slope).max(initial=0))
        return found

    @cached_property
    def orders(self) -> Array:
        """Shape (unknowns, points): across the wall."""
        return (self.across.any(axis=1) * np.arange(len(self.across))[:, None, None]).max(axis=0)

    @cached_property
    def needed(self) -> Array:
        """Half the order across the wall, per unknown; for first-order transport, one where it flows in."""
        problem, needed = self.problem, (self.orders // 2).sum(axis=0)
        if len(problem.unknowns) == 1 and problem.equations[0].linear and problem.time is not None:
            rates = dict(zip(problem.equations[0].slots, self.slopes[0], strict=True))
            inflow = self.across[1, :, 0].sum(axis=0) * np.sign(rates.get((0, (problem.time,)), 1)) < 0
            needed += (self.orders[0] == 1) & inflow
        return needed

    def is_plain(self, point: int) -> bool:
        """Whether the count can be trusted there: no coefficient is infinite, as 1/r is on an axis, and the
        highest derivatives are independent, as those of curl(curl(E)) are not."""
        if not all(np.isfinite(slopes[:, point]).all() for slopes in self.slopes):
            return False
        orders = self.orders[:, point]
        leading = np.array([self.across[order, :, u, point] for u, order in enumerate(orders) if order > 1])
        if not leading.size:
            return False
        leading = leading[:, leading.any(axis=0)]
        leading /= np.abs(leading).max(axis=0)
        leading /= np.abs(leading).max(axis=1, keepdims=True)
        return bool(np.linalg.matrix_rank(leading, VANISHES) == len(leading))


def suspected(problem: Problem) -> Iterator[str]:
    """By a plain count. Further equations, or conditions elsewhere, may yet make up for it."""
    if not problem.space:
        return
    tally = Tally(problem)
    x, given, needed = tally.points[0], tally.holds.sum(axis=0), tally.needed
    if problem.dim == 1:  # an ODE may have its conditions at either end
        orders = sum(problem.order(0, u) for u in range(len(problem.unknowns)))
        orders -= orders // 2 * (problem.region.radial is not None)  # the axis takes half
        given[0] += sum(not isinstance(c.place, Wall) for c in problem.conditions)
        axis = problem.region.radial, 0.0
        added = (
            c for c in problem.conditions if c.label == ADDED and getattr(c.place, "plane", None) != axis
        )
        given[0] += sum(not c.place.contains(x).any() for c in added)
        count = int(given.sum()) - sum(c.periodic is not None for c in problem.conditions)
        if count < orders and (needed.any() or not count):
            yield f"a boundary condition is missing: order {orders} needs {orders}, not {count}."
    elif (short := given < needed).any():
        yield (
            f"a boundary condition is missing, for example at {problem.describe(x[:, short.argmax()])}. "
            "Add one for that side, or one 'on rest'."
        )


def half_given(problem: Problem) -> Iterator[str]:
    """The walls of a system that have some of their conditions, and lack others that nothing makes up for.

    A solve may not show it: the weak form quietly lets no flux through such a wall.
    """
    if not problem.space or problem.data or not 1 < len(problem.unknowns) == len(problem.equations):
        return
    tally = Tally(problem)
    x, given = tally.points[0], tally.holds.sum(axis=0)
    short = (given > 0) & (given < tally.needed)
    for integral in problem.integrals:
        if isinstance(integral.place, Wall):
            short &= ~integral.place.contains(x)
    if not short.any():
        return
    made_up_for, told = _has_spare_conditions(tally), set()
    for point in np.flatnonzero(short).tolist():
        here = tuple(c for c, holds in zip(tally.conditions, tally.holds[:, point], strict=True) if holds)
        rests = _rests_that_leave_out(tally, point)
        if here not in told and (rests or not made_up_for) and tally.is_plain(point):
            told.add(here)
            yield _lack(tally, point, here, rests)


def _has_spare_conditions(tally: Tally) -> bool:
    """As where a value and a slope are both given at the start of a march along some axis."""
    problem = tally.problem
    written = [c.label != ADDED for c in tally.conditions]
    within = [
        c for c in problem.conditions if not isinstance(c.place, Wall) and problem.time not in c.place.fixed
    ]
    return bool(
        (tally.holds[written].sum(axis=0) > tally.needed).any() or (len(problem.space) == 1 and within)
    )


def _lacking(tally: Tally, point: int, here: tuple[Relation, ...]) -> list[int]:
    """The unknowns that need more conditions than name them. Failing that, all that need any."""
    needs = tally.orders[:, point] // 2
    named = [sum(any(v == u for v, _ in c.slots) for c in here) for u in range(len(needs))]
    return (np.flatnonzero(named < needs).tolist()) or np.flatnonzero(needs).tolist()


def _rests_that_leave_out(tally: Tally, point: int) -> list[Relation]:
    return [
        c
        for c, holds in zip(tally.conditions, tally.holds[:, point], strict=True)
        if isinstance(c.place, Wall) and c.place.without and not holds
    ]


def _lack(tally: Tally, point: int, here: tuple[Relation, ...], rests: list[Relation]) -> str:
    problem, lacking = tally.problem, _lacking(tally, point, here)
    names = " or ".join(problem.unknowns[u] for u in lacking)
    rests = [c for c in rests if any(u in lacking for u, _ in c.slots)]
    message = (
        f"a boundary condition is missing for {names} {_wall(problem, here[0], tally.points[0][:, point])}: "
        f"the equations take {tally.needed[point]} there, and have only {_listed(here)}."
    )
    if rests:
        message += f" A wall that any condition names is no part of 'rest', in {_listed(rests)}."
    return f"{message} Add what holds there."


def _listed(conditions: list[Relation] | tuple[Relation, ...]) -> str:
    return " and ".join(dict.fromkeys(f"{c.label} ({c.text})" for c in conditions))


def _wall(problem: Problem, condition: Relation, x: Array) -> str:
    """As the user has named it."""
    place = condition.place
    assert isinstance(place, Wall)
    if place.plane and condition.periodic is None and not problem.chart.mapped:
        return f"at {problem.coordinates[place.plane[0]]} = {place.plane[1]:g}"
    return f"on {place.owner}" if place.owner else f"near {problem.describe(x)}"
