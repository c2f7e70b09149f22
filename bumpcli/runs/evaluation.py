"""A saved solution, evaluated anywhere."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from bumpcli.arrays import Array
from bumpcli.errors import InputError, located, unknown
from bumpcli.methods.deeponet.network import Operator
from bumpcli.models.solutions import Solution
from bumpcli.patches.solution import Modes
from bumpcli.problems.expressions.symbols import Slot
from bumpcli.problems.problem import Problem
from bumpcli.problems.tables.table import Table
from bumpcli.problems.window import Window, as_written
from bumpcli.runs.folder import RunFolder

UNUSUAL = 2.5  # standard deviations per mode


@dataclass(frozen=True)
class Evaluator:
    problem: Problem
    solution: Solution

    @staticmethod
    def of(folder: RunFolder) -> Evaluator:
        return Evaluator.of_solution(folder.job(device="cpu").task.problem, folder.solution())

    @staticmethod
    def of_solution(problem: Problem, solution: Solution) -> Evaluator:
        if isinstance(solution, Operator):
            problem = replace(problem, readings=None)
        return Evaluator(as_written(problem, solution.jet), solution)

    def mode(self, number: int) -> Evaluator:
        """Counted from 1, in ascending order of the eigenvalues."""
        if not isinstance(self.solution, Modes):
            raise InputError("only a problem with an eigenvalue has modes.")
        if not 1 <= number <= len(self.solution.modes):
            raise InputError(
                f"the modes are numbered from 1 to {len(self.solution.modes)}, so there is no mode {number}."
            )
        return replace(self, solution=self.solution.mode(number - 1))

    def columns(self, name: str) -> list[str]:
        """A complex unknown or derivative has two: u_x.real and u_x.imag."""
        whole = self.problem.symbols.is_complex and not name.endswith((".real", ".imag"))
        return [f"{name}.real", f"{name}.imag"] if whole else [name]

    @property
    def needs_input(self) -> bool:
        return isinstance(self.solution, Operator) and self.problem.readings is None

    def given_table(self, path: Path) -> Evaluator:
        function = self.problem.input
        if function is None or not isinstance(self.solution, Operator):
            raise InputError("--input is for operators, and this run was not trained with method=deeponet.")
        names = self.problem.coordinates[function.axis], function.symbol.name
        columns = Table(path, names).read().columns
        with located(str(path)):
            return self.given(*(columns[name] for name in names))

    def given(self, x: Array, values: Array) -> Evaluator:
        """Read a function, sampled on any grid, at the sensors. Warns if it is unlike those trained on."""
        from scipy.interpolate import make_interp_spline

        function = self.problem.input
        if function is None or not isinstance(self.solution, Operator):
            raise InputError("only a run trained with method=deeponet takes an input function.")
        x, values = np.unique(np.stack([x, values]), axis=1)
        (lo, hi), name = function.sensors[[0, -1]], self.problem.coordinates[function.axis]
        if len(x) < 2 or not np.all(np.diff(x) > 0) or not np.isfinite(values).all():
            raise InputError(f"the function needs one finite value at each of at least two {name}.")
        if x[0] > lo + 0.05 * (hi - lo) or x[-1] < hi - 0.05 * (hi - lo):
            raise InputError(
                f"the function covers {name} from {x[0]:g} to {x[-1]:g}; it must cover {lo:g} to {hi:g}."
            )
        readings = make_interp_spline(x, values, k=min(3, len(x) - 1))(function.sensors)
        if (novelty := function.novelty(readings)) > UNUSUAL:
            warnings.warn(
                f"this input lies far from the training functions ({novelty:.1f} times their usual size or "
                "roughness), so the answer may be poor. Check its residual, or solve it with method=pinn.",
                stacklevel=3,
            )
        return replace(self, problem=self.problem.given(readings))

    def slot(self, name: str) -> Slot:
        """From a name such as u or u_xt."""
        problem, (whole, dot, part) = self.problem, name.partition(".")
        if name in problem.unknowns:
            return problem.unknowns.index(name), ()
        stem, _, suffix = whole.rpartition("_")
        by = problem.symbols.spelt(suffix)
        if stem + dot + part not in problem.unknowns or not by or "n" in by:
            raise unknown(
                "derivative", whole, (f"{u}_{c}" for u in problem.symbols.names for c in problem.coordinates)
            )
        slot = problem.unknowns.index(stem + dot + part), tuple(map(problem.coordinates.index, by))
        return problem.symbols.slots[problem.symbols.jet(slot)]

    def values(self, x: Array, names: Sequence[str]) -> dict[str, Array]:
        slots = tuple(self.slot(name) for name in names)
        with np.errstate(all="ignore"):
            return dict(zip(names, self.solution.jet(self.problem, x, slots), strict=True))

    def residuals(self, x: Array) -> dict[str, Array]:
        """left - right of each equation, in its own units."""
        problem, equations, found = self.problem, self.problem.equations, {}
        if isinstance(window := problem.region, Window):
            problem, x = window.solved, window.inward(x)
        constants: Any = getattr(self.solution, "constants", ())
        given = (
            problem.eigenvalue.at(constants[0])
            if problem.eigenvalue
            else dict(zip(problem.guesses, constants, strict=True))
        )
        known = problem.known(x) | given
        for k, equation in enumerate(equations):
            jets = zip(equation.variables, self.solution.jet(problem, x, equation.slots), strict=False)
            name = f"residual_{k}" if len(equations) > 1 else "residual"
            found[name] = equation.formula(known | dict(jets), x.shape[1])[0]
        return found
