"""Every setting's type and help, gathered from where it is declared.

`python -m lexmpc.bridge.flags` writes `keywords.py`, which shows the same to editors.
"""

from __future__ import annotations

from pathlib import Path
from typing import Any, Literal, NamedTuple, get_args, get_origin

from pydantic.fields import FieldInfo

from lexmpc.bridge.settings import RunSettings
from lexmpc.controller.registry import DECLARED, LAWS, declaring
from lexmpc.controller.settings import Common, Evaluation, Function, kinds_of


class Flag(NamedTuple):
    key: str
    kind: Any
    """`bool`, `int`, `float`, `tuple` for words, or a list of choices."""
    text: str
    optional: bool


def flags() -> list[Flag]:
    """The settings of all commands that run. A table, such as `fixed`'s flows, is no flag."""
    fields = RunSettings.model_fields | {key: of.model_fields[key] for key, of in DECLARED.items()}
    found = []
    for key, field in fields.items():
        kind = kinds_of(field.annotation)[0]
        if not field.description or get_origin(kind) is dict:
            continue
        if (
            key == "metering"
            or len({of.model_fields[key].annotation for of in declaring(key)}) > 1
            or (kind == Function or (get_origin(kind) is tuple and key in DECLARED))
        ):
            kind = str
        elif get_origin(kind) is Literal:
            kind = list(get_args(kind))
        optional = field.default is None or key in DECLARED
        text = _help(key, field)
        found.append(Flag(key, get_origin(kind) or kind, text, optional))
    return found


def _help(key: str, field: FieldInfo) -> str:
    """Laws that share a setting may each mean their own by it."""

    def spelt(value: Any) -> str:
        return f"{value:g}" if isinstance(value, float) else str(value).lower()

    if any(key in ours.model_fields for ours in (RunSettings, Common, Evaluation)):
        is_plain = isinstance(field.default, bool | tuple | None)
        return f"{field.description}" + ("" if is_plain else f" Default: {spelt(field.default)}.")
    meanings: dict[str | None, list[str]] = {}
    for name, law in LAWS.items():
        if own := law.declares.model_fields.get(key):
            default = "" if own.default is None else f" ({spelt(own.default)})"
            meanings.setdefault(own.description, []).append(name + default)
    return " ".join(f"{text} For {', '.join(laws)}." for text, laws in meanings.items())


def keywords_source() -> str:
    def annotation(flag: Flag) -> str:
        if flag.key == "metering":
            return "object"
        if flag.key in ("terms", "estimator"):
            return "str | Callable[..., object]"
        if isinstance(flag.kind, list):
            return "str"
        return "Sequence[str]" if flag.kind is tuple else str(flag.kind.__name__)

    lines = "".join(
        f"    {f.key}: {annotation(f)}{' | None' * (f.optional and f.key != 'metering')}\n"
        for f in flags()
    )
    return (
        '"""The keywords of the public functions. `make keywords` writes this file."""\n\n'
        "from collections.abc import Callable, Sequence\nfrom typing import TypedDict\n\n\n"
        f"class SharedKeywords(TypedDict, total=False):\n{lines}\n\n"
        "class RunKeywords(SharedKeywords, total=False):\n    seed: int\n    gui: bool\n"
    )


if __name__ == "__main__":
    Path(__file__).with_name("keywords.py").write_text(keywords_source(), encoding="utf-8")
