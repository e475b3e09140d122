"""From a once-a-cycle plan to splits and offsets, against answers worked out by hand."""

from dataclasses import replace

import pytest

from lexmpc.controller.counts import Passage
from lexmpc.controller.estimation import Measurements
from lexmpc.controller.interface import Gate, Junction, Link, Plan, State
from lexmpc.controller.planner import as_problem
from lexmpc.controller.timing.demand import Demand, measured, usable
from lexmpc.controller.timing.greens import DelayModel
from lexmpc.controller.timing.offsets import Offsets
from lexmpc.controller.timing.rounds import LongRounds
from lexmpc.controller.timing.streets import Approach, SignalStreets


def link(name, source, target, onward="exit", **more):
    values = {"capacity": 40, "gamma": 0.5, "vehicles": 0, "exogenous": (0,), "leftover": 0}
    turns = {onward: 1} if onward else {}
    return Link(
        id=name, source=source, target=target, saturation_flow=0.5, turns=turns, **values | more
    )


def street(**changes):
    """west -> A -> middle -> B -> exit, and a side street into each junction."""
    links = [
        link("west", "W", "A", "middle"),
        link("north", "N", "A"),
        link("middle", "A", "B"),
        link("south", "S", "B"),
        link("exit", "B", "E", None),
    ]
    phases = {"A": (("west",), ("north",)), "B": (("middle",), ("south",))}
    return State(
        cycle=60,
        horizon=1,
        alpha=0.25,
        beta=0.01,
        junctions={
            j: Junction(id=j, lost_time=6, phases=p, min_green=(5, 5)) for j, p in phases.items()
        },
        links={x.id: replace(x, **changes.get(x.id, {})) for x in links},
        gates={},
    )


def layout(junction, **changes):
    links = {}
    for p, (z,) in enumerate(junction.phases):
        plain = Approach(
            in_phase=(1 - p, p),
            in_change=(0, 0),
            room=40,
            travel_time=14,
            beside=frozenset(),
            shared=frozenset(),
        )
        links[z] = replace(plain, **changes.get(z, {}))
    return SignalStreets(changes=(3, 3), links=links)


def west_green(west, north, /, **lanes):
    state = street()
    junction, demand = state.junctions["A"], {"west": Demand(*west), "north": Demand(*north)}
    green = DelayModel(state, junction, layout(junction, **lanes), demand, 60).least([27, 27])
    assert sum(green) == 54
    return green[0]


def test_the_problem_is_the_same_wherever_in_its_cycle_a_signal_is():
    measures = {"mean_vehicles": 9, "mean_inflow": 14, "leftover": 2, "due": 16}
    after_green, after_red = (
        as_problem(street(middle={"vehicles": count, **measures})) for count in (3, 15)
    )
    assert after_green == after_red
    middle = after_red.links["middle"]
    assert middle.vehicles == 16
    assert middle.capacity - middle.vehicles == 40 - 9
    assert middle.gamma * middle.capacity == pytest.approx(20)


def test_a_state_that_was_not_measured_in_cycles_is_its_own_problem():
    unmeasured = {"leftover": None, "vehicles": 7, "mean_inflow": 20}
    state = street(**dict.fromkeys(street().links, unmeasured))
    assert as_problem(state) == state


def test_splits_carry_both_flows_and_keep_the_minimum():
    assert west_green((9, 0), (9, 0)) == 27
    assert 2 * 16 < west_green((16, 0), (5, 0)) < 54 - 2 * 5
    assert west_green((40, 0), (0, 0)) == 49


def test_the_planned_outflow_decides_who_waits_in_an_overload():
    for planned in (10, 17):
        green = west_green((14, 8, planned), (14, 8, 27 - planned))
        assert green == pytest.approx(2 * planned, abs=1)


def test_a_queue_that_would_leave_its_bay_is_served_first():
    bay = {"beside": frozenset({"north"})}
    long, short = (west_green((4, 6), (20, 12), west=bay | {"room": n}) for n in (40, 6))
    assert short >= long + 3


def test_a_link_that_passes_during_a_change_needs_less_of_its_phase():
    assert west_green((9, 0), (9, 0), west={"in_change": (1, 1)}) == 24


def test_a_shared_lane_must_carry_the_other_links_vehicles_too():
    shared = {"shared": frozenset({"north"})}
    assert west_green((8, 0), (8, 0), west=shared) > 2 * 16


def test_a_queue_behind_a_full_link_cannot_use_more_green():
    def load(ahead):
        state = street(
            west={"exogenous": (5,), "leftover": 30}, middle={"mean_inflow": 5, "leftover": ahead}
        )
        lanes = {z: x for j in state.junctions.values() for z, x in layout(j).links.items()}
        return usable(state, Plan(), lanes)["west"].load

    assert load(0) > 30
    assert load(30) == 6


def test_a_gates_link_can_use_no_more_than_its_quota():
    gate = Gate(id="W", queue=30, demand=(12,), links={"west": 1}, at_stop_line=True)
    state = replace(street(west={"leftover": 25}), gates={"W": gate})
    lanes = layout(state.junctions["A"]).links
    assert usable(state, Plan(), lanes)["west"].load == 37
    assert usable(state, Plan(inflow={"W": 4}), lanes)["west"].load == 4


@pytest.mark.parametrize("travel_time", [10, 22, 40])
def test_offsets_move_to_where_the_platoon_meets_green(travel_time):
    state = street(west={"exogenous": (11,)}, middle={"mean_inflow": 11})
    layouts = {
        name: layout(j, middle={"travel_time": travel_time}) for name, j in state.junctions.items()
    }
    offsets, before = Offsets(layouts), {"A": 0, "B": 0}
    for _ in range(12):
        now = offsets.update(state, dict.fromkeys("AB", (27, 27)), measured(state))
        assert all(abs((now[j] - before[j] + 30) % 60 - 30) <= 6 for j in now)
        before = now
    assert (now["B"] - now["A"]) % 60 == pytest.approx(1.15 * travel_time + 4, abs=4)


@pytest.mark.parametrize(("departed", "drift"), [(1, [6, 12, 18]), (12, [0, 0, 0])])
def test_a_signal_drifts_while_a_long_queue_does_not_move(departed, drift):
    state = replace(street(north={"leftover": 30}), departed={"north": departed})
    offsets = Offsets({name: layout(j) for name, j in state.junctions.items()})
    green = dict.fromkeys("AB", (27, 27))
    assert [offsets.update(state, green, measured(state))["A"] for _ in drift] == drift


def test_where_the_model_is_declared_the_greens_carry_the_planned_outflow():
    state = street()
    junction, demand = state.junctions["A"], {"west": Demand(22, 30, 0), "north": Demand(4, 0, 12)}

    def north_green(unmet):
        return DelayModel(state, junction, layout(junction), demand, 60, unmet).least([27, 27])[1]

    assert north_green(1) < 12 / state.links["north"].saturation_flow <= north_green(100)


@pytest.mark.parametrize(
    ("lost", "arriving", "seconds"), [(30, 10, 150), (30, 2, 60), (6, 20, 60), (40, 10, 180)]
)
def test_only_an_overloaded_signal_with_long_changes_leaves_the_cycle(lost, arriving, seconds):
    state = street()
    junction = replace(state.junctions["A"], lost_time=lost)
    streets = replace(layout(junction), changes=(lost / 2, lost / 2))
    demand = dict.fromkeys(("west", "north"), Demand(arriving, 0))
    assert LongRounds().length(state, junction, streets, demand, [1, 1]) == seconds


def test_the_due_count_has_those_who_can_pass_within_the_cycle():
    """Of 12 a cycle from outside, 3 are still on `west` as it ends, and 4 on `middle`."""
    state = street(west={"exogenous": (12,), "vehicles": 5}, middle={"vehicles": 4})
    counts = Passage(dict.fromkeys(state.links, 0.3))
    steady = Measurements(
        samples=[{"west": 3, "middle": 4}], appeared={"west": 12}, turned={("west", "middle"): 12}
    )
    for _ in range(20):
        counts.update(steady)
    free, held = (counts.due(state, passing) for passing in ({}, {"west": 6}))
    assert free["west"] == pytest.approx(5 - 3, abs=0.05)
    assert free["middle"] == pytest.approx(4 + (2 + 12) * 2 / 3, abs=0.1)
    assert held["middle"] == pytest.approx(4 + 6 * 2 / 3, abs=0.1)
    after = counts.next(state, {"west": 6}, {})
    assert (after["west"], after["middle"]) == pytest.approx((5 + 12 - 6, 6 / 3), abs=0.1)


def test_a_count_below_nothing_comes_off_the_arrivals():
    west = as_problem(street(west={"exogenous": (12,), "vehicles": 1, "due": -2})).links["west"]
    assert (west.vehicles, west.exogenous) == (0, (10,))
