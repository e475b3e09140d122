"""The learnt limit, in closed loop with a region whose fundamental diagram is known."""

from dataclasses import replace

import numpy as np
import pytest

from lexmpc.controller.interface import Gate, Junction, Link, Plan, State
from lexmpc.controller.law import Context
from lexmpc.controller.metering.mfd import LearntLimit
from lexmpc.controller.planner import Planner

STORAGE, TRAVEL_TIME = 3000, 60


def region(inside=0.0, queues=(0, 0), demand=(0, 0), departed=0.0, admitted=0.0, mean=0.0):
    """Two gates feed junction A. One inner link stands for the town, and leads to the exit."""

    def link(name, source, target, onward, vehicles=0.0):
        ending = (
            {"saturation_flow": 50, "turns": {onward: 1}} if onward else {"exit_limit": (9e3,) * 2}
        )
        return Link(
            id=name,
            source=source,
            target=target,
            capacity=STORAGE,
            gamma=1,
            vehicles=vehicles,
            mean_vehicles=mean * (name == "town"),
            exogenous=(0, 0),
            **ending,
        )

    links = [
        link("a", "W", "A", "town"),
        link("b", "N", "A", "town"),
        link("town", "A", "B", "out", inside),
        link("out", "B", "E", None),
    ]
    phases = {"A": (("a",), ("b",)), "B": (("town",),)}
    return State(
        cycle=60,
        horizon=2,
        alpha=0.25,
        beta=0.01,
        junctions={
            j: Junction(id=j, lost_time=6, phases=p, min_green=(5,) * len(p))
            for j, p in phases.items()
        },
        links={link.id: link for link in links},
        gates={
            g: Gate(id=g, queue=q, demand=(d, d), links={g: 1})
            for g, q, d in zip("ab", queues, demand, strict=True)
        },
        accumulation=inside,
        departed={"town": departed},
        admitted=admitted,
    )


def rush(demands, jam_at, **settings):
    """Speed falls in a line to 0 at `jam_at(cycle)` vehicles, so outflow peaks at half of that."""
    empty = region()
    context = Context(
        empty=empty,
        program_greens={},
        travel_time=dict.fromkeys(empty.links, TRAVEL_TIME),
        storage=dict.fromkeys(empty.links, STORAGE),
        protected=frozenset({"town", "out"}),
        declared_peak=None,
        planner=Planner(),
    )
    law = LearntLimit(LearntLimit.declares(solver="central", horizon=2, **settings), context)
    inside, queues, left, admitted, history = 0.0, [0.0, 0.0], 0.0, [0.0, 0.0], []
    mean = 0.0
    for cycle, total in enumerate(demands):
        demand = (0.75 * total, 0.25 * total)
        state = law.add_limits(
            replace(region(inside, queues, demand, left, sum(admitted), mean), time=60 * cycle)
        )
        plan = law.meter(state, Plan())
        waiting = [q + d for q, d in zip(queues, demand, strict=True)]
        admitted = [min(n, plan.inflow.get(g, n)) for g, n in zip("ab", waiting, strict=True)]
        queues = [n - a for n, a in zip(waiting, admitted, strict=True)]
        left = mean = 0.0
        for _ in range(10):
            leaving = 0.06 * inside * max(0.0, 1 - inside / jam_at(cycle))
            left, mean = left + leaving, mean + inside / 10
            inside += sum(admitted) / 10 - leaving
        history.append((inside, left, queues, plan))
    return history


RUSH = [60] * 8 + [140] * 4 + [260] * 28


@pytest.mark.parametrize("jam", [1000, 1400])
def test_it_stays_near_the_top_of_the_diagram_within_the_first_rush(jam):
    history = rush(RUSH, lambda _: jam)
    for inside, left, _, _ in history[-10:]:
        assert 0.4 * jam < inside < 0.7 * jam
        assert left > 0.85 * 0.6 * jam / 4
    assert not any(plan.inflow for *_, plan in history[:8])


def test_it_follows_production_down():
    history = rush(RUSH + [260] * 15, lambda cycle: np.interp(cycle, [34, 36], [1400, 1050]))
    before, after = (history[i][3].details["accumulation_limit"] for i in (34, -1))
    assert after / before == pytest.approx(1050 / 1400, rel=0.1)
    assert history[-1][1] > 0.85 * 0.6 * 1050 / 4


def test_a_limit_that_is_given_holds_and_waits_are_shared():
    inside, _, queues, plan = rush(RUSH, lambda _: 1400, critical_accumulation=400)[-1]
    assert inside == pytest.approx(400, rel=0.02) and plan.details["accumulation_limit"] == 400
    assert queues[0] / 0.75 == pytest.approx(queues[1] / 0.25, rel=0.1)


def test_no_gate_closes_below_capacity():
    assert not any(plan.inflow for *_, plan in rush([60] * 8 + [140] * 20, lambda _: 1400))


def test_without_light_traffic_to_compare_with_crowded_links_set_the_limit():
    for inside, left, _, _ in rush([1000] + [700] * 30, lambda _: STORAGE)[-10:]:
        assert 0.35 * STORAGE < inside < 0.6 * STORAGE
        assert left > 0.9 * 0.6 * STORAGE / 4
