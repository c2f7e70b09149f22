"""BumpNet: a sum of trainable bumps, each made of 2n + 1 neurons with tied weights."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from bumpcli.arrays import Array, stream
from bumpcli.bells import SIGMOIDS, TANH, Bell
from bumpcli.errors import InputError
from bumpcli.geometry.boxes import Box
from bumpcli.networks.models import layouts
from bumpcli.networks.models.base import Design
from bumpcli.networks.models.expansion import Expansion, GridArchitecture
from bumpcli.networks.models.layouts import grid_points
from bumpcli.rules import POSITIVE, among, listed, setting
from bumpcli.system.clock import off_the_clock

SIDES, SHARPNESS = 1.5, 1.25  # in cells: neighbours overlap enough to add up to a smooth function
PAPER_SHARPNESS = 3.5
PARTS = "orientation", "sides", "centres", "sharpness"  # of a bump's shape, in the order of its weights
STRAY = 2.0  # how many widths a centre may move beyond the box
EDGE = 0.999  # a centre starts no nearer its bounds than this, where tanh still has a slope
CENTRE_STRIDE = 0.7  # of a cell: moving a centre this far changes a bump as much as a unit step elsewhere
FALL = 0.5  # in log ψ: where a Gaussian is one standard deviation out
# Scattered bumps. Lengths are in half sides of the box.
SOFT = 0.5  # their sharpness, per bump that a grid would have along an axis: a wall rises over its spacing
VARIETY = 0.5  # in its logarithm. Bumps of one sharpness would all have the same profile along each axis.
OPEN = 8  # times n, is e^(sharpness · side)
SCATTER, ROAM = 0.7, 4.0  # of their centres: the deviation at the start, and the bounds
PAIRED = 20  # times n: the heights of a pair, since each wall moves its bump by about 1/4n
JITTER, TURN = 0.05, 0.3  # the deviations of the log sides, and of the whole vector of slopes
RIDGE_LENGTH, RIDGE_RUN_OUT = 8, 24  # several times the box's diagonal, plus where tanh has saturated


class Bumps(Expansion):
    """u(x) = Σ hᵢ ψᵢ(x). A row of `weights` is (slopes, log sides, centre logits, log sharpness, heights),
    and a row of `frame` is (cell, lower bounds, upper bounds)."""

    biased = False

    def __init__(
        self,
        weights: Any,
        frame: Any,
        dim: int,
        outputs: int,
        sigmoid: str = TANH,
        frozen: Sequence[str] = (),
        by_peak: bool = False,
        scattered: bool = False,
    ) -> None:
        """With `by_peak`, a height is the bump's value at its centre. A soft bell's own peak falls
        exponentially with its sides, and a step in those would otherwise have to be tiny."""
        super().__init__(weights, frame, dim, outputs)
        self.sigmoid, self.frozen, self.by_peak, self.scattered = sigmoid, frozen, by_peak, scattered
        self.unit = sigmoid + " by peak" * by_peak

    @classmethod
    def on_grid(cls, counts: Sequence[int], box: Box, sides: float, sharpness: float, outputs: int) -> Bumps:
        centres, spacing = grid_points(counts, box.lo, box.hi, inset=0.5)
        return cls.placed(centres, spacing, sides, sharpness, (box.lo, box.hi), outputs)

    @classmethod
    def at_random(cls, count: int, box: Box, outputs: int, rng: np.random.Generator) -> Bumps:
        """They overlap widely. A bump's 2n walls together take about half of its margin, whatever n is."""
        dim, middle, cells = len(box.lo), (box.lo + box.hi) / 2, box.size / 2
        centres = middle + SCATTER * cells * rng.standard_normal((count, dim))
        sharpness = SOFT * count ** (1 / dim) * np.exp(VARIETY * rng.uniform(-1, 1, (count, 1)))
        sides = math.log(OPEN * dim) / sharpness * np.exp(JITTER * rng.standard_normal((count, dim)))
        slopes = TURN / math.sqrt(dim) * rng.standard_normal((count, dim - 1))
        bounds = middle - ROAM * cells, middle + ROAM * cells
        found = cls.placed(centres, cells, sides, sharpness, bounds, outputs, slopes)
        found.scattered = True
        return found

    def diagonal_jet(self, x: Array, derivatives: bool) -> Array:
        spread = _spread()
        tiles = spread.tiled(x)
        found = np.zeros((len(tiles), self.outputs, 1 + 2 * self.dim * derivatives, spread.TILE))
        spread.jets(*self._doubles, tiles, found)
        return np.moveaxis(found, 0, 2).reshape(*found.shape[1:3], -1)[..., : x.shape[1]]

    def diagonal_jacobian(self, x: Array, factors: Array) -> Array:
        spread = _spread()
        tiles = spread.tiled(x)
        found = np.zeros((*self.weights.shape, len(tiles) * spread.TILE))
        for u in np.flatnonzero(factors.any(axis=(1, 2))):
            spread.rows(*self._doubles, tiles, spread.tiled(factors[u]), u, found)
        return found.reshape(self.weights.size, -1)[:, : x.shape[1]]

    @property
    def _doubles(self) -> tuple[Array, Array]:
        return np.ascontiguousarray(self.weights, float), np.ascontiguousarray(self.frame, float)

    @classmethod
    def bells(
        cls, centres: Array, widths: Array, outputs: int, bell: Bell, slopes: Array | float = 0.0
    ) -> Bumps:
        """`widths` are standard deviations."""
        (sides, cells), bounds = bell.sizes(centres.shape[1]), _bounds(centres, widths)
        return cls.placed(
            centres, cells * widths, sides, bell.sharpness, bounds, outputs, slopes, bell.sigmoid
        )

    @classmethod
    def bell_grid(
        cls, counts: Sequence[int], extents: Array, widths: Array | float, outputs: int, bell: Bell
    ) -> Bumps:
        """A grid over ±extents. Widths are in spacings, per axis or per bump and axis."""
        centres, spacing = grid_points(counts, -extents, extents, inset=0)
        return cls.bells(centres, widths * spacing, outputs, bell)

    @classmethod
    def ridges(
        cls, count: int, direction: Array, extent: float, width: float, outputs: int, bell: Bell
    ) -> Bumps:
        """Bumps side by side in the plane, each so long that it is constant along `direction`."""
        across = np.array([direction[1], -direction[0]]) / np.hypot(*direction)
        reach = np.abs(across).sum(keepdims=True)
        steps, spacing = grid_points([count], -extent * reach, extent * reach, inset=0)
        centres = steps / reach * np.where(across < 0, -1, 1)  # on the diagonal that crosses every ridge
        upright = abs(across[0]) >= abs(across[1])  # the first axis is (1, slope): keep the slope small
        slope = across[1] / across[0] if upright else direction[1] / direction[0]
        (side, cells), norm = bell.sizes(1), np.hypot(1, slope)
        cell = cells * width * spacing * norm
        length = RIDGE_LENGTH / cell[0] + RIDGE_RUN_OUT / bell.sharpness
        sides = np.array([side / norm, length])[:: 1 if upright else -1]
        bounds = _bounds(centres, width * spacing)
        return cls.placed(centres, cell, sides, bell.sharpness, bounds, outputs, slope, bell.sigmoid)

    @classmethod
    def placed(
        cls,
        centres: Array,
        cells: Array,
        sides: Array | float,
        sharpness: Array | float,
        bounds: tuple[Array, Array],
        outputs: int,
        slopes: Array | float = 0.0,
        sigmoid: str = TANH,
    ) -> Bumps:
        """Bumps at centres (bumps, dim), which training keeps within the bounds. The rest broadcast."""
        count, dim = centres.shape
        cells, sides, lo, hi = (np.broadcast_to(v, centres.shape) for v in (cells, sides, *bounds))
        columns = [
            np.broadcast_to(slopes, (count, dim - 1)),
            np.log(sides),
            np.arctanh(np.clip(2 * (centres - lo) / (hi - lo) - 1, -EDGE, EDGE)),
            np.full((count, 1), np.log(sharpness)),
            np.zeros((count, outputs)),
        ]
        frame = np.hstack([cells, lo, hi])
        return cls(
            np.ascontiguousarray(np.hstack(columns)), np.ascontiguousarray(frame), dim, outputs, sigmoid
        )

    @property
    def cells(self) -> Any:
        """Each bump's unit of length on each axis, shape (bumps, dim)."""
        return self.frame[:, : self.dim]

    @property
    def bounds(self) -> tuple[Any, Any]:
        return self.frame[:, self.dim : 2 * self.dim], self.frame[:, 2 * self.dim :]

    @property
    def sides(self) -> Any:
        """l = exp W, in cells, shape (bumps, dim)."""
        return self.xp.exp(self.weights[:, self.columns("sides")])

    @property
    def centres(self) -> Any:
        (lo, hi), logits = self.bounds, self.weights[:, self.columns("centres")]
        return lo + (self.xp.tanh(logits) + 1) / 2 * (hi - lo)

    @property
    def sharpness(self) -> Any:
        return self.xp.exp(self.weights[:, 3 * self.dim - 1])

    @property
    def axes(self) -> Any:
        """The paper's Gram–Schmidt vectors βⱼ as rows, shape (bumps, dim, dim). Not unit vectors."""
        xp = self.xp
        first = xp.concatenate([xp.ones_like(self.weights[:, :1]), self.weights[:, : self.dim - 1]], axis=1)
        rows, index = [first], xp.arange(self.dim, device=first.device)
        for j in range(1, self.dim):
            rest = first * ((index == 0) | (index > j))
            rows.append((rest**2).sum(axis=1, keepdims=True) * (index == j) - first[:, j, None] * rest)
        return xp.stack(rows, axis=1)

    @property
    def _lengths(self) -> Any:
        return (self.axes**2).sum(axis=2) ** 0.5

    @property
    def orientation(self) -> Any:
        """The unit normals of each bump's sides, as rows, in cells."""
        return self.axes / self._lengths[:, :, None]

    def features(self, x: Any) -> Any:
        sigmoid, p = partial(SIGMOIDS[self.sigmoid], self.xp), self.sharpness[:, None]
        z = self.xp.einsum("bjk,nbk->nbj", self.axes, (x[:, None] - self.centres) / self.cells)
        r = self.sides * self._lengths / 2
        inside = (sigmoid(p * (r + z)) + sigmoid(p * (r - z))).sum(axis=2)
        psi = (1 + sigmoid(p[:, 0] * (inside - (2 * self.dim - 1)))) / 2
        return psi / self.peaks if self.by_peak else psi

    @property
    def peaks(self) -> Any:
        """ψ at each centre."""
        sigmoid, p = partial(SIGMOIDS[self.sigmoid], self.xp), self.sharpness
        inside = 2 * sigmoid(p[:, None] * self.sides * self._lengths / 2).sum(axis=1)
        return (1 + sigmoid(p * (inside - (2 * self.dim - 1)))) / 2

    def measured_by_peak(self, by_peak: bool = True) -> Bumps:
        if by_peak == self.by_peak:
            return self
        heights = self.heights * self.peaks[:, None] ** (1 if by_peak else -1)
        weights = self.with_heights(heights).weights
        return Bumps(weights, self.frame, self.dim, self.outputs, self.sigmoid, self.frozen, by_peak)

    def confined(self) -> Bumps:
        """With bounds that keep the centres within [-1, 1]."""
        weights, ones = self.weights.copy(), np.ones_like(self.cells)
        weights[:, self.columns("centres")] = np.arctanh(self.centres.clip(-EDGE, EDGE))
        return self._changed(weights, np.hstack([self.cells, -ones, ones]))

    def moved(self, shifts: Array, factors: Array) -> Bumps:
        centres, cells, weights = self.centres + shifts, self.cells * factors, self.weights.copy()
        lo, hi = _bounds(centres, np.abs(self.reach()).max(axis=1))
        weights[:, self.columns("centres")] = np.arctanh(
            (2 * (centres - lo) / (hi - lo) - 1).clip(-EDGE, EDGE)
        )
        weights[:, -self.outputs :] = 0
        return self._changed(weights, np.hstack([cells, lo, hi]))

    def columns(self, part: str) -> slice:
        """Of `weights`, for one of PARTS."""
        ends = [0, self.dim - 1, 2 * self.dim - 1, 3 * self.dim - 1, 3 * self.dim]
        return slice(*ends[PARTS.index(part) :][:2])

    def strides(self) -> Array:
        """A centre's stride is a fraction of its cell, however small that is beside its bounds."""
        (lo, hi), strides = self.bounds, np.ones(self.weights.shape)
        strides[:, self.columns("centres")] = np.minimum(1, CENTRE_STRIDE * self.cells / (hi - lo))
        for part in self.frozen:
            strides[:, self.columns(part)] = 0
        return strides.ravel()

    def reach(self) -> Array:
        p, lengths, sigmoid = self.sharpness[:, None, None], self._lengths[:, :, None], SIGMOIDS[self.sigmoid]
        r = p * self.sides[:, :, None] * lengths / 2
        y = (r + 3) * np.logspace(-2.5, 0, 64)  # trial distances, out to where the sigmoid has saturated
        peak = p * (2 * sigmoid(np, r).sum(axis=1, keepdims=True) - (2 * self.dim - 1))
        q = peak + p * (sigmoid(np, r + y) + sigmoid(np, r - y) - 2 * sigmoid(np, r))
        high = (sigmoid.log_rise(q) > sigmoid.log_rise(peak) - FALL).sum(axis=2, keepdims=True)
        distance = np.take_along_axis(y, high.clip(max=y.shape[2] - 1), axis=2) / (p * lengths)
        return distance * self.orientation * self.cells[:, None]


def _spread() -> Any:
    with off_the_clock():
        from bumpcli.networks.kernels import spread  # Numba loads only when a kernel runs

    return spread


def _bounds(centres: Array, widths: Array) -> tuple[Array, Array]:
    bound = np.maximum(np.abs(centres), 1) + STRAY * np.minimum(widths, 1)
    return -bound, bound


@dataclass(frozen=True)
class BumpArchitecture(GridArchitecture):
    on_patches = turns = True

    sides: float | None = setting(POSITIVE)
    sharpness: float | None = setting(POSITIVE)
    sigmoid: str | None = setting(among(*SIGMOIDS))
    freeze: list[str] | None = setting(
        listed(among(*PARTS), f"a list of some of {', '.join(PARTS)}", least=0)
    )

    @property
    def shaped(self) -> bool:
        return bool(self.sides or self.sharpness)

    @property
    def ablations(self) -> list[str]:
        return [f"model.{key}" for key in ("sigmoid", "freeze") if getattr(self, key) is not None]

    def size(self, dim: int, outputs: int, counts: Sequence[int] | None = None) -> int:
        return math.prod(self.counts(dim, counts)) * (3 * dim + outputs)

    def adopted(self, model: Bumps) -> Bumps:
        return Bumps(
            model.weights, model.frame, model.dim, model.outputs, self.sigmoid or TANH, self.freeze or ()
        )

    def _bell(self, for_linear_solves: bool) -> Bell:
        return (layouts.DEEP if for_linear_solves else layouts.SHALLOW)._replace(sigmoid=self.sigmoid or TANH)

    def initial(self, design: Design, dim: int, outputs: int, seed: int) -> Bumps:
        bell, count = self._bell(design.for_linear_solves), math.prod(design.counts)
        if self.shaped:
            shape = self.sides or SIDES, self.sharpness or SHARPNESS
            model = Bumps.on_grid(design.counts, Box(-np.ones(dim), np.ones(dim)), *shape, outputs)
        elif design.along:
            extent = layouts.extents([count], design.overhang)[0]
            model = Bumps.ridges(count, np.array(design.along), extent, design.widths[0], outputs, bell)
        else:
            jitter = np.exp(design.jitter * stream(seed, "widths").standard_normal((count, dim)))
            extents = layouts.extents(design.counts, design.overhang)
            model = Bumps.bell_grid(design.counts, extents, np.array(design.widths) * jitter, outputs, bell)
        return self.adopted(model.confined() if design.confined else model)

    def scattered(self, dim: int, outputs: int, seed: int) -> Bumps:
        if self.shaped or self.sigmoid or self.grid:
            raise InputError(
                "scattered bumps take model.count and model.freeze, and no other of its settings."
            )
        count, ones = self.units(3 * dim + outputs), np.ones(dim)
        found = Bumps.at_random(count, Box(-ones, ones), outputs, stream(seed, "bumps"))
        found.pair(PAIRED * dim)
        found.frozen = self.freeze or ()
        return found

    def literal(self, design: Design, box: Box, outputs: int, seed: int) -> Bumps:
        """Sharp bumps of height 1, which tile the box."""
        centres, spacing = grid_points(design.counts, box.lo, box.hi, inset=0.5)
        shape = (self.sides or 1) * spacing, self.sharpness or PAPER_SHARPNESS
        model = Bumps.placed(centres, np.ones(len(box.lo)), *shape, (box.lo, box.hi), outputs)
        model.heights[...] = 1
        return self.adopted(model)

    def placed(self, centres: Array, widths: Array, outputs: int, slopes: Array | float = 0.0) -> Bumps:
        return self.adopted(Bumps.bells(centres, widths, outputs, self._bell(for_linear_solves=True), slopes))
