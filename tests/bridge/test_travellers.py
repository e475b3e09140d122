"""Who counts in a run's figures: every mode, SUMO's persons, and no parked car as a queue."""

import sys
import xml.etree.ElementTree as ET
from statistics import fmean

import numpy as np
import pandas as pd
import pytest
from cities import configure, program, scenario_for, street

from lexmpc import Plan

CARS = '<flow id="car" from="W-A" to="B-E" begin="0" end="100" period="10"/>'
MIXED = f"""<vType id="b" vClass="bus"/><vType id="c" vClass="bicycle"/>{CARS}
<flow id="cyclist" type="c" from="NA-A" to="A-SA" begin="0" end="100" period="25"/>
<flow id="bus" type="b" line="7" from="E-B" to="A-W" begin="0" end="100" period="50">
  <stop edge="E-B" endPos="50" duration="10"/></flow>
<personFlow id="walker" begin="0" end="100" period="20" departPos="-20">
  <walk from="NB-B" to="B-SB" arrivalPos="10"/></personFlow>
<person id="rider" depart="0" departPos="45"><ride from="E-B" to="A-W" lines="7"/></person>
<person id="idler" depart="0"><stop edge="E-B" duration="5"/></person>
<person id="late" depart="310"><walk from="NB-B" to="B-SB"/></person>"""


@pytest.fixture
def town(tmp_path):
    """Writes the demand of a street with sidewalks and crossings, and configures it."""
    folder = street(tmp_path / "town", options="--sidewalks.guess --crossings.guess").parent

    def write(demand, **options):
        (folder / "city.rou.xml").write_text(f"<routes>{demand}</routes>")
        return configure(folder, **options)

    return write


def records(result, file, tag):
    return {e.get("id"): e for e in ET.parse(result.folder / "sumo/outputs" / file).iter(tag)}


def lost(element):
    return float(element.get("timeLoss")) + float(element.get("departDelay", 0))


@pytest.mark.parametrize("persons_file", [None, "persons.xml"])
def test_delay_by_mode_and_by_person(town, run, persons_file):
    config = town(MIXED, tripinfo_output="trips.xml", personinfo_output=persons_file)
    result = run(scenario_for(config, "[loads]\nbus = 40\npassenger = 2"), strategy="native")
    trips = {name: lost(e) for name, e in records(result, "trips.xml", "tripinfo").items()}
    persons = records(result, persons_file or "trips.xml", "personinfo")
    cars = [trips[f"car.{i}"] for i in range(10)]
    cyclists = [trips[f"cyclist.{i}"] for i in range(4)]
    walkers = [lost(persons[f"walker.{i}"]) for i in range(5)]
    modes = {
        "passenger": cars,
        "bicycle": cyclists,
        "bus": [trips["bus.0"], trips["bus.1"]],
        "pedestrian": walkers,
    }
    assert result["modes"] == {
        mode: {"count": len(delays), "mean_delay_s": pytest.approx(fmean(delays), abs=0.02)}
        for mode, delays in modes.items()
    }
    own = [*walkers, lost(persons["rider"])]
    assert result["persons_due"] == 6
    assert result["mean_person_delay_s"] == pytest.approx(fmean(own), abs=0.02)
    everyone = own + cyclists + 2 * cars + 40 * [trips["bus.1"]]  # The first bus has the rider.
    assert result["mean_traveller_delay_s"] == pytest.approx(fmean(everyone), abs=0.02)
    table = pd.read_csv(result.folder / "trips.csv.gz", index_col="vehicle")
    assert table["mode"][["car.0", "bus.0"]].tolist() == ["passenger", "bus"]


def test_persons_count_before_they_arrive(town, run):
    demand = """<person id="walker" depart="0" departPos="-5"><walk from="NB-B" to="B-SB"/></person>
    <person id="driver" depart="0"><personTrip from="NB-B" to="B-SB" modes="car"/></person>"""
    config = town(demand)
    links = len(ET.parse(config.with_name("city.net.xml")).find("*[@id='B']/phase").get("state"))
    red = program("B", f"99 {'r' * links}")
    result = run(town(demand, end=60, additional=red), strategy="native")
    assert (result["persons_due"], result["vehicles_served"]) == (2, 0)
    walking, driving = (result["modes"][m]["mean_delay_s"] for m in ("pedestrian", "passenger"))
    assert 45 < walking < 60
    assert 35 < driving < 60
    assert result["mean_traveller_delay_s"] == pytest.approx((walking + driving) / 2, abs=0.01)


def test_a_triggered_vehicle_is_due_when_its_rider_boards(town, run):
    vehicles = "".join(
        f'<vehicle id="{name}" depart="triggered"><route edges="W-A A-B"/></vehicle>'
        for name in ("early", "late")
    )
    riders = "".join(
        f'<person id="{name}" depart="{time}"><ride from="W-A" to="A-B" lines="{name}"/></person>'
        for name, time in (("early", 40), ("late", 400))
    )
    result = run(town(vehicles + riders), strategy="native")
    trips = pd.read_csv(result.folder / "trips.csv.gz")
    assert trips[["vehicle", "due_s"]].to_numpy().tolist() == [["early", 40]]
    assert (result["vehicles_waiting"], result["persons_due"]) == (0, 1)


def test_emissions_are_sumos_and_change_nothing(town, run):
    config = town(CARS, **{"device.rerouting.probability": 0.5, "emission_output": "e.xml"})
    plain, asked = run(config, strategy="native"), run(config, strategy="native", emissions=True)
    assert [plain[key] for key in ("co2_kg", "fuel_kg", "mean_person_delay_s")] == [None] * 3
    assert asked["mean_delay_s"] == plain["mean_delay_s"]
    seconds = list(ET.parse(plain.folder / "sumo/outputs/e.xml").iter("vehicle"))
    for key, name in (("co2_kg", "CO2"), ("fuel_kg", "fuel")):
        total = sum(float(second.get(name)) for second in seconds) / 1e6
        assert asked[key] == pytest.approx(total, rel=0.03)


@pytest.mark.parametrize(("parking", "meso"), [(True, False), (False, False), (True, True)])
def test_a_stopped_vehicle_is_no_queue(town, run, parking, meso):
    stop = f'<stop edge="NA-A" endPos="100" until="100" parking="{parking}"/>'
    demand = f'<trip id="van" depart="0" from="NA-A" to="A-SA">{stop}</trip>'
    result = run(town(demand), strategy="native", meso=meso)
    links = pd.read_csv(result.folder / "links.csv", index_col="time_s").sum(axis=1)
    series = pd.read_csv(result.folder / "timeseries.csv", index_col="time_s")
    assert links.loc[30:90].max() == 0 < links.loc[100:].max()
    assert series["vehicles_in_network"].loc[30:90].min() == 1


def test_a_waypoint_is_no_stop_and_parked_cars_no_gridlock(town, run):
    parked = "".join(
        f'<trip id="p{i}" depart="0" from="NA-A" to="A-SA" departPos="stop">'
        f'<stop edge="NA-A" endPos="{8 * i + 10}" duration="999" parking="true"/></trip>'
        for i in range(22)
    )
    slow = '<stop edge="W-A" startPos="10" endPos="180" speed="2"/>'
    demand = f'{parked}<trip id="slow" depart="0" from="W-A" to="B-E">{slow}</trip>'
    result = run(town(demand, end=400), strategy="native")
    links = pd.read_csv(result.folder / "links.csv", index_col="time_s").sum(axis=1)
    assert links.loc[30:70].tolist() == [1] * 5
    assert (result["vehicles_in_network"], result["gridlock"]) == (22, False)


class Gates:
    def __init__(self, quota):
        self.quota = quota

    def step(self, state):
        details = {"queues": np.array([1.5, 2.5]), "gates": np.int64(len(state.gates))}
        return Plan(inflow=dict.fromkeys(state.gates, self.quota), details=details)


def test_only_a_closed_gate_holds_vehicles(scenario, run):
    path = scenario("[demand]\ngated = 300\nungated = 0")
    opened, closed = (run(path, Gates(quota), strategy="Gates", duration=240) for quota in (99, 0))
    free, held = (pd.read_csv(result.folder / "timeseries.csv") for result in (opened, closed))
    assert free["vehicles_held"].sum() < free["vehicles_waiting"].sum() / 20
    assert (held["vehicles_held"] <= held["vehicles_waiting"]).all()
    assert held["vehicles_held"].iloc[-1] >= held["vehicles_waiting"].iloc[-5] > 20
    assert opened["max_gate_wait_s"] < 10
    assert 180 < closed["max_gate_wait_s"] < 240
    assert opened.plans[0]["details"]["queues"] == [1.5, 2.5]


class Remover:
    """Takes every vehicle off the road between two steps, as a user's TraCI script may."""

    def step(self, state):
        vehicles = sys.modules["libsumo"].vehicle
        for name in vehicles.getIDList():
            vehicles.remove(name)
        return Plan()


def test_vehicles_may_vanish_between_steps(scenario, run):
    result = run(scenario(), Remover(), strategy="Remover", duration=130)
    assert not result["partial"]
    assert "SUMO removed" in result["warnings"][0]
    last = pd.read_csv(result.folder / "timeseries.csv").iloc[-1]
    assert last["vehicles_in_network"] == result["vehicles_in_network"]


VAN = '<trip id="van" depart="0" from="W-A" to="A-B"><stop edge="W-A" endPos="50" {}/></trip>'


@pytest.mark.parametrize(
    ("demand", "seconds", "left"),
    [
        (VAN.format('duration="900" parking="true"'), 900, 0),
        (VAN.format('until="900"'), 900, 0),
        (VAN.format('triggered="person"'), 0, 1),
        ('<person id="p" depart="0"><stop edge="W-A" until="900"/></person>', 900, 0),
        (
            '<person id="p" depart="0"><walk edges="W-A" arrivalPos="180" speed="0.2"/></person>',
            900,
            0,
        ),
    ],
)
def test_a_run_without_an_end_waits_for_all_who_will_arrive(town, run, demand, seconds, left):
    result = run(town(demand, end=None), strategy="native")
    assert seconds <= result["duration_s"] < seconds + 120
    assert result["vehicles_in_network"] == left
