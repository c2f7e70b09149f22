"""Continuation, for when Newton's method fails from afar.

The highest derivatives are multiplied up, which makes a flow more viscous and any problem more nearly
linear, until Newton's method converges. The factor is then taken back to 1 in steps, each solution
serving as the guess for the next.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

from bumpcli.patches.forms import State

RETREAT = 5.0  # the factor on the viscosity after a failure with nothing solved yet
MOST_VISCOSITY = 1e9
LONGEST, SHORTEST = 3.0, 1.02  # steps, as ratios of the viscosity; needing a shorter one means a fold
RESOLVED = 1e-3  # the error at which a stage is a good enough guess for the next
RESOLVED_KINK = 1e-6  # the same at a stiff contact, where points in a coarse patch would switch for ever


@dataclass(frozen=True)
class Continuation:
    viscosity: float = 1.0
    ratio: float = LONGEST
    last_solved: State | None = None
    last_viscosity: float = 0.0
    abandoned: bool = False

    @staticmethod
    def resolves(error: float, kinked: bool) -> bool:
        return error < (RESOLVED_KINK if kinked else RESOLVED)

    def after_success(self, state: State) -> Continuation:
        ratio = min(self.ratio**1.5, LONGEST)
        return Continuation(max(1.0, self.viscosity / ratio), ratio, state, self.viscosity)

    def after_failure(self) -> Continuation:
        if self.last_solved is None:
            lost = self.viscosity > MOST_VISCOSITY
            return replace(self, viscosity=1.0 if lost else RETREAT * self.viscosity, abandoned=lost)
        ratio = (self.last_viscosity / self.viscosity) ** 0.5
        lost = ratio < SHORTEST
        return replace(
            self, viscosity=1.0 if lost else self.last_viscosity / ratio, ratio=ratio, abandoned=lost
        )

    @property
    def notes(self) -> list[str]:
        if not self.abandoned or self.last_solved is None:
            return []
        return [
            f"there is a solution if the highest derivatives are {self.last_viscosity:.3g} times as large, "
            "but it ends before they reach their true size: the problem may have no solution."
        ]
