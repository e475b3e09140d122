"""A method called `choose` is lexmpc's hook only if it is meant as that."""

import functools
import random
from unittest.mock import Mock

import numpy as np
import pytest

from lexmpc import Plan, Signal
from lexmpc.controller.hooks import chooses


class Steps:
    def step(self, state):
        return Plan()


def timed(method):
    @functools.wraps(method)
    def wrapper(*args):
        return method(*args)

    return wrapper


def greens_of(strategy, state):
    return {j: strategy.choose(j) for j in state.junctions}


class InComprehension:
    def choose(self, signal): ...
    def step(self, state):
        return Plan(green={j: self.choose(j) for j in state.junctions})


class Inherited(InComprehension):
    def choose(self, signal):
        return [1] * len(signal.phases)


class ThroughAnotherMethod(Steps):
    def choose(self, junction): ...
    @timed
    def greens(self, state):
        return list(map(self.choose, state.junctions))


class ThroughAFunction:
    def choose(self, junction): ...
    def step(self, state):
        return Plan(green=greens_of(self, state))


class Static:
    @staticmethod
    def choose(weights): ...
    def step(self, state):
        return Static.choose([1])


class ByType:
    @classmethod
    def choose(cls, weights): ...
    def step(self, state):
        return type(self).choose([1])


class ByName:
    def choose(self, weights): ...
    def step(self, state):
        return getattr(self, "choose")([1])  # noqa: B009


class Attribute:
    choose = random.choice

    def step(self, state):
        return self.choose([Plan()])


class TwoArguments(Steps):
    def choose(self, state, junction): ...


class NoArgument(Steps):
    def choose(self): ...


class TakesWeights(Steps):
    def choose(self, weights: list[float]): ...


class Both(Steps):
    def choose(self, signal):
        return 0


class Delegates:
    inner = Both()

    def choose(self, s):
        return self.inner.choose(s)

    def step(self, state):
        return np.choose(0, [self.inner.choose(None)])


class Extends(Both):
    def choose(self, signal):
        return super().choose(signal)


class ReplaysBySignal:
    def choose(self, seen: Signal): ...
    def step(self, state):
        return self.choose(self.last)


class ReplaysByUse:
    @timed
    def choose(self, seen):
        return seen.phase

    def step(self, state):
        return self.choose(self.last)


class OnlyChooses:
    def choose(self, anything: int): ...


class Proxy:
    def __init__(self, inner):
        self.inner = inner

    def __getattr__(self, name):
        return getattr(self.inner, name)


HELPERS = [InComprehension, Inherited, ThroughAnotherMethod, ThroughAFunction, Static, ByType]
HELPERS += [ByName, Attribute, TwoArguments, NoArgument, TakesWeights]
HOOKS = [Both, Delegates, Extends, ReplaysBySignal, ReplaysByUse, OnlyChooses]


@pytest.mark.parametrize("kind", [*HELPERS, *HOOKS])
def test_a_class_and_its_objects_are_read_alike(kind):
    assert chooses(kind) == chooses(kind()) == (kind in HOOKS)


def test_an_object_that_answers_to_any_name():
    assert not chooses(Mock())
    assert chooses(Proxy(Both()))
    assert not chooses(Proxy(InComprehension()))
