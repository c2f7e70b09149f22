"""Where coefficients or unknowns may jump: planes, outlines, and the seam that joins two periodic ends.

Each is known here by a few pairs of points, one on either side. That is enough to tell what jumps there.
"""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from sympy import Expr, Symbol

from bumpcli.arrays import Array, stream
from bumpcli.geometry.boxes import Box
from bumpcli.geometry.places import lattice
from bumpcli.geometry.regions import Region
from bumpcli.geometry.shapes import Shape
from bumpcli.problems.derivatives import BESIDE, SAME_VALUE, Plane
from bumpcli.problems.expressions.evaluation import Values
from bumpcli.problems.expressions.symbols import Symbols

PILOT, POINTS = 512, 16  # that are tried, and kept for each surface
NEWTON_STEPS = 12
DIFFERENCE = 1e-6  # the relative step by which slopes are taken
TWO_VALUED = 1e-5  # a relative difference that is more than Newton's method leaves


@dataclass(frozen=True)
class Interface:
    name: str  # as in "at x = 1"
    symbols: Symbols
    before: Array  # (dim, points)
    after: Array
    normal: Array  # from before to after

    def sides(self, expressions: Sequence[Expr], jumping: Collection[Symbol] = ()) -> list[dict[Symbol, Any]]:
        """Values for every symbol. What is not known is drawn at random, and anew for those that jump."""
        rng, count = stream(0, "interface"), self.before.shape[1]
        others = sorted(set().union(*(e.free_symbols for e in expressions)), key=str)
        first = {symbol: 1 + rng.random(count) for symbol in others}
        second = first | {symbol: 1 + rng.random(count) for symbol in others if symbol in jumping}
        normals = {symbol: self.normal[axis] for axis, symbol in self.symbols.normals.items()}
        return [
            drawn | normals | dict(zip(self.symbols.coordinates, x, strict=True))
            for drawn, x in ((first, self.before), (second, self.after))
        ]

    def jumps(self, expression: Expr, jumping: Collection[Symbol] = ()) -> bool:
        before, after = (Values(side)[expression] for side in self.sides([expression], jumping))
        return not np.all(np.abs(before - after) <= SAME_VALUE * np.max(np.abs(before) + np.abs(after)))

    def is_two_valued(self, expression: Expr, continuous: Sequence[Expr]) -> bool:
        """Whether it can differ between the sides, when each of `continuous` is the same on both.

        From a state on one side, Newton's method finds one on the other that meets those constraints."""
        everything = [*continuous, expression]
        free = sorted({s for e in everything for s in e.free_symbols if s in self.symbols.slots}, key=str)
        before, after = self.sides(everything, free)
        shape = len(everything), self.before.shape[1]

        def rows(side: dict[Symbol, Array]) -> Array:
            values = Values(side)
            return np.array([np.broadcast_to(values[e], shape[1]) for e in everything]).T

        wanted, slopes = rows(before), np.zeros((*shape[::-1], 1))
        for _ in range(NEWTON_STEPS if free else 0):
            here = rows(after)
            moved = [rows(after | {symbol: after[symbol] + DIFFERENCE}) for symbol in free]
            slopes = np.nan_to_num(np.stack(moved, axis=2) - here[..., None]) / DIFFERENCE
            sizes = np.linalg.norm(slopes[:, :-1], axis=2) + 1e-300
            gaps = np.nan_to_num((wanted - here)[:, :-1] / sizes)
            step = np.linalg.pinv(slopes[:, :-1] / sizes[..., None], rcond=1e-6) @ gaps[..., None]
            after |= {symbol: after[symbol] + step[:, k, 0] for k, symbol in enumerate(free)}
            if np.abs(gaps).max(initial=0) < SAME_VALUE:
                break
        off = np.abs(rows(after) - wanted) > TWO_VALUED * (np.abs(wanted) + np.linalg.norm(slopes, axis=2))
        return bool((off[:, -1] & ~off[:, :-1].any(axis=1)).any())


def _kept(
    name: str,
    symbols: Symbols,
    region: Region,
    sides: tuple[Array, Array],
    normal: Array,
    count: int = POINTS,
) -> Interface:
    inside = np.flatnonzero(region.contains(sides[0]) & region.contains(sides[1]))[:count]
    return Interface(name, symbols, sides[0][:, inside], sides[1][:, inside], normal[:, inside])


def _across(name: str, symbols: Symbols, region: Region, axis: int, before: float, after: float) -> Interface:
    x = region.domain.at(lattice(len(region.domain.lo), PILOT))
    first, second, normal = x.copy(), x.copy(), np.zeros_like(x)
    step = BESIDE * region.domain.size[axis]
    first[axis], second[axis], normal[axis] = before - step, after + step, 1
    return _kept(name, symbols, region, (first, second), normal)


def at_a_plane(symbols: Symbols, region: Region, plane: Plane) -> Interface:
    axis, at = plane
    return _across(f"at {symbols.coordinate_names[axis]} = {at:.6g}", symbols, region, axis, at, at)


def at_the_seam(symbols: Symbols, region: Region, axis: int) -> Interface:
    name = f"at the periodic ends of {symbols.coordinate_names[axis]}"
    return _across(name, symbols, region, axis, region.domain.hi[axis], region.domain.lo[axis])


def normal_at(shape: Shape, x: Array, domain: Box) -> Array:
    """Of either sign, at points of its outline."""
    nearest = [surface.nearest(x) for surface in shape.surfaces()]
    distances = [np.linalg.norm((own - x) / domain.size[:, None], axis=0) for own, _ in nearest]
    return np.array([normal for _, normal in nearest])[
        np.argmin(distances, axis=0), :, np.arange(x.shape[1])
    ].T


def on_an_outline(
    name: str, symbols: Symbols, region: Region, shape: Shape, count: int = POINTS
) -> Interface:
    """The normal points out of the shape."""
    domain, found = region.domain, []
    pilot = domain.at(lattice(len(domain.lo), max(PILOT, 4 * count)))
    for surface in shape.surfaces():
        x, normal = surface.nearest(surface.spread(pilot, domain))
        step = BESIDE * domain.size[:, None] * normal
        ahead, behind = shape.contains(x + step), shape.contains(x - step)
        outwards = np.where(ahead, -1, 1)[ahead != behind]
        x, step, normal = (own[:, ahead != behind] for own in (x, step, normal))
        sides = x - outwards * step, x + outwards * step
        found.append(_kept(name, symbols, region, sides, outwards * normal, count))
    joined = (np.hstack([getattr(own, side) for own in found]) for side in ("before", "after", "normal"))
    return Interface(name, symbols, *joined)
