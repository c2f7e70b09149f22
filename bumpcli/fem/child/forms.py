"""A system's weak form in NGSolve: ∫F·∇v − ∫Sv − ∮gv = 0, with g the flux through the walls.

Components that are held along the axes are left out of the space. Oblique ones, as on a curved wall that
slides, are held by Nitsche's method.
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property, reduce
from typing import Any

import ngsolve as ng
import numpy as np

from bumpcli.fem.child.unfolding import qualities
from bumpcli.fem.messages import Gauge, System, Tape, WallLaw

NITSCHE = 10.0  # times the stiffness and p²/h: well above the constant of the trace inequality
BONUS = 2  # on the degree of the quadrature, for coefficients that vary
BENT = 0.8  # of an element's largest Jacobian: one with a smaller needs a finer rule
OPERATIONS: dict[str, Callable[..., Any]] = {
    **{
        name: getattr(ng, name)
        for name in [
            "sin",
            "cos",
            "tan",
            "asin",
            "acos",
            "atan",
            "atan2",
            "sinh",
            "cosh",
            "exp",
            "log",
            "erf",
        ]
    },
    "Add": lambda *terms: reduce(operator.add, terms),
    "Mul": lambda *factors: reduce(operator.mul, factors),
    "Pow": lambda base, exponent: ng.exp(exponent * ng.log(base)),
    "Root": ng.sqrt,
    "Reciprocal": lambda a: ng.IfPos(a * a, 1 / a, 0),
    "Exponential": ng.exp,
    "tanh": lambda a: ng.IfPos(a, 1, -1) * (2 / (1 + ng.exp(ng.IfPos(a, -2 * a, 2 * a))) - 1),
    "erfc": lambda a: 1 - ng.erf(a),
    "Below": lambda a, b: ng.IfPos(b - a, 1, 0),
    "Signum": lambda a: ng.IfPos(a, 1, ng.IfPos(-a, -1, 0)),
    "Magnitude": lambda a: ng.IfPos(a, a, -a),
    "Choose": lambda test, a, b: ng.IfPos(test - 0.5, a, b),
}


class Translator:
    """From tapes to coefficient functions, with some fields in the unknowns' places."""

    def __init__(self, forms: Forms, fields: Sequence[Any], sign: Any = 1) -> None:
        """`sign` turns the normal outwards. On the skeleton it points there already."""
        self.forms, self.fields, self.sign, self.done = forms, fields, sign, dict[int, Any]()

    def __call__(self, tape: Tape) -> Any:
        if not isinstance(tape, tuple):
            return ng.CF(tape)
        if id(tape) not in self.done:
            self.done[id(tape)] = tape, self._translated(tape)
        return self.done[id(tape)][1]

    def _translated(self, tape: Tape) -> Any:
        forms = self.forms
        match tape:
            case "x", i:
                return forms.unit * (ng.x, ng.y, ng.z)[i]
            case "n", i:
                return self.sign * forms.normal[i]
            case "u", k:
                return self.fields[k]
            case "slope", k, i:
                return ng.grad(self.fields[k])[i] / forms.unit
            case "rate", k:
                return forms.lead * self.fields[k] + forms.history.components[k]
            case "number", j:
                return forms.numbers[j]
            case "by domain", *values:
                return ng.CF(values)
            case "Pow", base, float(exponent):
                return self(base) ** (int(exponent) if exponent.is_integer() else exponent)
        return OPERATIONS[tape[0]](*map(self, tape[1:]))

    def dotted(self, tapes: Iterable[Tape], others: Iterable[Any]) -> Any:
        """None if there is no term."""
        terms = [self(tape) * other for tape, other in zip(tapes, others, strict=True) if tape != 0]
        return reduce(operator.add, terms) if terms else None


class Forms:
    """In time, each unknown's rate is `lead` times its value, plus `history`."""

    def __init__(self, mesh: Any, unit: float, system: System, degree: int, outwards: Any) -> None:
        self.mesh, self.unit, self.system, self.degree = mesh, unit, system, degree
        self.unknowns, self.normal = range(len(system.laws)), ng.specialcf.normal(mesh.dim)
        self.space = ng.FESpace([self._space(k) for k in self.unknowns])
        self.trial, self.test = self.space.TnT()
        self.u, self.history = ng.GridFunction(self.space), ng.GridFunction(self.space)
        self.lead, self.numbers = ng.Parameter(0), [ng.Parameter(0) for _ in range(system.numbers)]
        self.symbolic, self.current = Translator(self, self.trial), Translator(self, self.u.components)
        self.on_walls = Translator(self, self.trial, outwards)
        self.free = np.array(list(self.space.FreeDofs()), bool)
        self.owners = np.repeat(self.unknowns, [own.ndof for own in self.space.components])  # of each weight
        self.whole = self._balance(reacting=False)
        for law in (law for law in system.walls if law.projector):
            self._add(self.whole, self._nitsche(law), self._over(law.faces, skeleton=True))

    def region(self, faces: Iterable[int]) -> Any:
        mask = ng.BitArray(len(self.mesh.GetBoundaries()))
        mask.Clear()
        for face in faces:
            mask.Set(face)
        return ng.Region(self.mesh, ng.BND, mask)

    def _holding(self, k: int) -> list[int]:
        return [face for law in self.system.walls if k in law.values for face in law.faces]

    def _space(self, k: int) -> Any:
        """A pressure has one degree less, as in Taylor and Hood's elements."""
        order = self.degree - (k in self.system.pressures)
        return ng.H1(self.mesh, order=order, dirichlet=self.region(self._holding(k)))

    def _over(self, faces: Iterable[int], skeleton: bool = False) -> Any:
        """Only on the skeleton are gradients known."""
        return ng.ds(definedon=self.region(faces), skeleton=skeleton, bonus_intorder=BONUS)

    def _add(self, form: Any, integrand: Any, measure: Any, factor: float = 1.0) -> None:
        if integrand is not None:
            form += (factor * integrand).Compile() * measure

    def _slopes(self, fields: Sequence[Any]) -> list[Any]:
        return [ng.grad(field)[i] / self.unit for field in fields for i in range(self.mesh.dim)]

    def _through(self, k: int) -> Any:
        """Fₖ·n"""
        return self.symbolic.dotted(self.system.laws[k][1:], (self.normal[i] for i in range(self.mesh.dim)))

    def _balance(self, reacting: bool) -> Any:
        """With `reacting`, it lacks the flux through the walls that hold an unknown."""
        form, laws = ng.BilinearForm(self.space, nonassemble=reacting, check_unused=False), self.system.laws
        tapes = [*(law[0] for law in laws), *(flux for law in laws for flux in law[1:])]
        tests = [*(-v for v in self.test), *self._slopes(self.test)]
        for elements, bonus in self._rules:
            measure = ng.dx(definedonelements=ng.BitArray(elements.tolist()), bonus_intorder=bonus)
            self._add(form, self.symbolic.dotted(tapes, tests), measure)
        for law in self.system.walls:
            reactions = law.reacting if reacting else []
            fluxes = [0 if k in reactions else flux for k, flux in enumerate(law.flux)]
            self._add(form, self.on_walls.dotted(fluxes, self.test), self._over(law.faces), -1 / self.unit)
        return form

    @cached_property
    def _rules(self) -> list[tuple[np.ndarray, int]]:
        """Sets of elements, and what their quadrature gets on top. In three coordinates, that is dear."""
        bent, usual = qualities(self.mesh) < BENT, BONUS * (not self.system.linear or self.mesh.dim < 3)
        return [
            (own, bonus) for own, bonus in ((~bent, usual), (bent, max(usual, self.degree - 1))) if own.any()
        ]

    def _nitsche(self, law: WallLaw) -> Any:
        """−QF(u)n·v − Q(u − g)·F′(v)n + κ Q(u − g)·v. The tangent F′ is that of the iterate."""
        dim, slopes, terms = self.mesh.dim, self._slopes(self.test), []
        stiffness = sum(self.current(self.system.stiffness[j][j]) for j in self._rows(law)) / dim
        penalty = NITSCHE * stiffness * self.degree**2 / (self.unit * ng.specialcf.mesh_size)
        for k in law.reacting:
            gap = self.symbolic.dotted(law.projector[k], self.trial) - self.symbolic(law.target[k])
            held = self.symbolic.dotted(law.projector[k], self.test)
            rows = (self.current.dotted(self.system.stiffness[k * dim + i], slopes) for i in range(dim))
            pull = reduce(operator.add, (row * self.normal[i] for i, row in enumerate(rows)))
            terms.append(gap * (penalty * self.test[k] - pull) - self._through(k) * held)
        return reduce(operator.add, terms) / self.unit

    def _rows(self, law: WallLaw) -> list[int]:
        return [k * self.mesh.dim + i for k in law.reacting for i in range(self.mesh.dim)]

    def interpolated(self, fields: Sequence[Any]) -> np.ndarray:
        found = ng.GridFunction(self.space)
        for component, field in zip(found.components, fields, strict=True):
            component.Set(field, bonus_intorder=BONUS)
        return found.vec.FV().NumPy().copy()

    def held_values(self) -> np.ndarray:
        found, count = ng.GridFunction(self.space), len(self.mesh.GetBoundaries())
        for k, component in enumerate(found.components):
            tapes = {f: law.values[k] for law in self.system.walls if k in law.values for f in law.faces}
            if any(tape != 0 for tape in tapes.values()):
                by_face = ng.CF([self.on_walls(tapes.get(face, 0.0)) for face in range(count)])
                component.Set(by_face, definedon=self.region(tapes), dual=True, bonus_intorder=BONUS)
        return found.vec.FV().NumPy().copy()

    def applied(self, operation: Callable[[Any, Any], Any], values: np.ndarray) -> np.ndarray:
        given, found = self.u.vec.CreateVector(), self.u.vec.CreateVector()
        given.FV().NumPy()[:] = values
        operation(given, found)
        return found.FV().NumPy().copy()

    def functional(self, gauge: Gauge) -> np.ndarray:
        form, tests = ng.LinearForm(self.space), Translator(self, self.test)
        integrand = self.current.dotted(gauge.slopes.values(), map(tests, gauge.slopes))
        if gauge.point is not None:
            form += integrand(*(at / self.unit for at in gauge.point))
        else:
            form += integrand * (ng.dx if gauge.faces is None else self._over(gauge.faces, skeleton=True))
        power = 0 if gauge.point is not None else self.mesh.dim - (gauge.faces is not None)
        return form.Assemble().vec.FV().NumPy() * self.unit**power

    @cached_property
    def _reacting(self) -> tuple[Any, Any]:
        mass, dofs = ng.BilinearForm(self.space, check_unused=False), ng.BitArray(self.space.ndof)
        dofs.Clear()
        for k in self.unknowns:
            if faces := [f for law in self.system.walls if k in law.reacting for f in law.faces]:
                mass += self.trial[k] * self.test[k] / self.unit * self._over(faces)
                own, first = self.space.components[k].GetDofs(self.region(faces)), self.space.Range(k).start
                for dof in np.flatnonzero(list(own)).tolist():
                    dofs.Set(first + dof)
        return self._balance(reacting=True), mass.Assemble().mat.Inverse(dofs, inverse="sparsecholesky")

    def reactions(self, values: np.ndarray) -> np.ndarray:
        """The continuous flux through the walls that hold, with which all forces balance (Wheeler, 1973)."""
        balance, inverse = self._reacting
        return self.applied(inverse.Mult, self.applied(balance.Apply, values))
