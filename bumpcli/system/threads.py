"""When more threads pay. Numba and two copies of OpenBLAS each keep a pool, on the same cores."""

import math
import os
import time
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

from bumpcli.system.machine import cores

THREADS = int(os.environ.get("NUMBA_NUM_THREADS") or cores())
PAIRS_PER_THREAD = 20_000  # below this, waking a thread costs more than it saves
WIDE_FLOPS = 1e9  # the same for a matrix product
OMP_PAUSE_SOFT = 1
CREDIT = 0.04  # seconds that threads may lose before they are given a rest
MOST_CREDIT = 4 * CREDIT  # so that old gains cannot hide a machine that has become busy
MEMORY = 0.2  # the weight of the latest timing in the running mean
RESTS = 0.25, 4.0  # the shortest and the longest, in seconds


class Governor:
    """On a busy or virtual machine, waiting for a second thread can cost more than it saves.

    So kernels run on one thread for a while whenever several have been losing. A kernel's result
    does not depend on its threads, so this changes only the time that a run takes.
    """

    def __init__(self) -> None:
        self.alone: dict[Hashable, float] = {}  # seconds per pair on one thread
        self.credit, self.rest, self.resting_until = 0.0, RESTS[0], 0.0

    def forked(self) -> None:
        """Numba ends a child process that starts GNU OpenMP's threads after its parent has."""
        self.resting_until = math.inf

    def threads(self, kind: Hashable, pairs: int) -> int:
        if kind not in self.alone or time.perf_counter() < self.resting_until:
            return 1
        return max(1, min(THREADS, pairs // PAIRS_PER_THREAD))

    def note(self, kind: Hashable, pairs: int, threads: int, seconds: float) -> None:
        if threads == 1:
            if pairs >= PAIRS_PER_THREAD:
                cost = seconds / pairs
                usual = self.alone.get(kind, cost)
                self.alone[kind] = usual + MEMORY * (min(cost, 2 * usual) - usual)
            return
        self.credit = min(MOST_CREDIT, self.credit + self.alone[kind] * pairs - seconds)
        if self.credit == MOST_CREDIT:
            self.rest = RESTS[0]
        elif self.credit < -CREDIT:
            self.credit, self.resting_until = 0.0, time.perf_counter() + self.rest
            self.rest = min(2 * self.rest, RESTS[1])


@cache
def _blas() -> tuple[Any, int]:
    import scipy.linalg  # noqa: F401  (loads SciPy's BLAS, so that the controller finds it)
    from threadpoolctl import ThreadpoolController

    pools = ThreadpoolController().select(user_api="blas")
    unseen = int(os.environ.get("VECLIB_MAXIMUM_THREADS") or THREADS)  # Apple's Accelerate has no pool to ask
    return pools, min(cores(), max((pool["num_threads"] for pool in pools.info()), default=unseen))


def dismiss_openmp() -> None:
    """Before a fork. GNU OpenMP's idle threads are not copied, and the child, in PyTorch too, would wait
    for them for ever. Once dismissed, they are started anew when needed."""
    from threadpoolctl import ThreadpoolController

    for library in ThreadpoolController().select(prefix="libgomp").lib_controllers:
        if pause := getattr(library.dynlib, "omp_pause_resource_all", None):
            pause(OMP_PAUSE_SOFT)


def blas_threads() -> int:
    """How many the user allows."""
    return _blas()[1]


@contextmanager
def blas_for(flops: float) -> Iterator[None]:
    """BLAS rounds differently on more threads, so here the choice goes by size alone."""
    pools, most = _blas()
    with pools.limit(limits=most if flops >= WIDE_FLOPS else 1):
        yield
