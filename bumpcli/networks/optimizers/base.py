"""What an optimizer must offer."""

from typing import Any


class Optimizer:
    """A dataclass whose fields are its whole state."""

    def step(self, objective: Any) -> float:
        """Change the objective's weights, and give its loss."""
        raise NotImplementedError

    def steps_on(self, objective: Any, count: int) -> float:
        """So many steps, between which nobody looks. Gives the last one's loss."""
        for _ in range(count):
            loss = self.step(objective)
            objective.after_step()
        return loss

    def restart(self) -> None:
        """Forget what depended on the parameters or the points, which have changed."""
        raise NotImplementedError
