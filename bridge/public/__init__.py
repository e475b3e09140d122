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
    "InputError",
    "Plan",
    "Run",
    "RunError",
    "Signal",
    "Simulation",
    "Solver",
    "State",
    "Strategy",
    "attach",
    "batch",
    "compare",
    "report",
    "run",
    "solve",
]

if TYPE_CHECKING:
    from lexmpc.bridge.api import batch, compare, report, run
    from lexmpc.bridge.library.attaching import attach
    from lexmpc.bridge.library.solving import Solver, solve
    from lexmpc.bridge.library.stepping import Simulation
    from lexmpc.results.report.views import Comparison, Run

    __version__: str
else:
    _HOMES = {
        "Simulation": "library.stepping",
        "Solver": "library.solving",
        "attach": "library.attaching",
        "solve": "library.solving",
    }

    def __getattr__(name):
        """Load SUMO, pandas and Matplotlib on first use: a strategy's file needs none of them."""
        if name == "__version__":
            return import_module("importlib.metadata").version("lexmpc")
        if name not in __all__:
            raise AttributeError(f"module 'lexmpc' has no attribute {name!r}")
        return getattr(import_module(f"lexmpc.bridge.{_HOMES.get(name, 'api')}"), name)

    def __dir__():
        return [*__all__, "__version__"]
