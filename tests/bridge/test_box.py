"""A junction into which the last vehicle of a full street reaches back, in SUMO."""

import pytest
from cities import RECORD_LIGHTS, configure, lights_shown, spells

from lexmpc.scenarios.files.binaries import run_tool

GRID = (
    "--grid --grid.number 2 --grid.length 130 --grid.attach-length 200 --default.lanenumber 2 "
    "--tls.set A0,A1,B0,B1 --no-turnarounds -o city.net.xml"
)
LONG = '<vType id="long" length="9"/>'
BLOCKED = range(60, 130)


def block(folder, *, is_blocked):
    """Two cars stand in the left lane just east of A0, the second with its rear in the junction."""
    run_tool("netgenerate", GRID.split(), folder, "test")
    standing = "".join(
        f'<trip id="{end}" type="long" from="left0A0" to="A0B0" depart="{i}" departLane="1">'
        f'<stop lane="A0B0_1" startPos="0" endPos="{end}" until="{BLOCKED.stop}"/></trip>'
        for i, end in enumerate([13, 1] * is_blocked)
    )
    flows = "".join(
        f'<flow id="{a}" from="{a}" to="{b}" begin="30" end="200" period="4" departLane="free"/>'
        for a, b in (("left0A0", "B0right0"), ("bottom0A0", "A1top0"), ("top0A1", "A0bottom0"))
    )
    (folder / "city.rou.xml").write_text(f"<routes>{LONG}{standing}{flows}</routes>")
    return configure(folder, RECORD_LIGHTS, end=600)


@pytest.mark.parametrize("sensing", ["exact", "loops"])
@pytest.mark.parametrize("is_blocked", [True, False])
def test_no_further_phase_piles_in(tmp_path, run, sensing, is_blocked):
    config = block(tmp_path, is_blocked=is_blocked)
    whole, without = (
        run(config, strategy="adaptive", sensing=sensing, without=x) for x in ("nothing", "rings")
    )
    assert whole["vehicles_in_network"] == 0
    if is_blocked:
        longest = [
            max(seconds for _, seconds in spells(lights_shown(x)["A0"][: BLOCKED.stop][30:]))
            for x in (whole, without)
        ]
        assert 50 <= longest[0] <= 52
        assert longest[1] < 30
    else:
        assert lights_shown(whole) == lights_shown(without)
