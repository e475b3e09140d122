"""Small SUMO networks for tests, and SUMO's own record of what their lights showed."""

import itertools
import xml.etree.ElementTree as ET
from collections import defaultdict

from lexmpc.scenarios.build import build
from lexmpc.scenarios.files.binaries import run_tool
from lexmpc.scenarios.files.load import load_scenario


def street(folder, *, signals="AB", gap=200, options="", edge="", node="", nodes="", edges=""):
    """A two-way street from W to E with a side street at each of A and B, and steady traffic.

    `edge` and `node` are attributes for every edge and every signal. Returns the configuration.
    """
    folder.mkdir(parents=True, exist_ok=True)
    places = {"W": (-200, 0), "A": (0, 0), "B": (gap, 0), "E": (gap + 200, 0)}
    for name in "AB":
        places |= {f"N{name}": (places[name][0], 200), f"S{name}": (places[name][0], -200)}
    light = f'type="traffic_light" {node}'
    nodes += "".join(
        f'<node id="{name}" x="{x}" y="{y}" {light if name in set(signals) else ""}/>'
        for name, (x, y) in places.items()
    )
    pairs = [("W", "A"), ("A", "B"), ("B", "E"), ("NA", "A"), ("SA", "A"), ("NB", "B"), ("SB", "B")]
    edges += "".join(
        f'<edge id="{a}-{b}" from="{a}" to="{b}" speed="13.89" priority="{3 - len(a + b)}" {edge}/>'
        for pair in pairs
        for a, b in (pair, pair[::-1])
    )
    (folder / "n.xml").write_text(f"<nodes>{nodes}</nodes>")
    (folder / "e.xml").write_text(f"<edges>{edges}</edges>")
    args = f"-n n.xml -e e.xml -o city.net.xml --no-turnarounds {options}"
    run_tool("netconvert", args.split(), folder, "test")
    trips = [("W-A", "B-E", 6), ("E-B", "A-W", 12), ("NA-A", "A-SA", 20), ("SB-B", "A-W", 25)]
    flows = "".join(
        f'<flow id="f{i}" from="{a}" to="{b}" begin="0" end="600" period="{period}"/>'
        for i, (a, b, period) in enumerate(trips)
    )
    (folder / "city.rou.xml").write_text(f"<routes>{flows}</routes>")
    return configure(folder)


def configure(folder, additional=None, **options):
    """Write the configuration again, with an additional file's content and more options."""
    options = {"net-file": "city.net.xml", "route-files": "city.rou.xml", "end": 300} | {
        key.replace("_", "-"): value for key, value in options.items()
    }
    if additional is not None:
        (folder / "city.add.xml").write_text(f"<additional>{additional}</additional>")
        options["additional-files"] = "city.add.xml"
    lines = "".join(f'<{k} value="{v}"/>\n' for k, v in options.items() if v is not None)
    path = folder / "city.sumocfg"
    path.write_text(f"<configuration>\n{lines}</configuration>\n", encoding="utf-8")
    return path


def program(signal, *phases, kind="static", name="own"):
    """A `tlLogic` from `"duration state"` strings, which may end in more attributes."""
    rows = [[*phase.split(maxsplit=2), ""] for phase in phases]
    body = "".join(f'<phase duration="{r[0]}" state="{r[1]}" {r[2]}/>' for r in rows)
    return f'<tlLogic id="{signal}" type="{kind}" programID="{name}" offset="0">{body}</tlLogic>'


def scenario_for(config, text):
    path = config.with_name("city.toml")
    path.write_text(f'[sumo]\nconfig = "{config.name}"\n{text}')
    return path


def network_of(path, folder=None):
    return build(load_scenario(str(path)), folder or path.parent).network


RECORD_LIGHTS = '<timedEvent type="SaveTLSStates" dest="lights.xml"/>'


def recording(folder, more=""):
    """SUMO arguments that make it record its lights."""
    (folder / "record.add.xml").write_text(f"<additional>{RECORD_LIGHTS}{more}</additional>")
    return ("-a", str(folder / "record.add.xml"))


def lights_shown(run):
    """Each signal's state at every step."""
    states = defaultdict(list)
    for element in ET.parse(run.folder / "sumo/outputs/lights.xml").getroot():
        states[element.get("id")].append(element.get("state"))
    return states


def spells(values):
    """Runs of equal values, as (value, length)."""
    return [(value, len(list(group))) for value, group in itertools.groupby(values)]
