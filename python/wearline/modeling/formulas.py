"""Functions that the core evaluates: formulas that are given as text, and traced NumPy functions.

A `Formula` is parsed by the core, from a small grammar, and is never executed as Python. It can be
called as a NumPy function is, so it serves wherever a model takes one.

To trace a function is to call it once with symbols in the place of arrays. Each NumPy operation on
a symbol then adds to a formula. A function that branches on a value, or uses an operation that
formulas lack, cannot be traced, and is called on arrays as ever.
"""

import inspect
import keyword
import math
import numbers
import re
from collections.abc import Callable, Mapping
from functools import cache
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from wearline._core import Expression
from wearline.errors import InputError
from wearline.probability.arrays import Floats

#: By the name of a NumPy or SciPy ufunc, its formula of the operands a and b.
_UFUNCS = {
    **{
        name: f"{name}(a)"
        for name in [
            "cos",
            "erf",
            "erfc",
            "exp",
            "expm1",
            "floor",
            "gamma",
            "log",
            "log10",
            "log1p",
            "sin",
            "sqrt",
            "tan",
            "tanh",
        ]
    },
    **{"add": "a + b", "subtract": "a - b", "multiply": "a * b", "divide": "a / b"},
    **{"power": "a ^ b", "float_power": "a ^ b", "square": "a * a", "reciprocal": "1 / a"},
    **{"negative": "-a", "positive": "a", "absolute": "abs(a)", "fabs": "abs(a)"},
    **{"minimum": "min(a, b)", "maximum": "max(a, b)", "ceil": "-floor(-a)"},
    **{"less": "a < b", "less_equal": "a <= b", "greater": "a > b", "greater_equal": "a >= b"},
    **{"equal": "(a <= b) * (a >= b)", "not_equal": "1 - (a <= b) * (a >= b)"},
    **dict.fromkeys(("logical_and", "bitwise_and"), "where(a, where(b, 1, 0), 0)"),
    **dict.fromkeys(("logical_or", "bitwise_or"), "where(a, 1, where(b, 1, 0))"),
    **dict.fromkeys(("logical_not", "invert"), "where(a, 0, 1)"),
    **{"log2": "log(a) / log(2)", "exp2": "2 ^ a", "hypot": "sqrt(a * a + b * b)"},
    **{"gammaln": "log_gamma(a)", "ndtr": "normal_cdf(a)", "log_ndtr": "log_normal_cdf(a)"},
    **{"expit": "1 / (1 + exp(-a))", "exprel": "where(a, expm1(a) / a, 1)"},
    "sign": "(a > 0) - (a < 0)",
}
_parsed = cache(Expression)


class UntraceableError(Exception):
    """A function does something that no formula can."""


def expression_of(value: Any) -> Expression:
    """Take a symbol or a number, either of which ``np.asarray`` may have wrapped."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, Symbol):
        return value.expression
    if isinstance(value, numbers.Real | np.bool_):
        return Expression(float(value))
    raise UntraceableError(f"{type(value).__name__} is no number")


def formula(text: str, **operands: Any) -> "Symbol":
    """Apply a formula of the package's own to symbols and numbers."""
    given = {name: expression_of(value) for name, value in operands.items()}
    return Symbol(_parsed(text).with_definitions(given))


class Symbol(NDArrayOperatorsMixin):
    """Stands for an array while a function is traced."""

    def __init__(self, expression: Expression | str) -> None:
        self.expression = _parsed(expression) if isinstance(expression, str) else expression

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *operands: Any, **options: Any) -> Any:
        # An operator such as += names its left operand as `out`, which is then simply replaced.
        is_in_place = [*options] == ["out"] and options["out"][0] is operands[0] is self
        if method != "__call__" or ufunc.__name__ not in _UFUNCS or (options and not is_in_place):
            raise UntraceableError(ufunc.__name__)
        found = formula(_UFUNCS[ufunc.__name__], **dict(zip("ab", operands, strict=False)))
        if is_in_place:
            self.expression = found.expression
        return self if is_in_place else found

    def __array_function__(self, function: Any, types: Any, given: Any, options: Any) -> Any:
        if function is np.where and len(given) == 3:
            return formula("where(a, b, c)", **dict(zip("abc", given, strict=True)))
        if function is np.clip and not options:
            return given[0].clip(*given[1:])
        if function in (np.zeros_like, np.ones_like) and not options:
            return formula("1" if function is np.ones_like else "0")
        raise UntraceableError(function.__name__)

    def __bool__(self) -> bool:
        raise UntraceableError("a branch on a value")

    def clip(self, min: Any = None, max: Any = None) -> Any:  # noqa: A002 (NumPy's names)
        above = self if min is None else formula("max(a, b)", a=self, b=min)
        return above if max is None else formula("min(a, b)", a=above, b=max)

    def copy(self) -> "Symbol":
        return Symbol(self.expression)


def traced(function: Callable[..., Any], values: Mapping[str, Any]) -> Expression:
    """Return the formula of a function that is given `values` by name, some of them symbols."""
    given = {
        name: value.copy() if isinstance(value, Symbol) else value for name, value in values.items()
    }
    try:
        with np.errstate(all="ignore"):
            return expression_of(function(**given))
    except Exception as error:
        # If the function itself is at fault, that shows when it is called on arrays.
        raise UntraceableError(str(error)) from error


def evaluated(expression: Expression, values: Mapping[str, Any]) -> Floats:
    """Evaluate a formula at arrays that broadcast together."""
    return _on_arrays(expression.evaluate, [values[name] for name in expression.arguments])


def _on_arrays(job: Callable[[list[Floats], int], Floats], given: list[Any]) -> Floats:
    arrays = [np.asarray(values, dtype=float) for values in given]
    shape = np.broadcast_shapes(*(array.shape for array in arrays))
    whole = [array if array.size == 1 else np.broadcast_to(array, shape) for array in arrays]
    return job(whole, math.prod(shape)).reshape(shape)


#: Habits from other languages, and what to write in their place.
_HABITS = {
    r"\b(np|numpy|math)\.": "write a function's name alone, as exp(x)",
    r"\bif\b": "write where(test, a, b) for a choice",
    r"\b(and|or)\b|[&|]": "write min(x, y) or max(x, y) to join two conditions",
    r"[=!]=": "there is no test of equality; use < or >",
    r"[<>][^(),<>]*[<>]": "write (a < x) * (x < b) for a range",
    r"\bln\s*\(": "the natural logarithm is log",
    r"\bpow(er)?\s*\(": "write x^y for a power",
    r"\d,\d": "write decimals with a point",
    r"\b[A-Z]+\(": "functions are in lower case",
}


def _with_advice(message: str, text: str) -> str:
    if len(text) > 200:
        return message
    advice = [words for pattern, words in _HABITS.items() if re.search(pattern, text)]
    return "; ".join([f"in {text!a}, {message}", *advice[:1]])


class Formula:
    """A formula's `text`, in which the names in `definitions` stand for other formulas."""

    def __init__(self, text: str, definitions: Mapping[str, "Formula"] | None = None) -> None:
        self.text, self.definitions = text, dict(definitions or {})
        # What is not ASCII is refused, and a lone surrogate could not even be passed on.
        try:
            plain = Expression(text.encode("ascii", "replace").decode().replace("?", "\x7f"))
        except InputError as error:
            raise InputError(_with_advice(str(error), text)) from None
        self.expression: Expression = plain.with_definitions(
            {name: other.expression for name, other in self.definitions.items()}
        )
        self.names = tuple(self.expression.arguments)
        for name in filter(keyword.iskeyword, self.names):
            raise InputError(f"{name!r} cannot name a variable; choose another name")

    @property
    def __signature__(self) -> inspect.Signature:
        kind = inspect.Parameter.KEYWORD_ONLY
        return inspect.Signature([inspect.Parameter(name, kind) for name in self.names])

    def __reduce__(self) -> tuple[Any, ...]:
        return Formula, (self.text, self.definitions)

    def __call__(self, /, **values: Any) -> Any:
        if not any(isinstance(value, Symbol) for value in values.values()):
            return evaluated(self.expression, values)
        given = {name: expression_of(value) for name, value in values.items()}
        return Symbol(self.expression.with_definitions(given))


class Integral:
    """The growth function of a `state` that changes at a `rate`, perhaps with time or age.

    With `noise`, the name of a process, the rate is multiplied by that. Growth is followed until
    the state passes `most`, and is infinite from there on.
    """

    def __init__(self, rate: Formula, state: str, noise: str | None, most: float) -> None:
        self.rate, self.state, self.noise, self.most = rate, state, noise, most

    @property
    def __signature__(self) -> inspect.Signature:
        names = dict.fromkeys([self.state, "dt", *self.rate.names, *filter(None, [self.noise])])
        kind = inspect.Parameter.KEYWORD_ONLY
        return inspect.Signature([inspect.Parameter(name, kind) for name in names])

    def __call__(self, /, **values: Any) -> Floats:
        rate, given = self.rate.expression, [values[name] for name in self.rate.names]
        if self.noise:
            rate = formula("rate * _noise", rate=Symbol(rate)).expression
            given = [values[self.noise if name == "_noise" else name] for name in rate.arguments]
        return _on_arrays(
            lambda arrays, count: rate.integrate(
                self.state, ["time", "age"], self.most, arrays, count
            ),
            [*given, values[self.state], values["dt"]],
        )
