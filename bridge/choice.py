"""The one place where a run's settings are resolved.

It says which two laws run, which value each setting has, where that came from, and whether it can
change the run. Nothing gets a value that has no effect, and such a value is not recorded.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

from lexmpc.bridge.settings import RunSettings
from lexmpc.controller.errors import InputError
from lexmpc.controller.hooks import chooses, has_method
from lexmpc.controller.law import MeteringLaw
from lexmpc.controller.plugins import RESERVED, Plugin, Preset, plugin_of
from lexmpc.controller.registry import DECLARED, checked_value, is_anothers_word
from lexmpc.controller.settings import Common, Detection, Evaluation, TrafficModel
from lexmpc.controller.tables import Given
from lexmpc.controller.usercode import Loader, file_of, load, name_of
from lexmpc.controller.userfiles import fold_key, suggestion, validate
from lexmpc.scenarios.files.load import Scenario
from lexmpc.scenarios.files.paths import locate

GIVEN, PRESET, CONTROL, DEFAULT = "given", "the policy", "[control]", "default"
TIMING = ("cycle", "min_green")
"""These shape the network's model, and belong to no law."""
WITHOUT_POSITIONS = {"adaptive": "lexicographic"}
"""The strategy that stands in for another in a mesoscopic run."""

_NO_GATES = "the scenario has no gates; a [perimeter] gives it some"
_IMPLIED = "another setting"
_COMMON = frozenset(Common.model_fields)
_EVALUATING = frozenset(Evaluation.model_fields)
_OF_BOTH = {"beta"}
"""A user's setting of this name is lexmpc's too. Any other name is then the user's alone."""


class Layer(NamedTuple):
    """Values from one source. A table has its `law`."""

    source: str
    values: Mapping[str, Any]
    law: Plugin | None = None


class Value(NamedTuple):
    value: Any
    source: str


def load_here(spec: str, key: str, noun: str) -> object:
    """As `load`, but a cluster's worker has a copy of the file."""
    file, _, name = spec.rpartition(":")
    return load(f"{locate(Path(file))}:{name}", key, noun)


def resolve(
    settings: RunSettings,
    scenario: Scenario,
    own: object | None = None,
    loader: Loader = load_here,
) -> Choice:
    """`own` is a class or object that stands for the strategy that `settings` names."""
    layers = [Layer(GIVEN, settings.given)]
    if isinstance(own, Preset):
        layers.append(Layer(PRESET, own.settings))
        own = own.signals
    signals = plugin_of(settings.strategy if own is None else own, "strategy", loader)
    control = Layer(CONTROL, scenario.file.control.given)
    layers.append(_table(scenario, signals))

    choosing = layers if signals.is_untouched else [*layers, control]
    asked = [layer.values["metering"] for layer in choosing if "metering" in layer.values]
    named = (asked or [signals.default_metering])[0] if settings.gating else "off"
    if signals.is_untouched and named == "off":
        named = None
    metering = None if named is None else plugin_of(named, "metering", loader)
    layers += [_table(scenario, metering), control] if metering else [control]
    if scenario.file.warm_up is not None:
        layers.append(Layer("the scenario", {"warm_up": scenario.file.warm_up}))

    has_gates = scenario.has_gates or _finds_gates(metering)
    choice = Choice(settings, tuple(layers), signals, metering, has_gates)
    choice.check()
    if named == "mpc" and signals.is_built_in:
        left_out = getattr(
            validate(signals.code.declares, choice.given_to(signals), ""), "left_out", ()
        )
        if "mpc" in left_out:
            return replace(choice, named_metering=plugin_of("off", "metering"))
    return choice


def _finds_gates(law: Plugin | None) -> bool:
    kind = law and (law.code if isinstance(law.code, type) else type(law.code))
    return bool(law and kind and issubclass(kind, MeteringLaw) and law.code.finds_gates)


def _table(scenario: Scenario, law: Plugin) -> Layer:
    if law.is_built_in:
        return Layer(f"[{fold_key(law.name)}]", scenario.file.table(law.name), law)
    source, tables = f"[laws.{law.name}]", scenario.file.laws
    table = next((t for name, t in tables.items() if fold_key(name) == fold_key(law.name)), {})
    return Layer(source, validate(Given, table, f"{scenario.origin}: {source}").given, law)


@dataclass(frozen=True)
class Choice:
    settings: RunSettings
    layers: tuple[Layer, ...]
    """The first that has a setting wins: what was given for the run, the strategy's table in the
    scenario, the metering law's table, and `[control]`. Then come the laws' defaults."""
    signals: Plugin
    named_metering: Plugin | None
    has_gates: bool
    watched: bool = False
    """The caller reads each `State`, and may pass plans."""
    replaced: str | None = None
    """The strategy for which `signals` stands in."""

    def on(self, *, has_gates: bool, mesoscopic: bool, watched: bool = False) -> Choice:
        """The same once the simulation is known."""
        choice, name = replace(self, has_gates=has_gates, watched=watched), self.signals.name
        if mesoscopic and self.signals.is_built_in and name in WITHOUT_POSITIONS:
            signals = plugin_of(WITHOUT_POSITIONS[name], "strategy")
            return replace(choice, signals=signals, replaced=name)
        return choice

    @property
    def metering(self) -> Plugin | None:
        return self.named_metering if self.has_gates else None

    @property
    def laws(self) -> list[Plugin]:
        return [law for law in (self.signals, self.metering) if law]

    @property
    def declared(self) -> set[str]:
        """The settings that its laws have, whether or not they take effect here."""
        laws = [law for law in (self.signals, self.named_metering) if law]
        keys = {key for law in laws for key in law.keys}
        if not all(law.is_built_in for law in laws):
            keys |= Common.model_fields.keys()
        return keys | {"metering", *_EVALUATING}

    @property
    def layout(self) -> dict[str, Any]:
        """What the network's model is built with."""
        return {key: self.timing(key) for key in TIMING} | {
            "find_gates": _finds_gates(self.named_metering),
            "keep_timetables": self.settings.strategy == "native",
            "plans": self.given_to(self.signals).get("plans") if self.signals.is_built_in else None,
        }

    def timing(self, key: str) -> float | None:
        found = self._find(key, None)
        return found and found.value

    @property
    def evaluation(self) -> Evaluation:
        return Evaluation.model_construct(**self._values_of(_EVALUATING))

    def table_of(self, law: Plugin) -> Mapping[str, Any]:
        return next((layer.values for layer in self.layers if layer.law is law), {})

    def given_to(self, law: Plugin) -> dict[str, Any]:
        """What the law is made with."""
        return {key: found.value for key in law.keys if (found := self._find(key, law))}

    @cached_property
    def common(self) -> Common:
        """For the model and the lights."""
        return Common.model_construct(**self._values_of(_COMMON))

    @cached_property
    def effective(self) -> dict[str, Value]:
        """Each setting that can change the run. If two laws differ, a user's is `ROLE.key`."""
        values = dict(self._shared)
        for law in self.laws:
            for key, found in self._of_law[law].items():
                if values.setdefault(key, found) is not found and key in law.own_keys:
                    is_same = recordable(values[key].value) == recordable(found.value)
                    values |= {} if is_same else {f"{law.role}.{key}": found}
        return values

    @cached_property
    def unused(self) -> dict[str, str]:
        """Each setting that was asked of this very run and has no effect, with the reason.

        `[control]` is for whichever law has a setting, and so is the table of a law that is off.
        """
        given, chosen = self.layers[0].values, self._find("metering", None)
        is_regated = "metering" in given or not self.settings.gating
        reasons = {}
        for layer in self.layers:
            is_own = layer.source in (GIVEN, PRESET) or layer.law is self.signals
            for key in layer.values if is_own and (layer.source == GIVEN or not is_regated) else ():
                if key not in reasons and (reason := self._why_unused(key, layer)):
                    reasons[key] = reason
        law = self.named_metering
        if chosen and law and law.name != "off" and not self.has_gates:
            reasons["metering"] = _NO_GATES
        elif given.get("metering") == "mpc" and law and law.name == "off":
            reasons["metering"] = "the MPC is left out"
        if self.settings.gui and "backend" in self.settings.model_fields_set:
            reasons |= (
                {} if self.settings.backend == "traci" else {"backend": "the GUI needs traci"}
            )
        return reasons

    @property
    def warnings(self) -> list[str]:
        said = [f"{key} had no effect: {reason}." for key, reason in self.unused.items()]
        for law in self.laws:
            said += [
                f"{key} is lexmpc's own setting, so the {law.role}'s parameter of that name kept "
                "its default."
                for key in law.parameters
                if key in RESERVED and key in self.layers[0].values and key != law.role
            ]
        if self.replaced:
            said.append(
                f"{self.replaced} needs each vehicle's position, which a mesoscopic run does not "
                f"have, so {self.signals.name} ran the signals in its place."
            )
        return said

    def record(self, **as_built: Any) -> dict[str, Any]:
        """`settings` and `sources` of `settings.json`. A setting that has no effect is None."""
        settings, chosen = self.settings, self._find("metering", None)
        ran = {key: Value(getattr(settings, key), DEFAULT) for key in RunSettings.model_fields}
        ran |= {k: Value(ran[k].value, GIVEN) for k in settings.model_fields_set & ran.keys()}
        ran |= {key: self._find(key, None) or Value(None, DEFAULT) for key in TIMING}
        ran["metering"] = Value(None, DEFAULT)
        if settings.duration is None:
            ran["duration"] = Value(None, "the scenario")
        if self.metering:
            named = chosen and settings.gating and chosen.value
            source = (chosen.source if chosen else DEFAULT) if settings.gating else GIVEN
            ran["metering"] = Value(named if file_of(named) else self.metering.name, source)
        if self.replaced:
            ran["strategy"] = Value(self.signals.name, DEFAULT)
        ran |= dict.fromkeys(DECLARED, Value(None, DEFAULT)) | self.effective
        for key, value in as_built.items():
            if key in self.effective or key in RunSettings.model_fields:
                ran[key] = Value(value, ran[key].source)
        if "solver" in self.effective and (budget := self._find("iteration_budget", None)):
            # Released programs read it back under `central` too, where it only gets its warning.
            ran["iteration_budget"] = budget._replace(
                value=checked_value("iteration_budget", budget.value)
            )
        if self._leaves_lights_alone:
            ran["min_green"] = Value(None, DEFAULT)
        sources: dict[str, list[str]] = {}
        for key, (value, source) in ran.items():
            if value is not None:
                sources.setdefault(source, []).append(key)
        return {"settings": {k: recordable(v.value) for k, v in ran.items()}, "sources": sources}

    def check(self) -> None:
        """Refuse a key that nobody knows, and a value that its law cannot take."""
        laws = [law for law in (self.signals, self.named_metering) if law]
        own = {key for law in laws for key in law.keys}
        known = [*own, *DECLARED, *RunSettings.model_fields]
        for layer in self.layers:
            if layer.source == CONTROL or (layer.law and layer.law.is_built_in):
                continue
            where = f"{layer.source}: " if layer.law else ""
            for key in sorted(layer.values.keys() - {*own, *Given.model_fields}):
                if key not in DECLARED:
                    hint = suggestion(key, known)
                    if not hint and not isinstance(self.signals.code, type):
                        hint = "; only a class can be given parameters, not an object"
                    raise InputError(f"{where}unknown key {key!r}{hint}")
                checked_value(key, layer.values[key], where.removesuffix(": "))
        for law in laws:
            law.read(self.given_to(law))
        self.common  # noqa: B018

    def _values_of(self, keys: frozenset[str]) -> dict[str, Any]:
        return {key: found.value for key, found in self._shared.items() if key in keys}

    def _find(self, key: str, law: Plugin | None) -> Value | None:
        """The value for a law, or for lexmpc itself."""
        is_own = law is not None and key in law.own_keys
        users = [u for u in (self.signals, self.named_metering) if u and key in u.own_keys]
        for layer in self.layers:
            if key not in layer.values:
                continue
            value = layer.values[key]
            if is_own:
                applies = layer.law is law or layer.source in (GIVEN, PRESET)
            elif layer.source in (GIVEN, PRESET):
                applies = not users or key not in (_COMMON | _EVALUATING) - _OF_BOTH
            else:
                applies = layer.law not in users or key in (*_OF_BOTH, *TIMING)
            if applies and (is_own or not law or not is_anothers_word(law.declares, key, value)):
                return Value(value, layer.source)
        return None

    @cached_property
    def _of_law(self) -> dict[Plugin, dict[str, Value]]:
        """Each law's settings that have an effect."""
        found: dict[Plugin, dict[str, Value]] = {}
        for law in self.laws:
            values = law.read(self.given_to(law))
            idle, defaults = law.without_effect(values), law.read({})
            idle |= {k: why for k, why in self._idle_sensors.items() if k not in law.own_keys}
            found[law] = {}
            for key in (key for key in values if key not in idle):
                given = self._find(key, law)
                asked = law.typed(key, given.value) if given else defaults[key]
                is_implied = law.is_built_in and asked != values[key]
                source = _IMPLIED if is_implied else given.source if given else DEFAULT
                found[law][key] = Value(values[key], source)
        return found

    @cached_property
    def _shared(self) -> dict[str, Value]:
        """lexmpc's settings that have an effect: through a law, or through what a user sees."""
        seen = self.watched or self.settings.snapshots
        keys = set(TrafficModel.model_fields if seen else ())
        code = self.signals.code
        for law in self.laws:
            if not law.is_built_in:
                reads_state = law is self.metering or has_method(code, "step")
                keys |= (TrafficModel if reads_state else Detection).model_fields.keys()
        if (self.watched or not self.signals.is_built_in) and not chooses(code):
            keys.add("link_green")
        keys -= self._idle_sensors.keys()
        found = {key: value for key in keys if (value := self._find(key, None))}
        common = validate(Common, {key: value.value for key, value in found.items()}, "")
        values = {
            key: Value(getattr(common, key), found[key].source if key in found else DEFAULT)
            for key in keys
        }
        for key in Evaluation.model_fields:
            if asked := self._find(key, None):
                values[key] = asked._replace(value=checked_value(key, asked.value))
        for law in reversed(self.laws):
            values |= {k: v for k, v in self._of_law[law].items() if k not in law.own_keys}
        return values

    @cached_property
    def _idle_sensors(self) -> dict[str, str]:
        found = {key: self._find(key, None) for key in Detection.model_fields}
        given = {key: value.value for key, value in found.items() if value}
        return validate(Detection, given, "").idle_sensors()

    @property
    def _leaves_lights_alone(self) -> bool:
        return self.signals.is_untouched and self.metering is None

    def _why_unused(self, key: str, layer: Layer) -> str | None:
        if key == "min_green" and self._leaves_lights_alone:
            return "native keeps the network's own programs"
        if key in Given.model_fields:
            return None
        takers = [law for law in self.laws if key in law.keys]
        sources = {self._of_law[law][key].source for law in takers if key in self._of_law[law]}
        sources |= {self._shared[key].source} if key in self._shared else set()
        order = [layer.source for layer in self.layers]
        if sources & set(order[: order.index(layer.source) + 1]):
            return None
        if _IMPLIED in sources:
            return f"another setting makes it {str(self.effective[key].value).lower()}"
        if sources:
            return f"{takers[0].name} has no {layer.values[key]!r}"
        if key in self._idle_sensors and "sensing" in self._shared:
            return self._idle_sensors[key]
        if self.named_metering and key in self.named_metering.keys and not self.has_gates:
            return _NO_GATES
        for law in takers:
            return law.without_effect(law.read(self.given_to(law)))[key]
        names = f"{self.signals.name} does not use it"
        if self.metering:
            names += f", nor does the metering law {self.metering.name}"
        if key in _COMMON - TrafficModel.model_fields.keys() and not self.signals.is_built_in:
            names += "; a `Solver` of your own takes its own arguments"
        return names


def recordable(value: Any) -> Any:
    """A value as JSON can hold it. Code is recorded by its name."""
    if isinstance(value, Mapping) and all(isinstance(key, str) for key in value):
        return {key: recordable(item) for key, item in value.items()}
    if isinstance(value, tuple | list):
        return [recordable(item) for item in value]
    if isinstance(value, str | int | None) or (isinstance(value, float) and math.isfinite(value)):
        return value
    return name_of(value) if callable(value) else repr(value)
