"""The damping of Newton's method, after Deuflhard (Newton Methods for Nonlinear Problems, 3.3).

A step is judged by the next one, found with the same factors. So the test does not depend on how the
equations are scaled.
"""

FAST = 0.2  # factors are kept while each step is this much shorter than the last
SHORTEST = 1e-3  # of a step: needing less is failure
FACTOR = 3  # on the damping, after a failure or a success
ROUNDING = 1e-13  # a relative step that means nothing


def decreases(length: float, onward: float, damping: float) -> bool:
    """The restricted monotonicity test, on the lengths of a whole step and of the one after its
    damped part."""
    return onward < (1 - damping / 4) * length


def shortened(damping: float) -> float:
    """0 once nothing is left to try."""
    return damping / FACTOR if damping > SHORTEST else 0.0


def lengthened(damping: float) -> float:
    return min(1.0, (FACTOR + 1) * damping)
