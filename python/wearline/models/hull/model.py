"""The hull model: its file, and what it does with gaugings."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Annotated, Any, ClassVar, Literal, Self

import pandas as pd
from pydantic import Field, model_validator

from wearline.errors import BadRowsError, InputError
from wearline.inference.grid.engine import Assessment
from wearline.modeling.findings import Findings, faults, require_components
from wearline.modeling.readings import Readings
from wearline.modeling.timeline import Timeline
from wearline.modeling.vocabulary import LOSS, Vocabulary
from wearline.models.hull.assessment import HullAssessment
from wearline.models.hull.corrosion import Corrosion, Dependence, Parts
from wearline.models.hull.girder import Girder, Steel
from wearline.models.hull.loads import Demand, Loads, Ship
from wearline.models.hull.section import COLUMNS, HullSection
from wearline.models.schema import Positive, Table
from wearline.models.standalone import Files, Job, Standalone
from wearline.probability.arrays import Floats


def _as_built(thickness: Mapping[str, float], rows: pd.DataFrame) -> Floats:
    return rows["component"].map(thickness).to_numpy(dtype=float)


class Inspection(Table):
    """The error of a gauging whose row gives none, in mm."""

    thickness_sd: Positive | None = None


class Sampling(Table):
    """`reliability` is ``integrated``, over the loads, or ``subset``."""

    count: Annotated[int, Field(strict=True, ge=200, le=10**6)] = 3000
    reliability: Literal["integrated", "subset"] = "integrated"


class Hull(Standalone):
    """The midship section of a ship. `section` names the table of its elements."""

    section: str
    ship: Ship
    parameters: Steel
    corrosion: Corrosion
    loads: Loads
    dependence: Dependence = Dependence()
    inspection: Inspection = Inspection()
    sampling: Sampling = Sampling()
    assumptions: ClassVar[tuple[str, ...]] = (
        "One midship section, in one direction of bending; the other direction adds to pf.",
        "Each part thins at a steady rate once its coating has failed, and is never renewed.",
        "One yield stress and one modulus hold for the whole section.",
        "Life takes the years as independent, which shortens it.",
    )
    key_units: ClassVar[Mapping[str, str]] = {
        **dict.fromkeys(("ship.length", "ship.breadth"), "m"),
        **dict.fromkeys(("yield_stress", "modulus"), "MPa"),
        **{"corrosion.margin": "mm", "corrosion.coating_life": "time"},
    }
    path_keys: ClassVar[tuple[str, ...]] = ("section",)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.time.unit.lower() not in ("year", "years") or self.time.end > 1000 * self.time.step:
            raise InputError('time.unit must be "year", with at most 1,000 steps')
        Demand(self.ship, self.loads)
        return self

    def labels(self) -> dict[str, str]:
        return {
            "state": "moment_capacity",
            "state_unit": "GN·m",
            "thickness_unit": "mm",
            "thickness_loss_unit": "mm",
            "failure": f"the {self.loads.bending} moment exceeds the capacity",
            "annual": "yes",
        }

    def _section(self, files: Files) -> tuple[HullSection, Parts]:
        section = HullSection(files.table(self.section, "section", COLUMNS), source=self.section)
        return section, Parts(section, self.corrosion, self.dependence, self.section)

    def vocabulary(self, files: Files) -> Vocabulary:
        parts = self._section(files)[1]
        numbers = parts.numbers()
        built = {name: parts.table["thickness"].iloc[at] for name, at in numbers.items()}
        check = partial(self._readings, numbers=numbers)
        return Vocabulary(
            {"thickness": "mm", "diminution": "mm"},
            end=self.time.end,
            usual="thickness",
            names={"component": numbers},
            synonyms={word: "diminution" for word in LOSS if word != "diminution"},
            of_wall=("thickness", "diminution"),
            as_built=partial(_as_built, built),
            losses={"diminution": "thickness"},
            columns=COLUMNS,
            check=check,
        )

    def finer(self) -> dict[str, Any]:
        return {"sampling.count": min(3 * self.sampling.count, 10**6)}

    def girder(self, job: Job) -> Girder:
        section, parts = self._section(job.files)
        demand, count = Demand(self.ship, self.loads), self.sampling.count
        return Girder(
            section,
            parts,
            self.parameters,
            demand,
            self.loads.bending,
            count,
            job.seed,
            job.threads,
        )

    def _readings(self, findings: Findings, numbers: Mapping[str, int]) -> Readings:
        require_components(findings, "element", numbers)
        table = findings.table
        if len(exact := table[(table["sd"] == 0) & (table["low"] == table["high"])]):
            raise BadRowsError(
                findings.source, faults(exact, lambda _: "a gauging's sd must be above 0")
            )
        placed = replace(findings, table=table.assign(part=table["component"].map(numbers)))
        return Readings(placed, {"thickness": self.inspection.thickness_sd}, self.time.end)

    def assess(self, findings: Findings, job: Job) -> Assessment:
        girder = self.girder(job)
        readings = self._readings(findings, numbers := girder.parts.numbers())
        gauged = {numbers[own] for own in (*findings.components, *findings.table["component"])}
        times = Timeline(self.time.end, self.time.step).times
        by_subsets = self.sampling.reliability == "subset"
        assessment = HullAssessment(girder, readings, sorted(gauged), times, by_subsets)
        return assessment.run(findings.warnings, job)
