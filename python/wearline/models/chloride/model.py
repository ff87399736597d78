"""The chloride model: its file, and what it does with findings."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from pydantic import model_validator

from wearline import _core
from wearline.errors import InputError, unknown
from wearline.inference import summaries
from wearline.inference.diagnostics import Diagnostics, blamed_on
from wearline.inference.grid.engine import Assessment
from wearline.inference.tables import TableBuilder
from wearline.modeling.findings import PRIOR, Findings
from wearline.modeling.readings import Readings
from wearline.modeling.vocabulary import Vocabulary
from wearline.models.chloride import keys
from wearline.models.chloride.climate import WEATHER
from wearline.models.chloride.durability import LEAST_SAMPLES, Durability, Posterior
from wearline.models.chloride.simulation import Simulator
from wearline.models.standalone import Files, Job, Simulations, Standalone
from wearline.probability.distributions import Distribution, moments, value_at
from wearline.probability.lattice import glp_pss

_UNITS = {"bar_chloride": "% of cement", "corrosion_rate": "µA/cm²", "radius_loss": "mm"}
_UNITS["crack_width"] = "mm"


class Chloride(Standalone):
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
        "Findings are weighed by a network made of simulations, so rare ones are followed roughly.",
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

    @property
    def _uncertain(self) -> list[str]:
        return [name for name, own in self.parameters if isinstance(own, Distribution)]

    def labels(self) -> dict[str, str]:
        width = self.failure.crack_width
        cracks = f"the crack is over {width:g} mm wide" if width else "the cover cracks"
        return {
            "state": "crack_width",
            "state_unit": "mm",
            **{f"{name}_unit": unit for name, unit in _UNITS.items()},
            "chloride_unit": _UNITS["bar_chloride"],
            "failure": "corrosion starts" if self.failure.initiation else cracks,
            "samples": str(self.sampling.count),
        }

    def simulate(self, inputs: Mapping[str, Any] | pd.DataFrame | None, job: Job) -> Simulations:
        own, given = self.sampling, dict(self.parameters)
        if inputs is None:
            samples = glp_pss(given, own.count, weighted=own.weighted, seed=job.seed)
            return self._simulator.run(samples.values, samples.weights, own.cache, job)
        columns: dict[str, Any] = {name: moments(value)[0] for name, value in given.items()}
        for name, values in inputs.items():
            if name not in columns:
                raise InputError(unknown("parameter", name, columns))
            columns[str(name)] = values
        try:
            arrays = np.broadcast_arrays(
                *(np.array(v, dtype=float, ndmin=1) for v in columns.values())
            )
            table = pd.DataFrame(dict(zip(columns, arrays, strict=True)))
            weights = np.full(len(table), 1 / len(table))
        except (TypeError, ValueError, ZeroDivisionError):
            raise InputError("each input must be a number, or one for each sample") from None
        return self._simulator.run(table, weights, False, job)

    def _readings(self, findings: Findings) -> Readings:
        sds = {name: getattr(self.inspection, f"{name}_sd") for name in _UNITS}
        return Readings(findings, sds | dict.fromkeys(self._uncertain), self.time.end)

    def vocabulary(self, files: Files) -> Vocabulary:
        units = {name: "mm" * (name == "cover") for name in self._uncertain} | _UNITS
        return Vocabulary(units, end=self.time.end, columns=WEATHER, check=self._readings)

    def prepare(self, job: Job) -> None:
        self.simulate(None, job)

    def finer(self) -> dict[str, Any]:
        # The Fibonacci number after the next.
        count = round(self.sampling.count * (3 + 5**0.5) / 2)
        return {
            "sampling.count": count,
            "network.bins": 3 * (self.network.bins or (6 if self.network.preset else 48)) // 2,
        }

    def assess(self, findings: Findings, job: Job) -> Assessment:
        readings = self._readings(findings)
        table = readings.table.assign(
            slice=np.floor(readings.table["time"] / self.time.step + 0.5).astype(int)
        )
        found = self.simulate(None, job)
        network = Durability(found, self.network, self.failure.crack_width, job.threads)
        names = readings.names()
        records, diagnostics = TableBuilder(*names, found.times), Diagnostics()
        diagnostics.check_components(readings)
        logs, fields = np.zeros(len(table)), []
        for unit in (PRIOR, *range(len(readings.units))):
            rows = readings.all_rows(unit)
            with blamed_on(names[0][unit]):
                own = network.posterior(table.iloc[rows], [readings.describe(row) for row in rows])
            logs[rows] = own.logs
            self._record(records, network, unit, own, unit != PRIOR or table.empty)
            _check(diagnostics, own, readings.place(unit))
            diagnostics.check_findings(readings, rows, own.surprises)
            fields.append(_field(found, own, names[0][unit], names[1][unit]))
            job.tell(unit + 1, len(readings.units))
        diagnostics.conclude()
        tables = replace(
            records.tables(readings.listed(logs)),
            probabilities=records.probabilities(["initiated", "cracked"]),
            field=pd.concat(fields, ignore_index=True),
        )
        grid = {name: len(own) - 1 for name, own in network.tabulation.edges.items()}
        return Assessment(
            tables, float(logs.sum()), (*findings.warnings, *diagnostics.messages()), grid
        )

    def _record(
        self, records: TableBuilder, network: Durability, unit: int, own: Posterior, life: bool
    ) -> None:
        units, found = np.array([unit]), network.found
        bases = {"prior": own.marginals["smoothed"]} if unit == PRIOR else own.marginals
        limits = [("radius_loss", 0), ("crack_width", 0), ("crack_width", self.failure.crack_width)]
        shares = [network.given_bins(name, found.outputs[name] > limit) for name, limit in limits]
        for basis, marginals in bases.items():
            for name in _UNITS:
                values = _core.summarise(marginals[name], *network.cells(name), summaries.LEVELS, 1)
                records.add("condition", units, basis, name, values[None])
            stages = np.array(
                [marginals[name] @ each for (name, _), each in zip(limits, shares, strict=True)]
            ).clip(0, 1)
            pf = stages[None, 0 if self.failure.initiation else 2]
            records.add("probabilities", units, basis, "stage", stages[None, :2].transpose(0, 2, 1))
            records.add("reliability", units, basis, "", pf)
        if life:
            records.add(
                "life",
                units,
                basis,
                "",
                summaries.life(found.times, np.maximum.accumulate(pf, axis=1)),
            )
        for name in self._uncertain:
            values = found.inputs[name].to_numpy()
            both = _core.summarise_points(
                [values], (), [own.weights], [0], [0], summaries.LEVELS, 1
            )
            records.add("parameters", units, basis, name, both[:, [0, 1, 4, 5, 6]])


def _check(diagnostics: Diagnostics, own: Posterior, place: str) -> None:
    if (size := 1 / (own.weights**2).sum()) < LEAST_SAMPLES:
        diagnostics.add(
            f"Under {LEAST_SAMPLES} simulations are like what was found, so the results are rough "
            f"and their spread too narrow; raise sampling.count",
            f"{place} ({size:.1f})",
        )
    if own.reliance > 0.05:
        diagnostics.add(
            "The results rest, with this probability, on rows of the tables that no simulation "
            "reached; raise sampling.count, or keep a table for each slice",
            f"{place} ({own.reliance:.2g})",
        )


def _field(found: Simulations, own: Posterior, asset: str, component: str) -> pd.DataFrame:
    centres = [(edges[:-1] + edges[1:]) / 2 for edges in found.mesh]
    places = pd.MultiIndex.from_product(
        [[asset], [component], list(found.fields), ["chloride"], *centres[::-1]],
        names=["asset", "component", "time", "quantity", *"yx"[-len(centres) :]],
    )
    means = [np.tensordot(own.weights, values, 1) for values in found.fields.values()]
    return places.to_frame(index=False).assign(mean=np.ravel(means))
