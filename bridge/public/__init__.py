"""Traffic signal and perimeter control for SUMO.

The names in `__all__` are the public interface. The modules below this package may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from lexmpc.controller.errors import InputError, RunError
from lexmpc.controller.interface import Chooser, Plan, Signal, State, Strategy

__all__ = [
    "Chooser",
    "Comparison",
    "Context",
    "InputError",
    "MeteringLaw",
    "Plan",
    "Problem",
    "Run",
    "RunError",
    "Settings",
    "Signal",
    "SignalLaw",
    "Simulation",
    "Solver",
    "State",
    "Strategy",
    "attach",
    "batch",
    "compare",
    "option",
    "report",
    "run",
    "solve",
]

if TYPE_CHECKING:
    from lexmpc.bridge.api import batch, compare, report, run
    from lexmpc.bridge.library.attaching import attach
    from lexmpc.bridge.library.solving import Solver, solve
    from lexmpc.bridge.library.stepping import Simulation
    from lexmpc.controller.law import Context, MeteringLaw, SignalLaw
    from lexmpc.controller.problem.terms import Problem
    from lexmpc.controller.settings import Settings, option
    from lexmpc.results.report.views import Comparison, Run

    __version__: str
else:
    _HOMES = {
        **dict.fromkeys(("Context", "MeteringLaw", "SignalLaw"), "controller.law"),
        **dict.fromkeys(("Settings", "option"), "controller.settings"),
        "Problem": "controller.problem.terms",
        "Simulation": "bridge.library.stepping",
        "Solver": "bridge.library.solving",
        "attach": "bridge.library.attaching",
        "solve": "bridge.library.solving",
    }

    def __getattr__(name):
        """Load SUMO, pandas and Matplotlib on first use: a strategy's file needs none of them."""
        if name == "__version__":
            return import_module("importlib.metadata").version("lexmpc")
        if name not in __all__:
            raise AttributeError(f"module 'lexmpc' has no attribute {name!r}")
        return getattr(import_module(f"lexmpc.{_HOMES.get(name, 'bridge.api')}"), name)

    def __dir__():
        return [*__all__, "__version__"]
