"""The queue model against closed formulas, and the search against plans that are known."""

import numpy as np
import pytest

from lexmpc.controller.retiming.drafts import Drafts
from lexmpc.controller.retiming.model import Measured, QueueModel, in_order
from lexmpc.controller.retiming.plans import Phasing, Timing
from lexmpc.controller.retiming.queues import Streets, Traffic
from lexmpc.controller.retiming.search import Search

TWO_PHASES = Phasing(("Gr", "yr", "rG", "ry"), (None, 3.0, None, 3.0), (5, 5))
OWN = Timing(90, (42, 42), 0)
HOUR = 3600


def model_of(lights, *, room=1000, foes=None, headway=2.0, phasing=TWO_PHASES):
    """Each lane has one turn. Signal A has lights 0 and 1, and signal B has 2 and 3."""
    count = len(lights)
    found = [(foes or {}).get(turn, []) for turn in range(count)]
    streets = Streets(
        room=np.full(count, room, np.int64),
        wave=np.zeros(count),
        lane=np.arange(count),
        light=np.array(lights),
        inside=np.zeros(count, bool),
        headway=np.full(count, headway),
        gap=np.full(count, 4.0),
        first_foe=np.cumsum([0, *map(len, found)]),
        foes=np.array([foe for row in found for foe in row], np.int64),
    )
    own = dict.fromkeys("AB", TWO_PHASES.shown(OWN))
    return QueueModel(streets, {"A": 0, "B": 2}, own, dict.fromkeys("AB", phasing))


def traffic_of(*flows, free=20.0):
    """Each flow is its turns, and the seconds between its vehicles."""
    trips = [(due, turns) for turns, period in flows for due in np.arange(0, HOUR, period)]
    turn = np.array([turn for _, turns in trips for turn in turns])
    first = np.cumsum([0, *(len(turns) for _, turns in trips)])
    due = np.array([due for due, _ in trips], float)
    return in_order(Traffic(due, np.ones(len(due)), first, turn, np.full(len(turn), free)))


def search_of(model, traffic, **options):
    return Search(model, traffic, HOUR, own=dict.fromkeys("AB", OWN), **options)


@pytest.mark.parametrize(("cycle", "green"), [(60, 30), (90, 40), (120, 90)])
def test_even_arrivals_lose_websters_uniform_delay(cycle, green):
    traffic, period = traffic_of(([0], 7.01)), 7.01
    timing = Timing(cycle, (green, cycle - 6 - green), 0)
    delay = model_of([0]).delay({"A": timing}, [traffic], HOUR + 200) / len(traffic.due)
    assert delay == pytest.approx((cycle - green) ** 2 / (2 * cycle * (1 - 2 / period)), rel=0.08)


def test_a_full_lane_holds_up_the_one_behind_it():
    traffic = traffic_of(([0, 1], 2.0))
    ends, _ = model_of([-1, 0], room=10).run({"A": Timing(60, (20, 34), 0)}, traffic, HOUR)
    entered, left = (np.sum(ends[traffic.turn == turn] < HOUR) for turn in (0, 1))
    assert left == pytest.approx(HOUR / 60 * 20 / 2, abs=10)
    assert entered == left + 10


@pytest.mark.parametrize(("period", "passes"), [(3.0, False), (12.0, True)])
def test_a_minor_road_needs_a_gap(period, passes):
    traffic = traffic_of(([0], period), ([1], 30.0))
    _, lost = model_of([-1, -1], foes={1: [0]}).run({}, traffic, HOUR)
    assert not lost[traffic.turn == 0].any()
    assert (lost[traffic.turn == 1].mean() < 3) == passes


def test_the_fit_finds_a_slower_stop_line():
    traffic = traffic_of(([0], 5.0))
    ends, lost = model_of([0], headway=2.6).run({}, traffic, HOUR)
    run = Measured(traffic, ends, dict.fromkeys("AB", TWO_PHASES.shown(OWN)), HOUR)
    model = model_of([0])
    assert model.replay(run).sum() < lost.sum() / 2
    model.fit([run])
    assert model.streets.headway[0] == pytest.approx(2.6, abs=0.15)


def test_a_draft_gives_the_busy_road_more_green_and_a_wave():
    traffic = traffic_of(([0, 1], 5.0), ([2], 20.0), ([3], 20.0))
    plan = Drafts(model_of([0, 2, 1, 3]), traffic, "AB", HOUR).common(60, 30, halves=False)
    assert all(timing.greens[0] > 2 * timing.greens[1] for timing in plan.values())
    assert 18 <= (plan["B"].offset - plan["A"].offset) % 60 <= 30


def test_a_quiet_signal_beside_a_busy_one_gets_half_the_cycle():
    traffic = traffic_of(([0], 4.6), ([2], 4.6), ([1], 30.0), ([3], 30.0))
    plan = Drafts(model_of([0, 2, 1, 3]), traffic, "AB", HOUR).common(100, 30, halves=True)
    assert (plan["A"].cycle, plan["B"].cycle) == (100, 50)


@pytest.mark.parametrize("seed", range(6))
def test_whatever_the_search_finds_keeps_the_changes_and_minimums(seed):
    random = np.random.default_rng(seed)
    fixed = (None, float(random.choice([3, 3.5, 4.2])), None, 3.0)
    phasing = Phasing(TWO_PHASES.states, fixed, tuple(random.integers(5, 20, 2).tolist()))
    periods = random.uniform(8, 60, 3)
    traffic = traffic_of(*zip(([0, 1], [2], [3]), periods, strict=True))
    own = dict.fromkeys("AB", phasing.timing(90, (1, 1)))
    model = model_of([0, 2, 1, 3], phasing=phasing)
    search = Search(model, traffic, HOUR, own=own, cycles=(40, 100), seed=seed)
    plan = search.improved(search.drafts(1)[0], 2)
    assert search.delay(plan) < search.delay(own)
    for timing in plan.values():
        first, yellow, second, last = phasing.durations(timing)
        assert (yellow, last) == (fixed[1], fixed[3])
        assert first >= phasing.minimums[0]
        assert second >= phasing.minimums[1]
        assert first + yellow + second + last == pytest.approx(timing.cycle)
        assert 40 <= timing.cycle <= 100


def test_a_signal_without_traffic_or_without_a_gain_keeps_its_program():
    search = search_of(model_of([0, 1]), traffic_of(([0], 9.0), ([1], 9.0)), cycles=(30, 90))
    best = search.drafts(1)[0]
    assert list(search.without_idle_changes(best, "AB")) == ["A"]
    assert search.without_idle_changes({"A": Timing(90, (79, 5), 0)}, "AB") == {}
