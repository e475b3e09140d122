"""Which roads a drawn region is entered by."""

import pytest
from cities import network_of, scenario_for, street


@pytest.mark.parametrize("reach", [100, 1e5])
def test_a_polygon_has_the_same_gates_whether_it_cuts_the_roads_or_holds_them_all(tmp_path, reach):
    config = street(tmp_path / "city", options="--offset.disable-normalization")
    polygon = [[-reach, -reach], [200 + reach, -reach], [200 + reach, reach], [-reach, reach]]
    network = network_of(scenario_for(config, f"[perimeter]\npolygon = {polygon}"))
    entries = {"W-A", "NA-A", "SA-A", "E-B", "NB-B", "SB-B"}
    assert {gate.edge for gate in network.gates.values()} == entries
