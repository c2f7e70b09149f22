"""From the differences between successive degrees to the error that is left."""

import math

from bumpcli.plans.bars import SAFETY

CRACK = 2.0  # the power of the degree by which the error in the energy falls there (Babuška and Suri, 1987)
STRONG = 0.45  # a corner's exponent that is clearly below a crack's ½
LEAST_EXPONENT = 0.01  # it is 0 where two bodies only touch, and the error then falls by its logarithm
LEAST_ORDER, MOST_ORDER = 1.0, 10.0  # that are believed of three solutions
LEAST_RULE_ORDER = 0.2  # and of three rules of quadrature, which a pole slows further


def _rest(degree: int, order: float) -> float:
    """If the error falls as this power of the degree, so many times the last difference is still to come."""
    return 1 / ((degree / (degree - 1)) ** order - 1)


def amplification(degree: int, exponent: float) -> float:
    """Of the last difference, if the error falls as at a crack, or at a corner with this lower exponent."""
    if exponent > STRONG:
        return max(1.0, _rest(degree, CRACK))
    return SAFETY * _rest(degree, 2 * CRACK * max(exponent, LEAST_EXPONENT))


def _order(before: float, last: float, count: int) -> float:
    """The power of the count by which an error falls, from two differences of one sign that end there."""
    return math.log(before / last) / math.log((count - 0.5) / (count - 1.5)) - 1


def observed(before: float, last: float, degree: int) -> float:
    """The error at the rate that two differences show, and at least the last. A strong corner is slower
    than a crack, and a smooth part of the error makes it look faster than it is."""
    if not before * last > 0:
        return abs(last)
    order = min(max(_order(before, last, degree), LEAST_ORDER), MOST_ORDER)
    return abs(last) * max(1.0, SAFETY * _rest(degree, order))


def still_to_come(before: float, last: float, count: int) -> float:
    """Of an integral by rules of up to `count` nodes, if it goes on converging as a power of that count."""
    if not before * last > 0:
        return 0.0
    return SAFETY * abs(last) * count / max(_order(before, last, count), LEAST_RULE_ORDER)
