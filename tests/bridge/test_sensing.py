"""What controllers are told under each kind of sensing, against SUMO's truth."""

import gzip
import json
import random
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import pytest
from cities import configure, lights_shown, program, recording, spells, street

import lexmpc
from lexmpc import InputError, Plan, RunError
from lexmpc.bridge.sensing import devices
from lexmpc.controller.readings import Pulse
from lexmpc.controller.reckoning.detectors import Flow, Loop
from lexmpc.controller.reckoning.entries import Upstream, fit_choices
from lexmpc.results.analysis.estimates import estimates_of
from lexmpc.scenarios.files.binaries import run_tool

KINDS = [
    {"sensing": "cameras"},
    {"sensing": "loops"},
    {"sensing": "probes", "probe_share": 1},
    {"sensing": "probes", "probe_share": 0.5, "detectors": "stop-line"},
]
EXAMPLES = Path(__file__).parents[2] / "docs" / "examples"


class Witness:
    """Keeps all that it is told, and gives each phase `green` seconds."""

    def __init__(self, green=20):
        self.green, self.states, self.signals = green, [], []

    def step(self, state):
        self.states.append(state)
        return Plan()

    def choose(self, signal):
        seen = (signal.id, signal.time, list(signal.traffic), signal.room, signal.standing_inside)
        self.signals.append(seen)
        return (signal.phase + (signal.elapsed >= self.green)) % len(signal.phases)


def with_routes(config, text, **options):
    (config.parent / "city.rou.xml").write_text(f"<routes>{text}</routes>")
    return configure(config.parent, **options)


def lines(run):
    with gzip.open(run.folder / "estimates.jsonl.gz", "rt") as file:
        return [json.loads(line) for line in file]


@pytest.fixture
def city(tmp_path):
    return street(tmp_path / "city")


@pytest.mark.parametrize("secret", ["turn", "riders", "backlog"])
def test_only_exact_sensing_tells_what_no_sensor_can_see(city, run, secret):
    """Two worlds differ in one secret, while all who are on the road wait at a red light."""
    red = program("A", "99 GGgrrrGGgrrr", "3 yyyrrryyyrrr", "9 rrrGGgrrrGGg", "3 rrryyyrrryyy")

    def world(is_other):
        turn = "A-NA" if is_other and secret == "turn" else "A-B"
        riders = 4 if is_other and secret == "riders" else 1
        number = 90 if is_other and secret == "backlog" else 40
        return '<vType id="calm" sigma="0" speedDev="0"/>' + "".join(
            f'<vehicle id="{i}" type="calm" depart="0" personNumber="{riders}">'
            f'<route edges="W-A {turn if i == 1 else "A-B"}"/></vehicle>'
            for i in range(number)
        )

    def told(is_other, **settings):
        witness = Witness(green=999)
        config = with_routes(city, world(is_other), additional=red)
        run(config, witness, strategy="own", duration=70, **settings)
        assert any(traffic for _, _, traffic, *_ in witness.signals)
        return witness.states, witness.signals

    assert told(False) != told(True)
    for settings in KINDS[:3]:
        assert told(False, **settings) == told(True, **settings), settings


def test_a_button_tells_that_somebody_waits_but_not_how_many(tmp_path, run):
    config = street(tmp_path / "city", options="--sidewalks.guess --crossings.guess")
    walk = '<walk from="W-A" to="NA-A" arrivalPos="150"/>'
    crowd = "".join(
        f'<person id="{i}" depart="0" departPos="170">{walk}</person>' for i in range(5)
    )
    most = {}
    for sensing in ("exact", "loops", "cameras"):
        witness = Witness(green=40)
        run(with_routes(config, crowd), witness, strategy="own", duration=100, sensing=sensing)
        most[sensing] = max(len(traffic) for _, _, traffic, *_ in witness.signals)
    assert most == {"exact": 5, "loops": 1, "cameras": 1}


@pytest.mark.parametrize("settings", KINDS, ids=lambda x: "-".join(map(str, x.values())))
@pytest.mark.parametrize("strategy", ["gap-out", "proportional"])
def test_estimates_are_near_the_truth_and_the_results_are_the_truth(city, run, settings, strategy):
    result = run(city, strategy=strategy, duration=420, **settings)
    stored = lexmpc.Run(result.folder)
    found = estimates_of(stored)
    assert (found.links.estimate - found.links.truth).abs().mean() < 0.6 * found.links.truth.mean()
    assert found.production.estimate.sum() == pytest.approx(found.production.truth.sum(), rel=0.2)
    assert result["vehicles_served"] == stored.trips.arrival_s.notna().sum() > 100
    assert result["intergreen_violations"] == 0
    assert not result["warnings"]


def test_sensors_change_nothing_for_a_strategy_that_ignores_them(city, run):
    class Steady:
        def step(self, state):
            return Plan()

    exact, *others = (run(city, Steady(), strategy="own", **x) for x in [{}, *KINDS])
    assert not (exact.folder / "estimates.jsonl.gz").exists()
    for other in others:
        assert other["mean_delay_s"] == exact["mean_delay_s"]


def test_loops_count_each_vehicle_once_at_any_step_length(city, run):
    for step in ("1", "0.25"):
        args = ("--step-length", step)
        result = run(city, strategy="proportional", sensing="loops", sumo_args=args, duration=240)
        counted = sum(sum(line["departed"].values()) for line in lines(result))
        crossed = sum(sum(plan["departed"].values()) for plan in result.plans[:-1])
        assert counted == pytest.approx(crossed, abs=3)


def test_counts_do_not_drift_over_hours(city, run):
    """A third of the trips end between a road's two loops, and each loop miscounts."""
    flows = (
        '<flow id="through" from="W-A" to="B-E" end="7200" period="9"/>'
        '<flow id="parks" from="W-A" to="A-B" arrivalPos="140" end="7200" period="18"/>'
        '<flow id="starts" from="E-B" to="A-W" departPos="150" end="7200" period="30"/>'
    )
    config = with_routes(city, flows, end=7200)
    result = run(config, strategy="proportional", sensing="loops", sensor_noise=0.1, cycle=120)
    found = estimates_of(lexmpc.Run(result.folder)).accumulation
    error = found.estimate - found.truth
    early, late = error.loc[600:2400].mean(), error.loc[5400:].mean()
    assert late == pytest.approx(early, abs=1.5)
    assert error.abs().max() < 10  # Counting in and out would be off by 160 by now.


@pytest.mark.parametrize("settings", KINDS[:3], ids=lambda x: x["sensing"])
def test_turn_ratios_and_demand_are_learnt(city, run, settings):
    flows = (
        '<flow id="on" from="W-A" to="B-E" end="1200" period="40"/>'
        '<flow id="off" from="W-A" to="A-SA" end="1200" period="10"/>'
    )
    witness = Witness()
    run(with_routes(city, flows, end=1200), witness, strategy="own", **settings)
    link = witness.states[-1].links["W-A"]
    assert link.turns["A-B"] == pytest.approx(0.2, abs=0.08)
    assert link.exogenous[0] == pytest.approx(7.5, abs=1)


@pytest.mark.parametrize("settings", KINDS[:3], ids=lambda x: x["sensing"])
def test_noise_reaches_both_views_and_a_seed_repeats_it(city, run, settings):
    clean, noisy, again = witnesses = Witness(), Witness(), Witness()
    for witness, noise in zip(witnesses, (0, 0.3, 0.3), strict=True):
        run(city, witness, strategy="own", duration=130, sensor_noise=noise, **settings)
    assert (noisy.states, noisy.signals) == (again.states, again.signals)
    assert noisy.signals != clean.signals
    assert noisy.states[-1].departed != clean.states[-1].departed


@pytest.mark.parametrize("seed", [1, 2])
def test_failed_detectors_are_noticed_and_nobody_starves(city, run, seed):
    trips = [("W-A", "B-E"), ("NA-A", "A-SA"), ("NB-B", "B-SB")]
    trips += [("E-B", "A-W"), ("SA-A", "A-NA"), ("SB-B", "B-NB")]
    flows = "".join(f'<flow id="{a}" from="{a}" to="{b}" end="800" period="15"/>' for a, b in trips)

    class Broken:
        def __init__(self):
            self.seen = {}

        def observe(self, readings):
            for name, pulse in readings.pulses.items():
                self.seen.setdefault(name, set()).add(pulse)

        def state(self, state):
            return state

    spy, config = Broken(), with_routes(city, flows, end=1000)
    settings = {"sensing": "loops", "failed_detectors": 0.25, "estimator": lambda: spy}
    result = run(config, strategy="gap-out", seed=seed, **settings)
    unchanging = sorted(name for name, pulses in spy.seen.items() if len(pulses) == 1)
    assert len(unchanging) == len(spy.seen) / 4
    assert lines(result)[-1]["failed"] == unchanging
    assert result["vehicles_served"] == result["vehicles_due"]


@pytest.mark.parametrize("strategy", ["gap-out", "proportional"])
def test_a_blind_signal_runs_its_own_program(city, run, strategy):
    own = program("A", "14 GGgrrrGGgrrr", "3 yyyrrryyyrrr", "40 rrrGGgrrrGGg", "3 rrryyyrrryyy")
    config = configure(city.parent, end=540)
    args = recording(city.parent, own)
    result = run(config, strategy=strategy, sensing="loops", failed_detectors=1, sumo_args=args)
    last = [seconds for state, seconds in spells(lights_shown(result)["A"]) if "G" in state][-5:-1]
    assert sorted(last) == pytest.approx([14, 14, 40, 40], abs=3)
    assert lines(result)[-1]["blind"] == ["A", "B"]
    assert any("No working detector" in warning for warning in result["warnings"])


@pytest.mark.parametrize(
    "tag",
    [
        '<e1Detector id="{0}" lane="{0}_0" pos="-60" period="60" file="NUL"/>',
        '<laneAreaDetector id="{0}" lane="{0}_0" pos="-80" endPos="-0.1" file="out.xml"/>',
        '<inductionLoop id="{0}" lane="{0}_0" pos="-0.2" file="NUL"/>'
        '<e2Detector id="{0}" lane="{0}_0" endPos="-5" length="60" file="NUL"/>',
    ],
    ids=["E1", "E2", "both"],
)
def test_the_citys_own_detectors_are_enough(city, run, tag):
    declared = "".join(map(tag.format, ("W-A", "B-A", "NA-A", "SA-A")))
    config = configure(city.parent, declared, end=420)
    result = run(config, strategy="gap-out", sensing="loops", detectors="city")
    assert not (result.folder / "sumo" / "lexmpc-loops.add.xml").exists()
    assert lines(result)[-1]["blind"] == ["B"]
    counted = sum(line["departed"].get("W-A", 0) for line in lines(result))
    assert counted == pytest.approx(sum(p["departed"]["W-A"] for p in result.plans[:-1]), rel=0.15)
    assert result["mean_delay_s"] < run(config, strategy="native")["mean_delay_s"]


@pytest.mark.parametrize("settings", KINDS, ids=lambda x: "-".join(map(str, x.values())))
def test_a_gate_keeps_its_quota_by_the_estimated_count(scenario, run, settings):
    class Ration:
        def step(self, state):
            return Plan(inflow=dict.fromkeys(state.gates, 6))

    result = run(scenario(columns=1), Ration(), strategy="own", duration=300, **settings)
    admitted = [count for plan in result.plans[2:] for count in plan["admitted"].values()]
    assert sum(admitted) / len(admitted) == pytest.approx(6, rel=0.25)


def test_a_users_estimator_replaces_both_views(city, run):
    class Mine:
        def state(self, state):
            return replace(state, accumulation=77)

        def traffic(self, signal):
            return [(len(signal.traffic), 0, 0, 0, 9)]

    witness = Witness()
    result = run(city, witness, strategy="own", duration=70, sensing="loops", estimator=Mine)
    assert (
        {state.accumulation for state in witness.states}
        == {77}
        == {lines(result)[0]["accumulation"]}
    )
    assert {user.persons for _, _, traffic, *_ in witness.signals for user in traffic} == {9}


def test_the_manuals_estimator_runs_from_a_file_and_is_drawn(city, tmp_path):
    file = EXAMPLES / "own_estimator.py"
    assert file.read_text() in (EXAMPLES.parent / "reference/sensing.md").read_text()
    settings = {"sensing": "loops", "estimator": f"{file}:InAndOut", "out": tmp_path / "run"}
    result = lexmpc.run(city, "proportional", **settings)
    found = estimates_of(result).links
    assert found.estimate.corr(found.truth) > 0.6
    axes = result.figures["estimate"].axes[0]
    drawn = {line.get_label(): list(line.get_ydata()) for line in axes.lines}
    assert drawn["estimate"] == [line["accumulation"] for line in lines(result)]
    assert drawn["truth"] == list(result.timeseries.accumulation[:-1:6])


@pytest.mark.parametrize(
    ("method", "answer", "message"),
    [
        ("state", lambda state: None, "returned NoneType, not a State"),
        ("state", lambda state: replace(state, links={}), "must keep the ids of the links"),
        ("state", lambda state: replace(state, accumulation=-1), "accumulation is -1"),
        ("state", lambda state: 1 / 0, "estimator Bad failed at 0 s: ZeroDivisionError"),
        ("traffic", lambda signal: [(1, 0, 0, 99, 1)], "with a lane and a movement of A"),
    ],
)
def test_an_estimators_fault_is_named(city, run, method, answer, message):
    bad = type("Bad", (), {method: staticmethod(answer)})
    with pytest.raises(RunError, match=message):
        run(city, Witness(), strategy="own", duration=30, sensing="loops", estimator=bad)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"sensing": "radar"}, "sensing"),
        ({"sensing": "probes", "probe_share": 0}, "probe_share"),
        ({"sensing": "loops", "failed_detectors": 20}, "failed_detectors"),
        ({"sensing": "loops", "detectors": "city"}, "declares no inductionLoop"),
        ({"sensing": "loops", "meso": True}, "mesoscopic"),
        ({"sensing": "loops", "estimator": "kalman"}, "FILE.py:Class"),
        ({"sensing": "loops", "estimator": dict}, "needs a `state"),
    ],
)
def test_bad_settings_are_refused_and_leave_nothing(city, tmp_path, settings, message):
    with pytest.raises(InputError, match=message):
        lexmpc.run(city, "proportional", out=tmp_path / "out", **settings)
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("strategy", "settings", "warning"),
    [
        ("gap-out", {"probe_share": 0.5}, "probe_share had no effect: sensing is exact."),
        ("gap-out", {"sensing": "probes", "failed_detectors": 0.1}, "there are no detectors."),
        ("actuated", {"sensing": "loops"}, "sensing had no effect: actuated does not use it."),
    ],
)
def test_a_setting_without_effect_gets_a_warning(city, run, strategy, settings, warning):
    (said,) = run(city, strategy=strategy, duration=10, **settings)["warnings"]
    assert said.endswith(warning)


def test_attach_needs_the_loops_of_a_run_and_then_does_the_same(city, run):
    import libsumo

    settings = {"sensing": "loops", "duration": 120}
    ran = run(city, strategy="gap-out", **settings)
    try:
        libsumo.start(["sumo", "-c", str(city)])
        with pytest.raises(InputError, match="takes no new detectors"):
            lexmpc.attach(libsumo, city, "gap-out", sensing="loops")
        libsumo.load(["-c", str(ran.folder / "sumo" / "run.sumocfg")])
        control, arrived = lexmpc.attach(libsumo, city, "gap-out", sensing="loops"), 0
        for _ in range(120):
            control.step()
            libsumo.simulationStep()
            arrived += libsumo.simulation.getArrivedNumber()
    finally:
        libsumo.close()
    assert arrived == ran["vehicles_served"]


@pytest.mark.parametrize("seed", range(4))
def test_any_mix_of_sensors_gives_a_sound_view(tmp_path, run, seed):
    draw = random.Random(seed)
    options = draw.choice(["", "--sidewalks.guess --crossings.guess", "--no-internal-links"])
    lanes = f'numLanes="{draw.randint(1, 3)}"'
    config = street(tmp_path / "city", gap=draw.choice([25, 60, 400]), edge=lanes, options=options)
    settings = {
        "sensing": draw.choice(["loops", "probes"]),
        "detectors": draw.choice(["both", "stop-line"]),
        "failed_detectors": draw.random() / 2,
        "sensor_noise": draw.random(),
        "backend": "traci" if seed == 0 else "libsumo",
    }
    witness = Witness()
    run(config, witness, strategy="own", duration=130, seed=seed, **settings)
    for link in (x for state in witness.states for x in state.links.values()):
        assert 0 <= link.vehicles < 300
        assert not link.turns or sum(link.turns.values()) == pytest.approx(1)
    for _, _, traffic, *_ in witness.signals:
        assert traffic == sorted(traffic)
        assert all(0 <= user.distance <= 150 and user.speed >= 0 for user in traffic)


def also_into_a_cycle_lane(folder):
    ways = (f'<connection from="W-A" to="A-B" fromLane="0" toLane="{lane}"/>' for lane in (0, 1))
    lanes = '<edge id="A-B" numLanes="2"><lane index="0" allow="bicycle"/></edge>'
    ways_on = '<connection from="A-B" to="B-E" fromLane="1" toLane="0"/>'
    config = street(folder)
    (folder / "more.edg.xml").write_text(f"<edges>{lanes}</edges>")
    (folder / "more.con.xml").write_text(f"<connections>{''.join(ways)}{ways_on}</connections>")
    args = "-n n.xml -e e.xml,more.edg.xml -x more.con.xml -o city.net.xml --no-turnarounds"
    run_tool("netconvert", args.split(), folder, "test")
    flow = '<flow id="f" from="W-A" to="B-E" end="100" period="10"/>'
    return with_routes(config, flow)


def test_a_lane_counts_for_its_link_though_it_also_leads_into_a_cycle_lane(tmp_path, run):
    result = run(
        also_into_a_cycle_lane(tmp_path / "city"), strategy="proportional", sensing="loops"
    )
    assert sum(line["departed"].get("W-A", 0) for line in lines(result)) == pytest.approx(10)


def test_exact_sensing_knows_that_lanes_link_too(tmp_path):
    links = set()

    class Links:
        def choose(self, signal):
            links.update(signal.movements[user.movement].link for user in signal.traffic)
            return signal.phase

    lexmpc.run(also_into_a_cycle_lane(tmp_path / "city"), Links, duration=20, out=tmp_path / "run")
    assert "W-A" in links and None not in links


def test_the_lanes_that_drivers_choose_past_a_loop_follow_the_counts():
    """Lane 2 is a bay, which only lane 1 leads to. A third of all traffic ends up there."""
    lanes = [SimpleNamespace(loop=Loop("", 1, 3), flow=Flow()) for _ in range(3)]
    affinities = [[1, 0.1, 0.01], [0.1, 1, 0.35]]
    entries = [Upstream(lanes[i], Loop("", 90, 93), own) for i, own in enumerate(affinities)]
    for counter, count in zip([*entries, *lanes], [200, 400, 250, 150, 200], strict=True):
        counter.flow.add(count, 0)
    fit_choices(entries, lanes, 0)
    reaching = [200 * a + 400 * b for a, b in zip(*(x.choices for x in entries), strict=True)]
    assert reaching == pytest.approx([250, 150, 200], rel=0.1)
    assert entries[0].choices[2] < 0.05


def test_a_road_without_upstream_loops_hears_of_its_vehicles_from_the_signal_before(city, run):
    """They come in a few bursts, so no mean flow tells of them, and B's red keeps them there."""
    flow = '<flow id="f" from="W-A" to="B-E" begin="200" end="224" period="3"/>'
    green, red = "GGgrrrGGgrrr", "rrrGGgrrrGGg"

    class Stopping(Witness):
        def choose(self, signal):
            wanted = next(p for p, links in enumerate(signal.phases) if {"W-A", "A-B"} & {*links})
            return wanted if signal.id == "A" else 1 - wanted

    own = [program(x, f"30 {green}", "3 yyyrrryyyrrr", f"30 {red}", "3 rrryyyrrryyy") for x in "AB"]
    config, witness = with_routes(city, flow, additional="".join(own)), Stopping()
    run(config, witness, strategy="own", duration=301, sensing="loops", detectors="stop-line")
    before, after = (
        state.links["A-B"].vehicles for state in (witness.states[3], witness.states[5])
    )
    assert before < 1
    assert after == pytest.approx(8, abs=3.5)


def test_the_loop_past_a_junction_counts_for_a_stop_line_whose_own_are_dead(
    tmp_path, run, monkeypatch
):
    """Nothing else sees these vehicles before they have crossed."""
    read, dead = devices.Loops.read, ("lexmpc.loop.stop.W-A_0", "lexmpc.loop.upstream.W-A_0")
    monkeypatch.setattr(devices.Loops, "read", lambda x: read(x) | dict.fromkeys(dead, Pulse()))
    flow = '<flow id="f" from="W-A" to="B-E" end="900" period="7"/>'
    config = with_routes(street(tmp_path, gap=100), flow, end=900)
    result = run(config, Witness(), strategy="own", sensing="loops")
    estimated = [x["departed"].get("W-A", 0) for x in lines(result) if x["time_s"] > 400]
    cycles = len(estimated) * result["cycle_s"]
    assert sum(estimated) / cycles == pytest.approx(1 / 7, rel=0.2)
