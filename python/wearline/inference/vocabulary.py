"""What a reader of inspection tables must know of a model."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field

from wearline.inference.definition import Definition
from wearline.inference.findings import Checker, Findings
from wearline.inference.observations import Action, Detection, Gauge, Survival
from wearline.inference.systems.definition import SystemDefinition
from wearline.inference.systems.groups import Fleet


@dataclass(frozen=True)
class Vocabulary:
    """A model's quantities.

    Attributes
    ----------
    units
        Of those that are measured; blank where the model does not say.
    others
        Those that take words or ratings.
    words
        Values that stand for themselves, even if they look like a gap or a range.
    usual
        The quantity of a table that names none.
    searches
        For a measured quantity, the detection that a word such as ``ND`` in its place is of.
    names
        The model's own, for ``asset`` and ``component``.
    check
        Raises `BadRowsError` for findings that the model cannot take.
    """

    units: Mapping[str, str]
    others: Collection[str] = ()
    time_unit: str = "year"
    end: float = float("inf")
    words: Collection[str] = ()
    usual: str = ""
    searches: Mapping[str, str] = field(default_factory=dict)
    names: Mapping[str, Collection[str]] = field(default_factory=dict)
    check: Callable[[Findings], object] | None = None

    @classmethod
    def of(cls, model: Definition | SystemDefinition) -> "Vocabulary":
        first = model.first if isinstance(model, SystemDefinition) else model
        kinds = (
            [own.definition for own in model.kinds.values()]
            if isinstance(model, SystemDefinition)
            else [model]
        )
        known = {first.state: first.model.state_unit, **first.reported}
        units, others = {}, []
        for definition in dict.fromkeys(kinds):
            for name, own in definition.observations.items():
                if isinstance(own, Detection | Survival | Action):
                    others.append(name)
                else:
                    reads = own.of if isinstance(own, Gauge) else None
                    units[name] = known.get(name) or known.get(reads or "", "")
        searches = [own for own in others if isinstance(first.observations.get(own), Detection)]

        def check(findings: Findings) -> object:
            if isinstance(model, SystemDefinition):
                return Fleet(model, findings)
            return Checker.of(findings, model).checked()

        return cls(
            units,
            others,
            first.model.time_unit,
            first.timeline.end,
            searches=dict.fromkeys([first.state] * bool(searches), next(iter(searches), "")),
            names={"component": [*model.kinds]} if isinstance(model, SystemDefinition) else {},
            check=check,
        )
