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
    "State",
    "Strategy",
    "batch",
    "compare",
    "report",
    "run",
]

if TYPE_CHECKING:
    from lexmpc.bridge.api import batch, compare, report, run
    from lexmpc.results.analysis.comparison import Comparison
    from lexmpc.results.store.runs import Run
else:

    def __getattr__(name):
        """Load SUMO, pandas and Matplotlib on first use: a strategy's file needs none of them."""
        if name not in __all__:
            raise AttributeError(f"module 'lexmpc' has no attribute {name!r}")
        return getattr(import_module("lexmpc.bridge.api"), name)

    def __dir__():
        return __all__
