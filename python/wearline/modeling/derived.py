"""Quantities that follow from a model's state and fixed parameters."""

from collections.abc import Callable, Collection, Mapping
from typing import Any

import numpy as np

from wearline.errors import InputError
from wearline.modeling.functions import NamedFunction
from wearline.probability.arrays import Floats

#: The name under which a model's margin is one of them.
MARGIN = "margin"
#: A state of this name only counts time. The first reported quantity stands for it in results.
CLOCK = "_clock"


class DerivedQuantities:
    """Each function may ask for the `variables`, and for the quantities before it."""

    def __init__(
        self, functions: Mapping[str, Callable[..., Any]], variables: Collection[str]
    ) -> None:
        self.functions: dict[str, NamedFunction] = {}
        for name, function in functions.items():
            role = MARGIN if name == MARGIN else f"the derived quantity {name!r}"
            self.functions[name] = NamedFunction(function, role, [*variables, *self.functions])

    def __contains__(self, name: object) -> bool:
        return name in self.functions

    def sources(self, name: str, given: str | None = None) -> set[str]:
        """Return the variables that `name` rests on, other than by way of the quantity `given`."""
        if name == given:
            return set()
        if name not in self.functions:
            return {name}
        return set().union(
            *(self.sources(argument, given) for argument in self.functions[name].names)
        )

    def evaluate(self, name: str, values: dict[str, Any]) -> Floats:
        """Return a variable or a quantity. `values` gains those that are worked out on the way."""
        if name not in values:
            function = self.functions[name]
            arguments = {
                argument: self.evaluate(argument, values) for argument in sorted(function.names)
            }
            with np.errstate(all="ignore"):
                # Copies, in case the function works in place.
                result = function({argument: value.copy() for argument, value in arguments.items()})
            shape = np.broadcast_shapes(*(array.shape for array in arguments.values()))
            values[name] = checked_result(function.role, result, shape, arguments)
        return np.asarray(values[name], dtype=float)


def checked_result(
    role: str, result: Any, shape: tuple[int, ...], arguments: Mapping[str, Floats]
) -> Floats:
    """Require finite numbers of the given shape. The error gives the arguments of the first."""
    try:
        result = np.asarray(result, dtype=float)
        whole = np.broadcast_to(result, shape)
    except (TypeError, ValueError):
        raise InputError(
            f"{role} must return numbers, and work element by element, to give the shape {shape}"
        ) from None
    if not np.isfinite(result).all():
        where = np.unravel_index(np.isfinite(whole).argmin(), shape)
        point = ", ".join(
            f"{'time' if name == CLOCK else name} = {np.broadcast_to(array, shape)[where]:g}"
            for name, array in arguments.items()
        )
        raise InputError(f"{role} gave {whole[where]} at {point}")
    return whole
