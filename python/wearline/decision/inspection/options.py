"""What a plan of inspections is asked for: a target, costs, or both."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, Literal

from scipy import special

from wearline.errors import InputError, unknown
from wearline.modeling.options import Record, record_of
from wearline.modeling.techniques import Technique
from wearline.probability.distributions import finite_number


@dataclass(frozen=True)
class Target:
    """The reliability to keep. Give either `beta` or `pf`.

    Parameters
    ----------
    kind
        ``annual`` is of failing within a year, given survival so far. ``cumulative`` is of having
        failed, given the findings so far.
    """

    kind: Literal["annual", "cumulative"] | None = None
    _: KW_ONLY
    beta: float | None = None
    pf: float | None = None

    def __post_init__(self) -> None:
        if self.kind is None:
            raise InputError('a target needs a kind, "annual" or "cumulative"')
        if self.kind not in ("annual", "cumulative"):
            raise InputError(unknown("kind of target", self.kind, ("annual", "cumulative")))
        if (self.beta is None) == (self.pf is None):
            raise InputError("a target needs either beta or pf")
        if not 1e-9 <= self.probability <= 0.5:
            raise InputError(
                "a target's pf must be from 1e-9 to 0.5, and so its beta from 0 to 5.99"
            )

    @property
    def probability(self) -> float:
        if self.beta is None:
            return finite_number(self.pf, "pf")
        return float(special.ndtr(-finite_number(self.beta, "beta")))

    def __str__(self) -> str:
        return f"{self.kind} " + (f"pf {self.pf:g}" if self.beta is None else f"beta {self.beta:g}")


@dataclass(frozen=True, kw_only=True)
class Costs:
    """In any one unit of money.

    Parameters
    ----------
    campaign
        Paid once in any step that has inspections or repairs.
    inspection
        Of one component, by a technique that has no cost of its own.
    repair
        Of one component.
    failure
        Of a lone component, or of the collapse of a system.
    """

    campaign: float | None = None
    inspection: float | None = None
    repair: float | None = None
    failure: float | None = None

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if value is not None and finite_number(value, name) < 0:
                raise InputError(f"{name} is {value:g}, but must not be negative")


@dataclass(frozen=True, kw_only=True)
class Planning:
    """The table ``[plan]``; `DeteriorationModel.plan` explains it."""

    target: Target | None = None
    costs: Costs | None = None
    techniques: Mapping[str, Technique] = field(default_factory=dict)
    discount_rate: float = 0.0
    start: float | None = None
    effort: float = 1.0

    def __post_init__(self) -> None:
        for name in ("discount_rate", "start", "effort"):
            if (value := getattr(self, name)) is not None and finite_number(value, name) < 0:
                raise InputError(f"{name} is {value:g}, but must not be negative")
        if self.effort > 1000:
            raise InputError(f"effort is {self.effort:g}, and the most is 1000")

    @classmethod
    def of(cls, given: Any) -> "Planning":
        """Read nested tables, or the records themselves."""
        plain = record_of(cls, given)
        if not isinstance(plain.techniques, Mapping):
            raise InputError("techniques must be a table of techniques, by name")

        def read(kind: type[Record], key: str, value: object) -> Record:
            try:
                return record_of(kind, value)
            except InputError as error:
                raise InputError(f"{key}: {error}") from None

        parts: dict[str, Any] = {
            key: read(kind, key, value)
            for key, kind in (("target", Target), ("costs", Costs))
            if (value := getattr(plain, key)) is not None
        }
        parts["techniques"] = {
            str(name): read(Technique, f"techniques.{name}", technique)
            for name, technique in plain.techniques.items()
        }
        return cls(**vars(plain) | parts)

    def require_enough(self, techniques: Mapping[str, Technique]) -> None:
        if self.target is None and self.costs is None:
            raise InputError(
                'a plan needs a target, as in plan.target = { kind = "annual", beta = 3.7 }, or '
                "plan.costs with campaign, inspection, repair and failure; or both"
            )
        if not techniques:
            raise InputError(
                "a plan needs a way to inspect: give the model a detection curve or a gauge with "
                "an sd, or list plan.techniques"
            )
        if self.costs is not None:
            missing = [name for name, value in vars(self.costs).items() if value is None]
            if all(technique.cost is not None for technique in techniques.values()):
                missing = [name for name in missing if name != "inspection"]
            if missing:
                names = ", ".join(f"plan.costs.{name}" for name in missing)
                raise InputError(f"these costs are missing: {names}; give 0 for one that is free")
