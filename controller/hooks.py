"""Telling a strategy's `choose(signal)` from a helper that happens to have that name.

A class with `step` may be older than the hook, so the name alone says nothing.
"""

from __future__ import annotations

import dis
import inspect
import re
from collections.abc import Iterator
from itertools import pairwise
from types import CodeType, FunctionType
from typing import Any

from lexmpc.controller.law import Law

_ONLY_OF_A_SIGNAL = {"phase", "elapsed", "changes", "movements", "traffic", "standing_inside"}


def has_method(law: object, name: str) -> bool:
    return callable(getattr(law, name, None))


def chooses(law: Any) -> bool:
    """Whether this object, or an object of this class, is to be asked each second."""
    if not has_method(law, "choose"):
        return False
    kind = law if isinstance(law, type) else type(law)
    if issubclass(kind, Law) or not has_method(law, "step"):
        return True
    choose = law.choose
    if inspect.getattr_static(law, "choose", None) is None:  # `__getattr__` has answered.
        return inspect.ismethod(choose) and choose.__name__ == "choose" and chooses(choose.__self__)
    try:
        signature = inspect.signature(choose)
        unbound = law is kind and inspect.isfunction(inspect.getattr_static(law, "choose"))
        name = list(signature.bind(*[None] * (1 + unbound)).arguments)[-1]
    except TypeError:
        return False
    except ValueError:  # It is compiled.
        return not _calls_own_choose(kind)
    wanted = signature.parameters[name].annotation
    read = {attribute for owner, attribute in _attributes(_code_of(choose)) if owner == name}
    if re.search(r"\bSignal\b", str(wanted)) or read & _ONLY_OF_A_SIGNAL:
        return True
    takes_other = re.search(r"\b(Junction|State|list|dict|Sequence|str|int|float)\b", str(wanted))
    return not takes_other and not _calls_own_choose(kind)


def _calls_own_choose(kind: type) -> bool:
    """In any other method, or in a function of its module that such a method names."""
    classes = {base.__name__ for base in kind.__mro__}
    members = [m for base in kind.__mro__ for key, m in vars(base).items() if key != "choose"]
    pending = [function for function in map(_function_of, members) if function]
    for function in pending:
        for code in _nested(function.__code__):
            named = (_function_of(function.__globals__.get(name)) for name in code.co_names)
            pending += [
                other
                for other in named
                if other and other.__module__ == function.__module__ and other not in pending
            ]
            if "choose" in code.co_consts and "getattr" in code.co_names:
                return True
        code = function.__code__
        selves = {*code.co_varnames[: code.co_argcount], *classes, "()"}
        if any(name == "choose" and owner in selves for owner, name in _attributes(code)):
            return True
    return False


def _attributes(code: CodeType | None) -> Iterator[tuple[str, str]]:
    """Each `owner.attribute` that the code reads. The result of a call is the owner `()`."""
    for part in _nested(code) if code else ():
        steps = (step for step in dis.get_instructions(part) if step.opname != "EXTENDED_ARG")
        for before, step in pairwise(steps):
            if step.opname == "LOAD_SUPER_ATTR":
                yield "()", step.argval
            elif step.opname in ("LOAD_ATTR", "LOAD_METHOD"):
                if before.opname.startswith("CALL") or before.argval == "__class__":
                    yield "()", step.argval
                elif re.search("LOAD_(FAST|DEREF|GLOBAL)", before.opname):
                    names = before.argval
                    yield names[-1] if isinstance(names, tuple) else names, step.argval


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested(constant)


def _code_of(member: object) -> CodeType | None:
    function = _function_of(member)
    return function.__code__ if function else None


def _function_of(member: object) -> FunctionType | None:
    """What a method, a property or a decorator holds."""
    for _ in range(10):
        if inspect.ismethod(member) or isinstance(member, staticmethod | classmethod):
            member = member.__func__
        elif isinstance(member, property):
            member = member.fget
        elif inner := getattr(member, "__dict__", {}).get("__wrapped__"):
            member = inner
    return member if isinstance(member, FunctionType) else None
