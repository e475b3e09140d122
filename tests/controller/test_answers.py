"""A plan is read as its author meant it, or refused."""

import math
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest

from lexmpc import Plan, RunError, State
from lexmpc.controller.control import Controller
from lexmpc.controller.interface import Gate, Junction

STATE = State(
    cycle=60,
    horizon=1,
    alpha=0,
    beta=0,
    junctions={"7": Junction(id="7", lost_time=9, phases=((), (), ()), min_green=(5, 5, 5))},
    links={},
    gates={"g": Gate(id="g", queue=0, demand=(0,), links={})},
)


def read(plan):
    law = type("Mine", (), {"step": lambda self, state: plan})()
    return Controller("Mine", law, None).step(STATE)


@pytest.mark.parametrize(
    "greens",
    [
        (30, 6, 15),
        np.array([30, 6, 15], dtype=np.float32),
        {2: 15, 0: 30, 1: 6},
        {"a": 30, "b": 6, "c": 15}.values(),
        pd.Series([30, 6, 15]).sort_values(),
        pd.Series([30, 6, 15], index=["north", "east", "left"]),
        [np.int64(30), Decimal(6), 15.0],
    ],
)
def test_greens_in_any_ordered_form(greens):
    assert read(Plan(green={"7": greens})).green == {"7": [30, 6, 15]}


@pytest.mark.parametrize(
    ("fields", "expected"),
    [
        *(
            ({"green": {"7": greens}}, "needs a number for each of 3 phases")
            for greens in (
                {1: 30, 2: 6, 3: 15},
                {0: 30},
                {30, 6, 15},
                "306",
                b"306",
                30,
                np.array(30),
                np.ones((3, 1)),
                pd.DataFrame(np.ones((3, 3))),
                [30, 6],
            )
        ),
        ({"green": {"7": np.array([30j, 6, 15])}}, "not a number"),
        ({"green": {"7": [10**5000, 6, 15]}}, "a huge number"),
        ({"green": {"7": [math.nan, 6, 15]}}, "holds nan"),
        ({"green": {7: [30, 6, 15]}}, r"unknown id 7 \(did you mean '7'"),
        ({"green": [[30, 6, 15]]}, "not a dict by id"),
        ({"green": {"7": (1 / n for n in range(3))}}, "Mine failed at 0 s: ZeroDivisionError"),
        ({"inflow": {"g": None}}, "holds None"),
        ({"inflow": {"g": -5}}, "holds -5"),
        ({"offset": {"7": np.timedelta64(5, "ns")}}, "not a number"),
        ({"signal_cost": "low"}, "signal_cost holds 'low'"),
        ({"status": np.array(["optimal"] * 2)}, "status is"),
    ],
)
def test_what_could_be_misread_is_refused(fields, expected):
    with pytest.raises(RunError, match=expected):
        read(Plan(**fields))


@pytest.mark.parametrize(
    ("field", "given", "meant", "warning"),
    [
        ("green", {"7": [True, False, False]}, {"7": [1, 0, 0]}, None),
        ("green", {"7": np.arange(3) == 1}, {"7": [0, 1, 0]}, None),
        ("inflow", {"g": False}, {"g": 0}, None),
        ("inflow", {"g": np.True_}, {"g": 1}, "Leave a gate out to keep it open"),
        ("details", None, {}, None),
        ("details", [1], {"value": [1]}, None),
        ("iterations", None, 0, None),
        ("iterations", "=1+1", 0, "iterations were no count"),
    ],
)
def test_what_the_first_release_took_is_still_read(field, given, meant, warning):
    law = type("Mine", (), {"step": lambda self, state: Plan(**{field: given})})()
    controller = Controller("Mine", law, None)
    assert getattr(controller.step(STATE), field) == meant
    assert [warning in said for said in controller.warnings] == [True] * bool(warning)
