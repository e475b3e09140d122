"""The baselines' laws and the estimators, against answers worked out by hand."""

import random
from collections import Counter
from dataclasses import replace

import pytest

from lexmpc.controller.estimation import Measurements, Rates
from lexmpc.controller.interface import Gate, Junction, Link, Plan, State
from lexmpc.controller.law import Context
from lexmpc.controller.metering.pi import Regulator
from lexmpc.controller.planner import Planner
from lexmpc.controller.rounding import whole_greens
from lexmpc.controller.strategies.fixed import wave_offsets, webster_splits
from lexmpc.controller.strategies.max_pressure import MaxPressure, pressure
from lexmpc.controller.strategies.proportional import Proportional


def street(**vehicles):
    """west -> A -> middle -> B -> exit, and a side street into each junction."""

    def link(name, source, target, onward=None):
        ending = {"saturation_flow": 0.5, "turns": {onward: 1}} if onward else {"exit_limit": (36,)}
        count = vehicles.get(name, 0)
        return Link(
            id=name,
            source=source,
            target=target,
            capacity=100,
            gamma=0.5,
            vehicles=count,
            exogenous=(0,),
            **ending,
        )

    links = [
        link("west", "W", "A", "middle"),
        link("north", "N", "A", "middle"),
        link("middle", "A", "B", "exit"),
        link("south", "S", "B", "exit"),
        link("exit", "B", "E"),
    ]
    phases = {"A": (("west",), ("north",)), "B": (("south",), ("middle",))}
    return State(
        cycle=60,
        horizon=1,
        alpha=0.25,
        beta=0.01,
        junctions={
            j: Junction(id=j, lost_time=6, phases=p, min_green=(5, 5)) for j, p in phases.items()
        },
        links={link.id: link for link in links},
        gates={"W": Gate(id="W", queue=0, demand=(15,), links={"west": 1})},
    )


def made(law, **settings):
    context = Context(
        empty=street(),
        program_greens={},
        travel_time={},
        storage={},
        protected=frozenset(),
        declared_peak=None,
        planner=Planner(),
    )
    return law(law.declares(**settings), context)


def test_whole_greens_fill_the_cycle_and_keep_the_minimums():
    draw = random.Random(1)
    for _ in range(3000):
        minimum = [draw.randint(1, 12) for _ in range(draw.randint(1, 6))]
        total = sum(minimum) + draw.choice([0, 1, draw.randint(0, 200)])
        wishes = [draw.choice([0, 1e-300, 1, 50, 1e300]) * draw.random() for _ in minimum]
        green = whole_greens(wishes, minimum, total)
        assert sum(green) == total
        assert all(g >= least for g, least in zip(green, minimum, strict=True))
        assert whole_greens(green, minimum, total) == green
    assert whole_greens([0, 1, 3], [5, 5, 5], 45) == [5, 10, 30]


def test_webster_shares_green_by_flow_ratio():
    splits = webster_splits(street(), {"west": 800, "north": 400, "middle": 1200, "south": 10})
    assert splits == {"A": [36, 18], "B": [5, 49]}


def test_offsets_meet_the_heaviest_platoon():
    green, flows = {"A": [36, 18], "B": [5, 49]}, {"west": 800, "north": 400}
    offset = wave_offsets(street(), green, flows, {"middle": 25})
    # West's green starts the cycle at A; at B, middle's starts after 5 s of green and 3 of yellow.
    assert (offset["B"] + 8 - offset["A"]) % 60 == 25


def test_max_pressure_moves_towards_the_pressures_five_seconds_at_a_time():
    state = street(west=70, north=30, middle=20, exit=40)
    assert [pressure(state, z) for z in ("west", "north", "middle")] == pytest.approx(
        [0.25, 0.05, 0]
    )
    strategy = made(MaxPressure)
    plans = [strategy.step(state) for _ in range(5)]
    assert [plan.green["A"][0] for plan in plans] == pytest.approx([32, 37, 42, 45, 45])
    assert plans[-1].green["B"] == [27, 27]
    assert not plans[-1].inflow


def test_the_regulator_follows_its_law():
    regulator = made(
        Regulator, critical_accumulation=1000, proportional_gain=0.2, integral_gain=0.1
    )

    def quota(accumulation, admitted):
        state = replace(street(), accumulation=accumulation, admitted=admitted)
        return regulator.meter(state, Plan()).inflow.get("W")

    assert quota(800, admitted=15) is None
    assert quota(1040, admitted=15) == pytest.approx(15 - 30 * (0.2 * 0.24 + 0.1 * 0.04))
    assert quota(1040, admitted=13) == pytest.approx(13.44 - 30 * 0.1 * 0.04)
    assert quota(1040, admitted=5) == pytest.approx(1.3 * 5 + 1 - 30 * 0.1 * 0.04)
    assert quota(700, admitted=7) is None


def test_proportional_shares_green_by_arrivals_and_what_was_left_over():
    state = street()
    links = {
        "middle": replace(state.links["middle"], mean_inflow=16, leftover=0),
        "south": replace(state.links["south"], exogenous=(4,), leftover=2),
    }
    plan = made(Proportional, queue_weight=2).step(replace(state, links=state.links | links))
    assert plan.green["B"] == [18, 36]  # Loads of 4 + 2 + 2 x 2 and 16 + 4.


def test_the_estimator_follows_a_change():
    estimator = Rates({"a": {"b": 0.5, "c": 0.5}}, {"a": 0.5})
    assert (estimator.turns("a")["b"], estimator.arrivals("a"), estimator.saturation_flow("a")) == (
        0.5,
        0,
        0.5,
    )
    for to_b, to_c in ((2, 8), (9, 3)):
        total = Counter(a=to_b + to_c)
        for _ in range(90):
            estimator.update(
                Measurements(
                    turned={("a", "b"): to_b, ("a", "c"): to_c}, appeared=total, left=total
                ),
                {"a": 20},
            )
        assert estimator.turns("a")["b"] == pytest.approx(to_b / (to_b + to_c), abs=0.02)
        assert estimator.arrivals("a") == pytest.approx(to_b + to_c)
        assert estimator.saturation_flow("a") == pytest.approx((to_b + to_c) / 20, abs=0.02)


def test_a_low_saturation_flow_is_forgotten_once_the_queue_clears():
    estimator = Rates({}, {"a": 0.5})
    for _ in range(10):
        estimator.update(Measurements(left={"a": 2}), {"a": 20})
    assert estimator.saturation_flow("a") == 0.25
    for _ in range(40):
        estimator.update(Measurements(left={"a": 2}), {})
    assert estimator.saturation_flow("a") > 0.45
