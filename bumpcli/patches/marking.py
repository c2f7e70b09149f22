"""From indicators to cuts. Cuts are an array (leaves, dim) of urgencies, with 0 for no cut."""

import numpy as np

from bumpcli.arrays import Array
from bumpcli.patches.tree import SLACK, Tree

MARKED_SHARE = 0.15  # of the worst score; a larger share would make the rounds too small
AXIS_SHARE = 0.25  # of the worst axis's squared error: cut along every axis that has this much
GRADED = 2.5  # the ratio of two neighbours' sides in a tree that is graded, with room for trimming
FEWEST = 0.02  # of the patches: cutting fewer for want of memory is not worth a solve


def worst(scores: Array, enough: float) -> Array:
    """The maximum strategy: each score over the worst, or 0 if it is far below that or small enough."""
    return np.where(scores > max(enough, MARKED_SHARE * scores.max()), scores / (scores.max() or 1), 0)


def negligible(scores: Array, goal: float) -> float:
    """The largest score that may be left uncut: it and all below it make up half of the goal's square
    (Dörfler's bulk criterion). The worst never may."""
    rising = np.sort(scores)
    return float(np.max(rising[:-1][np.cumsum(rising**2)[:-1] < goal**2 / 2], initial=0))


def along(by_axis: Array, urgency: Array) -> Array:
    """Cut these patches along the axes that their errors come from."""
    return urgency[:, None] * (by_axis >= AXIS_SHARE * by_axis.max(axis=1, keepdims=True))


def beside(tree: Tree, leaf: int) -> Array:
    """Cut the neighbours that are much longer than a patch. Where cutting it does not help, its error comes
    from them."""
    slack = SLACK * tree.size[leaf]
    touching = ((tree.lo <= tree.hi[leaf] + slack) & (tree.hi >= tree.lo[leaf] - slack)).all(axis=1)
    return 1.0 * (touching[:, None] & (tree.size > GRADED * tree.size[leaf]))


def added(cuts: Array) -> Array:
    """The patches that each leaf's cuts add."""
    return 2 ** np.count_nonzero(cuts, axis=1) - 1


def at_most(cuts: Array, patches: float) -> Array:
    """The most urgent cuts that add no more than so many patches."""
    order, kept = np.argsort(-cuts.max(axis=1), kind="stable"), cuts.copy()
    kept[order[np.cumsum(added(cuts[order])) > patches]] = 0
    return kept


def fewer(cuts: Array) -> Array:
    """For a tree that did not fit in memory: the more urgent half of its cuts, or none."""
    half = added(cuts).sum() / 2
    return at_most(cuts, half * (half > FEWEST * len(cuts)))
