"""Netgen bends only the edges that lie in curved faces. On a coarse mesh these may cut through their
elements, which then fold over and count some volume twice, at any degree. So the edges around them are bent
too, as in an elastic body (Persson and Peraire, 2009). Those in a flat face stay in it."""

from __future__ import annotations

from typing import Any

import ngsolve as ng
import numpy as np

from bumpcli.arrays import Array
from bumpcli.fem import simplices

DEGREE = 2  # of the bending
DISTORTED = 0.3  # of an element's largest Jacobian: one with a smaller needs help
PENALTY = 1e8  # on leaving a flat face, against the stiffness


def _mask(values: Array) -> Any:
    return ng.BitArray(values.tolist())


def qualities(mesh: Any) -> Array:
    """Each element's least Jacobian over its largest."""
    points = [tuple(own) for own in simplices.nodes(mesh.dim, DEGREE + 2).T.tolist()]
    spots = mesh.MapToAllElements(ng.IntegrationRule(points, [0.0] * len(points)), ng.VOL)
    found = ng.Det(ng.specialcf.JacobianMatrix(mesh.dim))(spots).reshape(mesh.ne, -1)
    found *= np.sign(found.sum(axis=1, keepdims=True))
    return found.min(axis=1) / found.max(axis=1)


def unfolding(mesh: Any, corners: Array) -> Any:
    """The deformation to add to the curved mesh, or None if it needs none."""
    mesh.Curve(DEGREE)
    if not (poor := qualities(mesh) < DISTORTED).any():
        return None
    near = np.asarray(np.isin(corners, corners[poor]).any(axis=1))
    normal = ng.specialcf.normal(mesh.dim)
    sums = [
        ng.Integrate(own, mesh, ng.BND, region_wise=True)
        for own in (ng.CF(1), *(normal[i] for i in range(mesh.dim)))
    ]
    flat = np.linalg.norm(sums[1:], axis=0) > (1 - 1e-10) * np.array(sums[0])
    space = ng.VectorH1(
        mesh, order=DEGREE, dirichlet=ng.Region(mesh, ng.BND, _mask(~flat)), dirichlet_bbnd=".*"
    )
    bent, straight, change = (ng.GridFunction(space) for _ in range(3))
    position = ng.CF((ng.x, ng.y, ng.z)[: mesh.dim])
    bent.Set(position, dual=True)
    mesh.Curve(1)
    straight.Set(position, dual=True)
    bent.vec.data -= straight.vec

    free = np.array(list(space.FreeDofs()))
    for element in (own for own in space.Elements() if not near[own.nr]):
        free[element.dofs] = False
    free.reshape(mesh.dim, -1)[:, : mesh.nv] = False
    (u, v), size = space.TnT(), ng.specialcf.mesh_size
    energy = ng.InnerProduct(ng.Sym(ng.grad(u)), ng.grad(v)) + ng.div(u) * ng.div(v)
    inside = energy / size**mesh.dim * ng.dx(definedonelements=_mask(near))
    on_flat = ng.ds(definedon=ng.Region(mesh, ng.BND, _mask(flat)))
    body = ng.BilinearForm(inside, nonassemble=True)
    held = ng.BilinearForm(inside + PENALTY * (u * normal) * (v * normal) / size ** (mesh.dim + 1) * on_flat)
    body.Apply(bent.vec, straight.vec)
    change.vec.data = -held.Assemble().mat.Inverse(_mask(free), inverse="sparsecholesky") * straight.vec
    return change
