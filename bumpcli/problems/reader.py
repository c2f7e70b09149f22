"""Turn a problem file's document into a Problem, naming the entry of any mistake."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from sympy import Expr, Symbol

from bumpcli import limits
from bumpcli.errors import InputError, located, unknown
from bumpcli.problems import checks
from bumpcli.problems.documents import KEYS, Document
from bumpcli.problems.expressions.algebra import bounded, number
from bumpcli.problems.expressions.parser import Scope, checked_name, constant, parse, split
from bumpcli.problems.expressions.symbols import Symbols
from bumpcli.problems.expressions.tokens import tokens
from bumpcli.problems.geometry.places import Inside, Wall
from bumpcli.problems.geometry.reader import interval, read_place, read_region
from bumpcli.problems.geometry.shapes import Box
from bumpcli.problems.inputs import InputFunction
from bumpcli.problems.problem import Problem, Relation, Truth, Values
from bumpcli.problems.tables.table import Table


def read_problem(document: Document, name: str, folder: Path) -> tuple[Problem, Truth]:
    """`name` is how messages refer to the file; tables are looked for in `folder`."""
    for key in document:
        if key not in KEYS:
            raise InputError(f"{name}: {unknown('key', key, KEYS)}")
    with located(name, ", "):
        reader = Reader(document, folder)
        problem = reader.problem(Path(name).stem)
        checks.check(problem)
        return problem, reader.truth(problem)


class Reader:
    def __init__(self, document: Document, folder: Path) -> None:
        self.document, self.folder = document, folder
        self.scope = Scope(self._symbols())
        for symbol in self.scope.symbols.coordinates:
            self.scope.declare(symbol.name, symbol)
        for u, name in enumerate(self.scope.symbols.unknowns):
            with located("unknowns"):
                self.scope.declare(name, self.scope.symbols.jet((u, ())))
        for name, value in self.section("constants", dict).items():
            with located(f"constants.{name}"):
                self.scope.declare(name, number(constant(value, self.scope)))
        bounds = []
        for name, value in self.section("domain", dict).items():
            with located(f"domain.{name}"):
                bounds.append(interval(value, self.scope))
        self.domain = Box(*np.array(bounds).T.copy())
        shapes = self.section("shapes", dict)
        self.region = read_region(document.get("region"), shapes, self.domain, self.scope)
        self.scope.on_switch = lambda e, axis: checks.refuse_jump(e, axis, self.scope.symbols, self.region)
        self.guesses: dict[Symbol, float] = {}
        for name, value in self.section("fit", dict).items():
            with located(f"fit.{name}"):
                symbol = Symbol(checked_name(name))
                self.guesses[symbol] = constant(value, self.scope)
                self.scope.declare(name, symbol)
        self.input = self._input()
        for name, value in self.section("define", dict).items():
            with located(f"define.{name}"):
                self.scope.declare(name, parse(value, self.scope))

    def section(self, key: str, kind: Any) -> Any:
        value: Any = self.document.get(key)
        if kind is list and isinstance(value, str):
            return [value]
        if value is not None and not isinstance(value, kind):
            wanted = "a list" if kind is list else "names with values, such as {a: 1}"
            raise InputError(f"{key}: expected {wanted}, not {value!r:.60}.")
        with located(key):
            limits.require(len(value or ()), limits.ENTRIES, "entries")
        return value or kind()

    def _symbols(self) -> Symbols:
        coordinates, names = list(self.section("domain", dict)), self.section("unknowns", list)
        with located("domain"):
            if not 1 <= len(coordinates) <= 5:
                raise InputError("give 1 to 5 coordinates, as in domain: {x: [0, 1], t: [0, 5]}.")
            for name in coordinates:
                if len(checked_name(name)) != 1 or name == "n":
                    raise InputError(f"'{name}' cannot be a coordinate: use one letter, but not n.")
        with located("unknowns"):
            limits.require(len(names), limits.UNKNOWNS, "unknowns")
            return Symbols([checked_name(c) for c in coordinates], [checked_name(u) for u in names or "u"])

    def _input(self) -> InputFunction | None:
        entries = self.section("inputs", dict)
        if not entries:
            return None
        (name, entry), *others = entries.items()
        names, keys = self.scope.symbols.coordinate_names, ("of", "length", "scale", "sensors")
        with located(f"inputs.{name}"):
            if others or not isinstance(entry, dict) or not {"of", "length"} <= set(entry):
                raise InputError("declare one input function, as in f: {of: x, length: 0.2}.")
            for key in set(entry) - set(keys):
                raise unknown("key", key, keys)
            if entry["of"] not in names:
                raise unknown("coordinate", entry["of"], names)
            settings = {"scale": 1, "sensors": 100} | entry
            length, scale, count = (constant(settings[key], self.scope) for key in keys[1:])
            if min(length, scale) <= 0 or count < 4:
                raise InputError("length and scale must be positive, with at least 4 sensors.")
            limits.require(count, limits.SENSORS, "sensors")
            axis, symbol = names.index(entry["of"]), Symbol(checked_name(name))
            self.scope.declare(name, symbol)
        self.scope.inputs.add(symbol)
        sensors = np.linspace(self.domain.lo[axis], self.domain.hi[axis], int(count))
        return InputFunction(symbol, axis, sensors, length, scale)

    def problem(self, name: str) -> Problem:
        equations, inside = [], Inside(self.region)
        for k, text in enumerate(self.section("equations", list)):
            with located(label := f"equations[{k}]"):
                words = _words(text)
                if len(split(words, "at", "on")) > 1:
                    raise InputError("an equation holds everywhere; move this to conditions.")
                equations.append(self._relation(label, text, self._difference(words), inside))
        problem = Problem(
            name, self.scope.symbols, self.region, tuple(equations), (), self.guesses, None, self.input
        )
        conditions = []
        for k, text in enumerate(self.section("conditions", list)):
            with located(label := f"conditions[{k}]"):
                conditions += self._condition(label, text, problem)
        completed = tuple(self._completed(c, conditions) for c in conditions)
        return replace(problem, conditions=completed, data=self._table("data", problem))

    def _difference(self, words: list[str]) -> Expr:
        sides = split(words, "=")
        if len(sides) != 2:
            raise InputError("write it as left = right, with one '=' and matching brackets.")
        return bounded(parse(sides[0], self.scope) - parse(sides[1], self.scope))

    def _relation(self, label: str, text: str, residual: Expr, place: Inside) -> Relation:
        symbols = self.scope.symbols
        if not symbols.slots_in(residual):
            raise InputError(f"'{text}' involves none of the unknowns ({', '.join(symbols.unknowns)}).")
        if residual.free_symbols & set(symbols.normals.values()) and not isinstance(place, Wall):
            raise InputError("a normal derivative has a meaning only on a side of the boundary.")
        fitted = tuple(s for s in self.guesses if s in residual.free_symbols)
        return Relation(label, text, residual, symbols, place, fitted=fitted)

    def _condition(self, label: str, text: Any, problem: Problem) -> list[Relation]:
        words = _words(text)
        if words[:1] == ["periodic"] and "=" not in words:
            if words[1:2] != ["in"] or len(words) < 3:
                raise InputError("write it as: periodic in x.")
            names = ["".join(part) for part in split(words[2:], ",", "and")]
            return [r for name in names for r in self._periodic(label, text, name, problem)]
        parts = split(words, "at", "on")
        if len(parts) != 2:
            raise InputError("write it as left = right at PLACE, as in: u = 0 at x = 0.")
        place = read_place(parts[1], self.region, self.scope, self.section("shapes", dict))
        return [self._relation(label, text, self._difference(parts[0]), place)]

    def _periodic(self, label: str, text: str, name: str, problem: Problem) -> list[Relation]:
        if name not in problem.coordinates:
            raise unknown("coordinate", name, problem.coordinates)
        axis, symbols = problem.coordinates.index(name), self.scope.symbols
        start = float(self.domain.lo[axis])
        place = Inside(self.region, {axis: start}) if name == "t" else Wall(self.region, plane=(axis, start))
        if not place.share:
            raise InputError(f"the region does not reach the ends of {name}, so it cannot be periodic.")
        slots = [
            (u, (axis,) * k)
            for u in range(len(symbols.unknowns))
            for k in range(max(1, problem.order(axis, u)))
        ]
        return [Relation(label, text, symbols.jet(slot), symbols, place, axis) for slot in slots]

    def _completed(self, condition: Relation, conditions: list[Relation]) -> Relation:
        """`rest` leaves out what others name; if that is all, what others name for its unknowns."""
        place = condition.place
        if not isinstance(place, Wall) or place.owner != "rest":
            return condition
        own = {u for u, _ in condition.slots}
        for others in (conditions, [c for c in conditions if own & {u for u, _ in c.slots}]):
            named = [wall for other in others for wall in _named_walls(other)]
            rest = replace(place, owner=None, without=tuple(named))
            if rest.share:
                return replace(condition, place=rest)
        raise InputError(f"{condition.label}: 'rest' is empty; other conditions name the whole boundary.")

    def _table(self, key: str, problem: Problem) -> Values | None:
        if (file := self.document.get(key)) is None:
            return None
        with located(key):
            if not isinstance(file, str):
                raise InputError("expected the path of a table.")
            path = table_path(self.folder, file)
            block = Table(path, problem.coordinates, problem.unknowns).read()
            x = np.stack([block.columns[name] for name in problem.coordinates])
            columns = {u: block.columns.get(name) for u, name in enumerate(problem.unknowns)}
            fields = {u: c for u, c in columns.items() if c is not None and np.isfinite(c).any()}
            if not fields:
                raise InputError(f"{path} has no values for {' or '.join(problem.unknowns)}.")
            if (outside := np.flatnonzero(~self.region.touches(x, slack=1e-3))).size:
                raise InputError(
                    f"{path}, line {block.lines[outside[0]]}: {problem.describe(x[:, outside[0]])} lies "
                    f"outside the region ({outside.size} rows do). Are the units those of the domain?"
                )
        return Values(x, fields)

    def truth(self, problem: Problem) -> Truth:
        entry, exact = self.document.get("exact"), {}
        if entry is not None and not isinstance(entry, dict):
            if len(problem.unknowns) > 1:
                raise InputError("exact: give a formula per unknown, as in exact: {u: ..., v: ...}.")
            entry = {problem.unknowns[0]: entry}
        for name, text in (entry or {}).items():
            with located(f"exact.{name}"):
                if name not in problem.unknowns:
                    raise unknown("field", name, problem.unknowns)
                formula = exact[problem.unknowns.index(name)] = parse(text, self.scope)
                if others := formula.free_symbols - set(problem.symbols.coordinates):
                    raise InputError(
                        f"it may use only coordinates and constants, not {min(map(str, others))}."
                    )
                checks.require_finite([formula], problem, *checks.trial_points(problem, problem.interior))
        return Truth(exact, self._table("reference", problem))


def table_path(folder: Path, file: str) -> Path:
    return folder / file.replace("\\", "/")


def _words(text: Any) -> list[str]:
    if not isinstance(text, str):
        hint = " A ':' has no place in it." if isinstance(text, Mapping) else ""
        raise InputError(f"expected text such as u_xx = 0, not {text!r:.60}.{hint}")
    return tokens(text)


def _named_walls(condition: Relation) -> list[Wall]:
    place = condition.place
    if not isinstance(place, Wall) or place.owner == "rest" or place.fixed:
        return []
    if (axis := condition.periodic) is None:
        return [place]
    return [place, replace(place, plane=(axis, float(place.region.domain.hi[axis])))]
