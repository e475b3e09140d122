"""A lane closed for a time, read back from SUMO's own detectors."""

import xml.etree.ElementTree as ET

import pytest

from lexmpc.bridge.settings import RunSettings
from lexmpc.bridge.simulation import check_settings
from lexmpc.controller.errors import InputError

GRID = 'types = ["32"]\n'


def closure(lane, start=100, duration=200):
    return f'[[closures]]\nlane = "{lane}"\nstart = {start}\nduration = {duration}\n'


def test_no_junction_lets_anyone_into_or_out_of_a_closed_lane(scenario, run, tmp_path):
    lane, counts = "J1_1-J1_2_1", tmp_path / "counts.add.xml"
    counts.write_text('<additional><laneData id="a" period="100" file="lanes.xml"/></additional>')
    options = {"strategy": "fixed", "duration": 400, "sumo_args": ("-a", str(counts))}
    results = [run(scenario(GRID + text), **options) for text in ("", closure(lane, 90, 210))]
    usual, closed = (
        [
            int(data.get("entered")) + int(data.get("left"))
            for data in ET.parse(result.folder / "sumo/outputs/lanes.xml").iter("lane")
            if data.get("id") == lane
        ]
        for result in results
    )
    assert min(usual[1:]) > 0
    assert closed[1:3] == [0, 0]
    assert closed[3] > 0
    assert results[1]["vehicles_due"] == results[0]["vehicles_due"]
    assert (results[1]["teleports"], results[1]["collisions"], results[1]["warnings"]) == (0, 0, [])


def test_turners_can_cross_a_closed_middle_lane(scenario, run):
    text = 'types = ["33"]\ngates = ["W1", "E1"]\n' + closure("J1_1-J1_2_2", 0, 600)
    plans = run(scenario(text), strategy="fixed", duration=600).plans
    for turn in "rsl":
        assert sum(plan["departed"].get(f"J1_1-J1_2/{turn}", 0) for plan in plans[-3:]) > 3


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (closure("J1_1-J1_2_7"), r"closures\[0\].lane: the network has no lane .* \(did you mean"),
        (closure("J1_2-J1_1_4"), "leaves no way from"),
        (closure("J1_1-J1_2_1") + closure("J1_1-J1_2_1", 250), "closed twice at 250 s"),
        ("".join(closure(f"J1_2-J1_1_{i}", 100 + i) for i in (1, 2, 3)), r"\[2\].* no way from"),
        (closure("J1_1-J1_2_1", duration=0), r"closures\[0\].duration"),
    ],
)
def test_a_closure_that_cannot_be_is_refused(scenario, text, message):
    with pytest.raises(InputError, match=message):
        check_settings([(RunSettings(scenario=str(scenario(GRID + text))), None)])
