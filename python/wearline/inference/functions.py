"""Calls a user's function with the arguments that it names."""

import inspect
from collections.abc import Callable, Collection, Mapping
from typing import Any

from wearline.errors import InputError, unknown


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
