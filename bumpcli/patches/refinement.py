"""Cut patches, and join them again."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bumpcli import limits
from bumpcli.arrays import Array
from bumpcli.geometry.places import Wall
from bumpcli.geometry.scene import rows_of
from bumpcli.geometry.shapes import Ball
from bumpcli.patches.equations import Equations
from bumpcli.patches.features import Features, reaching
from bumpcli.patches.solution import Patches
from bumpcli.patches.tree import Cut, Tree
from bumpcli.patches.truncation import truncation
from bumpcli.system.budget import on_time

FINEST = 1e-11  # of a coordinate's magnitude: a smaller patch would have no digits left for its points
GRAZING = 1 / 64  # of a box's side
MOST_PREPARED = 6_000  # over 3ⁿ, in n dimensions: the patches that are made for features alone


@dataclass(frozen=True)
class Refiner:
    equations: Equations
    features: Features
    axes: Sequence[int]  # those that may be cut
    sliver: float = 0.0  # of a patch's side: a wall so near its end makes no patch of its own

    def divisible(self, tree: Tree) -> Array:
        """(leaves, dim)."""
        domain = self.equations.problem.domain
        finest = FINEST * np.maximum(np.maximum(np.abs(tree.lo), np.abs(tree.hi)), FINEST * domain.size)
        return (tree.size > finest) & np.isin(np.arange(len(domain.lo)), self.axes)

    def halved(self, tree: Tree, axes: Array) -> Tree:
        """Cut in the middle of each axis that the mask (leaves, dim) names. The same tree if none can be."""
        on_time()
        axes, parameters = axes & self.divisible(tree), self.equations.problem.symbols.parameters
        # A parameter's values do not interact, so cuts along one go to the top of the tree.
        layers: dict[bytes, int] = {}
        for key, row in zip(tree.keys(parameters), axes[:, parameters], strict=True) if parameters else ():
            layers |= {key: parameters[row.argmax()]} if row.any() else {}
        axes[:, parameters] = False
        cuts = {
            int(k): [(int(a), self._middle(tree, int(k), int(a))) for a in np.flatnonzero(axes[k])]
            for k in np.flatnonzero(axes.any(axis=1))
        }
        tree = tree.split(cuts, self.equations.trim) if cuts else tree
        for axis in set(layers.values()):
            tree = tree.layered(parameters, {key for key in layers if layers[key] == axis}, axis)
        return tree

    def _middle(self, tree: Tree, leaf: int, axis: int) -> float:
        """A sliver that was merged is parted again once it is a fair share of its patch.
        A cut that would graze a round wall passes outside it, and so leaves no cusp."""
        box = tree[leaf]
        if self.sliver and axis in self.equations.problem.space:
            alone = Tree(box.lo[None], box.hi[None], np.zeros(1, int), tree.zone[[leaf]])
            for _, plane in replace(self, axes=[axis], sliver=GRAZING)._planes(alone).get(0, []):
                return float(plane or 0)
        at, (lo, hi, centre, spans) = (box.lo[axis] + box.hi[axis]) / 2, self._balls
        beside = (spans == 0) | ((box.lo <= centre) & (centre <= box.hi)) | (np.arange(len(box.lo)) == axis)
        for side, ends in ((-1, lo), (1, hi)):
            if (beside.all(axis=1) & (np.abs(ends[:, axis] - at) < GRAZING * box.size[axis])).any():
                return at + side * 4 * GRAZING * box.size[axis]
        return at

    @cached_property
    def _balls(self) -> Array:
        dim, shapes = self.equations.problem.dim, self.equations.cutters[0].shapes
        return np.reshape([rows_of(s, dim) for s in shapes if isinstance(s, Ball)], (-1, 4, dim)).swapaxes(
            0, 1
        )

    def prepared(self, tree: Tree) -> Tree:
        """With faces at every flat wall and every switch of a formula, and with no feature out of sight."""
        while cuts := self._planes(tree):
            tree, before = tree.split(cuts, self.equations.trim), tree
            if np.array_equal(tree.size, before.size) or len(tree) > limits.PATCHES / 4:
                break
        if periodic := list(self.equations.periodic):  # a patch cannot be its own neighbour
            whole = np.zeros(tree.lo.shape, bool)
            whole[:, periodic] = (tree.size == self.equations.problem.domain.size)[:, periodic]
            tree = self.halved(tree, whole)
        while len(tree) < MOST_PREPARED / 3 ** tree.lo.shape[1]:
            tree, before = self.halved(tree, self.features.hidden(tree)), tree
            if tree is before:
                break
        return tree

    def _planes(self, tree: Tree) -> dict[int, list[Cut]]:
        """For each patch that such planes cross, the one nearest its middle."""
        found: dict[int, list[Cut]] = {}
        middle = (tree.lo + tree.hi) / 2
        slack = 1e-9 * tree.size + 1e-13 * self.equations.problem.domain.size
        axes = set(self.axes) - set(self.equations.problem.symbols.parameters)
        for axis, at, place in (plane for plane in self.features.breaks if plane[0] in axes):
            merged = isinstance(place, Wall) and axis in place.region.space
            margin = slack[:, axis] + merged * self.sliver * tree.size[:, axis]
            crossed = (tree.lo[:, axis] + margin < at) & (at < tree.hi[:, axis] - margin)
            for leaf in np.flatnonzero(crossed & reaching(tree, place)).tolist():
                found.setdefault(leaf, []).append((axis, at))
        for leaf in range(len(tree)) if not self.equations.plain else ():
            for axis, at in self.equations.cutters[tree.zone[leaf]].planes(tree[leaf]):
                if (
                    axis in axes
                    and abs(at - middle[leaf, axis]) < (0.5 - self.sliver) * tree.size[leaf, axis]
                ):
                    found.setdefault(leaf, []).append((axis, at))
        return {
            leaf: [min(cuts, key=lambda cut: abs(cut[1] - middle[leaf, cut[0]]) / tree.size[leaf, cut[0]])]
            for leaf, cuts in found.items()
        }

    def coarsened(self, patches: Patches, whole: Array, sizes: Array, allowed: Array) -> Tree:
        """Join twins whose union would hold the function to within the error `allowed` in each.

        `whole` marks the patches that may be joined. Only the error along the axes that may be cut counts.
        """
        tree = patches.tree
        twins = tree.twins[whole[tree.twins] & whole[tree.twins + 1]] if len(tree) > 1 else np.zeros(0, int)
        if not twins.size:
            return tree
        lo = np.minimum(tree.lo[twins], tree.lo[twins + 1])
        hi = np.maximum(tree.hi[twins], tree.hi[twins + 1])
        fills = np.isclose(
            (tree.size[twins] / (hi - lo)).prod(axis=1) + (tree.size[twins + 1] / (hi - lo)).prod(axis=1), 1
        )
        unions = Patches.fitted(
            Tree(lo, hi, tree.depth[twins], tree.zone[twins]), patches.basis, patches.values
        )
        errors = np.sqrt(
            truncation(patches.basis, unions.coefficients / sizes[:, None])[:, self.axes].sum(axis=1)
        )
        return tree.merged(twins[fills & (errors < np.minimum(allowed[twins], allowed[twins + 1]))])
