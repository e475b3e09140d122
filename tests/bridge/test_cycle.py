"""Once-a-cycle control in SUMO: what is measured, and the timings that run."""

import json
from itertools import pairwise

import pytest
from cities import (
    RECORD_LIGHTS,
    configure,
    lights_shown,
    network_of,
    program,
    scenario_for,
    street,
)

import lexmpc
from lexmpc import Plan
from lexmpc.bridge.sensing.layouts import layouts_of
from lexmpc.bridge.truth.tracker import Tracker
from lexmpc.controller.metering.off import Off


class Watcher:
    def __init__(self, answer):
        self.answer, self.states = answer, []

    def step(self, state):
        self.states.append(state)
        return self.answer(state)


def with_flows(config, *flows):
    """Replace the traffic by (from, to, period, more attributes)."""
    rows = "".join(
        f'<flow id="f{i}" from="{a}" to="{b}" begin="0" end="900" period="{period}" {more}/>'
        for i, (a, b, period, more) in enumerate(flows)
    )
    types = '<vType id="cyclist" vClass="bicycle"/>'
    (config.parent / "city.rou.xml").write_text(f"<routes>{types}{rows}</routes>")
    return config


def phase_of(config, link):
    return network_of(config).groups[link].phases[0]


def test_only_a_queue_that_outlasts_its_green_is_left_over(run, tmp_path):
    config = with_flows(street(tmp_path / "city"), ("W-A", "B-E", 6, ""))
    west = phase_of(config, "W-A")

    def last_state(seconds):
        green = [seconds if p == west else 54 - seconds for p in range(2)]
        own = Watcher(lambda _: Plan(green=dict.fromkeys("AB", green)))
        run(config, own, strategy="own", duration=301)
        return own.states[-1]

    flowing, starved = last_state(40), last_state(8)
    assert flowing.links["W-A"].leftover < 1
    assert flowing.links["A-B"].mean_inflow == pytest.approx(10, abs=1.5)
    assert starved.links["W-A"].leftover > 15


@pytest.mark.parametrize("offsets", [(4, 2, 58, 56, 56, 56), (52, 56, 58, 2, 2, 2)])
def test_an_offset_crosses_the_cycles_start_by_the_short_way(run, tmp_path, offsets):
    config = configure(street(tmp_path / "city").parent, RECORD_LIGHTS, end=360)
    own = Watcher(lambda state: Plan(offset={"B": offsets[int(state.time // 60)]}))
    shown = lights_shown(run(with_flows(config), own, strategy="own"))["B"]
    starts = [t for t in range(1, 360) if shown[t] == shown[0] != shown[t - 1]]
    assert all(abs(b - a - 60) <= 4 for a, b in pairwise(starts))
    assert starts[-1] % 60 == offsets[-1]


@pytest.mark.parametrize("strategy", ["proportional", "max-pressure", "lexicographic"])
def test_offsets_save_a_one_way_street_its_second_stop(run, tmp_path, strategy):
    flows = [("W-A", "B-E", 6), ("NA-A", "A-SA", 8), ("SB-B", "B-NB", 8)]
    config = with_flows(street(tmp_path / "city", gap=350), *((*flow, "") for flow in flows))
    apart, together = (
        run(config, strategy=strategy, duration=720, coordinate=coordinate, solver="central")
        for coordinate in (False, True)
    )
    assert not any(plan["offset"] for plan in apart.plans)
    assert together["mean_delay_s"] < 0.9 * apart["mean_delay_s"]


@pytest.mark.parametrize("strategy", ["fixed", "proportional", "max-pressure", "lexicographic"])
def test_green_that_a_gate_cannot_use_goes_to_the_other_phase(run, tmp_path, monkeypatch, strategy):
    config = with_flows(street(tmp_path / "city"), ("W-A", "B-E", 4, ""), ("NA-A", "A-SA", 8, ""))
    path = scenario_for(config, '[perimeter]\ngates = ["W-A"]')
    monkeypatch.setattr(Off, "meter", lambda _, __, p: Plan(green=p.green, inflow={"W-A": 2}))
    result = run(path, strategy=strategy, metering="off", duration=240, solver="central")
    assert result.plans[-1]["green"]["A"][phase_of(config, "W-A")] < 15


@pytest.mark.parametrize("strategy", ["proportional", "lexicographic"])
def test_cyclists_who_come_to_their_own_light_keep_green(run, tmp_path, strategy):
    config = street(tmp_path / "city", options="--bikelanes.guess")
    cars, cyclists = ("W-A", "B-E", 5, ""), ("NA-A", "A-SA", 20, 'type="cyclist"')

    def side_green(*flows):
        result = run(with_flows(config, *flows), strategy=strategy, solver="central")
        return result.plans[-1]["green"]["A"][side]

    network = network_of(config)
    side = next(g.phases[0] for g in network.groups.values() if g.chain[-1] == "NA-A")
    assert side_green(cars) < 10
    assert side_green(cars, cyclists) >= 12


def test_walkers_who_come_to_a_crossing_reserve_its_phase(run, tmp_path):
    config = street(tmp_path / "city", options="--sidewalks.guess --crossings.guess")
    walk = '<personFlow id="p" end="99" period="10" departPos="170"><walk from="W-A" to="A-B"/>'
    (config.parent / "city.rou.xml").write_text(f"<routes>{walk}</personFlow></routes>")
    own = Watcher(lambda _: Plan())
    run(config, own, strategy="own", duration=200)
    a, b = (own.states[-1].junctions[name] for name in "AB")
    assert sum(a.reserved_green) > sum(a.min_green)
    assert not b.reserved_green


def test_a_turn_bay_has_only_its_own_length(tmp_path):
    path = tmp_path / "town.toml"
    path.write_text("[downtown]\nrows = 2\ncolumns = 2\nblock_length = 300\nbay_length = 60")
    network = network_of(path)
    lanes = {z: x for layout in layouts_of(network).values() for z, x in layout.links.items()}
    bays = [z for z in lanes if z.endswith("/l")]
    assert len(bays) == 16
    assert all(5 < lanes[z].room <= 60 / 7.5 for z in bays)
    assert all(lanes[z].room > 40 for z in lanes.keys() - bays)


@pytest.mark.parametrize(("green", "cycle"), [(45, 100), (25, 80)])
def test_long_changes_get_a_long_cycle_but_none_beyond_the_towns_own(tmp_path, green, cycle):
    folder = street(tmp_path / "city", signals="A").parent
    first, second = (g.state for g in network_of(folder / "city.sumocfg").signals["A"].greens)
    phases = []
    for state in (first, second):
        yellow = state.replace("G", "y").replace("g", "y")
        phases += [f"{green} {state}", f"4 {yellow}", f"11 {'r' * len(state)}"]
    assert network_of(configure(folder, program("A", *phases))).cycle == cycle


def test_greens_given_for_a_cycle_start_with_it(tmp_path):
    config = str(street(tmp_path / "city", gap=350))
    with lexmpc.Simulation(config, strategy="proportional", out=tmp_path / "run") as sim:
        while not sim.done:
            sim.step(Plan(green={"A": (20, 34)}))
    plans = map(json.loads, (tmp_path / "run/plans.jsonl").read_text().splitlines())
    assert {tuple(plan["offset"]) for plan in plans} == {("B",)}


@pytest.mark.parametrize("strategy", ["proportional", "max-pressure", "lexicographic"])
def test_cyclists_in_the_cars_lane_get_their_share_of_green(run, tmp_path, strategy):
    cars, cyclists = ("W-A", "B-E", 8, ""), ("NA-A", "A-SA", 7, 'type="cyclist"')
    config = with_flows(street(tmp_path / "city"), cars, cyclists)
    result = run(config, strategy=strategy, duration=420, solver="central")
    assert result.plans[-1]["green"]["A"][phase_of(config, "NA-A")] > 18


def test_cyclists_count_on_a_link_only_where_they_have_no_lane(run, tmp_path):
    lanes = '<edge id="X-W" from="X" to="W"/>', '<node id="X" x="-300" y="0"/>'

    def arrivals(name, options):
        config = street(tmp_path / name, options=options, edges=lanes[0], nodes=lanes[1])
        own = Watcher(lambda _: Plan())
        run(with_flows(config, ("X-W", "B-E", 10, 'type="cyclist"')), own, strategy="own")
        links = own.states[-1].links
        return links["W-A"].exogenous[0], links["A-B"].mean_inflow

    assert arrivals("apart", "--bikelanes.guess") == (0, 0)
    assert arrivals("mixed", "") == pytest.approx((6, 5), abs=1.5)


def test_noise_reaches_every_estimate_but_not_the_results(run, scenario):
    path = scenario('[demand]\ngated = "over-saturated"')
    exact, noisy = (Watcher(lambda _: Plan()) for _ in range(2))
    settings = {"strategy": "own", "duration": 420, "forecast": "estimated"}
    one, other = run(path, exact, **settings), run(path, noisy, sensor_noise=0.3, **settings)
    assert [plan["departed"] for plan in one.plans] == [plan["departed"] for plan in other.plans]
    a, b = exact.states[-1], noisy.states[-1]
    fields = "vehicles mean_vehicles mean_inflow leftover due turns saturation_flow exogenous"
    for field in fields.split():
        assert any(getattr(a.links[z], field) != getattr(b.links[z], field) for z in a.links), field
    assert a.admitted != b.admitted and a.accumulation != b.accumulation
    assert all(a.gates[name].demand != b.gates[name].demand for name in a.gates)


def test_the_model_predicts_the_next_count_better_than_no_change(run, scenario):
    path = scenario(rows=2, columns=2)

    def errors(without):
        table = lexmpc.Run(run(path, duration=900, without=without).folder).reasons.predictions
        table = table[(table.kind == "link") & (table.step == 0)].dropna()
        return (table.predicted - table.outcome).abs().sum() / (
            table.now - table.outcome
        ).abs().sum()

    assert errors("nothing") < 1 < errors("counts")


def test_an_overloaded_signal_with_long_changes_runs_longer_rounds(run, tmp_path):
    folder = street(tmp_path / "city", signals="A").parent
    phases = []
    for stage in network_of(folder / "city.sumocfg").signals["A"].greens:
        yellow = stage.state.replace("G", "y").replace("g", "y")
        phases += [f"20 {stage.state}", f"4 {yellow}", f"10 {'r' * len(yellow)}"]
    config = configure(folder, program("A", *phases) + RECORD_LIGHTS, end=1800)
    with_flows(config, ("W-A", "B-E", 6, ""), ("NA-A", "A-SA", 6, ""))
    ours, common = (run(config, without=part) for part in ("nothing", "long_rounds"))
    shown = lights_shown(ours)["A"]
    starts = [t for t in range(1, 1800) if shown[t] == shown[0] != shown[t - 1]]
    rounds = [b - a for a, b in pairwise(starts)]
    assert rounds.count(140) >= 4 and min(rounds) == rounds[-1] == 70
    assert ours["mean_delay_s"] < 0.9 * common["mean_delay_s"]


def test_a_cyclist_who_waits_before_a_very_short_cycle_lane_is_noticed(run, tmp_path):
    nodes = '<node id="X" x="-100" y="100"/><node id="Y" x="-6" y="6"/>'
    edges = "".join(
        f'<edge id="{a}-{b}" from="{a}" to="{b}" allow="bicycle" {more}/>'
        for a, b, more in (("X", "Y", ""), ("Y", "A", 'length="0.2"'))
    )
    config = street(tmp_path / "city", nodes=nodes, edges=edges)
    network = network_of(config)
    main, side = (stage.state for stage in network.signals["A"].greens)
    theirs = {c.index for c in network.roads.signalled["A"] if c.source == "Y-A"}
    side = "".join("g" if i in theirs else light for i, light in enumerate(side))
    yellows = [state.replace("G", "y").replace("g", "y") for state in (main, side)]
    phases = f"30 {main}", f"3 {yellows[0]}", f"30 {side}", f"3 {yellows[1]}"
    configure(config.parent, program("A", *phases))
    own = Watcher(lambda _: Plan())
    flow = ("X-Y", "A-B", 900, 'type="cyclist"')
    run(with_flows(config, flow), own, strategy="own", duration=181)
    assert own.states[-1].junctions["A"].reserved_green


def test_a_vehicle_that_is_rerouted_in_its_queue_changes_its_link(tmp_path):
    import libsumo

    config = street(tmp_path / "city", signals="A", edge='numLanes="3"')
    with_flows(config, ("W-A", "B-E", 900, ""))
    turns = {c.index: c.direction for c in network_of(config).roads.signalled["A"]}
    left = "".join("g" if turns[i] == "l" else "r" for i in sorted(turns))
    others = "".join("r" if light == "g" else "g" for light in left)
    configure(config.parent, program("A", f"30 {left}", f"30 {others}"))
    network = network_of(config)
    libsumo.start(["sumo", "-c", str(config), "--no-step-log"])
    try:
        tracker = Tracker(libsumo, network)
        libsumo.simulationStep()
        tracker.follow(1.0)
        tracker.count()
        before = +tracker.counts
        libsumo.vehicle.changeTarget("f0.0", "A-NA")
        tracker.count()
        tracker.end_cycle()
    finally:
        libsumo.close()
    assert before == {"W-A/rs": 1}
    assert tracker.counts == +tracker.last_cycle.appeared == {"W-A/l": 1}
