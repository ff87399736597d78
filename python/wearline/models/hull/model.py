"""The hull model: its file, and the `Simulation` that it stands for."""

from collections.abc import Mapping
from functools import partial
from typing import Annotated, Any, ClassVar, Literal, Self

import pandas as pd
from pydantic import Field, model_validator

from wearline.errors import InputError
from wearline.modeling.observations import Gauge
from wearline.modeling.simulation import Simulation
from wearline.modeling.vocabulary import LOSS
from wearline.models.hull.corrosion import Corrosion, Dependence, Parts
from wearline.models.hull.girder import Gaugings, Girder, Steel
from wearline.models.hull.loads import Demand, Loads, Ship
from wearline.models.hull.section import COLUMNS, HullSection
from wearline.models.schema import Files, ModelFile, Positive, Table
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


class Hull(ModelFile):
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

    def girder(self, files: Files) -> Girder:
        section = HullSection(files.table(self.section, "section", COLUMNS), source=self.section)
        parts = Parts(section, self.corrosion, self.dependence, self.section)
        demand = Demand(self.ship, self.loads)
        return Girder(section, parts, self.parameters, demand, self.loads.bending)

    def build(self, files: Files) -> Simulation:
        girder = self.girder(files)
        names = girder.parts.table["name"]
        return Simulation(
            conditioned=partial(Gaugings, girder),
            quantities={"moment_capacity": "GN·m", "thickness": "mm"},
            failure_probability=girder.failure_probability,
            failure_kind="annual",
            end=self.time.end,
            step=self.time.step,
            observations={"thickness": Gauge(self.inspection.thickness_sd)},
            samples=self.sampling.count,
            reliability=self.sampling.reliability,
            components={name: names[number] for name, number in girder.parts.numbers().items()},
            field=girder.field,
            title=self.title,
            time_unit=self.time.unit,
            failure=f"the {self.loads.bending} moment exceeds the capacity",
            component_word="element",
        )

    def terms(self, files: Files) -> dict[str, Any]:
        parts = self.girder(files).parts
        built = {name: parts.table["thickness"][number] for name, number in parts.numbers().items()}
        return {
            "units": {"thickness": "mm", "diminution": "mm"},
            "usual": "thickness",
            "synonyms": {word: "diminution" for word in LOSS if word != "diminution"},
            "of_wall": ("thickness", "diminution"),
            "as_built": partial(_as_built, built),
            "losses": {"diminution": "thickness"},
            "columns": COLUMNS,
        }

    def labels(self) -> dict[str, str]:
        return {"thickness_loss_unit": "mm"}
