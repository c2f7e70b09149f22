"""The cells in which a quantity is read: the patches, cut where its own formula switches or has a narrow
feature. Shapes that it names are treated as walls."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from sympy import Expr

from bumpcli.arrays import Array
from bumpcli.geometry.boxes import Box
from bumpcli.geometry.cuts import Cutter
from bumpcli.geometry.places import Inside
from bumpcli.patches.cutters import cutter_of
from bumpcli.patches.equations import Equations
from bumpcli.patches.features import Features, reaching
from bumpcli.patches.refinement import Refiner
from bumpcli.patches.solution import Patches
from bumpcli.problems.expressions.symbols import Within
from bumpcli.problems.materials import Materials
from bumpcli.problems.problem import Relation

Values = Callable[[int, int, Array, Array], Array]  # a slab, a leaf, points and normals to (rows, points)


@dataclass(frozen=True)
class Cell:
    slab: int
    leaf: int
    cutter: Cutter
    box: Box
    count: int  # of its rule's nodes, per axis
    most: int


def cells_for(
    equations: Equations, slabs: Sequence[Patches], integrand: Expr, place: Inside
) -> Iterator[Cell]:
    problem, cutters = equations.problem, [[cutter] for cutter in equations.cutters]
    own = replace(problem, equations=(), conditions=(Relation("", "", integrand, problem.symbols, place),))
    refiner = Refiner(equations, Features(own), range(problem.dim))
    if shapes := tuple(node.shape for node in sorted(integrand.atoms(Within), key=lambda node: node.label)):
        known = problem.materials.outlines if problem.materials else ()
        patterns = Materials(problem.region, known + shapes, ()).patterns
        cutters = [
            [cutter_of(problem, known + shapes, p) for p in patterns if p % (1 << len(known)) == zone.pattern]
            for zone in equations.cutters
        ]
    for slab, patches in enumerate(slabs):
        tree, degree = patches.tree, patches.basis.degree
        if not reaching(tree, place).any():
            continue
        finer = refiner.prepared(tree) if refiner.features.any else tree
        leaves = tree.locate((finer.lo + finer.hi).T / 2, finer.zone)
        for k in np.flatnonzero(reaching(finer, place)).tolist():
            yield from (
                Cell(slab, leaves[k], c, finer[k], degree // 2 + 1, degree + 2)
                for c in cutters[finer.zone[k]]
            )
