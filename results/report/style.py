"""How each strategy is drawn, in every figure and on the page."""

from __future__ import annotations

from collections import Counter
from typing import NamedTuple

from lexmpc.results.analysis.study import Study, Variant

# Okabe and Ito's palette. The first four follow the paper: black, red, green and blue.
COLOURS = {
    "fixed": "#000000",
    "max-pressure": "#D55E00",
    "weighted": "#009E73",
    "lexicographic": "#0072B2",
    "actuated": "#E69F00",
    "adaptive": "#CC79A7",
    "native": "#808080",
}
STRATEGY_5_COLOUR = "#56B4E9"
STRATEGY_5_GAMMA = 0.3
# Users' strategies take these in turn: Paul Tol's muted palette.
OTHER_COLOURS = ("#882255", "#999933", "#332288", "#44AA99", "#AA4499", "#CC6677", "#117733")

_DASHES: tuple[tuple[float, ...], ...] = ((), (4, 1.5), (1, 1.2), (5, 1.2, 1, 1.2), (8, 2), (2, 3))
_MARKERS = "osD^vPX<>"


class Look(NamedTuple):
    colour: str
    dashes: tuple[float, ...]
    """Tells apart the variants of one strategy, which share its colour."""
    marker: str


def is_strategy_5(variant: Variant) -> bool:
    gamma = variant.runs[0].settings.get("gamma")
    return variant.strategy == "lexicographic" and gamma == STRATEGY_5_GAMMA


def looks(study: Study) -> dict[str, Look]:
    """The look of each variant's label."""
    colours = dict(COLOURS)
    used: Counter[str] = Counter()
    found: dict[str, Look] = {}
    for _, variant, _ in study.runs():
        if variant.label in found:
            continue
        spare = OTHER_COLOURS[(len(colours) - len(COLOURS)) % len(OTHER_COLOURS)]
        colour = colours.setdefault(variant.strategy, spare)
        if is_strategy_5(variant) and "gamma" not in variant.sweep:
            colour = STRATEGY_5_COLOUR
        dashes = _DASHES[used[colour] % len(_DASHES)]
        found[variant.label] = Look(colour, dashes, _MARKERS[len(found) % len(_MARKERS)])
        used[colour] += 1
    return found
