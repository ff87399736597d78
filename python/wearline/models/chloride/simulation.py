"""From the keys of a model to the core's inputs, and from its outputs to trajectories.

The core steps heat, moisture and chloride through the section every few days, and corrodes the bar.
Its results are kept at the end of each of the model's steps, and about monthly in between, so that
a finding can be compared with them at its own time.
"""

import math
from dataclasses import dataclass
from itertools import starmap
from typing import Any

import numpy as np
import pandas as pd

from wearline import _core
from wearline.errors import InputError
from wearline.modeling.activities import activity
from wearline.modeling.calendar import YEAR
from wearline.modeling.call import Call
from wearline.modeling.simulation import Simulations
from wearline.models.chloride import climate, keys
from wearline.models.schema import Files, Time
from wearline.probability.arrays import Floats, Integers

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
    def _period(self) -> int:
        """The steps of transport for which one error of the corrosion current holds."""
        steps = round(self.corrosion.error_period * YEAR / (self.time.step * YEAR / self.stride))
        return int(np.clip(steps, 1, self.stride * (self.slices - 1)))

    @property
    def error_count(self) -> int:
        return -(-self.stride * (self.slices - 1) // self._period)

    @property
    def mesh(self) -> list[Floats]:
        sides = (self.section.width, self.section.height)[: self.transport.dimensions]
        return [edges(side / 2, self.transport.cell) for side in sides]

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

    def inputs(
        self, values: pd.DataFrame, noise: Floats, files: Files, seed: int
    ) -> tuple[dict[str, Any], dict[str, Any]]:
        """Return the core's numbers and lists."""
        concrete = self.concrete
        step, steps = self.time.step * YEAR / self.stride, self.stride * (self.slices - 1)
        _core.require_memory(steps * (3000.0 if step > 0.1 else 200.0), "the climate")
        weather = np.random.default_rng([seed, 1])
        air: climate.Air = climate.cycles(self.climate, step * steps, weather)
        if name := self.climate.weather:
            table = files.table(name, "weather", climate.WEATHER)
            air = climate.Weather.of(table, name, self.time.start)
        lists = climate.exposure(air, self.climate, concrete, step, steps)
        content, first = concrete.cement / 100, self.climate.first_year - 1970
        lists["chloride"] = lists["chloride"] * content
        lists["clock"] = first + (np.arange(steps) + 0.5) * step / YEAR
        lists |= dict(
            zip(("across", "up"), [side / 1000 for side in self.mesh] + [np.empty(0)], strict=False)
        )

        lists["errors"] = self.corrosion.error_sd * noise
        scale, lists["warming_exponent"] = climate.warming(values["warming"].to_numpy())
        lists["warming_scale"] = scale * (values["warming"].to_numpy() > 0)
        for key, unit in zip(_BY_SAMPLE, (content, content, 1, 1e-3, 1), strict=False):
            lists[key] = values[key].to_numpy(dtype=float) * unit

        year = max(1, round(YEAR / step))
        spacing = self.corrosion.crack_spacing / 1000 if self.corrosion.feedback else math.inf
        return concrete.model_dump() | {
            "paste": concrete.cement * (1 + concrete.water_ratio),
            "heat_diffusivity": concrete.conductivity / concrete.density / concrete.heat_capacity,
            "reference_age": concrete.reference_age * _DAY,
            "first_age": concrete.first_age * _DAY,
            "initial_humidity": concrete.initial_humidity or float(lists["humidity"][:year].mean()),
            "initial_chloride": concrete.initial_chloride * content,
            "bar_diameter": self.section.bar_diameter / 1000,
            "crack_spacing": spacing,
            "least_propagation": self.corrosion.least_time * YEAR * _DAY,
            "step": step * _DAY,
            # Measured weather holds the warming up to its own time already.
            "origin": first if self.climate.weather else 0.0,
            "conducts": step < 1,
            "period": self._period,
        }, lists

    def run(
        self,
        files: Files,
        cache: str | bool,
        times: Floats,
        noise: Floats,
        call: Call,
        **parameters: Floats,
    ) -> Simulations:
        values = pd.DataFrame({name: column[:, 0] for name, column in parameters.items()})
        self.check(values["cover"].max())
        if not values["warming"].between(0, 3.5).all():
            raise InputError("warming must be from 0 to 3.5 K, the range of its formula")
        numbers, lists = self.inputs(values, noise, files, call.seed)
        count, stride, ends = len(values), self.stride, np.linspace(0, self.time.end, self.slices)
        pictures = np.unique(np.ceil(np.array([0.08, 0.25, 1]) * (self.slices - 1))).astype(int)
        shape = [len(edges) - 1 for edges in reversed(self.mesh)]
        _core.require_memory(24.0 * count * len(pictures) * math.prod(shape), "the fields")
        parts = min(math.ceil(12 * self.time.step), stride)
        kept = np.round(np.arange(parts * (self.slices - 1) + 1) * stride / parts).astype(int)

        @activity("simulating")
        def compute() -> dict[str, Any]:
            threads = 1 if call.spread else call.threads
            size = 32 if call.spread else max(_TOGETHER, 32 * (threads or _core.usable_cores()))
            batches = (
                (
                    numbers,
                    lists | {key: lists[key][first : first + size] for key in _BY_SAMPLE},
                    kept,
                    pictures * stride,
                    threads,
                )
                for first in range(0, count, size)
            )
            call.tell(0, count)
            done = []
            for batch in (call.spread or starmap)(_simulate, batches):
                done.append(batch)
                call.tell(min(len(done) * size, count), count)
            *series, fields = map(np.concatenate, zip(*done, strict=True))
            return {"series": np.array(series), "fields": fields.astype("f4")}

        place = cache if call.caches else False
        found = files.cached(place, {**numbers, **lists, "kept": kept}, compute)

        def at(series: Floats, when: Floats) -> Floats:
            places = np.interp(when / self.time.step * stride, kept, np.arange(len(kept))).round(7)
            before, after = np.floor(places).astype(int), np.ceil(places).astype(int)
            first = series[:, before]
            return np.asarray(first + (places - before) * (series[:, after] - first))

        chloride, loss, crack = found["series"]
        content, gained = (
            self.concrete.cement / 100,
            at(loss, times) - at(loss, times - self.time.step),
        )
        outputs = {
            "bar_chloride": at(chloride, times) / content,
            "corrosion_rate": gained / (0.0116e-3 * self.time.step),
            "radius_loss": at(loss, times) * 1000,
            "crack_width": at(crack, times) * 1000,
        }
        fields = found["fields"].reshape(count, len(pictures), *shape) / content
        pictured = dict(zip(ends[pictures].tolist(), fields.swapaxes(0, 1), strict=True))
        return Simulations(values, np.full(count, 1 / count), times, outputs, pictured, self.mesh)


def _simulate(
    numbers: Any, lists: Any, kept: Integers, pictures: Integers, threads: int
) -> list[Any]:
    """Return the chloride, loss and crack at the `kept` steps, and the fields at the `pictures`."""
    # The core reports at even intervals, of which this is the longest that has all the kept steps.
    stride = int(np.gcd.reduce(kept))
    *series, _, fields = _core.simulate_durability(
        numbers, lists, stride, pictures // stride, threads
    )
    return [*(rows.reshape(len(lists["cover"]), -1)[:, kept // stride] for rows in series), fields]
