"""The manual's table of control on slow lines holds what `results/published/messages` holds."""

import json
from pathlib import Path

import pandas as pd

ROOT = Path(__file__).parents[1]


def rows():
    lines = (ROOT / "results/published/messages/summaries.jsonl").read_text().splitlines()
    for label, runs in pd.DataFrame(map(json.loads, lines)).groupby("label", sort=False):
        cells = (
            label,
            f"{runs.fallback_cycles.sum() / runs.cycles.sum():.0%}",
            ", ".join(f"{hours:.0f}" for hours in runs.total_time_spent_h),
            f"{runs.vehicles_served.sum() / runs.vehicles_due.sum():.1%}",
            str(runs.gridlock.sum()),
        )
        yield f"| {' | '.join(cells)} |"


def test_the_table():
    assert "\n".join(rows()) in (ROOT / "docs/reference/solve.md").read_text()
