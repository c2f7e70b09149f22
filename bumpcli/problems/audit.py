"""Warn, before any work is done, of conditions that are missing or too many, and of idle shapes."""

from collections.abc import Iterator
from itertools import combinations, permutations

import numpy as np

from bumpcli.arrays import Array
from bumpcli.geometry.places import Wall
from bumpcli.geometry.regions import HAIR
from bumpcli.geometry.shapes import Mesh, bounds_of
from bumpcli.problems import walls
from bumpcli.problems.expressions.symbols import Switch
from bumpcli.problems.problem import Problem, Relation
from bumpcli.problems.symbol import backward_diffusion, lacking_gauge

PILOT = 60


def missing_conditions(problem: Problem) -> list[str]:
    """If there is any, the solution is not unique. Measurements may stand in for conditions."""
    if problem.data or problem.integrals or problem.eigenvalue or not problem.equations:
        return half_given_walls(problem)
    problem = problem.for_seed(0)
    found = [*_missing_starts(problem), *(half_given_walls(problem) or walls.suspected(problem))]
    return found or list(_floating(problem))


def not_unique(problem: Problem) -> str:
    """Counting the conditions cannot tell whether one is missing, but once that is known it can say which."""
    cause = " ".join(missing_conditions(problem))
    cause = cause or "a condition may be missing, or a coefficient may be at a resonance."
    return f"the problem is singular, and this solution is one of many: {cause}"


def half_given_walls(problem: Problem) -> list[str]:
    """Those of the missing conditions that are beyond doubt."""
    return list(walls.half_given(problem.for_seed(0)))


def warnings(problem: Problem) -> list[str]:
    return [*ill_posed(problem), *contradictions(problem), *problem.readings_taken, *_idle_shapes(problem)]


def ill_posed(problem: Problem) -> list[str]:
    """Why no solution is to be trusted, however well it meets the equations."""
    drawn = problem.for_seed(0)
    return [*problem.ambiguities, *backward_diffusion(drawn), *lacking_gauge(drawn), *_points(problem)]


def contradictions(problem: Problem) -> list[str]:
    problem = problem.for_seed(0)
    found = [
        f"{both} contradict each other at {where}." for both, where, corner in _clashes(problem) if not corner
    ]
    return [*found, *_unperiodic(problem, _plain(problem)), *_doubled(problem)]


def steps(problem: Problem) -> list[str]:
    return [
        f"{both} meet in a step at {where}. That is ordinary; the solver will refine there."
        for both, where, corner in _clashes(problem.for_seed(0))
        if corner
    ]


def has_an_obstacle(problem: Problem) -> bool:
    """Whether an equation switches on a second derivative, as min(-laplacian(u), u - g) = 0 does."""
    tests = (node.args[0] for equation in problem.equations for node in equation.residual.atoms(Switch))
    return any(len(axes) > 1 for test in tests for _, axes in problem.symbols.slots_in(test))


def _plain(problem: Problem) -> list[Relation]:
    return [c for c in problem.conditions if c.linear and c.periodic is None and not c.fitted]


def _clashes(problem: Problem) -> Iterator[tuple[str, str, bool]]:
    """Two conditions that differ, where they do, and whether their places only meet there."""
    sizes: dict[tuple[object, ...], list[float]] = {}
    for condition in _plain(problem):
        values = _normalised(problem, condition, *problem.pilot(condition.place, PILOT))[0]
        sizes.setdefault(condition.slots, []).extend(values[np.isfinite(values)])
    for a, b in combinations(_plain(problem), 2):
        if a.slots == b.slots and (where := _clash(problem, a, b, np.array(sizes[a.slots]))):
            overlap = any(
                p.contains(problem.pilot(q, PILOT)[0]).any() for p, q in permutations((a.place, b.place))
            )
            yield f"{a.label} ({a.text}) and {b.label} ({b.text})", where, not overlap


def _doubled(problem: Problem) -> Iterator[str]:
    """An equation of order 2m takes m conditions on a wall. On a line, they may all be at one end."""
    if (
        problem.dim < 2
        or not problem.space
        or problem.data
        or problem.guesses
        or len(problem.equations) != len(problem.unknowns)
    ):
        return
    on_walls = [
        c
        for c in problem.conditions
        if isinstance(c.place, Wall) and not c.place.fixed and c.periodic is None
    ]
    orders = np.zeros(len(problem.unknowns), int)
    for u, axes in (slot for equation in problem.equations for slot in equation.slots):
        orders[u] = max(orders[u], sum(axis in problem.space for axis in axes))
    x = problem.pilot(problem.boundary, PILOT)[0]
    for point, covered in enumerate(np.transpose([c.place.contains(x) for c in on_walls])):
        distinct = {c.slots: c for c, here in zip(on_walls, covered, strict=True) if here}
        if len(distinct) > (most := ((orders + 1) // 2).sum()):
            given = " and ".join(f"{c.label} ({c.text})" for c in distinct.values())
            yield (
                f"there are too many conditions: {given} all hold at {problem.describe(x[:, point])}, "
                f"where the equations take {most}. Remove one."
            )
            return


def _points(problem: Problem) -> Iterator[str]:
    """A point has no capacity: by Sobolev's embedding, an equation of order 2m holds a value on a place only
    if that is fewer than 2m dimensions short of the space. There it can only fix a constant that is free."""
    if problem.data or problem.guesses or not problem.determined:
        return
    held = {id(c): sum(axis in problem.space for axis in c.place.fixed) for c in problem.conditions}
    for condition in (c for c in problem.conditions if held[id(c)] > 1 and len(c.slots) == 1):
        u, name = condition.slots[0][0], problem.unknowns[condition.slots[0][0]]
        others = [
            r for r in problem.conditions if r is not condition and r.periodic is None and held[id(r)] < 2
        ]
        order = max((len(a) for e in problem.equations for v, a in e.slots if v == u), default=0)
        if (
            any(r.slots == ((u, ()),) and isinstance(r.place, Wall) for r in others)
            and 2 <= order <= held[id(condition)]
        ):
            yield (
                "the problem is ill-posed: "
                f"a point or an edge cannot hold the value in {condition.label} ({condition.text}). "
                f"Other conditions fix {name} already, and this would only make an ever thinner spike. "
                "Hold it on a small hole or a part of a wall."
            )


def _idle_shapes(problem: Problem) -> Iterator[str]:
    for name in problem.unused_shapes:
        yield f"the shape '{name}' is not used. To cut it out, add region: box - {name}."
    for name in [*problem.region.shapes, *problem.region.slits][1:]:
        if not Wall(problem.region, owner=name).share:
            yield (
                f"the shape '{name}' removes nothing, and makes no wall of the region. "
                "Are its units the domain's?"
            )
    for name, shape in problem.region.shapes.items() if problem.meshes else ():
        box, sides = bounds_of(shape, problem.domain), Wall(problem.region, owner="box")
        beyond = np.maximum(problem.domain.lo - box.lo, box.hi - problem.domain.hi) > HAIR * box.size
        read = isinstance(shape, Mesh) and not shape.coarseness
        if read and beyond.any() and sides.share and shape.contains(problem.pilot(sides)[0]).any():
            axis = int(beyond.argmax())
            yield (
                f"the part '{name}' does not fit the domain, which cuts it off: it has "
                f"{problem.coordinates[axis]} in [{box.lo[axis]:g}, {box.hi[axis]:g}]. "
                "If that is not meant, check the domain, and the units and scale of the part."
            )


def _normalised(problem: Problem, relation: Relation, x: Array, normal: Array) -> Array:
    """Rows that are equal for two ways of writing the same linear condition."""
    rows = problem.rows_at(relation, x, normal, np.zeros(len(problem.unknowns)))
    with np.errstate(all="ignore"):
        return rows / rows[1 + np.abs(rows[1:]).argmax(axis=0), np.arange(x.shape[1])]


def _clash(problem: Problem, a: Relation, b: Relation, values: Array) -> str | None:
    for first, second in ((a, b), (b, a)):
        x, normal = problem.pilot(first.place, PILOT)
        x = second.place.hold(x)
        if isinstance(second.place, Wall) and second.place.plane:
            along = np.abs(normal[second.place.plane[0]]) < 0.5
            if first.residual.free_symbols & set(problem.symbols.normals.values()):
                along[:] = False  # at a corner the two normals differ
            x[second.place.plane[0], along] = second.place.plane[1]
        shared = first.place.contains(x) & second.place.contains(x)
        x, normal = x[:, shared], normal[:, shared]
        gap = np.abs(_normalised(problem, a, x, normal) - _normalised(problem, b, x, normal))
        tolerance = 1e-3 * np.ptp(values) + 1e-9 * np.abs(values).max() + 1e-13
        if (clash := (gap[1:].max(axis=0, initial=0) < 1e-9) & (gap[0] > tolerance)).any():
            return problem.describe(x[:, clash.argmax()])
    return None


def _unperiodic(problem: Problem, plain: list[Relation]) -> Iterator[str]:
    for axis in sorted({c.periodic for c in problem.conditions if c.periodic is not None}):
        for condition in (c for c in plain if not isinstance(c.place, Wall) and axis not in c.place.fixed):
            x, normal = problem.pilot(condition.place, PILOT)
            size = np.ptp(_normalised(problem, condition, x, normal)[0])
            ends = []
            for bound in (problem.domain.lo, problem.domain.hi):
                x[axis] = bound[axis]
                ends.append(_normalised(problem, condition, x, normal)[0])
            if np.abs(ends[0] - ends[1]).max() > 1e-3 * size:
                name = problem.coordinates[axis]
                yield f"{condition.label} ({condition.text}) contradicts periodic in {name}: its ends differ."


def _missing_starts(problem: Problem) -> Iterator[str]:
    time = problem.time
    if time is None:
        return
    starts = [c for c in problem.conditions if time in c.place.fixed]
    orders = [problem.order(time, u) for u in range(len(problem.unknowns))]
    for u, (name, order) in enumerate(zip(problem.symbols.named, orders, strict=False)):
        given = sum(any(v == u for v, _ in c.slots) for c in starts)
        needed = u in problem.symbols.lumped or not problem.chart.rooted  # there is no length to fill
        if needed and given < order and len(starts) < sum(orders):
            wanted = name + ("_" + problem.coordinates[time] * given if given else "")
            yield (
                f"an initial condition is missing: {name} is of order {order} in t and has {given}. "
                f"Add one such as: {wanted} = 0 at {problem.coordinates[time]} = {problem.domain.lo[time]:g}."
            )


def _floating(problem: Problem) -> Iterator[str]:
    if not problem.determined:
        yield "there are fewer equations than unknowns, and no data to make up for it."
    anchored = {u for r in problem.relations if r.periodic is None for u, axes in r.slots if not axes}
    for u, name in enumerate(problem.unknowns):
        if u not in anchored:
            yield f"a condition is missing: {name} is fixed only up to a constant. Give its value at a point."
