"""`--lean` leaves out the junctions' tables and the replay, and nothing else."""

from cities import scenario_for, street

import lexmpc


def test_it_changes_no_figure_and_the_report_says_what_is_missing(tmp_path):
    config, settings = street(tmp_path / "city"), {"duration": 150, "warm_up": 30}
    whole = lexmpc.run(config, "gap-out", out=tmp_path / "whole", **settings)
    lean = lexmpc.run(config, "gap-out", lean=True, out=tmp_path / "lean", **settings)

    def figures(run):
        return {key: value for key, value in run.summary.items() if not key.endswith("_seconds")}

    assert figures(lean) == figures(whole)
    left_out = {x.name for x in whole.folder.iterdir()} - {x.name for x in lean.folder.iterdir()}
    assert {"positions.bin.gz", "junctions.csv"} <= left_out
    lexmpc.report(lean.folder)
    page = next(lean.folder.rglob("*.html")).read_text()
    assert "the runs were lean" in page
    assert "--lean" in page


def test_a_users_parameter_of_that_name_stays_the_users(tmp_path):
    class Mine:
        def __init__(self, lean="none"):
            given.append(lean)

        def choose(self, signal):
            return signal.phase

    given, path = [], scenario_for(street(tmp_path / "city"), "")
    run = lexmpc.run(path, Mine, lean="left", duration=10, out=tmp_path / "run")
    assert given == ["left"]
    assert (run.folder / "positions.bin.gz").exists()
