"""Collocation points. A Cloud is the recipe for them, so a checkpoint holds only those of a sampler."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from bumpcli.arrays import Array, stream
from bumpcli.geometry.boxes import Box
from bumpcli.geometry.places import Inside, Wall, lattice

INSIDE = "inside"  # the purpose of the points that all equations share
NEIGHBOURS = 10  # whose distance measures the density of points
LEAST_ON_AN_EDGE = 40
FELT_TRANSIENTS = 4  # for so many relaxation times, an error in the start is felt
CROWDING = 0.7  # points are 1/(1 − this) times as dense at a wall
SPOT_SPREAD, SPOT_REACH = 1.3, 0.7  # in a spot's widths: how far its points scatter, and may move onto a wall


@dataclass(frozen=True)
class Spots:
    """Small places that need points of their own: centres (spots, dim), spreads (spots, side, dim)."""

    centres: Array
    spreads: Array
    points: int  # for each


@dataclass(frozen=True)
class Sites:
    x: Array
    normal: Array
    weight: Array  # the squares sum to 1


@dataclass(frozen=True)
class Cloud:
    box: Box
    time: int | None
    interior: int
    boundary: int  # per side
    seed: int
    draw: int = 0
    fresh: bool = False  # points for checking, which training never sees
    transient: float | None = None  # crowd the points towards the start, on this scale
    crowded: bool = False  # and towards the walls, where wide units overshoot
    spots: Spots | None = None
    chosen: Array | None = None  # by a sampler, to stand for the interior's own

    def sites(self, place: Inside, purpose: str) -> Sites:
        if self.chosen is not None and purpose == INSIDE and not self.fresh:
            return Sites(
                self.chosen, 0 * self.chosen, np.full(self.chosen.shape[1], self.chosen.shape[1] ** -0.5)
            )
        rng = stream(self.seed, purpose, self.draw, self.fresh)
        count = self.interior
        if place.fixed or isinstance(place, Wall):
            count = round(self.boundary ** min(1, place.dimension / max(1, len(self.box.lo) - 1)))
        x, normal = place.scatter(
            lambda count: self._even(count, rng),
            max(count, min(self.boundary, LEAST_ON_AN_EDGE) * bool(place.fixed)),
        )
        share = np.ones(x.shape[1])
        if self.spots is not None and place.dimension:
            extra = self._near_spots(place, self.spots, rng)
            even = x
            x, normal = np.hstack([x, extra[0]]), np.hstack([normal, extra[1]])
            share = (self._spacing(x, x) / self._spacing(even, x)) ** place.dimension
        if self.transient is None or self.time is None:
            return Sites(x, normal, np.sqrt(share / share.sum()))
        if self.time in place.fixed:  # an error in the start dies away with the transient
            felt = min(1, FELT_TRANSIENTS * self.transient / self.box.size[self.time])
            return Sites(x, normal, np.sqrt(felt * share / share.sum()))
        lasting = x[self.time] - self.box.lo[self.time] + self.transient  # undoes the crowding
        return Sites(x, normal, np.sqrt(share * lasting / (share @ lasting)))

    def _even(self, count: int, rng: np.random.Generator) -> Array:
        unit = lattice(len(self.box.lo), count, rng.random(len(self.box.lo)))
        if self.crowded:
            unit -= CROWDING * np.sin(2 * np.pi * unit) / (2 * np.pi)
        if self.transient is not None and self.time is not None:
            stretch = self.box.size[self.time] / self.transient
            unit[self.time] = np.expm1(unit[self.time] * np.log1p(stretch)) / stretch
        return self.box.at(unit)

    def _near_spots(self, place: Inside, spots: Spots, rng: np.random.Generator) -> tuple[Array, Array]:
        count, sides, dim = spots.spreads.shape
        steps = SPOT_SPREAD * rng.standard_normal((count, spots.points, sides)) @ spots.spreads
        x = (spots.centres[:, None] + steps).reshape(-1, dim).T
        reach = SPOT_REACH * np.repeat(np.linalg.norm(spots.spreads, axis=1), spots.points, axis=0).T
        near = np.all(np.abs(place.hold(x) - x) <= reach, axis=0)
        x, reach = place.hold(x[:, near]), reach[:, near]
        x, normal = place.snap(x, reach) if isinstance(place, Wall) else place.snap(x)
        inside = np.all(np.abs(self.box.unit(x) - 0.5) <= 0.5 + 1e-12, axis=0)
        return x[:, inside], normal[:, inside]

    def _spacing(self, among: Array, x: Array) -> Array:
        from scipy.spatial import KDTree

        tree = KDTree(self.box.unit(among).T)
        return tree.query(self.box.unit(x).T, [min(NEIGHBOURS, among.shape[1])])[0][:, 0] + 1e-12
