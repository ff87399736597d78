"""One metal-loss anomaly in a pipeline, which deepens until it leaks or bursts.

It deepens at one rate while it is watched, and at another from then on. The two have the same
distribution and are correlated, since a rate that was measured says something of the future, but
not all. The margin is the depth that is left to whichever comes first, the depth that counts as a
leak or the depth that bursts. Its error is normal, which lets the core integrate it exactly.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import Field, PlainValidator, model_validator

from wearline.errors import InputError
from wearline.modeling.deterioration import Deterioration
from wearline.modeling.further import FurtherTables, Units, UnitTable
from wearline.modeling.observations import Detection, Gauge, Observation
from wearline.modeling.tools import Tool
from wearline.models.pipeline import keys
from wearline.models.pipeline.burst import Strength
from wearline.models.schema import DeteriorationFile, Files
from wearline.probability.distributions import Distribution, Parameter, value_at
from wearline.probability.families import named

#: Where nothing better is known, the mean rate in mm a year; its cov is 1.
USUAL_RATE = 0.3
#: The years after the present for which tables give the probability of failure.
AHEAD = (0, 1, 2, 3, 5, 7, 10, 15)
#: What each key that an anomaly may have of its own is a measure of.
MEASURES = {
    **dict.fromkeys(("pipe.diameter", "pipe.wall", "anomaly.length"), "length"),
    **dict.fromkeys(("pipe.smys", "pipe.tensile_strength", "pipe.pressure"), "stress"),
}


@dataclass(frozen=True)
class _Deepening:
    """A future rate is the past one to the power `persistence`, times a ``change``.

    `scale` turns a rate over the wall into % a year. The depth stops at the `deepest`.
    """

    scale: float
    persistence: float
    deepest: float

    def __call__(
        self, depth: Any, time: Any, dt: Any, rate: Any, change: Any, steady_for: Any, wall: Any
    ) -> Any:
        early = np.minimum(np.maximum(steady_for - time, 0), dt)
        later = rate**self.persistence * change
        grown = depth + self.scale / wall * (rate * early + later * (dt - early))
        return np.minimum(grown, self.deepest)


class Pipeline(DeteriorationFile):
    """Its findings are the listings of in-line inspections, or readings of ``depth``."""

    time: keys.PipelineTime = keys.PipelineTime()
    units: keys.Measures = keys.Measures()
    pipe: keys.Pipe = keys.Pipe()
    anomaly: keys.Anomaly = keys.Anomaly()
    growth: keys.Growth = keys.Growth()
    failure: keys.Failure = keys.Failure()
    runs: dict[str, keys.Run] = Field(default_factory=dict)
    inspection: keys.Inspection = keys.Inspection()
    digs: keys.Digs = keys.Digs()
    plan: Annotated[keys.DigPlanning, PlainValidator(keys.DigPlanning.of)] = keys.DigPlanning()
    reads_listings: ClassVar[bool] = True
    assumptions: ClassVar[tuple[str, ...]] = (
        "Only anomalies that a run has listed are forecast. Others may start, or may have been "
        "missed, and are not in the probabilities of failure.",
        "Anomalies deepen independently of each other, and keep their length.",
        "The pressure is the only load. Dents, cracks and weld flaws are not assessed.",
        "An anomaly that lies wholly under a sleeve or a wrap is repaired for good.",
        "The codes' formulas are used as they are. They do not show compliance.",
    )

    @property
    def steel_key(self) -> str:
        return "pipe.tensile_strength" if self.failure.method == "DNV-RP-F101" else "pipe.smys"

    @property
    def needed(self) -> dict[str, float | None]:
        """The keys that the file or the listings must give."""
        names = "pipe.diameter", "pipe.wall", self.steel_key, "pipe.pressure", "anomaly.length"
        return {key: getattr(getattr(self, key.split(".")[0]), key.split(".")[1]) for key in names}

    def require_whole(self) -> None:
        if missing := [key for key, value in self.needed.items() if value is None]:
            raise InputError(f"with no listing, the model file must give {', '.join(missing)}")

    @model_validator(mode="after")
    def _check(self) -> Self:
        """These are signs of a wrong unit."""
        diameter, wall, steel, pressure, _ = self.needed.values()
        advice = 'for inches and psi, set units = { length = "in", stress = "psi" }'
        length, stress = self.units.length, self.units.stress
        if wall and not 1 <= wall * self.units.size("length") <= 150:
            raise InputError(f"a wall of {wall:g} {length} is not a pipeline's; {advice}")
        if wall and diameter and not 4 < diameter / wall < 300:
            raise InputError(
                f"a diameter of {diameter:g} {length} does not go with a wall of {wall:g}; {advice}"
            )
        if steel and not 100 <= steel * self.units.size("stress") <= 1500:
            raise InputError(f"{self.steel_key} of {steel:g} {stress} is not a steel's; {advice}")
        if diameter and wall and steel and pressure and pressure * diameter / wall > 4 * steel:
            raise InputError(f"a pressure of {pressure:g} {stress} bursts sound pipe; {advice}")
        return self

    def strength(self, diameter: Any, wall: Any, steel: Any, length: Any) -> Strength:
        """It takes the file's units, and its pressures are in them too."""
        size = self.units.size("stress")
        found = Strength.of(self.failure.method, diameter, wall, steel * size, length)
        return found._replace(sound=found.sound / size)

    def _burst_pressure(
        self,
        depth: Any,
        diameter: Any,
        wall: Any,
        steel: Any,
        length: Any,
        length_error: Any,
        model_error: Any,
    ) -> Any:
        return model_error * self.strength(diameter, wall, steel, length * length_error).pressure(
            depth
        )

    def _burst_depth(
        self,
        diameter: Any,
        wall: Any,
        steel: Any,
        pressure: Any,
        length: Any,
        length_error: Any = 1.0,
        model_error: Any = 1.0,
    ) -> Any:
        self.require_whole()
        strength = self.strength(diameter, wall, steel, length * length_error)
        return strength.critical_depth(pressure * self.failure.safety_factor / model_error)

    def _margin(self, depth: Any, burst_depth: Any, depth_error: Any) -> Any:
        return np.minimum(self.failure.leak_depth, burst_depth) - depth + depth_error

    @property
    def rate(self) -> Parameter:
        mean = USUAL_RATE / self.units.size("rate")
        return self.growth.rate or named("lognormal", {"mean": mean, "cov": 1.0})

    def _change(self) -> tuple[float, Parameter]:
        """Return the persistence, and the factor that keeps a lognormal rate's distribution."""
        rate, persistence = self.rate, self.growth.persistence
        if (
            not isinstance(rate, Distribution)
            or persistence == 1
            or self.anomaly.steady_for is None
        ):
            return 1.0, 1.0
        median = value_at(rate, 0)
        sigma = math.log(value_at(rate, 1.5) / median) / 1.5 * math.sqrt(1 - persistence**2)
        if not sigma:
            return 1.0, 1.0
        mu = (1 - persistence) * math.log(median)
        return persistence, named("lognormal", {"mu": mu, "sigma": sigma})

    def _observations(self) -> dict[str, Observation]:
        """A run that did not list an anomaly is a finding; one that did has detected it."""
        found: dict[str, Observation] = {"depth": Gauge(sd=self.inspection.depth_sd)}
        for number, run in enumerate(self.runs.values(), start=1):
            tool = Tool(**{"sd": keys.USUAL_SD, **run.of_tool})
            found[f"listed_{number}"] = Detection(tool.lists)
            found[f"detected_{number}"] = Detection(tool.detects)
        return found

    def build(self, files: Files) -> Deterioration:
        anomaly, failure, (persistence, change) = self.anomaly, self.failure, self._change()
        names = "diameter", "wall", "steel", "pressure", "length"
        # What is missing may still come from listings. If it does not, the margin says so.
        fixed: dict[str, Parameter] = {
            name: value or 1.0 for name, value in zip(names, self.needed.values(), strict=True)
        }
        error = failure.depth_sd and named("normal", {"mean": 0, "sd": failure.depth_sd})
        fixed |= {
            "rate": self.rate,
            "change": change,
            "steady_for": self.time.end if anomaly.steady_for is None else anomaly.steady_for,
            "length_error": anomaly.length_error,
            "model_error": failure.model_error,
            "depth_error": error,
        }
        unknown = named("uniform", {"lower": 0, "upper": 100})
        scale = 100 * self.units.size("rate") / self.units.size("length")
        # That is through the wall, unless failure would not be certain there.
        deepest = max(100, failure.leak_depth + 5 * max(failure.depth_sd, 1))
        return Deterioration(
            state="depth",
            initial=unknown if anomaly.depth is None else anomaly.depth,
            repaired=0.0,
            growth=_Deepening(scale, persistence, deepest),
            fixed=fixed,
            derived={"burst_pressure": self._burst_pressure, "burst_depth": self._burst_depth},
            margin=self._margin,
            reported={"burst_pressure": self.units.stress},
            observations=self._observations(),
            end=self.time.end,
            step=self.time.step,
            grid=self.grid,
            bounds=(0, deepest + 1),
            state_unit="%",
            failure=f"the anomaly is {failure.leak_depth:g}% of the wall deep, or bursts by "
            f"{failure.method}",
        )

    def units_of_keys(self) -> Mapping[str, str]:
        units = {key: getattr(self.units, kind) for key, kind in MEASURES.items()}
        return units | {"anomaly.depth": "%", "anomaly.steady_for": "time"}

    def aliases(self) -> dict[str, str]:
        return {self.steel_key.removeprefix("pipe."): "steel"}

    def further_tables(self) -> FurtherTables:
        return {"forecast": UnitTable(make=partial(_forecast, self))}


def _forecast(model: Pipeline, units: Units) -> dict[str, Any]:
    sizes = [units.mean(key) for key in model.needed]
    burst_depth, leak_depth = model._burst_depth(*sizes), model.failure.leak_depth
    strength = model.strength(sizes[0], sizes[1], sizes[2], sizes[4])
    depths = {name: units.ranking[f"{name}_now"].to_numpy() for name in ("p05", "p50", "p95")}
    return {
        **{f"depth_{name}": depth.clip(0, 100) for name, depth in depths.items()},
        "burst_pressure_p05": strength.pressure(depths["p95"]),
        "burst_pressure_p50": strength.pressure(depths["p50"]),
        "past_rate": np.where(
            isinstance(model.rate, Distribution), units.posterior("rate"), value_at(model.rate, 0)
        ),
        "fails_by": np.where(burst_depth < leak_depth, "burst", "leak"),
        "critical_depth": np.minimum(burst_depth, leak_depth),
        **{f"pf_{years}y": units.pf_after(years) for years in AHEAD},
    }
