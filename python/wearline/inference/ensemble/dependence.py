"""Decides which fixed parameters must be followed jointly with the state.

Each of those multiplies the number of quadrature points, so as few as possible are. A parameter is
dependent if growth, the limit or a finding ties it to the state. The rest stay independent of the
state whatever is found, and are marginalised.
"""

from collections.abc import Iterable

from wearline.errors import InputError
from wearline.modeling.definition import Definition
from wearline.modeling.derived import MARGIN
from wearline.modeling.functions import NamedFunction
from wearline.modeling.observations import Gauge

#: Beside those that growth needs.
_MOST_DEPENDENT = 3


class Dependence:
    """The parts that the uncertain fixed parameters play, given which quantities are observed.

    Attributes
    ----------
    driving, dependent
        Those that the state's own chain needs; and all that are dependent, with those first.
    carriers
        For each reported quantity, and the margin, that has marginalised parameters: the variable
        by which everything else acts on it.
    """

    def __init__(self, definition: Definition, quantities: Iterable[str]) -> None:
        self._definition, derived = definition, definition.derived
        functions = [
            definition.growth,
            definition.limit,
            *map(definition.functions.get, quantities),
        ]
        driving = set().union(
            *(function.names for function in functions if isinstance(function, NamedFunction))
        )
        self.driving = [name for name in definition.fixed if name in driving]
        self._dependent = {*self.driving, *definition.edges}
        self._dependent |= {name for name, prior in definition.fixed.items() if prior.is_discrete}
        for quantity in quantities:
            observation = definition.observations[quantity]
            if not (isinstance(observation, Gauge) and observation.of in definition.fixed):
                self._tie(definition.variables_read_by(quantity), f"findings of {quantity}")

        targets = [name for name in (*definition.reported, MARGIN) if name in derived]
        while stuck := [
            name for name in targets if self.marginalised(name) and not self._carrier(name)
        ]:
            self._tie(derived.sources(stuck[0]), stuck[0])
        self.carriers = {name: self._carrier(name) for name in targets if self.marginalised(name)}
        others = [
            name for name in definition.fixed if name in self._dependent and name not in driving
        ]
        self.dependent = (*self.driving, *others)

    def marginalised(self, name: str, given: str | None = None) -> list[str]:
        """Return the marginalised parameters that `name` rests on, other than by way of `given`."""
        sources = self._definition.derived.sources(name, given) - self._dependent
        return [parameter for parameter in self._definition.fixed if parameter in sources]

    def stage(self, name: str) -> str | None:
        """Return a quantity between `name` and its carrier with one marginalised parameter."""
        for quantity in reversed(self._definition.derived.functions):
            inner = self.marginalised(quantity, self.carriers[name])
            if (
                quantity != name
                and len(inner) == 1
                and inner[0] not in self.marginalised(name, quantity)
                and self._separates(quantity, name)
                and self._separates(self.carriers[name], quantity)
            ):
                return quantity
        return None

    def _tie(self, variables: set[str], cause: str) -> None:
        fixed = self._definition.fixed
        self._dependent |= variables & fixed.keys()
        extra = [name for name in fixed if name in self._dependent and name not in self.driving]
        if sum(not fixed[name].is_discrete for name in extra) > _MOST_DEPENDENT:
            raise InputError(
                f"with {cause}, the state is tied to {', '.join(extra)} together, which is too "
                f'many for the exact method; use method = "particles"'
            )

    def _separates(self, carrier: str, name: str) -> bool:
        definition = self._definition
        others = definition.derived.sources(name, carrier)
        return not others & {definition.state, *self._dependent}

    def _carrier(self, name: str) -> str:
        """Return the last variable that is free of marginalised parameters and separates, or ''."""
        definition = self._definition
        for variable in (definition.state, *reversed(definition.derived.functions)):
            if not self.marginalised(variable) and self._separates(variable, name):
                return variable
        return ""
