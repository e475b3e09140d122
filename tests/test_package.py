"""The built wheel, outside the checkout."""

import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

ROOT = Path(__file__).parents[1]
FOLDERS = ("bridge", "controller", "results", "scenarios")


def test_the_wheel_holds_everything_and_runs_beside_a_users_controller_py(tmp_path):
    source, site, work = (tmp_path / name for name in ("source", "site", "work"))
    for name in FOLDERS:
        shutil.copytree(
            ROOT / name, source / name, ignore=shutil.ignore_patterns("__pycache__", "published")
        )
    expected = {
        f"lexmpc/{path.relative_to(source).as_posix().removeprefix('bridge/public/')}"
        for path in source.rglob("*")
        if path.is_file()
    }
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, source)
    subprocess.run(
        [sys.executable, "-m", "build", "--wheel", "--no-isolation"],
        cwd=source,
        check=True,
        capture_output=True,
    )
    with zipfile.ZipFile(next(source.glob("dist/*.whl"))) as wheel:
        assert {name for name in wheel.namelist() if name.startswith("lexmpc/")} == expected
        wheel.extractall(site)

    work.mkdir()
    (work / "controller.py").write_text("raise SystemExit('the user file was imported')")
    code = (
        "import lexmpc; lexmpc.run('saturated', 'fixed', duration=5); print(lexmpc.bridge.__file__)"
    )
    environment = os.environ | {"PYTHONPATH": str(site), "SUMO_HOME": str(work / "stale")}
    done = subprocess.run(
        [sys.executable, "-c", code],
        cwd=work,
        env=environment,
        check=True,
        capture_output=True,
        text=True,
    )
    assert done.stdout.startswith(str(site))
