"""`adaptive` in SUMO: as safe as the others, and quicker than SUMO's actuated control."""

from itertools import pairwise

import pandas as pd
import pytest
from cities import RECORD_LIGHTS, configure, lights_shown, network_of, spells, street

FOUR_PHASES = {"edge": 'numLanes="2"', "options": "--tls.layout incoming --tls.allred.time 2"}


def test_skipping_phases_keeps_yellows_clearance_and_minimum_greens(tmp_path, run):
    config = configure(
        street(tmp_path, **FOUR_PHASES).parent, RECORD_LIGHTS, end=600, step_length=0.5
    )
    result = run(config, strategy="adaptive")
    assert (result["collisions"], result["emergency_stops"]) == (0, 0)
    for name, signal in network_of(config).signals.items():
        states, phases = lights_shown(result)[name], [stage.state for stage in signal.greens]
        ran = [(phases.index(state), steps) for state, steps in spells(states) if state in phases]
        assert {(b - a) % len(phases) for (a, _), (b, _) in pairwise(ran)} > {1}
        assert len({phase for phase, _ in ran[1:]}) == 3  # Nobody comes from the fourth side.
        assert min(steps for _, steps in ran[:-1]) >= 10
        for state in set(states):
            assert any(
                all(a in "ry" or a == b or b == "G" for a, b in zip(state, own, strict=True))
                for own in phases
            )
        for index in range(len(states[0])):
            shown = spells(state[index].upper() for state in states)
            for (light, steps), (following, _) in pairwise(shown):
                assert (light, following) != ("G", "R")
                assert light != "Y" or steps == 6
        for step in range(4, len(states)):
            if states[step] in phases and not set(states[step - 5].upper()) & {"G"}:
                assert not any("y" in state for state in states[step - 4 : step])


def test_walkers_and_cyclists_lose_nothing_to_the_cars(tmp_path, run):
    lanes = 'sidewalkWidth="2" bikeLaneWidth="1.5"'
    config = street(tmp_path, edge=lanes, options="--crossings.guess")
    routes = config.with_name("city.rou.xml")
    others = (
        '<flow id="c" type="DEFAULT_BIKETYPE" from="SA-A" to="A-NA" end="200" period="23"/>'
        '<vType id="bus" vClass="bus"/>'
        '<flow id="b" type="bus" from="E-B" to="A-W" end="200" period="70"/>'
        '<personFlow id="p" begin="0" end="200" period="13" departPos="-30">'
        '<walk from="NB-B" to="B-SB" arrivalPos="20"/></personFlow></routes>'
    )
    routes.write_text(routes.read_text().replace("</routes>", others))
    ours, native = (
        pd.json_normalize([run(config, strategy=name, seed=seed) for seed in range(1, 7)])
        for name in ("adaptive", "native")
    )
    assert (ours.mean_traveller_delay_s < native.mean_traveller_delay_s).all()
    # The cyclists tie, and the nine of one seed vary by half their mean delay.
    for mode, margin in {"pedestrian": 1, "bicycle": 1.2, "bus": 1, "passenger": 1}.items():
        delay = f"modes.{mode}.mean_delay_s"
        assert ours[delay].mean() < margin * native[delay].mean(), mode


def test_a_cyclist_among_the_cars_calls_a_green(tmp_path, run):
    config = street(tmp_path)
    trips = "".join(
        f'<trip id="{a}" type="DEFAULT_BIKETYPE" depart="0" from="{a}" to="{b}"/>'
        for a, b in (("NA-A", "A-SA"), ("W-A", "A-B"))
    )
    config.with_name("city.rou.xml").write_text(f"<routes>{trips}</routes>")
    result = run(config, strategy="adaptive")
    assert result["vehicles_served"] == 2
    assert pd.read_csv(result.folder / "trips.csv.gz")["delay_s"].max() < 10


def test_it_beats_actuated_control(tmp_path, run):
    config = street(tmp_path, **FOUR_PHASES)
    ours, theirs = (run(config, strategy=name)["mean_delay_s"] for name in ("adaptive", "actuated"))
    assert ours < 0.9 * theirs


def test_noise_reaches_the_cameras_and_costs_little(tmp_path, run):
    config = street(tmp_path, **FOUR_PHASES)
    exact, noisy, again = (
        run(config, strategy="adaptive", sensor_noise=noise) for noise in (0, 0.2, 0.2)
    )
    spent = "total_time_spent_h"
    assert exact[spent] != noisy[spent] == again[spent]
    assert noisy[spent] < 1.1 * exact[spent]
    assert (noisy["collisions"], noisy["emergency_stops"]) == (0, 0)


@pytest.mark.parametrize("part", ["bays", "exits"])
def test_the_name_of_a_removed_part_is_accepted_with_a_warning(tmp_path, run, part):
    result = run(street(tmp_path), strategy="adaptive", without=part, duration=10)
    assert any(f"no longer has the part {part}" in warning for warning in result["warnings"])


def test_waiting_for_gaps_serves_a_turn_across_heavy_traffic(tmp_path, run):
    config = street(tmp_path, signals="A", edge='numLanes="2"', options="--tls.left-green.time 0")
    trips = [("W-A", "A-NA", 0.15), ("B-A", "A-W", 0.4), ("NA-A", "A-SA", 0.15)]
    flows = "".join(
        f'<flow id="{a}" from="{a}" to="{b}" end="900" probability="{p}" departLane="best"/>'
        for a, b, p in trips
    )
    (tmp_path / "city.rou.xml").write_text(f"<routes>{flows}</routes>")
    whole, without = (run(config, strategy="adaptive", without=x) for x in ("nothing", "gaps"))
    assert whole["mean_delay_s"] < 0.95 * without["mean_delay_s"]


@pytest.mark.parametrize(("options", "across"), [("", "A-NA"), ("--lefthand", "A-SA")])
def test_only_the_turn_across_the_other_direction_has_oncoming_traffic(
    tmp_path, run, options, across
):
    class Looking:
        def choose(self, signal):
            self.movements = signal.movements
            return signal.phase

    law = Looking()
    run(street(tmp_path, signals="A", options=options), law, strategy="own", duration=20)
    waits = {
        m.exit: {(law.movements[i].link[:3], law.movements[i].exit) for i in m.oncoming}
        for m in law.movements
        if m.link.startswith("W-A") and m.oncoming
    }
    assert waits == {across: {("B-A", "A-W"), ("B-A", across)}}
