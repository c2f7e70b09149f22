"""The tuned numbers of a march through time, each with its reason."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Policy:
    # Of the goal, for one patch at first, by spatial dimension. With no space, slabs are cheap and errors
    # never fade. In the plane and beyond, the indicators err high, and a needless cut is dear.
    local_shares: tuple[float, ...] = (0.01, 0.15, 1.0)
    pilot_goal: float = 2e-5  # there, too, a first pass stops here, to learn what a stricter one would cost
    newton_share: float = 0.1  # of the local goal
    newton_steps: int = 12  # a slab that needs more is better shortened
    loosest: float = 1e-3  # the local goal, however short of work the run is
    slab_share: float = 0.7  # of the work that is left, for one try at a slab: later ones may reuse it
    settling: float = 1.5  # times the error of a try that has to do, for the new local goal
    foresight: float = 0.5  # of the size that a rough solution over a longer time has
    head_starts: tuple[float, float] = (
        0.2,
        0.4,
    )  # of the budget, for a singular start: first pass, and later
    loosening: float = 2.0  # of the local goal, with each try, while the work is ahead of its plan
    restoring: float = 1.2  # and back, while it is not
    after_failure: tuple[float, float] = (
        0.05,
        0.25,
    )  # of Newton's method: on an ODE's first slab, and others
    rejection_power: float = 0.2  # an ODE's slab that is too long has an error far from its asymptotic order
    shortenings: tuple[float, float] = (0.1, 0.7)
    safety: float = 0.8  # on the length that would just meet the goal
    most_stretch: float = 4.0
    sliver: float = 1.1  # a slab runs on to the end, if that is within this factor
    least_daring: float = 1e-3  # after a slab was too long: doubling would multiply a smooth error by this
    most_daring: float = 0.5  # but what shows as error in time is often a trace of that in space
    recovery: float = 4.0  # of the daring, with each slab
    joining_share: float = 0.1  # of the local goal: twins are joined if their union is this good
    misfit_share: float = 0.1  # a residual counts by this much, since it also holds what spills over
    futile_halvings: int = 10  # for the residual's sake, after which it is taken as a contradiction
    shortest: float = 1e-13  # slab, beside the time at which it starts
    early: float = 1e-6  # of the whole time: a slab that starts sooner is measured against this
    shortest_watched: float = 1e-10  # of the whole time: a narrower feature of the data is taken as a jump
    most_shortest: int = 30  # such slabs, after which the solution is taken to have blown up
    kink_shrinkage: float = 0.02  # a wave's slabs that shrink by this,
    kink_slabs: int = 100  # within so many,
    kink_excess: float = 10.0  # and still miss the goal by this factor, are chasing a kink;
    kink_window: float = (
        64.0  # the march then starts again, in fixed windows of so many of its longest slabs,
    )
    kink_goal: float = 1e-6  # and with no stricter a local goal: a kink's error falls only as the patches do
    forgetting: float = 1e-6  # with no space, an unknown is followed down to this share of its largest
    tightening: float = 0.2  # of the needed factor, for the next pass
    most_tightening: float = 1e-4
    cost_exponent: float = 0.1  # times the dimension: the work grows as this power of the accuracy
    least_tightening: float = 0.4  # a pass that could not afford more is not worth making
    gain: float = 0.5  # a pass that leaves more of the error has met the floor


POLICY = Policy()
