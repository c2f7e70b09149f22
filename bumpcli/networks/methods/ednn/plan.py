"""The plan for ednn: fit the initial state, then integrate the weights from one stored time to the next."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np

from bumpcli.arrays import Array
from bumpcli.errors import Diverged
from bumpcli.networks.collocation.objective import LeastSquares
from bumpcli.networks.collocation.points import Cloud
from bumpcli.networks.methods import pruning
from bumpcli.networks.methods.ednn.flow import (
    PAPER_REGULARISATION,
    REGULARISATION,
    Flow,
    HeightFlow,
    make_rows,
)
from bumpcli.networks.methods.ednn.initial_state import InitialFit, inside_sites
from bumpcli.networks.methods.ednn.trajectory import Trajectory, evolution_form
from bumpcli.networks.methods.verification import verify
from bumpcli.networks.models.expansion import Expansion
from bumpcli.networks.models.solutions import Piece
from bumpcli.networks.optimizers.descent import Descent
from bumpcli.networks.optimizers.projection import solve_heights
from bumpcli.plans.plan import Assessment, Plan, stopped_at
from bumpcli.plans.task import Task
from bumpcli.problems.evolution import Evolution
from bumpcli.problems.problem import Problem

FIT_STEPS = 150  # of Gauss–Newton
FIT_RATE = 0.003  # Adam's: the fit must end precise, as its error is carried through all time
FIT_SHARE = 1e-4  # of the tolerance: at this residual the fit is good enough for its derivatives too
FIT_RIDGE, ADAM_FIT_RIDGE, REFIT_RIDGE = 1e-9, 1e-4, 1e-10  # on the heights; the last after pruning
WALL_POINTS = 60  # times 3 for each spatial axis, on a side
STORED, STORED_IF_ALL_EVOLVE = 401, 61  # times; interpolating between them must not limit the accuracy
STEP_TOLERANCE, STEP_TOLERANCE_IF_ALL_EVOLVE = 1e-8, 1e-5  # each well below its projection's error
RK3_STABILITY = 2.5  # the largest rate times step at which the explicit method is stable
BLOWN_UP = 1e12  # the state is scaled to about 1
STIFF = 3_000  # explicit steps beyond which `auto` integrates implicitly
MOST_STEPS = 50_000  # between two stored times
LARGE_SHORTFALL = 0.01  # on average over time


@dataclass
class EdnnPlan(Plan):
    spatial = True

    task: Task
    piece: Piece
    descent: Descent
    steps: int = 0
    fresh_loss: float = np.nan
    states: list[Array] = field(default_factory=list)  # of the evolving weights; empty until the fit ends
    shortfalls: list[tuple[float, float]] = field(default_factory=list)
    integrator: str = ""
    step_size: float | None = None
    time_steps: int = 0

    @classmethod
    def prepared(cls, task: Task) -> Problem:
        if task.problem.equations:
            evolution_form(task.problem)
        task.require_dense(task.features if _heights_only(task) else task.parameters)
        return task.problem

    @classmethod
    def start(cls, task: Task) -> EdnnPlan:
        piece = InitialFit(task, evolution_form(task.problem), _heights_only(task)).start()
        plan = cls(task, piece, Descent(task.optimizer.start(task.tuning._replace(rate=FIT_RATE))))
        if task.second_order or (task.recipe.solve_heights and task.model.has_units):
            solve_heights(plan.objective, FIT_RIDGE if task.second_order else ADAM_FIT_RIDGE)
        plan.descent.loss, plan.fresh_loss = plan.objective.loss(), plan.fresh.loss()
        return plan

    @cached_property
    def form(self) -> Evolution:
        return evolution_form(self.task.problem)

    @cached_property
    def fit(self) -> InitialFit:
        return InitialFit(self.task, self.form, _heights_only(self.task))

    @cached_property
    def objective(self) -> LeastSquares:
        return LeastSquares(self.fit.terms(), self.piece.chart, self.piece.model, np.zeros(0))

    @cached_property
    def fresh(self) -> LeastSquares:
        return LeastSquares(self.fit.terms(extra=7), self.piece.chart, self.piece.model, np.zeros(0))

    @cached_property
    def cloud(self) -> Cloud:
        task, side = self.task, WALL_POINTS * 3 ** len(self.task.problem.space)
        return Cloud(
            task.problem.domain, self.form.time, 0, side, task.settings.seed, transient=task.scales.transient
        )

    @cached_property
    def flow(self) -> Flow:
        walls = [self.cloud.sites(condition.place, condition.text) for condition in self.form.others]
        rows = make_rows(self.form, self.piece, self.task.scales, inside_sites(self.task, self.form), walls)
        if _heights_only(self.task):
            return HeightFlow(self.piece, rows)
        return Flow(
            self.piece, rows, REGULARISATION if self.task.recipe.light_ridge else PAPER_REGULARISATION
        )

    @cached_property
    def times(self) -> Array:
        """Where the weights are stored: closer together in a fast transient."""
        domain, time = self.task.problem.domain, self.form.time
        fractions = np.linspace(0, 1, STORED if _heights_only(self.task) else STORED_IF_ALL_EVOLVE)
        if stretch := self.task.scales.stretch(domain, time):
            fractions = np.expm1(fractions * np.log1p(stretch)) / stretch
        return np.r_[domain.lo[time] + domain.size[time] * fractions[:-1], domain.hi[time]]

    def progress(self) -> dict[str, float]:
        found = {
            "loss": self.descent.loss,
            "fresh_loss": self.fresh_loss,
            "n_parameters": self.piece.model.n_parameters,
        }
        if not self.states:
            return found
        return found | {"t": self.times[len(self.states) - 1], "projection_residual": self._shortfalls()[-1]}

    def fraction(self) -> float:
        return (
            0.5 + 0.5 * len(self.states) / len(self.times)
            if self.states
            else 0.5 * self.steps / max(1, self._fit_steps)
        )

    @property
    def _fit_steps(self) -> int:
        return (
            FIT_STEPS
            if self.task.second_order and self.task.settings.trainer.steps is None
            else self.task.steps
        )

    @property
    def marches(self) -> bool:
        return True

    def renew(self) -> None:
        self.descent.idle = 0

    def advance(self) -> str | None:
        if self.states:
            if len(self.states) < len(self.times):
                self._integrate()
            return "final_time" if len(self.states) == len(self.times) else None
        fitted = self.fresh_loss < (FIT_SHARE * self.task.tolerance) ** 2
        if fitted or self.steps >= self._fit_steps or self.descent.idle >= self.task.patience:
            self._end_fit()
            return None
        self.descent.step(self.objective)
        self.steps += 1
        if self.steps % self.task.look_every == 0:
            self.fresh_loss = self.fresh.loss()
            self.descent.note(self.objective, self.fresh_loss)
        return None

    def _end_fit(self) -> None:
        task, model = self.task, self.piece.model
        if task.second_order:
            self.descent.rewind(self.objective)
        if task.settings.prune.enabled and isinstance(model, Expansion):
            model = model.only(pruning.survivors(model, self.piece.chart.scale, task.settings.prune))
            solve_heights(
                LeastSquares(self.objective.terms, self.piece.chart, model, np.zeros(0)), REFIT_RIDGE
            )
        self.piece = self.fit.finish(model)
        self._store(self.piece.model.vector()[self.flow.places])
        self.integrator = task.settings.method.integrator or "auto"
        if self.integrator == "auto":
            jacobian = self.flow.jacobian(self.times[0], self.flow.encode(self.states[0]))
            stiffness = np.abs(np.linalg.eigvals(np.nan_to_num(jacobian))).max() * np.ptp(self.times)
            self.integrator = "implicit" if stiffness / RK3_STABILITY > STIFF else "rk3"

    def _store(self, weights: Array) -> None:
        self.states.append(weights)
        self.shortfalls.append(
            self.flow.shortfall(self.times[len(self.states) - 1], self.flow.encode(weights))
        )

    def _integrate(self) -> None:
        """Bogacki and Shampine's third-order pair, or fifth-order Radau IIA."""
        from scipy.integrate import RK23, Radau

        flow, (now, then) = self.flow, self.times[len(self.states) - 1 :][:2]
        tolerance = self.task.settings.method.step_tolerance or (
            STEP_TOLERANCE if _heights_only(self.task) else STEP_TOLERANCE_IF_ALL_EVOLVE
        )
        stepper = partial(Radau, jac=flow.jacobian) if self.integrator == "implicit" else RK23
        try:
            with np.errstate(all="ignore"):
                first = min(self.step_size or np.inf, then - now)
                solver = stepper(
                    flow.rate,
                    now,
                    flow.encode(self.states[-1]),
                    then,
                    rtol=tolerance,
                    atol=tolerance / 10,
                    first_step=first,
                )
                for _ in range(MOST_STEPS):
                    self.step_size, self.time_steps = float(solver.h_abs), self.time_steps + 1
                    if solver.step() or solver.status != "running":
                        break
        except (np.linalg.LinAlgError, ValueError):  # how SciPy reports a Jacobian that is not finite
            raise Diverged from None
        if solver.status != "finished" or not np.abs(solver.y).max() < BLOWN_UP:
            raise Diverged
        self.step_size = max(self.step_size or 0, float(solver.h_abs))
        self._store(flow.decode(solver.y))

    def _shortfalls(self) -> Array:
        """Relative to the largest rate so far, as the rate itself may die away."""
        missed, sizes = np.array(self.shortfalls).T
        return missed / np.maximum(np.maximum.accumulate(sizes), 1e-6 / np.ptp(self.times))

    def solution(self) -> Trajectory:
        piece = self.piece if self.states else self.fit.finish(self.piece.model)
        places = self.flow.places if self.states else np.zeros(0, int)
        states = np.array(self.states) if self.states else np.zeros((1, 0))
        return Trajectory(
            piece.chart, piece.model, self.task.scales.offset, places, self.times[: len(states)], states
        )

    def assess(self) -> Assessment:
        solution, notes = self.solution(), []
        metrics = {
            "n_evolving": len(solution.places),
            "integrator": self.integrator,
            "time_steps": self.time_steps,
        }
        if len(self.states) < len(self.times):
            return Assessment(1.0, metrics, [stopped_at(solution.times[-1])])
        shortfalls = self._shortfalls()
        if np.average(shortfalls[1:], weights=np.diff(self.times)) > LARGE_SHORTFALL:
            notes.append(
                f"the projection residual reaches {shortfalls.max():.2g} "
                f"at t = {self.times[shortfalls.argmax()]:.4g}: "
                "the model does not span that state's rate of change. Raise model.grid, or use method=pinn."
            )
        found = verify(self.task.problem, solution, expected=self.task.tolerance / 100)
        metrics |= {"projection_residual": shortfalls.max(), **found.metrics}
        return replace(found, metrics=metrics, warnings=notes + found.warnings)


def _heights_only(task: Task) -> bool:
    return task.model.has_units and task.settings.method.evolve != "all"
