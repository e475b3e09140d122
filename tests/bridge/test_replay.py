"""What SUMO is given: arguments, vehicles that it must not drop, and a run to play again."""

import xml.etree.ElementTree as ET

import pytest
from cities import configure, street

from lexmpc.scenarios.files.binaries import run_tool


def trips_in(path):
    return ET.parse(path).find("vehicleTripStatistics").attrib


@pytest.mark.parametrize("options", [{}, {"begin": 107, "step_length": 0.5, "end": None}])
def test_the_replay_gives_plain_sumo_the_runs_trips(tmp_path, run, options):
    result = run(configure(street(tmp_path / "city").parent, **options), strategy="gap-out")
    again = run(result.folder / "sumo/replay.sumocfg", strategy="native")
    assert again["mean_delay_s"] == result["mean_delay_s"]

    outputs = "--statistic-output s.xml --tripinfo-output t.xml --tripinfo-output.write-unfinished"
    for config, same in (("run", False), ("replay", True)):
        for folder in (result.folder, again.folder)[: 1 + same]:
            args = ["-c", str(folder / f"sumo/{config}.sumocfg"), *outputs.split()]
            run_tool("sumo", args, tmp_path, "test")
            played, ran = map(trips_in, (tmp_path / "s.xml", folder / "sumo-statistics.xml"))
            assert (played["timeLoss"] == ran["timeLoss"]) == same


@pytest.mark.parametrize(
    ("strategy", "backend"), [("fixed", "libsumo"), ("fixed", "traci"), ("gap-out", "libsumo")]
)
def test_a_vehicle_too_fast_to_stop_at_a_red_light_waits_to_depart(
    tmp_path, run, strategy, backend
):
    config = street(tmp_path / "city")
    flow = '<flow id="fast" from="NB-B" to="B-SB" end="200" period="7" departPos="-5" {}/>'
    routes = config.with_name("city.rou.xml")
    fast = flow.format('departSpeed="13" speedFactor="1"')
    routes.write_text(routes.read_text().replace("</routes>", f"{fast}</routes>"))
    result = run(config, strategy=strategy, backend=backend)
    assert result["vehicles_due"] == run(config, strategy="native")["vehicles_due"]
    assert result["warnings"] == []
    assert (result.folder / "sumo.log").read_text() == ""


def test_arguments_that_sumo_does_not_get_are_named(tmp_path, run):
    config, args = street(tmp_path / "city"), ["--seed", "7", "--end", "9", "--output-prefix", "x"]
    for duration, named in ((None, "--output-prefix --seed"), (5, "--end --output-prefix --seed")):
        result = run(config, strategy="native", sumo_args=args, duration=duration)
        assert " ".join(warning.split()[1] for warning in result["warnings"]) == named
        assert result["duration_s"] == (duration or 9)
