"""The strategies' names, and loading a user's own."""

from __future__ import annotations

import importlib.util
import sys
import zlib
from pathlib import Path

from lexmpc.controller.errors import InputError
from lexmpc.controller.userfiles import encoding_of, suggestion

PAPER_STRATEGIES = ("fixed", "max-pressure", "weighted", "lexicographic")
SUMO_STRATEGIES = ("actuated", "native")
"""SUMO switches the signals itself, and the loop only watches."""
RESPONSIVE_STRATEGIES = ("adaptive",)
"""Their junctions decide each second, with the plan's greens as budgets."""
MPC_STRATEGIES = ("weighted", "lexicographic", *RESPONSIVE_STRATEGIES)
BUILT_IN = (*PAPER_STRATEGIES, *SUMO_STRATEGIES, *RESPONSIVE_STRATEGIES)

_SENSING = frozenset({"forecast", "sensor_noise", "forecast_error", "gating"})
_MPC = _SENSING | {
    "gamma",
    "horizon",
    "alpha",
    "solver",
    "time_budget",
    "iteration_budget",
    "link_green",
}


def settings_used(name: str) -> frozenset[str]:
    """The controller settings that can change a strategy's run."""
    if name == "fixed" or name in SUMO_STRATEGIES:
        return frozenset()
    own = {
        "max-pressure": _SENSING,
        "weighted": _MPC | {"theta"},
        "adaptive": _MPC - {"link_green"},
    }
    return own.get(name, _MPC)


def load_strategy_class(spec: str) -> type:
    """The class that `FILE.py:Class` names. The file may import the modules beside it."""
    file, _, name = spec.rpartition(":")
    if not file.lower().endswith(".py"):
        raise InputError(
            f"strategy: {spec!r} is not FILE.py:Class and not one of {', '.join(BUILT_IN)}"
            + suggestion(spec.lower(), BUILT_IN)
        )
    path = Path(file).absolute()
    module_name = f"lexmpc_strategy_{zlib.crc32(bytes(path)):x}"
    found = importlib.util.spec_from_file_location(module_name, path)
    if found is None or not path.is_file():
        raise InputError(f"strategy: {file} does not exist")
    module = sys.modules[module_name] = importlib.util.module_from_spec(found)
    if str(path.parent) not in sys.path:
        sys.path.append(str(path.parent))
    try:
        # Compiled here rather than imported, which would write __pycache__ beside the file.
        data = path.read_bytes()
        encoding = encoding_of(data[:4])
        source = data if encoding == "utf-8-sig" else data.decode(encoding)
        exec(compile(source, str(path), "exec", dont_inherit=True), module.__dict__)
    except Exception as error:
        raise InputError(f"strategy: {file}: {type(error).__name__}: {error}") from None
    strategy = getattr(module, name, None)
    if not isinstance(strategy, type):
        raise InputError(f"strategy: {file} has no class {name!r}{suggestion(name, vars(module))}")
    if not callable(getattr(strategy, "step", None)):
        raise InputError(f"strategy: {spec} has no method step(state)")
    return strategy
