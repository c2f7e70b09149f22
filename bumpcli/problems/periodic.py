"""What `periodic in x` asks of one network. On patches, it makes the two ends neighbours."""

from collections.abc import Iterator

from bumpcli.errors import InputError
from bumpcli.geometry.places import Inside, Wall, lattice
from bumpcli.geometry.regions import HAIR
from bumpcli.problems.derivatives import PILOT
from bumpcli.problems.problem import Problem, Relation
from bumpcli.problems.statements import Periodicity


def periodic_conditions(problem: Problem, periodicity: Periodicity) -> list[Relation]:
    """Each unknown, and its derivatives below the equations' order, are the same at both ends."""
    axis, region, symbols = periodicity.axis, problem.region, problem.symbols
    name, start = problem.coordinates[axis], float(problem.domain.lo[axis])
    place = Inside(region, {axis: start}) if axis == problem.time else Wall(region, plane=(axis, start))
    if axis in problem.chart.stretches or problem.chart.ends:
        raise InputError("periodic cannot be combined with an end that moves, or be along an unbounded axis.")
    if not place.share:
        raise InputError(f"the region does not reach the ends of {name}, so it cannot be periodic.")
    slots = [
        (u, (axis,) * order)
        for u in range(len(problem.unknowns))
        for order in range(max(1, problem.order(axis, u)))
    ]
    return [
        Relation(periodicity.label, periodicity.text, symbols.jet(slot), symbols, place, axis)
        for slot in slots
    ]


def unmatched_ends(problem: Problem, axis: int) -> Iterator[str]:
    """Why the two ends cannot be taken for one."""
    name = problem.coordinates[axis]
    if axis == problem.chart.radial:
        yield f"a round body cannot be periodic in its radius, {name}."
    first, last = lattice(problem.dim, PILOT), lattice(problem.dim, PILOT)
    first[axis], last[axis] = HAIR, 1 - HAIR
    first, last = problem.domain.at(first), problem.domain.at(last)
    for inside, other in ((first, last), (last, first)):
        unmatched = inside[:, problem.region.contains(inside) & ~problem.region.touches(other, HAIR**0.5)]
        if unmatched.size:
            yield (
                f"the region differs at the two ends of {name}: it has {problem.describe(unmatched[:, 0])}, "
                "but not the point opposite. A hole that crosses one end needs its copy at the other."
            )
