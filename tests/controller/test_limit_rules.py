"""The rules by which the metering laws set their limit, each on measurements laid out by hand."""

from dataclasses import replace

import pytest

from lexmpc.controller.interface import Gate, Junction, Link, Plan, State
from lexmpc.controller.law import Context
from lexmpc.controller.planner import Planner
from lexmpc.controller.registry import METERING

STREETS = [f"s{i}" for i in range(10)]
STORAGE, TRAVEL_TIME = 100, 30


def town(counts=(0,) * 10, speed=1.0, admitted=0, queue=0):
    """One gate feeds ten streets, whose traffic has `speed` times the speed of light traffic."""

    def link(name, source, target, onward, vehicles=0):
        turns = {following: 1 / len(onward) for following in onward}
        ending = {"saturation_flow": 9, "turns": turns} if turns else {"exit_limit": (9e3,) * 2}
        counted = {"vehicles": vehicles, "mean_vehicles": vehicles, "exogenous": (0, 0)}
        return Link(
            id=name, source=source, target=target, capacity=STORAGE, gamma=1, **counted, **ending
        )

    inner = dict(zip(STREETS, counts, strict=True))
    links = [link("in", "W", "A", STREETS), link("out", "B", "E", [])]
    links += [link(name, "A", "B", ["out"], count) for name, count in inner.items()]
    phases = {"A": (("in",),), "B": (tuple(STREETS),)}
    return State(
        cycle=60,
        horizon=2,
        alpha=0.25,
        beta=0.01,
        junctions={
            j: Junction(id=j, lost_time=6, phases=p, min_green=(5,)) for j, p in phases.items()
        },
        links={link.id: link for link in links},
        gates={"gate": Gate(id="gate", queue=queue, demand=(50, 50), links={"in": 1})},
        accumulation=sum(counts),
        departed={name: 0.5 * speed * count * 60 / TRAVEL_TIME for name, count in inner.items()},
        admitted=admitted,
    )


def plans(name, states, **settings):
    empty = town()
    context = Context(
        empty=empty,
        program_greens={},
        travel_time=dict.fromkeys(empty.links, TRAVEL_TIME),
        storage=dict.fromkeys(empty.links, STORAGE),
        protected=frozenset(STREETS),
        declared_peak=None,
        planner=Planner(),
    )
    settings |= {"solver": "central", "horizon": 2} if name == "mfd" else {}
    law = METERING[name](METERING[name].declares(**settings), context)
    states = (replace(state, time=60 * cycle) for cycle, state in enumerate(states))
    return [law.meter(law.add_limits(state), Plan()) for state in states]


def learnt(*states):
    """The limit after light traffic and then these cycles."""
    return plans("mfd", [town([5] * 10)] * 3 + list(states))[-1].details["accumulation_limit"]


ONE_CROWDED = [80] + [25] * 9


@pytest.mark.parametrize("speed", [0.3, 0.42, 0.6])
def test_the_limit_is_where_speed_is_0_42_of_light_traffics(speed):
    """Short of it speed falls in a line. Past it, the limit is what the production needs."""
    share = speed / 0.42 if speed < 0.42 else (1 - 0.42) / (1 - speed)
    steady = [town(ONE_CROWDED, speed)] * 15
    assert learnt(*steady) == pytest.approx(share * sum(ONE_CROWDED), rel=0.005)


def test_a_sudden_jam_lowers_the_limit_in_its_first_cycle():
    assert learnt(*[town(ONE_CROWDED, 0.6)] * 10, town(ONE_CROWDED, 0.3)) < 0.8 * sum(ONE_CROWDED)


def test_crowded_streets_lower_the_limit_while_the_speed_is_still_good():
    even, uneven = [35] * 10, [80] * 3 + [110 / 7] * 7
    assert learnt(*[town(uneven, 0.6)] * 10) < 0.6 * 350
    assert learnt(*[town(even, 0.6)] * 10) > 1.3 * 350


def test_the_limit_stays_between_an_eighth_and_half_of_the_storage():
    assert learnt(*[town([90] * 10, 0.01)] * 10) == pytest.approx(0.12 * 10 * STORAGE)
    assert learnt(*[town([30] * 10, 0.99)] * 10) == pytest.approx(0.5 * 10 * STORAGE)


def test_a_town_over_its_limit_is_brought_down_in_steps():
    """It drains 100 a cycle and is 50 over. Four fifths of those go in the first cycle."""
    states = [town([25] * 10, admitted=100, queue=500)] * 3
    (*_, plan) = plans("mfd", states, critical_accumulation=200)
    assert plan.inflow["gate"] == pytest.approx(100 - 0.8 * 50, abs=0.5)


def test_the_regulator_does_not_wind_up_while_its_gate_passes_less_than_the_quota():
    blocked = [town([18] * 10, admitted=20, queue=500)] * 40
    *_, before, over = plans(
        "pi", [*blocked, town([22] * 10, admitted=20, queue=500)], critical_accumulation=200
    )
    assert 20 < before.inflow["gate"] < 60
    assert over.inflow["gate"] < 20
