"""Small networks whose lock is known beforehand."""

import json

import pytest
from cities import configure, program, street

import lexmpc
from lexmpc.results.store.locks import gridlock_warning
from lexmpc.scenarios.files.binaries import run_tool

CORNERS = {"A": (0, 0), "B": (80, 0), "C": (80, 80), "D": (0, 80)}
NAMES = ["<b>Rue Basse", "Quai de l'Est", "Rue Haute", "Quai de l'Ouest"]


def blocks(folder, begins, kind="priority"):
    """For each begin, a one-way ring whose entries have priority, and fill it from then on."""
    folder.mkdir()
    nodes = edges = flows = ""
    for ring, begin in enumerate(begins):
        ids = [f"{name}{ring}" for name in CORNERS]
        for i, (node, (x, y)) in enumerate(zip(ids, CORNERS.values(), strict=True)):
            following, name = ids[(i + 1) % 4], NAMES[i].replace("<", "&lt;")
            nodes += f'<node id="{node}" x="{x + 2000 * ring}" y="{y}" type="{kind}"/>'
            nodes += f'<node id="far{node}" x="{7 * x - 240 + 2000 * ring}" y="{7 * y - 240}"/>'
            edges += f'<edge id="{node}-" from="{node}" to="{following}" name="{name}"/>'
            edges += f'<edge id="in{node}" from="far{node}" to="{node}" priority="9"/>'
            edges += f'<edge id="out{node}" from="{node}" to="far{node}" priority="9"/>'
            way = [f"{ids[(i + k) % 4]}-" for k in range(3)]
            flows += (
                f'<flow id="{node}" begin="{begin}" end="900" period="2">'
                f'<route edges="in{node} {" ".join(way)} out{ids[(i + 3) % 4]}"/></flow>\n'
            )
    (folder / "n.xml").write_text(f"<nodes>{nodes}</nodes>")
    (folder / "e.xml").write_text(f"<edges>{edges}</edges>")
    flows = "".join(
        sorted(flows.splitlines(), key=lambda x: int(x.split('begin="')[1].split('"')[0]))
    )
    (folder / "city.rou.xml").write_text(f"<routes>{flows}</routes>")
    args = "-n n.xml -e e.xml -o city.net.xml --no-turnarounds --offset.disable-normalization"
    run_tool("netconvert", [*args.split(), "--output.street-names"], folder, "test")
    return configure(folder, end=900)


def last_arrival(result, ring):
    trips = lexmpc.Run(result.folder).trips
    return trips[trips.index.str[1] == str(ring)]["arrival_s"].max()


def test_the_first_of_two_rings_without_signals_is_named_with_its_streets(tmp_path, run):
    result = run(blocks(tmp_path / "city", [300, 100]), strategy="native")
    lock = result["lock"]
    assert result["gridlock"] and lock["kind"] == "ring"
    assert [(j["id"], j["signal"]) for j in sorted(lock["junctions"], key=lambda j: j["id"])] == [
        (f"{name}1", None) for name in CORNERS
    ]
    assert sorted(lock["streets"]) == sorted(NAMES)
    assert 100 < lock["time_s"] < 300
    assert not last_arrival(result, 1) > lock["time_s"] + 60
    assert 100 < lock["vehicles"] <= 0.6 * result["vehicles_in_network"]
    text = gridlock_warning(result)
    assert "Rue Haute" in text and "Signals control none of its 4" in text and "netedit" in text

    report = lexmpc.report(result.folder)
    assert any("Rue Haute" in warning and "netedit" in warning for warning in report.warnings)
    page = report.report.read_text()
    assert "&lt;b&gt;Rue Basse" in page and "<b>Rue" not in page
    (axes,) = report.figures["lock"].axes
    assert {(2000, 0), (2080, 80)} < set(map(tuple, axes.lines[0].get_xydata()))


@pytest.mark.parametrize("meso", [False, True])
def test_a_ring_of_signals_is_said_to_be_one(tmp_path, run, meso):
    result = run(blocks(tmp_path / "city", [0], "traffic_light"), strategy="native", meso=meso)
    assert {j["signal"] for j in result["lock"]["junctions"]} == {"A0", "B0", "C0", "D0"}
    assert "Signals control all of its 4 junctions" in gridlock_warning(result)
    assert "--metering" in gridlock_warning(result)


def test_a_junction_without_lights_that_a_broken_down_car_blocks(tmp_path, command):
    config = street(tmp_path / "city", signals="")
    config.with_name("city.rou.xml").write_text(
        "<routes>"
        '<vehicle id="broken" depart="50"><route edges="NB-B B-SB"/>'
        '<stop lane=":B_1_0" endPos="9" duration="9999"/></vehicle>'
        '<flow id="w" from="W-A" to="B-E" begin="60" end="600" period="4"/>'
        '<flow id="e" from="E-B" to="A-W" begin="60" end="600" period="4"/></routes>'
    )
    done = command("run", configure(config.parent, end=700), "--strategy", "native", "--out", "out")
    lock = json.loads((tmp_path / "out/summary.json").read_text())["lock"]
    assert (lock["kind"], [j["id"] for j in lock["junctions"]]) == ("junction", ["B"])
    assert 60 < lock["time_s"] < 120
    assert "at junction B" in done.stderr and "No signal controls it" in done.stderr


def test_a_signal_that_stays_red_is_the_place_and_a_free_run_has_none(tmp_path, run):
    config = street(tmp_path / "city")
    assert run(config, strategy="native")["lock"] is None
    red = program("B", "100 GGgrrrGGgrrr", "9999 rrrrrrrrrrrr")
    result = run(configure(config.parent, red, end=900), strategy="native")
    assert [(j["id"], j["signal"]) for j in result["lock"]["junctions"]] == [("B", "B")]
    assert "at junction B" in gridlock_warning(result)
    assert "A signal controls it" in gridlock_warning(result)
