"""A case's replay: one seed of each strategy, with the vehicles that the page has room for."""

from __future__ import annotations

import base64
import gzip
import json
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from html import escape
from string import Template
from typing import Any

from lexmpc.results.report.markup import asset, note_html
from lexmpc.results.report.netmap import geometry_of, series, traffic_of
from lexmpc.results.report.snapshot import fullest_moment
from lexmpc.results.report.timelines import Cast
from lexmpc.results.store.locks import lock_of
from lexmpc.results.store.positions import PERIOD, POSITIONS, REEL, Reel, read_reels
from lexmpc.results.store.runs import StoredRun
from lexmpc.results.store.streets import Streets, read_lights, read_streets

SCRIPTS = ("streets", "reels", "view", "painting", "names", "panel", "replay")

_LATEST_START = 0.75
"""Of the run's length, so that something is left to play."""
_FOR_TEXT = 10_000
"""Bytes kept free for the controls and the notes."""
_PER_REEL = 40
"""Bytes for a reel's times and brackets."""
_HOW = "Drag to move, scroll or pinch to zoom, and point at anything for its name and values."
_BETWEEN = (
    f"Vehicles were recorded every {PERIOD} s. In between they are moved along the lanes to fit "
    "the recorded places and speeds. The lights are exact. Pedestrians and parked vehicles are "
    "not drawn."
)


def recorded_bytes(cast: Cast) -> int:
    paths = (run.folder / POSITIONS for run in cast.one_seed.values())
    return sum(path.stat().st_size for path in paths if path.exists())


def replay_html(cast: Cast, room: int) -> str:
    """At most `room` bytes, unless the plain map needs more."""
    runs = cast.one_seed
    first = next(iter(runs.values()))
    geometry = geometry_of(first.network)
    runs = {label: run for label, run in runs.items() if geometry_of(run.network) == geometry}
    if not any(len(run.timeseries) for run in runs.values()) or not geometry["roads"]:
        return note_html("There is nothing to replay.")
    focus = _focus(list(runs.values()))
    panels = {
        label: {"label": label, "colour": cast.looks[label].colour, **traffic_of(run)}
        for label, run in runs.items()
    }
    plain = {**geometry, "focus": focus, "runs": list(panels.values())}

    recorded = {label: read_streets(run.folder) for label, run in runs.items()}
    streets = next(filter(None, recorded.values()), None)
    filmed = {label: runs[label] for label, own in recorded.items() if own and own == streets}
    lights = {label: _lights(run, streets) for label, run in filmed.items() if streets}
    reels = {label: list(read_reels(run.folder)) for label, run in filmed.items()}
    notes = [_HOW, *_lacks(runs, lights, reels)]
    lit = [panel | {"lights": lights.get(label)} for label, panel in panels.items()]
    packed = _packed(plain | {"streets": streets and vars(streets), "runs": lit})
    if streets and len(packed) + _FOR_TEXT > room:
        packed, reels = _packed(plain), {}
        notes.append("The page has no room for this network's lanes, lights and vehicles.")
    kept = _fitting(reels, focus, room - len(packed) - _FOR_TEXT)
    notes += _about_vehicles(reels, kept)
    if len(runs) < len(cast.variants):
        notes.append("Strategies with another network or seed are left out.")

    films = [[(r.start, r.end, _text(r.content)) for r in kept.get(label, ())] for label in runs]
    page = Template(asset("replay.html")).substitute(
        slug=cast.case.slug,
        title=escape(f"{cast.case.title}, seed {first.seed}"),
        data=json.dumps({"map": packed, "reels": films}),
    )
    return page + note_html(" ".join(notes))


def _focus(runs: Sequence[StoredRun]) -> float:
    """The moment that the replay opens at: that of the first lock, or else the busiest."""
    locks = [lock.time_s for run in runs if (lock := lock_of(run.summary))]
    latest = _LATEST_START * max(run.summary["duration_s"] for run in runs)
    return float(min(locks) if locks else round(min(fullest_moment(runs), latest)))


def _lights(run: StoredRun, streets: Streets) -> dict[str, Any] | None:
    changes = read_lights(run.folder) if streets.lights else {}
    return changes and {
        signal: series((round(time - streets.begin, 3) for time, _ in own), (s for _, s in own))
        for signal, own in changes.items()
    }


def _fitting(reels: Mapping[str, list[Reel]], focus: float, room: int) -> dict[str, list[Reel]]:
    """The same stretch of time of every run, grown from `focus` for as long as it fits."""
    sizes: Counter[float] = Counter()
    for own in reels.values():
        sizes.update({r.start // REEL: 4 * len(r.content) // 3 + _PER_REEL for r in own})
    kept = set()
    for number in sorted(sizes, key=lambda number: abs((number + 0.5) * REEL - focus)):
        if (room := room - sizes[number]) < 0:
            break
        kept.add(number)
    return {label: [r for r in own if r.start // REEL in kept] for label, own in reels.items()}


def _lacks(
    runs: Mapping[str, StoredRun], lights: Mapping[str, object], reels: Mapping[str, list[Reel]]
) -> Iterator[str]:
    """What each run did not record. Runs that lack the same share a sentence."""
    lacking: dict[str, list[str]] = {}
    for label, run in runs.items():
        own, texts = reels.get(label), []
        if own is None:
            texts.append(
                "No lanes, vehicles, lights or street names under {}: they were not stored, as by "
                "an earlier release or with --lean. Run it again to get them."
            )
        elif run.summary["mesoscopic"]:
            texts.append("No vehicles under {}: a mesoscopic run does not place them on lanes.")
        elif (end := own[-1].end if own else 0) < run.summary["duration_s"]:
            texts.append(
                f"No vehicles after {_minutes(end)} min under {{}}: its record ends there."
            )
        if own is not None and lights[label] is None:
            texts.append("No lights under {}: SUMO's record of them is missing or unfinished.")
        for text in texts:
            lacking.setdefault(text, []).append(label)
    return (text.format(", ".join(labels)) for text, labels in lacking.items())


def _about_vehicles(reels: Mapping[str, list[Reel]], kept: Mapping[str, list[Reel]]) -> list[str]:
    shown = [reel for own in kept.values() for reel in own]
    notes = [_BETWEEN] if shown else []
    if kept != reels:
        when = ""
        if shown:
            start, end = min(r.start for r in shown), max(r.end for r in shown)
            when = f" before {_minutes(start)} min" * (start > 0)
            if end < max(own[-1].end for own in reels.values() if own):
                when += f"{' or' * bool(when)} after {_minutes(end)} min"
        notes.append(
            f"The page has no room for the vehicles{when}, and shows how full each link is "
            "instead. A report of fewer runs has room for more."
        )
    return notes


def _minutes(seconds: float) -> str:
    return f"{seconds / 60:.4g}"


def _packed(data: object) -> str:
    return _text(gzip.compress(json.dumps(data, separators=(",", ":")).encode(), 6, mtime=0))


def _text(content: bytes) -> str:
    return base64.b64encode(content).decode()
