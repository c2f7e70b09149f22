"""Which problems can be solved by marching through time."""

from __future__ import annotations

import copy
from dataclasses import replace

from bumpcli.geometry.places import Inside
from bumpcli.geometry.regions import Region
from bumpcli.geometry.shapes import Cuboid
from bumpcli.problems.problem import Problem


def marches(problem: Problem) -> bool:
    """Whether the past alone decides the future."""
    time = problem.time
    if (
        time is None
        or problem.data
        or problem.guesses
        or problem.integrals
        or problem.eigenvalue
        or not problem.order(time)
    ):
        return False
    start = problem.domain.lo[time]
    return all(c.place.fixed.get(time, start) == start and c.periodic != time for c in problem.conditions)


def as_evolution(problem: Problem) -> Problem:
    """An ordinary equation with all its conditions at its start is one, whatever its coordinate is called."""
    start, places = float(problem.domain.lo[0]), [c.place for c in problem.conditions if c.periodic is None]
    if (
        problem.dim > 1
        or problem.time is not None
        or not problem.region.plain
        or problem.materials
        or not places
    ):
        return problem
    if len(places) < len(problem.conditions) or any(getattr(p, "plane", None) != (0, start) for p in places):
        return problem
    symbols, box = copy.copy(problem.symbols), Cuboid([], problem.domain)
    outward = {symbols.normals[0]: -1}
    symbols.time, symbols.normals, region = 0, {}, Region(problem.domain, {"box": box})
    return replace(
        problem,
        symbols=symbols,
        region=region,
        equations=tuple(replace(e, place=Inside(region)) for e in problem.equations),
        conditions=tuple(
            replace(c, residual=c.residual.xreplace(outward), place=Inside(region, {0: start}))
            for c in problem.conditions
        ),
    )
