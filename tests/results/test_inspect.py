"""The map of `lexmpc inspect`."""

import itertools
import json
import subprocess
from pathlib import Path

import numpy as np
import pytest
import sumolib
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import PolyCollection
from PIL import Image

from lexmpc.bridge.cli.main import main
from lexmpc.bridge.sensing.mapping import network_map
from lexmpc.bridge.sensing.modelling import Model
from lexmpc.bridge.sensing.overview import draw_map
from lexmpc.scenarios.build import build
from lexmpc.scenarios.files.load import load_scenario


def generated(folder, *options):
    command = [sumolib.checkBinary("netgenerate"), "--grid", "--grid.number", "2", *options]
    subprocess.run([*command, "-o", folder / "n.net.xml"], check=True, capture_output=True)
    config = folder / "c.sumocfg"
    config.write_text('<configuration><net-file value="n.net.xml"/></configuration>')
    return str(config)


def built(scenario, folder):
    (folder / "built").mkdir()
    setup = build(load_scenario(str(scenario)), folder / "built")
    return setup, Model(setup)


@pytest.fixture(scope="module")
def unsignalled(tmp_path_factory):
    return generated(tmp_path_factory.mktemp("plain"))


@pytest.fixture(scope="module")
def grid(tmp_path_factory):
    folder = tmp_path_factory.mktemp("grid")
    (folder / "grid.toml").write_text("[grid]\nrows = 2\ncolumns = 2\n")
    setup, model = built(folder / "grid.toml", folder)
    figure = draw_map(setup, model, {}, vector=False)
    return setup.network, figure.axes[0]


def test_every_id_is_on_the_map_and_covers_no_other(grid):
    network, axes = grid
    shown = set()
    for text in axes.texts:
        road, slash, turns = text.get_text().partition("/")
        shown |= {road + slash + turn for turn in turns.split(",")}
    assert shown == {*network.links, *network.signals, *network.gates}
    renderer = FigureCanvasAgg(axes.figure).get_renderer()
    boxes = [text.get_window_extent(renderer) for text in axes.texts]
    assert not any(a.overlaps(b) for a, b in itertools.combinations(boxes, 2))


def test_each_link_has_an_arrow_that_points_to_its_end(grid):
    network, axes = grid
    heads = [
        path.vertices[:3]
        for collection in axes.collections
        if isinstance(collection, PolyCollection)
        for path in collection.get_paths()
    ]
    for name in network.links:
        start, *_, end = np.array(network.groups[name].shape)
        tip, *base = min(heads, key=lambda h: np.hypot(*(h[0] - 0.28 * start - 0.72 * end)))
        assert np.dot(tip - np.mean(base, axis=0), end - start) > 0


@pytest.mark.parametrize("lefthand", [False, True])
def test_the_side_of_the_road_is_recorded(tmp_path, lefthand):
    setup, model = built(generated(tmp_path, "--lefthand", json.dumps(lefthand)), tmp_path)
    assert network_map(setup.network, model)["lefthand"] is lefthand


@pytest.mark.parametrize(("name", "kind"), [("map.JPG", "JPEG"), ("v1.2/c-map.png", "PNG")])
def test_a_network_without_signals_is_drawn_as_asked(tmp_path, unsignalled, name, kind):
    assert main(["inspect", unsignalled, "--out", str(tmp_path / Path(name).parts[0])]) == 0
    assert Image.open(tmp_path / name).format == kind


def test_another_format_or_a_file_in_the_way_is_refused(tmp_path, unsignalled, capsys):
    (tmp_path / "notes").write_text("mine")
    for name, cause in (("map.docx", "cannot be a .docx file"), ("notes", "exists already")):
        assert main(["inspect", unsignalled, "--out", str(tmp_path / name)]) == 2
        assert cause in capsys.readouterr().err
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]
