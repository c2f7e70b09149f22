"""What the run and its child process say to each other. It is all plain data.

An expression is a `Tape`: a number, or a tuple of an operation's name and its arguments. The leaves are
("x", i), ("n", i), ("u", k), ("slope", k, i), ("rate", k), ("number", j), and ("by domain", *values).
"""

from __future__ import annotations

from typing import Any, NamedTuple

from bumpcli.arrays import Array

Tape = Any
Outline = tuple[Any, ...]  # a kind of shape, and then its measurements, in the model's units


class Drawing(NamedTuple):
    dim: int
    unit: float  # the model's unit of length, in the problem's. OpenCascade's tolerances are absolute.
    shapes: list[Outline]
    program: list[int]  # the region, in postfix
    dividers: list[Outline]  # the mesh must follow these too


class Topology(NamedTuple):
    corners: Array  # (elements, dim + 1): their vertices
    domains: Array  # of each element
    sides: Array  # (count, dim): the vertices of the sides that lie in faces
    faces: Array  # of each side
    names: list[str]  # of each face


class WallLaw(NamedTuple):
    faces: list[int]
    values: dict[int, Tape]  # of the unknowns that are held one by one
    projector: list[list[Tape]]  # onto the held components, where those are oblique
    target: list[Tape]  # their values
    flux: list[Tape]  # outward, in the free components
    reacting: list[int]  # the unknowns whose flux only the balance of forces tells


class Gauge(NamedTuple):
    """A linear condition at a point, or in the mean over the region or some faces."""

    point: list[float] | None
    faces: list[int] | None
    slopes: dict[tuple[Any, ...], Tape]  # by leaf
    value: float


class System(NamedTuple):
    """div F + S = 0"""

    laws: list[list[Tape]]  # for each unknown: S, and then F along each axis
    walls: list[WallLaw]
    gauges: list[Gauge]
    start: list[Tape]  # of the march, or else of Newton's method
    pressures: list[int]
    groups: list[list[int]]  # the unknowns, with a vector's components together
    blocks: list[list[int]]  # the same, in an order in which each block needs only those before it
    numbers: int  # how many it is told from outside: functions of time, or the eigenvalue
    linear: bool
    constant: bool  # whether the Jacobian is the same whatever those numbers are
    reactions: bool  # whether they are wanted
    stiffness: list[list[Tape]]  # for oblique walls: each ∂Fₖᵢ/∂(∂ⱼuₗ), in rows (k, i) and columns (l, j)
