"""Reading real networks' signals, links and perimeters: one small fixture for each trait."""

import pytest
from cities import configure, network_of, program, scenario_for, street

from lexmpc import InputError
from lexmpc.scenarios.network.transitions import can_skip, changes_of

# At a one-lane crossing the lights run north, east, south, west, each right, straight, left.
NS, EW = "GGgrrrGGgrrr", "rrrGGgrrrGGg"
NS_YELLOW, EW_YELLOW, RED = "yyyrrryyyrrr", "rrryyyrrryyy", "r" * 12
TWO_PHASES = (f"30 {NS}", f"3 {NS_YELLOW}", f"30 {EW}", f"3 {EW_YELLOW}")


@pytest.fixture
def city(tmp_path):
    return street(tmp_path)


def with_program(city, *phases, **options):
    return network_of(configure(city.parent, program("A", *phases, **options)))


def test_links_follow_the_streets(city):
    network = network_of(city)
    assert (set(network.signals), network.cycle, network.gates) == ({"A", "B"}, 60, {})
    link = network.groups["A-B"]
    assert (link.source, link.target, link.lanes) == ("A", "B", 1)
    assert link.storage == pytest.approx(network.roads.edges["A-B"].length / 7.5)
    assert network.following["W-A", "A-B"] == ("A-B", "A-B/out")
    assert (
        network.groups["W-A"].phases
        == network.groups["B-A"].phases
        != network.groups["NA-A"].phases
    )


def test_a_link_runs_through_an_unsignalised_node(tmp_path):
    link = network_of(street(tmp_path, signals="B")).groups["A-B"]
    assert link.chain == ("W-A", "A-B")
    assert {"NA-A", "SA-A"} < link.edges


def test_a_very_short_approach_is_chained_upstream(tmp_path):
    nodes = '<node id="X" x="-3" y="3"/><node id="Y" x="-150" y="150"/>'
    edges = '<edge id="Y-X" from="Y" to="X"/><edge id="X-A" from="X" to="A" length="0.2"/>'
    network = network_of(street(tmp_path, nodes=nodes, edges=edges))
    groups = [group for group in network.groups.values() if group.chain == ("Y-X", "X-A")]
    assert sum(group.storage for group in groups) > 25


def test_a_signal_with_its_own_id_over_two_nodes(tmp_path):
    network = network_of(street(tmp_path, gap=30, node='tl="both"'))
    assert list(network.signals) == ["both"]
    approaches = {g.chain[-1] for g in network.groups.values() if g.movements}
    assert approaches == {"W-A", "E-B", "NA-A", "SA-A", "NB-B", "SB-B"}


def test_the_last_program_loaded_is_read(city):
    later = program("A", f"20 {EW}", f"4 {EW_YELLOW}", f"9 {NS}", f"4 {NS_YELLOW}", name="later")
    offset_only = '<tlLogic id="A" programID="later" offset="7"/>'
    signal = network_of(
        configure(city.parent, program("A", *TWO_PHASES) + later + offset_only)
    ).signals["A"]
    assert [(stage.state, stage.duration) for stage in signal.greens] == [(EW, 20), (NS, 9)]
    assert (signal.lost_time, signal.yellow) == (8, 4)


def test_transitions_of_many_steps_are_kept_whole(city):
    transitions = [
        "2 yyyrrrGGgrrr",
        "1 yyyrrryyyrrr",
        "2 rrrrrryyyrrr",
        f"2 {RED}",
        "1 rrruuurrruuu",
    ]
    clearance = ["3 rrryyyrrrGGg", "6 rrrrrrrrrGGg", "3 rrrrrrrrryyy", f"10 {RED}"]
    signal = with_program(
        city, *transitions, f"10 {EW}", f"15 {EW}", *clearance, f"30 {NS}"
    ).signals["A"]
    assert [(stage.state, stage.duration) for stage in signal.greens] == [(EW, 25), (NS, 30)]
    kept = [f"{stage.duration:g} {stage.state}" for stage in signal.stages if stage.phase is None]
    assert kept == clearance + transitions


def test_permissive_turns_stop_signs_and_unused_lights(city):
    network = with_program(
        city,
        *("30 GGgsrrGGgorrG", "3 yygsrryygorrr", "6 rrGsrrrrGorrr", "3 rrysrrrryorrr"),
        *("30 rrrGGgrrrOGgr", "3 rrrYYyrrroyyr", "12 rrrsrrrrrorrG"),
    )
    phases = {g.id: g.phases for g in network.groups.values() if g.signal == "A"}
    assert (phases["NA-A/rs"], phases["NA-A/l"]) == ((0,), (0, 1))
    assert phases["B-A/r"] == phases["W-A/r"] == (0, 1, 2)
    assert network.signals["A"].lost_time == 9 + 12  # No vehicle has green in the last state.


def test_an_actuated_program_keeps_its_order_and_minimums(city):
    phases = [
        f'30 {NS} minDur="12" maxDur="40" next="3"',
        f"30 {EW}",
        f'3 {EW_YELLOW} next="0"',
        f'3 {NS_YELLOW} next="1"',
    ]
    signal = with_program(city, *phases, kind="actuated").signals["A"]
    assert [stage.state for stage in signal.stages] == [NS, NS_YELLOW, EW, EW_YELLOW]
    assert [stage.minimum for stage in signal.greens] == [12, 5]


def test_a_short_green_that_sumo_may_extend_is_a_phase(city):
    phases = [f"30 {NS}", f"3 {NS_YELLOW}", f'2 {EW} minDur="2" maxDur="0:00:40"', f"3 {EW_YELLOW}"]
    signal = with_program(city, *phases, kind="actuated").signals["A"]
    assert [(stage.state, stage.minimum) for stage in signal.greens] == [(NS, 5), (EW, 5)]
    assert "fewer than two" in with_program(city, *phases).left_alone["A"]


def test_times_may_be_written_as_hours_minutes_and_seconds(city):
    phases = [f'0:01:05 {NS} minDur="0:00:12"', f"0:0:0:4 {NS_YELLOW}", *TWO_PHASES[2:]]
    signal = with_program(city, *phases, kind="actuated").signals["A"]
    assert (signal.greens[0].duration, signal.greens[0].minimum, signal.yellow) == (65, 12, 4)


def test_a_green_that_other_lights_divide_is_a_phase(city):
    parts = [f"2 {EW}r", f"4 {EW}G", f"3 {EW}r"]
    phases = [f"30 {NS}r", f"3 {NS_YELLOW}r", *parts, f"3 {EW_YELLOW}r"]
    signal = with_program(city, *phases).signals["A"]
    assert [stage.state for stage in signal.greens] == [f"{NS}r", f"{EW}G"]


def test_conflicts_are_those_of_the_junction(city):
    paths = network_of(city).signals["A"].paths
    straight, left = paths[1], paths[2]  # From the north.
    assert {4, 10, 8} <= straight.foes
    assert not {0, 2, 6, 7} & straight.foes
    assert (left.oncoming, straight.oncoming) == ({6, 7, 8}, set())


def test_a_green_between_two_phases_fixes_their_order(city):
    turn = ["9 rrGrrrrrGrrr", "3 rryrrrrryrrr"]
    free = with_program(city, *turn, *TWO_PHASES)
    assert can_skip(free.signals["A"])
    others = ["30 GGrrrrGGrrrr", "3 yyrrrryyrrrr", *TWO_PHASES[2:]]
    fixed = with_program(city, "4 rrGrrrrrGrrr", turn[1], *others)
    assert not can_skip(fixed.signals["A"])


def test_a_change_that_traps_a_turn_is_mended(city):
    north = ["3 GGgrrryyyrrr", "9 GGGrrrrrrrrr", "3 yyyrrrrrrrrr"]
    signal = with_program(city, TWO_PHASES[0], *north, *TWO_PHASES[2:]).signals["A"]
    assert changes_of(signal)[0, 1] == (("yygrrryyyrrr", 3),)
    assert changes_of(signal)[1, 2] == (("yyyrrrrrrrrr", 3),)


def test_pedestrians_keep_their_crossing_time(tmp_path):
    city = street(tmp_path, edge='numLanes="2"', options="--sidewalks.guess --crossings.guess")
    network = network_of(city)
    signal = network.signals["A"]
    assert len(signal.greens) == 2
    assert all(stage.minimum >= 4 * 3.2 for stage in signal.greens)
    assert signal.lost_time == 2 * (5 + 3)  # The crossings' clearance, then yellow.
    assert network.groups["A-B"].lanes == 2


def test_cycle_and_bus_lanes_hold_no_cars(tmp_path):
    city = street(tmp_path, edge='numLanes="2"', options="--bikelanes.guess")
    assert network_of(city).groups["A-B"].lanes == 2
    net = tmp_path / "city.net.xml"
    net.write_text(
        net.read_text().replace(
            '<lane id="A-B_1" index="1" disallow="pedestrian bicycle"',
            '<lane id="A-B_1" index="1" allow="bus"',
        )
    )
    groups = {
        g.id: g.lanes
        for g in network_of(city).groups.values()
        if g.chain == ("A-B",) and g.movements
    }
    assert groups == {"A-B/r": 1, "A-B/sl": 1}


@pytest.mark.parametrize(
    ("additional", "why"),
    [
        (program("A", f"30 {NS}", f"3 {NS_YELLOW}", f"20 {RED}"), "fewer than two green phases"),
        (program("A", f"30 {'o' * 12}"), "switched off"),
        (program("A", *TWO_PHASES, kind="NEMA"), "type NEMA"),
        (program("A", f'9 {NS} next="0"', *TWO_PHASES[1:], kind="actuated"), "branches"),
        (program("A", *TWO_PHASES, f"200 {RED}"), "needs a cycle of 216 s"),
    ],
)
def test_a_signal_that_cannot_be_controlled_says_why(city, additional, why):
    network = network_of(configure(city.parent, additional))
    assert list(network.signals) == ["B"]
    assert why in network.left_alone["A"]
    assert network.groups["A-B"].chain == ("W-A", "A-B")


def test_a_level_crossing_is_left_alone(tmp_path):
    nodes = "".join(
        f'<node id="{name}" x="{x}" y="{y}" {kind}/>'
        for name, x, y, kind in [
            ("X", -300, 0, 'type="rail_crossing"'),
            ("V", -400, 0, ""),
            ("R", -300, 99, ""),
            ("T", -300, -99, ""),
        ]
    )
    edges = '<edge id="V-X" from="V" to="X"/><edge id="X-W" from="X" to="W"/>'
    edges += (
        '<edge id="R-X" from="R" to="X" allow="rail"/><edge id="X-T" from="X" to="T" allow="rail"/>'
    )
    assert (
        "level crossing" in network_of(street(tmp_path, nodes=nodes, edges=edges)).left_alone["X"]
    )


def test_the_cycle_fits_the_signals_and_can_be_set(city):
    assert with_program(city, *TWO_PHASES, f"30 {RED}").cycle == 100  # Its own is 96 s.
    assert network_of(scenario_for(city, "[control]\ncycle = 65")).cycle == 65


@pytest.mark.parametrize(
    ("perimeter", "gates"),
    [
        ('junctions = ["A", "B"]', {"W-A", "NA-A", "SA-A", "E-B", "NB-B", "SB-B"}),
        (
            "polygon = [[150, 150], [150, 250], [250, 250], [250, 150]]",
            {"W-A", "NA-A", "SA-A", "B-A"},
        ),
        ('gates = ["W-A"]', {"W-A"}),
    ],
)
def test_a_perimeter_gives_gates(city, perimeter, gates):
    network = network_of(scenario_for(city, f"[perimeter]\n{perimeter}"))
    assert set(network.gates) == gates
    assert "A-B" in network.protected
    assert not gates & network.protected


@pytest.mark.parametrize(
    ("perimeter", "cause"),
    [
        ('junctions = ["C"]', "no junction 'C'"),
        ("polygon = [[0, 0], [0, 1], [1, 1]]", "no controlled signal lies inside"),
        ('gates = ["A-W"]', "ends at no controlled"),
    ],
)
def test_a_perimeter_that_cannot_work(city, perimeter, cause):
    with pytest.raises(InputError, match=cause):
        network_of(scenario_for(city, f"[perimeter]\n{perimeter}"))


def test_junctions_can_be_overridden(city):
    configure(city.parent, program("A", f"30 {NS}", f"3 {NS_YELLOW}", f"4 {EW}", f"3 {EW_YELLOW}"))
    text = "[junctions.A]\nphases = [0, 2]\nmin_green = [7, 9]\n[junctions.B]\ncontrol = false"
    network = network_of(scenario_for(city, text))
    assert [stage.minimum for stage in network.signals["A"].greens] == [7, 9]
    assert list(network.left_alone) == ["B"]
