"""The options that SUMO gets for a run."""

from __future__ import annotations

from dataclasses import dataclass, replace
from pathlib import Path

from lexmpc.bridge.settings import RunSettings
from lexmpc.bridge.sumo.actuated import write_actuated
from lexmpc.bridge.sumo.loops import with_loops
from lexmpc.controller.law import Actuation
from lexmpc.controller.settings import Detection
from lexmpc.scenarios.build import Setup
from lexmpc.scenarios.files.staging import stage
from lexmpc.scenarios.files.sumocfg import SumoConfig

# These would move, rename or thin out the outputs that the results are read from, or take the
# simulation out of our hands.
_DROPPED = (
    *("output-prefix", "output-suffix", "output.format", "human-readable-time", "device.tripinfo."),
    *("tripinfo-output.", "no-warnings", "aggregate-warnings", "language", "log.", "random"),
    *("remote-port", "num-clients", "game", "start", "quit-on-end", "max-depart-delay"),
    *(
        "configuration-file",
        "save-configuration",
        "save-template",
        "save-schema",
        "help",
        "version",
    ),
)
UNRECORDED = ("-c", "run.sumocfg", "--no-warnings", "--duration-log.disable")
"""In place of a `Launch`'s arguments: the same traffic, without the outputs."""
_TRIP_OUTPUTS = ("tripinfo-output", "personinfo-output")
# Handed out by quota, the device draws no random number that another device would have got.
_EMISSIONS = {
    "device.emissions.probability": "1",
    "device.emissions.deterministic": "true",
    "emissions.volumetric-fuel": "false",
}


@dataclass(frozen=True)
class TripFiles:
    """Where SUMO records trips, and whether each has its emissions."""

    paths: list[Path]
    emissions: bool
    own_statistics: Path | None
    """Where the configuration asks for SUMO's statistics too."""


@dataclass(frozen=True)
class Launch:
    args: list[str]
    tripinfo: TripFiles
    warnings: list[str]


def prepare(
    setup: Setup,
    settings: RunSettings,
    folder: Path,
    actuation: Actuation | None,
    sensors: Detection,
) -> Launch:
    """Write `folder/run.sumocfg`, and return the arguments that run it from `folder`."""
    config, warnings = setup.config, []
    if config.seconds("max-depart-delay", -1) >= 0:
        warnings.append("max-depart-delay was ignored: every due vehicle waits and counts.")
    values = {key: value for key, value in config.values.items() if not _is_dropped(key)}
    values |= {"seed": str(settings.seed), "no-step-log": "true"}
    if setup.duration:
        values["end"] = f"{setup.begin + setup.duration:.3f}"
    # A configuration's own teleport time is overruled; one that is passed as an argument is not.
    passed = (
        *settings.sumo_args,
        *(setup.scenario.file.sumo.args if setup.scenario.file.sumo else ()),
    )
    if not any(word.partition("=")[0] == "--time-to-teleport" for word in passed):
        values["time-to-teleport"] = "-1"
    warnings += _overruled(setup, settings)
    if settings.meso:
        values |= {"mesosim": "true", "meso-junction-control": "true"}
        # Queues by lane crash SUMO 1.28 in some real networks' junctions.
        if not setup.scenario.file.sumo:
            values.setdefault("meso-lane-queue", "true")
    if settings.emissions:
        values |= _EMISSIONS
        if config.flag("emissions.volumetric-fuel"):
            warnings.append("emissions.volumetric-fuel was ignored: fuel is reported by mass.")

    inputs = with_loops(setup, sensors, folder)
    if actuation:
        runs, path = replace(config, values=values), folder / "actuated.add.xml"
        programs = write_actuated(setup.network, runs, actuation, path)
        inputs["additional-files"] = (*inputs.get("additional-files", ()), programs)
    outputs = {key: value for key, value in config.outputs.items() if not _is_dropped(key)}
    if any(key.startswith("save-state.") for key in values):
        outputs.setdefault("save-state.prefix", "state")
    config = replace(config, values=values, inputs=inputs, outputs=outputs)
    warnings += _signals_ignored(config)
    taken_over = setup.network.roads.scheduled & setup.network.signals.keys()
    outputs = stage(config, folder, ["tripinfo", *["emissions"] * settings.emissions], taken_over)
    # Not gzipped: SUMO aborts the whole process if a gzipped output meets a full disk.
    outputs.setdefault("tripinfo-output", "tripinfo.xml")
    trip_options = [option for option in _TRIP_OUTPUTS if option in outputs]
    for option in trip_options:
        if outputs[option].endswith((".csv", ".csv.gz", ".parquet")):
            outputs[option] += ".xml"
            warnings.append(f"{option} was written as XML, since the results are read from it.")
    own_statistics = outputs.get("statistic-output")
    outputs["statistic-output"] = "../sumo-statistics.xml"

    args = [
        "-c",
        "run.sumocfg",
        "--tripinfo-output.write-unfinished",
        "--tripinfo-output.write-undeparted",
    ]
    if settings.gui:  # The GUI keeps its messages in its window.
        outputs["log"] = "../sumo.log"
    args += [word for option, name in outputs.items() for word in (f"--{option}", name)]
    paths = list(dict.fromkeys(folder / outputs[option] for option in trip_options))
    statistics = folder / own_statistics if own_statistics else None
    return Launch(args, TripFiles(paths, settings.emissions, statistics), warnings)


def _overruled(setup: Setup, settings: RunSettings) -> list[str]:
    """A warning for each of the user's own arguments that SUMO does not get."""
    asked = SumoConfig("sumo_args", {}, {}, {}).with_args(settings.sumo_args, Path.cwd())
    file, hints = setup.scenario.file, {"seed": "use --seed"}
    if settings.duration or file.duration or not file.sumo:
        hints["end"] = "use --duration"
    return [
        f"sumo_args: --{option} had no effect: {hints.get(option, 'lexmpc sets it itself')}."
        for option in sorted({*asked.values, *asked.outputs} - {"max-depart-delay", "no-warnings"})
        if option in hints or _is_dropped(option)
    ]


def _signals_ignored(config: SumoConfig) -> list[str]:
    """A warning if this is a mesoscopic run whose vehicles do not always stop at a red light."""
    penalties = [
        option
        for option in ("meso-tls-penalty", "meso-tls-flow-penalty")
        if config.seconds(option, 0) > 0
    ]
    if not config.flag("mesosim"):
        return []
    if not config.flag("meso-junction-control"):
        cause = "meso-junction-control is off; set it, or pass --meso"
    elif config.flag("meso-junction-control.limited"):
        cause = "meso-junction-control.limited is on"
    elif penalties:
        cause = f"{penalties[0]} takes the place of meso-junction-control"
    else:
        return []
    return [f"Vehicles run red lights in this mesoscopic run, under any strategy: {cause}."]


def _is_dropped(option: str) -> bool:
    return any(
        option == word or (word.endswith(".") and option.startswith(word)) for word in _DROPPED
    )
