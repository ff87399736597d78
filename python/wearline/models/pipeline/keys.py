"""The tables of a pipeline's model file. Depths are in % of the wall."""

import datetime
from dataclasses import dataclass, field
from functools import partial
from typing import Annotated, Literal

from pydantic import AfterValidator, PlainValidator

from wearline.decision.inspection.options import Planning, Target
from wearline.errors import InputError
from wearline.models.pipeline.burst import Method
from wearline.models.records import commissioning
from wearline.models.schema import (
    NotNegative,
    NotNegativeParameter,
    Number,
    Positive,
    PositiveParameter,
    Table,
    Time,
)

#: The deviation of a tool that sizes depth to within 10% of the wall, 80% of the time.
USUAL_SD = 7.8
_SIZES = {"mm": 1.0, "in": 25.4, "mil": 0.0254, "mpy": 0.0254}
_SIZES |= {"MPa": 1.0, "bar": 0.1, "psi": 6.894757293168e-3, "ksi": 6.894757293168}


def _at_most(most: float, value: float) -> float:
    if value > most:
        raise InputError(f"the value is {value:g}, but must be at most {most:g}")
    return value


class Pipe(Table):
    """Listings may give any of these instead."""

    diameter: Positive | None = None
    wall: Positive | None = None
    smys: Positive | None = None
    tensile_strength: Positive | None = None
    pressure: Positive | None = None


class Anomaly(Table):
    """`depth` is that at time 0. The first rate holds for the time `steady_for`."""

    depth: NotNegativeParameter | None = None
    length: Positive | None = None
    length_error: PositiveParameter = 1.0
    steady_for: NotNegative | None = None


class Growth(Table):
    """`persistence` is the correlation of the logarithms of an anomaly's past and future rates."""

    rate: PositiveParameter | None = None
    persistence: Annotated[NotNegative, AfterValidator(partial(_at_most, 1))] = 0.7


class Failure(Table):
    """`depth_sd` is the deviation of the depth at which an anomaly leaks or bursts."""

    method: Method = "modified B31G"
    leak_depth: Annotated[Positive, AfterValidator(partial(_at_most, 100))] = 80.0
    safety_factor: Positive = 1.0
    depth_sd: NotNegative = 4.0
    model_error: PositiveParameter = 1.0


class Run(Table):
    """One in-line inspection. What is not given is estimated from the listings.

    A reading is the depth plus `bias`, with the deviation hypot(`sd`, `relative_sd` x depth). It is
    listed if it reaches `threshold`, and if the tool detects the anomaly at all, which at
    `pod_depth` it does nine times in ten.
    """

    date: Annotated[datetime.date, PlainValidator(commissioning)] | None = None
    sd: Positive | None = None
    relative_sd: NotNegative | None = None
    bias: Number | None = None
    threshold: NotNegative | None = None
    pod_depth: NotNegative | None = None

    @property
    def of_tool(self) -> dict[str, float]:
        """What is given of its `Tool`."""
        return {key: value for key, value in self if key != "date" and value is not None}


class Inspection(Table):
    """`depth_sd` is for a reading in an ordinary table of findings that gives none."""

    depth_sd: Positive = USUAL_SD


class Digs(Table):
    """The dig list looks so many `years` ahead."""

    years: Positive = 5.0


class PipelineTime(Time):
    """With listings, the horizon follows from their dates unless it is given."""

    end: Positive = 30.0
    unit: Literal["year"] = "year"


@dataclass(frozen=True, kw_only=True)
class DigPlanning(Planning):
    """The table ``[plan]``. A dig list needs a target, so there is one by default."""

    target: Target | None = field(default_factory=partial(Target, "cumulative", pf=0.01))


class Measures(Table):
    """The table ``[units]``: those of the file's numbers. A rate is by default a length a year."""

    length: Literal["mm", "in"] = "mm"
    rate: Literal["mm/year", "in/year", "mil/year", "mpy"] | None = None
    stress: Literal["MPa", "bar", "psi", "ksi"] = "MPa"

    def size(self, kind: str) -> float:
        """Return that of the unit of a ``length``, ``rate`` or ``stress``, in mm or MPa."""
        return _SIZES[(getattr(self, kind) or self.length).removesuffix("/year")]
