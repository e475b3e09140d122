"""What each built-in strategy does, for a reader who has never seen its name."""

from __future__ import annotations

from html import escape

from lexmpc.results.analysis.study import Study, Variant

_SIGNALS = {
    "native": "The signal programs that came with the network.",
    "fixed": "One fixed-time plan, with the same cycle at every signal.",
    "proportional": "Each cycle, green in proportion to the vehicles on the approaches.",
    "max-pressure": "Each cycle, more green where an approach is fuller than the roads beyond.",
    "weighted": "Plans the whole network's greens some cycles ahead, with one weighted cost.",
    "lexicographic": "Plans the whole network's greens some cycles ahead. Any gates come first.",
    "actuated": "SUMO's vehicle-actuated control, in which detectors extend a green.",
    "gap-out": "Holds a green while traffic keeps coming, then serves the next phase called.",
    "maxwave": "Gives green to the phase that lets the most nearby road users go.",
    "acyclic-pressure": "Gives green where an approach is fullest against the roads beyond.",
    "adaptive": "Each signal plans every second when each approaching road user will cross.",
}
_GATES = {
    "off": "Gates stay open.",
    "pi": "Gates keep the number of vehicles inside near a set value.",
    "mpc": "Gates admit as many as the streets behind them have room for.",
    "mfd": "Gates keep the number of vehicles inside below a limit.",
    "auto": "Gates protect the whole town, and each place in it that could lock.",
}


def strategies_html(study: Study) -> str:
    """A list of the rows that have built-in laws. Rows that are told alike share an entry."""
    names: dict[str, dict[str, None]] = {}
    for case in study.cases:
        has_gates = case.has_gates
        for variant in case.variants:
            if text := _described(variant, has_gates):
                name = variant.label if "metering" in variant.sweep else variant.name
                names.setdefault(text, {})[name] = None
    entries = (f"<dt>{escape(', '.join(own))}</dt><dd>{text}</dd>" for text, own in names.items())
    return f'<h3>The strategies</h3><dl class="strategies">{"".join(entries)}</dl>' * bool(names)


def _described(variant: Variant, has_gates: bool) -> str:
    run = variant.runs[0]
    signals = _SIGNALS.get(run.summary["strategy"].partition(":")[0])
    gates = _GATES.get(str(run.settings.get("metering")).partition(":")[0], "") * has_gates
    return f"{signals} {gates}".strip() if signals else ""
