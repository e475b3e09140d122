"""The chances of the vehicles on a road, against Bayes' rule worked out by enumeration. No SUMO."""

import random
from itertools import product

import pytest

from lexmpc.controller.reckoning import constants
from lexmpc.controller.reckoning.coming import Coming

GONE = 2


def drawn(seed):
    """Four vehicles that are all overdue, each in one of two lanes or gone."""
    draw, coming, priors = random.Random(seed), Coming(2), []
    for due in range(4):
        weights = [draw.uniform(0.3, 1) for _ in range(3)]
        priors.append([weight / sum(weights) for weight in weights])
        coming.add(priors[-1][:GONE], due, 0)
    return coming, priors


def worlds(priors):
    for places in product(range(3), repeat=len(priors)):
        chance = 1.0
        for prior, place in zip(priors, places, strict=True):
            chance *= prior[place]
        yield list(places), chance


def expected_counts(weighed):
    total = sum(chance for _, chance in weighed)
    return [sum(p.count(lane) * chance for p, chance in weighed) / total for lane in (0, 1)]


@pytest.mark.parametrize("seed", range(5))
def test_an_empty_stop_line(seed):
    coming, priors = drawn(seed)
    coming.doubt(0, 0.3, time=99)
    weighed = [(places, chance * 0.3 ** places.count(0)) for places, chance in worlds(priors)]
    assert coming.counts == pytest.approx(expected_counts(weighed))


@pytest.mark.parametrize("seed", range(5))
def test_an_arrival_is_the_lanes_first_or_else_somebody_uncounted(seed, monkeypatch):
    monkeypatch.setattr(constants, "IN_ORDER", 1.0)
    coming, priors = drawn(seed)
    uncounted = coming.arrive(0, time=99, others=0.2)
    weighed, of_others = [], 0.0
    for places, chance in worlds(priors):
        if 0 in places:
            places[places.index(0)] = GONE
        else:
            chance *= 0.2
            of_others += chance
        weighed.append((places, chance))
    assert coming.counts == pytest.approx(expected_counts(weighed), abs=0.02)
    assert uncounted == pytest.approx(of_others / sum(chance for _, chance in weighed))


def test_a_vehicle_that_no_lane_has_had_is_taken_to_have_gone():
    coming = Coming(2)
    coming.count(1.0, [0.5, 0.5], time=0, driving=5)
    for lane in (0, 1):
        assert sum(coming.counts) > 0.9
        for time in range(20):
            coming.doubt(lane, 0.5, 10 + 20 * lane + time)
    assert sum(coming.counts) < 0.1


def test_nothing_is_doubted_of_one_who_is_not_yet_due_or_is_blocked():
    coming = Coming(1)
    coming.add([0.9], time=0, driving=10)
    coming.doubt(0, 0.01, time=9)
    coming.doubt(0, 0.01, time=50, before=10)
    assert coming.counts == [0.9]
