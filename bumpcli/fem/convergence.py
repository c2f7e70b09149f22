"""From the differences between successive degrees to the error that is left."""

import math

from bumpcli.plans.bars import SAFETY

CRACK = 2.0  # the power of the degree by which the error in the energy falls there (Babuška and Suri, 1987)
LEAST_ORDER, MOST_ORDER = 1.0, 10.0  # that are believed of three solutions


def _rest(degree: int, order: float) -> float:
    """If the error falls as this power of the degree, so many times the last difference is still to come."""
    return 1 / ((degree / (degree - 1)) ** order - 1)


def amplification(degree: int) -> float:
    """Of the last difference, if the error falls no faster than at a crack."""
    return max(1.0, _rest(degree, CRACK))


def observed(before: float, last: float, degree: int) -> float:
    """The error at the rate that two differences show, and at least the last. A strong corner is slower
    than a crack, and a smooth part of the error makes it look faster than it is."""
    if not before * last > 0:
        return abs(last)
    order = math.log(before / last) / math.log((degree - 0.5) / (degree - 1.5)) - 1
    return abs(last) * max(1.0, SAFETY * _rest(degree, min(max(order, LEAST_ORDER), MOST_ORDER)))
