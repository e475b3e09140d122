"""How long `adaptive` keeps a green, and how often it looks. No SUMO."""

import math
import random
from dataclasses import replace
from types import SimpleNamespace

import pytest

from lexmpc.controller.interface import Movement, Seen, Signal
from lexmpc.controller.strategies.adaptive.junction import Junction
from lexmpc.controller.strategies.adaptive.parts import Parts

MAIN, SIDE = 0, 1
ROADS = tuple(
    Movement(
        link=link,
        lanes=(i,),
        phases=frozenset({i}),
        yielding=frozenset(),
        free_speed=14,
        turn_speed=14,
        in_view=150,
        exit="",
    )
    for i, link in enumerate(["main", "side"])
)


def signal(users, elapsed, roads=ROADS, looks=None):
    """The main road has had green since time 0. A change takes 3 s."""

    def traffic():
        if looks is not None:
            looks.append(elapsed)
        return sorted(users)

    cameras = SimpleNamespace(
        traffic=traffic, room=lambda: [(math.inf,)] * 2, standing_inside=lambda: [0, 0]
    )
    changes = {(MAIN, SIDE): 3.0, (SIDE, MAIN): 3.0}
    return Signal("J", elapsed, MAIN, elapsed, ((), ()), (5, 5), changes, roads, cameras)


def green_lasts(users, counts=None, roads=ROADS, looks=None, **parts):
    """In front of a picture that never changes, up to 100 s."""
    junction = Junction(signal(users, 5, roads), Parts(**parts), ())
    junction.count(counts or {})
    choices = ((t, junction.choose(signal(users, t, roads, looks))) for t in range(5, 100))
    return next((t for t, phase in choices if phase == SIDE), 100)


def queue(road, count, first=1.0):
    return [Seen(first + 7.5 * i, 0, road, road, 1.0) for i in range(count)]


def test_a_green_pays_for_its_changes_only_at_an_overloaded_junction():
    users = [Seen(50 + 45 * i, 14, MAIN, MAIN, 1.0) for i in range(3)] + queue(SIDE, 18)
    assert green_lasts(users) == 5
    assert green_lasts(users, {"side": 30}) == 8  # 1.3 times 6 s
    assert green_lasts(users, {"main": 30}) == 24
    assert green_lasts(users, {"main": 30}, dead_time=False) == 5


def test_a_long_queue_that_has_dried_up_is_owed_nothing():
    assert green_lasts(queue(SIDE, 3), {"main": 30}) == 5


@pytest.mark.parametrize(("behind", "counts"), [(4, {}), (10, {}), (15, {"main": 40})])
def test_a_queue_behind_an_obstruction_gives_up_its_green(behind, counts):
    bus = Seen(22, 0, MAIN, MAIN, 25.0)
    assert green_lasts([bus, *queue(MAIN, behind, first=37), *queue(SIDE, 2)], counts) < 30


def test_a_cyclist_holds_a_green_only_when_near():
    roads = (replace(ROADS[MAIN], by_cycle=True, free_speed=5, turn_speed=5), ROADS[SIDE])
    near, far = (
        green_lasts([Seen(distance, 5, MAIN, MAIN, 1.0), *queue(SIDE, 2)], roads=roads)
        for distance in (20, 65)
    )
    assert (near, far) == (100, 5)


def test_an_empty_junction_looks_less_often_only_if_it_would_see_a_driver_in_time():
    def looks_with(in_view):
        looks = []
        green_lasts([], roads=(ROADS[MAIN], replace(ROADS[SIDE], in_view=in_view)), looks=looks)
        return len(looks)

    assert (looks_with(150), looks_with(60)) == (48, 95)


def test_a_junction_remembers_nothing_of_a_crowd_that_has_gone():
    draw = random.Random(1)

    def crowd():
        roads = draw.choices([MAIN, SIDE], k=draw.choice([1, 5, 40]))
        return [Seen(draw.uniform(0, 150), draw.choice([1, 14]), r, r, 1.3) for r in roads]

    used = Junction(signal([], 5), Parts(), ())
    for time in range(10, 1000, 10):
        now = signal(crowd(), time)
        assert used.choose(now) == Junction(now, Parts(), ()).choose(now)
