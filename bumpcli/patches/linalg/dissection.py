"""Dense elimination along the tree, which is a nested dissection.

Each patch eliminates its own coefficients, which leaves a *remainder* in the traces on its faces. Each fork
adds the remainders of its two halves, and eliminates the traces between them. Every factor is named by a
digest of what it was made from, so equal patches and unchanged subtrees are factored once.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np

from bumpcli.arrays import Array
from bumpcli.patches.stencils import digest
from bumpcli.patches.tree import Tree
from bumpcli.system import budget
from bumpcli.system.threads import WIDE_FLOPS, blas_for, blas_threads

THREADED_FLOPS = 1e7  # smaller factors spend most of their time in Python, where threads only collide
T = TypeVar("T")


class Node(NamedTuple):
    key: bytes
    make: Callable[..., Any]  # its factor, from its children's
    flops: float
    numbers: float  # that the factor holds
    remainder: float  # and those of its remainder
    children: tuple[int, ...] = ()
    height: int = 0


class Store:
    """The factors of one solver's last system. The solvers of a run share its memory: one that needs the
    room of another empties that one."""

    def __init__(self, others: list[Store], headroom: float = 1.0) -> None:
        """A system is refused unless it would fit with its leaves `headroom` times as large."""
        self.factors: dict[bytes, Any] = {}
        self.bytes, self.all, self.headroom = 0.0, others, headroom
        others.append(self)

    def claim(self, size: float) -> None:
        self.bytes = size
        if sum(store.bytes for store in self.all) > budget.current().bytes:
            for store in (store for store in self.all if store is not self):
                store.factors.clear()
                store.bytes = 0.0


class Dissection:
    """A subclass says what a front is. A factor has `remainder`, `up` and `down`."""

    def __init__(
        self, tree: Tree, leaves: Sequence[Node], traces: Sequence[Array], constants: int = 0
    ) -> None:
        """Plans the work. Each trace belongs to two leaves. The `constants` belong to all, and come last."""
        self.nodes, self.leaves, self.constants, outer = list(leaves), len(leaves), constants, list(traces)
        self.made: dict[bytes, Any] = {}
        place = np.full(1 + max(own.max(initial=0) for own in outer), -1)
        for left, right in tree.forks.children.tolist():
            ours, theirs = outer[left], outer[right]
            place[ours] = np.arange(len(ours))
            twins = place[theirs]
            place[ours] = -1
            shared, alone = twins >= 0, np.ones(len(ours), bool)
            alone[twins[shared]] = False
            outer.append(np.concatenate([ours[alone], theirs[~shared]]))
            inner, kept = len(ours) - np.count_nonzero(alone), np.count_nonzero(alone)
            size = inner + len(outer[-1])
            first = np.where(alone, inner + np.cumsum(alone), np.cumsum(~alone)) - 1
            second = inner + kept + np.cumsum(~shared) - 1
            second[shared] = first[twins[shared]]
            places = [np.concatenate([p, size + np.arange(constants)]) for p in (first, second)]
            self.join(
                (left, right), places, self.front((left, right), places, int(inner), int(size + constants))
            )

    def front(self, children: tuple[int, ...], places: list[Array], inner: int, size: int) -> Node:
        """For unknowns of which the first `inner` are eliminated. `places` has those of each child."""
        raise NotImplementedError

    def join(self, children: tuple[int, ...], places: list[Array], front: Node) -> None:
        below = [self.nodes[child] for child in children]
        key = digest(front.key, *(node.key for node in below), *(where.tobytes() for where in places))
        self.nodes.append(front._replace(key=key, children=children, height=1 + max(n.height for n in below)))

    @cached_property
    def distinct(self) -> list[Node]:
        """Lowest first."""
        return sorted({node.key: node for node in self.nodes}.values(), key=lambda node: node.height)

    @cached_property
    def flops(self) -> float:
        return sum(node.flops for node in self.distinct)

    def _spent(self, nodes: Sequence[Node]) -> Iterator[list[Node]]:
        """For each of these nodes in turn, the fronts whose remainders no later one needs."""
        uses = Counter(self.nodes[child].key for node in nodes for child in node.children)
        for node in nodes:
            below = [self.nodes[child] for child in node.children]
            uses.subtract(child.key for child in below)
            yield [*{child.key: child for child in below if child.height and not uses[child.key]}.values()]

    def bytes(self, headroom: float = 1.0) -> float:
        """At the peak, if each front's remainder is freed as soon as it can be."""
        held = peak = 0.0
        for node, spent in zip(self.distinct, self._spent(self.distinct), strict=True):
            own = node.numbers + node.remainder
            held += own * (1 if node.height else headroom)
            peak = max(peak, held + own)  # a front is assembled whole before it is split
            held -= sum(child.remainder for child in spent)
        return 8 * peak

    def factor(self, store: Store) -> None:
        """Level by level: small factors side by side on the threads, and large ones on all of them.

        Only a later system could use a front's remainder again, so those are kept only if memory is ample."""
        if self.bytes(store.headroom) > (room := budget.current().bytes):
            raise budget.Exhausted("memory")
        whole = 8 * sum(node.numbers + node.remainder for node in self.distinct)
        ample = whole < min(room, 4 * budget.GIGABYTE) / 4
        self.made = store.factors
        for key in self.made.keys() - {node.key for node in self.distinct}:
            del self.made[key]
        store.claim(whole if ample else self.bytes())
        missing, wanted = list[Node](), set[bytes]()
        for node in reversed(self.distinct):
            if node.key not in self.made or (node.key in wanted and self.made[node.key].remainder is None):
                missing.append(node)
                wanted.update(self.nodes[child].key for child in node.children)
        missing.reverse()
        spent = dict(zip((node.key for node in missing), self._spent(missing), strict=True))
        for nodes in _batches(missing):
            with blas_for(nodes[0].flops):
                made = side_by_side(self._make, nodes, sum(node.flops for node in nodes) / len(nodes))
            self.made.update(zip((node.key for node in nodes), made, strict=True))
            for child in (child for node in nodes for child in spent[node.key] if not ample):
                self.made[child.key].remainder = None

    def _make(self, node: Node) -> Any:
        budget.on_time()
        return node.make(*(self.made[self.nodes[child].key] for child in node.children))

    def leaf(self, index: int) -> Any:
        return self.made[self.nodes[index].key]

    def traces_for(self, loads: Sequence[Array], **how: Any) -> list[Array]:
        """From each leaf's load on its traces, to their values."""
        budget.on_time()
        forks, passed, kept = range(self.leaves, len(self.nodes)), list(loads), {}
        for k in forks:
            node = self.nodes[k]
            kept[k], load = self.made[node.key].up([passed[child] for child in node.children], **how)
            passed.append(load)
        outer = [np.zeros(0)] * len(self.nodes)
        for k in reversed(forks):
            node = self.nodes[k]
            for child, values in zip(
                node.children, self.made[node.key].down(kept[k], outer[k], **how), strict=True
            ):
                outer[child] = values
        return outer[: self.leaves]


def _batches(nodes: list[Node]) -> Iterator[list[Node]]:
    """In order: runs of small nodes of one height, and each wide one by itself."""
    batch: list[Node] = []
    for node in nodes:
        if batch and (node.height != batch[0].height or max(node.flops, batch[0].flops) >= WIDE_FLOPS):
            yield batch
            batch = []
        batch.append(node)
    yield from [batch] if batch else []


def side_by_side(work: Callable[[Any], T], items: Sequence[Any], flops: float) -> list[T]:
    """`flops` is for each item. The threads end with the call, so that a process can be
    forked safely afterwards."""
    threads = min(blas_threads(), len(items))
    if threads < 2 or flops < THREADED_FLOPS:
        return [work(item) for item in items]
    with ThreadPoolExecutor(threads) as pool:
        jobs = [pool.submit(copy_context().run, work, item) for item in items]
        return [job.result() for job in jobs]
