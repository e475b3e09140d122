"""Stored runs as Python users get them: tables, figures and a notebook's display."""

from lexmpc.results.analysis.comparison import Comparison
from lexmpc.results.store.runs import Run

__all__ = ["Comparison", "Run"]
