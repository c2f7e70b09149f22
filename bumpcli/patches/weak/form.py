"""The weak form on one tree: Newton's method, and the indicators of its solution."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from sympy import Expr

from bumpcli.arrays import Array, stream
from bumpcli.geometry.places import Inside
from bumpcli.numerics.newton import ROUNDING, Newton, Trial
from bumpcli.numerics.softest import softest
from bumpcli.patches.basis import Basis
from bumpcli.patches.equations import Term
from bumpcli.patches.forms import NEWTON_STEPS, Diagnosis, Form, Indicators, Softest, Solved, State, Weights
from bumpcli.patches.linalg.dissection import Store
from bumpcli.patches.linalg.fronts import Fronts
from bumpcli.patches.linalg.twolevel import REDUCTION
from bumpcli.patches.memo import Memo
from bumpcli.patches.poles import Barriers
from bumpcli.patches.solution import Patches
from bumpcli.patches.truncation import too_wavy, truncation
from bumpcli.patches.weak.assembly import Assembly
from bumpcli.patches.weak.elements import Given, Tangent
from bumpcli.patches.weak.goals import Goals
from bumpcli.patches.weak.space import Space, Walls
from bumpcli.problems.divergence import Unsuitable
from bumpcli.problems.sizes import completed

BELOW_GAPS = 0.01  # a step this much smaller than the gaps between patches gains nothing
ROUGH = 1e-4  # the loosest that the gaps may make the goal of Newton's method
LEAK = 1e-4  # of the flow: the most by which what enters may differ from what leaves
EFFICIENCY = 0.7  # the error for each unit of the indicators, until a check has measured it
SOFTER = 100  # a slope that falls by this factor, from near its largest, has been switched off
FIRM, LOST = 1e-4, 1e-12  # a resistance above the first needs no second look; one below the second is none


@dataclass(frozen=True)
class WeakSolution(Solved):
    layout: Space
    assembly: Assembly
    tangents: list[Tangent]
    factors: Fronts
    vectors: list[Array]

    @property
    def negatives(self) -> int | None:
        return self.factors.negatives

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
            return Indicators(by_axis, local, efficiency=EFFICIENCY)
        products = []
        for loads, given in self._goals.loads():
            adjoint = self.assembly.solve(self.factors, loads, transposed=True, rough=True)
            products.append(space.box_volumes * np.sqrt(energy * self._errors(adjoint, given)[2]))
        scores = np.fmax.reduce([local, *products])
        return Indicators(by_axis, scores, float(products[0].sum()), EFFICIENCY, covers_quantities=True)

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

    def softest(self, with_next: bool = False) -> Softest | None:
        """Its resistance is relative to that of diffusion across the whole domain."""
        space, count = self.layout, len(self.layout.basis)
        if not self.converged or space.problem.time is not None:
            return None
        springs = np.array([self.assembly.springs(*own) for own in enumerate(self.tangents)])[..., None]

        def respond(change: Array) -> Array:
            loads = space.padded(springs * change)
            return np.array([y[:, :count] for y in self.assembly.solve(self.factors, loads, rough=True)])

        def inner(a: Array, b: Array) -> float:
            return float(space.volumes @ (springs * a * b).sum(axis=(1, 2)))

        start = stream(0, "compliance").normal(size=(len(springs), space.balance.count, count))
        change, growth = softest(respond, inner, start * (space.basis.degrees <= 1) * self.sizes[:, None])
        return Softest(change, 1 / growth if growth > 0 else 0.0)

    def diagnosis(self, softest: Softest | None, richer: Solved, error: float, goal: float) -> Diagnosis:
        """A change is free if a richer basis resists it yet less. The strong form can say more about it."""
        if softest and softest.resistance < FIRM:
            theirs = richer.softest()
            if not theirs or not theirs.resistance > max(softest.resistance / 2, LOST):
                raise Unsuitable("the problem seems to be singular")
        return Diagnosis()


class WeakForm(Form):
    galerkin = True

    def __init__(self, walls: Walls, basis: Basis, store: Store) -> None:
        self.walls = walls
        self.equations = walls.equations
        self.basis = basis
        self.store = store
        self.memo = Memo()

    def failed(self, cause: str) -> None:
        raise Unsuitable(cause)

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
        with np.errstate(all="ignore"):
            newton = WeakNewton(Assembly(space, weights, earlier), self.store, state.patches, least, goal)
            converged, left = newton.run(most_steps or (not space.problem.eigenvalue))
        sizes, vectors = newton.sizes(newton.vectors), newton.vectors
        if converged and np.any(newton.leak > LEAK * (newton.strengths @ sizes)):
            raise Unsuitable("what enters does not balance what leaves, or a point or a mean bears a load")
        state = State(replace(state.patches, coefficients=space.coefficients(vectors)), state.constants)
        solved = state, converged, left, space, weights, sizes
        return WeakSolution(*solved, newton.assembly, newton.tangents, newton.factors, vectors)


class WeakNewton(Newton):
    def __init__(self, assembly: Assembly, store: Store, start: Patches, least: Array, goal: float) -> None:
        self.assembly, self.space, self.store = assembly, assembly.space, store
        self.least, self.goal, self.linear = least, goal, assembly.linear
        self.vectors, self.leak = self.space.vectors(start.coefficients), np.zeros(1)
        start = replace(start, coefficients=self.space.coefficients(self.vectors))
        self.barriers = Barriers(self.space.problem, self.space.equations.denominators, start, {})

    def linearise(self, urgent: bool) -> None:
        integrals = self.assembly.integrals(self.vectors, slopes=True)
        self.tangents = [local.tangent for local in integrals if local.tangent]
        self.factors = self.assembly.factor(self.tangents, self.store)
        self.step = self._step(self.vectors, self.assembly.residual(self.vectors, integrals, self.tangents))
        self.fresh = True

    def _step(
        self, vectors: list[Array], residual: list[Array] | None = None, rough: bool = False
    ) -> list[Array]:
        assembly = self.assembly
        if residual is None:
            residual = assembly.residual(vectors, assembly.integrals(vectors, slopes=False), self.tangents)
        step = assembly.unheld(self.factors, [-rows for rows in residual], rough=rough)
        if gauges := assembly.gauges:
            step, multipliers = gauges.met(step, -gauges.read(vectors) - gauges.levels)
            self.leak = gauges.force(multipliers)
        return step

    @cached_property
    def strengths(self) -> Array:
        """What a unit of each unknown adds to each law, across the whole tree."""
        space, balance = self.space, self.space.balance
        found, lengths = np.zeros((balance.count,) * 2), np.r_[1, space.tree.box.size[balance.axes]]
        for law, test, unknown, operand, slope, _ in self.tangents[int(space.volumes.argmax())].terms:
            found[law, unknown] += np.abs(slope).max() / (lengths[test] * lengths[operand])
        return found

    def sizes(self, *iterates: list[Array]) -> Array:
        own = np.fmax.reduce([self.space.sizes(self.space.coefficients(vectors)) for vectors in iterates])
        return completed(np.fmax(own, self.least), self.strengths, self.assembly.weights.negligible)

    def _length(self, parts: Iterable[Array], scales: Array) -> float:
        """The worst unknown's norm. Each patch's part has shape (unknowns, orthonormal coefficients)."""
        squares = np.array([(part**2).sum(axis=1) for part in parts])
        return float(np.sqrt((scales * squares).sum(axis=0).max()))

    def attempt(self, damping: float) -> Trial:
        space, count = self.space, len(self.space.basis)
        trial = [y + damping * s for y, s in zip(self.vectors, self.step, strict=True)]
        coefficients, sizes = space.coefficients(trial), self.sizes(self.vectors, trial)
        scales = (space.damping(coefficients)[..., 0] / sizes) ** 2 * space.volumes[:, None]
        length = self._length((s[:, :count] for s in self.step), scales)
        jumps = (element.jumps(y) for element, y in zip(space.elements, trial, strict=True))
        gaps = self._length(jumps, scales * np.isin(np.arange(len(sizes)), space.balance.primal))
        enough = max(self.goal, min(BELOW_GAPS * gaps, ROUGH), ROUNDING)
        onward = self._step(trial, rough=REDUCTION * length < enough)
        left = self._length((s[:, :count] for s in onward), scales)
        self.attempted = trial, onward
        left = np.inf if self.barriers.crossed(coefficients, {}) else left
        return Trial(length, left, enough, outdated=left < enough and self._released(trial))

    def _released(self, trial: list[Array]) -> bool:
        """Whether a contact has let go somewhere. The factors still hold it, so their steps are all short."""
        if not self.space.equations.kinked:
            return False
        tangents = [local.tangent for local in self.assembly.integrals(trial, slopes=True) if local.tangent]
        for before, after in zip(self.tangents, tangents, strict=True):
            for old, new in zip(before.terms, after.terms, strict=False):
                held, left = np.abs(old.slope), np.abs(new.slope)
                if (
                    old[:4] == new[:4]
                    and old.points is new.points
                    and np.any(held > SOFTER * left + held.max() / 2)
                ):
                    return True
        return False

    def accept(self) -> None:
        self.vectors, self.step = self.attempted
        self.fresh = self.linear

    def polish(self) -> None:
        self.vectors = [y + s for y, s in zip(self.vectors, self.step, strict=True)]
