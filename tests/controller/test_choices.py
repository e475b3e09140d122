"""The per-second laws, on traffic laid out by hand. No SUMO."""

import math
import random
from dataclasses import dataclass, replace

import pytest

from lexmpc.controller.interface import Movement, Seen, Signal, State
from lexmpc.controller.law import Context
from lexmpc.controller.planner import Planner
from lexmpc.controller.registry import STRATEGIES
from lexmpc.controller.strategies.adaptive.junction import Junction
from lexmpc.controller.strategies.adaptive.parts import Parts

PER_SECOND = ["acyclic-pressure", "adaptive", "gap-out", "maxwave"]
AHEAD, LEFT, ACROSS = range(3)


def movement(lane, phases, **more):
    plain = {"yielding": frozenset(), "free_speed": 14, "turn_speed": 14, "in_view": 150}
    return Movement(link=None, lanes=(lane,), phases=frozenset(phases), exit="", **plain | more)


MOVEMENTS = (movement(0, {0}), movement(1, {1}, bay=23), movement(2, {2}))
"""Each has the lane and the phase of its number. The bay branches off lane 0."""


@dataclass
class Cameras:
    users: list
    free: list
    inside: list

    def traffic(self):
        return sorted(self.users)

    def room(self):
        return [(room,) for room in self.free]

    def standing_inside(self):
        return self.inside


def queue(way, count, first=1.0, lane=None, persons=1.0):
    return [
        Seen(first + 7.5 * i, 0, way if lane is None else lane, way, persons) for i in range(count)
    ]


def platoon(way, count, first=20.0):
    return [Seen(first + 25 * i, 14, way, way, 1.0) for i in range(count)]


def choice(
    name,
    users,
    phase=0,
    *,
    room=(math.inf,) * 3,
    inside=(0, 0, 0),
    ways=MOVEMENTS,
    elapsed=10,
    **settings,
):
    empty = State(cycle=60, horizon=1, alpha=0, beta=0, junctions={}, links={}, gates={})
    context = Context(
        empty=empty,
        program_greens={},
        travel_time={},
        storage={},
        protected=frozenset(),
        declared_peak=None,
        planner=Planner(),
    )
    law = STRATEGIES[name](STRATEGIES[name].declares(**settings), context)
    changes = {(a, b): 3.0 for a in range(3) for b in range(3) if a != b}
    near = [user for user in users if user.distance <= law.sight]
    cameras = Cameras(near, list(room), list(inside))
    return law.choose(Signal("J", 100, phase, elapsed, ((),) * 3, (5,) * 3, changes, ways, cameras))


@pytest.mark.parametrize("name", PER_SECOND)
def test_what_the_responsive_laws_do(name):
    assert choice(name, []) == 0
    assert choice(name, queue(ACROSS, 1)) == ACROSS
    assert choice(name, platoon(AHEAD, 4) + queue(ACROSS, 1)) == AHEAD
    # A queue that does not move holds no green.
    assert choice(name, queue(AHEAD, 4) + queue(ACROSS, 1), elapsed=20) == ACROSS


@pytest.mark.parametrize("name", PER_SECOND)
def test_a_turner_who_finds_no_gap_calls_the_protected_phase(name):
    ways = (MOVEMENTS[0], movement(1, {0, 1}, yielding=frozenset({0})), MOVEMENTS[2])
    assert choice(name, queue(LEFT, 2), ways=ways) == LEFT


def test_gap_out_ends_at_a_gap_or_at_the_longest_green():
    waiting = queue(ACROSS, 1)
    assert choice("gap-out", platoon(AHEAD, 1, first=40) + waiting) == AHEAD
    assert choice("gap-out", platoon(AHEAD, 1, first=45) + waiting) == ACROSS
    assert choice("gap-out", platoon(AHEAD, 1) + waiting, elapsed=50) == ACROSS
    assert choice("gap-out", platoon(AHEAD, 1), elapsed=50) == AHEAD


def test_maxwave_needs_a_margin_to_switch():
    assert choice("maxwave", platoon(AHEAD, 1) + queue(ACROSS, 3)) == AHEAD
    assert choice("maxwave", platoon(AHEAD, 1) + queue(ACROSS, 4)) == ACROSS


def test_pressure_is_less_the_queue_beyond():
    users, full = queue(LEFT, 2) + queue(ACROSS, 5), (math.inf, math.inf, 1)
    assert choice("acyclic-pressure", users) == choice("maxwave", users, room=full) == ACROSS
    assert choice("acyclic-pressure", users, room=full) == LEFT


def test_adaptive_lets_a_bus_go_before_cars():
    bus = Seen(60, 14, AHEAD, AHEAD, 25.0)
    assert choice("adaptive", [bus, *queue(ACROSS, 6)]) == AHEAD
    assert choice("adaptive", [bus, *queue(ACROSS, 6)], without="persons") == ACROSS


@pytest.mark.parametrize(
    ("count", "red", "order", "expected"),
    [(40, 60, True, LEFT), (15, 60, True, ACROSS), (40, 30, True, ACROSS), (40, 60, False, ACROSS)],
)
def test_an_overloaded_junction_passes_over_no_phase_with_a_long_red(count, red, order, expected):
    """The cameras see 20 vehicles' worth of the street across."""
    ways = (*MOVEMENTS[:2], replace(MOVEMENTS[2], link="across"))
    changes = {(a, b): 3.0 for a in range(3) for b in range(3) if a != b}
    cameras = Cameras(queue(LEFT, 1) + queue(ACROSS, 15), [math.inf] * 3, [0] * 3)
    signal = Signal("J", red, AHEAD, 20, ((),) * 3, (5,) * 3, changes, ways, cameras)
    junction = Junction(signal, Parts(order=order), ())
    junction.count({"across": count})
    assert junction.choose(signal) == expected


@pytest.mark.parametrize("name", PER_SECOND)
def test_no_law_turns_to_a_phase_that_nobody_wants(name):
    draw = random.Random(1)
    for _ in range(200):
        ways = draw.choices(range(3), k=draw.choice([1, 3, 30, 500]))
        unused, phase = draw.sample(range(3), 2)
        users = [
            Seen(draw.uniform(0, 150), draw.choice([0, 3, 14]), draw.choice([way, 0, -1]), way, 1.3)
            for way in ways
            if way != unused
        ]
        room = draw.choices([0, 1.5, math.inf], k=3)
        assert choice(name, users, phase, room=room) in set(range(3)) - {unused}
