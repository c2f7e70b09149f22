"""A least-squares solution with its last linearisation, which the strong form's diagnoses work on."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bumpcli.arrays import Array
from bumpcli.patches.forms import Solved
from bumpcli.patches.strong.elimination import Elimination
from bumpcli.patches.strong.iterates import Iterate, Residual
from bumpcli.patches.strong.layout import Layout
from bumpcli.patches.strong.system import System


@dataclass(frozen=True)
class Linearised(Solved):
    layout: Layout
    system: System
    elimination: Elimination
    residual: Residual

    @property
    def iterate(self) -> Iterate:
        return Iterate(self.state.patches.coefficients, self.state.constants)

    @cached_property
    def misfits(self) -> Array:
        return np.nan_to_num(self.system.misfit(self.residual), nan=1.0)
