"""The files that `lexmpc report` writes."""

import csv
import json
import random
import re
import shutil
from pathlib import PurePath

import pytest

from lexmpc import InputError
from lexmpc.bridge.cli.main import main
from lexmpc.results.analysis.study import load_study
from lexmpc.results.report.outputs import replace_outputs
from lexmpc.results.report.views import Comparison
from lexmpc.results.text import for_latex, scenario_title, slug

NAME = r"=1+1,<b>\input{x} & $\bad_ 50%"


@pytest.fixture(scope="module")
def reported(tmp_path_factory, write_batch):
    """A sweep of gamma over two seeds, reported from a chosen baseline and exported."""
    runs = [{"strategy": "Mine", "name": NAME, "gridlock": True}, {"strategy": "fixed"}]
    runs += [{"strategy": "lexicographic", "sweep": {"gamma": g}, "limit": 40} for g in (0.5, 0.3)]
    runs = [
        run | {"seed": seed, "slowness": 3 - index / 2, "scenario": "../Köln"}
        for index, run in enumerate(runs)
        for seed in (1, 2)
    ]
    folder = write_batch(tmp_path_factory.mktemp("batch"), runs, {"gamma": [0.5, 0.3]})
    export = tmp_path_factory.mktemp("export")
    assert main(["report", str(folder), "--baseline", "fixed", "--export", str(export)]) == 0
    return folder, export


def rows_of(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def test_every_figure_comes_as_png_and_pdf(reported):
    figures = reported[0] / "figures"
    names = ["traffic", "occupancy", "strategies-1-4-5", "mfd", "solve-time", "sweep-gamma"]
    names += ["metering", "gates", "greens"]
    assert len(list(figures.iterdir())) == 2 * len(names)
    for name in names:
        assert (figures / f"koln_{name}.png").read_bytes().startswith(b"\x89PNG")
        pdf = (figures / f"koln_{name}.pdf").read_bytes()
        assert pdf.startswith(b"%PDF")
        assert b"/Type3" not in pdf


def test_csv_holds_the_means_and_no_formula(reported):
    folder = reported[0]
    rows = {row["strategy"]: row for row in rows_of(folder / "tables/means.csv")}
    summaries = [json.loads((folder / f"runs/{i}/summary.json").read_text()) for i in (0, 1)]
    delay = sum(summary["mean_delay_s"] for summary in summaries) / 2
    assert float(rows[f"'{NAME}"]["mean_delay_s"]) == pytest.approx(delay)
    assert rows[f"'{NAME}"]["gridlocked_runs"] == "2"
    assert rows["lexicographic gamma=0.3"]["gamma"] == "0.3"
    assert {row["baseline"] for row in rows_of(folder / "tables/differences.csv")} == {"fixed"}


def test_latex_keeps_names_as_text_and_carries_the_warnings(reported):
    text = (reported[0] / "tables/koln_means.tex").read_text()
    body = text.partition(r"\toprule")[2]
    assert r"\textbackslash{}input\{x\}" in body
    assert r"\$\textbackslash{}bad\_ 50\%" in body
    assert re.search(r"^% Warning: .*Gridlock", text, re.MULTILINE)
    rows = [line for line in text.splitlines() if line.endswith(r"\\")]
    columns = re.search(r"\{@\{\}l(r+)@", text)[1]
    assert {len(re.findall(r"(?<!\\)&", row)) for row in rows} == {len(columns)}


def test_export_keeps_summaries_tables_and_figures_only(reported):
    folder, export = reported
    names = {path.name for path in export.iterdir()}
    assert names == {"summaries.jsonl", "tables", "figures", "report-files.json"}
    summaries = [json.loads(line) for line in (export / "summaries.jsonl").read_text().splitlines()]
    assert [(s["label"], s["seed"]) for s in summaries[:2]] == [("fixed", 1), ("fixed", 2)]
    assert len(summaries) == 8
    assert (export / "tables/means.csv").read_text() == (folder / "tables/means.csv").read_text()


def test_a_run_whose_sumo_died_still_has_a_report(tmp_path, write_run, capsys):
    unknown = dict.fromkeys(("mean_delay_s", "mean_internal_delay_s", "teleports", "gridlock"))
    run = write_run(tmp_path / "run", gates=0, partial=True, stop_reason="SUMO died", **unknown)
    (run / "trips.csv.gz").unlink()
    with (run / "plans.jsonl").open("a") as plans:
        plans.write('{"time_s": 600, "inf')
    assert main(["report", str(run)]) == 0
    printed = capsys.readouterr().out
    assert "partial: The run stopped after 600 s (SUMO died)" in printed
    assert "delay" not in printed.lower()
    assert printed.endswith(f"Report: {run / 'report.html'}\n")


def test_bad_arguments_get_one_message(tmp_path, reported, capsys):
    batch = str(reported[0])
    for arguments, expected in (
        ([str(tmp_path / "none")], "no such folder"),
        ([str(tmp_path)], "holds no finished run"),
        ([batch, "--baseline", "native"], "baseline: 'native' is none of"),
        ([batch, "--export", batch], "export into a folder of its own"),
    ):
        assert main(["report", *arguments]) == 2
        (line,) = capsys.readouterr().err.splitlines()
        assert expected in line


def test_stale_outputs_go_and_the_users_files_stay(tmp_path):
    replace_outputs(tmp_path, {"figures/old.png": b"1", "tables/means.csv": b"1"})
    (tmp_path / "figures/mine.png").write_bytes(b"mine")

    replace_outputs(tmp_path, {"tables/means.csv": b"2"})
    with pytest.raises(InputError, match=r"mine\.png: is in the way"):
        replace_outputs(tmp_path, {"tables/means.csv": b"3", "figures/mine.png": b"3"})

    assert [path.read_bytes() for path in (tmp_path / "figures").iterdir()] == [b"mine"]
    assert (tmp_path / "tables/means.csv").read_bytes() == b"2"


def test_an_output_that_the_user_has_edited_is_not_overwritten(tmp_path):
    replace_outputs(tmp_path, {"means.tex": b"1"})
    (tmp_path / "means.tex").write_bytes(b"edited")
    with pytest.raises(InputError, match=r"means\.tex: is in the way"):
        replace_outputs(tmp_path, {"means.tex": b"2"})
    replace_outputs(tmp_path, {})
    assert (tmp_path / "means.tex").read_bytes() == b"edited"


def test_a_batch_can_be_moved(tmp_path, reported):
    moved = shutil.copytree(reported[0], tmp_path / "moved")
    assert {run.folder.parent.parent for *_, run in load_study(moved).runs()} == {moved}


def test_any_name_gives_a_safe_file_name_and_plain_latex():
    generator = random.Random(1)
    for _ in range(500):
        name = "".join(generator.choices("a1./\\ \0\n#$%&_{}~^é北-", k=generator.randrange(90)))
        assert re.fullmatch(r"[a-z0-9]([a-z0-9.-]{0,58}[a-z0-9])?", slug(name))
        rest = re.sub(r"\\text[a-z]+\{\}|\\[#$%&_{}]", "", for_latex(name))
        assert not set(rest) & set("\\\0\n#$%&_{}~^")


@pytest.mark.parametrize(
    ("name", "path", "title"),
    [
        ("run", "cities/acosta/run.sumocfg", "acosta"),
        ("run_simulation", "hamburg/sumo/run_simulation.sumocfg", "hamburg"),
        ("osm", "osm.sumocfg", "osm"),
        ("run", "acosta/study.toml", "run"),
        ("runcorn", "england/runcorn.sumocfg", "runcorn"),
        ("北京", "china/北京.sumocfg", "北京"),
    ],
)
def test_a_name_that_says_nothing_gives_way_to_the_folders(name, path, title):
    assert scenario_title(name, PurePath(path)) == title


def test_only_those_who_wait_are_called_waiting(tmp_path, write_run):
    def printed(name):
        return str(Comparison(load_study(tmp_path / name)))

    boundary = {"mean_boundary_queue": 77.7, "max_boundary_queue": 888}
    write_run(tmp_path / "new", mean_vehicles_held=11.1, max_vehicles_held=222, **boundary)
    write_run(tmp_path / "old", **boundary)
    write_run(tmp_path / "no gates", gates=0, **boundary)
    expected = {"new": "11.1 +222", "old": "77.7 +888", "no gates": "77.7 +888"}
    for name, figures in expected.items():
        assert re.search(figures, printed(name))
        assert ("Waiting" in printed(name), "a gate" in printed(name)) == (
            name != "old",
            name == "old",
        )
    assert "77.7" not in printed("new")
