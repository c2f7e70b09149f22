"""Shapes in space as closed surfaces of triangles, and their unions and differences, by Manifold."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bumpcli.arrays import Array
from bumpcli.errors import InputError
from bumpcli.geometry.boxes import Box
from bumpcli.geometry.facets import Facets
from bumpcli.geometry.outlines import coarseness
from bumpcli.geometry.regions import DIFFERENCE, HAIR, UNION, Region
from bumpcli.geometry.shapes import Ball, Cuboid, Mesh, Polygon, Rod, Shape

SIDES = 256  # of the polygon that stands for a circle; it is longer by 2.5e-5
DRAWN_SIDES = 96


def _library() -> Any:
    import manifold3d

    return manifold3d


def _prism(outline: Array, frame: Array, origin: Array) -> Any:
    """The outline is in the frame's first two columns, and is drawn out along the third."""
    area = np.linalg.det(np.stack([outline, np.roll(outline, -1, axis=0)], axis=1) - outline[0]).sum()
    outline = np.array(outline if area > 0 else outline[::-1])
    count, cap = len(outline), np.array(_library().triangulate([outline]), int)
    k, after = np.arange(count), np.roll(np.arange(count), -1)
    faces = np.vstack(
        [cap[:, ::-1], cap + count, np.c_[k, after, after + count], np.c_[k, after + count, k + count]]
    )
    base = origin + outline @ frame[:, :2].T
    return _manifold(
        np.vstack([base, base + frame[:, 2]]), faces if np.linalg.det(frame) > 0 else faces[:, ::-1]
    )


def _manifold(vertices: Array, faces: Array) -> Any:
    library = _library()
    found = library.Manifold(
        library.Mesh64(np.array(vertices, order="C"), np.array(faces, np.uint64, order="C"))
    )
    if found.status() != library.Error.NoError:
        raise InputError("the surface does not bound a solid: it has no inside and outside.")
    return found


def _circle(sides: int) -> Array:
    """With the area of the unit circle."""
    step = 2 * np.pi / sides
    angles = step * (np.arange(sides) + 0.25)
    return np.sqrt(step / np.sin(step)) * np.c_[np.cos(angles), np.sin(angles)]


def cylinder(axes: list[int], start: Array, end: Array, radius: float) -> Mesh:
    across = np.linalg.svd((end - start)[None])[2][1:]
    found = _prism(radius * _circle(SIDES), np.c_[across.T, end - start], start)
    return replace(as_mesh(found, axes, (np.pi / SIDES) ** 2 / 6), source=Rod(start, end, radius))


def as_solid(shape: Shape, space: list[int], domain: Box, sides: int = SIDES) -> Any:
    own = [space.index(axis) for axis in shape.axes]
    if isinstance(shape, Mesh):
        return _manifold(shape.vertices, shape.faces)
    if isinstance(shape, Cuboid):
        unit = as_mesh(_library().Manifold.cube(), space)
        return _manifold(np.where(unit.vertices, shape.box.hi[space], shape.box.lo[space]), unit.faces)
    if isinstance(shape, Ball) and len(own) == 3:
        ball, order = _library().Manifold.sphere(1.0, sides), np.argsort(own)
        radii = shape.radii * (4 / 3 * np.pi / ball.volume()) ** (1 / 3)
        return ball.scale(radii[order].tolist()).translate(shape.centre[order].tolist())
    assert isinstance(shape, Ball | Polygon)
    outline = shape.centre + shape.radii * _circle(sides) if isinstance(shape, Ball) else shape.corners
    frame, axis = np.eye(3)[:, [*own, 3 - sum(own)]], space[3 - sum(own)]
    origin = frame[:, 2] * (domain.lo - domain.size / 2)[axis]
    return _prism(outline, frame * [1, 1, 2 * domain.size[axis]], origin)


def as_mesh(solid: Any, axes: list[int], coarseness: float = 0.0) -> Mesh:
    found = solid.to_mesh64()
    return Mesh(axes, np.array(found.vert_properties)[:, :3], np.array(found.tri_verts, int), coarseness)


def faceted(shape: Shape, space: list[int], domain: Box, sides: int = SIDES) -> Shape:
    """A round shape, or one with very many corners, becomes a mesh."""
    if isinstance(shape, Ball):
        error = (np.pi / sides) ** 2 / 6 * (2 if len(shape.axes) == 3 else 1)
    elif isinstance(shape, Polygon) and shape.traced:
        error = coarseness(shape.corners) * shape.smooth
    else:
        return shape
    return replace(as_mesh(as_solid(shape, space, domain, sides), space, error), source=shape)


def zone_of(region: Region, outlines: Sequence[Shape] = (), pattern: int = 0) -> Any:
    domain, space = region.domain, region.space
    solids, stack = [as_solid(shape, space, domain) for shape in region.shapes.values()], []
    for word in region.program:
        if word >= 0:
            stack.append(solids[word])
        else:
            b, a = stack.pop(), stack.pop()
            stack.append(a + b if word == UNION else a - b if word == DIFFERENCE else a ^ b)
    whole, (lo, hi) = stack[0], np.reshape(stack[0].bounding_box(), (2, 3))
    if (lo < domain.lo[space]).any() or (hi > domain.hi[space]).any():
        whole = whole ^ solids[0]
    for k, shape in enumerate(outlines):
        outline = as_solid(shape, space, domain)
        whole = whole ^ outline if pattern >> k & 1 else whole - outline
    return whole


def surface_of(
    region: Region, outlines: Sequence[Shape] = (), pattern: int = 0, pickers: Sequence[Shape] = ()
) -> Facets | None:
    """The boundary of a zone. It is divided where a picker's surface crosses it, and then has both sides of
    that surface too. None if the zone is empty."""
    domain, space, parts = region.domain, region.space, [zone_of(region, outlines, pattern)]
    for shape in pickers:  # a little larger, so that a wall that lies on its surface is within it
        picker = as_solid(shape, space, domain)
        lo, hi = np.reshape(picker.bounding_box(), (2, 3))
        growth = HAIR * domain.size[space] / (hi - lo)
        picker = picker.scale((1 + growth).tolist()).translate((-growth * (lo + hi) / 2).tolist())
        parts = [half for part in parts for half in part.split(picker) if not half.is_empty()]
    corners = np.vstack([np.zeros((0, 3, 3)), *(as_mesh(part, space).triangles for part in parts)])
    return Facets(space, corners) if len(corners) else None


def skin_of(region: Region) -> Facets:
    """Its boundary, to draw. A lone CAD part is spared Manifold, which its triangles may not suit."""
    if region.parts and len(region.program) == 1:
        return region.parts[0].facets(region.parts[0].faces)
    found = surface_of(region)
    assert found is not None
    return found


def sketched(region: Region) -> Region:
    """With its round shapes made of just enough triangles to look round."""
    shapes = {n: faceted(s, region.space, region.domain, DRAWN_SIDES) for n, s in region.shapes.items()}
    return replace(region, shapes=shapes)
