"""The chloride model: its file, and the `Simulation` that it stands for."""

from collections.abc import Mapping
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from pydantic import model_validator

from wearline.errors import InputError
from wearline.modeling.observations import Gauge
from wearline.modeling.simulation import Simulation, Simulations, Tabulated
from wearline.models.chloride import keys
from wearline.models.chloride.climate import WEATHER
from wearline.models.chloride.network import PARENTS, choose_edges
from wearline.models.chloride.simulation import Simulator
from wearline.models.schema import Files, ModelFile
from wearline.probability.arrays import Booleans, Floats
from wearline.probability.distributions import Distribution, value_at

_UNITS = {"bar_chloride": "% of cement", "corrosion_rate": "µA/cm²", "radius_loss": "mm"}
_UNITS["crack_width"] = "mm"


class Chloride(ModelFile):
    """The corner bar of a member in salty air."""

    parameters: keys.Parameters
    section: keys.Section
    concrete: keys.Concrete = keys.Concrete()
    climate: keys.Climate = keys.Climate()
    transport: keys.Transport = keys.Transport()
    corrosion: keys.Corrosion = keys.Corrosion()
    sampling: keys.Sampling = keys.Sampling()
    network: keys.Network = keys.Network()
    inspection: keys.Inspection = keys.Inspection()
    failure: keys.Failure = keys.Failure()
    assumptions: ClassVar[tuple[str, ...]] = (
        "Chloride diffuses to a corner bar; the bar then corrodes, and cracks the cover.",
        "Many defaults are assumed or unverified; the manual marks them.",
        "Findings are weighed on a few simulations, so rare ones are followed roughly.",
    )
    key_units: ClassVar[Mapping[str, str]] = {
        **dict.fromkeys(("cover", "section.width", "section.height", "section.bar_diameter"), "mm"),
        **dict.fromkeys(("surface_chloride", "critical_chloride"), _UNITS["bar_chloride"]),
        "failure.crack_width": "mm",
    }
    path_keys: ClassVar[tuple[str, ...]] = ("climate.weather", "sampling.cache")

    @model_validator(mode="after")
    def _check(self) -> Self:
        steps = self._simulator.slices - 1
        if abs(steps * self.time.step / self.time.end - 1) > 1e-9 or steps > 1000:
            raise InputError("time.end must be a whole number of steps, and at most 1,000")
        if self.time.unit.lower() not in ("year", "years"):
            raise InputError('time.unit must be "year"')
        if self.failure.initiation and self.failure.crack_width:
            raise InputError("failure takes initiation or crack_width, not both")
        if self.climate.weather and self.climate.model == "constant":
            raise InputError("climate.weather is given, so climate.model cannot be constant")
        self._simulator.check(value_at(self.parameters.cover, 3))
        return self

    @property
    def _simulator(self) -> Simulator:
        return Simulator(
            self.time, self.section, self.concrete, self.climate, self.transport, self.corrosion
        )

    def build(self, files: Files) -> Simulation:
        width, network = self.failure.crack_width, self.network
        cracks = f"the crack is over {width:g} mm wide" if width else "the cover cracks"
        return Simulation(
            simulate=partial(self._simulator.run, files, self.sampling.cache),
            parameters=dict(self.parameters),
            noise=self._simulator.error_count,
            quantities=_UNITS,
            state="crack_width",
            failure_probability=_initiated if self.failure.initiation else partial(_wider, width),
            end=self.time.end,
            step=self.time.step,
            observations={name: Gauge(getattr(self.inspection, f"{name}_sd")) for name in _UNITS},
            stages={"initiated": _initiated, "cracked": partial(_wider, 0)},
            samples=self.sampling.count,
            network=Tabulated(
                PARENTS,
                partial(choose_edges, network, width),
                network.preset == "paper" if network.pooled is None else network.pooled,
                self.sampling.weighted,
            ),
            field=_field,
            title=self.title,
            time_unit=self.time.unit,
            failure="corrosion starts" if self.failure.initiation else cracks,
        )

    def terms(self, files: Files) -> dict[str, Any]:
        uncertain = [name for name, law in self.parameters if isinstance(law, Distribution)]
        units = {name: "mm" * (name == "cover") for name in uncertain} | _UNITS
        return {"units": units, "columns": WEATHER}

    def labels(self) -> dict[str, str]:
        return {"chloride_unit": _UNITS["bar_chloride"]}


def _initiated(radius_loss: Floats) -> Booleans:
    return radius_loss > 0


def _wider(limit: float, crack_width: Floats) -> Booleans:
    return crack_width > limit


def _field(found: Simulations, weights: Floats) -> pd.DataFrame:
    centres = [(edges[:-1] + edges[1:]) / 2 for edges in found.mesh]
    places = pd.MultiIndex.from_product(
        [list(found.fields), ["chloride"], *centres[::-1]],
        names=["time", "quantity", *"yx"[-len(centres) :]],
    )
    means = [np.tensordot(weights, values, 1) for values in found.fields.values()]
    return places.to_frame(index=False).assign(mean=np.ravel(means))
