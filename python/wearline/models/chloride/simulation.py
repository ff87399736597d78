"""From the keys of a model to the core's inputs, and from its outputs to trajectories."""

import math
from dataclasses import dataclass
from itertools import starmap
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from wearline import _core
from wearline.errors import InputError
from wearline.modeling.calendar import YEAR
from wearline.models.chloride import climate, keys
from wearline.models.schema import Time
from wearline.models.standalone import Job, Simulations
from wearline.probability.arrays import Floats

_DAY = 86400.0
#: Cells are twice their first size at this depth, in mm.
_GRADING = 8.0
_TOGETHER = 64
_BY_SAMPLE: tuple[str, ...] = (
    "surface_chloride",
    "critical_chloride",
    "diffusivity",
    "cover",
    "resistance",
)
_BY_SAMPLE += ("warming_scale", "warming_exponent", "errors")


def edges(depth: float, cell: float) -> Floats:
    """Return those of cells that grow with depth, from the surface to `depth`, in mm."""
    reach = math.log1p(depth / _GRADING)
    if (count := math.ceil(reach * _GRADING / cell)) > 10_000:
        raise InputError(f"transport.cell is {cell:g} mm, which gives over 10,000 cells a side")
    return _GRADING * np.expm1(np.linspace(0, reach, count + 1))


@dataclass(frozen=True)
class Simulator:
    """Runs the transport and corrosion of any samples."""

    time: Time
    section: keys.Section
    concrete: keys.Concrete
    climate: keys.Climate
    transport: keys.Transport
    corrosion: keys.Corrosion

    @property
    def slices(self) -> int:
        return round(self.time.end / self.time.step) + 1

    @property
    def stride(self) -> int:
        """The steps of transport in each of the results."""
        default = 1 / 48 if self.climate.daily == "stepped" else 5.0
        return math.ceil(self.time.step * YEAR / (self.transport.step or default) - 1e-9)

    @property
    def mesh(self) -> list[Floats]:
        sides = (self.section.width, self.section.height)[: self.transport.dimensions]
        return [edges(own / 2, self.transport.cell) for own in sides]

    def check(self, deepest_cover: float) -> None:
        sides = (self.section.width, self.section.height)[: self.transport.dimensions]
        if deepest_cover + self.section.bar_diameter / 2 > min(sides) / 2:
            raise InputError(
                f"a cover of {deepest_cover:.4g} mm puts the bar deeper than the middle of the "
                f"section, {min(sides) / 2:g} mm"
            )
        stepped, step = self.climate.daily == "stepped", self.transport.step or 0
        if step > (most := 1 / 24 + 1e-3 if stepped else 31):
            raise InputError(
                f"transport.step is {step:g} days, too coarse to be stable: each step takes the "
                f"diffusivities of the one before, and must follow the "
                f"{'daily' if stepped else 'seasonal'} cycle; take {most:.2g} or less"
            )

    def inputs(self, values: pd.DataFrame, job: Job) -> tuple[dict[str, Any], dict[str, Any]]:
        """Return the core's numbers and lists."""
        own, count = self.concrete, len(values)
        step, steps = self.time.step * YEAR / self.stride, self.stride * (self.slices - 1)
        _core.require_memory(steps * (3000.0 if step > 0.1 else 200.0), "the climate")
        weather, errors = (np.random.default_rng([job.seed, part]) for part in (1, 2))
        air: climate.Air = climate.cycles(self.climate, step * steps, weather)
        if name := self.climate.weather:
            table = job.files.table(name, "weather", climate.WEATHER)
            air = climate.Weather.of(table, name, self.time.start)
        lists = climate.exposure(air, self.climate, own, step, steps)
        content, first = own.cement / 100, self.climate.first_year - 1970
        lists["chloride"] = lists["chloride"] * content
        lists["clock"] = first + (np.arange(steps) + 0.5) * step / YEAR
        lists |= dict(
            zip(("across", "up"), [side / 1000 for side in self.mesh] + [np.empty(0)], strict=False)
        )

        period = int(np.clip(round(self.corrosion.error_period * YEAR / step), 1, steps))
        _core.require_memory(24.0 * count * steps / period, "the errors of the current")
        strata = np.tile(special.ndtri((np.arange(count) + 0.5) / count), (-(-steps // period), 1))
        lists["errors"] = self.corrosion.error_sd * errors.permuted(strata, axis=1).T
        scale, lists["warming_exponent"] = climate.warming(values["warming"].to_numpy())
        lists["warming_scale"] = scale * (values["warming"].to_numpy() > 0)
        for key, unit in zip(_BY_SAMPLE, (content, content, 1, 1e-3, 1), strict=False):
            lists[key] = values[key].to_numpy(dtype=float) * unit

        year = max(1, round(YEAR / step))
        spacing = self.corrosion.crack_spacing / 1000 if self.corrosion.feedback else math.inf
        return own.model_dump() | {
            "paste": own.cement * (1 + own.water_ratio),
            "heat_diffusivity": own.conductivity / own.density / own.heat_capacity,
            "reference_age": own.reference_age * _DAY,
            "first_age": own.first_age * _DAY,
            "initial_humidity": own.initial_humidity or float(lists["humidity"][:year].mean()),
            "initial_chloride": own.initial_chloride * content,
            "bar_diameter": self.section.bar_diameter / 1000,
            "crack_spacing": spacing,
            "least_propagation": self.corrosion.least_time * YEAR * _DAY,
            "step": step * _DAY,
            # Measured weather holds the warming up to its own time already.
            "origin": first if self.climate.weather else 0.0,
            "conducts": step < 1,
            "period": period,
        }, lists

    def run(
        self, values: pd.DataFrame, weights: Floats, cache: str | bool, job: Job
    ) -> Simulations:
        self.check(values["cover"].max())
        if not values["warming"].between(0, 3.5).all():
            raise InputError("warming must be from 0 to 3.5 K, the range of its formula")
        numbers, lists = self.inputs(values, job)
        count, pictures = (
            len(values),
            np.unique(np.ceil(np.array([0.08, 0.25, 1]) * (self.slices - 1))),
        )
        shape = [len(own) - 1 for own in reversed(self.mesh)]
        _core.require_memory(24.0 * count * len(pictures) * math.prod(shape), "the fields")

        def compute() -> dict[str, Any]:
            threads = 1 if job.spread else job.threads
            size = 32 if job.spread else max(_TOGETHER, 32 * (threads or _core.usable_cores()))
            batches = (
                (
                    numbers,
                    lists | {key: lists[key][at : at + size] for key in _BY_SAMPLE},
                    self.stride,
                    pictures,
                    threads,
                )
                for at in range(0, count, size)
            )
            job.tell(0, count)
            parts = []
            for own in (job.spread or starmap)(_simulate, batches):
                parts.append(own)
                job.tell(min(len(parts) * size, count), count)
            *series, fields = map(np.concatenate, zip(*parts, strict=True))
            return {"series": np.reshape(series, (4, count, -1)), "fields": fields.astype("f4")}

        found = job.files.cached(cache, {**numbers, **lists, "stride": self.stride}, compute)
        chloride, loss, crack, _ = found["series"]
        content, times = self.concrete.cement / 100, np.linspace(0, self.time.end, self.slices)
        outputs = {
            "bar_chloride": chloride / content,
            "corrosion_rate": np.diff(loss, axis=1, prepend=0) / (0.0116e-3 * self.time.step),
            "radius_loss": loss * 1000,
            "crack_width": crack * 1000,
        }
        fields = found["fields"].reshape(count, len(pictures), *shape) / content
        pictured = dict(
            zip(times[pictures.astype(int)].tolist(), fields.swapaxes(0, 1), strict=True)
        )
        return Simulations(values, weights, times, outputs, pictured, self.mesh)


def _simulate(*arguments: Any) -> list[Any]:
    """The core's own function cannot be sent to a worker by name."""
    return _core.simulate_durability(*arguments)
