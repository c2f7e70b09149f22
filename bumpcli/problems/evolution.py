"""Read a problem as u_t = N[u] on a box, with its initial state and its wall values."""

from dataclasses import dataclass

import sympy
from sympy import Expr

from bumpcli.errors import InputError
from bumpcli.geometry.places import Wall
from bumpcli.geometry.shapes import Face
from bumpcli.problems.problem import Problem, Relation

Side = tuple[int, int]  # (axis, 0 for its low end or 1 for its high end)


@dataclass(frozen=True)
class Evolution:
    problem: Problem
    time: int
    rates: dict[int, Expr]  # N[u], per unknown
    starts: dict[int, Expr]
    pinned: list[dict[Side, Expr]]  # per unknown, its value on each side where that is given
    periodic: set[int]
    others: list[Relation]  # wall conditions on derivatives

    @staticmethod
    def of(problem: Problem) -> "Evolution":
        """Raises InputError, with the reason, if the problem has another form."""
        time, count = problem.time, len(problem.unknowns)
        if time is None or not problem.space:
            raise InputError("it needs time t and at least one spatial coordinate")
        if not problem.region.plain or problem.data:
            raise InputError("it needs a plain box, with no shapes and no data")
        if problem.symbols.parameters or any(c.place.bounds for c in problem.conditions):
            raise InputError("it takes no parameters, and no condition on a part of a wall")
        rates = dict(filter(None, (_solved(e, (time,), time) for e in problem.equations)))
        if len(rates) != count or len(problem.equations) != count:
            raise InputError("it needs one equation u_t = N[u] for each unknown")
        form = Evolution(problem, time, rates, {}, [{} for _ in rates], set(), [])
        for condition in problem.conditions:
            form._add(condition)
        if len(form.starts) != count:
            raise InputError("it needs the initial value of each unknown")
        return form

    def _add(self, condition: Relation) -> None:
        place, domain = condition.place, self.problem.domain
        value = _solved(condition, (), self.time) if len(condition.slots) == 1 else None
        if isinstance(place, Wall) and not place.fixed:
            if condition.periodic is not None:
                self.periodic.add(condition.periodic)
            elif value is None or condition.residual.has(*self.problem.symbols.normals.values()):
                self.others.append(condition)
            else:
                for face in (patch for patch, _ in place.pieces if isinstance(patch, Face)):
                    end = int(face.box.lo[face.axis] == domain.hi[face.axis])
                    self.pinned[value[0]][face.axis, end] = value[1]
        elif value and not isinstance(place, Wall) and place.fixed == {self.time: domain.lo[self.time]}:
            self.starts[value[0]] = value[1]
        else:
            raise InputError(f"it cannot impose '{condition.text}', only initial values and walls")

    def lift(self, unknown: int, level: float = 0.0) -> Expr:
        """A function with the given wall values, by Coons' blending one axis after another."""
        result, domain = sympy.S(level), self.problem.domain
        for axis in self.problem.space:
            x, bounds = self.problem.symbols.coordinates[axis], (domain.lo[axis], domain.hi[axis])
            s = (x - bounds[0]) / domain.size[axis]
            given = {end: g for (a, end), g in self.pinned[unknown].items() if a == axis}
            blends = (1 - s, s) if len(given) == 2 else (1, 1)
            result += sum(blends[end] * (g - result).subs(x, bounds[end]) for end, g in given.items())
        return result


def _solved(relation: Relation, axes: tuple[int, ...], time: int) -> tuple[int, Expr] | None:
    """(unknown, right side), if the relation can be solved for that one derivative."""
    leading = [slot for slot in relation.slots if slot[1] == axes or time in slot[1]]
    if len(leading) != 1 or leading[0][1] != axes:
        return None
    symbol = relation.symbols.jet(leading[0])
    if (slope := relation.residual.diff(symbol)).has(symbol) or slope == 0:
        return None
    return leading[0][0], -relation.residual.subs(symbol, 0) / slope
