"""The generated grid, measured in SUMO and by flow balance."""

import gzip
import subprocess
import xml.etree.ElementTree as ET
from collections import Counter

import numpy as np
import pytest
import sumolib
from cities import network_of

from lexmpc.scenarios.build import build
from lexmpc.scenarios.files.binaries import binary, run_tool
from lexmpc.scenarios.files.load import load_scenario
from lexmpc.scenarios.files.schema import PAPER_DEMAND
from lexmpc.scenarios.grid.demand import VEHICLE_TYPE
from lexmpc.scenarios.grid.netfile import LANE_SATURATION_FLOW


@pytest.fixture(scope="module")
def paper_grid(tmp_path_factory):
    folder = tmp_path_factory.mktemp("grid")
    setup = build(load_scenario("over-saturated"), folder, seed=1)
    return setup, sumolib.net.readNet(str(folder / "grid.net.xml"), withPrograms=True), folder


def vehicles(folder):
    root = ET.fromstring(gzip.decompress((folder / "grid.rou.xml.gz").read_bytes()))
    return [(v.get("id"), int(v.get("depart")), v[0].get("edges")) for v in root.iter("vehicle")]


def test_the_grid_is_the_papers(paper_grid):
    setup, net, _ = paper_grid
    layout = setup.scenario.source
    assert (len(setup.network.signals), len(setup.network.gates)) == (24, 10)
    assert {signal.lost_time for signal in setup.network.signals.values()} == {12}
    for name, kind in layout.types.items():
        approaches = net.getNode(name).getIncoming()
        assert [edge.getLaneNumber() for edge in approaches] == [{2: 3, 3: 5}[kind]] * 4
        for edge in approaches:
            assert 280 <= edge.getLength() <= 400
            turns = [{c.getDirection() for c in lane.getOutgoing()} for lane in edge.getLanes()]
            assert ["l" in lane for lane in turns] == [False] * (len(turns) - 1) + [True]
            assert (turns[-1] == {"l"}) == (kind == 3)
            for onward, connections in edge.getOutgoing().items():
                share = layout.roads[edge.getID()].turns[onward.getID()]
                assert (0.15 <= share <= 0.25) == (connections[0].getDirection() != "s")


def test_no_phase_has_conflicting_greens(paper_grid):
    setup, net, _ = paper_grid
    for name, signal in setup.network.signals.items():
        node = net.getNode(name)
        position = {c.getTLLinkIndex(): node.getLinkIndex(c) for c in node.getConnections()}
        assert any(node.areFoes(a, b) for a in position.values() for b in position.values())
        for stage in signal.stages:
            going = [position[i] for i, light in enumerate(stage.state) if light != "r"]
            assert not any(node.areFoes(a, b) for a in going for b in going)


@pytest.mark.parametrize(
    ("name", "low", "high"),
    [("under-saturated", 0.85, 0.95), ("saturated", 0.95, 1.05), ("over-saturated", 1.05, 1.2)],
)
def test_the_scenarios_names_are_true(paper_grid, name, low, high):
    setup, net, _ = paper_grid
    layout = load_scenario(name).source
    assert layout == setup.scenario.source
    peak = max(PAPER_DEMAND[name])
    moving = {
        road.id: peak * {3: 1, 5: 1.25}[layout.lanes(road)] if arm in layout.gates else 550
        for arm, road in layout.entries.items()
    }
    flow = Counter()
    for _ in range(200):  # Push the traffic on, junction by junction, until it has left.
        onward = Counter()
        for road, amount in moving.items():
            for following, share in layout.roads[road].turns.items():
                flow[road, following] += amount * share
                onward[following] += amount * share
        moving = onward

    def lane_flow(group):
        lanes = {
            m: len(net.getEdge(m[0]).getConnections(net.getEdge(m[1]))) for m in group.movements
        }
        return max(
            sum(flow[m] for m in lanes) / group.lanes, *(flow[m] / n for m, n in lanes.items())
        )

    groups = setup.network.groups.values()
    needs = [
        sum(max(lane_flow(g) for g in groups if g.signal == j and p in g.phases) for p in range(4))
        for j in setup.network.signals
    ]
    assert low < max(needs) / (3600 * LANE_SATURATION_FLOW * 48 / 60) < high


def test_demand_follows_the_table_and_the_ratios(paper_grid):
    setup, _, folder = paper_grid
    layout, trips = setup.scenario.source, vehicles(folder)
    counts = Counter((name.split(".")[0], time // 1200) for name, time, _ in trips)
    for arm, road in layout.entries.items():
        factor = 1.25 if layout.lanes(road) == 5 else 1
        for period, rate in enumerate(PAPER_DEMAND["over-saturated"]):
            expected = (rate * factor if arm in layout.gates else 550) / 3
            assert abs(counts[arm, period] - expected) < 4 * expected**0.5
    taken = Counter(
        pair for *_, edges in trips for pair in zip(edges.split(), edges.split()[1:], strict=False)
    )
    for road in layout.roads.values():
        total = sum(taken[road.id, onward] for onward in road.turns)
        for onward, share in road.turns.items():
            assert taken[road.id, onward] / total == pytest.approx(share, abs=2.2 / total**0.5)


def test_a_seed_fixes_the_vehicles(scenario, tmp_path):
    def draw(seed, duration):
        build(load_scenario(str(scenario())), tmp_path, seed=seed, duration=duration)
        return vehicles(tmp_path)

    short, long = draw(5, 100), draw(5, 200)
    assert short == [trip for trip in long if trip[1] < 100]
    assert short != draw(6, 100)


def simulate(folder, *args):
    run_tool("sumo", ["-n", "grid.net.xml", "--max-depart-delay", "2", *args], folder, "test")


@pytest.mark.parametrize(("kind", "rate"), [(2, 2200), (3, 5000)])
def test_discharge_is_the_papers(scenario, tmp_path, kind, rate):
    text = f'types = ["{kind}"]\ngates = []\nroad_length = [120, 120]\nexit_limit = 90\n'
    path = scenario(f"{text}[demand]\nungated = {rate}", columns=1)
    build(load_scenario(str(path)), tmp_path, seed=1, duration=480)
    (tmp_path / "a.xml").write_text('<a><laneData id="d" file="d.xml" begin="180" end="480"/></a>')
    simulate(tmp_path, "-r", "grid.rou.xml.gz", "-a", "a.xml", "-e", "480")
    lanes = [x for x in ET.parse(tmp_path / "d.xml").iter("lane") if "-J" in x.get("id")]
    rates = [int(lane.get("left")) / (5 * 12) for lane in lanes]
    assert len(rates) == 4 * {2: 3, 3: 5}[kind]
    assert 0.55 <= np.median(rates) <= max(rates) <= 0.68
    assert np.mean(rates) == pytest.approx(LANE_SATURATION_FLOW, abs=0.02)


@pytest.mark.parametrize("limit", [18, 36])
def test_an_exit_passes_no_more_than_its_limit(scenario, tmp_path, limit):
    build(load_scenario(str(scenario(f"exit_limit = {limit}\nroad_length = [80, 80]"))), tmp_path)
    flow = '<flow id="f" end="720" period="1" departLane="best" from="J1_1-N1" to="N1.exit"/>'
    (tmp_path / "r.xml").write_text(f"<routes>{VEHICLE_TYPE}{flow}</routes>")
    simulate(tmp_path, "-r", "r.xml", "-e", "720", "--tripinfo-output", "t.xml")
    arrivals = [float(trip.get("arrival")) for trip in ET.parse(tmp_path / "t.xml").getroot()]
    assert 0.92 * limit <= sum(time >= 120 for time in arrivals) / 10 <= limit


@pytest.mark.parametrize(("rows", "columns"), [(1, 1), (3, 1), (3, 4)])
def test_other_sizes(scenario, rows, columns):
    network = network_of(scenario("yellow = 1", rows, columns))
    assert (len(network.signals), len(network.gates)) == (rows * columns, rows + columns)
    assert {signal.lost_time for signal in network.signals.values()} == {4}


def test_a_runs_files_open_in_plain_sumo(scenario, run):
    result = run(scenario(), strategy="native", duration=60)
    config = result.folder / "sumo/run.sumocfg"
    done = subprocess.run(
        [binary("sumo"), "-c", config, "-t"], capture_output=True, text=True, check=True
    )
    assert f"Inserted: {result['vehicles_due']}" in done.stdout
