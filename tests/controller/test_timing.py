"""The second-by-second decisions of `adaptive`, on situations worked out by hand."""

from dataclasses import replace

import pytest

from lexmpc.controller.timing import Approach, Approaching, Phase, Timing

THREE = Timing(
    phases=[Phase(min_green=5, change=3, optional=True)] * 3,
    approaches={
        name: Approach(frozenset({p}), lanes=lanes, free_speed=14, headway=2)
        for p, (name, lanes) in enumerate([("a", 1), ("b", 1), ("c", 4)])
    },
)


def queue(length, speed=0, lanes=1):
    return [Approaching(1 + 7 * i, speed, lane) for i in range(length) for lane in range(lanes)]


def driving(*distances):
    return [Approaching(distance, 14, 0) for distance in distances]


@pytest.mark.parametrize(
    ("traffic", "elapsed", "expected"),
    [
        pytest.param({}, 99, 0, id="rests when nobody comes"),
        pytest.param({"b": queue(1), "c": queue(9)}, 5, 1, id="ends an empty green, in order"),
        pytest.param({"c": queue(1)}, 5, 2, id="skips an empty phase"),
        pytest.param({"b": driving(190)}, 5, 0, id="does not change too early"),
        pytest.param({"b": driving(80)}, 5, 1, id="changes before an arrival must brake"),
        pytest.param({"a": driving(50, 75, 100), "b": queue(1)}, 9, 0, id="waits for a platoon"),
        pytest.param({"a": driving(150), "c": queue(5, lanes=4)}, 9, 2, id="not for a straggler"),
        pytest.param({"a": queue(9, 6), "c": queue(25, lanes=4)}, 9, 0, id="holds a flowing queue"),
        pytest.param({"a": queue(9, 6), "b": queue(1)}, 30, 1, id="but only within its budget"),
        pytest.param({"a": queue(9), "b": queue(1)}, 9, 1, id="cuts a blocked green"),
    ],
)
def test_decisions(traffic, elapsed, expected):
    assert THREE.next_phase(traffic, 0, elapsed, budget=30) == expected


def test_an_overdue_phase_is_served_unseen():
    assert THREE.next_phase({}, 0, 10, budget=30, overdue=[2]) == 2


def test_a_phase_that_must_run_is_not_skipped():
    strict = replace(THREE, phases=[Phase(5, 3, optional=False)] * 3)
    assert strict.next_phase({"c": queue(1)}, 0, 10, budget=30) == 1
