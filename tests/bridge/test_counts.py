"""From a spreadsheet of turn counts to a study, as docs/reference/counts.md goes."""

import math
import random
import re
from pathlib import Path

import pandas as pd
import pytest
from cities import street

import lexmpc
from lexmpc.bridge.cli.main import main
from lexmpc.scenarios.counts.sampling import read_network_file
from lexmpc.scenarios.counts.table import read_counts

MANUAL = (Path(__file__).parents[2] / "docs/reference/counts.md").read_text()
CLEAN = "from,to,begin,end,count\nW-A,A-B,07:00,08:00,1200\n-7,A-SA,13:00,14:00,35\n"
MEANT = [(("W-A", "A-B"), (25200, 28800), 1200), (("-7", "A-SA"), (46800, 50400), 35)]


@pytest.fixture(scope="module")
def network(tmp_path_factory):
    more = {"nodes": '<node id="X" x="-99" y="99"/>', "edges": '<edge id="-7" from="X" to="A"/>'}
    return street(tmp_path_factory.mktemp("city"), **more).with_name("city.net.xml")


@pytest.fixture
def read(network, tmp_path):
    def read(content):
        path = tmp_path / "counts.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_counts(path, read_network_file(network))

    return read


def test_the_manuals_counts_become_a_scenario_with_those_flows(tmp_path, capsys):
    network = street(tmp_path / "city").with_name("city.net.xml")
    file, out = tmp_path / "turns.csv", tmp_path / "étude 1"
    file.write_text(re.search(r"```csv\n(.*?)```", MANUAL, re.DOTALL)[1].replace(" ", ""))
    assert main(["counts", str(file), str(network), "--out", str(out)]) == 0
    assert "GEH is below 5 for 4 of 4 hourly flows" in capsys.readouterr().out

    # The tables of junctions count the same vehicles in another way.
    run = lexmpc.run(out / "scenario.toml", "native", out=tmp_path / "run")
    volumes = run.movements.volume_veh_h.droplevel("junction")
    counted = pd.read_csv(file).groupby(["from", "to"])["count"].sum() * 2
    fits = pd.read_csv(out / "geh.csv").set_index(["from", "to"])
    assert (run.summary["warm_up_s"], run.summary["duration_s"]) == (900, 2700)
    for turn, fit in fits.iterrows():
        ours, theirs = fit.modelled_veh_h, counted[turn]
        assert fit.counted_veh_h == theirs == pytest.approx(ours, abs=0.06 * theirs + 6)
        assert ours == pytest.approx(volumes[turn], abs=6)
        assert fit.geh == pytest.approx(
            abs(ours - theirs) / math.sqrt((ours + theirs) / 2), abs=0.01
        )


def test_a_scenario_that_misses_its_counts_is_told_so(tmp_path, capsys):
    config, file = street(tmp_path / "city"), tmp_path / "turns.csv"
    file.write_text("from,to,count\nNA-A,A-SA,180\nW-A,A-NA,50\n")  # One every 20 s, and none.
    assert main(["counts", str(file), str(config), "--out", str(tmp_path / "check")]) == 0
    said = capsys.readouterr()
    assert "1 of 2 hourly flows (50%)" in said.out
    assert re.search(r"10\.0 +50 +0 +W-A to A-NA", said.out)
    assert "85%" in said.err

    file.write_text("from,to,begin,end,count\nNA-A,A-SA,07:00,08:00,180\n")
    for out, cause in (("check", "is not an empty folder"), ("new", "runs from 0 s to 300 s")):
        assert main(["counts", str(file), str(config), "--out", str(tmp_path / out)]) == 2
        assert cause in capsys.readouterr().err
    assert (tmp_path / "check/geh.csv").exists()
    assert not (tmp_path / "new").exists()


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
        "Zählung, Süd\n\n".encode("cp1252") + CLEAN.replace("\n", "\r").encode(),
        "sep=;\n" + CLEAN.replace(",", ";").replace("1200", "1.200") + ";;;;\nTotal;;;;1.235\n",
        CLEAN.replace("from,to,begin,end,count", " From Edge,TO,Start time,End,Count (veh)"),
        CLEAN.replace("1200", '"1,200"').replace("-7", "'-7").replace("W-A", "w-a "),
        CLEAN.replace("1200", "1\u202f200").replace("-7", "-7.0").replace("35", "35.00"),
        CLEAN.replace("07:00,08:00", "7:00 AM,8 am").replace("13:00,14:00", "1:00:00 PM,2:00 p.m."),
        CLEAN.replace("07:00,08:00", "25200,28800").replace("-7", '"=""-7"""'),
        re.sub(r"\d\d:00", r"30/12/1899 \g<0>:00", CLEAN),
        CLEAN.replace("begin,end", "time").replace(":00,08", ":00-08").replace("0,14", "0 - 14"),
    ],
)
def test_a_file_as_spreadsheets_save_it_reads_like_a_clean_one(read, content):
    assert read(content) == MEANT


def test_any_mix_of_separator_order_and_spare_columns_reads_alike(read):
    draw, rows = random.Random(1), [line.split(",") for line in CLEAN.splitlines()]
    for _ in range(20):
        order, quote = draw.sample(range(6), 6), draw.choice(["", '"'])
        table = [[*row, f"note {i}"] for i, row in enumerate(rows)]
        separator = draw.choice([",", ";", "\t", ", "])
        lines = (separator.join(f"{quote}{row[i]}{quote}" for i in order) for row in table)
        assert read(draw.choice(["\n", "\r\n", "\n\n"]).join(lines)) == MEANT


def test_what_may_be_left_out(read):
    with pytest.warns(RuntimeWarning, match="line 3: an empty count"):
        counts = read("from,to,begin,count\nW-A,A-B,23:30,9\nW-A,A-NA,23:30,\nW-A,A-B,23:45,8.5")
    assert [count[1:] for count in counts] == [((84600, 85500), 9), ((85500, 86400), 8.5)]


def test_a_turn_may_cross_a_wide_junction(tmp_path):
    roads = read_network_file(street(tmp_path, gap=30).with_name("city.net.xml"))
    (tmp_path / "c.csv").write_text("from,to,count\nW-A,B-NB,5")
    assert read_counts(tmp_path / "c.csv", roads) == [(("W-A", "A-B", "B-NB"), None, 5)]


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("W-A", "W-AA", "line 2: from: 'W-AA' is no edge of the network .did you mean 'W-A'"),
        ("-7", "#NAME?", "line 3: from: .* format the column as text"),
        ("W-A", "", "line 2: from: is empty"),
        ("A-B", "B-E", "line 2: to: 'B-E' is no turn from W-A, which leads to"),
        ("35", "-35", "line 3: count: '-35' is negative"),
        ("35", "nan", "line 3: count: 'nan' is not a number"),
        ("1200", "1,200", "line 2: has more cells than the header"),
        ("1200\n-7,A-SA,13:00,14:00,35", "1.200", "could be thousands or a fraction"),
        ("07:00,08:00", "700,800", "more than its lanes can carry"),
        ("07:00,08:00", "0.2917,0.3333", "line 2: end: .* write times as 07:15"),
        ("13:00", "noon", "line 3: begin: 'noon' is no time"),
        ("13:00", "2024-05-14 13:00", "one day at a time"),
        ("-7,A-SA,13:00", "W-A,A-B,07:30", "lines 2 and 3 both count W-A to A-B"),
        ("count", "cars", "it lacks count"),
        ("begin", "approach", "'from' and 'approach' could each be the column from"),
        ("from,", "PK\x03\x04", "is a workbook"),
    ],
)
def test_a_fault_is_named(read, old, new, cause):
    with pytest.raises(lexmpc.InputError, match=cause):
        read(CLEAN.replace(old, new, 1))
