"""Cyclists, walkers and trams call and hold greens under every per-second strategy."""

import pytest
from cities import configure

from lexmpc import InputError, RunError
from lexmpc.scenarios.files.binaries import run_tool

PER_SECOND = ["acyclic-pressure", "adaptive", "gap-out", "maxwave"]


def crossing(folder, mode):
    """A busy one-way street, and a side street whose second lane, with a phase of its own, is
    reserved for `mode`. No car uses the side street."""
    places = {"W": (-200, 0), "E": (200, 0), "S": (0, -200), "N": (0, 200)}
    nodes = "".join(f'<node id="{n}" x="{x}" y="{y}"/>' for n, (x, y) in places.items())
    lanes = f'<lane index="0" allow="passenger"/><lane index="1" allow="{mode}"/>'
    side = f'numLanes="2">{lanes}</edge'
    edges = "".join(
        f'<edge id="{a}{b}" from="{a}" to="{b}" speed="13.89" {more}>'
        for (a, b), more in {"WC": "/", "CE": "/", "SC": side, "CN": side}.items()
    )
    ways = [
        f'from="{a}" to="{b}" fromLane="{i}" toLane="{i}"'
        for a, b, i in (("WC", "CE", 0), ("SC", "CN", 0), ("SC", "CN", 1))
    ]
    phases = "".join(
        f'<phase duration="{seconds}" state="{"r" * i}{light}{"r" * (2 - i)}"/>'
        for i in range(3)
        for seconds, light in ((17, "G"), (3, "y"))
    )
    files = {
        "nodes": f'{nodes}<node id="C" x="0" y="0" type="traffic_light"/>',
        "edges": edges,
        "connections": "".join(f"<connection {way}/>" for way in ways),
        "tlLogics": f'<tlLogic id="C" type="static" programID="0">{phases}</tlLogic>'
        + "".join(f'<connection {way} tl="C" linkIndex="{i}"/>' for i, way in enumerate(ways)),
    }
    for tag, text in files.items():
        (folder / f"{tag}.xml").write_text(f"<{tag}>{text}</{tag}>")
    args = "-n nodes.xml -e edges.xml -x connections.xml -i tlLogics.xml -o city.net.xml"
    run_tool("netconvert", args.split(), folder, "test")
    (folder / "city.rou.xml").write_text(
        f'<routes><vType id="own" vClass="{mode}"/>'
        '<flow id="car" from="WC" to="CE" end="240" period="8" departSpeed="max"/>'
        '<flow id="own" type="own" from="SC" to="CN" end="200" period="47" departSpeed="max"/>'
        "</routes>"
    )
    return configure(folder)


@pytest.mark.parametrize("mode", ["bicycle", "tram"])
def test_those_with_a_lane_and_a_light_of_their_own_are_served(tmp_path, run, mode):
    config = crossing(tmp_path, mode)
    native = run(config, strategy="native")["modes"]
    for name in PER_SECOND:
        modes = run(config, strategy=name)["modes"]
        for kind in (mode, "passenger"):
            assert modes[kind]["mean_delay_s"] < native[kind]["mean_delay_s"], (name, kind)


def test_a_trams_load_buys_its_priority(tmp_path, run):
    config = crossing(tmp_path, "tram")
    empty = tmp_path / "empty.toml"
    empty.write_text(f'[sumo]\nconfig = "{config.name}"\n[loads]\ntram = 0.1')
    full, light = (run(path, strategy="adaptive")["modes"] for path in (config, empty))
    assert full["tram"]["mean_delay_s"] + 3 < light["tram"]["mean_delay_s"]


class Watching:
    sight = 80

    def __init__(self):
        self.signals, self.users = [], []

    def choose(self, signal):
        self.signals.append(signal)
        if signal.time < 100:
            self.users += [(user, signal.movements[user.movement]) for user in signal.traffic]
        return 0


def test_what_a_users_class_sees(tmp_path, run):
    mine = Watching()
    result = run(crossing(tmp_path, "tram"), mine, strategy="own")
    assert [signal.time for signal in mine.signals[:3]] == [5, 6, 7]
    assert 70 < max(user.distance for user, _ in mine.users) <= 80
    seen = {(user.persons, way.link, *way.phases) for user, way in mine.users}
    assert seen == {(1.3, "WC", 0), (60, None, 2)}
    with pytest.raises(RunError, match="in its own second"):
        _ = mine.signals[-9].traffic
    # It never leaves phase 0, but the first tram has green after 120 s of red.
    first = next(signal.time for signal in mine.signals if signal.phase == 2)
    assert 100 < first <= 120 + 3 + 5 and result["modes"]["tram"]["mean_delay_s"] > 60


def test_a_mesoscopic_run_has_no_positions_to_decide_on(tmp_path, run):
    with pytest.raises(InputError, match="meso: gap-out"):
        run(crossing(tmp_path, "tram"), strategy="gap-out", meso=True)


def test_a_vehicle_too_fast_for_a_red_light_is_not_dropped(tmp_path, run):
    config = crossing(tmp_path, "tram")
    trip = '<trip id="a" from="SC" to="CN" depart="9" departPos="-6" departSpeed="13"/>'
    (tmp_path / "city.rou.xml").write_text(f"<routes>{trip}</routes>")
    result = run(config, strategy="gap-out")
    assert (result["vehicles_served"], result["warnings"]) == (1, [])


def test_a_mesoscopic_run_leaves_the_next_runs_cycle_lanes_open(tmp_path, run):
    config = crossing(tmp_path, "bicycle")
    before = run(config, strategy="native")["modes"]
    (tmp_path / "other").mkdir()
    run(crossing(tmp_path / "other", "bus"), strategy="native", meso=True)
    assert run(config, strategy="native")["modes"] == before
