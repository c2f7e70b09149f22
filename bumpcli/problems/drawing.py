"""Read the shapes of a problem file."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from bumpcli import limits
from bumpcli.arrays import Array
from bumpcli.errors import InputError, located, unknown
from bumpcli.geometry import meshes, outlines, solids
from bumpcli.geometry.boxes import Box
from bumpcli.geometry.parts import Bodies, read_part
from bumpcli.geometry.shapes import Ball, Cuboid, Mesh, Polygon, Shape, Slit
from bumpcli.problems import cad
from bumpcli.problems.expressions.parser import constant
from bumpcli.problems.expressions.scope import Scope
from bumpcli.problems.locations import interval, numbers

OVERHANG = 0.01  # of the domain: a box is cut off this far beyond it
FITS = 1 / 300, 8  # a mesh's size over the domain's; beyond these, its units are taken to be wrong
FORMS = (
    "{center: [..], radius: r}, {center: [..], radii: [..]}, {box: {x: [..], y: [..]}}, "
    "{polygon: [[..], ..]}, {line: [[..], [..]]}, {from: [..], to: [..], radius: r}, {mesh: part.stl} "
    "or {cad: part.step}"
)


@dataclass
class ShapeReader:
    domain: Box
    scope: Scope
    outline: Callable[[str, list[str]], Array]  # a file and the names of two columns, to corners (count, 2)
    find: Callable[[str], Path]
    saved: bool  # a run folder from an earlier release may have an outline that crosses itself

    def read(self, entry: Any) -> Shape:
        given = (
            {"center" if k == "centre" else k: v for k, v in entry.items()} if isinstance(entry, dict) else {}
        )
        self.axes, listed = list(self.scope.symbols.normals), given.pop("axes", None)
        if listed is not None:
            self.axes = [self._spatial(name) for name in listed] if isinstance(listed, list) else []
            if not self.axes or len(self.axes) != len(set(self.axes)):
                raise InputError("axes lists the coordinates that the shape is drawn in, such as [x, y].")
        self.names, keys = [self.scope.symbols.coordinate_names[k] for k in self.axes], set(given)
        if keys in ({"center", "radius"}, {"center", "radii"}) and self.axes:
            return self._ball(given["center"], given.get("radii", [given.get("radius")] * len(self.axes)))
        if keys == {"box"} and isinstance(given["box"], dict):
            return self._cuboid(
                {self._spatial(n): interval(ends, self.scope) for n, ends in given["box"].items()}
            )
        if keys - {"smooth"} == {"polygon"}:
            return self._polygon(given["polygon"], given.get("smooth", False))
        if keys == {"line"}:
            return self._slit(given["line"])
        if keys == {"from", "to", "radius"}:
            return self._cylinder(self._point(given["from"]), self._point(given["to"]), given["radius"])
        if keys - {"scale"} == {"mesh"} and isinstance(given["mesh"], str):
            return self._mesh(given["mesh"], self._positive(given.get("scale", 1), "scale"))
        if keys - {"scale", "bodies"} == {"cad"} and isinstance(given["cad"], str):
            return self._cad(
                given["cad"], self._positive(given.get("scale", 1), "scale"), given.get("bodies")
            )
        raise InputError(f"a shape is {FORMS}, not {entry!r:.80}.")

    def _spatial(self, name: Any) -> int:
        names = {self.scope.symbols.coordinate_names[k]: k for k in self.scope.symbols.normals}
        if not isinstance(name, str) or name not in names:
            raise unknown("spatial coordinate", name, names)
        return names[name]

    def _point(self, value: Any) -> Array:
        value = [value] * len(self.axes) if isinstance(value, int | float | str) else value
        return numbers(value, len(self.axes), self.scope, f"a point [{', '.join(self.names)}]")

    def _positive(self, value: Any, what: str) -> float:
        if (found := constant(value, self.scope)) <= 0:
            raise InputError(f"the {what} must be positive, not {found:g}.")
        return found

    def _cuboid(self, spans: Mapping[int, Any]) -> Cuboid:
        box, domain, margin = self.domain, self.domain, OVERHANG * self.domain.size
        for k, ends in spans.items():
            box = box.between(k, *np.clip(ends, domain.lo[k] - margin[k], domain.hi[k] + margin[k]))
        return Cuboid(list(self.scope.symbols.normals), box)

    def _ball(self, middle: Any, sizes: Any) -> Shape:
        centre = self._point(middle)
        radii = numbers(sizes, len(self.axes), self.scope, f"radii along [{', '.join(self.names)}]")
        self._positive(float(radii.min()), "radius")
        ends = centre[0] - radii[0], centre[0] + radii[0]
        return Ball(self.axes, centre, radii) if len(self.axes) > 1 else self._cuboid({self.axes[0]: ends})

    def _polygon(self, given: Any, smooth: Any) -> Polygon:
        if str(smooth).lower() not in ("true", "false", "yes", "no"):
            raise InputError(f"smooth is true or false, not {smooth!r:.40}.")
        corners = np.zeros((0, 2))
        if len(self.axes) == 2 and isinstance(given, str | list) and given:
            corners = (
                self.outline(given, self.names)
                if isinstance(given, str)
                else np.array([*map(self._point, given)])
            )
            limits.require(len(corners), limits.CORNERS, "corners")
            if not np.isfinite(corners).all():
                raise InputError(f"{given} has a row with an empty coordinate.")
            corners = outlines.distinct(corners) if len(corners) else corners
        if len(corners) < 3:
            raise InputError(
                "a polygon needs two spatial coordinates and at least three corners. "
                "In space, add axes: [x, y]."
            )
        self._require_simple(corners, "the outline", "List its points in order along it.")
        if str(smooth).lower() in ("false", "no"):
            return Polygon(self.axes, corners)
        self._require_simple(
            corners := outlines.smoothed(corners), "the smooth curve", "Give more points there."
        )
        return Polygon(self.axes, corners, smooth=True)

    def _require_simple(self, corners: Array, what: str, advice: str) -> None:
        if not self.saved and (at := outlines.crossing(corners)) is not None:
            place = ", ".join(f"{name} = {value + 0:.6g}" for name, value in zip(self.names, at, strict=True))
            raise InputError(f"{what} crosses itself at {place}. {advice}")

    def _slit(self, ends: Any) -> Slit:
        if len(self.axes) != 2 or not isinstance(ends, list) or len(ends) != 2:
            raise InputError(
                "a line has two ends in two coordinates, as in [[0, 0], [1, 0]]. In space, add axes: [x, y]."
            )
        start, end = map(self._point, ends)
        if np.array_equal(start, end):
            raise InputError("the line's two ends are the same point.")
        return Slit(self.axes, start, end)

    def _cylinder(self, start: Array, end: Array, size: Any) -> Shape:
        """One that is parallel to an axis, and passes through the whole domain, stays exactly round."""
        radius, along, domain = self._positive(size, "radius"), np.flatnonzero(start != end), self.domain
        if not along.size or len(self.axes) not in (2, 3):
            raise InputError("a cylinder needs two different ends, in two or three spatial coordinates.")
        if len(self.axes) == 2:
            across = (end - start)[::-1] * [-1, 1] * radius / np.hypot(*(end - start))
            return Polygon(self.axes, np.array([start - across, end - across, end + across, start + across]))
        k, (lo, hi) = self.axes[along[0]], sorted([start[along[0]], end[along[0]]])
        if len(along) == 1 and lo <= domain.lo[k] and hi >= domain.hi[k]:
            return Ball([a for a in self.axes if a != k], np.delete(start, along), np.full(2, radius))
        order = np.argsort(self.axes)
        return solids.cylinder(sorted(self.axes), start[order], end[order], radius)

    def _cad(self, file: str, scale: float, bodies: Any) -> Mesh:
        if self.axes != list(self.scope.symbols.normals) or len(self.axes) != 3:
            raise InputError("a CAD part needs three spatial coordinates. Leave them out of domain.")
        with located(str(path := self.find(file))):
            part = read_part(path, self.saved).scaled(scale)
        every = Bodies(part, scale, self.axes, tuple(range(len(part.volumes))))
        return (every if bodies is None else cad.chosen_bodies(every, bodies, self.scope)).mesh()

    def _mesh(self, file: str, scale: float) -> Mesh:
        if len(self.axes) != 3:
            raise InputError("a mesh needs three spatial coordinates.")
        with located(str(path := self.find(file))):
            triangles = meshes.read_triangles(path)[..., np.argsort(self.axes)]
            axes = sorted(self.axes)
            lo = triangles.min(axis=(0, 1)) * scale
            hi = triangles.max(axis=(0, 1)) * scale
            size = self.domain.size[axes]
            apart = (lo >= self.domain.hi[axes]).any() or (hi <= self.domain.lo[axes]).any()
            if apart or (hi - lo).max() < FITS[0] * size.min() or (hi - lo > FITS[1] * size).all():
                names = [self.scope.symbols.coordinate_names[k] for k in axes]
                spans = ", ".join(f"{n} in [{a:g}, {b:g}]" for n, a, b in zip(names, lo, hi, strict=True))
                raise InputError(
                    f"the part does not fit the domain: it has {spans}. Are its units the domain's? "
                    "For a part in millimetres and a domain in metres, add scale: 0.001."
                )
            return meshes.solid_in(triangles, scale, axes, self.domain)


def alike(shapes: dict[str, Shape], space: list[int], domain: Box) -> dict[str, Shape]:
    """In space, if one shape is made of triangles or has very many corners, all round ones become so."""
    many = [s for s in shapes.values() if isinstance(s, Mesh) or (isinstance(s, Polygon) and s.traced)]
    if len(space) != 3 or not many:
        if any(isinstance(shape, Mesh) for shape in many):
            raise InputError("shapes: a mesh, or a cylinder with ends, needs just three spatial coordinates.")
        return shapes
    for name in (name for name, shape in shapes.items() if isinstance(shape, Slit)):
        raise InputError(
            f"shapes.{name}: a slit cannot be combined with a mesh, a cylinder with ends or a traced outline."
        )
    return {name: solids.faceted(shape, space, domain) for name, shape in shapes.items()}
