"""The generated town: what its keys promise, and what its gates are for."""

import gzip
import hashlib
import json
import random
import xml.etree.ElementTree as ET
from collections import Counter
from itertools import pairwise

import pytest
import sumolib

from lexmpc import InputError
from lexmpc.scenarios.build import build
from lexmpc.scenarios.files.load import load_scenario


def town(folder, keys, top=""):
    path = folder / "town.toml"
    path.write_text(f"{top}\n[downtown]\n{keys}")
    return path


def trips(path, folder, **options):
    folder.mkdir()
    setup = build(load_scenario(str(path)), folder, **options)
    root = ET.fromstring(gzip.decompress((folder / "downtown.rou.xml.gz").read_bytes()))
    return setup, [(int(v.get("depart")), v[0].get("edges").split()) for v in root]


def test_the_keys_shape_the_town_and_its_trips(tmp_path):
    path = town(tmp_path, "rows = 2\ncolumns = 3\nblock_length = 200\ndemand = [6000, 18000]")
    setup, routes = trips(path, tmp_path / "a", seed=1)
    assert (len(setup.network.signals), len(setup.network.gates), setup.duration) == (6, 10, 1800)
    assert all(gate.at_stop_line for gate in setup.network.gates.values())
    net = sumolib.net.readNet(str(tmp_path / "a/downtown.net.xml"))
    west, east = (net.getNode(name).getCoord() for name in ("J1_1", "J1_2"))
    assert 180 <= east[0] - west[0] <= 220
    bay = net.getEdge("J1_1-J1_2.bay")
    turns = [{c.getDirection() for c in lane.getOutgoing()} for lane in bay.getLanes()]
    assert turns == [{"r", "s"}, {"s"}, {"l"}]

    periods = Counter(depart // 600 for depart, _ in routes)
    assert periods == pytest.approx({0: 1000, 1: 3000}, rel=0.1)
    inside = Counter((edges[0][0] == "J", "-J" in edges[-1]) for _, edges in routes)
    shares = {kind: count / len(routes) for kind, count in inside.items()}
    assert shares == pytest.approx(
        {(True, False): 0.15, (False, True): 0.5, (False, False): 0.35}, abs=0.03
    )
    for _, edges in routes[:300]:
        assert all(net.getEdge(b) in net.getEdge(a).getOutgoing() for a, b in pairwise(edges))

    shorter = trips(path, tmp_path / "b", seed=1, duration=300)[1]
    assert shorter == routes[: len(shorter)] != trips(path, tmp_path / "c", seed=2, duration=300)[1]
    doubled = trips(path, tmp_path / "d", seed=1, demand_scale=2)
    assert (
        len(doubled[1]) == pytest.approx(8000, rel=0.05) and "scale" not in doubled[0].config.values
    )


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ("rows = 1", "downtown.rows"),
        ("block_length = 80\nbay_length = 70", "bay_length leaves no room"),
        ("starting_inside = 0.6", "sum to more than 1"),
        ("one_way = 'W6'", "'W6' is not where a street enters"),
        ("one_way = ['N2', 's2']", "the two ends of one street"),
        ("one_way = 'E1'\nbottlenecks = 'J1_1-J1_2'", "'J1_1-J1_2' is no street"),
        ("[[downtown.centres]]\nrows = [3, 2]\ncolumns = 1\ndemand = 9", "centre 1: rows"),
        ("demand = 1e6\nperiod = 1e5", "over the limit"),
        ("[perimeter]\ngates = ['a']", "its own demand and gates"),
        ("[grid]", "give either"),
        ("[loads]\nbuss = 3", "did you mean 'bus'"),
    ],
)
def test_bad_keys(tmp_path, keys, cause):
    with pytest.raises(InputError, match=cause):
        build(load_scenario(str(town(tmp_path, keys))), tmp_path, seed=1)


def test_metering_holds_an_overloaded_town_at_its_limit(tmp_path, run):
    path = town(tmp_path, "rows = 2\ncolumns = 2\ndemand = 7000", "duration = 600")
    metered = run(path, strategy="adaptive", critical_accumulation=90, snapshots=True)
    left_open = run(path, strategy="adaptive", metering="off")

    def accumulation(result):
        rows = (result.folder / "timeseries.csv").read_text().splitlines()
        column = rows[0].split(",").index("accumulation")
        return sum(int(row.split(",")[column]) for row in rows[-30:]) / 30

    assert accumulation(metered) == pytest.approx(90, rel=0.25)
    assert accumulation(left_open) > 1.3 * accumulation(metered)
    assert metered["gate_fairness"] > 0.9 and metered["fallback_cycles"] == 0
    assert metered["mean_internal_delay_s"] < left_open["mean_internal_delay_s"]
    with gzip.open(metered.folder / "snapshots.jsonl.gz") as snapshots:
        assert "limit" in json.loads(snapshots.readlines()[-1])


def test_a_town_of_the_last_release_has_the_same_trips(tmp_path):
    """The digest is that of release 273035a's routes."""
    path = town(tmp_path, "rows = 3\ncolumns = 4\nlayout_seed = 31\ndemand = [6000, 0, 9000]")
    routes = trips(path, tmp_path / "host:80", seed=3)[1]
    assert hashlib.sha256(repr(routes).encode()).hexdigest()[:16] == "0f1e8aa487e3f25e"


def test_each_centre_has_its_rush_and_draws_on_the_gates_near_it(tmp_path):
    centre = "[[downtown.centres]]\nrows = [1, 2]\ncolumns = {}\ndemand = {}\n"
    keys = "rows = 2\ncolumns = 6\nstarting_inside = 0\nstaying_inside = 0.2\nending_inside = 0.8\n"
    path = town(tmp_path, keys + centre.format([1, 2], 6000) + centre.format([5, 6], [0, 12000]))
    setup, routes = trips(path, tmp_path / "a", seed=1)
    assert setup.duration == 1800
    for period, count, columns in ((0, 1000, "12"), (1, 2000, "56")):
        own = [edges for depart, edges in routes if depart // 600 == period]
        staying = [edges for edges in own if edges[0][0] == "J"]
        entering = [edges for edges in own if edges[0][0] != "J"]
        assert len(own) == pytest.approx(count, rel=0.1)
        assert len(staying) == pytest.approx(0.2 * count, rel=0.2)
        assert all(edges[0][-1] in columns and "-J" in edges[-1] for edges in staying)
        assert all(edges[-1][-1] in columns for edges in entering)
        near = sum(edges[0][-1] in columns for edges in entering) / len(entering)
        assert 0.7 < near < 0.95


@pytest.mark.parametrize("seed", range(4))
def test_any_town_of_one_way_streets_and_bottlenecks_can_be_driven(tmp_path, run, seed):
    draw = random.Random(seed)
    lines = [("W1", "E1"), ("W2", "E2"), ("N1", "S1"), ("N2", "S2"), ("N3", "S3")]
    one_way = [draw.choice(ends) for ends in draw.sample(lines, 5 - seed)]
    narrow = "J1_2-J1_1" if "E1" in one_way else "J1_1-J1_2"
    keys = f"rows = 2\ncolumns = 3\none_way = {one_way}\nbottlenecks = '{narrow.lower()}'\n"
    keys += "demand = 3000\nperiod = 120\nstaying_inside = 0.2\n"
    keys += "[[downtown.centres]]\nrows = 1\ncolumns = 3\ndemand = 1000"
    result = run(town(tmp_path, keys, "duration = 720"), strategy="native")
    assert result["vehicles_served"] == result["vehicles_due"] > 100
    assert (result["collisions"], result["warnings"]) == (0, [])
    net = sumolib.net.readNet(str(result.folder / "sumo/downtown.net.xml"))
    assert net.getEdge(narrow).getLaneNumber() == 1
    for arm in one_way:
        assert net.getNode(arm).getOutgoing() and not net.getNode(arm).getIncoming()
    assert len(json.loads((result.folder / "network.json").read_text())["gates"]) == 5 + seed
