"""A configuration means to lexmpc what it means to SUMO, which gives the right values here."""

import gzip
import shutil
import xml.etree.ElementTree as ET
from pathlib import Path

import pandas as pd
import pytest
from cities import configure, network_of, street

from lexmpc import InputError
from lexmpc.scenarios.files import sumocfg
from lexmpc.scenarios.files.binaries import run_tool
from lexmpc.scenarios.files.load import load_scenario, relocated

HAMBURG = Path(__file__).parents[3] / "shared" / "networks" / "hamburg"
VANS = '<flow id="van" from="W-A" to="B-E" begin="0" end="60" period="20"/>'


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    return street(tmp_path_factory.mktemp("street")).parent


@pytest.fixture
def folder(built, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(built, tmp_path / "city"))
    return tmp_path / "city"


@pytest.fixture
def like_sumo(run, tmp_path):
    """Runs a configuration, and asserts that its trips are those of SUMO alone."""

    def check(config, *args, plain=None):
        result = run(config, strategy="native", sumo_args=args)
        own = f"--seed 1 --tripinfo-output.write-unfinished --tripinfo-output {tmp_path}/t.xml"
        run_tool("sumo", ["-c", str(plain or config), *own.split(), *args], tmp_path / "city", "")
        expected = {
            e.get("id"): float(e.get("timeLoss")) + float(e.get("departDelay"))
            for e in ET.parse(tmp_path / "t.xml").iter("tripinfo")
        }
        result.trips = pd.read_csv(result.folder / "trips.csv.gz", index_col="vehicle")
        assert len(expected) > 10
        assert result.trips["delay_s"].to_dict() == pytest.approx(expected, abs=0.006)
        return result

    return check


def test_variables_and_the_home_folder(folder, like_sumo, monkeypatch):
    (folder / "vans.xml").write_text(f"<routes>{VANS}</routes>")
    for name, value in {"HOME": folder, "END": "0:01:40", "FILES": "city.rou.xml"}.items():
        monkeypatch.setenv(name, str(value))
    monkeypatch.delenv("SUMO_HOME", raising=False)
    config = configure(
        folder,
        route_files="${FILES},~/vans${UNSET_ON_PURPOSE}.xml",
        additional_files="${SUMO_HOME}/data/emissions/MMPEVEM/VW_ID3.xml",
        end="${END}",
        summary_output="~/summary-${PID}.xml",
    )
    result = like_sumo(config)
    assert (result["duration_s"], "van.0" in result.trips.index) == (100, True)
    (written,) = (result.folder / "sumo/outputs").iterdir()
    assert written.stem.removeprefix("summary-").isdigit()


def linked_study(folder):
    (folder / "study").mkdir()
    configure(folder / "study", net_file="../city.net.xml", route_files="../city.rou.xml", end=90)
    (folder.parent / "link").symlink_to(folder / "study")
    return folder.parent / "link" / "city.sumocfg"


def test_the_parent_of_a_link_is_its_targets(folder, like_sumo):
    like_sumo(linked_study(folder))


def test_names_mean_the_same_on_a_machine_without_the_links_and_variables(folder, monkeypatch):
    config = linked_study(folder)
    config.write_text(config.read_text().replace('"90"', '"${END}"'))
    monkeypatch.setenv("END", "70")
    here = load_scenario(str(config))
    copies = {path: shutil.copy(path, folder.parent / path.name) for path in here.files}
    config.parent.unlink()
    shutil.rmtree(folder)
    monkeypatch.chdir(folder.parent)
    monkeypatch.setenv("END", "10")
    with relocated(copies, here.facts):
        assert load_scenario(str(config)).source == here.source


@pytest.mark.parametrize(
    "args", ["+a vans.xml -e90", "+route-files=vans.xml -We=90", "-a city.add.xml,vans.xml -e 90"]
)
def test_arguments_as_sumo_takes_them(folder, like_sumo, args):
    vans = VANS.replace("<flow", '<flow type="van"')
    (folder / "vans.xml").write_text(f"<routes>{vans}</routes>")
    result = like_sumo(configure(folder, '<vType id="van" vClass="delivery"/>'), *args.split())
    assert (result["duration_s"], result["modes"]["delivery"]["count"]) == (90, 3)


@pytest.mark.parametrize(
    ("options", "duration"),
    [
        ({"end": 150}, 50),
        ({"end": 150, "begin": 20}, 50),
        ({"end": 60, "begin": 0, "load_state.offset": 100}, 60),
    ],
)
def test_a_run_from_a_saved_state(folder, like_sumo, options, duration):
    save = "-c city.sumocfg -e 101 -H --save-state.times 100 --save-state.files state.xml.gz"
    run_tool("sumo", save.split(), folder, "")
    result = like_sumo(configure(folder, load_state="state.xml.gz", **options))
    assert result["duration_s"] == duration
    assert result.trips["time_spent_s"].min() > 0 > result.trips["due_s"].min()
    last = pd.read_csv(result.folder / "timeseries.csv").iloc[-1]
    for key in ("vehicles_served", "vehicles_in_network", "vehicles_waiting"):
        assert result[key] == last[key]


@pytest.mark.parametrize(
    "parameter", ['"has.tripinfo.device" value="false"', '"device.tripinfo.probability" value="0"']
)
def test_no_type_escapes_the_count(folder, like_sumo, parameter):
    plain = configure(folder, end=90).rename(folder / "plain.sumocfg")
    shy = f'<vType id="DEFAULT_VEHTYPE"><param key={parameter}/></vType>'
    like_sumo(configure(folder, shy, end=90), plain=plain)


@pytest.mark.parametrize(
    ("declared", "saved", "word"),
    [
        ("GBK", "gbk", "中山路"),
        ("Shift_JIS", "cp932", "表参道①"),
        ("KOI8-R", "koi8-r", "Арбат"),
        ("ISO-8859-1", "latin-1", "Köln"),
        ("ISO-8859-1", "utf-8-sig", "Köln"),
        ("UTF-8", "utf-16", "Köln"),
        ("UTF-16", "utf-8", "Köln"),
    ],
)
def test_files_in_any_encoding(folder, like_sumo, declared, saved, word):
    texts = {
        "city.net.xml": (folder / "city.net.xml").read_text().partition("?>")[2],
        "city.rou.xml": (folder / "city.rou.xml").read_text(),
        "city.add.xml": '<additional><inductionLoop id="d" lane="W-A_0" pos="9" file="d.xml"/>'
        "</additional>",
        "city.sumocfg": configure(folder, "", end=60).read_text() + f"<!-- {word} -->",
    }
    (folder / "plain").mkdir()
    for name, text in texts.items():
        renamed = text.replace("W-A", word).replace('"f0"', f'"{word}"')
        (folder / "plain" / name).write_text(renamed, "utf-8")
        (folder / name).write_text(f'<?xml version="1.0" encoding="{declared}"?>{renamed}', saved)
    result = like_sumo(folder / "city.sumocfg", plain=folder / "plain/city.sumocfg")
    assert f"{word}.0" in result.trips.index
    assert pd.read_csv(result.folder / "links.csv")[word].max() > 0


def test_every_output_lands_in_the_runs_folder(folder, run):
    additional = f"""<route id="r" edges="W-A A-B"/>
    <vType id="own"><param key="device.ssm.file" value="own-conflicts.xml"/></vType>
    {VANS.replace("<flow", '<flow type="own"')}
    <calibrator id="c" edge="W-A" pos="50" output="calibrator.xml">
      <flow begin="0" end="60" route="r" speed="13"/></calibrator>
    <include href="more/more.xml"/>"""
    (folder / "more").mkdir()
    (folder / "more/more.xml").write_text(
        '<additional><edgeData id="e" file="../e.xml"/></additional>'
    )
    options = {
        "device.ssm.probability": 1,
        "device.ssm.file": folder / "conflicts.xml",
        "statistic-output": "totals.xml",
        "tripinfo-output": "trips.csv",
        "personinfo-output": "nobody.xml",
    }
    config = configure(folder, additional, end=30, **options)
    before = set(folder.rglob("*"))
    result = run(config, strategy="native")
    assert set(folder.rglob("*")) == before
    names = "calibrator.xml conflicts.xml e.xml own-conflicts.xml totals.xml trips.csv.xml"
    assert sorted(path.name for path in (result.folder / "sumo/outputs").iterdir()) == names.split()
    assert result["warnings"] == [
        "tripinfo-output was written as XML, since the results are read from it."
    ]


@pytest.mark.parametrize(
    ("options", "warned"),
    [
        ({}, True),
        ({"meso_junction_control": "true"}, False),
        ({"meso_junction_control": "true", "meso_tls_penalty": 1}, True),
    ],
)
def test_a_mesoscopic_run_warns_exactly_if_red_lights_stop_nobody(folder, run, options, warned):
    red = '<tlLogic id="B" programID="red" type="static"><phase duration="1" state="GGGGGGGGGGGG"/>'
    red += '<phase duration="999" state="rrrrrrrrrrrr"/></tlLogic>'
    routes = '<routes><trip id="car" depart="0" from="A-B" to="B-E"/></routes>'
    (folder / "city.rou.xml").write_text(routes)
    result = run(configure(folder, red, mesosim="true", end=900, **options), strategy="native")
    assert any("meso-junction-control" in text for text in result["warnings"]) == warned
    assert result["vehicles_served"] == warned


@pytest.mark.skipif(not HAMBURG.exists(), reason="needs the shared networks")
def test_a_preview_of_a_city_whose_lane_queues_crash_sumo(command):
    (config,) = HAMBURG.glob("*.sumocfg")
    done = command("run", config, "--strategy", "native", "--meso", "--duration", 100)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize(
    ("options", "args", "cause"),
    [
        ({"end": "${UNSET_ON_PURPOSE}"}, "", "end: has no value .the variable UNSET_ON_PURPOSE"),
        ({"route_files": "${UNSET_ON_PURPOSE}/a.xml"}, "", "a.xml does not exist .the variable"),
        ({"route_files": "a%00.xml"}, "", "does not exist"),
        ({"route_files": "x" * 999}, "", "does not exist"),
        ({"e": 20}, "", "end: is given twice"),
        ({"end": "8:00:00:00"}, "", "end: 691200 s is over the limit of 7 days"),
        ({"load_state": "city.rou.xml"}, "", "not a state that SUMO saved"),
        ({}, "+end 5", "end is no list"),
        ({}, "-c city.sumocfg", "the configuration is the scenario itself"),
    ],
)
def test_what_is_refused(folder, run, options, args, cause):
    with pytest.raises(InputError, match=cause):
        run(configure(folder, **options), strategy="native", sumo_args=args.split())


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b'<?xml version="1.0" encoding="Klingon"?><routes/>', "encoding 'Klingon' is unknown"),
        (b'<?xml version="1.0" encoding="hex"?><routes/>', "encoding 'hex' is unknown"),
        ("<routes>\n\n<!-- Köln --></routes>".encode("cp1252"), "line 3 is not UTF-8 text"),
    ],
)
def test_a_file_that_cannot_be_decoded(folder, content, cause):
    (folder / "city.rou.xml").write_bytes(content)
    with pytest.raises(InputError, match=f"city.rou.xml: .*{cause}"):
        load_scenario("city.sumocfg")


def test_a_networks_size_is_that_unpacked(folder, monkeypatch):
    data = (folder / "city.net.xml").read_bytes()
    (folder / "net.gz").write_bytes(gzip.compress(data[:-99]) + gzip.compress(data[-99:]))
    config = configure(folder, net_file="net.gz")
    monkeypatch.setattr(sumocfg, "MAX_NETWORK_BYTES", len(data))
    assert len(network_of(config).signals) == 2
    monkeypatch.setattr(sumocfg, "MAX_NETWORK_BYTES", len(data) - 1)
    with pytest.raises(InputError, match="larger than the limit"):
        load_scenario(str(config))
