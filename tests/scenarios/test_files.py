"""Scenario files and SUMO configurations, as people write them and get them wrong."""

import gzip

import pytest
from cities import configure, network_of, scenario_for, street

from lexmpc import InputError
from lexmpc.bridge.cli.main import main
from lexmpc.bridge.settings import run_settings
from lexmpc.scenarios.files import options as sumo_options
from lexmpc.scenarios.files.binaries import check_libraries
from lexmpc.scenarios.files.load import load_scenario

CLEAN = 'name = "Köln"\n[grid]\nrows = 2\n[demand]\ngated = "saturated"\n[control]\nmin_green = 6\n'


@pytest.mark.parametrize(
    "data",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-16-be"),
        CLEAN.replace("\n", "\r\n\r\n").encode(),
        CLEAN.replace("grid", "Grid")
        .replace("min_green", "MIN-GREEN")
        .replace("sat", "Sat")
        .encode(),
    ],
)
def test_a_file_reads_however_it_was_saved(tmp_path, data):
    (tmp_path / "a.toml").write_text(CLEAN, encoding="utf-8")
    (tmp_path / "b.TOML").write_bytes(data)
    assert (
        load_scenario(str(tmp_path / "b.TOML")).file == load_scenario(str(tmp_path / "a.toml")).file
    )


def test_a_name_is_the_same_however_its_accents_are_stored(tmp_path):
    (tmp_path / "a.toml").write_text(CLEAN.replace("ö", "o\u0308"), encoding="utf-8")
    assert load_scenario(str(tmp_path / "a.toml")).name == "Köln"


RING = ["J1_1-J1_2", "J1_2-J2_2", "J2_2-J2_1", "J2_1-J1_1"]
LOOP = "".join(f'[links."{RING[i - 1]}"]\nturns = {{"{RING[i]}" = 1}}\n' for i in range(4))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("colums = 3", "unknown key 'colums' (did you mean 'columns'?)"),
        ("exit_limit = nan", "grid.exit_limit: input should be a finite number"),
        ("yellow = true", "grid.yellow: should be a number"),
        ("road_length = [400, 280]", "400 is above 280"),
        ('gates = ["N9"]', "'N9' is no arm"),
        ("[demand]\nungated = -1", "demand.ungated: input should be greater than or equal to 0"),
        ('[demand]\ngated = "saturate"', "did you mean 'saturated'"),
        ("[control]\ncycle = 20", "cycle: 20 s is shorter than"),
        ('[links."J1_1-J1_2"]\nturns = {"J1_2-J2_2" = 0.7}', "turns sum to 0.7, not 1"),
        ('[links."J1_1-J1_2"]\nturns = {"J2_2-J2_1" = 1}', "not to 'J2_2-J2_1'"),
        ('[links."J1_1-J12"]\ngamma = 0.3', "no link 'J1_1-J12' (did you mean 'J1_1-J1_2'?)"),
        ('[links."J1_1-N1"]\nsaturation_flow = 1', "a link that leaves the network"),
        (LOOP, "reaches no exit"),
        ('[agents]\nwest = ["J1_1"]', "J1_2"),
        ("[junctions.J1_1]\nmin_green = [5, 5]", "one for each of 4 phases"),
        ("[grid", "not valid TOML"),
    ],
)
def test_a_bad_scenario_gets_one_message(scenario, tmp_path, capsys, text, cause):
    path = scenario(f'types = ["22", "22"]\n{text}', rows=2)
    assert main(["run", str(path), "--out", str(tmp_path / "out")]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert path.name in line
    assert cause in line
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "either a [grid] table, a [downtown] table or a [sumo] table"),
        (b"format_version = 2\n[grid]", "needs a newer lexmpc"),
        (b"[grid]\nrows = 900\ncolumns = 900", "over 2000 junctions"),
        (b"[grid]\nrows = " + b"9" * 5000, "line 2: the number is too large"),
        (b"[grid]\nroad_length = [1, 0x" + b"F" * 5000 + b"]", "grid.road_length: the number is"),
        ("[grid]\nrows\u00a0= 2".encode(), "no-break"),
        ("name = \u201cTown\u201d\n[grid]".encode(), "curly quotes"),
        (b"```toml\n[grid]\n```", "remove the lines with ```"),
        (b"#" * 2_000_000, "larger than the limit"),
        ("[grid]\n# Köln".encode("cp1252"), "line 2 is in a code page"),
        (b'[sumo]\nconfig = "gone.sumocfg"', "gone.sumocfg does not exist"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_file_that_cannot_be_used(tmp_path, content, cause):
    (tmp_path / "s.toml").write_bytes(content)
    with pytest.raises(InputError) as error:
        load_scenario(str(tmp_path / "s.toml"))
    assert cause in str(error.value)


@pytest.fixture
def city(tmp_path):
    return street(tmp_path / "Città vecchia, 50%")


def test_a_configuration_reads_however_it_was_written(city):
    expected = load_scenario(str(city)).source
    net = city.with_name("city.net.xml")
    city.write_text(
        '<?xml version="1.0" encoding="UTF-8"?>\r\n<c><input><n v=".\\city.net.xml"/>'
        '<routes> city.rou.xml </routes></input><e value="300"/></c>',
        encoding="utf-16",
    )
    assert load_scenario(str(city)).source == expected
    plain = network_of(city)
    net.with_suffix(".xml.gz").write_bytes(gzip.compress(net.read_bytes()))
    assert network_of(configure(city.parent, net_file="city.net.xml.gz")).groups == plain.groups


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"net_file": None}, "net-file: is missing"),
        ({"net_file": "gone.xml"}, "gone.xml does not exist"),
        ({"net_file": "city.rou.xml"}, "not a SUMO network"),
        ({"net_file": "e.xml"}, "it has no lanes"),
        ({"step_lenght": 1}, "did you mean 'step-length'"),
        ({"begin": "noon"}, "begin: 'noon' is not a time"),
        ({"begin": "1:00:00"}, "is not after begin, 3600 s"),
        ({"additional": "<open>"}, "not valid XML"),
    ],
)
def test_a_bad_configuration(city, options, cause):
    with pytest.raises(InputError, match=cause):
        network_of(configure(city.parent, **options))


def test_every_input_file_is_listed(city):
    (city.parent / "more.xml").write_text("<additional/>")
    path = scenario_for(configure(city.parent, '<include href="more.xml"/>'), "")
    names = {file.name for file in load_scenario(str(path)).files}
    assert names == {
        "city.toml",
        "city.sumocfg",
        "city.net.xml",
        "city.rou.xml",
        "city.add.xml",
        "more.xml",
    }


def test_a_number_too_long_to_print_is_refused_by_name():
    with pytest.raises(InputError, match=r"^seed: .* not a number that large"):
        run_settings({"scenario": "saturated", "seed": 10**5000})


def test_a_missing_library_names_its_package():
    loader = (
        "sumo: error while loading shared libraries: libGL.so.1: cannot open shared object file"
    )
    with pytest.raises(RuntimeError, match="apt-get install libgl1"):
        check_libraries(loader)


def test_sumos_options_survive_a_damaged_cache(tmp_path, monkeypatch):
    monkeypatch.setattr(sumo_options, "_KEPT_IN", tmp_path)
    ask = sumo_options.known_options.__wrapped__
    known = ask()
    assert known["e"] == ("end", "TIME")
    assert ask() == known
    (kept,) = tmp_path.iterdir()
    kept.write_bytes(kept.read_bytes()[:99])
    assert ask() == known
