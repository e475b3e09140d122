"""How `adaptive` serves drivers who turn across oncoming traffic. No SUMO."""

import math
import random
from types import SimpleNamespace

import numpy as np
import pytest

from lexmpc.controller.interface import Movement, Seen, Signal
from lexmpc.controller.strategies.adaptive.crossroads import USER, phases_of
from lexmpc.controller.strategies.adaptive.gaps import first_gap
from lexmpc.controller.strategies.adaptive.junction import Junction
from lexmpc.controller.strategies.adaptive.parts import Parts
from lexmpc.controller.strategies.adaptive.timeline import PASSAGE
from lexmpc.controller.strategies.adaptive.tuning import CRITICAL_GAP, START_UP

TURN, ONCOMING, SIDE = range(3)
MAIN, ACROSS, OWN = range(3)


def signal(users, time, *, protected=False):
    """The main road has had green since time 0. The turn may have a phase of its own."""

    def movement(lane, phases, **more):
        return Movement(
            **{"link": str(lane), "lanes": (lane,), "exit": "", "yielding": frozenset()} | more,
            **{"phases": frozenset(phases), "free_speed": 14, "turn_speed": 14, "in_view": 150},
        )

    turn = {"yielding": frozenset({MAIN}), "oncoming": frozenset({ONCOMING})}
    movements = (
        movement(TURN, {MAIN, OWN} if protected else {MAIN}, **turn),
        movement(ONCOMING, {MAIN}),
        movement(SIDE, {ACROSS}),
    )
    phases = range(2 + protected)
    changes = {(a, b): 4.0 for a in phases for b in phases if a != b}
    cameras = SimpleNamespace(traffic=lambda: sorted(users))
    count = len(phases)
    return Signal("J", time, MAIN, time, ((),) * count, (5,) * count, changes, movements, cameras)


def first_change(picture, *, protected=False, **parts):
    """The time and the phase, up to 100 s. `picture` gives the road users at a time."""
    junction = Junction(signal([], 0, protected=protected), Parts(**parts), ())
    choices = ((t, junction.choose(signal(picture(t), t, protected=protected))) for t in range(100))
    return next(((t, phase) for t, phase in choices if phase != MAIN and t >= 5), None)


def queue(movement, count):
    return [Seen(1 + 7.5 * i, 0, movement, movement, 1.0) for i in range(count)]


def platoon(time, until):
    """Oncoming vehicles 2 s apart, of whom the last crosses at `until`."""
    return [
        Seen(14.0 * (t - time), 14, ONCOMING, ONCOMING, 1.0)
        for t in range(until, time, -2)
        if t - time < 10
    ]


def test_a_green_is_held_beyond_the_oncoming_platoon_for_those_who_wait_to_turn():
    def picture(time):
        return [*queue(TURN, 8), *platoon(time, 30), *queue(SIDE, 2)]

    assert first_change(picture, gaps=False)[0] < 31
    assert 33 <= first_change(picture)[0] <= 40  # They have not moved, so it gives up.


def test_a_turn_with_a_phase_of_its_own_does_not_wait_for_the_platoons_end():
    def picture(time):
        return [*queue(TURN, 15), *platoon(time, 90)]

    time, phase = first_change(picture, protected=True)
    assert time < 20
    assert phase == OWN


def test_a_green_at_which_drivers_block_each_other_ends_though_nobody_else_waits():
    assert first_change(lambda time: queue(TURN, 3)) == (pytest.approx(52, abs=3), ACROSS)
    assert first_change(lambda time: [*queue(TURN, 3), *platoon(time, 200)]) is None
    assert first_change(lambda time: queue(ONCOMING, 3)) is None  # Its exit is full.


def test_a_quiet_spell_is_not_taken_for_a_long_wait():
    assert first_change(lambda time: queue(TURN, 1) * (time > 70)) is None


@pytest.mark.parametrize("seed", range(20))
def test_the_first_gap_is_that_of_a_search_over_all_times(seed):
    draw = random.Random(seed)
    users, passages = np.zeros(12, USER), np.zeros(12, PASSAGE)
    users["movement"] = draw.choices([ONCOMING, ONCOMING, SIDE], k=12)
    passages["crossing"] = [draw.randrange(80) / 2 for _ in users]
    foes, start = passages["crossing"][users["movement"] == ONCOMING], draw.randrange(40) / 2
    free = (
        t
        for t in np.arange(start, 60, 0.5)
        if not any(t - START_UP < foe < t + CRITICAL_GAP for foe in foes)
    )
    phases = phases_of(signal([], 0), gaps=True)
    assert first_gap(phases, users, passages, TURN, start) == next(free, math.inf)
