"""The weak form's cells, faces and elements on one tree; and the walls' laws, which serve every tree."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import cached_property, partial
from typing import cast

import numpy as np

from bumpcli.arrays import Array
from bumpcli.geometry.boxes import Box
from bumpcli.geometry.cuts import SAME, Piece
from bumpcli.geometry.places import Inside, Wall
from bumpcli.patches import quadrature
from bumpcli.patches.basis import Basis
from bumpcli.patches.equations import Equations
from bumpcli.patches.features import Features, reaching
from bumpcli.patches.linalg.dissection import side_by_side
from bumpcli.patches.measure import Measure
from bumpcli.patches.memo import Memo
from bumpcli.patches.stencils import digest
from bumpcli.patches.strong.rows import rounded
from bumpcli.patches.tree import Tree
from bumpcli.patches.weak import faces
from bumpcli.patches.weak.cells import Cell, Points, Volume, functions, node_count
from bumpcli.patches.weak.elements import Element
from bumpcli.patches.weak.laws import Law
from bumpcli.problems.divergence import SAMPLES, Balance, Unsuitable
from bumpcli.problems.expressions.symbols import Slots
from bumpcli.problems.problem import Relation


def walls_of(equations: Equations, levels: Array) -> Walls:
    """A flow's flux is its viscous stress only where an outlet needs that: the Laplacian is cheaper."""
    if equations.multipliers:
        with suppress(Unsuitable):
            return Walls(equations, levels, tractions=False)
    return Walls(equations, levels, tractions=True)


class Walls:
    """It sorts the conditions: those on walls, those at the start, and the gauges. Those fix what the others
    leave free, such as a pressure's level or a rigid motion."""

    def __init__(self, equations: Equations, levels: Array, tractions: bool) -> None:
        problem = self.problem = equations.problem
        if not problem.space or problem.data or problem.guesses:
            raise Unsuitable("there are data or fitted constants, or there is no space")
        if problem.coupled or problem.chart.ends or (problem.materials and problem.materials.laws):
            raise Unsuitable("there is a lumped unknown, an inner integral, a moving end or a jump")
        if problem.eigenvalue and problem.eigenvalue.imaginary:
            raise Unsuitable("the eigenvalue is complex")
        self.equations = equations
        self.balance = Balance(problem, levels, tractions)
        self.conditions = list[Relation]()
        self.starts = dict[int, Relation]()
        self.gauges = [*problem.integrals]
        for c in (c for c in problem.conditions if c.periodic is None):
            if isinstance(c.place, Wall) and not c.place.fixed:
                self.conditions.append(c)
            elif (
                problem.time in c.place.fixed
                and c.place.dimension == problem.dim - 1
                and not c.place.bounds
                and c.linear
                and len(c.slots) == 1
            ):
                self.starts[
                    c.slots[0][0] if not c.slots[0][1] and c.slots[0][0] not in self.starts else -1
                ] = c
            else:
                self.gauges.append(c)
        stored = {u for _, u, _ in self.balance.stored.places} if problem.time is not None else set()
        if set(self.starts) != stored or (problem.time is not None and not stored):
            raise Unsuitable("the initial values are not just those of the unknowns that are stored")
        for c in self.gauges:
            if problem.dim > len(problem.space) or not c.linear:
                raise Unsuitable(f"{c.label} holds at a point or in the mean, and is not steady and linear")
            if c.place.dimension and c not in problem.integrals:
                raise Unsuitable(f"{c.label} holds on an edge")
        self.floating = sorted({u for c in self.gauges for u, _ in c.slots})
        if problem.eigenvalue and set(self.floating) - set(equations.multipliers):
            raise Unsuitable("the modes are held at a point or in the mean")
        self._laws: dict[bytes, Law] = {}
        self._matched: set[tuple[object, ...]] = set()
        self._test()

    def _test(self) -> None:
        """Every wall must have a law.
        A pressure needs a gauge if, and only if, nothing can cross any wall."""
        problem, open_ = self.problem, False
        for equation in problem.equations if self.balance.multipliers else ():
            rows = problem.rows_at(equation, *problem.pilot(problem.interior, SAMPLES), self.balance.levels)
            sizes = dict(zip(equation.slots, np.abs(rows[1:]).max(axis=1), strict=False))
            for p in self.balance.multipliers:  # in a round body, its terms in 1/r cancel
                slope = max(sizes.get((p, (k,)), 0) / problem.domain.size[k] for k in problem.space)
                open_ |= sizes.get((p, ()), 0) > 1e-9 * slope
        zones = self.equations.cutters
        pieces = [
            piece
            for cutter in zones
            for piece in cutter.walls(self.problem.domain, 4, exact=False)
            if piece.beyond < 0
        ]
        for piece, (law, keep) in [(own, found) for own in pieces for found in self.laws_on(own)]:
            if self.balance.multipliers and law.lets:
                values = self.balance.at_rest(piece.x[:, keep], piece.normal[:, keep])
                pushes = self.balance.through_walls.dense(values)[1][:, :, self.balance.multipliers, 0]
                open_ |= bool(
                    np.abs(pushes - law.held(values)[0] @ pushes).max() > 1e-9 * np.abs(pushes).max()
                )
        gauged = bool(set(self.floating) & set(self.balance.multipliers))
        free = problem.chart.stretches and not gauged  # far away, the pressure then comes out as zero
        if self.balance.multipliers and open_ == gauged and not free:
            raise Unsuitable("the pressure's level is fixed twice, or not at all")

    @cached_property
    def _switches(self) -> list[tuple[int, float]]:
        breaks, space = Features(self.problem).breaks, self.problem.space
        return sorted({(axis, at) for axis, at, place in breaks if isinstance(place, Wall) and axis in space})

    def parts(self, box: Box) -> list[Box]:
        """It is divided where a condition switches, as one does within a patch that has taken in a sliver."""
        found = [box]
        for axis, at in self._switches:
            for k, part in enumerate(found.copy()):
                if min(at - part.lo[axis], part.hi[axis] - at) > SAME * box.size[axis]:
                    found[k] = part.between(axis, part.lo[axis], at)
                    found.append(part.between(axis, at, part.hi[axis]))
        return found

    def laws_on(self, piece: Piece) -> list[tuple[Law, Array]]:
        domain, found = self.problem.domain, []
        for axis in self.equations.periodic:
            if np.all(np.abs(domain.unit(piece.x)[axis] - 0.5) > 0.5 - 1e-9):
                return []
        if any(set(c.place.bounds) - set(self.problem.space) for c in self.conditions):
            raise Unsuitable("a condition holds only for a part of the time")

        masks = np.array([piece.on(cast(Wall, c.place)) for c in self.conditions]).reshape(
            -1, len(piece.weight)
        )
        left = np.ones(len(piece.weight), bool)
        axial = self.problem.region.on_the_axis(piece.x, piece.normal).all()
        while left.any():
            pattern = masks[:, left.argmax()]
            left &= ~(keep := (masks == pattern[:, None]).all(axis=0))
            if (key := np.r_[pattern, axial].tobytes()) not in self._laws:
                own = {c.residual: c for c, here in zip(self.conditions, pattern, strict=True) if here}
                self._laws[key] = Law(self.balance, list(own.values()), bool(axial))
            law, some = self._laws[key], np.flatnonzero(keep)[:: 1 + keep.sum() // SAMPLES]
            name = (
                law,
                piece.owners,
                None if np.ptp(piece.normal, axis=1).any() else piece.normal[:, 0].tobytes(),
            )
            if name not in self._matched:
                law.require_matching(piece.x[:, some], piece.normal[:, some])
                self._matched.add(name)
            found.append((law, keep))
        return found


class Space(Measure):
    def __init__(self, walls: Walls, tree: Tree, basis: Basis, memo: Memo) -> None:
        memo.turn()
        self.walls, self.balance, self.memo, equations = walls, walls.balance, memo, walls.equations
        self.keys = tree.keys(self.balance.space)
        self.cutters = [equations.cutters[zone] for zone in tree.zone]
        self.tree, self.basis, self.equations = tree, basis, equations
        self.whole = memo.get("whole", self._whole)
        # The flops of a cut cell
        self.work = 0 if equations.plain else 100 * node_count(basis) ** basis.dim * len(basis) ** 2
        self.cells: list[Cell] = memo.each(
            [("cell", key) for key in self.keys], self._cell, partial(side_by_side, flops=self.work)
        )
        super().__init__(
            equations,
            tree,
            basis,
            {k: cell.volume.root for k, cell in enumerate(self.cells) if cell.volume.root is not None},
        )
        self.sides: list[list[faces.Side]] = [[] for _ in self.cells]
        primal, low = len(self.balance.primal), [np.zeros(0, bool)]
        numbers = [[np.zeros((primal, 0), int)] for _ in self.cells]
        self.count = 0  # of the traces
        for pair, sides in self._faces():
            own = self.count + np.arange(primal * len(sides[0].moments)).reshape(primal, -1)
            self.count += own.size
            low.append(np.tile(sides[0].low, primal))
            for leaf, side in zip(pair, sides, strict=True):
                self.sides[leaf].append(side)
                numbers[leaf].append(own)
        self.traces = [np.hstack(own).ravel() for own in numbers]  # each patch's, unknown by unknown
        self.low, self.faces = np.concatenate(low), np.repeat(np.arange(len(low)) - 1, list(map(len, low)))
        self.names = [self._name(leaf) for leaf in range(len(tree))]
        self.elements: list[Element] = memo.each(
            self.names, lambda k: Element(self.cells[k], tree.size[k], self.sides[k])
        )

    def _whole(self) -> Volume:
        box, space = self.equations.problem.domain, self.balance.space
        points = Points.of(
            self.basis, box, space, *self.equations.cutters[0].gridded(box, node_count(self.basis))
        )
        return Volume(points.local, points.weight, self.basis).prepare(self.balance.axes, cut=False)

    def _cell(self, leaf: int) -> Cell:
        box = self.tree[leaf]
        cell = Cell(
            self.balance, self.cutters[leaf], box, self.whole, self.walls.laws_on, self.walls.parts(box)
        )
        if self.equations.linear and self.balance.time is None and not self.balance.varies:
            cell.release()
        return cell

    def _name(self, leaf: int) -> bytes:
        """Equal for patches whose elements are."""
        cell, sides = self.cells[leaf], self.sides[leaf]
        held = [
            f"{pair}".encode() + rounded(own.mass[:, :3, :3] + own.mass.max()).tobytes()
            for pair, own in cell.held.items()
        ]
        numbers = rounded(np.r_[self.tree.size[leaf], [side.area for side in sides]]).tobytes()
        alone = cell.cut or not all(b.law.uniform for b in cell.boundaries)
        return digest(self.keys[leaf] if alone else b"", numbers, *held, *(side.key for side in sides))

    def _faces(self) -> Iterator[tuple[tuple[int, int], list[faces.Side]]]:
        tree, space, domain = self.tree, self.balance.space, self.problem.domain
        for axis in space:
            wraps = axis in self.equations.periodic and axis not in self.equations.seams
            period = (domain.lo[axis], domain.hi[axis]) if wraps else None
            found = tree.faces(axis, period)
            for a, b, *spans in zip(
                found.below.tolist(), found.above.tolist(), *tree.spans(found), strict=True
            ):
                sides = None
                if self.cut[a] or self.cut[b]:
                    sides = self.memo.get(
                        (axis, self.keys[a], self.keys[b]), partial(self._cut_face, a, b, axis)
                    )
                if sides is None:
                    sides = [
                        self._whole_side(leaf, axis, own) for leaf, own in zip((a, b), spans, strict=True)
                    ]
                if sides:
                    yield (a, b), sides
        for a, b in tree.meeting if tree.zone.any() else ():
            for sides in self.memo.get(
                ("interface", self.keys[a], self.keys[b]), partial(self._interface, a, b)
            ):
                yield (a, b), sides
        for axis in self.equations.seams:
            found = tree.seam(axis, domain)
            for a, b in zip(found.below.tolist(), found.above.tolist(), strict=True):
                key = "seam", axis, self.keys[a], self.keys[b]
                if sides := self.memo.get(key, partial(self._seam, a, b, axis)):
                    yield (a, b), sides

    def _seam(self, last: int, first: int, axis: int) -> list[faces.Side]:
        points = self.equations.seams[axis].between(
            self.tree, last, first, node_count(self.basis), exact=True
        )
        if not points.weight.size:
            return []
        return faces.flat_sides(
            self.basis, (self.tree[last], self.tree[first]), self.balance.space, axis, points
        )

    def _whole_side(self, leaf: int, axis: int, spans: tuple[tuple[float, float], ...]) -> faces.Side:
        key, moments, normal, share = self.memo.get(
            spans, partial(faces.whole_side, self.basis, self.balance.space, axis, spans)
        )
        return faces.Side(key, moments, normal, share / self.tree.size[leaf, axis], normal**2)

    def _cut_face(self, below: int, above: int, axis: int) -> list[faces.Side] | None:
        """None if the walls leave all of it."""
        boxes = self.tree[below], self.tree[above]
        points, whole = self.cutters[below].face(*boxes, axis, node_count(self.basis), exact=True)
        if whole or not points.weight.size:
            return None if whole else []
        return faces.flat_sides(self.basis, boxes, self.balance.space, axis, points)

    def _interface(self, a: int, b: int) -> list[list[faces.Side]]:
        boxes = self.tree[a], self.tree[b]
        pieces = self.cutters[a].interface(
            *boxes, self.cutters[b].pattern, node_count(self.basis), exact=True
        )
        return [faces.interface_sides(self.basis, boxes, self.balance.space, piece) for piece in pieces]

    @cached_property
    def box_volumes(self) -> Array:
        return self.tree.size.prod(axis=1)

    def vectors(self, coefficients: Array) -> list[Array]:
        """Each element's, with traces that are the mean of their two sides."""
        own, traces, primal = self.orthonormal(coefficients).copy(), np.zeros(self.count), self.balance.primal
        own[:, self.balance.multipliers, self.whole.low :] = 0
        for element, u, numbers in zip(self.elements, own, self.traces, strict=True):
            traces[numbers] += (u[primal] @ element.moments.T).ravel() / 2
        found = [np.zeros((self.balance.count, element.size)) for element in self.elements]
        for y, u, numbers in zip(found, own, self.traces, strict=True):
            y[:, : len(self.basis)] = u
            y[primal, len(self.basis) :] = traces[numbers].reshape(len(primal), -1)
        return found

    def load(self, leaf: int, x: Array, slots: Slots, slopes: Iterable[Array]) -> Array:
        """On one element, of the sum over some points in it of each derivative times its slope."""
        box, change = self.tree[leaf], self.cells[leaf].volume.change
        found = np.zeros((self.balance.count, self.elements[leaf].size))
        for (u, axes), slope in zip(slots, slopes, strict=True):
            own = slope @ functions(self.basis, 2 * box.unit(x) - 1, axes) * np.prod(2 / box.size[list(axes)])
            found[u, : len(own)] += own if change is None else own @ change
        return found / self.box_volumes[leaf]

    def rules(self, place: Inside, count: int) -> dict[int, quadrature.Rule]:
        """For each patch that has a part of the place."""
        problem, tree = self.problem, self.tree
        if not place.dimension:
            x, normal = problem.pilot(place, 1)
            leaf = int(tree.locate(problem.region.within(x), problem.zone(x))[0])
            return {leaf: quadrature.Rule(x, np.ones(1), normal)}
        boxes, found = tree.keys(range(problem.dim)), {}
        for leaf in np.flatnonzero(reaching(tree, place)).tolist():
            rule = partial(quadrature.rule, self.cutters[leaf], place, tree[leaf], count)
            found[leaf] = self.memo.get((id(place), count, boxes[leaf]), rule)
        return {leaf: rule for leaf, rule in found.items() if rule.weight.size}

    def padded(self, loads: Array) -> list[Array]:
        """Loads (leaves, unknowns, functions) as the elements' vectors, with none on the traces."""
        return [
            np.pad(own, ((0, 0), (0, len(e.moments)))) for own, e in zip(loads, self.elements, strict=True)
        ]

    def coefficients(self, vectors: list[Array]) -> Array:
        found = np.array([y[:, : len(self.basis)] for y in vectors])
        for leaf in self.roots:
            found[leaf] = found[leaf] @ self.cells[leaf].volume.change.T  # type: ignore[union-attr]
        return found
