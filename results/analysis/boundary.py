"""The vehicles that cannot get in, without those that are only driving up to an open gate."""

from __future__ import annotations

import pandas as pd

from lexmpc.results.store.runs import StoredRun


def waiting_to_enter(run: StoredRun) -> pd.Series[float] | None:
    """By `time_s`. None for a run with gates from a release that did not tell the two apart."""
    if "vehicles_held" in run.timeseries:
        return run.timeseries["vehicles_held"]
    return None if run.network.gates else run.timeseries["vehicles_waiting"]
