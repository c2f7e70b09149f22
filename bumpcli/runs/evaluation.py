"""A saved solution, evaluated anywhere."""

from __future__ import annotations

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from sympy import Expr, Symbol

from bumpcli.arrays import Array
from bumpcli.errors import InputError, located
from bumpcli.networks.methods.deeponet.network import Operator
from bumpcli.problems.expressions.complexes import J, parts
from bumpcli.problems.expressions.evaluation import Values
from bumpcli.problems.expressions.invariants import PrincipalValues
from bumpcli.problems.expressions.parser import parse_value
from bumpcli.problems.expressions.tensors import Value, components
from bumpcli.problems.problem import Problem
from bumpcli.problems.solutions import Modal, Solution
from bumpcli.problems.tables.files import open_table
from bumpcli.problems.window import Window, as_written
from bumpcli.runs.folder import RunFolder

UNUSUAL = 2.5  # standard deviations per mode


@dataclass(frozen=True)
class Evaluator:
    problem: Problem
    solution: Solution
    _parsed: dict[str, dict[str, Expr]] = field(default_factory=dict, repr=False)

    @staticmethod
    def of(folder: RunFolder) -> Evaluator:
        job = folder.job(device="cpu")
        return Evaluator.of_solution(job.task.problem, folder.solution(job))

    @staticmethod
    def of_solution(problem: Problem, solution: Solution) -> Evaluator:
        if isinstance(solution, Operator):
            problem = replace(problem, readings=None)
        return Evaluator(as_written(problem, solution.jet), solution)

    def mode(self, number: int) -> Evaluator:
        """Counted from 1, in ascending order of the eigenvalues."""
        if not isinstance(self.solution, Modal):
            raise InputError("only a problem with an eigenvalue has modes.")
        if not 1 <= number <= (last := len(self.solution.eigenvalues)):
            raise InputError(f"the modes are numbered from 1 to {last}, so there is no mode {number}.")
        return replace(self, solution=self.solution.mode(number - 1))

    def columns(self, name: str) -> list[str]:
        """A vector or a tensor has one for each component, as sigma[x,y] is. What is complex has two, such as
        u_x.real and u_x.imag."""
        return list(self._named(name))

    def shape(self, name: str) -> tuple[int, ...]:
        """That of its components."""
        return np.shape(np.array(self._value(name.removesuffix(".real").removesuffix(".imag")), object))

    def _value(self, text: str) -> Value:
        assert self.problem.names is not None
        scope = replace(self.problem.names, aggregates={})
        scope.chart = self.problem.names.chart
        return parse_value(text, scope)

    def _named(self, name: str) -> dict[str, Expr]:
        """Any expression of the file's language will do."""
        if name in self._parsed:
            return self._parsed[name]
        problem, text = self.problem, name.removesuffix(".real").removesuffix(".imag")
        part = name[len(text) :]
        assert problem.statements is not None
        value = self._value(text)
        axes = [*(problem.coordinates[k] for k in problem.space), *problem.chart.hidden]
        shape = np.shape(np.array(value, object))
        found: dict[str, Array] = {}
        labels = (
            axes if not isinstance(value, PrincipalValues) and max(shape, default=0) <= len(axes) else None
        )
        for index, own in zip(np.ndindex(shape), components(value), strict=True):
            title = text + f"[{','.join(labels[k] if labels else str(k + 1) for k in index)}]" * bool(shape)
            own = problem.statements.derivatives.plain(own)
            if own.free_symbols - {J, *self._constants, *problem.symbols.slots, *problem.symbols.placed}:
                raise InputError(
                    f"'{text}' has no value at a point: it holds a normal, an integral or a quantity."
                )
            halves = dict(zip((".real", ".imag"), parts(own), strict=True))
            found |= (
                {title + k: v for k, v in halves.items() if part in ("", k)}
                if part or own.has(J)
                else {title: own}
            )
        self._parsed.update({title: {title: own} for title, own in found.items()} | {name: found})
        return found

    @property
    def _constants(self) -> dict[Symbol, Any]:
        constants: Any = getattr(self.solution, "constants", ())
        if eigenvalue := self.problem.eigenvalue:
            return {Symbol(eigenvalue.name): np.real(eigenvalue.named(constants)[0])} | eigenvalue.at(
                constants[0]
            )
        return dict(zip(self.problem.guesses, constants, strict=False))

    @property
    def needs_input(self) -> bool:
        return isinstance(self.solution, Operator) and self.problem.readings is None

    def given_table(self, path: Path) -> Evaluator:
        function = self.problem.input
        if function is None or not isinstance(self.solution, Operator):
            raise InputError("--input is for operators, and this run was not trained with method=deeponet.")
        names = [*(self.problem.coordinates[axis] for axis in function.axes), function.symbol.name]
        columns = open_table(path, names).read().columns
        *x, values = np.unique([columns[name] for name in names], axis=1)
        lines = [np.unique(along) for along in x]
        with located(str(path)):
            if len(values) != math.prod(map(len, lines)) or len(values) > np.unique(x, axis=1).shape[1]:
                raise InputError(
                    f"the function needs one value at each point of a grid in {', '.join(names[:-1])}."
                )
            return self.given(lines, values.reshape(list(map(len, lines))))

    def given(self, lines: Sequence[Array], values: Array) -> Evaluator:
        """Read a function, sampled on any grid, at the sensors. Warns if it is unlike those trained on.
        A further, first axis of the values runs over a batch of functions."""
        function = self.problem.input
        if function is None or not isinstance(self.solution, Operator):
            raise InputError("only a run trained with method=deeponet takes an input function.")
        names, shape = [self.problem.coordinates[k] for k in function.axes], tuple(x.size for x in lines)
        if len(lines) != len(names) or any(x.ndim != 1 for x in lines):
            raise InputError(f"give a flat array of points for each of {', '.join(names)}.")
        if shape not in (values.shape, values.shape[1:]) or not values.size:
            raise InputError(
                f"give one value for each {' and '.join(names)}: the shape {shape}, or a first axis more for "
                f"a batch, and not {values.shape}."
            )
        batch, ordered = values.shape[: -len(shape)], list[Array]()
        for k, (name, x, sensors) in enumerate(zip(names, lines, function.lines, strict=True), len(batch)):
            x, first, back = np.unique(x, return_index=True, return_inverse=True)
            once = values.take(first, k)
            if len(x) < 2 or not np.isfinite(values).all() or (once.take(back, k) != values).any():
                raise InputError(f"the function needs one finite value at each of at least two {name}.")
            lo, hi = sensors[[0, -1]]
            if not (
                x[0] <= lo + 0.05 * (hi - lo) and hi - 0.05 * (hi - lo) <= x[-1] and np.isfinite(x).all()
            ):
                raise InputError(
                    f"the function covers {name} from {x[0]:g} to {x[-1]:g}; it must cover {lo:g} to {hi:g}."
                )
            ordered, values = [*ordered, x], once
        readings = function.read(ordered, values.reshape(*batch, -1))
        if (novelty := function.novelty(readings)).max() > UNUSUAL:
            which = f"input {novelty.argmax()} of the batch" if batch else "this input"
            warnings.warn(
                f"{which} lies far from the training functions ({novelty.max():.1f} times their usual size "
                "or roughness), so the answer may be poor. Check its residual, or solve it with method=pinn.",
                stacklevel=3,
            )
        return replace(self, problem=self.problem.given(readings))

    @property
    def batch(self) -> tuple[int, ...]:
        """The shape that a batch of inputs puts ahead of the points'."""
        return () if self.problem.readings is None else self.problem.readings.shape[:-1]

    def values(self, x: Array, names: Sequence[str]) -> dict[str, Array]:
        """Of these columns."""
        problem, expressions = self.problem, [self._named(name)[name] for name in names]
        slots = tuple(sorted({slot for own in expressions for slot in problem.symbols.slots_in(own)}))
        with np.errstate(all="ignore"):
            jets = zip(
                map(problem.symbols.jet, slots),
                self.solution.jet(problem, x, slots) if slots else (),
                strict=True,
            )
        known = problem.known(x) | self._constants | dict(jets)
        values = Values(known)
        return {
            name: values[own] + np.zeros((*self.batch, x.shape[1]))
            for name, own in zip(names, expressions, strict=True)
        }

    def residuals(self, x: Array) -> dict[str, Array]:
        """left - right of each equation, in its own units."""
        problem, equations, found = self.problem, self.problem.equations, {}
        if isinstance(window := problem.region, Window):
            problem, x = window.solved, window.inward(x)
        known = problem.known(x) | self._constants
        for k, equation in enumerate(equations):
            jets = zip(equation.variables, self.solution.jet(problem, x, equation.slots), strict=False)
            name = f"residual_{k}" if len(equations) > 1 else "residual"
            found[name] = equation.formula(known | dict(jets), *self.batch, x.shape[1])[0]
        return found
