"""The spatial region: unions, differences and intersections of shapes, inside the domain."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from bumpcli.arrays import Array
from bumpcli.geometry.boxes import Box
from bumpcli.geometry.facets import Facets
from bumpcli.geometry.parts import Bodies, FaceSet, bodies_of
from bumpcli.geometry.shapes import Ball, Shape, Slit, Surface, bounds_of
from bumpcli.limits import MESHED

HAIR = 1e-7  # of the domain's size: closer than this is the same place
THIN = 1e-5  # of a hair: the thinnest gap whose walls are seen
FEW = 8  # shapes: testing them all is quicker than finding those that are near
UNION, DIFFERENCE, INTERSECTION = -1, -2, -3
OPERATORS = {"+": UNION, "-": DIFFERENCE, "&": INTERSECTION}


@dataclass(frozen=True)
class Region:
    domain: Box
    shapes: Mapping[str, Shape]  # those that it is made from, `box` first
    program: tuple[int, ...] = (0,)  # in postfix: shapes by their places, and operators
    slits: Mapping[str, Slit] = field(default_factory=dict)
    radial: int | None = None  # in a round body that reaches its axis, the coordinate that is 0 there
    faces: Mapping[str, FaceSet] = field(default_factory=dict, kw_only=True)  # that the user has named

    @property
    def plain(self) -> bool:
        """Whether it is the whole domain."""
        return len(self.shapes) == 1 and not self.slits

    @cached_property
    def lone_ball(self) -> Ball | None:
        """If that is all of it, in many coordinates. No point drawn in the domain would hit it there."""
        if len(self.domain.lo) <= MESHED or self.program not in (
            (1,),
            (0, 1, INTERSECTION),
            (1, 0, INTERSECTION),
        ):
            return None
        ball = list(self.shapes.values())[1]
        if not isinstance(ball, Ball) or sorted(ball.axes) != self.space:
            return None
        box, hair = ball.bounds(self.domain), HAIR * self.domain.size
        return (
            ball
            if (box.lo > self.domain.lo - hair).all() and (box.hi < self.domain.hi + hair).all()
            else None
        )

    @cached_property
    def parts(self) -> list[Bodies]:
        """Those of its shapes that come from STEP files."""
        return [own for shape in self.shapes.values() if (own := bodies_of(shape))]

    @cached_property
    def _bounds(self) -> Array:
        """(2, shapes, axes of space), with room for rounding."""
        boxes = [bounds_of(shape, self.domain) for shape in self.shapes.values()]
        slack = HAIR * self.domain.size
        return np.array([[box.lo - slack for box in boxes], [box.hi + slack for box in boxes]])[
            ..., self.space
        ]

    @cached_property
    def space(self) -> list[int]:
        return self.shapes["box"].axes

    @cached_property
    def _words(self) -> Array:
        return np.array(self.program, np.int64)

    def program_in(self, box: Box) -> Array:
        """Without the steps that add or take away a shape that is nowhere near the box."""
        (lo, hi), words = self._bounds, self._words
        far = ((lo > box.hi[self.space]) | (hi < box.lo[self.space])).any(axis=1)
        idle = np.r_[
            (words[:-1] >= 0) & far[words[:-1].clip(0)] & (words[1:] < 0) & (words[1:] != INTERSECTION), False
        ]
        return words[~(idle | np.roll(idle, 1))]

    def contains(self, x: Array) -> Array:
        shapes, stack = list(self.shapes.values()), []
        many = len(shapes) > FEW and x.size
        for word in self.program_in(Box(x.min(axis=1), x.max(axis=1))).tolist() if many else self.program:
            if word >= 0:
                stack.append(shapes[word].contains(x))
            else:
                b, a = stack.pop(), stack.pop()
                stack.append(a | b if word == UNION else a & ~b if word == DIFFERENCE else a & b)
        return stack[0] & shapes[0].contains(x)

    def touches(self, x: Array, slack: float = 10 * HAIR) -> Array:
        """Inside or on the boundary, and within the range of time."""
        in_the_domain = np.all(np.abs(self.domain.unit(x) - 0.5) <= 0.5 + slack, axis=0)
        if ball := self.lone_ball:
            return in_the_domain & replace(ball, radii=ball.radii * (1 + 2 * slack)).contains(x)
        if self.plain:
            return in_the_domain
        near = self.contains(x)
        doubt = np.flatnonzero(~near)
        if len(doubt) > len(self._directions) > len(self.surfaces):  # most are far from every surface
            own, close = x[:, doubt], np.zeros(len(doubt), bool)
            for _, surface in self.surfaces:
                close |= (slack**0.5 * self.domain.size > np.abs(surface.nearest(own)[0] - own).T).all(axis=1)
            doubt = doubt[close]
        for step in self._directions:
            if not doubt.size:
                break
            near[doubt] = self.contains(x[:, doubt] + (slack * step * self.domain.size)[:, None])
            doubt = doubt[~near[doubt]]
        for name, surface in self.surfaces if self.parts else ():
            if bodies := bodies_of(self.shapes[name]):  # a curved face lies a little off its triangles
                assert isinstance(surface, Facets)
                on_it, which = surface.closest(x[:, ~near], 2 * float(bodies.part.gap))
                beside = np.flatnonzero(~near)[which >= 0]
                near[beside] = self.outward(*surface.nearest(on_it[:, which >= 0]))[0]
        return near & in_the_domain

    def within(self, x: Array) -> Array:
        """One point, moved a hair towards the bulk of the region. So it is in no cusp of a patch."""
        steps = (self._directions * self.domain.size * np.isin(np.arange(len(x)), self.space)).T
        inside = self.contains(x + 100 * HAIR * steps)
        return x if inside.all() else x + THIN * HAIR * steps[:, inside].sum(axis=1, keepdims=True)

    @cached_property
    def _directions(self) -> Array:
        dim = len(self.domain.lo)
        steps = np.random.default_rng(0).normal(size=(96, dim))
        return np.vstack([np.sign(steps), steps])

    @cached_property
    def surfaces(self) -> list[tuple[str, Surface]]:
        named = dict(list({**self.shapes, **self.slits}.items())[bool(self.lone_ball) :])
        return [(name, surface) for name, shape in named.items() for surface in shape.surfaces()]

    def on_the_axis(self, x: Array, normal: Array) -> Array:
        if (r := self.radial) is None:
            return np.zeros(x.shape[1], bool)
        return (x[r] < 1e-3 * HAIR * self.domain.size[r]) & (np.abs(normal[r]) > 1 - 1e-9)

    def outward(self, x: Array, normal: Array) -> tuple[Array, Array]:
        """Which points of a surface lie on the boundary, and their normals turned outwards."""
        step = HAIR * normal / np.linalg.norm(normal / self.domain.size[:, None], axis=0)
        ahead, behind = self.contains(x + step), self.contains(x - step)
        if (both := ahead & behind).any():  # there may be a gap that is thinner than the step
            ahead[both], behind[both] = (self.contains((x + side * step)[:, both]) for side in (THIN, -THIN))
        return ahead != behind, np.where(ahead, -normal, normal)

    def lies_on(self, surface: Surface, x: Array) -> Array:
        if isinstance(surface, Facets):
            return surface.closest(x, HAIR * self.domain.size[surface.axes].max())[1] >= 0
        gap = (surface.nearest(x)[0] - x) / self.domain.size[:, None]
        return np.abs(gap).max(axis=0) < HAIR
