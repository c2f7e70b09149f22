"""What a patch's basis leaves out."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from bumpcli.arrays import Array
from bumpcli.patches.basis import Basis
from bumpcli.patches.equations import Term

RESOLVED_PHASE = 1 / 3  # radians from a patch's middle to its side, per degree: a wave is then well resolved


def truncation(basis: Basis, modes: Array, degree: int | None = None) -> Array:
    """Squares (leaves, dim) of what the next degrees would add, from relative orthonormal coefficients.

    The top two degrees are carried on at the rate at which they fell from the two before. Two are taken
    together because symmetry may make every other one vanish. A field may have a lower `degree`
    than the basis.
    """
    degree = basis.degree if degree is None else degree
    top, before = (
        slice(*np.searchsorted(basis.degrees, [max(degree - k - 1, k == 0), degree - k + 1])) for k in (0, 2)
    )
    squares = modes**2
    tail = squares[:, :, top] @ (basis.modes[:, top] / basis.degrees[top]).T
    decay = squares[:, :, top].sum(axis=2) / (squares[:, :, before].sum(axis=2) + 1e-300)
    return (tail * np.minimum(decay, 1)[:, :, None]).sum(axis=1)


def too_wavy(basis: Basis, slopes: Mapping[Term, Array], leaves: int) -> Array:
    """(leaves, dim): where an equation admits waves that the patch could not hold. `slopes` (leaves, points)
    are in local coordinates.

    The solution may show no trace of such a wave, and yet be one of many if the wave meets the conditions.
    """
    found = np.zeros((leaves, basis.dim), bool)
    for term, slope in slopes.items():
        order, level = max(term.orders), slopes.get(term._replace(orders=(0,) * basis.dim))
        if level is not None and order == sum(term.orders) and order in (2, 4):
            with np.errstate(all="ignore"):
                phase = np.median(level / slope * (-1) ** (1 + order // 2), axis=1)
            found[:, term.orders.index(order)] |= np.isfinite(phase) & (
                phase > (RESOLVED_PHASE * basis.degree) ** order
            )
    return found
