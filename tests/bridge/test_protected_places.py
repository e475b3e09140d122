"""What a run keeps of the regions and places that it protected, and of why its gates closed."""

import base64
import gzip
import json
import re
import tomllib
from bisect import bisect

import pandas as pd
import pytest

import lexmpc

TOWN = "duration = 420\n[downtown]\nrows = 2\ncolumns = 4\ndemand = 5000\n"


@pytest.fixture
def town(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "town.toml").write_text(TOWN)
    return tmp_path / "town.toml"


class Finder:
    """Puts a limit on two neighbours from the third cycle, and on one place apart in the sixth."""

    def __init__(self):
        self.states = []

    def step(self, state):
        self.states.append(state)
        places = ["J1_1", "J2_1"] * (state.time >= 120) + ["J2_4"] * (state.time == 300)
        return lexmpc.Plan(
            green={name: [1] * len(j.phases) for name, j in state.junctions.items()},
            inflow={"W1-J1_1.bay": 0} if state.time == 180 else {},
            details={f"{key} {j}": 30 for j in places for key in ("limit of", "vehicles in")},
        )


def map_of(run):
    page = lexmpc.report(run.folder).report.read_text()
    packed = json.loads(re.search(r'application/json">(.*?)</script>', page)[1])["map"]
    return json.loads(gzip.decompress(base64.b64decode(packed)))


def test_places_are_on_the_map_while_they_have_a_limit_and_become_regions(town, run):
    finder = Finder()
    result = run(town, finder, strategy="own")
    data = map_of(result)
    (panel,) = data["runs"]

    def at(time, key):
        return panel["cycles"]["values"][bisect(panel["cycles"]["times"], time) - 1][key]

    assert [len(at(time, "limited")) for time in (119, 120, 310, 370)] == [0, 2, 3, 2]
    assert [panel["gates"][i]["id"] for i in at(200, "closing")] == ["W1-J1_1.bay"]
    assert at(179, "closing") == at(240, "closing") == []
    around = {data["links"][i]["id"].split(".")[0] for i in panel["places"][0]["links"]}
    assert around == {"J1_1-J1_2", "J1_2-J1_1", "J1_1-J2_1", "J2_1-J1_1"}

    found = (result.folder / "regions.toml").read_text()
    west, east = tomllib.loads(found)["regions"]
    assert (west["junctions"], east["junctions"]) == (["J1_1", "J2_1"], ["J2_4"])

    town.write_text(TOWN + found)
    drawn = lexmpc.run(town, "fixed", metering="pi")
    links = drawn.network.links_of(west["name"])
    counts = [sum(state.links[z].vehicles for z in links) for state in finder.states[2:]]
    assert west["critical_accumulation"] == pd.Series(counts).median()
    assert not (drawn.folder / "regions.toml").exists()
    (axes,) = (a for a in drawn.figures["metering"].axes if west["name"] in a.get_ylabel())
    count, limit = axes.lines
    assert set(limit.get_ydata()) == {west["critical_accumulation"]}
    assert count.get_ydata()[-1] == pytest.approx(drawn.links[links].sum(axis=1).iloc[-6:].mean())


def test_a_gate_is_said_to_be_closed_by_the_term_that_closed_it(town):
    def terms(problem):
        problem.require(problem.inflow["W1-J1_1.bay"] <= 1, name="quiet street")
        if problem.state.time == 0:
            problem.require(problem.queue["W1-J1_1.bay"] <= -5, name="impossible")

    run = lexmpc.run(town, "lexicographic", terms=terms, solver="central")
    closed = run.reasons.closed.query("gate == 'W1-J1_1.bay' and time_s > 0")
    assert len(closed) >= 3 and set(closed["name"]) == {"quiet street"}
    assert "The term 'impossible' could not hold in 1 of 7 cycles." in run.summary["warnings"]

    greens = run.reasons.greens.query("junction == 'J1_2' and time_s == 240")
    assert list(greens["ran_s"]) == run.plans.greens["J1_2"][240]
    inner = run.reasons.predictions.query("id.str.match('J._.-J') and step == 0 and time_s == 240")
    counted = run.links.loc[[240, 300], inner["id"]].sum(axis=1)
    assert inner[["now", "outcome"]].sum().tolist() == pytest.approx(list(counted), abs=3)
