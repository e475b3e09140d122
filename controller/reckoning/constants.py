"""The figures by which traffic is reckoned. They are round figures, and were not searched for."""

# How vehicles move
ACCELERATION, DECELERATION, REACTION = 2.2, 4.5, 1.1
"""Metres a second, each second; and seconds. A queue then passes about 1,800 vehicles an hour."""
START_UP = 1.5
"""Seconds of a green before its queue flows."""
START_WAVE = 6.0
"""Metres a second at which a queue's start travels back."""
STANDING = 0.5
"""Metres a second."""

# Loops
AT_STOP_LINE = 6.0
"""Metres. A loop that ends nearer to the line counts those who cross it."""
GAP = 3.0
"""Seconds for which a loop is free, after which no queue is left behind it."""
COVERED = 4.0
"""Seconds for which a loop is occupied, after which someone stands on it."""
LATE, EARLY = 3.0, 2.0
"""Seconds by which a vehicle may miss its reckoned time at the stop line, and by which one that
was reckoned to another lane may beat it."""
OTHER_LANE, INTO_BAY = 0.1, 0.35
"""Until it is learnt: those who change to a lane, and to one that starts past the loop, for each
vehicle that keeps its own."""
SHORT_ROAD = 40.0
"""Metres. A few vehicles fill a shorter stretch, which says little of a queue behind them."""
UNSEEN_GROWTH = 1.2
"""A queue past a loop grows by this many times the mean flow, which is only what got through."""

# Learning
MEMORY = 400.0
"""Seconds over which flows are averaged."""
PRIOR_VEHICLES = 4.0
"""What a starting guess of lanes or turns weighs."""
FITS = 3
"""Rounds in which shares are scaled to match the counts."""
LEAST_FLOW = 1 / 240
"""Vehicles a second that are taken to come where one could wait unnoticed: a call in 2 minutes."""
QUIET_FLOW = 1 / 1200
"""The same where two detectors would have to be dead for that, at a signal with no known fault."""

# Failures
NEVER_HEARD, LONG_SILENT = 240.0, 1800.0
"""Seconds without a change after which a detector has failed: a new one, and one that worked."""
UNHEARD_VEHICLES = 20
"""It has also failed if a detector before or after it on its lane has counted so many."""
NEVER_FREE = 30.0
"""Seconds after which a new detector that has always been occupied is stuck."""
UNWATCHED_SHARE = 0.5
"""Of the mean flow on a signal's other lanes: what is taken to come on one without a detector."""
BLIND_SHARE = 0.5
"""A signal is blind if detectors tell of less than this share of its lanes for cars."""
