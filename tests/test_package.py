"""lexmpc as it is installed: the built wheel outside the checkout, and `make install`."""

import os
import re
import shutil
import subprocess
import sys
import venv
import zipfile
from pathlib import Path

import pytest
from cities import street

ROOT = Path(__file__).parents[1]
FOLDERS = ("bridge", "controller", "results", "scenarios")
SCRIPT = """\
import lexmpc

class Mine:
    def choose(self, signal: lexmpc.Signal) -> int:
        return signal.phase

seed: int = lexmpc.run("saturated", Mine, metering="pi", beta=0.1, min_green=7, seed=2).seed
lexmpc.compare("saturated", ["fixed", Mine(), {"strategy": Mine, "gain": 2}], timeout=60)
with lexmpc.Simulation("saturated", duration=600) as sim:
    sim.step(lexmpc.solve(sim.state, solver="central"))
lexmpc.attach(object(), "city.sumocfg", "adaptive", gamma=0.3).step()
print(lexmpc.__version__.upper())
lexmpc.run("saturated", gama=0.3)  # call-arg
lexmpc.compare("saturated", horizon="four")  # arg-type
lexmpc.Simulation("saturated", duraton=60)  # call-arg
sim.state.acumulation  # attr-defined
"""


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """The wheel's content, which must be all of the four folders."""
    source, site = (tmp_path_factory.mktemp(name) for name in ("source", "site"))
    for name in FOLDERS:
        shutil.copytree(
            ROOT / name, source / name, ignore=shutil.ignore_patterns("__pycache__", "published")
        )
    expected = {
        f"lexmpc/{path.relative_to(source).as_posix().removeprefix(top)}"
        for path in source.rglob("*")
        for top in ("", "bridge/public/")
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
    # Numba's machine code, where the checkout has it, spares half a minute.
    for compiled in ROOT.glob("controller/**/__pycache__/*.nb[ic]"):
        cache = site / "lexmpc" / compiled.parent.relative_to(ROOT)
        if cache.parent.is_dir():
            cache.mkdir(exist_ok=True)
            shutil.copy(compiled, cache)
    for path in ROOT.glob("controller/**/*.py"):
        shutil.copystat(path, site / "lexmpc" / path.relative_to(ROOT))
    return site


def test_the_manuals_examples_run_from_the_wheel_beside_a_users_controller_py(site, tmp_path):
    examples = ROOT / "docs/examples"
    shutil.copytree(examples, tmp_path, dirs_exist_ok=True)
    (tmp_path / "controller.py").write_text("raise SystemExit('the user file was imported')")
    printed = "".join(
        (ROOT / "docs" / page).read_text()
        for page in ("library.md", "python.md", "reference/own-strategy.md")
    )
    names = [path.name for path in examples.glob("*.py") if path.read_text() in printed]
    assert len(names) >= 6
    code = (
        "import lexmpc.results.report.writing as report, runpy; report.MAX_DRAWN_CASES = 0\n"
        f"for name in {sorted(names)}: runpy.run_path(name, run_name='__main__')\n"
        "print(report.__file__)"
    )
    programs = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    done = subprocess.run(
        [sys.executable, "-c", code, street(tmp_path / "city")],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": str(site), "PATH": programs},
        capture_output=True,
        text=True,
        check=False,
    )
    assert done.returncode == 0, done.stderr
    assert "GatePolicy" in done.stdout
    assert "The last vehicle arrived" in done.stdout
    assert done.stdout.splitlines()[-1].startswith(str(site))


def test_a_stale_sumo_home_does_no_harm(site, tmp_path):
    subprocess.run(
        [sys.executable, "-m", "lexmpc", "run", "saturated", "--strategy=native", "--duration=1"],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": str(site), "SUMO_HOME": str(tmp_path / "stale")},
        check=True,
    )


def test_a_type_checker_sees_the_keywords_after_either_install(site, tmp_path):
    """In an environment with nothing else, so that mypy need not read pandas and the rest."""
    venv.create(tmp_path / "venv", symlinks=True)
    (packages,) = tmp_path.glob("venv/lib/*/site-packages")
    (tmp_path / "script.py").write_text(SCRIPT)
    lines = enumerate(SCRIPT.splitlines(), 1)
    expected = [(str(n), line.split("# ")[1]) for n, line in lines if "#" in line]

    def errors():
        command = ["-m", "mypy", "--strict", "--python-executable=venv/bin/python", "script.py"]
        environment = {k: v for k, v in os.environ.items() if k not in ("PYTHONPATH", "MYPYPATH")}
        done = subprocess.run(
            [sys.executable, *command], cwd=tmp_path, env=environment, capture_output=True
        )
        return re.findall(r"script.py:(\d+): error: .*\[(.*)\]\n", done.stdout.decode())

    show_tree = ["--eval", "shown: ; $(SHOW_TREE)", "shown", f"BIN={tmp_path / 'venv/bin'}"]
    subprocess.run(["make", "--silent", *show_tree], cwd=ROOT, check=True)
    assert errors() == expected
    (packages / "lexmpc-tree.pth").unlink()
    shutil.copytree(site, packages, dirs_exist_ok=True)
    assert errors() == expected
