"""Each patch's own error, and the axes that it comes from."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from bumpcli.arrays import Array
from bumpcli.patches.basis import Basis
from bumpcli.patches.newton import Solved

MOST_PHASE = 4.0  # radians from a patch's middle to its side: a wave is then resolved to about 1e-6


class Indicators(NamedTuple):
    """Relative to the unknowns' sizes, as a root mean square over each patch."""

    by_axis: Array  # (leaves, dim): squares
    misfit: Array  # (leaves,): the weighted residual, which also holds what spills over from other patches

    @property
    def error(self) -> Array:
        return np.sqrt(self.by_axis.sum(axis=1))


def truncation(basis: Basis, modes: Array) -> Array:
    """Squares (leaves, dim) of what the next degrees would add, from relative orthonormal coefficients.

    The top two degrees are carried on at the rate at which they fell from the two before. Two are taken
    together because symmetry may make every other one vanish.
    """
    top, before = (
        slice(*np.searchsorted(basis.degrees, [basis.degree - k - 1, basis.degree - k + 1])) for k in (0, 2)
    )
    squares = modes**2
    tail = squares[:, :, top] @ (basis.modes[:, top] / basis.degrees[top]).T
    decay = squares[:, :, top].sum(axis=2) / (squares[:, :, before].sum(axis=2) + 1e-300)
    return (tail * np.minimum(decay, 1)[:, :, None]).sum(axis=1)


def indicators(solved: Solved) -> Indicators:
    """To the solution's own truncation it adds the part of the residual that is too fine to have a row."""
    layout, system = solved.layout, solved.system
    modes = layout.orthonormal(solved.state.patches.coefficients) / system.sizes[:, None]
    by_axis = truncation(layout.basis, modes)
    for batch, beyond in zip(layout.batches, solved.residual.beyond, strict=True):
        if beyond.size:
            by_axis[batch.leaves] += (beyond**2).sum(axis=0) @ batch.stencil.blame
    return Indicators(np.nan_to_num(by_axis, nan=1.0), np.nan_to_num(system.misfit(solved.residual), nan=1.0))


def oscillating(solved: Solved) -> Array:
    """(leaves, dim): where the equations admit waves that the patch could not hold.

    The solution may show no trace of such a wave, and yet be one of many if the wave meets the conditions.
    """
    layout = solved.layout
    found = np.zeros(layout.tree.lo.shape, bool)
    for batch, slopes in zip(layout.batches, solved.system.slopes, strict=True):
        terms = dict(slopes.terms) if batch.role == "equation" else {}
        for term, slope in terms.items():
            order, level = max(term.orders), terms.get(term._replace(orders=(0,) * len(term.orders)))
            if level is not None and order == sum(term.orders) and order in (2, 4):
                with np.errstate(all="ignore"):
                    phase = np.median(level / slope * (-1) ** (1 + order // 2), axis=1)
                found[batch.leaves, term.orders.index(order)] |= (phase > MOST_PHASE**order) & (
                    phase < np.inf
                )
    return found
