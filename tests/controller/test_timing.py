"""The second-by-second decisions of `adaptive`, on situations worked out by hand."""

from itertools import permutations

import numpy as np
import pytest

from lexmpc.controller.strategies.adaptive.timing import RECALL, Approach, Approaching, Timing

ANY_ORDER = dict.fromkeys(permutations(range(3), 2), 3)
IN_ORDER = {(p, (p + 1) % 3): 3 for p in range(3)}


def junction(changes=ANY_ORDER, phases_of_a=(0,), inner=()):
    """Links a and b have one lane and c has four. Each has a phase of its own."""
    timing = Timing([5, 5, 5], changes)
    timing.approaches = {
        name: Approach(
            phases=frozenset(phases),
            lanes=lanes,
            free_speed=14,
            saturation_flow=lanes / 2,
            capacity=40 * lanes,
            gamma=0.5,
            inner=name in inner,
            in_view=300,
            inflow=0,
        )
        for name, phases, lanes in [("a", phases_of_a, 1), ("b", [1], 1), ("c", [2], 4)]
    }
    return timing


def decide(timing, traffic, elapsed, **ahead):
    return timing.next_phase(traffic, ahead, 0, now=elapsed, elapsed=elapsed, budget=30)


def queue(length, speed=0, lanes=1):
    return [Approaching(1 + 7 * i, speed, lane) for i in range(length) for lane in range(lanes)]


def driving(*distances):
    return [Approaching(distance, 14, 0) for distance in distances]


@pytest.mark.parametrize(
    ("traffic", "elapsed", "expected"),
    [
        pytest.param({}, 99, 0, id="rests when nobody comes"),
        pytest.param({"b": queue(1)}, 5, 1, id="ends an empty green"),
        pytest.param({"c": queue(1)}, 5, 2, id="skips an empty phase"),
        pytest.param({"b": queue(1), "c": queue(2, lanes=4)}, 5, 2, id="serves eight before one"),
        pytest.param({"b": driving(50)}, 5, 1, id="changes before an arrival must stop"),
        pytest.param({"a": driving(60), "b": driving(200)}, 5, 0, id="but not too early"),
        pytest.param({"a": driving(50, 75, 100), "b": queue(1)}, 9, 0, id="waits for a platoon"),
        pytest.param({"a": driving(150), "c": queue(5, lanes=4)}, 9, 2, id="not for a straggler"),
        pytest.param({"a": driving(25), "b": queue(2)}, 9, 0, id="holds for one who would stop"),
        pytest.param({"a": driving(10), "b": queue(2)}, 9, 1, id="not for one who cannot"),
        pytest.param({"a": queue(9, 6), "b": queue(3)}, 9, 0, id="holds a flowing queue"),
        pytest.param({"a": queue(9, 6), "b": queue(3)}, 30, 1, id="but only within its budget"),
        pytest.param({"a": queue(9), "b": queue(1)}, 9, 1, id="cuts a blocked green"),
    ],
)
def test_decisions(traffic, elapsed, expected):
    assert decide(junction(), traffic, elapsed) == expected


def test_turners_who_must_yield_call_their_protected_phase():
    assert decide(junction(phases_of_a=(0, 2)), {"a": queue(4)}, 9) == 2


def test_a_nearly_full_lane_is_not_cut_short_for_a_wide_road():
    assert decide(junction(), {"a": queue(36, 6), "c": queue(10, lanes=4)}, 9) == 0


def test_of_two_full_links_the_one_that_would_block_a_junction_goes_first():
    traffic = {"b": queue(32), "c": queue(38, lanes=4)}
    assert decide(junction(inner="c"), traffic, 9) == 2
    assert decide(junction(inner="b"), traffic, 9) == 1


def test_traffic_for_a_full_link_goes_last():
    timing, traffic = junction(), {"b": queue(4), "c": queue(4, lanes=4)}
    assert decide(timing, traffic, 9) == 2
    assert timing.approaches["a"].pressure(20) == 0
    assert decide(timing, traffic, 9, c=timing.approaches["a"].pressure(30)) == 1


def test_an_overdue_phase_is_served_unseen():
    assert decide(junction(), {}, RECALL + 1) == 1


def test_a_phase_that_must_run_is_not_skipped():
    assert decide(junction(IN_ORDER), {"c": queue(1)}, 10) == 1


@pytest.mark.parametrize("changes", [ANY_ORDER, IN_ORDER])
@pytest.mark.parametrize("seed", range(3))
def test_no_phase_starves_beside_endless_queues(changes, seed):
    draw, timing = np.random.default_rng(seed), junction(changes)
    phase, since, now, shown = 0, 0, 5, [0, 0, 0]
    while now < 1200:
        traffic = {"a": queue(draw.integers(10, 40), 6), "c": queue(draw.integers(10, 40), 6, 4)}
        following = timing.next_phase(traffic, {}, phase, now=now, elapsed=now - since, budget=30)
        shown[phase] = now
        assert now - since <= 30
        assert now - min(shown) <= RECALL + 2 * (30 + 3) + 8
        if following == phase:
            now += 1
        else:
            assert (phase, following) in changes
            phase, since, now = following, now + 3, now + 8
