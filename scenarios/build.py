"""Making a scenario ready to run: SUMO's files, and the model read from them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from lexmpc.controller.errors import InputError
from lexmpc.controller.problem.partition import check_regions
from lexmpc.scenarios.closures import write_closures
from lexmpc.scenarios.downtown import streets, trips
from lexmpc.scenarios.downtown.streets import Town
from lexmpc.scenarios.files.load import Scenario
from lexmpc.scenarios.files.plans import plans_file, with_plans
from lexmpc.scenarios.files.schema import MAX_DURATION, Demand, Grid, Perimeter, ScenarioFile
from lexmpc.scenarios.files.sumocfg import SumoConfig
from lexmpc.scenarios.grid import demand, netfile
from lexmpc.scenarios.grid.layout import StreetGrid
from lexmpc.scenarios.loads import Loads, loads_with
from lexmpc.scenarios.network.model import Network
from lexmpc.scenarios.network.reader import ReadOptions, check_ids, read_network
from lexmpc.scenarios.network.roads import read_roads
from lexmpc.scenarios.nominal import Nominal

GRID_DURATION = 7200
CLEARING = 1.5
"""A downtown runs this many times as long as its demand lasts."""
LANE_SATURATION_FLOW = 0.5
"""SUMO's default car, in vehicles per lane and second of green."""


@dataclass(frozen=True, kw_only=True)
class Setup:
    scenario: Scenario
    config: SumoConfig
    network: Network
    nominal: Nominal | None
    lane_saturation_flow: float
    min_green: float
    loads: Loads
    step: float
    begin: float
    duration: float | None
    """None runs until the last vehicle has arrived."""


def build(
    scenario: Scenario,
    folder: Path,
    *,
    seed: int | None = None,
    duration: float | None = None,
    cycle: float | None = None,
    min_green: float | None = None,
    demand_scale: float = 1.0,
    sumo_args: Sequence[str] = (),
    find_gates: bool = False,
    keep_timetables: bool = False,
    plans: str | None = None,
) -> Setup:
    """Generate what must be generated into `folder`. Without a `seed` a grid gets no vehicles.

    With `find_gates`, a network for which the file draws none gets those that can be found.
    """
    file, source = scenario.file, scenario.source
    duration = duration or file.duration
    options = ReadOptions(
        cycle=cycle or file.control.cycle,
        perimeter=file.perimeter,
        regions=file.regions,
        find_gates=find_gates,
        keep_timetables=keep_timetables,
        junctions=file.junctions,
    )
    nominal, saturation_flow = None, LANE_SATURATION_FLOW
    try:
        if isinstance(source, StreetGrid):
            duration = duration or GRID_DURATION
            config, nominal = _generate(scenario, source, folder, seed, duration, demand_scale)
            gates = tuple(map(netfile.feeder, source.gates))
            saturation_flow = netfile.LANE_SATURATION_FLOW
            options = replace(
                options,
                perimeter=Perimeter(gates=gates) if gates else None,
                vehicle_space=netfile.VEHICLE_SPACE,
                trips_end_anywhere=False,
            )
        elif isinstance(source, Town):
            duration = duration or CLEARING * len(source.plan.rates) * source.plan.period
            if duration > MAX_DURATION:
                raise InputError(
                    f"downtown: its demand lasts for {duration / 86400:.3g} days with the time to "
                    f"clear, over the limit of {MAX_DURATION / 86400:g}; set a shorter duration"
                )
            config = _generate_town(scenario, source, folder, seed, duration, demand_scale)
            inside = tuple(map(source.name, filter(source.is_junction, source.positions)))
            if not (file.regions or find_gates):
                options = replace(options, perimeter=Perimeter(junctions=inside))
        else:
            config = source
    except InputError as error:
        raise InputError(f"{scenario.origin}: {error}") from None

    config = config.with_args(sumo_args, Path.cwd())
    if plans:
        config = with_plans(config, plans_file(plans, Path.cwd()))
    if file.sumo and demand_scale != 1:
        scale = config.seconds("scale", 1) * demand_scale
        config = replace(config, values=config.values | {"scale": f"{scale:g}"})
    begin, step = config.begin, config.seconds("step-length", 1)
    end = config.seconds("end", -1)
    if not 0.001 <= step <= 5:
        raise InputError(f"{config.origin}: step-length: {step:g} s is not within 0.001 to 5 s")
    if 0 <= end <= begin and not duration:
        raise InputError(f"{config.origin}: end: {end:g} s is not after begin, {begin:g} s")
    if end - begin > MAX_DURATION and not duration:
        raise InputError(
            f"{config.origin}: end: {end:.10g} s is over the limit of {MAX_DURATION / 86400:g} "
            "days after begin; set a shorter --duration"
        )

    duration = duration or (end - begin if end >= 0 else None)
    during = begin, begin + (duration or MAX_DURATION)
    roads = read_roads(config.inputs["net-file"], config.inputs.get("additional-files", ()), during)
    options = replace(
        options,
        step=step,
        min_green=min_green or file.control.min_green or options.min_green,
        vehicle_space=file.control.vehicle_space or options.vehicle_space,
        signals_off=config.flag("tls.all-off"),
    )
    try:
        network = read_network(roads, options)
        _check_overrides(file, network)
        loads = loads_with(file.loads)
        if file.closures:
            closing = write_closures(file.closures, roads, begin, folder / "closures.add.xml")
            files = (*config.inputs.get("additional-files", ()), closing)
            config = replace(config, inputs=config.inputs | {"additional-files": files})
    except InputError as error:
        raise InputError(f"{scenario.origin}: {error}") from None
    return Setup(
        scenario=scenario,
        config=config,
        network=network,
        nominal=nominal,
        lane_saturation_flow=file.control.lane_saturation_flow or saturation_flow,
        min_green=options.min_green,
        loads=loads,
        step=step,
        begin=begin,
        duration=duration,
    )


def _generate(
    scenario: Scenario,
    layout: StreetGrid,
    folder: Path,
    seed: int | None,
    duration: float,
    scale: float,
) -> tuple[SumoConfig, Nominal]:
    grid = scenario.file.grid or Grid()
    profiles = demand.arm_profiles(layout, scenario.file.demand or Demand(), scale)
    demand.check_size(profiles, duration)
    network, routes = folder / "grid.net.xml", folder / "grid.rou.xml.gz"
    netfile.write_network(layout, grid, network)
    if seed is not None:
        demand.write_routes(layout, profiles, seed, duration, routes)
    config = _generated(scenario, network, None if seed is None else routes)
    return config, demand.nominal_forecast(layout, profiles, grid.exit_limit)


def _generate_town(
    scenario: Scenario, town: Town, folder: Path, seed: int | None, duration: float, scale: float
) -> SumoConfig:
    network, routes = folder / "downtown.net.xml", folder / "downtown.rou.xml.gz"
    streets.write_network(town, network)
    if seed is not None:
        trips.write_routes(town, scale, seed, duration, routes)
    return _generated(scenario, network, None if seed is None else routes)


def _generated(scenario: Scenario, network: Path, routes: Path | None) -> SumoConfig:
    inputs: dict[str, tuple[Path, ...]] = {"net-file": (network,)}
    if routes:
        inputs["route-files"] = (routes,)
    # By default SUMO teleports a vehicle that has run into another.
    return SumoConfig(scenario.origin, {"collision.action": "warn"}, inputs, {})


def _check_overrides(file: ScenarioFile, network: Network) -> None:
    check_ids("links", file.links, network.links, "link")
    if file.agents is not None:
        try:
            check_regions(list(network.signals), file.agents)
        except InputError as error:
            raise InputError(str(error).replace("regions", "agents", 1)) from None
    onward = {}
    for name in network.links:
        group, override = network.groups[name], file.links.get(name)
        fed = {link for movement in group.movements for link in network.following[movement]}
        onward[name] = fed
        if override is None:
            continue
        for key in ("exit_limit",) if fed else ("turns", "saturation_flow"):
            if getattr(override, key) is not None:
                kind = "ends at a junction" if fed else "leaves the network"
                raise InputError(f"links.{name}.{key}: does not apply to a link that {kind}")
        if override.turns is not None:
            if wrong := sorted(override.turns.keys() - fed):
                raise InputError(
                    f"links.{name}.turns: it leads to {', '.join(sorted(fed))}, not to {wrong[0]!r}"
                )
            onward[name] = {link for link, share in override.turns.items() if share > 0}
    stuck = {name for name, fed in onward.items() if fed}
    while freed := {name for name in stuck if onward[name] - stuck}:
        stuck -= freed
    if stuck:
        raise InputError(f"links.{min(stuck)}.turns: the link reaches no exit")
