"""Road users who are easily overlooked get their green, and a gate holds those who may slip by."""

import libsumo
import pandas as pd
import pytest
from cities import configure, network_of, program, scenario_for

import lexmpc
from lexmpc import Plan
from lexmpc.scenarios.files.binaries import run_tool

ROADS = {"we": "WC CE", "ew": "EC CW", "sn": "SC CN", "ns": "NC CS"}
TWO_PHASES = ("27 GGrr", "3 yyrr", "27 rrGG", "3 rryy")


def crossroads(folder, demand, phases=TWO_PHASES, *, south=200, edge="", turn=""):
    """Lights 0 to 3 go straight on, in the order of `ROADS`. `turn` is one more connection's."""
    places = {"W": (-200, 0), "E": (200, 0), "N": (0, 200), "S": (0, -south)}
    nodes = '<node id="C" x="0" y="0" type="traffic_light" radius="12"/>'
    edges = ""
    for name, (x, y) in places.items():
        nodes += f'<node id="{name}" x="{x}" y="{y}"/>'
        edges += f'<edge id="{name}C" from="{name}" to="C" {edge * (name == "S")}/>'
        edges += f'<edge id="C{name}" from="C" to="{name}"/>'
    ways = [
        'from="{}" to="{}" linkIndex="{}"'.format(*way.split(), i)
        for i, way in enumerate(ROADS.values())
    ]
    ways = [f'fromLane="0" toLane="0" {way}' for way in [*ways, turn] if way]
    plain = "".join(f"<connection {way.partition('linkIndex')[0]}/>" for way in ways)
    lights = program("C", *phases, name="0") + "".join(f'<connection tl="C" {w}/>' for w in ways)
    parts = {"nodes": nodes, "edges": edges, "connections": plain, "tlLogics": lights}
    for tag, text in parts.items():
        (folder / f"{tag}.xml").write_text(f"<{tag}>{text}</{tag}>")
    files = "-n nodes.xml -e edges.xml -x connections.xml -i tlLogics.xml -o city.net.xml"
    run_tool("netconvert", [*files.split(), "--no-turnarounds"], folder, "test")
    main = '<flow id="main" from="EC" to="CW" end="300" period="20" departSpeed="max"/>'
    (folder / "city.rou.xml").write_text(f"<routes>{main}{demand}</routes>")
    return configure(folder)


def trip(result, name="one"):
    return pd.read_csv(result.folder / "trips.csv.gz", index_col=0).loc[name]


class Stubborn:
    def choose(self, signal):
        return 0


@pytest.mark.parametrize("strategy", ["adaptive", "gap-out", "actuated", Stubborn])
def test_a_driver_at_a_second_stop_line_gets_green(tmp_path, run, strategy):
    phases = ["25 GGrrgr", "3 yyrrgr", "9 rrrrGG", "3 rrrryy", "20 rrGGrr", "3 rryyrr"]
    turn = 'from="WC" to="CN" linkIndex="4" linkIndex2="5"'
    config = crossroads(
        tmp_path, '<trip id="one" depart="1" from="WC" to="CN"/>', phases, turn=turn
    )
    is_ours = isinstance(strategy, str)
    result = run(config, strategy=strategy) if is_ours else run(config, strategy(), strategy="own")
    assert trip(result).arrival_s < (100 if is_ours else 200)


@pytest.mark.parametrize("strategy", ["adaptive", "gap-out", "actuated", Stubborn])
def test_a_driver_who_cannot_enter_a_short_road_at_red_gets_green(tmp_path, run, strategy):
    one = '<trip id="one" depart="9" from="SC" to="CN" departSpeed="13"/>'
    config, is_ours = crossroads(tmp_path, one, south=30), isinstance(strategy, str)
    result = run(config, strategy=strategy) if is_ours else run(config, strategy(), strategy="own")
    assert trip(result).arrival_s < (100 if is_ours else 200)


@pytest.mark.parametrize(
    ("allowed", "is_link"),
    [("custom1", True), ("hov", True), ("emergency", True), ("bicycle emergency", False)],
)
def test_a_street_for_any_motor_class_is_a_link(tmp_path, allowed, is_link):
    network = network_of(crossroads(tmp_path, "", edge=f'allow="{allowed}"'))
    assert ("SC" in network.links) == is_link


def test_a_vehicle_that_is_rerouted_in_sight_gets_its_new_green(tmp_path):
    config = crossroads(tmp_path, '<vehicle id="one" depart="1"><route edges="SC"/></vehicle>')
    libsumo.start(["sumo", "-c", str(config), "--no-step-log"])
    try:
        control = lexmpc.attach(libsumo, config, "gap-out")
        for now in range(45):
            if now == 14:
                libsumo.vehicle.changeTarget("one", "CN")
            control.step()
            libsumo.simulationStep()
            if now > 1 and libsumo.vehicle.getRoadID("one") == "CN":
                return
    finally:
        libsumo.close()
    pytest.fail("it never crossed")


class Quota:
    def step(self, state):
        return Plan(inflow={"SC": 3})


@pytest.mark.parametrize(("green", "holds"), [("G", True), ("s", False)])
def test_a_gate_holds_drivers_who_may_turn_on_red_or_says_that_it_cannot(
    tmp_path, run, green, holds
):
    ends = "y" if holds else "s"
    phases = ["27 GGrrs", "3 yyrrs", f"27 rrGG{green}", f"3 rryy{ends}"]
    flow = '<flow id="right" from="SC" to="CE" end="300" period="4"/>'
    config = crossroads(tmp_path, flow, phases, turn='from="SC" to="CE" linkIndex="4"')
    result = run(scenario_for(config, '[perimeter]\ngates = ["SC"]'), Quota(), strategy="own")
    assert (sum(plan["admitted"]["SC"] for plan in result.plans) <= 16) == holds
    assert any("Gate SC" in text for text in result["warnings"]) != holds


def test_link_green_warns_where_links_share_a_lane(tmp_path, run):
    phases = ["20 GGrrg", "3 yyrrg", "9 rrrrG", "3 rrrry", "20 rrGGr", "3 rryyr"]
    config = crossroads(tmp_path, "", phases, turn='from="WC" to="CN" linkIndex="4"')
    for link_green in (True, False):
        warnings = run(config, link_green=link_green, duration=120)["warnings"]
        assert any("link_green" in text for text in warnings) == link_green
