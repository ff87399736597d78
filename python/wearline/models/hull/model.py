"""The hull model: its file, and what it does with gaugings."""

from dataclasses import replace
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from wearline.errors import InputError, listing, unknown
from wearline.inference.assessment import Assessment
from wearline.inference.findings import Findings
from wearline.inference.readings import Readings
from wearline.inference.timeline import Timeline
from wearline.models.hull.assessment import HullAssessment
from wearline.models.hull.corrosion import Corrosion, Dependence, Parts
from wearline.models.hull.girder import Girder, Steel
from wearline.models.hull.loads import Demand, Loads, Ship
from wearline.models.hull.section import NUMBERS, WORDS, HullSection
from wearline.models.schema import Positive, Table
from wearline.models.standalone import Job, Standalone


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

    def girder(self, job: Job) -> Girder:
        section = HullSection(job.files.table(self.section, NUMBERS, WORDS), source=self.section)
        parts = Parts(section, self.corrosion, self.dependence, self.section)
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

    def assess(self, findings: Findings, job: Job) -> Assessment:
        girder = self.girder(job)
        numbers, table = girder.parts.numbers(), findings.table
        strays = table[~table["component"].isin(numbers)]
        problems = [
            f"{findings.source}, row {row}: "
            + (unknown("element", name, numbers) if index < 20 else "")
            for index, (row, name) in enumerate(strays[["row", "component"]].to_numpy())
        ]
        exact = table["row"][(table["sd"] == 0) & (table["low"] == table["high"])]
        problems += [
            f"{findings.source}, row {row}: a gauging's sd must be above 0" for row in exact
        ]
        if problems:
            raise InputError(listing(problems))
        placed = replace(findings, table=table.assign(part=table["component"].map(numbers)))
        readings = Readings(placed, {"thickness": self.inspection.thickness_sd}, self.time.end)
        times = Timeline(self.time.end, self.time.step).times
        by_subsets = self.sampling.reliability == "subset"
        return HullAssessment(girder, readings, times, by_subsets).run(findings.warnings, job)
