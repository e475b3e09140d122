"""Why the MPC decided: from its plans through a run's folder to the tables and the page."""

import gzip
import json
import math

import pytest

import lexmpc
from lexmpc.results.analysis.decisions import prediction_errors

STREET = "<i>street"
COUNTS = [10, 14, 11, 11]


def line(cycle):
    """The model always expects two more. The third cycle has no plan."""
    now = COUNTS[cycle]
    counts = {"time_s": 60 * cycle, "vehicles_now": {STREET: now}, "queue_now": {"gate0": cycle}}
    reason = ["capacity", STREET, 1, "perimeter", 0.5]
    plan = {
        "vehicles": {STREET: [now + 2, now + 4]},
        "queue": {"gate0": [7, 8]},
        "outflow": {STREET: [3, 4]},
        "green": {"j0": [20.5, 33.5]},
        "green_run": {"j0": [24, 30]},
        "binding": [reason],
        "closed_by": {"gate0": reason, "gate1": None} if cycle else {},
    }
    return json.dumps(counts if cycle == 2 else counts | plan) + "\n"


@pytest.fixture
def folder(tmp_path, write_run):
    run = write_run(tmp_path / "run", "lexicographic")
    (run / "reasons.jsonl.gz").write_bytes(gzip.compress("".join(map(line, range(4))).encode()))
    return run


def test_each_prediction_stands_beside_the_count_of_the_cycle_that_it_was_for(folder):
    run = lexmpc.Run(folder)
    links = run.reasons.predictions.query("kind == 'link'").fillna(-1)
    assert links[["time_s", "step", "now", "predicted", "outcome", "flow"]].to_numpy().tolist() == [
        [0, 0, 10, 12, 14, 3],
        [0, 1, 10, 14, 11, 4],
        [60, 0, 14, 16, 11, 3],
        [60, 1, 14, 18, 11, 4],
        [180, 0, 11, 13, -1, 3],
        [180, 1, 11, 15, -1, 4],
    ]
    assert list(run.reasons.predictions.query("kind == 'gate'")["outcome"][:2]) == [1, 2]
    errors = prediction_errors(run, "link")
    assert errors.to_dict("list") == {"model": [3.5, 5], "no change": [3.5, 2]}
    assert run.reasons.greens.iloc[1].tolist() == [0, "j0", 1, 33.5, 30]
    assert run.reasons.binding.iloc[0].tolist() == [0, "capacity", STREET, 1, "perimeter", 0.5]
    assert math.isnan(run.reasons.closed.set_index("gate")["price"]["gate1"].iloc[0])


def test_the_report_draws_the_errors_and_names_what_closed_a_gate(folder):
    report = lexmpc.report(folder)
    page = report.report.read_text()
    assert "<td>gate0</td><td>2</td><td>1</td><td>capacity (&lt;i&gt;street): 2</td>" in page
    assert "no constraint of the plan: 2" in page and STREET not in page
    horizon = report.figures["prediction"].axes[1]
    drawn = {curve.get_label(): curve.get_xydata().tolist() for curve in horizon.lines}
    assert drawn == {"model": [[1, 3.5], [2, 5]], "no change": [[1, 3.5], [2, 2]]}
    closed = ~report.figures["closed"].axes[0].images[0].get_array().mask
    assert [row.nonzero()[0].tolist() for row in closed] == [[1, 3], [1, 3]]


def test_a_run_with_no_reasons_or_half_of_them_still_opens(folder):
    path = folder / "reasons.jsonl.gz"
    whole, cut = gzip.compress(line(0).encode()), gzip.compress(line(1).encode())[:40]
    path.write_bytes(whole + cut)
    assert len(lexmpc.Run(folder).reasons.greens) == 2
    path.write_bytes(b"not gzipped")
    with pytest.raises(lexmpc.InputError, match=r"reasons\.jsonl\.gz: cannot be read"):
        assert lexmpc.Run(folder).reasons.greens
    path.unlink()
    run = lexmpc.Run(folder)
    assert run.reasons.predictions.empty and "price" in run.reasons.binding
    assert not {"prediction", "closed", "lock"} & set(run.figures)
