"""What the figures draw, read from the Matplotlib objects that a notebook gets."""

import io
from html import unescape
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from PIL import Image

from lexmpc import InputError, Run
from lexmpc.results.analysis.study import load_study
from lexmpc.results.report.views import Comparison

NAME = "<img src=x onerror=alert(1)> $a$"


@pytest.fixture(scope="module")
def study(tmp_path_factory, write_batch):
    runs = [
        {"strategy": "adaptive", "name": "open", "slowness": 3, "gridlock": True},
        {"strategy": "adaptive", "name": "metered", "limit": 40},
    ]
    runs = [run | {"seed": seed, "held": True} for run in runs for seed in (1, 2)]
    return load_study(write_batch(tmp_path_factory.mktemp("batch"), runs))


@pytest.fixture(scope="module")
def figures(study):
    return Comparison(study).figures


def stored(study, index, name="timeseries.csv"):
    return pd.read_csv(study.folder / f"runs/{index}/{name}", index_col="time_s")


def drawn(axes, label):
    """A line's values by minute."""
    (line,) = (line for line in axes.lines if line.get_label() == label)
    return dict(line.get_xydata())


def test_served_is_drawn_as_the_difference_from_the_baseline(study, figures):
    axes = figures["traffic"].axes[0]
    served = [stored(study, index).vehicles_served[420] for index in range(4)]
    gain = (served[2] - served[0] + served[3] - served[1]) / 2
    assert gain > 10
    assert drawn(axes, "metered")[7] == gain
    assert set(drawn(axes, "open").values()) == {0}


def test_the_vehicles_held_are_drawn_if_every_run_counted_them(tmp_path, write_run, study, figures):
    axes = figures["traffic"].axes[1]
    held = [stored(study, index).vehicles_held.loc[370:420].mean() for index in (0, 1)]
    assert axes.get_ylabel() == "Waiting to enter (veh)"
    assert drawn(axes, "open")[7] == pytest.approx(np.mean(held))

    write_run(tmp_path / "old", "fixed")
    write_run(tmp_path / "new", "weighted", held=True)
    mixed = Comparison(load_study(tmp_path)).figures["traffic"].axes[1]
    assert mixed.get_ylabel() == "Not yet past a gate (veh)"


def test_lines_that_coincide_both_show(tmp_path, write_run):
    for name in ("weighted", "lexicographic"):
        write_run(tmp_path / name, name, duration=1800)
    first, second = Comparison(load_study(tmp_path)).figures["traffic"].axes[2].lines
    assert np.array_equal(first.get_xydata(), second.get_xydata())
    assert first.get_marker() != second.get_marker()
    assert first.get_markevery()
    assert not set(first.get_markevery()) & set(second.get_markevery())


def test_a_run_that_ended_earlier_keeps_its_count(tmp_path, write_run):
    short = Run(write_run(tmp_path / "a", "fixed", duration=485))
    long = Run(write_run(tmp_path / "b", "weighted", duration=600))
    axes = Comparison(load_study(tmp_path)).figures["traffic"].axes[0]
    ends = [run.timeseries.vehicles_served.iloc[-1] for run in (long, short)]
    assert drawn(axes, "weighted")[10] == ends[0] - ends[1]


def test_accumulation_is_drawn_against_its_limit(study, figures):
    accumulation, trips, locked, _ = figures["metering"].axes
    limit = drawn(accumulation, "limit of metered")
    assert np.isnan(limit[2])
    assert (limit[3], limit[9], limit[10]) == (43, 49, 49)
    runs = [pd.read_csv(study.folder / f"runs/{index}/trips.csv.gz") for index in (2, 3)]
    out = [((r.due_s <= t) & ~(r.arrival_s <= t)).sum() for r in runs for t in range(250, 301, 10)]
    assert drawn(trips, "metered")[5] == pytest.approx(np.mean(out))
    assert f"gridlock, {stored(study, 0).vehicles_served[600]} of 300 served" in locked.get_title()


def test_each_gate_has_its_quota_and_queue(study, figures):
    axes = figures["gates"].axes
    quotas, queues = (panel.images[0].get_array() for panel in axes)
    assert [label.get_text() for label in axes[0].get_yticklabels()] == ["gate0", "gate1"]
    assert quotas.tolist() == [[None] * 10, [None] * 3 + list(range(3, 10))]
    counts = stored(study, 2, "gates.csv").gate1
    assert list(queues[1]) == pytest.approx(
        [counts.loc[t + 1 : t + 60].mean() for t in range(0, 600, 60)]
    )


def test_the_greens_are_those_of_the_middle_junction(figures):
    figure = figures["greens"]
    assert figure.get_suptitle().endswith("junction j4")
    first, second = (phase.get_paths()[0] for phase in figure.axes[0].collections)
    # In the third cycle its phases ran 16 s and 28 s.
    heights = (15.5, 16.5, 43.5, 44.5)
    assert [first.contains_point((2.5, y)) for y in heights] == [True, False, False, False]
    assert [second.contains_point((2.5, y)) for y in heights] == [False, True, True, False]


def test_a_run_gives_its_own_figures_and_writes_nothing(tmp_path, write_run):
    folder = write_run(tmp_path / "run", gates=0)
    before = sorted(folder.iterdir())
    figures = Run(folder).figures
    assert list(figures) == ["traffic", "greens", "occupancy", "mfd", "solve-time"]
    assert Image.open(io.BytesIO(figures["mfd"]._repr_png_())).format == "PNG"
    figures["mfd"].savefig(pdf := io.BytesIO(), format="pdf")
    assert b"/Type3" not in pdf.getvalue()
    with pytest.raises(KeyError, match="no figure 'gates'; there are: traffic, greens"):
        figures["gates"]
    assert sorted(folder.iterdir()) == before


def test_runs_that_barely_began_or_lack_gates_are_drawn_beside_the_others(tmp_path, write_run):
    write_run(tmp_path / "a", "weighted", limit=40)
    write_run(tmp_path / "b", "fixed", gates=0)
    stub = write_run(tmp_path / "c", "native", cycles=0)
    for name in ("timeseries.csv", "links.csv", "gates.csv", "cycles.csv"):
        (stub / name).write_text((stub / name).read_text().partition("\n")[0])
    (stub / "plans.jsonl").write_text("")
    for figures, count in ((Comparison(load_study(tmp_path)).figures, 7), (Run(stub).figures, 4)):
        assert len([figure for figure in figures.values() if figure.axes]) == count


def test_the_manuals_example(tmp_path, monkeypatch):
    page = Path(__file__).parents[2] / "docs" / "reference/report.md"
    monkeypatch.chdir(tmp_path)
    exec(page.read_text().partition("```python")[2].partition("```")[0], {})
    assert (tmp_path / "traffic.pdf").read_bytes().startswith(b"%PDF")


def test_several_cases_name_their_figures_as_the_files_are(tmp_path, write_run):
    for scenario in ("town", "city"):
        write_run(tmp_path / scenario, scenario=scenario)
    assert {"town_traffic", "city_mfd"} <= Comparison(load_study(tmp_path)).figures.keys()


def test_a_run_without_its_plans_has_the_other_figures_and_damage_is_named(tmp_path, write_run):
    plans = write_run(tmp_path / "run", limit=40) / "plans.jsonl"
    plans.write_text(plans.read_text().replace("}\n", "\n", 1))
    with pytest.raises(InputError, match=r"plans\.jsonl: line 1: not valid JSON"):
        list(Run(plans.parent).figures)
    plans.unlink()
    assert list(Run(plans.parent).figures) == ["traffic", "occupancy", "mfd", "solve-time"]


def test_a_notebook_shows_the_table_and_warnings_as_text(tmp_path, write_run):
    own = {NAME: {"count": 1, "mean_delay_s": 5}, "bus": {"count": 1, "mean_delay_s": 5}}
    run = Run(write_run(tmp_path / "a", NAME, scenario=NAME, warnings=[f"{NAME}!"], modes=own))
    write_run(tmp_path / "b", scenario=NAME, modes=own)
    for html in (run._repr_html_(), Comparison(load_study(tmp_path))._repr_html_()):
        assert "<img" not in html
        assert f"{NAME}!" in unescape(html.partition("<table")[0])
        assert f"<td>{run.summary['mean_delay_s']:.1f}</td>" in html.replace("<b>", "").replace(
            "</b>", ""
        )


def test_ids_that_look_like_formulas_are_read_back_unchanged(tmp_path, write_run):
    file = write_run(tmp_path / "run") / "trips.csv.gz"
    trips = pd.read_csv(file)[:5]
    trips["vehicle"] = ["'=a", "'+1", "'-7", "'@d", "e"]
    trips["gate"] = ["'-E0", "E0", "", "", ""]
    trips.to_csv(file, index=False)
    read = Run(file.parent).trips
    assert list(read.index) == ["=a", "+1", "-7", "@d", "e"]
    assert list(read.gate.dropna()) == ["-E0", "E0"]
