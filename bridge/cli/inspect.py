"""`lexmpc inspect`."""

from __future__ import annotations

import json
import re
import sys
import tempfile
from pathlib import Path

import click

from lexmpc.bridge.settings import RunSettings
from lexmpc.controller.errors import InputError
from lexmpc.controller.userfiles import validate

_FORMATS = ("png", "pdf", "svg", "jpg", "jpeg", "tif", "tiff", "webp", "eps")


@click.command("inspect")
@click.argument("scenario")
@click.option("--cycle", type=float, help="The common cycle in seconds.")
@click.option(
    "--metering",
    type=click.Choice(["auto"], case_sensitive=False),
    help="Show the gates that this law finds where none are drawn, and the rings that it watches.",
)
@click.option(
    "--json", "as_json", is_flag=True, help="Print JSON, and draw no map unless --out is given."
)
@click.option(
    "--out",
    type=click.Path(path_type=Path),
    help="A new .png, .jpg, .pdf or .svg file, or a folder, for the map.",
)
def command(
    scenario: str, cycle: float | None, metering: str | None, as_json: bool, out: Path | None
) -> None:
    """What the controller sees: links, phases, gates and agents, and a map."""
    validate(RunSettings, {"scenario": scenario, "cycle": cycle}, "")

    from lexmpc.bridge.sensing.inspection import as_text, describe
    from lexmpc.bridge.sensing.modelling import Model
    from lexmpc.scenarios.build import build
    from lexmpc.scenarios.files.load import load_scenario

    loaded = load_scenario(scenario)
    path = None if as_json and not out else _map_path(out, loaded.name)
    with tempfile.TemporaryDirectory() as scratch:
        setup = build(loaded, Path(scratch), cycle=cycle, find_gates=bool(metering))
    model = Model(setup)
    description = describe(setup, model)
    click.echo(json.dumps(description, indent=1) if as_json else as_text(description))
    if path:
        from lexmpc.bridge.sensing.overview import map_file
        from lexmpc.results.store.stored import write_whole

        image = map_file(setup, model, description["agents"], path.suffix[1:].lower())
        try:
            write_whole(path, image)
        except OSError as error:
            raise InputError(f"{path}: cannot be written: {error.strerror}") from None
        click.echo(f"\nMap: {path}", err=as_json)


def _map_path(out: Path | None, name: str) -> Path:
    if out and not out.is_dir():
        kind = out.suffix[1:].lower()
        if out.exists():
            raise InputError(f"{out}: exists already; choose another --out")
        if kind in _FORMATS:
            return out
        if kind.isalpha():
            raise InputError(
                f"{out}: a map cannot be a {out.suffix} file; choose one of "
                f"{', '.join(_FORMATS)}, or a folder that exists or has no such ending"
            )
    name = name.encode(sys.getfilesystemencoding(), "replace").decode(sys.getfilesystemencoding())
    stem, number = re.sub(r"[^\w-]", "_", name) + "-map", 1
    path = (out or Path("runs")) / f"{stem}.png"
    while path.exists():
        number += 1
        path = path.with_name(f"{stem}-{number}.png")
    return path
