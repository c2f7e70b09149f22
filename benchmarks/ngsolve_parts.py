"""Three parts in NGSolve: curved elements of high order, meshes graded by hand towards what is singular,
static condensation, and forces from the residual. Each function meshes and solves."""

from collections.abc import Callable
from typing import Any, NamedTuple

import ngsolve as ng
import numpy as np
from netgen import occ

from bumpcli.arrays import Array


class Result(NamedTuple):
    fields: Callable[[Array], Array]  # from points (dim, count) to values (unknowns, count)
    numbers: dict[str, float]


def _sampler(mesh: Any, field: Any) -> Callable[[Array], Array]:
    return lambda x: field(mesh(*x)).T


def _solve_condensed(form: Any, load: Any, solution: Any) -> None:
    form.Assemble()
    load.Assemble()
    load.vec.data += form.harmonic_extension_trans * load.vec
    solution.vec.data = form.mat.Inverse(solution.space.FreeDofs(True), inverse="sparsecholesky") * load.vec
    solution.vec.data += form.harmonic_extension * solution.vec
    solution.vec.data += form.inner_solve * load.vec


def drilled_block(order: int, size: float) -> Result:
    """`size` is the largest element's, relative to the coarsest mesh that is worth trying."""
    block = occ.Box((0, 0, 0), (0.1, 0.06, 0.04))
    oil = occ.Cylinder((0.03, 0.03, -0.01), occ.Z, 0.01, 0.06)
    water = occ.Cylinder((0.075, -0.01, 0.02), occ.Y, 0.008, 0.08)
    block.faces.Max(occ.Z).name, oil.faces.name, water.faces.name = "top", "oil", "water"
    geometry = occ.OCCGeometry(block - oil - water)
    mesh = ng.Mesh(geometry.GenerateMesh(maxh=0.03 * size, curvaturesafety=1 / size)).Curve(order)
    space = ng.H1(mesh, order=order)
    u, v = space.TnT()
    form, load = ng.BilinearForm(space, symmetric=True, condense=True), ng.LinearForm(space)
    form += 45 * ng.grad(u) * ng.grad(v) * ng.dx
    for wall, film, outside in (("oil", 2000, 150), ("water", 4000, 20), ("top", 500, 20)):
        form += film * u * v * ng.ds(wall, bonus_intorder=2)
        load += film * outside * v * ng.ds(wall, bonus_intorder=2)
    _solve_condensed(form, load, found := ng.GridFunction(space))
    power = ng.Integrate(2000 * (150 - found) * ng.ds("oil", bonus_intorder=2 * order), mesh)
    return Result(_sampler(mesh, found), {"power": power})


def thick_plate(order: int, size: float) -> Result:
    def prism(a: float, b: float) -> Any:
        return occ.WorkPlane(occ.Axes((0, 0, -0.3))).Ellipse(a, b).Face().Extrude(0.6 * occ.Z)

    outer, inner, quarter = prism(3.25, 2.75), prism(2, 1), occ.Box((0, 0, -0.3), (4, 4, 0.3))
    outer.faces.name, inner.faces.name = "rim", "free"
    plate = (outer - inner) * quarter
    for name, face in (("x", occ.X), ("y", occ.Y), ("free", occ.Z)):
        plate.faces.Min(face).name = name
    plate.faces.Max(occ.Z).name = "top"
    plate.faces["rim"].maxh = 0.4 * size
    plate.vertices.Nearest((2, 0, 0.3)).maxh = 0.15 * size
    mesh = ng.Mesh(occ.OCCGeometry(plate).GenerateMesh(maxh=size, grading=0.7)).Curve(order)
    space = ng.VectorH1(mesh, order=order, dirichlet="rim", dirichletx="rim|x", dirichlety="rim|y")
    u, v = space.TnT()
    shear = 2.1e5 / 2.6

    def stress(w: Any) -> Any:
        return 2 * shear * ng.Sym(ng.Grad(w)) + 1.5 * shear * ng.Trace(ng.Grad(w)) * ng.Id(3)

    form = ng.BilinearForm(
        ng.InnerProduct(stress(u), ng.Sym(ng.Grad(v))) * ng.dx, symmetric=True, condense=True
    )
    _solve_condensed(form, ng.LinearForm(-v[2] * ng.ds("top")), found := ng.GridFunction(space))
    return Result(_sampler(mesh, found), {"stress": stress(found)[1, 1](mesh(2 + 1e-6, 1e-6, 0.3 - 1e-6))})


def cylinder_flow(order: int, size: float) -> Result:
    """Taylor–Hood elements, and Newton's method."""
    channel, post = occ.Rectangle(2.2, 0.41).Face(), occ.Circle((0.2, 0.2), 0.05).Face()
    channel.edges.name, post.edges.name, post.edges.maxh = "wall", "post", 0.04 * size
    channel.edges.Min(occ.X).name, channel.edges.Max(occ.X).name = "inlet", "outlet"
    channel.vertices[occ.X < 0.1].maxh = 0.02 * size
    mesh = ng.Mesh(occ.OCCGeometry(channel - post, dim=2).GenerateMesh(maxh=0.2 * size)).Curve(order)
    space = ng.VectorH1(mesh, order=order, dirichlet="wall|post|inlet") * ng.H1(mesh, order=order - 1)
    (u, p), (v, q) = space.TnT()
    stokes = (1e-3 * ng.InnerProduct(ng.Grad(u), ng.Grad(v)) - ng.div(u) * q - ng.div(v) * p) * ng.dx
    inertia = ng.Grad(u) * u * v * ng.dx(bonus_intorder=order // 2)
    found, test = ng.GridFunction(space), ng.GridFunction(space)
    inflow = ng.CF((1.2 * ng.y / 0.41 * (1 - ng.y / 0.41), 0))
    found.components[0].Set(inflow, definedon=mesh.Boundaries("inlet"))
    ng.solvers.Newton(ng.BilinearForm(stokes + inertia, condense=True), found, maxerr=1e-6, printing=False)
    ng.BilinearForm(stokes + inertia).Apply(found.vec, residual := found.vec.CreateVector())
    numbers = {}
    for name, direction in (("drag", (1, 0)), ("lift", (0, 1))):
        test.components[0].Set(ng.CF(direction), definedon=mesh.Boundaries("post"))
        numbers[name] = -ng.InnerProduct(residual, test.vec) / 0.002
    return Result(_sampler(mesh, ng.CF(tuple(found.components))), numbers)


def in_parallel(part: Callable[[int, float], Result], order: int, size: float, threads: int) -> Result:
    ng.SetNumThreads(threads)
    ng.ngsglobals.msg_level = 0
    with ng.TaskManager(), np.errstate(all="ignore"):
        return part(order, size)
