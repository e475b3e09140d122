"""Every command and example of the user guide, in its order, on runs that are cut short."""

import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
from cities import street

from lexmpc.bridge.cli.main import main
from lexmpc.results.report import writing

GUIDE = Path(__file__).parents[1] / "docs" / "guide"
SHORTER = {
    "run": "--duration 120",
    "compare": "--duration 120 --seeds 1 --jobs 1",
    "tune": "--duration 60 --seeds 1 --jobs 1",
    "retime": "--duration 120 --simulations 2 --seeds 1 --jobs 1",
}


def crossroads():
    """As OpenStreetMap exports two streets that meet at a signal."""
    ends = {2: (50.003, 8), 3: (49.997, 8), 4: (50, 8.004), 5: (50, 7.996)}
    nodes = '<node id="1" lat="50" lon="8"><tag k="highway" v="traffic_signals"/></node>'
    nodes += "".join(f'<node id="{i}" lat="{lat}" lon="{lon}"/>' for i, (lat, lon) in ends.items())
    ways = "".join(
        f'<way id="{a}"><nd ref="{a}"/><nd ref="1"/><nd ref="{a + 1}"/>'
        f'<tag k="highway" v="secondary"/><tag k="name" v="Street {a}"/></way>'
        for a in (2, 4)
    )
    return f'<osm version="0.6">{nodes}{ways}</osm>'


@pytest.mark.parametrize("page", ["paper", "city", "protect", "retime", "extend"])
def test_a_page_works_as_it_is_printed(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.setattr(writing, "MAX_DRAWN_CASES", 0)
    Path("map.osm").write_text(crossroads())
    if page == "retime":
        street(tmp_path)
    blocks = re.findall(r"(.*?)```(\w+)\n(.*?)```", (GUIDE / f"{page}.md").read_text(), re.DOTALL)
    assert len(blocks) >= 3
    for before, language, text in blocks:
        if language == "sh" and text.startswith("lexmpc"):
            for _, command, *args in map(shlex.split, text.splitlines()):
                assert main([command, *args, *SHORTER.get(command, "").split()]) == 0, text
        elif language == "sh":
            subprocess.run(["bash", "-ec", text], check=True)
        elif names := re.findall(r"`(\w+\.(?:py|toml))`", before):
            short = "\n[settings]\nduration = 60\n" * ("scenarios =" in text)
            Path(names[-1]).write_text(text + short)
        else:
            exec(text, {})


def test_it_stays_short():
    assert sum(len(page.read_text().split()) for page in GUIDE.glob("*.md")) <= 8000
