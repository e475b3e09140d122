"""One road's queue, from loops that report what a test tells them to. No SUMO."""

import math

import pytest

from lexmpc.controller.readings import Detector, Pulse, Readings
from lexmpc.controller.reckoning.insides import blocked_lanes
from lexmpc.controller.reckoning.roads import Road
from lexmpc.controller.reckoning.sites import LaneSite, RoadSite, Turn
from lexmpc.controller.reckoning.tails import Tail

SPACE, THROUGH, BAY = 7.5, 0, 1
PASSING, COVERED = Pulse(passed=1, speed=10), Pulse(present=1)


def road(length, *, bay=None, is_closed=True):
    """One lane and perhaps a bay, with loops at the stop line and 100 m before it."""

    def lane(place, metres):
        own = frozenset({place})
        return LaneSite(
            **{"id": f"r_{place}", "number": place, "length": metres, "space": SPACE},
            **{"speed": 14, "turn_speed": 10, "saturation_flow": 0.5, "persons": 1},
            turns=(Turn(place, str(place), own, own, frozenset(), "", (), 1, ()),),
            for_cars=True,
            holds_first=True,
        )

    lanes = (lane(THROUGH, length), *([lane(BAY, bay)] if bay else []))
    site = RoadSite(
        **{"signal": "J", "edge": "r", "links": (), "length": length, "is_inner": True},
        lanes=lanes,
        stretches={x.id: (x.length, x.number) for x in lanes},
        is_closed=is_closed,
    )
    loops = {f"stop {x.number}": Detector(x.id, x.length - 3.5, 2) for x in lanes}
    return Road(site, loops | {"upstream": Detector("r_0", length - 100, 3)})


def report(road, times, lights, pulses):
    for time in times:
        own = {loop.id: pulses(time).get(loop.id, Pulse()) for loop in road.loops}
        fixed = {"sightings": (), "buttons": set(), "detectors": {}, "lanes": {}}
        readings = Readings(time=time, pulses=own, lights={"J": lights}, **fixed)
        road.read(readings, 1)
        road.update(readings, 1)


def test_a_bay_that_overflows_takes_the_room_of_the_lane_beside_it():
    """Ten drive in. The lane has green and stays empty, so all wait for the bay's red."""
    street = road(110, bay=30)
    tail = Tail(street, "r_0")
    assert tail.room == math.inf

    def pulses(time):
        entering = {"upstream": PASSING} if time % 3 == 0 and time <= 30 else {}
        return entering | ({"stop 1": COVERED} if time > 10 else {})

    report(street, range(1, 70), "Gr", pulses)
    assert tail.room == pytest.approx(110 / SPACE - 10, abs=2)
    assert not tail.is_full
    report(street, range(70, 80), "Gr", lambda time: {"stop 1": COVERED, "upstream": COVERED})
    assert tail.room == 0
    assert tail.is_full


def queued_up(street, sent=lambda: None):
    """A vehicle passes every 10 s for half an hour, and then the queue reaches the loop."""
    for start in range(1, 1801, 10):
        sent()
        both = {start: {"upstream": PASSING}, start + 8: {"stop 0": PASSING}}
        report(street, range(start, start + 10), "G", lambda time, both=both: both.get(time, {}))
    report(street, range(1801, 1811), "r", stands)
    return street.lanes[THROUGH]


def stands(time):
    return {"upstream": COVERED, "stop 0": COVERED}


def test_a_queue_past_the_loop_grows_no_slower_because_nobody_gets_through():
    street = road(2000)
    lane, lengths = queued_up(street), []
    for start in (1811, 2111, 2411):
        report(street, range(start, start + 300), "r", stands)
        lengths.append(lane.beyond)
    assert 30 <= lengths[0] <= 50  # 30 have come.
    assert lengths[2] - lengths[1] == pytest.approx(lengths[1] - lengths[0])


@pytest.mark.parametrize("sent", [0, 12])
def test_without_side_roads_it_grows_by_what_the_signal_before_sends(sent):
    street = road(2000)
    lane = queued_up(street, lambda: street.expect(1))
    for _ in range(sent):
        street.expect(1)
    report(street, range(1811, 2111), "r", stands)
    assert lane.beyond == pytest.approx(sent + 1, abs=2)


def test_with_side_roads_it_grows_though_the_signal_before_sends_nobody():
    street = road(2000, is_closed=False)
    lane = queued_up(street, lambda: street.expect(1))
    report(street, range(1811, 2111), "r", stands)
    assert lane.beyond >= 30


def test_those_who_wait_at_a_dead_loop_are_not_taken_to_have_parked():
    """Every third turns into the bay, whose loop never tells. Six came in its last red."""
    street = road(200, bay=60)

    def pulses(time):
        crosses = time % 5 == 3 and time > 5 and (time // 5) % 3
        return {"upstream": PASSING} if time % 5 == 0 else {"stop 0": PASSING} if crosses else {}

    for start in range(1, 900, 15):
        report(street, range(start, start + 15), "GG" if start % 60 > 45 else "Gr", pulses)
        street.distrust({loop.id for loop in street.loops if not loop.works})
    report(street, range(901, 991), "Gr", pulses)
    assert 4 < street.lanes[BAY].queue < 7


def test_a_queue_at_the_upstream_loop_may_be_the_bays_if_no_stop_line_tells():
    street = road(110, bay=30)
    report(street, range(1, 300), "GG", lambda time: {"upstream": PASSING} if time % 9 == 0 else {})
    report(street, range(300, 360), "rr", lambda time: {"upstream": COVERED})
    assert min(lane.queue for lane in street.lanes) > 30 / SPACE


@pytest.mark.parametrize(
    ("rooms", "in_bay", "is_blocked"),
    [((9, 9), 0, True), ((0, 9), 0, False), ((9, 9), 4, False)],
)
def test_who_stays_at_a_green_is_blocked_unless_a_full_street_or_bay_explains_it(
    rooms, in_bay, is_blocked
):
    street = road(200, bay=30)
    assert not list(blocked_lanes(street, rooms, 0))  # No light has been shown yet.
    report(street, range(1, 10), "Gr", lambda time: {"stop 0": COVERED})
    street.lanes[BAY].unseen = in_bay
    assert list(blocked_lanes(street, rooms, 9)) == [street.lanes[THROUGH]] * is_blocked
