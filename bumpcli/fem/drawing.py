"""A problem's region as a drawing for OpenCascade, with every surface that the mesh must follow."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from sympy import Expr

from bumpcli.fem.messages import Drawing, Outline
from bumpcli.geometry.boxes import Box
from bumpcli.geometry.parts import Bodies, bodies_of
from bumpcli.geometry.places import Inside, Wall
from bumpcli.geometry.regions import HAIR, INTERSECTION, UNION
from bumpcli.geometry.shapes import Ball, Cuboid, Mesh, Polygon, Rod, Shape, bounds_of
from bumpcli.problems.cad import flat_faces
from bumpcli.problems.divergence import Unsuitable
from bumpcli.problems.expressions.intervals import roots, switching
from bumpcli.problems.expressions.symbols import Switch, Within
from bumpcli.problems.problem import Problem

SIZE = 100.0  # of a model that has no CAD part to give it a unit
MOST_CORNERS = 2_000  # of a polygon


def expressions(problem: Problem) -> Iterator[Expr]:
    yield from (own.residual for own in (*problem.relations, *problem.integrals))
    yield from (transfer.inner * transfer.factor for law in problem.laws for transfer in law.transfers)
    for quantity in problem.quantities:
        yield from (own.integrand for own in quantity.aggregates.values())


def places(problem: Problem) -> list[Inside]:
    return [own.place for own in (*problem.conditions, *problem.integrals)] + [
        q.place for q in problem.quantities
    ]


def switches(problem: Problem, axis: int) -> list[float]:
    """The values of one coordinate at which a formula switches, or a place ends."""
    levels = {switching(node) for own in expressions(problem) for node in own.atoms(Switch)}
    alone = {problem.symbols.coordinates[axis]}
    along = (level for level in levels if level is not None and level.free_symbols == alone)
    lo, hi = problem.domain.lo[axis], problem.domain.hi[axis]
    found = {at for level in along for at in roots(level, lo, hi)}
    found |= {at for place in places(problem) for at in place.bounds.get(axis, ())}
    hair = HAIR * (hi - lo)
    return sorted(at for at in found if lo + hair < at < hi - hair)


class Draughtsman:
    def __init__(self, problem: Problem) -> None:
        self.problem, self.space, self.domain = problem, problem.space, problem.domain
        self.size = float(problem.domain.size[self.space].max())
        self.unit = problem.region.parts[0].scale if problem.region.parts else self.size / SIZE
        self.beyond = Box(self.domain.lo - self.domain.size / 2, self.domain.hi + self.domain.size / 2)

    def drawing(self) -> Drawing:
        region = self.problem.region
        program, shapes = list(region.program), list(region.shapes.values())
        if any(self._protrudes(shape) for shape in shapes[1:]) and self._adds(program):
            program += [0, INTERSECTION]
        dividers = [self.outline(shape) for shape in self._dividers() if not self._is_followed(shape)]
        return Drawing(len(self.space), self.unit, [*map(self.outline, shapes)], program, dividers)

    def _adds(self, program: list[int]) -> bool:
        """Whether it is more than the box with shapes taken away."""
        return program[0] != 0 or UNION in program

    def _protrudes(self, shape: Shape) -> bool:
        box, hair = bounds_of(shape, self.domain), HAIR * self.domain.size
        return bool((box.lo < self.domain.lo - hair).any() or (box.hi > self.domain.hi + hair).any())

    def _is_followed(self, shape: Shape) -> bool:
        """The bodies of a part keep their borders anyway."""
        own = bodies_of(shape)
        return own is not None and any(
            other.part.path == own.part.path for other in self.problem.region.parts
        )

    def _dividers(self) -> Iterator[Shape]:
        problem = self.problem
        inside = {node.label: node.shape for own in expressions(problem) for node in own.atoms(Within)}
        pickers = {
            id(shape): shape for shape in (*(inside[name] for name in sorted(inside)), *problem.pickers)
        }
        yield from pickers.values()
        for axis in self.space:
            sections = (
                own for own in places(problem) if not isinstance(own, Wall) and is_section(problem, own)
            )
            planes = {*switches(problem, axis), *(own.fixed[axis] for own in sections if axis in own.fixed)}
            # So none cuts a sliver
            for at in sorted({flat_faces(problem.region, axis, at)[0] for at in planes}):
                yield Cuboid(self.space, self.beyond.between(axis, self.beyond.lo[axis], at))

    def outline(self, shape: Shape | Rod | Bodies) -> Outline:
        unit = self.unit
        match shape:
            case Mesh(source=None):
                raise Unsuitable("a shape is a mesh of triangles; export it as STEP, or use model=bump")
            case Mesh():
                return self.outline(shape.source)
            case Bodies():
                return "cad", str(shape.part.path), shape.chosen, shape.scale / unit
            case Rod():
                return (
                    "rod",
                    (shape.start / unit).tolist(),
                    ((shape.end - shape.start) / unit).tolist(),
                    shape.radius / unit,
                )
            case Cuboid():
                lo, hi = shape.box.lo[self.space] / unit, shape.box.hi[self.space] / unit
                corners = [[lo[0], lo[1]], [hi[0], lo[1]], [hi[0], hi[1]], [lo[0], hi[1]]]
                return ("box", lo.tolist(), hi.tolist()) if len(lo) == 3 else ("polygon", corners)
            case Ball() | Polygon():
                return self._drawn(shape)
        raise Unsuitable("the region has a slit")

    def _drawn(self, shape: Ball | Polygon) -> Outline:
        order, flat = np.argsort(shape.axes), Outline()
        if isinstance(shape, Ball):
            flat = (
                "ball",
                (shape.centre[order] / self.unit).tolist(),
                (shape.radii[order] / self.unit).tolist(),
            )
        elif shape.smooth or len(shape.corners) > MOST_CORNERS:
            raise Unsuitable(f"an outline is smooth, or has over {MOST_CORNERS:,} corners")
        else:
            corners = shape.corners[:, order] / self.unit
            area = np.linalg.det(np.stack([corners, np.roll(corners, -1, axis=0)], axis=1)).sum()
            flat = "polygon", corners[:: 1 if area > 0 else -1].tolist()
        if len(shape.axes) == len(self.space):
            return flat if len(self.space) == 2 else ("sphere", *flat[1:])
        first, second = np.eye(3)[[self.space.index(axis) for axis in sorted(shape.axes)]]
        along = 1 - first - second
        origin, length = (along * own[self.space] / self.unit for own in (self.beyond.lo, self.beyond.size))
        return (
            "prism",
            flat,
            origin.tolist(),
            first.tolist(),
            np.cross(first, second).tolist(),
            length.tolist(),
        )


def is_section(problem: Problem, place: Inside) -> bool:
    return len(set(place.fixed) & set(problem.space)) == 1
