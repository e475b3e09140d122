"""The figures by which a cycle is timed. All but `BINS` were tuned, on seeds from 101 on."""

# Demand
BLOCKING_SHARE = 0.7
"""Of a link's room. Queues do not pack evenly, so from here on one blocks the traffic behind it."""
MAIN_TURN_SHARE = 0.1
"""Of a link's traffic. A smaller turn, if it is blocked, does not hold up the rest."""
UNSEEN_ARRIVALS = 0.3
"""Vehicles per cycle beyond those measured, so that a quiet link keeps some green."""
YIELDING_SHARE = 0.4
"""Of a protected light's flow: what passes while drivers must wait for gaps."""

# Splits
SPLIT_MOVES = (1.0, 3.0, 9.0)
"""Seconds that one phase may hand to another. The long moves get past flat stretches."""
MISSED_GREEN_COST = 3.0
"""Cycles of delay for a vehicle that misses its green: the queue that it joins stays a while."""
UNMET_PLAN_COST = 1.0
"""Cycles of delay for a planned vehicle that the greens do not carry. It is low because the
model knows no bays, shared lanes or yielding."""
UNMET_EXACT_PLAN_COST = 100.0
"""The same where the scenario declares the model, whose plan then keeps the links from filling."""
HELD_ON_SIDE_ROADS = 0.2
"""Vehicles held up by each that a queue has beyond its room, with no signal behind it; else 1."""
MOST_HELD_BESIDE = 3.0
"""The most that it holds up on its road's other links, so that a rare turn does not rule."""
MOST_FLOW_RATIO = 0.7
"""Arrivals over saturation flow. Webster's uniform delay grows without bound towards 1."""
GATE_GREEN_FACTOR, GATE_GREEN_SECONDS = 1.2, 2.0
"""A gate's phase keeps this many times the seconds that its quota needs, plus these to start."""

# Long rounds
ROUND_LOST_SHARE = 0.2
"""Of a long round: what its changes of phase take."""
LONGEST_ROUND = 180.0
"""Seconds. Longer ones pass still more, but leave a side road waiting for minutes."""
LONG_CHANGES_SHARE = 1 / 3
"""Of the common cycle. A signal that loses less of it wins too little to give up its offset."""

# Platoons
BINS = 30
"""The equal parts into which a cycle is cut: 2 s of the usual cycle, about one headway."""
PLATOON_TRAVEL_FACTOR, PLATOON_START_SECONDS = 1.15, 4.0
"""A platoon takes this many times the free travel time, plus these seconds to get going."""
PLATOON_DISPERSION = 0.12
"""The standard deviation of its travel time, as a share of the mean."""
MOST_SATURATED = 0.95
"""Flows are cut back to this share of what a green passes, so that the queue repeats."""

# Offsets
DELAY_MEMORY = 0.8
"""The weight that earlier cycles' delays keep, so that one odd cycle moves no offset."""
LONGEST_SHIFT = 3
"""Bins by which an offset may move in a cycle, whose greens stretch or shrink by as much."""
SHIFT_COST = 1.0
"""Vehicle-seconds per cycle that an offset must save for each bin that it moves."""
STALLED_QUEUE, STALLED_SHARE = 20, 0.25
"""A queue of so many vehicles has stalled if less than this share of what could pass did."""
