"""The spatial region: unions, differences and intersections of shapes, inside the domain."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bumpcli import limits
from bumpcli.arrays import Array
from bumpcli.errors import InputError, unknown
from bumpcli.problems.expressions.tokens import tokens
from bumpcli.problems.geometry.shapes import Box, Shape, Surface

HAIR = 1e-7  # of the domain's size: closer than this is the same place
Test = Callable[[Array], Array]


@dataclass(frozen=True)
class Region:
    domain: Box
    shapes: Mapping[str, Shape]  # those that it is made from, `box` first
    test: Test

    def contains(self, x: Array) -> Array:
        return self.test(x) & self.shapes["box"].contains(x)

    def touches(self, x: Array, slack: float = 10 * HAIR) -> Array:
        """Inside or on the boundary, and within the range of time."""
        near = self.contains(x)
        for step in self._directions:
            if near.all():
                break
            near[~near] = self.contains(x[:, ~near] + (slack * step * self.domain.size)[:, None])
        return near & np.all(np.abs(self.domain.unit(x) - 0.5) <= 0.5 + slack, axis=0)

    @cached_property
    def _directions(self) -> Array:
        dim = len(self.domain.lo)
        steps = np.random.default_rng(0).normal(size=(96, dim))
        return np.vstack([np.sign(steps), steps])

    @cached_property
    def surfaces(self) -> list[tuple[str, Surface]]:
        return [(name, surface) for name, shape in self.shapes.items() for surface in shape.surfaces()]

    def outward(self, x: Array, normal: Array) -> tuple[Array, Array]:
        """Which points of a surface lie on the boundary, and their normals turned outwards."""
        step = HAIR * normal / np.linalg.norm(normal / self.domain.size[:, None], axis=0)
        ahead, behind = self.contains(x + step), self.contains(x - step)
        return ahead != behind, np.where(ahead, -normal, normal)

    def lies_on(self, surface: Surface, x: Array) -> Array:
        gap = (surface.nearest(x)[0] - x) / self.domain.size[:, None]
        return np.abs(gap).max(axis=0) < HAIR


def parse_region(text: str, domain: Box, shapes: Mapping[str, Shape]) -> Region:
    """+ and - apply from left to right; & binds more tightly."""
    words, used = tokens(text)[::-1], {"box": shapes["box"]}

    def chain(part: Callable[[int], Test], operators: str, depth: int) -> Test:
        steps = [("+", part(depth))]
        while words and words[-1] in operators:
            steps.append((words.pop(), part(depth)))

        def test(x: Array) -> Array:
            inside = np.zeros(x.shape[1], bool)
            for operator, other in steps:
                mask = ~other(x) if operator == "-" else other(x)
                inside = inside | mask if operator == "+" else inside & mask
            return inside

        return test

    def union(depth: int) -> Test:
        limits.require(depth, limits.EXPRESSION_DEPTH, "levels of nesting")
        return chain(lambda depth: chain(atom, "&", depth), "+-", depth)

    def atom(depth: int) -> Test:
        word = words.pop() if words else ""
        if word == "(":
            inside = union(depth + 1)
            if not words or words.pop() != ")":
                raise InputError("a ')' is missing.")
            return inside
        if word not in shapes:
            raise unknown("shape", word, shapes)
        used[word] = shapes[word]
        return shapes[word].contains

    test = union(0)
    if words:
        raise InputError(f"found '{words[-1]}' where +, - or & should be.")
    return Region(domain, used, test)
