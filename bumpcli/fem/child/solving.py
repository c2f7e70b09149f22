"""Newton's method and the eigenvalues, on NGSolve's sparse factors."""

from __future__ import annotations

import math
from typing import Any

import ngsolve as ng
import numpy as np
from scipy.sparse.linalg import LinearOperator, eigs, eigsh

from bumpcli.arrays import Array
from bumpcli.fem.child.forms import Forms
from bumpcli.fem.child.pencil import Pencil
from bumpcli.numerics.newton import Newton, Trial
from bumpcli.numerics.softest import softest

SYMMETRIC = 1e-10  # of a product: a matrix that is so near its transpose has Cholesky's factors
SPRING = 1e-11  # of the diagonal: it holds what only the gauges fix, in the factors alone
SINGULAR = 1e14  # a mode that yields so much more than the diagonal is held by rounding alone
STALE = 0.25  # factors are kept while the time step's leading weight is within this share of theirs
SLIGHT = 1e-6  # of the largest unknown: a smaller one's steps are measured against this
STEPS = 25  # of Newton's method
LEAST_STAGE = 1 / 256  # of the load


class Factors:
    """Of the Jacobian at the forms' iterate, bordered by the gauges."""

    def __init__(self, forms: Forms, pencil: Pencil | None = None) -> None:
        self.forms, self.lead = forms, forms.lead.Get()
        if pencil:
            pencil.write_jacobian()
        else:
            forms.whole.AssembleLinearization(forms.u.vec)
        self.matrix = forms.whole.mat
        entries, columns, starts = (np.asarray(own) for own in self.matrix.CSR())
        on_diagonal = np.flatnonzero(
            columns == np.repeat(np.arange(len(starts) - 1), np.diff(starts).astype(int))
        )
        self.diagonal = np.abs(entries[on_diagonal]) * forms.free
        self.gauges = np.reshape(
            [forms.functional(own) for own in forms.system.gauges], (-1, len(forms.free))
        )
        if len(self.gauges):
            self.matrix.AsVector().FV().NumPy()[on_diagonal] += SPRING * self._springs(entries, starts)
        self.inverses = [self._inverse(block) for block in forms.system.blocks]
        self.responses = np.reshape([self.solved(row) for row in self.gauges], self.gauges.shape)

    def is_symmetric(self, dofs: Array) -> bool:
        a, b = np.random.default_rng(0).normal(size=(2, len(dofs))) * dofs
        one, other = self.times(a) * b, self.times(b) * a
        return bool(abs(one.sum() - other.sum()) < SYMMETRIC * np.abs(one).sum())

    def _inverse(self, block: list[int]) -> Any:
        dofs = self.forms.free & np.isin(self.forms.owners, block)
        definite = self.is_symmetric(dofs) and not set(block) & set(self.forms.system.pressures)
        return self.matrix.Inverse(
            ng.BitArray(dofs.tolist()), inverse="sparsecholesky" if definite else "umfpack"
        )

    def _springs(self, entries: Array, starts: Array) -> Array:
        """A pressure has no diagonal of its own; it gets that of its Schur complement."""
        squares = np.add.reduceat(entries**2, starts[:-1].astype(int))
        return np.where(self.diagonal > 0, self.diagonal, squares / self.diagonal.max())

    def times(self, values: Array) -> Array:
        return self.forms.applied(self.matrix.Mult, values)

    def solved(self, load: Array) -> Array:
        """Block by block, as a temperature comes before the stress that it causes."""
        first, *others = self.inverses
        found = self.forms.applied(first.Mult, load)
        for inverse in others:
            found += self.forms.applied(inverse.Mult, load - self.times(found))
        return found

    def step(self, values: Array, residual: Array, held: Array) -> Array:
        gap = np.where(self.forms.free, 0, held - values)
        step = gap - self.solved(residual + self.times(gap))
        if len(self.gauges):
            unmet = [own.value for own in self.forms.system.gauges] - self.gauges @ (values + step)
            step += np.linalg.lstsq(self.gauges @ self.responses.T, unmet)[0] @ self.responses
        return step

    def loose_mode(self) -> Array | None:
        """A change that nothing resists, if there is one."""

        def respond(change: Array) -> Array:
            return self.solved(self.diagonal * change)

        start = np.random.default_rng(0).normal(size=len(self.diagonal))
        mode, growth = softest(respond, lambda a, b: a @ (self.diagonal * b), start)
        return None if growth < SINGULAR or len(self.gauges) else np.nan_to_num(mode)


class Iteration(Newton):
    def __init__(self, forms: Forms, goal: float) -> None:
        self.forms, self.goal = forms, goal
        self.values: Array = forms.u.vec.FV().NumPy()  # a view
        self.known: Factors | None = None
        self.pencil: Pencil | None = None
        self.groups = [np.isin(forms.owners, own) for own in forms.system.groups]
        self.offset: Array | float = 0.0
        self.held = self.values

    def linearise(self, urgent: bool) -> None:
        forms, system = self.forms, self.forms.system
        change = abs(forms.lead.Get() / self.known.lead - 1) if self.known and self.known.lead else math.inf
        self.fresh = urgent or change > STALE
        if self.fresh:
            self.known = None  # to free its memory first
            self.known = Factors(forms, self.pencil)
        self.linear = system.linear and (self.fresh or (system.constant and change < 1e-9))
        self.fresh |= self.linear
        self.step = self._step(self.values)

    def _residual(self, values: Array) -> Array:
        if self.pencil:
            return self.pencil.residual(values)
        return self.forms.applied(self.forms.whole.Apply, values)

    def _step(self, values: Array) -> Array:
        assert self.known is not None
        return self.known.step(values, self._residual(values) - self.offset, self.held)

    def attempt(self, damping: float) -> Trial:
        values = self.values + damping * self.step
        self.attempted = values, self._step(values)
        sizes = np.array(
            [max(np.linalg.norm(own[group]) for own in (values, self.values)) for group in self.groups]
        )
        sizes = np.maximum(sizes, SLIGHT * sizes.max() + 1e-300)
        length, left = (
            float(np.max([np.linalg.norm(step[group]) for group in self.groups] / sizes))
            for step in (self.step, self.attempted[1])
        )
        return Trial(length, left if math.isfinite(left) else math.inf, self.goal)

    def accept(self) -> None:
        self.values[:], self.step = self.attempted
        self.fresh = self.linear

    def polish(self) -> None:
        self.values += self.step

    def solve(self) -> bool:
        forms = self.forms
        if forms.system.linear and forms.system.constant and forms.lead.Get():
            self.pencil = self.pencil or Pencil(forms)
            self.pencil.follow()
        self.offset, self.held = 0.0, self.pencil.held if self.pencil else forms.held_values()
        return self.run(STEPS)[0]

    def solve_by_stages(self) -> bool:
        """Where Newton's method fails, the first residual and the held values are let in little by little."""
        start = self.values.copy()
        if (converged := self.solve()) or self.forms.system.linear:
            return converged
        residual, held, reached, stage, last = self._residual(start), self.held, 0.0, 0.25, start
        while reached < 1 and stage >= LEAST_STAGE:
            share = min(1.0, reached + stage)
            self.values[:] = last
            self.offset = (1 - share) * residual
            self.held = start + share * (held - start)
            if self.run(STEPS)[0]:
                reached, stage, last = share, 2 * stage, self.values.copy()
            else:
                stage /= 4
        self.values[:] = last
        return reached == 1


def eigenpairs(forms: Forms, shift: float, scale: float, count: int, goal: float) -> tuple[Array, Array]:
    """Those of A − λB that are nearest to the shift. λ is the first of the forms' numbers."""
    forms.numbers[0].Set(shift + scale)
    forms.whole.AssembleLinearization(forms.u.vec)
    mass = forms.whole.mat.CreateMatrix()
    mass.AsVector().data = forms.whole.mat.AsVector()
    forms.numbers[0].Set(shift)
    factors, size = Factors(forms), len(forms.free)
    entries = mass.AsVector().FV().NumPy()
    entries[:] = (factors.matrix.AsVector().FV().NumPy() - entries) / scale

    def weighed(values: Array) -> Array:
        return forms.applied(mass.Mult, values.ravel() * forms.free) * forms.free

    def operator(function: Any) -> LinearOperator:
        return LinearOperator((size, size), function, dtype=float)

    start = factors.solved(weighed(np.random.default_rng(0).normal(size=size)))
    if factors.is_symmetric(forms.free) and start @ weighed(start) > 0:
        solver, weights = operator(factors.solved), operator(weighed)
        values, modes = eigsh(solver, count, weights, shift, v0=start, tol=goal, OPinv=solver)
    else:
        values, modes = eigs(operator(lambda z: factors.solved(weighed(z))), count, v0=start, tol=goal)
        values = shift + 1 / values
    order = np.argsort(np.abs(values - shift), kind="stable")
    return values[order], modes.T[order].real
