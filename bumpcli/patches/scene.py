"""A region's surfaces as tables of numbers, and the part of them that the quadrature of one box needs."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from bumpcli.arrays import Array
from bumpcli.patches.basis import gauss, polynomials
from bumpcli.problems.geometry.regions import HAIR
from bumpcli.problems.geometry.shapes import Ball, Box, Face, Segment, Shape, Surface

FACE, SEGMENT, QUADRIC = range(3)
KIND, SHAPE, SPANNED, CARRIER, NEAR, HEIGHT = range(6)  # the columns of a surface's codes
OWNERS = 3  # of the surfaces that coincide in a wall, so many are told
MOST_NODES = 32
CROWDING = np.pi / 2  # a rule that crowds towards both ends is this much sparser in the middle
STEEP = 0.3  # a curved wall is taken as a graph along an axis on which its normal is nowhere less


class Scene(NamedTuple):
    """What `sweep` reads. A surface's rows are its bounds, then its two ends, or its centre and 1/radii."""

    rows: Array  # (surfaces, 4, dim)
    codes: Array  # (surfaces, 6)
    program: Array  # the region, in postfix
    outlines: Array  # the shapes that divide it into zones
    own: int  # the pattern of those that is wanted
    lo: Array
    hi: Array
    order: Array  # the axes to integrate over, outermost first
    across: int  # for a face, its axis; else -1
    sides: Array  # the values of that coordinate at which the region must be
    contacts: Array  # (count, dim): points at which two shapes may barely meet
    tangled: bool  # whether two shapes reach into the box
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


def empty_scene() -> Scene:
    """One with the right types. A digit is an array's dimension."""
    kinds = "r3 i2 i1 i1 i r1 r1 i1 i r1 r2 b b r i r r4 r1 i2 i1 r2 r3 r3".split()  # noqa: SIM905
    types: dict[str, Any] = {"r": float, "i": int, "b": bool}
    values: list[Any] = [np.zeros((0,) * int(k[1]), types[k[0]]) if k[1:] else types[k]() for k in kinds]
    return Scene(*values)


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
        owned = [(k, surface) for k, shape in enumerate(shapes) for surface in shape.surfaces()]
        self.domain, self.each = domain, [surface for _, surface in owned]
        self.rows = np.array([_rows(surface, shapes[k].axes, len(domain.lo)) for k, surface in owned])
        self.lo, self.hi, self.a, self.b = self.rows.swapaxes(0, 1)
        self.codes = np.zeros((len(owned), HEIGHT + 1), np.int64)
        self.shape, self.kind = self.codes[:, SHAPE], self.codes[:, KIND]
        self.shape[:] = [k for k, _ in owned]
        self.codes[:, SPANNED] = [sum(1 << axis for axis in shapes[k].axes) for k in self.shape]
        self.flat = np.where((self.lo == self.hi).any(axis=1), (self.lo == self.hi).argmax(axis=1), -1)
        self.kind[:] = np.where(self.flat >= 0, FACE, [SEGMENT + isinstance(s, Ball) for s in self.each])
        self.codes[:, CARRIER] = self._carriers()
        starts = np.searchsorted(self.shape, np.arange(len(shapes)))
        self.shape_lo = np.minimum.reduceat(self.lo, starts)[self.shape]
        self.shape_hi = np.maximum.reduceat(self.hi, starts)[self.shape]

    def _carriers(self) -> Array:
        """Surfaces of two shapes coincide within a hair; those of one shape, as in a notch, only exactly."""
        size, carriers = self.domain.size, np.full(len(self.each), -1)
        lengths = np.linalg.norm((self.b - self.a) / size, axis=1) * (self.kind == SEGMENT)
        for s in np.argsort(-lengths, kind="stable"):
            if carriers[s] >= 0:
                continue
            same = (carriers < 0) & (self.kind == self.kind[s]) & (self.flat == (axis := self.flat[s]))
            if axis >= 0:
                gap = np.abs(self.lo[:, axis] - self.lo[s, axis]) / size[axis]
            elif self.kind[s] == SEGMENT:
                ends = (self.rows[:, 2:] - self.a[s]) / size
                along = (self.b[s] - self.a[s]) / size / lengths[s]
                gap = np.abs(ends - (ends @ along)[..., None] * along).max(axis=(1, 2))
            else:
                gap = np.abs(np.nan_to_num(self.rows[:, :2], posinf=0, neginf=0) / size)
                gap = np.maximum(
                    np.abs(gap - gap[s]).max(axis=(1, 2)), np.abs((self.a - self.a[s]) / size).max(1)
                )
            same &= self.codes[:, SPANNED] == self.codes[s, SPANNED] if axis < 0 else True
            same &= gap <= np.where(self.shape == self.shape[s], 1e-15, HAIR)
            same[s], carriers[same] = True, s
            carriers[s] = s
            if axis >= 0:
                self._snap(same, axis, self.lo[s, axis])
            else:
                self.rows[same, 2:] = self.rows[s, 2:]
        return carriers

    def _snap(self, faces: Array, axis: int, at: float) -> None:
        """Move faces onto a plane, and with them the ends of their neighbours, so that no shape leaks."""
        for s in np.flatnonzero(faces & (self.lo[:, axis] != at)):
            bounds = self.rows[:, :2, axis]
            bounds[(bounds == self.lo[s, axis]) & (self.shape == self.shape[s])[:, None]] = at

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

    def heights(self, which: Array, box: Box) -> Array:
        """For each, the axis along which it is a graph in the box; -1 if there is none."""
        least = self.steepness(which, box)[0]
        return np.where((least.max(axis=1) > STEEP) | (self.kind[which] != QUADRIC), least.argmax(axis=1), -1)

    def contacts(self, near: Array, box: Box) -> Array:
        """For each round surface, the points of other shapes' surfaces that are nearest its centre."""
        found = [np.zeros((len(box.lo), 0))]
        balls = near[self.kind[near] == QUADRIC]
        for s in near[self.kind[near] != FACE]:
            meets = ((self.lo[balls] <= self.hi[s]) & (self.hi[balls] >= self.lo[s])).all(axis=1)
            if (others := balls[meets & (balls != s)]).size:
                centres = np.where(self.b[others] > 0, self.a[others], (box.lo + box.hi) / 2)
                found.append(self.each[s].nearest(centres.T)[0])
        return np.ascontiguousarray(np.hstack(found).T)


def _rows(surface: Surface, axes: list[int], dim: int) -> Array:
    rows = np.zeros((4, dim))
    rows[0], rows[1] = -np.inf, np.inf
    if isinstance(surface, Face):
        rows[:2, axes] = surface.box.lo[axes], surface.box.hi[axes]
    elif isinstance(surface, Segment):
        ends = surface.start, surface.end
        rows[:, axes] = np.minimum(*ends), np.maximum(*ends), *ends
    else:
        assert isinstance(surface, Ball)
        centre, radii = surface.centre, surface.radii
        rows[:, axes] = centre - radii, centre + radii, centre, 1 / radii
    return rows
