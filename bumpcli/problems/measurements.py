"""Keep some rows of a table back, to judge a fit by."""

import numpy as np

from bumpcli.arrays import Array, stream

HELD_OUT = 0.15
LEAST_ROWS = 5  # with fewer, none can be spared


def split_rows(rows: Array, held_out: bool) -> Array:
    """A table has no fresh points to draw, so some of its rows are kept back to play that part."""
    order, count = stream(0, "rows").permutation(rows), int(np.ceil(HELD_OUT * len(rows)))
    return np.sort(order[:count] if held_out else order[count:])
