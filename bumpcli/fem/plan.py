"""model=fem. A round is one solve. The degree rises to its top on one mesh, which is then refined."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace

import numpy as np

from bumpcli.arrays import Array
from bumpcli.errors import InputError, RunError
from bumpcli.fem import conformity, estimate, features, reading
from bumpcli.fem.grid import Grid
from bumpcli.fem.march import March, Stuck
from bumpcli.fem.session import NoMesh, Session, refusing
from bumpcli.fem.solution import ElementModes, Elements, Levels, Nothing
from bumpcli.fem.system import require_suitable
from bumpcli.geometry.parts import require_ngsolve
from bumpcli.plans.adaptive import FLOOR, AdaptivePlan
from bumpcli.plans.parts import Architecture
from bumpcli.plans.plan import UNCHECKED, USELESS, Assessment
from bumpcli.plans.progress import Answer, Report
from bumpcli.plans.task import Task
from bumpcli.problems import audit, defects
from bumpcli.problems.problem import Problem
from bumpcli.problems.solutions import Solution
from bumpcli.problems.symbol import floor_and_scale
from bumpcli.system import budget
from bumpcli.system.children import Crashed

ELEMENTS_PER_MODE = 30  # at least, in the first mesh
FIRST_CHECK = 3  # the degree
DEGREES = {2: (4, 8), 3: (4, 5)}  # the least and the greatest top degree, by dimension
BULK = 0.7  # of the error: the elements that make up so much of it are refined (Dörfler, 1996)
NEWTON_SHARE = 1e-3  # of the goal
STEP_SHARE = 1e-2  # of the goal, for one step of time at the top degree
NEXT_MESH = 0.03  # of the error so far: about the least that one more mesh may leave
ROUGH = 1e-3  # the error that the steps on a first mesh serve
LOOSER = 3.0  # each lower degree takes its steps so much less strictly, so that their error shows too
SPARE_MODES = 2  # beyond those asked for, since the last may be one of a cluster
BELOW = 1e-3  # of the eigenvalues' scale: a shift keeps so far from a value that may be one
MOST_PREPARATIONS = 10  # refinements for the data's sake
PART_TOLERANCE = 1e-2  # for a CAD part, unless one is given: its loads and materials are seldom known better
SOLID_IN_TIME = 1e-4  # the same for a solid over time: about what the usual effort can reach


def shrinking(shares: Array) -> Array:
    """The factor on each element's size. The few that have most of the error lie at a singular point."""
    order, factors = np.argsort(-shares), np.ones(len(shares))
    before = np.cumsum(shares[order]) - shares[order]
    factors[order[before < BULK * shares.sum()]] = 1 / 2
    factors[order[before < BULK * shares.sum() / 2]] = 1 / 4
    return factors


@dataclass(frozen=True)
class FiniteElements(Architecture):
    """It has no settings: the degree and the mesh follow from the tolerance."""

    @property
    def plan(self) -> type[FemPlan]:
        return FemPlan

    def tolerance(self, problem: Problem) -> float | None:
        if problem.region.parts:
            return PART_TOLERANCE
        return SOLID_IN_TIME if len(problem.space) == 3 and problem.time is not None else None


@dataclass
class FemPlan(AdaptivePlan):
    refinements: list[Array] = field(default_factory=list)  # mesh by mesh: points, and the sizes wanted there
    ladder: list[Elements] = field(default_factory=list)  # the last solutions on the present mesh
    trouble: str | None = None
    began: float = 0.0  # the present mesh, in the run's seconds
    reached: float = 1.0  # the least error on the meshes before it

    meshes = True
    usual_optimizer = "gauss_newton"
    most_idle = 3

    def __post_init__(self) -> None:
        self._sessions: list[Session] = []  # it outlives a round that is cut short

    @classmethod
    def prepared(cls, task: Task) -> Problem:
        with refusing():
            require_suitable(task.problem)
        if task.problem.eigenvalue:
            floor_and_scale(task.problem)
        return task.problem

    @classmethod
    def start(cls, task: Task) -> FemPlan:
        require_ngsolve("model=fem")
        return cls(task)

    @property
    def session(self) -> Session:
        """With the present mesh. A new child makes that again."""
        if not self._sessions:
            require_ngsolve("model=fem")
            self._sessions.append(Session(self.task.problem))
        session = self._sessions[0]
        session.remesh(np.vstack([np.zeros((0, session.drawing.dim + 1)), *self.refinements]))
        if self.ladder and len(self.ladder[0].grid.cells) != len(session.topology.corners):
            self.ladder = []  # another release of Netgen has made it
        return session

    @property
    def goal(self) -> float:
        """It needs no margin: the estimate is of the rougher solution, and the finer one is kept."""
        return max(self.task.tolerance, FLOOR)

    @property
    def top(self) -> int:
        """A degree for each digit, and one more."""
        return int(np.clip(round(-math.log10(self.goal)) + 1, *DEGREES[len(self.task.problem.space)]))

    @property
    def rungs(self) -> int:
        """The solutions that a check compares. Eigenvalues fall with the degree, so none agree by chance."""
        return 2 if self.task.problem.eigenvalue else 3

    def advance(self) -> str | None:
        try:
            return super().advance()
        except Crashed as cause:
            if isinstance(cause, NoMesh) and self.record.best is None:
                raise InputError(
                    f"the region cannot be meshed ({cause}). It may have faces that cross, or edges and gaps "
                    "that are next to nothing. Repair it, or leave out small features."
                ) from None
            if self.record.best is None:
                raise RunError(f"NGSolve has failed: {cause}.") from None
            self.trouble = f"NGSolve failed on a finer mesh: {cause}."
            return "stagnation"

    def round(self) -> str | None:
        if not self.ladder:
            budget.on_time(self.spent - self.began if self.record.best else 0)  # a finer mesh takes longer
            self.began = self.spent
        if not self.steps:
            self._prepare()
        problem, session = self.task.problem, self.session
        lowest = (self.top if self.record.best else FIRST_CHECK + bool(problem.multipliers)) - self.rungs + 1
        grid = session.grid(self.ladder[-1].grid.degree + 1 if self.ladder else lowest)
        if (solution := self._solved(grid)) is None:
            return "singular" if self.record.best and self.record.best.report.singular else "stagnation"
        self.ladder, self.steps = [*self.ladder, solution][-self.rungs :], self.steps + 1
        if len(self.ladder) < self.rungs:
            return None
        report, shares, local = estimate.report(session.writer, self.ladder, self.goal, self._step_goal(grid))
        reason = self.judge(self._answer(solution, report, local))
        if grid.degree >= self.top:
            self.refinements, self.ladder = [*self.refinements, grid.sizes(shrinking(shares))], []
            self.reached = min(self.reached, report.worst)
        return reason

    def _prepare(self) -> None:
        for _ in range(MOST_PREPARATIONS - len(self.refinements)):
            session = self.session
            marked, wanted = (
                features.too_large(session.survey, grid := session.grid(2)),
                self.task.problem.eigenvalue,
            )
            marked |= bool(wanted and len(marked) < ELEMENTS_PER_MODE * (wanted.count + SPARE_MODES))
            if not marked.any():
                break
            self.refinements = [*self.refinements, grid.sizes(1 - marked / 2)]

    def _solved(self, grid: Grid) -> Elements | None:
        problem, session = self.task.problem, self.session
        numbers = session.writer.numbers_at(session.survey.start).tolist()
        warm = problem.time is None and not session.system.linear and bool(self.ladder)
        initial = session.call("begin", session.system, grid.degree, NEWTON_SHARE * self.goal, numbers, warm)
        if problem.eigenvalue:
            return self._modes(grid)
        if problem.time is not None:
            return self._marched(grid, initial)
        values, converged, loose = session.call("solve")
        solution = Elements(grid, values[None], len(problem.unknowns))
        if loose is not None:
            where = problem.describe(grid.points[:, np.abs(loose).max(axis=0).argmax()])
            doubt = f"{audit.not_unique(problem)} Nothing holds it near {where}."
            self.keep(
                self._answer(solution, Report(1.0, 1.0, 1.0, metrics={"singular": "many"}, doubts=[doubt]))
            )
        elif not converged:
            self.trouble = "Newton's method finds no solution, even with the load let in by stages."
        return solution if converged and loose is None else None

    def _step_goal(self, grid: Grid) -> float:
        """It tightens with each mesh, lest the error in time be all that is left. But it is never far
        below what this mesh can reach."""
        strictest = self.goal / 2 ** len(self.refinements)
        in_reach = min(NEXT_MESH * self.reached, ROUGH)
        goal = STEP_SHARE * max(strictest, in_reach) * LOOSER ** (self.top - grid.degree)
        return goal * (self.task.problem.time is not None)

    def _marched(self, grid: Grid, initial: Array) -> Elements | None:
        known = self.ladder[-1] if self.ladder else self.record.best and self.record.best.solution
        sizes = known.values[:, : known.count].std(axis=(0, 2)) if isinstance(known, Elements) else None
        try:
            return March(self.task.problem, self.session, grid, self._step_goal(grid), sizes).solution(
                initial
            )
        except Stuck as stuck:
            self.trouble = (
                f"the steps shrank to nothing at t = {stuck.args[0]:.6g}: the solution may blow up."
            )
            return None

    def _modes(self, grid: Grid) -> ElementModes:
        """Each has ∫|u|² = 1, and its first unknown is positive where it is largest."""
        problem, session = self.task.problem, self.session
        wanted, (floor, scale) = problem.eigenvalue, floor_and_scale(problem)
        assert wanted is not None
        shift = (floor if wanted.near is None else wanted.near.real) - BELOW * scale
        values, modes = session.call("modes", shift, scale, wanted.count + SPARE_MODES)
        if np.abs(values.imag[: wanted.count]).max() > self.goal * np.abs(values).max():
            raise InputError("model=fem cannot take this problem: its eigenvalues are complex.")
        order = np.r_[np.argsort(values.real[: wanted.count]), wanted.count : len(values)]
        values, modes = values.real[order], modes[order]
        spots, weight = reading.rule(session.survey, grid, problem.interior, grid.degree + 1)
        weight = (
            weight * reading.known_at(session.survey, spots, 0.0, {})[problem.chart.measure(problem.space)]
        )
        for mode in modes:
            norm = np.sqrt(np.sum(spots.combined(mode[:, grid.cells]) ** 2 * weight))
            mode /= norm * np.sign(mode[0, np.abs(mode[0]).argmax()] or 1)
        return ElementModes(
            grid, modes[:1], len(problem.unknowns), constants=values[:1], modes=modes, eigenvalues=values
        )

    def _answer(self, solution: Elements, report: Report, local: Array | None = None) -> Answer:
        if isinstance(solution, ElementModes) and (wanted := self.task.problem.eigenvalue):
            solution = replace(
                solution,
                modes=solution.modes[: wanted.count],
                eigenvalues=solution.eigenvalues[: wanted.count],
            )
        metrics = {"form": "elements", "elements": len(solution.grid.cells), "degree": solution.grid.degree}
        errors = Levels(solution.grid, local) if local is not None and local.size else None
        return Answer(solution, replace(report, metrics=metrics | report.metrics), errors)

    def progress(self) -> dict[str, float]:
        row = super().progress()
        return (
            {"loss": row["error_estimate"] ** 2, "error_indicator": row["error_estimate"]}
            | row
            | {"n_parameters": self.solution().n_parameters}
        )

    def latest(self) -> Solution:
        return self.ladder[-1] if self.ladder else Nothing()

    def unchecked_findings(self) -> Assessment:
        notes = [
            self.trouble
            or (UNCHECKED if self.ladder else "the run ended before it had a mesh and a solution on it.")
        ]
        return Assessment(math.nan, {"form": "elements"}, notes)

    def assess(self) -> Assessment:
        """With a doubt if the solution breaks a relation as the user wrote it."""
        found, solution, problem = self.findings(), self.solution(), self.task.problem
        if self.trouble and self.record.best:
            found = replace(found, warnings=[*found.warnings, self.trouble])
        try:
            if not found.error < USELESS or not isinstance(solution, Elements):
                return found
            survey = (self._sessions[0] if self._sessions else self.session).survey
        finally:
            for session in self._sessions:
                session.close()
        each = found.metrics.get("error_estimates", {})
        if broken := conformity.broken(
            survey, solution, np.array([each.get(u, found.error) for u in problem.unknowns])
        ):
            return replace(
                found,
                metrics={**found.metrics, "broken": broken},
                doubts=[defects.doubt(broken), *found.doubts],
            )
        return found
