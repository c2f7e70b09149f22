"""A solid with each condition's walls in their own colour, drawn by casting a ray through each pixel."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.patches import Patch

from bumpcli.arrays import Array
from bumpcli.geometry.facets import Facets
from bumpcli.geometry.places import Inside, Wall
from bumpcli.geometry.regions import HAIR
from bumpcli.geometry.solids import sketched, skin_of
from bumpcli.problems.problem import Problem
from bumpcli.reports.canvas import Target, colour_bar, panels
from bumpcli.reports.canvas import colours as scale_of

PIXELS = 320
EYES = {"from above": (1.0, -1.5, 1.0), "from below and behind": (-1.0, 1.5, -1.0)}
GREY = np.full(3, 0.8)
COLOURS = np.delete(colormaps["tab10"](np.arange(10))[:, :3], 7, axis=0)  # all but the grey
MOST_PANELS = 12


class Camera:
    """Every point at which a pixel's ray meets the surface, the nearest first."""

    def __init__(self, problem: Problem, eye: tuple[float, ...]) -> None:
        self.problem, self.region, domain = problem, sketched(problem.region), problem.domain
        skin, ahead = skin_of(self.region), -np.array(eye) / np.linalg.norm(eye)
        right = np.cross(ahead, [0, 0, 1]) / np.hypot(*ahead[:2])
        self.frame = np.array([right, np.cross(right, ahead), ahead])
        turned = Facets([0, 1, 2], skin.corners @ self.frame.T)
        self.lo, self.hi = turned.boxes[1]
        self.counts = np.ceil(PIXELS * (self.hi - self.lo)[:2] / (self.hi - self.lo)[:2].max()).astype(int)
        unit = (np.indices(self.counts).reshape(2, -1).T + 0.5) / self.counts
        starts = self.lo + (self.hi - self.lo) * np.c_[unit, -np.ones(len(unit))]
        pixel, depth, _ = turned.crossings(starts, 2)
        order = np.lexsort((depth, pixel))
        self.pixel, x = pixel[order], np.repeat((domain.lo + domain.hi)[:, None] / 2, len(order), axis=1)
        x[problem.space] = (np.c_[starts[self.pixel, :2], depth[order]] @ self.frame).T
        self.x, self.normal = skin.nearest(x)
        self.light = 0.55 + 0.45 * np.abs(
            np.array([-0.3, 0.6, -0.74]) @ self.frame @ self.normal[problem.space]
        )

    def on(self, wall: Wall) -> Array:
        if self.region.parts:
            return wall.contains(wall.hold(self.x))
        step = HAIR * self.problem.domain.size[:, None] * self.normal
        shapes, found = self.region.shapes, np.zeros(len(self.pixel), bool)
        names = [name for name in shapes if any(own.owner == name for own in (wall, *wall.without))]
        owned = [
            shapes[name].contains(self.x + step) != shapes[name].contains(self.x - step) for name in names
        ]
        keys = sum((own.astype(object) << k for k, own in enumerate(owned)), np.zeros(len(found), int))
        for key in set(keys.tolist()):
            owners, ours = [name for k, name in enumerate(names) if key >> k & 1], keys == key
            found[ours] = wall.holds_on(self.x[:, ours], self.normal[:, ours], owners)
        return found

    def draw(self, axes: Any, colours: Array, opacity: Array, title: str) -> None:
        image, clear = np.zeros((self.counts.prod(), 3)), np.ones(self.counts.prod())
        layers = np.arange(len(self.pixel)) - np.searchsorted(self.pixel, self.pixel)
        for layer in range(layers.max() + 1):
            pixel = self.pixel[ours := layers == layer]
            image[pixel] += (clear[pixel] * (opacity * self.light)[ours])[:, None] * colours[ours]
            clear[pixel] *= 1 - opacity[ours]
        image = (image + clear[:, None]).reshape(*self.counts, 3).swapaxes(0, 1).clip(0, 1)
        axes.imshow(image, origin="lower", extent=[self.lo[0], self.hi[0], self.lo[1], self.hi[1]])
        reach = (self.hi - self.lo)[:2].max() / 8
        for k, arrow in zip(self.problem.space, reach * self.frame[:2].T, strict=True):
            axes.plot(*np.c_[self.lo[:2], self.lo[:2] + arrow], "k", linewidth=0.8)
            axes.text(*(self.lo[:2] + 1.35 * arrow), self.problem.coordinates[k], ha="center", va="center")
        axes.set_title(title, parse_math=False, fontsize=10)


def draw_solid(problem: Problem, places: Mapping[str, Inside], path: Path) -> None:
    """Two views of the outside, and then each place alone, seen through the rest."""
    cameras, shown = [Camera(problem, eye) for eye in EYES.values()], list(places.items())[:MOST_PANELS]
    walls = [(title, own, COLOURS[k % len(COLOURS)]) for k, (title, own) in enumerate(shown)]
    with panels(path, 1 + -(-len(shown) // 3), 3, problem.name) as grid:
        for axes in grid.flat:
            axes.set_axis_off()
        for axes, camera, title in zip(grid[0], cameras, EYES, strict=False):
            colours = np.tile(GREY, (len(camera.pixel), 1))
            for _, place, colour in reversed(walls):
                colours[camera.on(place) if isinstance(place, Wall) else []] = colour
            camera.draw(axes, colours, np.ones(len(colours)), title)
        keys = [Patch(color=colour, label=title.partition("\n")[0]) for title, _, colour in walls]
        grid[0, 2].legend(
            handles=[*keys, Patch(color=str(GREY[0]), label="no condition")], loc="center", frameon=False
        )
        for axes, (title, place, colour) in zip(grid[1:].flat, walls, strict=False):
            camera = cameras[0]
            ours = camera.on(place) if isinstance(place, Wall) else np.zeros(len(camera.pixel), bool)
            camera.draw(axes, np.where(ours[:, None], colour, GREY), np.where(ours, 0.8, 0.15), title)
            if not ours.any():
                axes.plot(
                    *(camera.frame[:2] @ problem.pilot(place, 150)[0][problem.space]), ".", color=colour
                )


def draw_fields(
    problem: Problem, fields: Callable[[Array], Mapping[str, Array]], title: str, path: Target
) -> None:
    """Each on the surface, at the last time."""
    camera = Camera(problem, next(iter(EYES.values())))
    x = camera.x[:, front := np.diff(camera.pixel, prepend=-1) > 0]
    if problem.time is not None:
        x[problem.time] = problem.domain.hi[problem.time]
    found = fields(x)
    columns = min(len(found), 3)
    with panels(path, -(-len(found) // columns), columns, title, width=5.2) as grid:
        for axes in grid.flat:
            axes.set_axis_off()
        for axes, (name, values) in zip(grid.flat, found.items(), strict=False):
            style, painted = scale_of(values), np.zeros((len(front), 3))
            scale = ScalarMappable(Normalize(style["vmin"], style["vmax"]), style["cmap"])
            painted[front] = scale.to_rgba(values)[:, :3]
            camera.draw(axes, painted, np.ones(len(front)), name)
            colour_bar(axes, scale)
