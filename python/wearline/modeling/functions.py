"""Wraps the functions that users give to a model, whether in NumPy or compiled.

A function asks for a model's variables by the names of its arguments. Its signature is checked
once, and it is then called with only those variables.
"""

import inspect
import math
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any

import numpy as np

from wearline import _core
from wearline.errors import InputError, unknown
from wearline.probability.arrays import Floats


class NamedFunction:
    """A function that is given, by name, those of a model's variables that it asks for.

    Parameters
    ----------
    role
        What the function is, for messages.
    variables
        Passed if named, or if the function takes ``**keywords``.
    extras
        Passed only if named.
    """

    def __init__(
        self,
        function: Callable[..., Any],
        role: str,
        variables: Collection[str],
        extras: Collection[str] = (),
    ) -> None:
        if not callable(function):
            raise InputError(f"{role} is {function!r}, but must be a function")
        self.function = function
        self.role = role
        self.names: set[str] = set()
        for name, parameter in inspect.signature(function).parameters.items():
            if parameter.kind is parameter.VAR_KEYWORD:
                self.names.update(variables)
            elif name in variables or name in extras:
                self.names.add(name)
            elif parameter.default is parameter.empty:
                raise InputError(f"{role}: {unknown('argument', name, [*variables, *extras])}")

    def __call__(self, values: Mapping[str, Any]) -> Any:
        return self.function(**{name: values[name] for name in self.names})


class Compiled:
    """A function that runs in the core. ``wearline/compiled.pxd`` makes one from Cython.

    It serves wherever a model takes a function of numbers, and can be called as a NumPy one is.

    Parameters
    ----------
    capsule
        A ``PyCapsule`` named ``double (double const *)``, or for a loop over arrays
        ``void (double const *const *, double *, size_t)``, whose function any thread may call.
    arguments
        The names of the variables that it finds in its array, in order.
    """

    def __init__(self, capsule: Any, arguments: Sequence[str]) -> None:
        names = [arguments] if isinstance(arguments, str) else list(arguments)
        try:
            _core.evaluate(capsule, [np.empty(0)] * len(names), 0)
            kind = inspect.Parameter.POSITIONAL_OR_KEYWORD
            self.__signature__ = inspect.Signature(
                [inspect.Parameter(name, kind) for name in names]
            )
        except (TypeError, ValueError) as error:
            raise InputError(
                f"a compiled function needs a capsule named 'double (double const *)', and a list "
                f"of its arguments' names ({str(error).splitlines()[0]})"
            ) from None
        self.capsule, self.arguments = capsule, tuple(names)

    def __call__(self, /, *positional: Any, **named: Any) -> Floats:
        given = self.__signature__.bind(*positional, **named).arguments
        arrays = [np.asarray(given[name], dtype=float) for name in self.arguments]
        shape = np.broadcast_shapes(*(array.shape for array in arrays))
        whole = [array if array.size == 1 else np.broadcast_to(array, shape) for array in arrays]
        return _core.evaluate(self.capsule, whole, math.prod(shape)).reshape(shape)
