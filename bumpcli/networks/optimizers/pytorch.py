"""Any `torch.optim` optimizer, with any scheduler, on any of our objectives."""

from __future__ import annotations

import inspect
import warnings
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

from bumpcli.components import Component
from bumpcli.errors import InputError
from bumpcli.networks.optimizers.adam import SCHEDULE
from bumpcli.networks.optimizers.base import Optimizer
from bumpcli.networks.optimizers.objectives import Objective
from bumpcli.plans.parts import Algorithm, Schedule, Tuning
from bumpcli.states import restored, stored
from bumpcli.system.clock import off_the_clock

# One step of an optimizer that needs a closure is a whole search: 20 iterations, for PyTorch's L-BFGS.
SEARCHING = Schedule(steps=500, tolerance=1e-4, patience=50, look_every=5, prune_every=25, renew_every=15)


def _closure_of(optimizer: Any) -> inspect.Parameter | None:
    return next(iter(inspect.signature(optimizer.step).parameters.values()), None)


def _made(source: Component, parameters: list[Any]) -> Any:
    with off_the_clock():  # PyTorch loads its compiler with the first one
        optimizer = source.make(parameters)
    if not all(hasattr(optimizer, name) for name in ("step", "param_groups", "state_dict")):
        raise InputError(f"{source} must give a torch.optim.Optimizer, not {optimizer!r:.60}.")
    return optimizer


@dataclass(frozen=True)
class TorchAlgorithm(Algorithm):
    source: Component
    scheduler: Component | None
    seed: int
    needs_steady_loss = False

    @cached_property
    def _searches(self) -> bool:
        with off_the_clock():
            import torch
        closure = _closure_of(_made(self.source, [torch.nn.Parameter(torch.zeros(2, 2))]))
        return (
            closure is not None
            and closure.default is closure.empty
            and closure.kind != closure.VAR_POSITIONAL
        )

    @property
    def stochastic(self) -> bool:
        return not self._searches

    @property
    def schedule(self) -> Schedule:
        return SEARCHING if self._searches else SCHEDULE

    @property
    def tolerance(self) -> float:
        return SCHEDULE.tolerance

    def start(self, tuning: Tuning) -> TorchOptimizer:
        return TorchOptimizer(self.source, self.scheduler, self.seed)


class TorchOptimizer(Optimizer):
    """It is made at the first step, when its parameters are known, and takes any saved state then."""

    def __init__(self, source: Component, scheduling: Component | None, seed: int, state: Any = None) -> None:
        self.source, self.scheduling, self.seed, self._state = source, scheduling, seed, state
        self.link: Any = None
        self.optimizer: Any = None
        self.scheduler: Any = None
        self.evaluates_first: bool | None = None  # whether it calls its closure before it moves

    @property
    def state(self) -> Any:
        if self.optimizer is None:
            return self._state
        with self.source.blamed():
            found = {"optimizer": self.optimizer.state_dict(), "random": self.random}
            return stored(found | ({"scheduler": self.scheduler.state_dict()} if self.scheduler else {}))

    def bind(self, objective: Objective) -> None:
        with off_the_clock():
            import torch

            from bumpcli.networks.optimizers.links import link_to
        self.link = link_to(objective, self.link.parameters if self.optimizer else None)
        if self.optimizer is not None:
            return
        optimizer = _made(self.source, self.link.parameters)
        self.scheduler = self.scheduling and _scheduler(self.scheduling, optimizer)
        self.random = torch.Generator().manual_seed(self.seed).get_state()
        if saved := restored(self._state):
            with self.source.blamed("could not take its saved state"):
                optimizer.load_state_dict(_completed(saved["optimizer"], optimizer))
                if self.scheduler:
                    self.scheduler.load_state_dict(saved["scheduler"])
            self.random = saved["random"]
        self.optimizer, self.takes_closure = optimizer, _closure_of(optimizer) is not None
        self.evaluates_first = type(optimizer).__module__.startswith("torch.optim") or None

    def step(self, objective: Objective) -> float:
        return self.steps_on(objective, 1)

    def steps_on(self, objective: Objective, count: int) -> float:
        import torch

        if self.optimizer is None or self.link.objective is not objective:
            self.bind(objective)
        self.link.pull()
        outside = torch.get_rng_state()
        torch.set_rng_state(self.random)  # an optimizer that draws noise must also resume exactly
        try:
            for _ in range(count):
                loss = self.device_step()
        finally:
            self.random = torch.get_rng_state()
            torch.set_rng_state(outside)
        self.link.push()
        return float(loss)

    def device_step(self) -> Any:
        """One whole step, which reads nothing back from the device. Gives its last loss, as a tensor."""
        losses = []

        def closure() -> Any:
            losses.append(self.link.evaluate())
            return losses[-1]

        with self.source.blamed():
            if self.evaluates_first:
                self.optimizer.step(closure)
            else:
                closure()
                self._step_and_learn(closure)
        self.link.after_step()
        if self.scheduler:
            assert self.scheduling is not None
            with self.scheduling.blamed():
                self.scheduler.step(*losses[-1:] * self._follows_the_loss)
        return losses[-1]

    def _step_and_learn(self, closure: Any) -> None:
        """By convention an optimizer calls its closure before it moves. Others expect the gradient to be
        there. The first step tells which this is, and both ways give the same numbers."""
        if not self.takes_closure:
            self.optimizer.step()
        elif self.evaluates_first is False:
            self.optimizer.step(closure)
        else:
            start, unmoved = self.link.values(), list[bool]()

            def watched() -> Any:
                unmoved.append(start.equal(self.link.values()))
                return closure()

            self.optimizer.step(watched)
            self.evaluates_first = any(unmoved[:1])

    @cached_property
    def _follows_the_loss(self) -> bool:
        """As ReduceLROnPlateau does."""
        return "metrics" in inspect.signature(self.scheduler.step).parameters

    def restart(self) -> None:
        """The moments are forgotten. The rate and its schedule carry on."""
        if saved := restored(self.state):
            saved["optimizer"]["state"] = {}
            self._state, self.optimizer = stored(saved), None


def _completed(saved: dict[str, Any], optimizer: Any) -> dict[str, Any]:
    """With any functions that the new optimizer has among its settings."""
    groups = zip(optimizer.state_dict()["param_groups"], saved["param_groups"], strict=True)
    return saved | {"param_groups": [new | old for new, old in groups]}


def _scheduler(source: Component, optimizer: Any) -> Any:
    """SequentialLR and ChainedScheduler take others, which are given as `_partial_` entries."""
    with source.blamed("could not be made", InputError), warnings.catch_warnings(action="ignore"):
        factory = source.factory()
        if inner := factory.keywords.get("schedulers"):
            made = [own(optimizer) if isinstance(own, partial) else own for own in inner]
            return factory(optimizer=optimizer, schedulers=made)
        return factory(optimizer)
