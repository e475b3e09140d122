"""The tables of docs/sensing.md hold what `results/published` holds."""

import json
from pathlib import Path

ROOT = Path(__file__).parents[1]
CITIES = ["cologne8", "ingolstadt7", "bologna-acosta", "bologna-pasubio", "hamburg"]
CITIES += ["wildau", "doerpfeldstr"]


def first_seed(measure, *experiments):
    """By city, strategy and sensing."""
    files = (ROOT / "results" / "published" / name / "summaries.jsonl" for name in experiments)
    runs = (json.loads(line) for file in files for line in file.read_text().splitlines())
    return {
        (run["scenario"], run["strategy"], run["settings"].get("sensing") or "exact"): run[measure]
        for run in runs
        if run["seed"] == 1
    }


def gain_rows():
    baselines = ("cities-mpc", "more-native", "cities-light", "cities-heavy")
    own = ("cities-adaptive", "sensing-loops", "sensing-others")
    delay = first_seed("mean_delay_s", *baselines, *own)
    for city in CITIES:
        others = [delay.get((city, name, "exact")) for name in ("native", "actuated", "adaptive")]
        native, _, exact = others
        cells = [city, *(f"{found:.1f}" if found else "" for found in others)]
        for sensing in ("cameras", "loops", "probes"):
            found = delay.get((city, "adaptive", sensing))
            kept = f" ({(native - found) / (native - exact):.0%})" if found and exact else ""
            kept = " (none)" if "-" in kept else kept
            cells.append(f"{found:.1f}{kept}" if found else "")
        yield f"| {' | '.join(cells)} |"


def mpc_row():
    spent = first_seed("total_time_spent_h", "seven-cities", "sensing-mpc", "sensing-mpc-wildau")
    ratios = (
        spent[x, "lexicographic", "loops"] / spent[x, "lexicographic", "exact"] for x in CITIES
    )
    return f"| {' | '.join(f'{ratio:.2f}' for ratio in ratios)} |"


def test_the_tables_are_the_stored_runs():
    lines = (ROOT / "docs" / "sensing.md").read_text().splitlines()
    assert [row for row in (*gain_rows(), mpc_row()) if row not in lines] == []


def test_the_readme_repeats_exact_and_loops():
    cells = (row.split(" | ") for row in gain_rows())
    rows = [f"{c[0]} | {c[3]} | {c[5]} |" for c in cells if c[3]]
    assert len(rows) == 5 and "\n".join(rows) in (ROOT / "README.md").read_text()
