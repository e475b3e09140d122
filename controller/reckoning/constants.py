"""The figures by which traffic is reckoned. They are round figures, set by trials."""

# How vehicles move
ACCELERATION, DECELERATION, REACTION = 2.2, 4.5, 1.1
"""Metres a second, each second; and seconds. A queue then passes about 1,800 vehicles an hour."""
START_UP = 1.5
"""Seconds of a green before its queue flows."""
START_WAVE = 6.0
"""Metres a second at which a queue's start travels back."""
STANDING, QUEUE_SPEED = 0.5, 6.0
"""Metres a second: under which a vehicle stands, and the most at which a queue leaves."""

# Loops
AT_STOP_LINE = 6.0
"""Metres. A loop that ends nearer to the line counts those who cross it."""
GAP = 3.0
"""Seconds for which a loop is free, after which no queue is left behind it."""
COVERED = 4.0
"""Seconds for which a loop is occupied, after which someone stands on it."""
SLACK, SLACK_SHARE = 1.0, 0.1
"""Seconds by which a vehicle may miss its reckoned time at the stop line, and the share of its
driving time that is added to them."""
STILL_COMES = (0.9, 0.5)
"""The chance that a vehicle which is late stays away for another second: the first after the last
one crossed, and any later."""
IN_ORDER = 0.9
"""The chance that it is not overtaken."""
UNBLOCKING = 5.0
"""Seconds from when a queue clears the entrance of a bay until those behind it reach the line."""
LEAST_LOST = 0.01
"""The share of counted vehicles that is taken never to come, however many did."""
FILLING, HELD_FILLING = 0.25, 4.0
"""Vehicles a second by which a queue that covers the upstream loop is lengthened to reach it. That
takes time, as a driver who waits to change lanes covers it too. The second figure holds where
that loop is missing, and the signal before cannot get rid of its vehicles."""
OVERFULL = 0.85
"""The likelihood of each vehicle in a lane that has no room for one more whom its loop counts."""
LIKELY = 0.8
"""A lane is shown to have a vehicle from this chance on: a green that waits for nobody is lost."""
CROSSING = 3.0
"""Seconds from a stop line to the start of the next road."""
AT_THE_START = 20.0
"""Metres. A loop that lies nearer to a road's start tells whether that is full."""
EXIT_SHARE, EXIT_DELAY = 0.6, 4.0
"""Such loops stand in for one at the stop line before, if they count this share of its vehicles.
They do so that many seconds later."""
FIRST_AT_EXIT = 7.5
"""Seconds of green until the first of a queue, who starts from rest, has reached them."""
EXIT_SILENT = (0.4, 0.88)
"""The chance that a vehicle which is late there stays away for another second: at first, and once
a gap has passed."""
UNWATCHED_RATE = 0.9
"""The share of the saturation flow that is taken to cross a stop line without a loop."""
OTHER_LANE, INTO_BAY = 0.1, 0.35
"""Until it is learnt: those who change to a lane, and to one that starts past the loop, for each
vehicle that keeps its own."""
SHORT_ROAD = 40.0
"""Metres. A few vehicles fill a shorter stretch, which says little of a queue behind them."""
UNSEEN_GROWTH, BEYOND_GROWTH, PROBED_GROWTH = 1.2, 1.5, 1.6
"""A queue grows by these many times the mean flow, which is only what got through: one at a stop
line that no loop has counted, one past the last sensor, and one that only probes tell of."""
QUEUE_KEPT = 0.85
"""The share of such a queue that outlasts each second of a gap, which may only be a halt in it."""

# Learning
MEMORY = 400.0
"""Seconds over which flows are averaged."""
PRIOR_VEHICLES = 4.0
"""What a starting guess of lanes or turns weighs."""
FITS = 3
"""Rounds in which shares are scaled to match the counts."""
LEAST_FLOW = 1 / 240
"""Vehicles a second that are taken to come where one could wait unnoticed: a call in 3 minutes."""
QUIET_FLOW = 1 / 1200
"""The same where two detectors would have to be dead for that, at a signal with no known fault."""

# Failures
NEVER_HEARD, LONG_SILENT = 240.0, 1800.0
"""Seconds without a change after which a detector has failed: a new one, and one that worked."""
UNHEARD_VEHICLES = 20
"""It has also failed if a detector before or after it on its lane has counted so many."""
NEVER_FREE = 30.0
"""Seconds after which a new detector that has always been occupied is stuck."""
UNCOUNTED_SHARE = 0.95
"""Of a road's vehicles: at least so many are taken to come while a loop at its line has failed.
Otherwise those who wait in that lane would be taken to have parked, and get no green."""
UNCHECKED = 1.2
"""A factor on the traffic of a lane whose loops have both failed. Nothing corrects its queue, and
one that is taken for too short grows until it blocks the junction behind."""
UNWATCHED_SHARE = 0.5
"""Of the mean flow on a signal's other lanes: what is taken to come on one without a detector."""
BLIND_SHARE = 0.5
"""A signal is blind if detectors tell of less than this share of its lanes for cars."""
