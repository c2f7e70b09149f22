"""Time by backward differences, with steps that halve and double, so that factors last."""

from __future__ import annotations

import math

import numpy as np

from bumpcli.arrays import Array
from bumpcli.fem.drawing import switches
from bumpcli.fem.grid import Grid
from bumpcli.fem.session import Session
from bumpcli.fem.solution import Elements, time_weights
from bumpcli.problems.problem import Problem
from bumpcli.system import budget

ORDER = 4  # the highest that is stable for any diffusion with some drift
FIRST = 0.1  # times the root of the goal: the first step's share of the time, since its error is its square
LONGEST = 1 / 16  # of the time
SHORTEST = 1e-6  # of the first step
STRETCH = 1.25  # a step runs on to a switch or the end, if that is within this factor
PROBES = 32  # times in each step at which the data are read, lest a pulse pass between two steps
PULSE = 1e-2  # of their range: data that stray so far from the step's polynomial shorten it
BEFORE = 1e-12  # of the time: data are read so long before a step's end, where they may switch


class Stuck(Exception):
    """The argument is the time from which no step succeeds."""


class March:
    def __init__(
        self, problem: Problem, session: Session, grid: Grid, goal: float, sizes: Array | None
    ) -> None:
        """`goal` is for each step, relative to the unknowns' `sizes`, or else to their variation so far."""
        assert problem.time is not None
        self.problem, self.session, self.grid, self.goal, self.sizes = problem, session, grid, goal, sizes
        self.start, self.end = float(problem.domain.lo[problem.time]), float(problem.domain.hi[problem.time])
        self.stops, self.count = [*switches(problem, problem.time), self.end], len(problem.unknowns)
        self.asked = [q.place.fixed.get(problem.time, self.end) for q in problem.quantities]
        self.ranges = np.ptp(session.writer.numbers_at(np.linspace(self.start, self.end, PROBES**2)), axis=1)

    def solution(self, initial: Array) -> Elements:
        self.times, self.orders, self.frames = [self.start], [0], [initial]
        self.lowest, self.highest = initial.min(axis=1), initial.max(axis=1)
        for stop in self.stops:
            self._run_to(stop)
        first = self.frames[1].copy()  # what has no rate has no initial value either
        first[self.session.writer.stored] = initial[self.session.writer.stored]
        return Elements(
            self.grid,
            np.array([first, *self.frames[1:]]),
            self.count,
            np.array(self.times),
            np.array(self.orders),
        )

    def _run_to(self, stop: float) -> None:
        """No polynomial reaches back over a switch. The state there may jump, so it serves only one step."""
        origin, begun = self.times[-1], len(self.times)
        span = min(at - origin for at in (stop, *self.asked) if at > origin)
        length = least = FIRST * math.sqrt(self.goal) * span
        equal = 0  # steps of this length
        while self.times[-1] < stop:
            now, known = self.times[-1], len(self.times) - begun
            t = stop if now + STRETCH * length >= stop else now + length
            order, past = int(np.clip(known - 1, 1, ORDER)), np.array(self.times[: -ORDER - 2 : -1])
            found, error = self._attempt(t, past[:order], past[: order + 1] if known > order else past[:1])
            if found is None or (error > 1 and length > least):
                length, equal = length / 2, 0
                if length < SHORTEST * least:
                    raise Stuck(now)
                continue
            self._accept(t, order, found)
            if (equal := equal + 1) >= max(2, order - 1) and error * 2 ** (order + 1) < 1:
                length, equal = length * (1 + (2 * length <= LONGEST * (self.end - self.start))), 0

    def _attempt(self, t: float, used: Array, predicting: Array) -> tuple[Array | None, float]:
        """The new frame, and its error in goals: by Milne's device, from its distance from the prediction."""
        writer, stencil, at = self.session.writer, np.r_[t, used], np.array([t])
        stencil_data = writer.numbers_at(stencil - BEFORE * (self.end - self.start) * (stencil == t))
        guess = time_weights(predicting, at)[:, 0]
        found = self.session.call(
            "step", stencil_data[:, 0].tolist(), time_weights(stencil, at, 1)[:, 0], guess
        )
        if found is None or len(predicting) == 1:
            return found, 0.0
        predicted = sum(w * frame[: self.count] for w, frame in zip(guess, self.frames[::-1], strict=False))
        distances = np.sqrt(np.mean((found[: self.count] - predicted) ** 2, axis=1))
        sizes = self.highest - self.lowest if self.sizes is None else self.sizes
        for own in self.problem.vectors:
            sizes[own] = sizes[own].max()
        error = (
            np.max(distances / (sizes + 1e-9 * np.abs(self.highest) + 1e-300)) / len(predicting) / self.goal
        )
        probes = used[0] + (t - used[0]) * (np.arange(PROBES) + 0.5) / PROBES
        strayed = np.abs(stencil_data @ time_weights(stencil, probes) - writer.numbers_at(probes)).max(axis=1)
        return found, max(
            error, np.max(strayed / (PULSE * self.ranges + 1e-300), where=self.ranges > 0, initial=0)
        )

    def _accept(self, t: float, order: int, frame: Array) -> None:
        budget.require_room(2 * frame.nbytes * len(self.frames))
        self.session.call("accept", ORDER + 1)
        self.times.append(t)
        self.orders.append(order)
        self.frames.append(frame)
        self.lowest = np.minimum(self.lowest, frame[: self.count].min(axis=1))
        self.highest = np.maximum(self.highest, frame[: self.count].max(axis=1))
