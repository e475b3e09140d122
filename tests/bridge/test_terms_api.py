"""Terms and `lexmpc.solve` as users meet them: the manual's examples, files, and bad input."""

import json
import re
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from roads import network, road

import lexmpc
from lexmpc.bridge.cli.main import main
from lexmpc.controller.interface import Limit, Row, Term, Variable
from lexmpc.controller.problem.snapshot import to_snapshot
from lexmpc.controller.problem.snapshot_schema import from_snapshot
from lexmpc.controller.problem.terms import with_terms

DOCS = Path(__file__).parents[2] / "docs"
EXAMPLES = re.findall(r"```python\n(.*?)```", (DOCS / "reference/terms.md").read_text(), re.DOTALL)
STATE = network(
    road("gated", "G", "J", 10, "x", steps=2), road("x", "J", "E", 0, steps=2), queue=100, steps=2
)


@pytest.fixture(scope="module")
def example(tmp_path_factory):
    folder = tmp_path_factory.mktemp("terms")
    (folder / "mine.py").write_text("\n".join(EXAMPLES))

    def run(name):
        terms = {"terms": f"{folder / 'mine.py'}:{name}"} if name else {}
        out = folder / str(name)
        if not out.exists():
            lexmpc.run(
                DOCS / "examples/small-grid.toml",
                "lexicographic",
                out=out,
                duration=420,
                snapshots=True,
                **terms,
            )
        return [json.loads(line) for line in (out / "plans.jsonl").read_text().splitlines()], out

    return run


def late_mean(plans, links):
    return np.mean([sum(plan["departed"].get(z, 0) for z in links) for plan in plans[3:]])


def test_the_manual_has_three_short_examples():
    assert [text.count("\n") <= 15 for text in EXAMPLES] == [True] * 3


def test_the_capped_street(example, capsys):
    (free, _), (capped, out) = example(None), example("capped_street")
    assert max(plan["outflow"]["J1_1-J1_2"] for plan in capped) == pytest.approx(12, abs=0.01)
    assert late_mean(capped, ["J1_1-J1_2"]) < 13.5 < late_mean(free, ["J1_1-J1_2"])
    assert main(["solve", str(out / "snapshots.jsonl.gz"), "--solver", "central"]) == 0
    for line, plan in zip(capsys.readouterr().out.splitlines(), capped, strict=True):
        assert json.loads(line)["outflow"] == pytest.approx(plan["outflow"], abs=0.1)


def test_bus_priority(example):
    free, first = (
        np.mean([plan["green_run"]["J1_2"][1] for plan in example(name)[0]])
        for name in (None, "bus_priority")
    )
    assert first > 1.5 * free


def test_the_districts_limit(example):
    free, limited = (
        pd.read_csv(example(name)[1] / "links.csv")
        .query("time_s >= 180")
        .filter(regex="^J1_.-J")
        .sum(axis=1)
        .mean()
        for name in (None, "district_limit")
    )
    assert limited < 1.15 * 30 < free


def everything(problem):
    problem.require([problem.green["J"][0] == 50, problem.inflow["G"].cumsum() <= [5, np.inf]])
    problem.minimise(3 * (problem.vehicles["x"] / 2 - 1) ** 2, before="signal")
    problem.minimise(np.array([1, 2]) @ problem.queue["G"], level="perimeter")


def test_snapshots_carry_terms_and_a_function_replaces_its_own():
    posed = with_terms(STATE, everything)
    data = json.loads(json.dumps(to_snapshot(posed)))
    assert from_snapshot(data).terms == posed.terms == with_terms(posed, everything).terms
    plan = lexmpc.solve(data)
    assert plan.inflow["G"] == pytest.approx(5, abs=0.01)
    assert lexmpc.solve(STATE, terms=everything).outflow == plan.outflow
    assert "terms" not in to_snapshot(STATE)


def test_the_manuals_term_as_data():
    (text,) = re.findall(r"```json\n(.*?)```", (DOCS / "reference/terms.md").read_text(), re.DOTALL)
    data = to_snapshot(STATE) | {"terms": [json.loads(text.replace('"in"', '"gated"'))]}
    assert lexmpc.solve(data).outflow["gated"] == pytest.approx(12, abs=0.01)


def test_a_term_that_cannot_hold_is_named(tmp_path, capsys):
    (tmp_path / "mine.py").write_text("def flood(p):\n    p.require(p.inflow['G'][0] >= 80)")
    (tmp_path / "cycles.jsonl").write_text(2 * (json.dumps(to_snapshot(STATE)) + "\n"))
    terms = f"{tmp_path / 'mine.py'}:flood"
    assert main(["solve", str(tmp_path / "cycles.jsonl"), "--terms", terms, "--reasons"]) == 0
    out, err = capsys.readouterr()
    plan = json.loads(out.splitlines()[1])
    assert plan["broken"] == {"flood, line 2": pytest.approx(50, abs=0.01)}
    assert plan["reasons"]["closed_by"]["G"]["name"] == "capacity"
    assert err.count("'flood, line 2' cannot hold") == 1
    with pytest.warns(RuntimeWarning, match="'flood, line 2' cannot hold") as caught:
        assert lexmpc.solve(STATE, terms=terms).status == "relaxed"
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    ("terms", "cause"),
    [
        (lambda p: p.outflow["gate"], r"'gate' is no link \(did you mean 'gated'\?\) .*line \d+"),
        (lambda p: p.inflow["gated"], "is no gate"),
        (lambda p: p.require(p.queue["G"] <= [1, 2, 3]), r"shapes \(2,\) and \(3,\)"),
        (lambda p: p.require(0 <= p.queue["G"] <= 3), "each side"),
        (lambda p: p.require(p.queue["G"] < 3), "only <="),
        (lambda p: p.require(p.queue["G"] ** 2 <= 3), "must be linear"),
        (lambda p: p.require(p.queue["G"] <= np.nan), "not finite"),
        (lambda p: p.require(p.state.cycle <= 3), "needs a comparison"),
        (lambda p: p.require(p.queue["G"]), "needs a comparison"),
        (lambda p: p.minimise(p.queue["G"] <= 3), "neither a number nor an expression"),
        (lambda p: p.minimise(-(p.queue["G"] ** 2)), "not convex"),
        (lambda p: p.minimise(p.queue["G"] * p.inflow["G"]), "not convex"),
        (lambda p: p.minimise(1 / p.queue["G"]), "not linear"),
        (lambda p: p.minimise(p.queue["G"], level="signals"), "did you mean 'signal'"),
        (lambda p: p.minimise(p.queue["G"], before="violation"), "is no level"),
        (lambda p: p.minimise(p.queue["G"], level="signal", before="perimeter"), "has its place"),
        (lambda p: p.queue["G"] <= 3, "what it returns is not used"),
        (lambda p: 1 / 0, "ZeroDivisionError"),
        (3, "terms: should be"),
    ],
)
def test_bad_terms_are_named(terms, cause):
    with pytest.raises(lexmpc.InputError, match=cause):
        lexmpc.solve(STATE, terms=terms)


def changed(kind, name, **fields):
    parts = getattr(STATE, kind)
    return replace(STATE, **{kind: {**parts, name: replace(parts[name], **fields)}})


@pytest.mark.parametrize(
    ("state", "cause"),
    [
        (changed("junctions", "J", min_green=(55,)), "min_green: with lost_time it takes 65 s"),
        (changed("junctions", "J", reserved_green=(55,)), "reserved_green: with lost_time"),
        (changed("junctions", "J", min_green=(9,), reserved_green=(5,)), "is below min_green"),
        (changed("junctions", "J", min_green=(5, 5)), "min_green: needs 1 values"),
        (changed("junctions", "J", phases=(("x",),)), "does not end at this junction"),
        (replace(STATE, horizon=3), "exogenous: needs 3 values"),
        (replace(STATE, horizon=0), "horizon"),
        (replace(STATE, cycle=8), "leaves no green"),
        (replace(STATE, beta=-1), "beta"),
        (changed("links", "gated", vehicles=np.nan), "vehicles: should be a finite number"),
        (changed("links", "gated", capacity=0), "capacity"),
        (changed("links", "gated", turns={"y": 1}), "'y' is no link"),
        (changed("links", "gated", turns={"x": 2}), "sum to 2"),
        (changed("links", "gated", id="other"), "has the id 'other'"),
        (changed("gates", "G", demand=(1,)), "demand: needs 2 values"),
        (changed("gates", "G", queue=-3), "queue"),
        (replace(STATE, limit=Limit(accumulation=0, ceiling=(9,), drain=(0, 0))), "ceiling"),
        (
            replace(
                STATE,
                terms=(Term(name="t", kind="sum", rows=(Row({Variable("queue", "G", 2): 1}),)),),
            ),
            "'t': .* no step 2",
        ),
    ],
)
def test_a_state_that_contradicts_itself(state, cause):
    with pytest.raises(lexmpc.InputError, match=cause):
        lexmpc.solve(state)


@pytest.mark.parametrize(
    ("solver", "argument"),
    [
        ("central", {"agents": {"all": ["J"]}}),
        ("central", {"iteration_budget": 5}),
        ("central", {"message_delay": 0.1}),
        ("admm", {"message_loss": 0.1}),
        ("admm", {"theta": 5}),
    ],
)
def test_an_argument_without_effect_gets_a_warning(solver, argument):
    with pytest.warns(RuntimeWarning, match=f"{next(iter(argument))} has no effect"):
        lexmpc.solve(replace(STATE, gates={}), solver, **argument)


def test_agents_are_named_as_they_were_given():
    with pytest.raises(lexmpc.InputError, match=r"^agents\.all: 'K' is no controlled junction"):
        lexmpc.solve(STATE, agents={"all": ["J", "K"]})


@pytest.mark.parametrize("solver", ["admm", "paper"])
@pytest.mark.parametrize("budget", [sys.maxsize, 10**30])
def test_a_huge_budget_is_no_budget(solver, budget):
    assert (
        lexmpc.solve(STATE, solver, iteration_budget=budget, time_budget=budget).outflow
        == lexmpc.solve(STATE, solver).outflow
    )
