"""Evaluate an expression by walking its tree. For a few uses, that is quicker than compiling a `Formula`."""

from collections.abc import Mapping
from functools import reduce
from typing import Any

import numpy as np
from sympy import Expr

from bumpcli.problems.expressions.symbols import NUMERIC


class Values(dict[Expr, Any]):
    """Given the values of some symbols, it looks up any expression in them, and remembers its parts."""

    def __init__(self, symbols: Mapping[Any, Any]) -> None:
        super().__init__(symbols)
        self.given = symbols

    def __missing__(self, node: Expr) -> Any:
        if node.is_Symbol:
            raise KeyError(node)
        with np.errstate(all="ignore"):
            self[node] = _applied(node, [self[argument] for argument in node.args])
        return self[node]


def _applied(node: Expr, arguments: list[Any]) -> Any:
    if not arguments:
        return np.float64(node if node.is_real else np.nan)
    if node.is_Add:
        return reduce(np.add, arguments)
    if node.is_Mul:
        return reduce(np.multiply, arguments)
    if node.is_Pow:
        return arguments[0] ** arguments[1]
    name = type(node).__name__
    return (getattr(node, "_imp_", None) or NUMERIC.get(name) or getattr(np, name))(*arguments)
