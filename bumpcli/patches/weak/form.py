"""The weak form on one tree: Newton's method, and the indicators of its solution."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from sympy import Expr

from bumpcli.arrays import Array, stream
from bumpcli.geometry.places import Inside
from bumpcli.patches import quadrature
from bumpcli.patches.basis import Basis
from bumpcli.patches.damping import FAST, ROUNDING, decreases, lengthened, shortened
from bumpcli.patches.equations import Term
from bumpcli.patches.forms import NEWTON_STEPS, Indicators, State, Unsuitable, Weights
from bumpcli.patches.linalg.dissection import Store
from bumpcli.patches.linalg.fronts import Fronts
from bumpcli.patches.linalg.twolevel import REDUCTION
from bumpcli.patches.memo import Memo
from bumpcli.patches.poles import Barriers
from bumpcli.patches.sizes import completed
from bumpcli.patches.solution import Patches
from bumpcli.patches.truncation import too_wavy, truncation
from bumpcli.patches.weak.assembly import Assembly
from bumpcli.patches.weak.elements import Given, Tangent
from bumpcli.patches.weak.goals import Goals
from bumpcli.patches.weak.space import Space, Walls
from bumpcli.problems.problem import MEASURE

BELOW_GAPS = 0.01  # a step this much smaller than the gaps between patches gains nothing


@dataclass(frozen=True)
class WeakSolution:
    """What the weak form has solved."""

    state: State
    converged: bool
    left: float
    assembly: Assembly
    tangents: list[Tangent]
    factors: Fronts
    vectors: list[Array]
    sizes: Array

    @property
    def layout(self) -> Space:
        return self.assembly.space

    @property
    def weights(self) -> Weights:
        return self.assembly.weights

    def _errors(self, vectors: list[Array], given: list[Given | None]) -> tuple[Array, Array, Array]:
        """Per unit of each box's volume: squares (leaves, unknowns, dim) of what the basis leaves out, and
        (leaves, unknowns) of the gaps between patches; and the energy (leaves,) of both."""
        space, balance = self.layout, self.layout.balance
        own, degree = np.array([y[:, : len(space.basis)] for y in vectors]), space.basis.degree
        left = np.stack(
            [
                truncation(space.basis, own[:, [u]], degree - (u in balance.multipliers))
                for u in range(balance.count)
            ],
            axis=1,
        )
        gaps = np.array(
            [
                element.gaps(y, values)
                for element, y, values in zip(space.elements, vectors, given, strict=True)
            ]
        )
        size = space.tree.size[:, None, balance.space]
        stiffness = np.array([t.stiffness for t in self.tangents])
        energy = (stiffness * (gaps + 2 * degree * left[:, :, balance.space] / size)).sum(axis=(1, 2))
        return left, (gaps * size).sum(axis=2) / (2 * degree), energy

    @cached_property
    def _own(self) -> tuple[Array, Array]:
        """Relative squares (leaves, dim), with the gaps shared out among the axes as the truncation is; and
        the energy."""
        left, gaps, energy = self._errors(self.vectors, self.assembly.given)
        scales = (self.layout.damping(self.state.patches.coefficients)[..., 0] / self.sizes) ** 2
        by_axis = (left * scales[..., None]).sum(axis=1) + 1e-300
        by_axis *= 1 + (gaps * scales).sum(axis=1, keepdims=True) / by_axis.sum(axis=1, keepdims=True)
        return np.nan_to_num(by_axis, nan=1.0, posinf=1.0), energy

    @property
    def misfits(self) -> Array:
        return np.sqrt(self._own[0].sum(axis=1))

    def indicators(self) -> Indicators:
        """A goal's error is about the sum over the patches of η(u) η(z), with η the root of the energy above
        and z the goal's adjoint solution (Becker and Rannacher, 2001)."""
        space, (by_axis, energy) = self.layout, self._own
        local = self.misfits * np.sqrt(space.volumes)
        if space.problem.time is not None or not self.converged:
            return Indicators(by_axis, local)
        products = []
        for loads, given in self._goals.loads():
            adjoint = self.assembly.solve(self.factors, loads, transposed=True, rough=True)
            products.append(space.box_volumes * np.sqrt(energy * self._errors(adjoint, given)[2]))
        return Indicators(by_axis, np.fmax.reduce([local, *products]), float(products[0].sum()))

    @cached_property
    def _goals(self) -> Goals:
        return Goals(self.assembly, self.tangents, self.vectors, self.state.patches, self.sizes)

    def flux_correction(self, integrand: Expr, place: Inside) -> Array:
        return self._goals.correction(integrand, place)

    def oscillating(self, eigenvalue: float | None = None) -> Array:
        space, balance, found = self.layout, self.layout.balance, np.zeros(self.layout.tree.lo.shape, bool)
        x = (space.tree.lo + space.tree.hi).T / 2
        values = balance.at_rest(x) | replace(
            self.weights, eigenvalue=eigenvalue or self.weights.eigenvalue
        ).symbols(space.problem)
        values |= zip(
            (own[0] for own in balance.operands), self.state.patches.coefficients[:, :, 0].T, strict=True
        )
        slopes = {}
        for law, test, unknown, operand, slope in balance.terms(balance.volume.slopes(values)):
            if test == operand and law == unknown:
                orders = tuple(2 * (bool(test) and axis == balance.axes[test - 1]) for axis in range(len(x)))
                slopes[Term(law, law, orders)] = (
                    slope * (1 if test else -1) / ((space.tree.size / 2) ** orders).prod(axis=1)
                )[:, None]
        return found | too_wavy(space.basis, slopes, len(found))

    @cached_property
    def _unshifted(self) -> Assembly:
        return Assembly(self.layout, replace(self.weights, eigenvalue=2 * self.weights.eigenvalue or 1))

    def _image(self, vector: Array) -> list[Array]:
        """B is the change in the Jacobian, per unit of the eigenvalue."""
        other, loads = self._unshifted, []
        step = other.weights.eigenvalue - self.weights.eigenvalue
        for element, u, ours, theirs in zip(
            self.layout.elements, self.layout.orthonormal(vector), self.tangents, other.affine, strict=True
        ):
            assert theirs.tangent is not None
            before, after = (
                element.applied([t for t in own.terms if not t.test + t.operand], u)
                for own in (ours, theirs.tangent)
            )
            loads.append(np.zeros((len(u), element.size)))
            loads[-1][:, : element.count] = (before - after) / step
        return self.assembly.solve(self.factors, loads)

    def image(self, vector: Array, guess: float) -> Array:
        return self.layout.coefficients(self._image(vector))

    def mode(self, vector: Array, value: float) -> WeakSolution:
        vectors = [(value - self.weights.eigenvalue) * y for y in self._image(vector)]
        return replace(
            self,
            state=State(replace(self.state.patches, coefficients=vector), np.zeros(0)),
            vectors=vectors,
            converged=True,
        )

    @cached_property
    def compliance(self) -> float:
        """By inverse iteration, how much more the softest change yields than diffusion across the whole
        domain would. It is huge if the problem is singular."""
        space, count = self.layout, len(self.layout.basis)
        stiffness = (
            np.array([t.stiffness for t in self.tangents]) * space.tree.size[:, None, space.balance.space]
        )
        springs = (stiffness / (2 * space.basis.degree * space.tree.box.size[space.balance.space] ** 2)).min(
            axis=2, keepdims=True
        )
        change = (
            stream(0, "compliance").normal(size=(len(springs), space.balance.count, count))
            * (np.arange(count) <= space.basis.dim)
            * self.sizes[:, None]
        )
        growth = 0.0
        for _ in range(2):
            before = space.volumes @ (springs * change**2).sum(axis=(1, 2))
            loads = [
                np.pad(load, ((0, 0), (0, y.shape[1] - count)))
                for load, y in zip(springs * change, self.vectors, strict=True)
            ]
            change = np.array([y[:, :count] for y in self.assembly.solve(self.factors, loads, rough=True)])
            growth = np.sqrt(space.volumes @ (springs * change**2).sum(axis=(1, 2)) / before)
        return float(np.nan_to_num(growth, nan=np.inf, posinf=np.inf))


class WeakForm:
    def __init__(self, walls: Walls, basis: Basis, store: Store) -> None:
        self.walls = walls
        self.equations = walls.equations
        self.basis = basis
        self.store = store
        self.memo = Memo()

    def solve(
        self,
        state: State,
        weights: Weights,
        goal: float,
        least: Array,
        earlier: Patches | None = None,
        most_steps: int = NEWTON_STEPS,
    ) -> WeakSolution:
        space = Space(self.walls, state.patches.tree, self.basis, self.memo)
        newton = Newton(Assembly(space, weights, earlier), self.store, least)
        with np.errstate(all="ignore"):
            converged, left = newton.run(
                space.vectors(state.patches.coefficients), goal, most_steps or (not space.problem.eigenvalue)
            )
        patches = replace(state.patches, coefficients=space.coefficients(newton.vectors))
        return WeakSolution(
            State(patches, state.constants),
            converged,
            left,
            newton.assembly,
            newton.tangents,
            newton.factors,
            newton.vectors,
            newton.sizes(newton.vectors),
        )


class Newton:
    def __init__(self, assembly: Assembly, store: Store, least: Array) -> None:
        self.assembly, self.space, self.store, self.least = assembly, assembly.space, store, least

    def _linearise(self) -> list[Array]:
        integrals = self.assembly.integrals(self.vectors, slopes=True)
        self.tangents = [local.tangent for local in integrals if local.tangent]
        self.factors = self.assembly.factor(self.tangents, self.store)
        return self._step(self.vectors, self.assembly.residual(self.vectors, integrals, self.tangents))

    def _step(
        self, vectors: list[Array], residual: list[Array] | None = None, rough: bool = False
    ) -> list[Array]:
        assembly = self.assembly
        if residual is None:
            residual = assembly.residual(vectors, assembly.integrals(vectors, slopes=False), self.tangents)
        step = assembly.solve(self.factors, [-rows for rows in residual], rough=rough)
        for gauge in self.space.walls.gauges:
            self._level(gauge.slots[0][0], vectors, step, residual)
        return step

    def _level(self, p: int, vectors: list[Array], step: list[Array], residual: list[Array]) -> None:
        """Add the constant to the pressure's step that makes it meet its gauge."""
        space, (gauge,) = self.space, self.space.walls.gauges
        patches = Patches(
            space.tree, space.basis, space.coefficients([y + s for y, s in zip(vectors, step, strict=True)])
        )
        if gauge.place.dimension:

            def rule(leaf: int) -> quadrature.Rule:
                return quadrature.rule(space.cutters[leaf], gauge.place, space.tree[leaf], space.basis.degree)

            rules = space.memo.each([("gauge", key) for key in space.keys], rule)
            x, weight, normal = map(np.hstack, zip(*rules, strict=True))
        else:
            (x, normal), weight = space.problem.pilot(gauge.place, 1), np.ones(1)
        values = space.problem.known(x, normal) | {
            MEASURE: weight.sum(),
            gauge.variables[0]: patches.jet(x, gauge.slots, space.problem.zone(x))[0],
        }
        excess, slope = gauge.formula(values, len(weight)) @ weight
        for cell, s in zip(space.cells, step, strict=True):
            s[p, 0] -= excess / slope * cell.volume.one[0]
        net = sum(
            v * rows[p, 0] * cell.volume.one[0]
            for v, rows, cell in zip(space.box_volumes, residual, space.cells, strict=True)
        )
        self.leak = abs(net) / (space.box_volumes @ space.filled)

    @cached_property
    def _strengths(self) -> Array:
        """What a unit of each unknown adds to each law, across the whole tree."""
        space, balance = self.space, self.space.balance
        found, lengths = np.zeros((balance.count,) * 2), np.r_[1, space.tree.box.size[balance.axes]]
        for law, test, unknown, operand, slope, _ in self.tangents[int(space.volumes.argmax())].terms:
            found[law, unknown] += np.abs(slope).max() / (lengths[test] * lengths[operand])
        return found

    def sizes(self, *iterates: list[Array]) -> Array:
        own = np.fmax.reduce([self.space.sizes(self.space.coefficients(vectors)) for vectors in iterates])
        return completed(np.fmax(own, self.least), self._strengths, self.assembly.weights.negligible)

    def _length(self, parts: Iterable[Array], scales: Array) -> float:
        """The worst unknown's norm. Each patch's part has shape (unknowns, orthonormal coefficients)."""
        squares = np.array([(part**2).sum(axis=1) for part in parts])
        return float(np.sqrt((scales * squares).sum(axis=0).max()))

    def run(self, vectors: list[Array], goal: float, most_steps: int) -> tuple[bool, float]:
        """Whether it converged, and the relative length of the next step."""
        space, count = self.space, len(self.space.basis)
        self.vectors, self.leak = vectors, 0.0
        start = Patches(space.tree, space.basis, space.coefficients(vectors))
        barriers = Barriers(space.problem, space.equations.denominators, start, {})
        step, damping, left, fresh = self._linearise(), 1.0, np.inf, True
        for _ in range(most_steps):
            trial = [y + damping * s for y, s in zip(self.vectors, step, strict=True)]
            sizes = self.sizes(self.vectors, trial)
            scales = (space.damping(space.coefficients(trial))[..., 0] / sizes) ** 2 * space.volumes[:, None]
            length = self._length((s[:, :count] for s in step), scales)
            jumps = (element.jumps(y) for element, y in zip(space.elements, trial, strict=True))
            gaps = self._length(jumps, scales * np.isin(np.arange(len(sizes)), space.balance.primal))
            enough = max(goal, BELOW_GAPS * min(gaps, BELOW_GAPS), ROUNDING)
            onward = self._step(trial, rough=REDUCTION * length < enough)
            left = self._length((s[:, :count] for s in onward), scales)
            allowed = not barriers.crossed(space.coefficients(trial), {})
            if allowed and left < enough:
                self.vectors = [y + (left < length) * s for y, s in zip(trial, onward, strict=True)]
                if self.leak > BELOW_GAPS**2 * (self._strengths @ sizes)[space.balance.multipliers].sum():
                    raise Unsuitable("what flows in does not flow out")
                return True, left
            if allowed and decreases(length, left, damping):
                self.vectors = trial
                fresh = not self.assembly.linear and (left > FAST * length or damping < 1)
                step = self._linearise() if fresh else onward
                damping = lengthened(damping)
            elif self.assembly.linear or (fresh and not (damping := shortened(damping))):
                break
            elif not fresh:
                step, fresh = self._linearise(), True
        return False, left
