"""A region's surfaces as tables of numbers, and the part of them that the quadrature of one box needs."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from bumpcli.arrays import Array
from bumpcli.geometry.boxes import Box, overlapping
from bumpcli.geometry.regions import HAIR
from bumpcli.geometry.shapes import Ball, Cuboid, Polygon, Shape
from bumpcli.numerics.polynomials import gauss, polynomials

FACE, SEGMENT, QUADRIC = range(3)
KIND, SHAPE, SPANNED, CARRIER, NEAR, HEIGHT = range(6)  # the columns of a surface's codes
OWNERS = 3  # of the surfaces that coincide in a wall, so many are told
MOST_NODES = 32
CROWDING = np.pi / 2  # a rule that crowds towards both ends is this much sparser in the middle


class Scene(NamedTuple):
    """What `sweep` reads. A surface's rows are its bounds, then its two ends, or its centre and 1/radii."""

    rows: Array  # (surfaces, 4, dim)
    codes: Array  # (surfaces, 6)
    program: Array  # the region, in postfix
    outlines: Array  # the shapes that divide it into zones
    pickers: Array  # those that divide its walls
    own: int  # the pattern of those that is wanted
    lo: Array
    hi: Array
    size: Array  # of the whole box, of which lo to hi may be a strip
    order: Array  # the axes to integrate over, outermost first
    across: int  # for a face, its axis; else -1
    sides: Array  # the values of that coordinate at which the region must be
    contacts: Array  # (count, dim): points at which two shapes may barely meet
    tangled: bool  # whether two shapes may meet in the box
    traced: bool  # whether an outline with very many corners reaches into it
    walls: bool  # whether walls are wanted, or chords
    unit: float  # the section across the lines, over the box's largest side
    nodes: int  # Gauss nodes in a span
    tolerance: float  # for the last Legendre coefficients of a span; 0 takes any
    rules: Array
    # What it writes:
    extent: Array  # of the part, along the outermost axis
    inside: Array
    stack: Array
    met: Array
    events: Array
    spans: Array


@cache
def empty_scene() -> Scene:
    """One with the right types. A digit is an array's dimension."""
    kinds = "r3 i2 i1 i1 i1 i r1 r1 r1 i1 i r1 r2 b b b r i r r4 r1 i2 i1 r2 r3 r3".split()  # noqa: SIM905
    types: dict[str, Any] = {"r": float, "i": int, "b": bool}
    values: list[Any] = [np.zeros((0,) * int(k[1]), types[k[0]]) if k[1:] else types[k]() for k in kinds]
    return Scene(*values)


def nodes_for(reach: Any, count: int, least: int = 3) -> Any:
    """For a straight piece whose extent is this share of the box. Polynomials have their zeros the closest
    at the ends, where they go as the square root of the distance."""
    return np.minimum(np.maximum(np.ceil(1.4 * count * np.sqrt(reach)), least), count).astype(np.int64)


@cache
def rules() -> Array:
    """(plain or crowded, count, 4, nodes): nodes on [0, 1], weights, and the weights that give the last two
    Legendre coefficients. The number of nodes stands last. Crowding by a sine removes square roots."""
    table = np.zeros((2, MOST_NODES + 1, 4, 2 * MOST_NODES))
    for crowded, count in np.ndindex(2, MOST_NODES + 1):
        nodes, weights = gauss(size := max(2, round(count * CROWDING**crowded)))
        tails = polynomials(nodes, size)[:, -2:].T
        if crowded:
            nodes, weights = np.sin(CROWDING * nodes), weights * CROWDING * np.cos(CROWDING * nodes)
        table[crowded, count, :, :size] = (nodes + 1) / 2, weights, *(weights * tails)
        table[crowded, count, 0, -1] = size
    return table


class Surfaces:
    """Those of some shapes. Surfaces that coincide are given the very same numbers: their carrier's."""

    def __init__(self, shapes: Sequence[Shape], domain: Box) -> None:
        owned, self.domain = [rows_of(shape, len(domain.lo)) for shape in shapes], domain
        self.rows, counts = np.concatenate(owned), [len(rows) for rows in owned]
        self.lo, self.hi, self.a, self.b = self.rows.swapaxes(0, 1)
        self.codes, self.starts = np.zeros((len(self.rows), HEIGHT + 1), np.int64), np.cumsum(counts) - counts
        self.shape, self.kind = self.codes[:, SHAPE], self.codes[:, KIND]
        self.shape[:] = np.repeat(np.arange(len(shapes)), counts)
        self.codes[:, SPANNED] = np.repeat(
            [sum(1 << axis for axis in shape.axes) for shape in shapes], counts
        )
        self.flat = np.where((self.lo == self.hi).any(axis=1), (self.lo == self.hi).argmax(axis=1), -1)
        self.kind[:] = np.where(
            self.flat >= 0, FACE, np.repeat([SEGMENT + isinstance(s, Ball) for s in shapes], counts)
        )
        minor = [
            s.minor if isinstance(s, Polygon) else np.zeros(n, bool)
            for s, n in zip(shapes, counts, strict=True)
        ]
        self.minor = np.concatenate(minor)
        # A run of minor sides is one wall, and goes by the number of its first.
        joined = np.concatenate([own & np.r_[False, own[:-1]] for own in minor])
        self.wall = np.maximum.accumulate(np.where(joined, 0, np.arange(len(joined))))
        slack = HAIR * domain.size
        a, b = overlapping(self.lo - slack, self.hi + slack)
        other = (self.shape[a] != self.shape[b]) & (self.shape[a] > 0) & (self.shape[b] > 0)
        self.meets = np.isin(np.arange(len(self.rows)), np.r_[a[other], b[other]])
        self.codes[:, CARRIER] = self._carriers()
        self.shape_lo = np.minimum.reduceat(self.lo, self.starts)[self.shape]
        self.shape_hi = np.maximum.reduceat(self.hi, self.starts)[self.shape]

    def _carriers(self) -> Array:
        """Surfaces of two shapes coincide within a hair; those of one shape, as in a notch, only exactly."""
        size, carriers = self.domain.size, np.arange(len(self.rows))
        lengths = np.linalg.norm((self.b - self.a) / size, axis=1) * (self.kind == SEGMENT)
        whole = ((self.flat >= 0) & ~self.minor)[:, None] & (self.lo != self.hi)  # a face counts as its plane
        reach = np.where(whole, np.inf, HAIR * size)
        pairs = overlapping(self.lo - reach, self.hi + reach)
        rank = np.argsort(np.argsort(-lengths, kind="stable"))
        s, t = np.where(rank[pairs[0]] < rank[pairs[1]], pairs, pairs[::-1])
        ends = (self.rows[t, 2:] - self.a[s, None]) / size
        along = (self.b[s] - self.a[s]) / size / np.where(lengths, lengths, 1)[s, None]
        bounds = np.nan_to_num(self.rows[:, :2], posinf=0, neginf=0) / size
        gaps = np.abs(bounds[s] - bounds[t])
        gap = np.choose(
            self.kind[s],
            [
                gaps[np.arange(len(s)), 0, self.flat[s]],
                np.abs(ends - (ends @ along[..., None]) * along[:, None]).max(axis=(1, 2)),
                gaps.max(axis=(1, 2)),
            ],
        )
        same = (self.kind[s] == self.kind[t]) & (self.flat[s] == self.flat[t])
        same &= (self.flat[s] >= 0) | (self.codes[s, SPANNED] == self.codes[t, SPANNED])
        same &= gap <= np.where(self.shape[s] == self.shape[t], 1e-15, HAIR)
        for first, second in np.c_[s, t][same][np.argsort(rank[s[same]], kind="stable")].tolist():
            if carriers[first] == first and carriers[second] == second:
                carriers[second] = first
                if (axis := self.flat[first]) >= 0:
                    self._snap(second, axis, self.lo[first, axis])
                else:
                    self.rows[second, 2:] = self.rows[first, 2:]
        return carriers

    def _snap(self, face: int, axis: int, at: float) -> None:
        """Move a face onto a plane, and with it the ends of its neighbours, so that no shape leaks."""
        if self.lo[face, axis] != at:
            bounds = self.rows[:, :2, axis]
            bounds[(bounds == self.lo[face, axis]) & (self.shape == self.shape[face])[:, None]] = at

    def reaching(self, box: Box, closed: bool) -> Array:
        """Which may pass through the box, or with `closed` touch it."""
        if closed:
            found = ((self.lo <= box.hi) & (self.hi >= box.lo)).all(axis=1)
        else:
            found = ((self.lo < box.hi) & (self.hi > box.lo)).all(axis=1)
        round_ = np.flatnonzero(found & (self.kind == QUADRIC))
        farthest = np.maximum(np.abs(box.lo - self.a[round_]), np.abs(box.hi - self.a[round_]))
        nearest = np.clip(self.a[round_], box.lo, box.hi) - self.a[round_]
        least, most = (((gap * self.b[round_]) ** 2).sum(axis=1) for gap in (nearest, farthest))
        found[round_] = (least <= 1) & (most >= 1)
        return found

    def deciding(self, box: Box) -> Array:
        """Those whose crossings decide which shapes the box's points are in."""
        apart = ((self.lo > box.hi) | (self.hi < box.lo)).sum(axis=1)
        return np.flatnonzero(
            (apart < 2) & ((self.shape_lo <= box.hi) & (self.shape_hi >= box.lo)).all(axis=1)
        )

    def steepness(self, which: Array, box: Box) -> tuple[Array, Array]:
        """The least and the greatest |n| along each axis, in coordinates that make the box a cube."""
        a, b, kind = self.a[which], self.b[which], self.kind[which, None]
        lo, hi = np.maximum(self.lo[which], box.lo) - a, np.minimum(self.hi[which], box.hi) - a
        with np.errstate(divide="ignore"):
            flat = np.where(kind == FACE, self.lo[which] == self.hi[which], np.where(a != b, 1 / (b - a), 0))
        gaps = np.abs(np.clip(0, lo, hi)), np.maximum(np.abs(lo), np.abs(hi))
        least, most = (np.where(kind == QUADRIC, gap * b**2, np.abs(flat)) * box.size for gap in gaps)
        length = np.linalg.norm(most, axis=1, keepdims=True) + 1e-300
        return least / length, most / length

    def contacts(self, near: Array, box: Box) -> Array:
        """For each round surface, the points of other shapes' surfaces that are nearest its centre."""
        balls, curved = near[self.kind[near] == QUADRIC], near[self.kind[near] != FACE]
        meets = ((self.lo[balls, None] <= self.hi[curved]) & (self.hi[balls, None] >= self.lo[curved])).all(
            axis=2
        )
        ball, s = np.nonzero(meets & (balls[:, None] != curved))
        ball, s = balls[ball], curved[s]
        a, b, x = self.a[s], self.b[s], np.where(self.b[ball] > 0, self.a[ball], (box.lo + box.hi) / 2)
        ray = np.linalg.norm((x - a) * b, axis=1, keepdims=True) + 1e-300
        share = ((x - a) * (b - a)).sum(axis=1, keepdims=True) / (
            ((b - a) ** 2).sum(axis=1, keepdims=True) + 1e-300
        )
        found = np.where(self.kind[s, None] == QUADRIC, a + (x - a) / ray, a + share * (b - a))
        return np.where(np.isfinite(self.lo[s]), np.clip(found, self.lo[s], self.hi[s]), x)


def rows_of(shape: Shape, dim: int) -> Array:
    axes: Any = shape.axes
    if isinstance(shape, Cuboid):
        own = np.zeros((2 * len(axes), 4, len(axes)))
        own[:, :2] = [
            [end[axes] for end in (face.lo, face.hi)]
            for face in (f.bounds(shape.box) for f in shape.surfaces())
        ]
    elif isinstance(shape, Polygon):
        ends = shape.corners, shape.ends
        own = np.stack([np.minimum(*ends), np.maximum(*ends), *ends], axis=1)
    else:
        assert isinstance(shape, Ball)
        own = np.array(
            [[shape.centre - shape.radii, shape.centre + shape.radii, shape.centre, 1 / shape.radii]]
        )
    rows = np.zeros((len(own), 4, dim))
    rows[:, 0], rows[:, 1] = -np.inf, np.inf
    rows[:, :, axes] = own
    return rows
