"""How each strategy is drawn, in every figure and on the page."""

from __future__ import annotations

import math
import zlib
from collections import Counter
from typing import NamedTuple

from lexmpc.results.analysis.study import Study, Variant, at_first_values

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
# Any other strategy has one of these, by its name: from Paul Tol's palettes.
OTHER_COLOURS = ("#882255", "#999933", "#332288", "#44AA99", "#AA4499", "#117733", "#663300")

# The strokes, each a marker and its dashes. `COLOURS` has the first ones, in its order.
_STROKES: tuple[tuple[str, tuple[float, ...]], ...] = (
    ("s", (6, 2)),
    ("^", (5, 1.5, 1, 1.5)),
    ("x", (1, 1.5)),
    ("D", (3, 1.5)),
    ("v", (4, 1.2, 1, 1.2, 1, 1.2)),
    ("o", ()),
    ("+", (2, 3)),
    ("*", (10, 2)),
    ("<", (8, 1.5, 3, 1.5)),
    (">", (1, 1.2, 1, 3.5)),
)


class Look(NamedTuple):
    colour: str
    dashes: tuple[float, ...]
    marker: str


def is_strategy_5(variant: Variant) -> bool:
    gamma = variant.runs[0].settings.get("gamma")
    return variant.strategy == "lexicographic" and gamma == STRATEGY_5_GAMMA


def looks(study: Study) -> dict[str, Look]:
    """The look of each variant's label.

    A strategy's name alone decides its look, unless another row has taken that colour or stroke.
    """
    variants = {variant.label: variant for _, variant, _ in study.runs()}
    colours: Counter[str] = Counter()
    strokes: Counter[int] = Counter()
    found = {}
    for label in sorted(variants, key=lambda label: _rank(study, variants[label])):
        colour, first = _preferred(variants[label])
        if colours[colour]:
            colour = max((*COLOURS.values(), *OTHER_COLOURS), key=lambda c: _apart(c, colours))
        turn = ((first + i) % len(_STROKES) for i in range(len(_STROKES)))
        stroke = min(turn, key=strokes.__getitem__)
        colours[colour] += 1
        strokes[stroke] += 1
        marker, dashes = _STROKES[stroke]
        found[label] = Look(colour, dashes, marker)
    return found


def _rank(study: Study, variant: Variant) -> tuple[bool, bool, bool, str]:
    """Plain names choose first, so that `adaptive` keeps its look beside `adaptive gamma=0.3`."""
    label, is_first = variant.label, at_first_values(study, variant, apart_from="demand_scale")
    return label not in COLOURS, label != variant.strategy, not is_first, label


def _preferred(variant: Variant) -> tuple[str, int]:
    """A colour, and the place of a stroke."""
    name = variant.strategy
    if is_strategy_5(variant) and "gamma" not in variant.sweep:
        return STRATEGY_5_COLOUR, len(COLOURS)
    if name in COLOURS:
        return COLOURS[name], list(COLOURS).index(name)
    number = zlib.crc32(name.encode(errors="replace"))
    return OTHER_COLOURS[number % len(OTHER_COLOURS)], number % len(_STROKES)


def _apart(colour: str, taken: Counter[str]) -> tuple[int, float]:
    """Larger for a colour that is used less, and then for one that is further from those in use."""
    own = bytes.fromhex(colour[1:])
    return -taken[colour], min(math.dist(own, bytes.fromhex(other[1:])) for other in taken)
