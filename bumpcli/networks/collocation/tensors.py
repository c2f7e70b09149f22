"""A term in PyTorch. All that does not depend on the unknowns is worked out once, and moved to the device."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np
import sympy
import torch
from sympy import Expr
from torch import Tensor

from bumpcli.arrays import Array
from bumpcli.networks.collocation.objective import Attached
from bumpcli.networks.models.autograd import Function, nested
from bumpcli.networks.models.charts import Probe
from bumpcli.problems.expressions.symbols import Formula
from bumpcli.problems.problem import Relation

FUNCTIONS: dict[str, Callable[..., Tensor]] = {
    **{name: getattr(torch, name) for name in ("exp", "log", "erf", "erfc", "atan2")},
    **{
        f"{a}{f}{h}": getattr(torch, f"{a}{f}{h}")
        for a in ("", "a")
        for f in ("sin", "cos", "tan")
        for h in ("", "h")
    },
    "Exponential": torch.exp,
    "Signum": torch.sign,
    "Magnitude": torch.abs,
    "Below": lambda a, b: (a < b).to(a.dtype),
    "Choose": lambda test, a, b: torch.where(test > 0.5, a, b),
    "Add": lambda first, *rest: sum(rest, first),
    "Mul": lambda first, *rest: math.prod(rest, start=first),
    "Pow": torch.pow,
}


class Program:
    """A relation's residual and slopes, as steps on tensors.
    `known` gives the parts with no unknown in them."""

    def __init__(self, relation: Relation) -> None:
        self.variables, self.rows = relation.variables, [relation.residual, *relation.slopes]
        self.steps: list[Expr] = []
        self.leaves: list[Expr] = []
        for row in self.rows:
            self._visit(sympy.S(row))
        self.known = Formula(*self.leaves)
        self.complete = all(type(step).__name__ in FUNCTIONS for step in self.steps)

    def _visit(self, node: Expr) -> None:
        if node in self.variables or node in self.steps or node in self.leaves:
            return
        if not node.free_symbols & set(self.variables):
            self.leaves.append(node)
            return
        for argument in node.args:
            self._visit(argument)
        self.steps.append(node)

    def __call__(self, values: dict[Expr, Tensor]) -> list[Tensor]:
        for step in self.steps:
            values[step] = FUNCTIONS[type(step).__name__](*(values[argument] for argument in step.args))
        return [values[row] for row in self.rows]


program_of = lru_cache(64)(Program)


class TensorTerm:
    def __init__(self, part: Attached, tensor: Callable[[Array], Tensor]) -> None:
        self.term, self.tensor = part.term, tensor
        self.probes = [(tensor(probe.inputs.T), probe.slots) for probe, _ in part.probes]
        self.fixed = (tensor(part.fixed[0]), list(map(tensor, part.fixed[1]))) if part.fixed else None
        if self.fixed:
            return
        self.maps = [tensor(sign * _matrix(probe)) for probe, sign in part.probes]
        self.shift = tensor(np.sum([sign * probe.shift for probe, sign in part.probes], axis=0))
        self.weight, self.target = tensor(self.term.weight), tensor(np.asarray(self.term.target))
        self.program = program_of(self.term.relation)
        known = self.program.known.rows(self.term.problem.known(self.term.x, self.term.normal))
        self.known = {
            leaf: tensor(np.asarray(own, float)) for leaf, own in zip(self.program.leaves, known, strict=True)
        }

    def residual(self, function: Function, constants: Tensor) -> Tensor:
        raws = [nested(function, x, slots) for x, slots in self.probes]
        if self.fixed:
            base, coefficients = self.fixed
            return sum(((c * raw).sum(dim=0) for c, raw in zip(coefficients, raws, strict=True)), base)
        jet = sum(
            ((matrix * raw).sum(dim=1) for matrix, raw in zip(self.maps, raws, strict=True)), self.shift
        )
        variables = [*jet, *(constants[k] for k in self.term.fitted)]
        residual, *slopes = self._rows([own.detach() for own in variables], constants)
        # The slopes are the formula's own: autograd would find NaN in the branch of a where() that
        # is not taken.
        return sum(
            (slope * (own - own.detach()) for slope, own in zip(slopes, variables, strict=True)), residual
        )

    def _rows(self, variables: list[Tensor], constants: Tensor) -> list[Tensor]:
        if not self.program.complete:  # Bessel functions and principal values of the unknowns take NumPy
            jet = torch.stack(variables[: len(self.shift)]).double().cpu().numpy()
            return list(self.tensor(self.term.rows(jet, constants.detach().double().cpu().numpy())))
        residual, *slopes = self.program(
            self.known | dict(zip(self.program.variables, variables, strict=True))
        )
        return [row * self.weight for row in (residual - self.target, *slopes)]


def _matrix(probe: Probe) -> Array:
    """From the model's jet to u's, shape (u's slots, the model's slots, points)."""
    matrix = np.zeros((len(probe.shift), len(probe.slots), probe.inputs.shape[1]))
    for i, j, factor in probe.links:
        matrix[i, j] += factor
    return matrix
