"""Every tuned constant of `adaptive`. One set serves all networks."""

# How traffic moves.

ACCELERATION, DECELERATION = 2.2, 4.5
"""m/s². SUMO's car, less its driver's dawdling."""
HEADWAY = 1.9
"""s between two vehicles of a queue at the stop line, unless the turn is slow."""
FLOWING_HEADWAY = 0.85
"""A factor on that in the present green, whose vehicles are already under way."""
START_UP = 1.5
"""s from the start of a green until its first vehicle crosses."""
CRITICAL_GAP = 4.0
"""s until the next oncoming vehicle that a driver needs to turn across its path."""
EARLY_END = 0.35
"""The share of its braking time by which a vehicle's green may end before it crosses."""
BLOCKED_WAIT, LANE_CHANGE_WAIT = 10.0, 4.0
"""s that a full exit, and a lane change in a queue, are taken to last."""

# What a second of delay counts for.

CROWDING, GATE_CROWDING = 6.0, 3.0
"""The weight that a queue as long as the road in sight adds to each of its vehicles, and the same
behind a gate that is in use. Without it, a queue may grow for ever beside one that flows better.
With more, greens go to the longest queue and not to the most traffic, which costs throughput."""
SHORT_ROAD, LONG_ROAD = 100.0, 150.0
"""m: the range of what counts as the road in sight, so that the sight does not set the weights."""
BAY_CROWDING = 2.0
"""A factor on that weight in a bay shorter than a short road, as it blocks the lane beside it."""
QUICK_CHANGES = 6.0
"""s. A queue thins out as it flows, and would lose its green too soon. Where the changes to that
green and from it take longer than this, its weight counts more in proportion, up to twice."""
SPILLBACK, SPILLBACK_FROM = 12.0, 0.5
"""The weight that a full lane between two signals adds, as it blocks the junction behind it, and
the share of the lane from which that weight grows."""
SHORTEST_BLOCK = 60.0
"""m that such a lane counts as at least, so that a few cars never fill it."""
UNSEEN_QUEUE = 2.0
"""A lane's queue goes on beyond the sight for at most this many times what is seen of it, as its
link's count may belong to other lanes."""
UNMOTORISED, UNMOTORISED_NEAR = 8.0, 12.0
"""A walker or cyclist counts that many times the mean driver in sight, from so many s before the
stop line. They form no queue that adds weight, and would otherwise lose to any few cars. But they
are in sight for long, and must not hold a green all that time."""

# How long greens last.

PLATOON_GAP, QUEUE_GAP = 2.0, 5.0
"""s without a crossing after which a green has served a platoon, and its traffic has dried up."""
PAYBACK, LONG_QUEUE_PAYBACK = 1.3, 4.0
"""Until then, a green at an overloaded junction lasts this many times the changes to it and from
it; the second if its own queue reaches beyond the sight. A plan ends with those in sight, and so
misses what the changes cost the rest."""
DEAD_TIME = 0.6
"""For the same reason, a second without green costs this share of a second of all who stand."""
LONG_RED = 50.0
"""s of red from which an overloaded junction no longer passes over a phase. A green at which
turning drivers have blocked each other for so long ends too."""

# When a ring of streets is cleared.

CLOSING_ROOM, AMPLE_ROOM = 3.8, 8.0
"""Vehicles. A ring is about to close when its streets have so little room in the mean. A street
counts for no more than the second figure, and for that if no queue stands in it."""
CLEARING = 12.0
"""s for which its signals then serve it, and for which the other traffic then has its turn."""

# How much is computed.

TRIED_ENDS = 6
"""The ends that are tried for the present green. The next gets two fewer."""
CROWD = 30
"""Road users in sight. With more, each matters little, and two ends fewer are tried."""
PLAN_LIFE, CROWD_PLAN_LIFE = 3.0, 6.0
"""s for which a green is held without looking again, and the same for a crowd."""
