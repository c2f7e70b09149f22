"""The weak form's residual and Jacobian on one tree. Patches that are not cut are evaluated together."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from bumpcli.arrays import Array
from bumpcli.patches.forms import Weights
from bumpcli.patches.linalg import fronts
from bumpcli.patches.linalg.dissection import Store, side_by_side
from bumpcli.patches.linalg.twolevel import TwoLevel
from bumpcli.patches.solution import Patches
from bumpcli.patches.stencils import digest
from bumpcli.patches.strong.rows import rounded
from bumpcli.patches.weak.cells import Points
from bumpcli.patches.weak.elements import Given, Tangent, Term
from bumpcli.patches.weak.gauges import Gauges
from bumpcli.patches.weak.space import Space
from bumpcli.problems.divergence import SOFTNESS

BATCH_POINTS = 100_000
SOFT = 1e-7  # of diffusion's stiffness: springs, in the factors alone, on an unknown that a gauge holds
ITERATION_FLOPS = 1e3  # what iterating costs for each number of the patches' remainders
NODE_NUMBERS = 1e5  # and the interpreter's work on a patch, in such numbers


class Local(NamedTuple):
    """One patch's integrals against its test operands, and their linearisation if that was asked for."""

    rows: Array
    tangent: Tangent | None


class Assembly:
    def __init__(self, space: Space, weights: Weights, earlier: Patches | None = None) -> None:
        self.space = space
        self.weights = weights
        self.balance = space.balance
        self.linear = space.equations.linear
        self.symbols, self.boxes = weights.symbols(space.problem), space.tree.keys(range(space.basis.dim))
        self.given = space.memo.each(
            [("given", box) for box in self.boxes], partial(self.holding, values=None)
        )
        self.start = self._start(earlier) if self.balance.time is not None else None
        self.gauges = Gauges(space) if space.walls.gauges else None
        self.affine: list[Local] = []
        if self.linear:  # the integrals of a patch are then the same for every iterate, and on every tree
            keys = [("affine", box, weights.eigenvalue) for box in self.boxes]
            self.affine = space.memo.each(keys, None, lambda _, leaves: self._integrals(leaves, None, True))

    def known(self, leaf: int, points: Points, normal: Array | None = None) -> dict[Any, Any]:
        return self.space.cells[leaf].known(self.space.tree[leaf], points, normal) | self.symbols

    def holding(self, leaf: int, values: Mapping[Points, Array] | None) -> Given | None:
        """For the walls' own values, or for others (points, unknowns) on some of them."""
        cell, element, found = self.space.cells[leaf], self.space.elements[leaf], None
        for boundary in (
            b for b in cell.boundaries if b.law.holds and (values is not None or not b.law.homogeneous)
        ):
            law, points, normal, _ = boundary
            held = values.get(points) if values is not None else law.held(self.known(leaf, points, normal))[1]
            if held is not None:
                held, n = held.T[:, None], normal[self.balance.space]
                operands = np.zeros((len(held), element.spans[-1].stop))
                operands[:, element.in_space] = points.tested(held * n)[..., : element.low].reshape(
                    len(held), -1
                )
                own = operands, points.tested(held * n**2), ((held * n) ** 2 * points.weight).sum(axis=2)
                found = Given(*(own if found is None else map(np.add, found, own)))
        return found

    def _start(self, earlier: Patches | None) -> Array:
        """What is stored at the start of the slab, tested. Shape (leaves, unknowns, functions)."""
        space, problem, operands = self.space, self.space.problem, self.balance.operands
        starts = [cell.ends[0] for cell in space.cells]
        x = np.hstack([space.tree[k].at((points.local + 1) / 2) for k, points in enumerate(starts)])
        counts, values = [len(points.weight) for points in starts], problem.known(x)
        if earlier is not None:
            values |= zip(
                (own[0] for own in operands),
                earlier.values(x, np.repeat(space.tree.zone, counts)),
                strict=True,
            )
        for u, condition in space.walls.starts.items() if earlier is None else ():
            rows = problem.rows_at(condition, x, 0 * x, np.zeros(len(operands)))
            values[operands[u][0]] = -rows[0] / rows[1]
        stored = np.array([np.broadcast_to(row, x.shape[1]) for row in self.balance.stored.rows(values)])
        parts = np.split(stored, np.cumsum(counts)[:-1], axis=1)
        return (
            np.array([p.tested(part) for p, part in zip(starts, parts, strict=True)])
            / space.tree.box.size[problem.time]
        )

    def _integrals(
        self, leaves: Sequence[int], operands: Sequence[Array] | None, slopes: bool
    ) -> list[Local]:
        """Without operands, where all are zero."""
        space, step = self.space, max(1, BATCH_POINTS // len(self.space.whole.weight))
        plain = [k for k in leaves if not space.cut[k]]
        groups = [plain[k : k + step] for k in range(0, len(plain), step)] + [
            [k] for k in leaves if space.cut[k]
        ]
        found = side_by_side(
            partial(self._group, operands=operands, slopes=slopes),
            groups,
            space.work * (operands is None) + 1,
        )
        by_leaf = {
            leaf: local
            for group, own in zip(groups, found, strict=True)
            for leaf, local in zip(group, own, strict=True)
        }
        return [by_leaf[leaf] for leaf in leaves]

    def _group(self, leaves: list[int], operands: Sequence[Array] | None, slopes: bool) -> list[Local]:
        space, balance, viscosity = self.space, self.balance, self.weights.viscosity
        volume, spans = space.cells[leaves[0]].volume, space.elements[leaves[0]].spans
        x = space.tree.at(np.array(leaves), volume.local)
        values = {
            s: v.reshape(x.shape[1:]) if np.ndim(v) else v
            for s, v in space.problem.known(x.reshape(len(x), -1)).items()
        } | self.symbols
        own = None if operands is None else np.array([operands[leaf] for leaf in leaves])
        for u, b in {place[1:] for place in balance.volume.places}:
            table = None if own is None else volume.table[:, : spans[b].stop - spans[b].start]
            values[balance.operands[u][b]] = (
                np.float64(0) if own is None or table is None else own[:, u, spans[b]] @ table.T
            )
        rows, viscous = np.zeros((len(leaves), balance.count, spans[-1].stop)), values
        laws = balance.volume
        # A softer contact stays in place, as a stiffer body would not
        if viscosity != 1 and balance.softened:
            laws, values[SOFTNESS], viscosity = balance.softened, 1 / viscosity, 1
        if viscosity != 1:  # the fluxes see larger gradients
            viscous = values | {
                s: viscosity * values[s] for own in balance.operands for s in own[1:] if s in values
            }
        pairs = zip(*(laws.rows(v) for v in ([values, viscous] if viscosity != 1 else [values])), strict=True)
        for (law, test), both in zip(np.ndindex(balance.count, len(spans)), pairs, strict=True):
            row, count = both[-1 if test else 0], spans[test].stop - spans[test].start
            rows[:, law, spans[test]] = (volume.tested(row) if np.ndim(row) else row * volume.one)[
                ..., :count
            ]
        terms: list[tuple[int, int, int, int, Any]] = []
        if slopes:
            found = zip(
                *(balance.terms(laws.slopes(v)) for v in (values, viscous)[: 1 + (viscosity != 1)]),
                strict=True,
            )
            terms = [
                (*both[0][:4], both[-1][4] * (viscosity if both[0][3] else 1)) if both[0][1] else both[0]
                for both in found
            ]
        return [
            self._patch(
                leaf,
                rows[k],
                None if operands is None else operands[leaf],
                [Term(*t[:4], *((t[4][k], volume) if np.ndim(t[4]) else (t[4],))) for t in terms]
                if slopes
                else None,
            )
            for k, leaf in enumerate(leaves)
        ]

    def _patch(self, leaf: int, rows: Array, operands: Array | None, terms: list[Term] | None) -> Local:
        """Add the walls, and the end of the slab."""
        cell, element, balance = self.space.cells[leaf], self.space.elements[leaf], self.balance
        stiffness = None if terms is None else self._stiffness(leaf, terms)

        def add(points: Points, factor: float, found: tuple[Array, Array]) -> None:
            if found[0].any():
                rows[:, : element.count] += factor * points.tested(found[0].T)
            if terms is not None:
                pairs = np.argwhere(found[1].any(axis=0)).tolist()
                terms.extend(Term(law, 0, u, 0, factor * found[1][:, law, u], points) for law, u in pairs)

        def at(points: Points) -> Any:
            return (
                np.zeros(balance.count) if operands is None else operands[:, : element.count] @ points.table.T
            )

        for law, points, normal, _ in (b for b in cell.boundaries if not b.law.sealed):
            add(points, -1, law.flux(self.known(leaf, points, normal), normal[balance.space], at(points)))
        for points in cell.ends[1:]:
            found = balance.stored.dense(
                self.known(leaf, points)
                | dict(zip((own[0] for own in balance.operands), at(points), strict=True))
            )
            add(points, 1 / self.space.tree.size[leaf, balance.axes[-1]].item(), (found[0], found[1][..., 0]))
        if terms is None or stiffness is None:
            return Local(rows, None)
        if self.linear:
            terms = [Term(*term[:4], element.block(term)) for term in terms]
            cell.release()
        key = digest(
            repr([term[:4] for term in terms]).encode(),
            rounded(np.hstack([stiffness.ravel(), *(np.ravel(t.slope) for t in terms)])).tobytes(),
        )
        return Local(rows, Tangent(terms, stiffness, key))

    def _stiffness(self, leaf: int, terms: list[Term]) -> Array:
        """τ = 2pκ/h + |b|, with κ the diffusivity and b the speed along each axis. For a vector, κ is the
        least over the axes, which is the shear modulus: the bulk modulus would lock."""
        balance, dim = self.balance, len(self.balance.space)
        diffusivity, speed = np.zeros((2, balance.count, dim))
        for law, test, unknown, operand, slope, _ in terms:
            if (
                law == unknown
                and 0 < max(test, operand) <= dim
                and (test == operand or not min(test, operand))
            ):
                (diffusivity if test == operand else speed)[law, max(test, operand) - 1] += np.abs(
                    slope
                ).max()
        diffusivity[balance.coupled] = diffusivity[balance.coupled].min(axis=1, keepdims=True)
        return 2 * self.space.basis.degree * diffusivity / self.space.tree.size[leaf, balance.space] + speed

    def operands(self, vectors: Sequence[Array]) -> list[Array]:
        triples = zip(self.space.elements, vectors, self.given, strict=True)
        return [
            element.operands(y) + (0 if given is None else given.operands) for element, y, given in triples
        ]

    def integrals(self, vectors: Sequence[Array], slopes: bool) -> list[Local]:
        operands = self.operands(vectors)
        if not self.linear:
            return self._integrals(range(len(vectors)), operands, slopes)
        found = []
        for element, (rows, tangent), own in zip(self.space.elements, self.affine, operands, strict=True):
            assert tangent is not None
            found.append(Local(rows + element.applied(tangent.terms, own), tangent))
        return found

    def residual(
        self, vectors: Sequence[Array], integrals: Sequence[Local], tangents: Sequence[Tangent]
    ) -> list[Array]:
        """Each patch's part, per unit of its volume."""
        found = []
        for leaf, (element, y) in enumerate(zip(self.space.elements, vectors, strict=True)):
            found.append(
                element.tested(integrals[leaf].rows)
                + element.stabilisation(y, tangents[leaf].stiffness, self.given[leaf])
            )
            if self.start is not None:
                found[-1][:, : element.count] -= self.start[leaf]
        return found

    def springs(self, leaf: int, tangent: Tangent) -> Array:
        """For each unknown, those that are as stiff as diffusion across the whole domain."""
        space, axes = self.space, self.balance.space
        diffusivity = tangent.stiffness * space.tree.size[leaf, axes] / (2 * space.basis.degree)
        return (diffusivity / space.tree.box.size[axes] ** 2).min(axis=1)

    def factor(self, tangents: Sequence[Tangent], store: Store) -> fronts.Fronts:
        space, symmetric, leaves = self.space, self.balance.symmetric, []
        for leaf, (element, tangent) in enumerate(zip(space.elements, tangents, strict=True)):
            key = space.names[leaf] + tangent.key
            springs = SOFT * self.springs(leaf, tangent)
            held = [Term(u, 0, u, 0, springs[u]) for u in space.walls.floating if u in self.balance.primal]
            matrix = partial(
                element.matrix, tangent._replace(terms=tangent.terms + held), space.box_volumes[leaf]
            )
            more = element.gradient.size + element.moments.size + space.cells[leaf].numbers
            leaves.append(fronts.leaf(key, matrix, element.inner, len(element.order), more, symmetric))
        whole = fronts.Fronts(space.tree, leaves, space.traces, symmetric)

        def factored(factors: fronts.Fronts) -> fronts.Fronts:
            factors.factor(store)
            if self.gauges:
                self.gauges.respond(partial(self.unheld, factors))
            return factors

        if not self._iterates(whole):
            return factored(whole)
        direct = partial(factored, whole)
        return factored(TwoLevel(space.tree, leaves, space.traces, symmetric, space.low, space.faces, direct))

    def _iterates(self, whole: fronts.Fronts) -> bool:
        """Factors are worth their cost where they serve many solves, as in time, or where no
        relaxation works."""
        if (
            self.balance.time is not None
            or self.space.problem.eigenvalue
            or self.balance.multipliers
            or self.gauges
        ):
            return False
        flops = sum(node.flops for node in whole.distinct if node.height)
        return flops > ITERATION_FLOPS * sum(
            node.remainder + NODE_NUMBERS for node in whole.nodes[: whole.leaves]
        )

    def solve(
        self, factors: fronts.Fronts, loads: Sequence[Array], transposed: bool = False, rough: bool = False
    ) -> list[Array]:
        """From loads per unit of volume, to each element's vector. If `rough`, one digit will do."""
        found = self.unheld(factors, loads, transposed, rough)
        return self.gauges.met(found)[0] if self.gauges else found

    def unheld(
        self, factors: fronts.Fronts, loads: Sequence[Array], transposed: bool = False, rough: bool = False
    ) -> list[Array]:
        """The same, without the gauges."""
        elements, found = self.space.elements, [np.zeros_like(load) for load in loads]
        ordered = [
            v * load.ravel()[e.order]
            for e, load, v in zip(elements, loads, self.space.box_volumes, strict=True)
        ]
        for element, y, values in zip(
            elements, found, factors.solve(ordered, transposed, rough), strict=True
        ):
            y.ravel()[element.order] = values
        return found
