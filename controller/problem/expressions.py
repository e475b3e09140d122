"""The arithmetic in which a user writes terms: arrays of linear and convex quadratic sums."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, NoReturn

import numpy as np
from numpy.typing import NDArray

from lexmpc.controller.errors import InputError
from lexmpc.controller.interface import Row, TermKind, Variable


@dataclass(frozen=True)
class Sum:
    """One element of an `Expression`: a linear part, plus squares of rows times their weights."""

    factors: Mapping[Variable, float] = field(default_factory=dict)
    constant: float = 0.0
    squares: tuple[tuple[float, Row], ...] = ()

    def __add__(self, other: Sum | float) -> Sum:
        if not isinstance(other, Sum):
            return Sum(self.factors, self.constant + other, self.squares)
        factors = dict(self.factors)
        for variable, factor in other.factors.items():
            factors[variable] = factors.get(variable, 0.0) + factor
        return Sum(factors, self.constant + other.constant, self.squares + other.squares)

    __radd__ = __add__

    def __mul__(self, other: Sum | float) -> Sum:
        if isinstance(other, Sum):
            if other != self:
                raise InputError("a product of two expressions is not convex; square one with ** 2")
            if self.squares:
                raise InputError("a square cannot be squared again")
            return Sum(squares=((1.0, self.row),))
        return Sum(
            {variable: factor * other for variable, factor in self.factors.items()},
            self.constant * other,
            tuple((weight * other, row) for weight, row in self.squares),
        )

    __rmul__ = __mul__

    @property
    def row(self) -> Row:
        return Row({v: f for v, f in self.factors.items() if f}, self.constant)


@dataclass(frozen=True)
class Comparison:
    """What `<=`, `>=` and `==` give: `sums` are "at_most" 0, or "equal" to it."""

    kind: TermKind
    sums: list[Sum]

    def __bool__(self) -> NoReturn:
        raise InputError(
            "a comparison has no truth value before the problem is solved; "
            "give each side of `a <= x <= b` to `require` on its own"
        )


class Expression:
    """An array that adds, scales, indexes and broadcasts as NumPy's do."""

    __array_ufunc__ = None  # So that NumPy leaves `array * expression` to this class.

    def __init__(self, elements: Any) -> None:
        self._elements: NDArray[Any] = np.asarray(elements, dtype=object)

    @classmethod
    def of(cls, given: object) -> Expression:
        """An expression, a number, or a list of either."""
        if isinstance(given, Expression):
            return given
        if isinstance(given, Iterable) and not isinstance(given, str | Mapping | np.ndarray):
            return cls(np.array([cls.of(part)._elements.tolist() for part in given], dtype=object))
        numbers = np.asarray(given)
        if numbers.dtype.kind not in "biuf":
            raise InputError(f"{given!r:.40} is neither a number nor an expression")
        return cls(numbers.astype(float))

    @property
    def shape(self) -> tuple[int, ...]:
        return self._elements.shape

    @property
    def sums(self) -> list[Sum]:
        return [e if isinstance(e, Sum) else Sum(constant=e) for e in self._elements.flat]

    def sum(self, axis: int | None = None, out: None = None) -> Expression:
        return Expression(self._elements.sum(axis))

    def cumsum(self, axis: int = -1) -> Expression:
        """The running total over the steps."""
        return Expression(self._elements.cumsum(axis))

    def __len__(self) -> int:
        return len(self._elements)

    def __iter__(self) -> Iterator[Expression]:
        return map(Expression, self._elements)

    def __getitem__(self, place: Any) -> Expression:
        return Expression(self._elements[place])

    def _with(self, other: object, operation: Callable[[Any, Any], Any]) -> Expression:
        theirs = Expression.of(other)
        try:
            return Expression(operation(self._elements, theirs._elements))
        except InputError:
            raise
        except ValueError:
            raise InputError(f"the shapes {self.shape} and {theirs.shape} do not fit") from None

    def __add__(self, other: object) -> Expression:
        return self._with(other, operator.add)

    def __mul__(self, other: object) -> Expression:
        return self._with(other, operator.mul)

    __radd__, __rmul__ = __add__, __mul__

    def __matmul__(self, other: object) -> Expression:
        return self._with(other, np.dot)

    def __rmatmul__(self, other: object) -> Expression:
        return Expression.of(other) @ self

    def __neg__(self) -> Expression:
        return self * -1

    def __sub__(self, other: object) -> Expression:
        return self + -Expression.of(other)

    def __rsub__(self, other: object) -> Expression:
        return -self + other

    def __truediv__(self, other: object) -> Expression:
        divisors = Expression.of(other)._elements
        if any(isinstance(divisor, Sum) for divisor in divisors.flat):
            return self.__rtruediv__(other)
        return self * Expression(1.0 / divisors)

    def __rtruediv__(self, other: object) -> NoReturn:
        raise InputError("a division by an expression is not linear")

    def __pow__(self, power: object) -> Expression:
        if power not in (1, 2):
            raise InputError(f"the power {power!r} is not linear or quadratic")
        return self * self if power == 2 else self

    def __abs__(self) -> NoReturn:
        raise InputError("abs() is not linear; require both x <= c and x >= -c, or minimise x ** 2")

    def __le__(self, other: object) -> Comparison:
        """An infinite bound is no bound."""
        return Comparison("at_most", [s for s in (self - other).sums if s.constant != -math.inf])

    def __ge__(self, other: object) -> Comparison:
        return -self <= -Expression.of(other)

    def __eq__(self, other: object) -> Comparison:  # type: ignore[override]
        return Comparison("equal", (self - other).sums)

    def __lt__(self, other: object) -> NoReturn:
        raise InputError("only <=, >= and == compare expressions; max() and min() are not linear")

    __gt__ = __ne__ = __lt__
    __hash__ = None  # type: ignore[assignment]

    def __bool__(self) -> NoReturn:
        raise InputError("an expression has no value before the problem is solved")

    __float__ = __bool__

    def __repr__(self) -> str:
        return f"<expression of shape {self.shape}>"
