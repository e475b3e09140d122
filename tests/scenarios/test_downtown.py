"""The generated town: what its keys promise, and what its gates are for."""

import gzip
import json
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
