"""The intergreen matrix: derived from any program, kept by any choice, and checked in each run."""

import json
import random
from itertools import pairwise

import pytest
from cities import RECORD_LIGHTS, configure, lights_shown, network_of, program, scenario_for, street
from junctions import RandomChoice, RandomPlan, junction
from rules import Rules

from lexmpc import InputError
from lexmpc.bridge.actuation.audit import violations
from lexmpc.bridge.actuation.lights import Light
from lexmpc.scenarios.files.binaries import run_tool
from lexmpc.scenarios.network.programs import with_own_phases
from lexmpc.scenarios.network.transitions import changes_of

NS, EW = "GGgrrrGGgrrr", "rrrGGgrrrGGg"
NS_YELLOW, EW_YELLOW, RED = "yyyrrryyyrrr", "rrryyyrrryyy", "r" * 12
TWO_PHASES = (f"30 {NS}", f"3 {NS_YELLOW}", f"30 {EW}", f"3 {EW_YELLOW}")


def random_program(draw, rules):
    """Phases of lights that are no foes, with yellows, all-reds and early ends of any length."""
    lights, phases = sorted(rules.links), []
    while len(phases) < 3 or (len(phases) < 6 and draw.random() < 0.5):
        green = set()
        for i in draw.sample(lights, len(lights)):
            if draw.random() < 0.8 and not any((i, j) in rules.foes for j in green):
                green.add(i)
        if green - rules.walks and green not in phases:
            phases.append(green)

    def state(green, yellow=()):
        return "".join("G" if i in green else "y" if i in yellow else "r" for i in lights)

    states = []
    for green, following in pairwise([*phases, phases[0]]):
        states.append((draw.randint(6, 30), state(green)))
        if draw.random() < 0.5:
            early = {i for i in green - following if i in rules.walks or draw.random() < 0.3}
            green = green - early
            states += [(3, state(green, early - rules.walks)), (draw.randint(1, 16), state(green))]
        ending = green - following - rules.walks
        states.append((draw.choice([0, 3, 3, 4, 5]), state(green & following, ending)))
        states.append((draw.choice([0, 1, 2, 9]), state(green & following)))
    return [(seconds, lights) for seconds, lights in states if seconds]


def gaps(states, foes, *, same_change=False):
    """The fewest seconds from each green's end to a foe's start, from one state a second."""
    ended, fewest = {}, {}
    for now, (a, b) in enumerate(pairwise(states), 1):
        if a == b:
            continue
        ended |= {i: now for i, light in enumerate(a) if light == "G" != b[i]}
        for i, j in foes:
            if i in ended and b[i] != "G" and b[j] == "G" != a[j]:
                between, before = states[ended[i] : now], states[ended[i] - 1]
                if not same_change or not any(
                    "y" not in s and between.count(s) >= 5 and is_new(before, s)
                    for s in set(between)
                ):
                    fewest[i, j] = min(fewest.get((i, j), now), now - ended[i])
    return fewest


def is_new(before, state):
    return any(b == "G" != a for a, b in zip(before, state, strict=True))


def assert_no_shorter(states, own, rules):
    city = gaps([s for seconds, s in own * 2 for _ in range(seconds)], rules.foes, same_change=True)
    ran = gaps(states, rules.foes)
    assert len(ran) > 4
    assert {pair: gap for pair, gap in ran.items() if gap < city.get(pair, 0)} == {}
    for state in set(states):
        assert not any(state[i] == state[j] == "G" for i, j in rules.foes)
    for i in rules.links.keys() - rules.walks:
        assert not any(x in "".join(s[i] for s in states) for x in ("Gr", "Gyr", "Gyyr"))


@pytest.fixture(scope="module")
def crossroads(tmp_path_factory):
    folder = tmp_path_factory.mktemp("city")
    junction(folder, 3, arms=4, lanes=[1, 2], walkers=True, cyclists=False)
    return folder, Rules(folder / "city.net.xml", "C")


def with_random_program(crossroads, seed):
    folder, rules = crossroads
    own = random_program(random.Random(seed), rules)
    logic = program("C", *(f"{seconds} {state}" for seconds, state in own))
    config = configure(folder, logic + RECORD_LIGHTS, end=600)
    return scenario_for(config, "[control]\ncycle = 240"), own


@pytest.mark.parametrize("seed", range(40))
def test_no_order_of_phases_shortens_an_intergreen_of_a_random_program(crossroads, seed):
    path, own = with_random_program(crossroads, seed)
    network, draw = network_of(path), random.Random(seed)
    signal = network.signals["C"]
    shortest_round = [s.state for s in signal.stages for _ in range(round(s.minimum))]
    assert_no_shorter(shortest_round * 3, own, crossroads[1])

    signal = with_own_phases(network.roads, signal)
    changes, phase, states = changes_of(signal), 0, []
    for _ in range(80):
        following = draw.choice([q for p, q in changes if p == phase])
        green = signal.greens[phase]
        for state, seconds in ((green.state, green.minimum), *changes[phase, following]):
            states += [state] * round(seconds)
        phase = following
    assert_no_shorter(states, own, crossroads[1])


@pytest.mark.parametrize("seed", range(10))
def test_a_light_stays_safe_under_a_schedule_that_is_not(crossroads, seed):
    path, own = with_random_program(crossroads, seed)
    signal, draw = network_of(path).signals["C"], random.Random(seed)
    phases = [stage.state for stage in signal.greens]
    light, states = Light(phases[0], signal.intergreens, 1, dict.fromkeys(phases, 1)), []
    for now in range(1500):
        if draw.random() < 0.1:
            light.schedule(now, draw.choice([*phases, "G" * len(phases[0])]), new_cycle=True)
        light.update(now)
        states.append(light.shown)
    assert_no_shorter(states, own, crossroads[1])


@pytest.mark.parametrize("seed", [1, 2])
@pytest.mark.parametrize("strategy", [RandomChoice, RandomPlan, "actuated"])
def test_sumo_shows_no_shorter_intergreen_of_a_random_program(crossroads, run, strategy, seed):
    path, own = with_random_program(crossroads, seed)
    if strategy == "actuated":
        result = run(path, strategy=strategy)
    else:
        path.write_text(path.read_text() + '\n[perimeter]\ngates = ["in0", "in1"]')
        result = run(path, strategy(seed), strategy="own", link_green=strategy is RandomPlan)
    assert_no_shorter(lights_shown(result)["C"], own, crossroads[1])
    assert result["intergreen_violations"] == 0


@pytest.fixture
def city(tmp_path):
    return street(tmp_path)


def test_a_run_counts_the_violations_in_its_own_record(city, run):
    configure(city.parent, program("A", f"30 {NS}", f"30 {EW}"), end=125)
    native, fixed = (run(city, strategy=name) for name in ("native", "fixed"))
    assert (native["intergreen_violations"], fixed["intergreen_violations"]) == (4, 0)
    assert any("signal A at 30 s" in text and "yellow" in text for text in native["warnings"])


def test_the_check_names_each_kind_of_violation(city, tmp_path):
    network = network_of(configure(city.parent, program("A", *TWO_PHASES, f"2 {RED}")))
    shown = [(0, EW), (9, EW_YELLOW), (12, RED), (13, NS), (20, "GGgGrrGGgrrr"), (30, RED)]
    lines = "".join(f'<tlsState time="{t}" id="A" state="{state}"/>' for t, state in shown)
    (record := tmp_path / "record.xml").write_text(f"<tlsStates>{lines}</tlsStates>")
    early, together, no_yellow = violations(network, record)
    assert "at 13 s" in early and "starts 4 s after" in early and "not 5 s" in early
    assert "at 20 s" in together and "together" in together
    assert "at 30 s" in no_yellow and "yellow" in no_yellow


@pytest.mark.parametrize("strategy", ["fixed", "gap-out", "actuated"])
def test_the_user_can_lengthen_an_intergreen(city, run, strategy):
    configure(city.parent, program("A", *TWO_PHASES) + RECORD_LIGHTS)
    entry = "{ ending = [1, 7], starting = 4, seconds = 8 }"
    result = run(scenario_for(city, f"[junctions.A]\nintergreens = [{entry}]"), strategy=strategy)
    states = [state.replace("g", "G") for state in lights_shown(result)["A"]]
    assert gaps(states, [(1, 4), (4, 1)]) == {(1, 4): 8, (4, 1): 3}


@pytest.mark.parametrize(
    ("entry", "cause"),
    [("ending = 1, starting = 12", "no light 12"), ("ending = 1, starting = [1]", "both")],
)
def test_an_intergreen_that_cannot_be(city, entry, cause):
    path = scenario_for(city, f"[junctions.A]\nintergreens = [{{ {entry}, seconds = 4 }}]")
    with pytest.raises(InputError, match=cause):
        network_of(path)


def test_inspect_shows_the_matrix(city, command):
    configure(city.parent, program("A", *TWO_PHASES, f"2 {RED}"))
    signal = json.loads(command("inspect", city, "--json").stdout)["junctions"]["A"]
    matrix = signal["intergreens_s"]
    assert (matrix[1][4], matrix[4][1], matrix[1][7], signal["yellow_s"][1]) == (3, 5, None, 3)
    row = next(x for x in command("inspect", city).stdout.splitlines() if "NA-A > A-SA" in x)
    assert row.split()[:14] == ["1", "3", *(f"{x:g}" if x else "." for x in matrix[1])]


def test_a_green_gets_its_yellow_before_a_stop_sign_too(city):
    stop = NS_YELLOW.replace("y", "s")
    phases = program("A", f"30 {NS}", f"4 {stop}", *TWO_PHASES[2:])
    signal = network_of(configure(city.parent, phases)).signals["A"]
    assert changes_of(signal)[0, 1] == ((NS_YELLOW, 3), (stop, 4))


def test_a_phase_that_only_a_later_next_leads_to_is_kept(city):
    phases = [
        f'30 {NS} minDur="5" next="1 2"',
        f'4 {NS_YELLOW} next="5"',
        "3 yygrrryygrrr",
        '9 rrGrrrrrGrrr minDur="5"',
        "3 rryrrrrryrrr",
        *TWO_PHASES[2:],
    ]
    signal = network_of(configure(city.parent, program("A", *phases, kind="actuated"))).signals["A"]
    assert [stage.index for stage in signal.greens] == [0, 3, 5]
    assert sum(seconds for _, seconds in changes_of(signal)[0, 2]) == 4


def test_a_static_programs_min_dur_is_not_passed_over_in_silence(city, run):
    configure(city.parent, program("A", f'30 {NS} minDur="20"', *TWO_PHASES[1:]), end=5)
    kept = scenario_for(city, "[junctions.A]\nmin_green = [20, 5]")
    for path, strategy, count in [(city, "fixed", 1), (city, "native", 0), (kept, "fixed", 0)]:
        assert sum("minDur" in text for text in run(path, strategy=strategy)["warnings"]) == count


@pytest.mark.parametrize(
    ("begin", "end", "first"), [(0, 500, NS), (0, 501, NS), (500, 900, EW), (700, None, EW)]
)
def test_the_phases_are_those_that_the_timetable_has_at_the_begin(city, begin, end, first):
    programs = program("A", *TWO_PHASES, name="am")
    programs += program("A", *TWO_PHASES[2:], *TWO_PHASES[:2], name="pm")
    programs += '<WAUT id="w" refTime="100" startProg="am"><wautSwitch time="400" to="pm"/></WAUT>'
    programs += '<wautJunction wautID="w" junctionID="A"/>'
    signal = network_of(configure(city.parent, programs, begin=begin, end=end)).signals.get("A")
    assert (signal and signal.greens[0].state) == first


def narrows(folder, west, east, middle=""):
    """A lane of 200 m for both directions, with a side road half way. `west` and `east` are the
    attributes of the signals at its ends."""
    places = {"W": (-300, 0), "A": (-100, 0), "M": (0, 0), "B": (100, 0), "E": (300, 0)}
    kinds = {"A": west, "B": east, "M": middle}
    nodes = "".join(
        f'<node id="{name}" x="{x}" y="{y}" {kinds.get(name, "")}/>'
        for name, (x, y) in (places | {"S": (0, -200)}).items()
    )
    shared = 'spreadType="center" bidi="true"'
    edges = "".join(
        f'<edge id="{a}{b}" from="{a}" to="{b}" {shared * (pair in ("AM", "MB"))}/>'
        for pair in ("WA", "AM", "MB", "BE", "SM")
        for a, b in (pair, pair[::-1])
    )
    (folder / "n.xml").write_text(f"<nodes>{nodes}</nodes>")
    (folder / "e.xml").write_text(f"<edges>{edges}</edges>")
    options = "-n n.xml -e e.xml -o city.net.xml --no-turnarounds"
    run_tool("netconvert", options.split(), folder, "test")
    flows = "".join(
        f'<flow id="{a}" from="{a}" to="{b}" end="400" period="{period}" departSpeed="max"/>'
        for a, b, period in [("WA", "BE", 23), ("EB", "AW", 29), ("SM", "AW", 130)]
    )
    (folder / "city.rou.xml").write_text(f"<routes>{flows}</routes>")
    return configure(folder, end=800)


@pytest.mark.parametrize("strategy", ["gap-out", "actuated", "max-pressure"])
def test_a_lane_for_both_ways_empties_before_the_other_side_starts(tmp_path, run, strategy):
    kind = 'type="traffic_light" tl="T" tlLayout="alternateOneWay"'
    result = run(narrows(tmp_path, kind, kind, kind), strategy=strategy)
    assert result["vehicles_served"] == result["vehicles_due"] == 36
    assert "T" in network_of(tmp_path / "city.sumocfg").signals


def test_two_signals_that_take_turns_on_one_lane_keep_their_programs(tmp_path):
    config = narrows(tmp_path, *['type="traffic_light"'] * 2)
    turns = [program(name, "20 GG", "3 yy", "30 rr") for name in "AB"]
    network = network_of(configure(config.parent, "".join(turns)))
    assert "takes turns with signal B" in network.left_alone["A"]
