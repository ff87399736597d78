"""Decides which fixed parameters must be followed jointly with the state."""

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

    A parameter is linked if growth or a finding ties it to the state. The others are passive: they
    stay independent of the state, so a derived quantity can have them integrated out once.

    Attributes
    ----------
    driving, dependent
        Those that the state's own chain needs; and all that are linked, with those first.
    carriers
        For each reported quantity, and the margin, that has passive parameters: the variable by
        which everything else acts on it.
    """

    def __init__(self, definition: Definition, quantities: Iterable[str]) -> None:
        self._definition, derived = definition, definition.derived
        functions = [
            definition.growth,
            definition.limit,
            *map(definition.functions.get, quantities),
        ]
        driving = set().union(*(own.names for own in functions if isinstance(own, NamedFunction)))
        self.driving = [name for name in definition.fixed if name in driving]
        self._dependent = {*self.driving, *definition.edges}
        self._dependent |= {name for name, own in definition.fixed.items() if own.is_discrete}
        for quantity in quantities:
            observation = definition.observations[quantity]
            if not (isinstance(observation, Gauge) and observation.of in definition.fixed):
                self._link(definition.variables_read_by(quantity), f"findings of {quantity}")

        targets = [name for name in (*definition.reported, MARGIN) if name in derived]
        while stuck := [
            own for own in targets if self.marginalised(own) and not self._carrier(own)
        ]:
            self._link(derived.sources(stuck[0]), stuck[0])
        self.carriers = {own: self._carrier(own) for own in targets if self.marginalised(own)}
        others = [own for own in definition.fixed if own in self._dependent and own not in driving]
        self.dependent = (*self.driving, *others)

    def marginalised(self, name: str, given: str | None = None) -> list[str]:
        """Return the passive parameters that `name` rests on, other than by way of `given`."""
        sources = self._definition.derived.sources(name, given) - self._dependent
        return [own for own in self._definition.fixed if own in sources]

    def stage(self, name: str) -> str | None:
        """Return a quantity between `name` and its carrier that has a passive parameter alone."""
        for own in reversed(self._definition.derived.functions):
            inner = self.marginalised(own, self.carriers[name])
            if (
                own != name
                and len(inner) == 1
                and inner[0] not in self.marginalised(name, own)
                and self._separates(own, name)
                and self._separates(self.carriers[name], own)
            ):
                return own
        return None

    def _link(self, variables: set[str], cause: str) -> None:
        fixed = self._definition.fixed
        self._dependent |= variables & fixed.keys()
        extra = [own for own in fixed if own in self._dependent and own not in self.driving]
        if sum(not fixed[own].is_discrete for own in extra) > _MOST_DEPENDENT:
            raise InputError(
                f"with {cause}, the state is tied to {', '.join(extra)} together, which is too "
                f'many for the exact method; use method = "particles"'
            )

    def _separates(self, carrier: str, name: str) -> bool:
        definition = self._definition
        others = definition.derived.sources(name, carrier)
        return not others & {definition.state, *self._dependent}

    def _carrier(self, name: str) -> str:
        """Return the last variable that is free of passive parameters and separates, or ''."""
        definition = self._definition
        for own in (definition.state, *reversed(definition.derived.functions)):
            if not self.marginalised(own) and self._separates(own, name):
                return own
        return ""
