"""Greens carry the planned outflows, whichever phases a link is in."""

import pytest

from lexmpc.controller.interface import Junction, Link, State
from lexmpc.controller.splits import share_green


def junction_state(phases, vehicles, min_green=0):
    links = {
        z: Link(
            id=z,
            source="in",
            target="J",
            capacity=100,
            gamma=0.5,
            vehicles=count,
            exogenous=(0,),
            saturation_flow=1.0,
        )
        for z, count in vehicles.items()
    }
    junction = Junction(id="J", lost_time=10, phases=phases, min_green=(min_green,) * len(phases))
    return State(
        cycle=60, horizon=1, alpha=0, beta=0, junctions={"J": junction}, links=links, gates={}
    )


def test_the_only_split_that_carries_overlapping_links_is_found():
    state = junction_state((("a",), ("a", "b"), ("b",)), {"a": 45, "b": 45}, min_green=5)
    assert share_green(state, {"a": 45, "b": 45})["J"] == pytest.approx([5, 40, 5])


def test_spare_green_favours_the_loaded_phase_and_starves_none():
    state = junction_state((("a",), ("b",), ()), {"a": 30, "b": 0})
    loaded, empty, unused = share_green(state, {"a": 0, "b": 0})["J"]
    assert loaded > empty > 0
    assert unused > 0
    assert loaded + empty + unused == pytest.approx(50)


def test_flows_that_do_not_fit_never_cost_a_minimum_green():
    state = junction_state((("a",), ("b",)), {"a": 90, "b": 0}, min_green=6)
    assert share_green(state, {"a": 90, "b": 0})["J"] == pytest.approx([44, 6])
