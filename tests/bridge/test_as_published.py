"""The paper's strategies with none of our additions, and each addition left out alone."""

import gzip
import json

import pytest
from cities import lights_shown, network_of, recording, scenario_for, street

import lexmpc
from lexmpc.controller.additions import ADDITIONS


def snapshots(run):
    with gzip.open(run.folder / "snapshots.jsonl.gz", "rt") as lines:
        return [json.loads(line) for line in lines]


@pytest.mark.parametrize("place", ["grid", "town"])
def test_the_greens_that_run_are_those_of_solve(run, command, scenario, tmp_path, place):
    if place == "grid":
        path = scenario('[demand]\ngated = "over-saturated"')
    else:
        path = scenario_for(street(tmp_path / "city"), '[perimeter]\ngates = ["W-A"]')
    result = run(path, as_published=True, snapshots=True, duration=480)
    done = command("solve", result.folder / "snapshots.jsonl.gz")
    solved = [json.loads(line) for line in done.stdout.splitlines()]
    assert len(solved) == 8
    for plan, answer in zip(result.plans, solved, strict=True):
        assert not any(plan["offset"].values())
        assert plan["inflow"].keys() == answer["inflow"].keys()
        for name, green in answer["green"].items():
            assert plan["green"][name] == pytest.approx(green, abs=0.1)
            assert plan["green_run"][name] == pytest.approx(green, abs=1)


def test_the_problem_has_the_plain_counts_and_the_real_room(run, tmp_path):
    config = street(tmp_path / "city", gap=60)
    storage = network_of(config).groups["A-B"].storage

    def posed(**settings):
        result = run(config, snapshots=True, **settings)
        counts = lexmpc.Run(result.folder).links["A-B"].iloc[:-1:6].tolist()
        links = [next(x for x in s["links"] if x["id"] == "A-B") for s in snapshots(result)]
        return [x["vehicles"] for x in links] == counts, links[-1]["capacity"]

    assert posed(as_published=True) == posed(without="counts") == (True, pytest.approx(storage))
    is_plain, capacity = posed()
    assert not is_plain and capacity > 2 * storage


def test_a_links_green_lasts_its_flow_over_its_saturation_flow(run, scenario, tmp_path):
    path = scenario(columns=1)
    result = run(path, as_published=True, duration=300, sumo_args=recording(tmp_path))
    network, shown = network_of(path, tmp_path), lights_shown(result)
    cut = 0
    for number, plan in enumerate(result.plans):
        for group in (network.groups[z] for z in network.links if network.groups[z].phases):
            states = shown[group.signal][60 * number : 60 * (number + 1)]
            seconds = sum(state[group.indices[0]] in "Gg" for state in states)
            needed = plan["outflow"][group.id] / (0.58 * group.lanes)
            assert seconds == pytest.approx(max(5, needed), abs=1.01)
            cut += seconds < plan["green_run"][group.signal][group.phases[0]]
    assert cut > 5


def test_leaving_out_every_addition_is_the_published_form(run, scenario):
    path, settings = scenario(), {"duration": 240}
    published, parts, ours = (
        run(path, **settings, **more)["total_time_spent_h"]
        for more in ({"as_published": True}, {"without": "+".join(ADDITIONS)}, {})
    )
    assert published == parts != ours


@pytest.mark.parametrize("strategy", ["fixed", "max-pressure", "weighted"])
def test_the_other_strategies_have_no_offsets_as_published(run, scenario, strategy):
    path = scenario("[fixed]\noffsets = true")
    ours, published = (
        run(path, strategy=strategy, duration=300, as_published=flag) for flag in (False, True)
    )
    assert any(ours.plans[-1]["offset"].values())
    assert not any(x for plan in published.plans for x in plan["offset"].values())


def test_without_the_mpc_nothing_is_solved_and_the_gates_stay_open(run, scenario):
    path, parts = scenario(columns=1), ("open_gates", "open_gates+mpc")
    with_it, without = (run(path, duration=120, without=part) for part in parts)
    assert any(plan["inflow"] for plan in with_it.plans)
    assert not any(plan["inflow"] or plan["outflow"] for plan in without.plans)


def test_a_gate_has_a_quota_in_light_traffic_only_without_open_gates(run, scenario):
    ours, paper = (run(scenario(), duration=60, without=p) for p in ("nothing", "Open-Gates"))
    assert not ours.plans[0]["inflow"] and paper.plans[0]["inflow"]


def test_a_part_that_does_not_exist_is_refused(scenario, tmp_path):
    with pytest.raises(lexmpc.InputError, match=r"'count'.*counts"):
        lexmpc.run(scenario(), "lexicographic", without="splits+count", out=tmp_path / "run")
