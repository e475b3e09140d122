"""How well the MPC's model predicted, and what closed the gates."""

from __future__ import annotations

import pandas as pd

from lexmpc.results.store.runs import StoredRun
from lexmpc.results.text import one_line

UNEXPLAINED = "no constraint of the plan"


def changes(run: StoredRun, kind: str) -> pd.DataFrame:
    """For each prediction whose outcome is known: the `predicted` change, and the `outcome`."""
    table = run.reasons.predictions
    known = table[table["kind"] == kind].dropna(subset=["now", "outcome"])
    return known[["predicted", "outcome"]].sub(known["now"], axis=0).assign(step=known["step"])


def prediction_errors(run: StoredRun, kind: str) -> pd.DataFrame:
    """The mean absolute errors of the `model` and of `no change`, by cycles ahead."""
    change = changes(run, kind)
    errors = {"model": change["predicted"] - change["outcome"], "no change": change["outcome"]}
    return pd.DataFrame(errors).abs().groupby(change["step"] + 1).mean()


def closing_constraints(run: StoredRun) -> pd.DataFrame:
    """For each gate and `constraint`: the `cycles` in which it closed the gate, and the `first`."""
    closed = run.reasons.closed
    constraint = [
        one_line(f"{name} ({place})" if place else name or UNEXPLAINED)
        for name, place in zip(closed["name"], closed["id"], strict=True)
    ]
    groups = closed.assign(constraint=constraint).groupby(["gate", "constraint"])
    table = groups["time_s"].agg(cycles="count", first="min").reset_index()
    return table.sort_values(["gate", "cycles"], ascending=[True, False], kind="stable")
