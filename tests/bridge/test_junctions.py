"""The tables of junctions, against SUMO's own detectors and outputs."""

import random
import xml.etree.ElementTree as ET
from collections import defaultdict
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from cities import configure, program, street

import lexmpc
from lexmpc.results.store.junctions import level_of_service

ARMS = {"A": ("W", "B", "NA", "SA"), "B": ("A", "E", "NB", "SB")}
APPROACHES = [f"{arm}-{node}" for node, arms in ARMS.items() for arm in arms]
DELAYS = ["entry_wait_s", "approach_delay_s", "inside_delay_s"]


def demand(folder, *flows, types=""):
    """Each flow is its attributes. They start at speed and leave time to clear."""
    rows = "".join(f'<flow id="f{i}" departSpeed="max" {flow}/>' for i, flow in enumerate(flows))
    (folder / "city.rou.xml").write_text(f"<routes>{types}{rows}</routes>")


def random_demand(folder, seed):
    draw, ends = (
        random.Random(seed),
        {"W": "A", "NA": "A", "SA": "A", "E": "B", "NB": "B", "SB": "B"},
    )
    pairs = draw.sample([(a, b) for a in ends for b in ends if a != b], 14)
    flow = 'from="{}-{}" to="{}-{}" end="400" probability="{:.3f}"'
    demand(
        folder, *(flow.format(a, ends[a], ends[b], b, draw.uniform(0.01, 0.04)) for a, b in pairs)
    )


def detectors():
    """Two on each approach: one is left at the stop line, and one just past the junction."""
    for approach in APPROACHES:
        arm, node = approach.split("-")
        # A vehicle starts with its front 5.1 m into its first edge.
        entry = f'<detEntry lane="{approach}_0" pos="{0 if arm in ARMS else 5.2}"/>'
        beyond = [f'<detExit lane="{node}-{to}_0" pos="0"/>' for to in ARMS[node] if to != arm]
        for name, exits in (
            ("line", [f'<detExit lane="{approach}_0" pos="-0.1"/>']),
            ("all", beyond),
        ):
            yield (
                f'<entryExitDetector id="{name} {approach}" file="e3.xml" openEntry="true">'
                f"{entry}{''.join(exits)}</entryExitDetector>"
            ).replace(f"{name} ", f"{name}.")


def output(run, name, tag):
    return [x.attrib for x in ET.parse(run.folder / "sumo/outputs" / name).iter(tag)]


@pytest.fixture
def city(tmp_path):
    return street(tmp_path / "city").parent


@pytest.fixture
def simulate(tmp_path):
    folders = (tmp_path / f"run{i}" for i in range(99))
    return lambda config, strategy="native", **more: lexmpc.run(
        config, strategy, out=next(folders), **more
    )


@pytest.mark.parametrize(
    ("seed", "strategy", "gap", "step"),
    [(1, "native", 200, 1), (2, "gap-out", 200, 1), (3, "fixed", 45, 1), (4, "native", 120, 0.5)],
)
def test_delays_and_volumes_are_those_of_sumos_e3_detectors(
    tmp_path, simulate, seed, strategy, gap, step
):
    folder = street(tmp_path / "city", gap=gap).parent
    random_demand(folder, seed)
    config = configure(folder, "".join(detectors()), end=900, step_length=step)
    run = simulate(config, strategy, seed=seed)
    assert run.summary["vehicles_served"] == run.summary["vehicles_due"]
    theirs = {row["id"]: row for row in output(run, "e3.xml", "interval")}
    table = run.approaches.droplevel("junction").query("vehicles > 0")
    assert len(table) >= 6
    for approach, row in table.iterrows():
        line, whole = theirs[f"line.{approach}"], theirs[f"all.{approach}"]
        assert row.vehicles == int(line["vehicleSum"]) == row.volume_veh_h / 4
        for ours, e3 in ((row.approach_delay_s, line), (row.delay_s - row.entry_wait_s, whole)):
            assert ours == pytest.approx(float(e3["meanTimeLoss"]), rel=0.05, abs=1)

    # Every stop and every wait to start falls on some approach, and the tables add up.
    for rows in (run.junctions, run.approaches, run.movements):
        totals = rows[[*DELAYS, "delay_s", "stops"]].mul(rows.vehicles, axis=0).sum()
        assert totals.stops == pytest.approx(run.trips.stops.sum(), abs=1)
        assert totals.entry_wait_s == pytest.approx(run.trips.gate_wait_s.sum(), abs=1)
        assert totals.delay_s == pytest.approx(totals[DELAYS].sum(), abs=1)
        assert 0.8 < totals.delay_s / run.trips.delay_s.sum() < 1


def test_queues_are_those_of_the_trajectories(city, simulate):
    demand(city, 'from="NA-A" to="A-SA" probability="0.15" end="900"')
    run = simulate(configure(city, end=900, fcd_output="fcd.xml"))
    length = float(ET.parse(city / "city.net.xml").find(".//lane[@id='NA-A_0']").get("length"))
    vehicles, metres = [], []
    for step in ET.parse(run.folder / "sumo/outputs/fcd.xml").getroot():
        standing = [v for v in step if v.get("lane") == "NA-A_0" and float(v.get("speed")) < 0.1]
        vehicles.append(len(standing))
        metres.append(max((length - float(v.get("pos")) + 5 for v in standing), default=0))
    row = run.movements.loc["A", "NA-A", "A-SA"]
    assert row.queue_95_veh == pytest.approx(np.percentile(vehicles, 95), abs=1)
    assert row.queue_95_m == pytest.approx(np.percentile(metres, 95), abs=8)
    assert row.queue_95_veh >= 5
    assert run.junctions.queue_95_m.to_dict() == {"A": row.queue_95_m, "B": 0}


def lights_at(city, node, *phases):
    """A program from pairs of a duration and the approach that has green."""
    found = ET.parse(city / "city.net.xml").findall(f"connection[@tl='{node}']")
    sources = [c.get("from") for c in sorted(found, key=lambda c: int(c.get("linkIndex")))]
    states = [
        f"{seconds} {''.join(colour if source == green else 'r' for source in sources)}"
        for duration, green in phases
        for seconds, colour in ((duration - 3, "G"), (3, "y"))
    ]
    return program(node, *states)


def test_arrivals_on_green_tell_a_green_wave_from_its_opposite(city, simulate):
    demand(city, 'from="W-A" to="B-E" period="7" end="1200"')
    shares = []
    for offset in (12, 42):
        b = lights_at(city, "B", (30, "A-B"), (30, "NB-B")).replace('t="0"', f't="{offset}"')
        config = configure(city, lights_at(city, "A", (30, "W-A"), (30, "NA-A")) + b, end=1200)
        shares.append(simulate(config).approaches.arrivals_on_green.dropna().droplevel(0))
    assert shares[0]["W-A"] == pytest.approx(27 / 60, abs=0.04)  # Even arrivals: the green's share.
    assert shares[0]["A-B"] > 0.85
    assert shares[1]["A-B"] < 0.15


def test_those_who_never_get_through_or_never_get_in_count(city, simulate):
    trips = 'from="NA-A" to="A-SA" period="3" end="300"'
    bicycles = 'from="SA-A" to="A-NA" period="30" end="300" type="DEFAULT_BIKETYPE"'
    demand(city, trips, bicycles)
    run = simulate(configure(city, lights_at(city, "A", (400, "W-A"), (30, "NA-A"))))
    cars, row = run.trips.query("mode == 'passenger'"), run.junctions.loc["A"]
    assert run.summary["vehicles_waiting"] > 60
    assert (row.vehicles, row.unserved, row.volume_veh_h) == (100, 100, 0)
    assert row.delay_s == pytest.approx(cars.delay_s.mean(), abs=0.01)
    assert row.queue_95_veh == pytest.approx(95, abs=5)
    assert row.level_of_service == "F"
    assert pd.isna(row.arrivals_on_green)


def test_a_rerouted_vehicle_counts_on_the_turn_that_it_made(city, simulate):
    demand(city, 'from="W-A" to="B-E" period="10" end="200"')
    for change in ('<destProbReroute id="B-NB"/>', '<routeProbReroute id="north"/>'):
        rerouter = (
            '<route id="north" edges="A-B B-NB"/><rerouter id="r" edges="A-B">'
            f'<interval begin="0" end="999">{change}</interval></rerouter>'
        )
        made = simulate(configure(city, rerouter, end=500)).movements.query("vehicles > 0")
        assert made.vehicles.to_dict() == {("A", "W-A", "A-B"): 20, ("B", "A-B", "B-NB"): 20}
        assert made.unserved.sum() == 0


def test_a_wide_junction_has_movements_from_its_entries_to_its_exits(tmp_path, simulate):
    config = street(tmp_path / "city", gap=25, node='tl="wide"')
    run = simulate(config, duration=700)
    assert set(run.approaches.loc["wide"].index) == set(APPROACHES) - {"A-B", "B-A"}
    west = run.movements.loc["wide", "W-A"]
    assert west.turn.to_dict() == {
        **dict.fromkeys(["A-NA", "B-NB"], "left"),
        "B-E": "through",
        **dict.fromkeys(["A-SA", "B-SB"], "right"),
    }
    assert run.junctions.vehicles["wide"] == run.summary["vehicles_due"]


def test_a_junction_counts_once_a_vehicle_that_meets_two_of_its_stop_lines(tmp_path, simulate):
    run = simulate(street(tmp_path / "city", gap=80, node='tl="long"'), duration=800)
    row, due = run.junctions.loc["long"], run.summary["vehicles_due"]
    assert run.approaches.vehicles.sum() > 1.5 * due
    assert (row.vehicles, row.volume_veh_h) == (due, pytest.approx(due * 3600 / 800))
    lost = (run.approaches.vehicles * run.approaches.delay_s).sum()
    assert row.delay_s == pytest.approx(lost / due, abs=0.01)


def test_names_stay_text_and_every_signal_has_rows(tmp_path, simulate):
    config = street(tmp_path / "city", edge='name="=Rue d\'Été, &lt;b&gt;"')
    path = config.with_name("city.toml")
    path.write_text('[sumo]\nconfig = "city.sumocfg"\n[junctions.B]\ncontrol = false')
    run = simulate(path, "fixed", duration=60)
    assert run.junctions.streets.to_dict() == dict.fromkeys("AB", "=Rue d'Été, <b>")
    assert run.approaches.direction["A"].to_dict() == {
        "W-A": "eastbound",
        "B-A": "westbound",
        "NA-A": "southbound",
        "SA-A": "northbound",
    }
    assert ",=Rue" not in (text := (run.folder / "movements.csv").read_text("utf-8"))
    assert "\"'=Rue" in text


def test_other_ways_to_simulate(city, simulate, tmp_path):
    config = city / "city.sumocfg"
    plain = simulate(config, duration=150)
    assert simulate(config, duration=150, backend="traci").movements.equals(plain.movements)
    preview = simulate(config, duration=150, meso=True).junctions
    assert preview.vehicles.tolist() == pytest.approx(plain.junctions.vehicles.tolist(), abs=6)
    assert preview[["delay_s", "level_of_service", "queue_95_m"]].isna().all(axis=None)
    unsignalled = simulate(street(tmp_path / "bare", signals=""), duration=20)
    assert unsignalled.has_junctions
    assert unsignalled.movements.empty


def test_levels_of_service_end_at_the_manuals_limits():
    delays = defaultdict(list)
    for delay in (0, 10, 10.1, 20, 20.1, 35, 35.1, 55, 55.1, 80, 80.1, 999):
        delays[level_of_service(delay)].append(delay)
    assert list(delays) == list("ABCDEF")
    assert all(len(own) == 2 for own in delays.values())


def test_the_manuals_agreement_with_the_detectors_is_the_stored_one():
    root = Path(__file__).parents[2]
    stored = pd.read_csv(root / "results/published/junctions/detectors.csv")
    for (scenario, strategy), rows in stored.groupby(["scenario", "strategy"]):
        apart = (rows.approach_delay_s - rows.e3_time_loss_s).abs()
        within = (apart <= np.maximum(1, 0.05 * rows.e3_time_loss_s)).sum()
        line = f"| {scenario} | `{strategy}` | {len(rows)} | {within} | {apart.max():.1f} |"
        assert line in (root / "docs/reference/junctions.md").read_text()


def test_vehicles_of_a_saved_state_count_from_the_runs_begin(city, simulate):
    saving = ["--save-state.times", "85", "--save-state.files", "state.xml"]
    state = simulate(city / "city.sumocfg", duration=90, sumo_args=saving).folder / "sumo/outputs"
    run = simulate(configure(city, load_state=state / "state.xml", end=87))
    assert run.trips.delay_s.max() > 20
    assert run.junctions.vehicles.sum() > 10
    assert run.junctions.delay_s.max() <= 2
