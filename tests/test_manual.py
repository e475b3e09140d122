"""The manual's examples work as they are printed, and its links lead somewhere."""

import json
import re
from pathlib import Path

import pytest

from lexmpc.bridge.batch.experiment import read_experiment
from lexmpc.bridge.cli.main import main

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (DOCS / page).read_text(), re.DOTALL)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings}


def test_the_scenario_with_its_overrides(tmp_path, capsys):
    path = tmp_path / "small.toml"
    path.write_text("\n".join(blocks("reference/scenarios.md", "toml")))
    assert main(["inspect", str(path), "--json"]) == 0
    seen = json.loads(capsys.readouterr().out)
    assert seen["links"]["J1_2-J1_1"]["saturation_flow"] == 1.5
    assert (list(seen["agents"]), list(seen["left_alone"])) == (["west", "east"], ["J2_3"])


def test_the_experiment(tmp_path):
    path = tmp_path / "experiment.toml"
    path.write_text(blocks("reference/batches.md", "toml")[0])
    (tmp_path / "mine.py").write_text("class Mine:\n    def step(self, state): ...")
    assert list(read_experiment(path).seeds) == [11, 12, 13]


def test_the_snapshot(tmp_path, capsys):
    path = tmp_path / "cycle.json"
    path.write_text(blocks("reference/solve.md", "json")[0])
    assert main(["solve", str(path), "--solver", "central"]) == 0
    # 50 s of green at 0.5 veh/s.
    assert json.loads(capsys.readouterr().out)["outflow"]["in"] == pytest.approx(25, abs=1e-3)


def test_the_librarys_examples_are_short_and_are_the_files_that_the_wheel_runs():
    files = [path.read_text() for path in DOCS.glob("examples/*.py")]
    assert all(block in files for block in blocks("library.md", "python"))
    assert (DOCS / "examples/own_laws.py").read_text() in blocks(
        "reference/own-strategy.md", "python"
    )
    for page in DOCS.rglob("*.md"):
        assert all(block.count("\n") < 25 for block in blocks(page, "python")), page


def test_the_librarys_speeds_are_the_measured_ones():
    stored = [path.read_text() for path in sorted(ROOT.glob("results/published/library/*.json"))]
    measured = re.findall(r'"(?:steps_per_second|times_sumo)": ([\d.]+)', "".join(stored))
    assert len(measured) == 5
    assert re.findall(r"\| ([\d.]+) \|\n", (DOCS / "library.md").read_text()) == measured


def test_links_lead_to_files_and_headings_that_exist():
    broken = []
    for page in (ROOT / "README.md", *DOCS.rglob("*.md")):
        for link in re.findall(r"\]\((?!https?:)([^)]+)\)", page.read_text()):
            file, _, heading = link.partition("#")
            target = page.parent / file if file else page
            if not target.exists() or (heading and heading not in anchors(target)):
                broken.append(f"{page.name}: {link}")
    assert not broken
