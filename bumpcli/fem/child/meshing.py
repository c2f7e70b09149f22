"""From a drawing to a mesh, by OpenCascade and Netgen."""

from __future__ import annotations

from functools import cache
from typing import Any

import ngsolve as ng
import numpy as np
from netgen import occ
from netgen.meshing import MeshingParameters

from bumpcli.arrays import Array
from bumpcli.errors import InputError
from bumpcli.fem.messages import Drawing, Outline, Topology
from bumpcli.geometry.regions import DIFFERENCE, UNION
from bumpcli.geometry.step import Step

OVERSIZE = 1.8  # an element that is so much larger than was asked for is bisected
BISECTIONS = 40  # at most, in a row
EMPTY = 1e-9  # of the whole: a smaller piece is rounding
# Elements along the diagonal, for each radius of curvature and for each edge; and how fast their size may
# change. The first is as coarse as Netgen goes, since high degrees gain most there. The others are for when
# that fails, as it does in a thin shell whose two sides' triangles cross.
ATTEMPTS = (4, 1.0, 0.3, 0.6), (16, 2.0, 1.0, 0.4), (40, 3.0, 2.0, 0.3)


@cache
def _step(path: str) -> Step:
    step = Step(path)
    for k, face in enumerate(face for own in step.faces for face in own):
        face.name = f"{path}:{k}"
    return step


def _flat(kind: str, *measures: Any, plane: Any) -> Any:
    if kind == "ball":
        (x, y), (a, b) = measures
        if a == b:
            return plane.Circle(x, y, a).Face()
        return plane.MoveTo(x, y).Rotate(90 * (b > a)).Ellipse(max(a, b), min(a, b)).Face()
    first, *others = measures[0]
    plane.MoveTo(*first)
    for corner in others:
        plane.LineTo(*corner)
    return plane.Close().Face()


def _shape(outline: Outline) -> Any:
    match outline:
        case "cad", path, chosen, scale:
            bodies = [_step(path).bodies[k] for k in chosen]
            whole = occ.Glue(bodies) if len(bodies) > 1 else bodies[0]
            return whole if scale == 1 else whole.Scale((0, 0, 0), scale)
        case "box", lo, hi:
            return occ.Box(tuple(lo), tuple(hi))
        case "rod", start, along, radius:
            return occ.Cylinder(occ.Pnt(*start), occ.Dir(*along), radius, float(np.linalg.norm(along)))
        case "sphere", centre, radii if len(set(radii)) == 1:
            return occ.Sphere(occ.Pnt(*centre), radii[0])
        case "sphere", centre, radii:
            return occ.Ellipsoid(occ.Axes(tuple(centre), occ.Z, occ.X), radii[2], radii[0], radii[1])
        case "prism", profile, origin, first, normal, along:
            plane = occ.WorkPlane(occ.Axes(tuple(origin), occ.Dir(*normal), occ.Dir(*first)))
            return _flat(*profile, plane=plane).Extrude(occ.Vec(*along))
    return _flat(*outline, plane=occ.WorkPlane())


def _size(shape: Any, dim: int) -> float:
    return sum(own.mass for own in (shape.solids if dim == 3 else shape.faces))


def model(drawing: Drawing) -> Any:
    """Shapes that are joined keep their borders, so that each may be a material."""
    stack = []
    for word in drawing.program:
        if word >= 0:
            stack.append(_shape(drawing.shapes[word]))
        else:
            b, a = stack.pop(), stack.pop()
            stack.append(occ.Glue([a, b]) if word == UNION else a - b if word == DIFFERENCE else a * b)
    (whole,), size = stack, _size(stack[0], drawing.dim)
    if not size > 0:
        raise InputError("region: it is empty.")
    for divider in map(_shape, drawing.dividers):
        halves = [whole * divider, whole - divider]
        if min(_size(half, drawing.dim) for half in halves) > EMPTY * size:
            whole = occ.Glue(halves)
    return occ.OCCGeometry(whole, dim=drawing.dim)


def meshed(geometry: Any, dim: int, attempt: int, sizes: Array) -> Any:
    """`sizes` has rows of a point and the size of the elements there. Making the mesh anew gives far fewer
    and better elements than bisecting it."""
    by_bisection, attempt = divmod(attempt, len(ATTEMPTS))  # the last resort, where the sizes defeat Netgen
    (across, curvature, segments, grading), (lo, hi) = ATTEMPTS[attempt], geometry.shape.bounding_box
    settings = MeshingParameters(
        maxh=(hi - lo).Norm() / across,
        grading=grading,
        parallel_meshing=False,  # so that a resumed run finds the same mesh
    )
    for *point, size in [] if by_bisection else sizes.tolist():
        settings.RestrictH(*point, *[0] * (3 - dim), size)
    mesh = ng.Mesh(geometry.GenerateMesh(settings, curvaturesafety=curvature, segmentsperedge=segments))
    filled = np.unique(_elements(mesh).NumPy()["index"])
    if len(filled) < len(geometry.solids if dim == 3 else geometry.faces):
        raise RuntimeError("a body was left empty")
    for _ in range(BISECTIONS if len(sizes) else 0):
        if not (marked := _too_large(mesh, sizes)).any():
            break
        _elements(mesh).NumPy()["refine"] = marked
        if dim == 3:
            mesh.ngmesh.Elements2D().NumPy()["refine"] = False
        mesh.Refine(onlyonce=True)
    return mesh


def _elements(mesh: Any) -> Any:
    return mesh.ngmesh.Elements3D() if mesh.dim == 3 else mesh.ngmesh.Elements2D()


def _too_large(mesh: Any, sizes: Array) -> Array:
    """Away from the walls, Netgen may pass over a size that it was given."""
    corners = mesh.ngmesh.Coordinates()[_elements(mesh).NumPy()["nodes"][:, : mesh.dim + 1] - 1]
    edges = np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2).mean(axis=1)
    holders = mesh(*sizes.T[:-1])["nr"]
    if mesh.dim == 3:  # bisecting at a curved wall would fold elements over
        on_walls = np.unique(mesh.ngmesh.Elements2D().NumPy()["nodes"][:, :3])
        edges[np.isin(_elements(mesh).NumPy()["nodes"][:, :4], on_walls).sum(axis=1) > 2] /= OVERSIZE
    return np.isin(np.arange(mesh.ne), holders[(holders >= 0) & (edges[holders] > OVERSIZE * sizes[:, -1])])


def outwards(mesh: Any) -> Any:
    """For each face, the sign that turns its normal away from its element. The mesh must be straight."""
    position, centres = ng.CF((ng.x, ng.y, ng.z)[: mesh.dim]), ng.GridFunction(ng.VectorL2(mesh, order=0))
    centres.Set(position)
    heights = (position - ng.BoundaryFromVolumeCF(centres)) * ng.specialcf.normal(mesh.dim)
    return ng.CF(np.sign(ng.Integrate(heights, mesh, ng.BND, region_wise=True)).tolist())


def topology(mesh: Any) -> Topology:
    def table(kind: Any) -> np.ndarray:
        return np.array([[*(v.nr for v in own.vertices), own.index] for own in mesh.Elements(kind)])

    elements, sides = table(ng.VOL), table(ng.BND)
    return Topology(elements[:, :-1], elements[:, -1], sides[:, :-1], sides[:, -1], [*mesh.GetBoundaries()])
