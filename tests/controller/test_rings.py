"""When the signals of a ring of streets clear it, or keep a green. No SUMO."""

import math
from dataclasses import replace
from types import SimpleNamespace

import pytest

from lexmpc.controller.interface import Movement, Signal
from lexmpc.controller.regions import Leg
from lexmpc.controller.strategies.adaptive.box import is_box_blocked
from lexmpc.controller.strategies.adaptive.rings import Rings

ROUND, ACROSS = 0, 1


def signal(name, room, time=0.0):
    """Traffic from the side has green. It enters the same street as the ring's own."""
    usual = {"yielding": frozenset(), "free_speed": 14, "turn_speed": 14, "in_view": 100}
    movements = tuple(
        Movement(link=link, lanes=(p,), phases=frozenset({p}), exit=f"from {name}", **usual)
        for p, link in enumerate([f"to {name}", f"side of {name}"])
    )
    cameras = SimpleNamespace(room=lambda: [(room,)] * 2)
    changes = {(ROUND, ACROSS): 3.0, (ACROSS, ROUND): 3.0}
    return Signal(name, time, ACROSS, 9, ((), ()), (5, 5), changes, movements, cameras)


def told(rooms, through="ABCD"):
    links = {f"to {j}": SimpleNamespace(target=j) for j in through}
    rings = Rings([tuple(Leg(f"to {j}", (), 12, f"from {j}") for j in through)], links)
    signals = [signal(name, room) for name, room in zip("ABCDE", [*rooms, 0], strict=True)]
    for own in signals:
        rings.meet(own)
        rings.tell(own)
    return rings, signals


@pytest.mark.parametrize(
    ("rooms", "is_cleared"),
    [
        ((3, 3, 3, 3), True),
        ((0, 1, 0, math.inf), True),
        ((0, 0, math.inf, math.inf), False),
        ((6, 6, 6, 6), False),
    ],
)
def test_all_its_signals_and_no_others_serve_a_ring_that_is_about_to_close(rooms, is_cleared):
    rings, signals = told(rooms)
    expected = [ROUND if is_cleared else None] * 4 + [None]
    assert [rings.clearing_phase(own) for own in signals] == expected


def test_it_ends_when_a_neighbour_tells_of_room():
    rings, (a, *_) = told((3, 3, 3, 3))
    rings.tell(signal("C", math.inf))
    assert rings.clearing_phase(a) is None


def test_a_ring_that_has_locked_leaves_half_of_the_time_to_the_others():
    rings, _ = told((0, 0, 0, 0))
    asked = [rings.clearing_phase(signal("A", 0, time)) == ROUND for time in range(1000)]
    assert 0.45 < sum(asked) / len(asked) < 0.55
    assert not any(all(asked[start : start + 15]) for start in range(len(asked) - 15))


@pytest.mark.parametrize("through", ["AA", "AB", "ABAC"])
def test_a_way_round_within_one_or_two_junctions_is_left_to_their_own_plans(through):
    rings, signals = told((0, 0, 0, 0), through)
    assert [rings.clearing_phase(own) for own in signals] == [None] * 5


@pytest.mark.parametrize(
    ("changed", "is_blocked"),
    [
        ({}, True),
        ({"inside": [0, 0]}, False),
        ({"inside": [1, 0]}, False),  # Its green is over.
        ({"elapsed": 50}, False),
        ({"yielding": frozenset({ACROSS})}, False),
        ({"rooms": (9, 0)}, False),  # It only waits for its own street.
        ({"rooms": (0, 0)}, True),
    ],
)
def test_who_stands_inside_keeps_the_green(changed, is_blocked):
    case = {"inside": [0, 1], "elapsed": 9, "yielding": frozenset(), "rooms": (9, 9)} | changed
    usual = signal("A", 9)
    movements = [replace(m, exit=m.link, yielding=case["yielding"]) for m in usual.movements]
    cameras = SimpleNamespace(
        room=lambda: [(room,) for room in case["rooms"]], standing_inside=lambda: case["inside"]
    )
    own = replace(usual, elapsed=case["elapsed"], movements=movements, _cameras=cameras)
    assert is_box_blocked(own) == is_blocked
