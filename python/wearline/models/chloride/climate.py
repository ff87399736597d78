"""The temperature, humidity and chloride at a concrete surface, in each step of transport.

They come from seasonal and daily cycles with optional noise, or from measured weather, which
repeats after the whole years that it covers. Transport responds nonlinearly to both temperature and
humidity, so a plain mean over a step would be biased. `exposure` instead finds the constant
temperature that gives the same mean Arrhenius rate, and the constant humidity that drives the same
flow of moisture.
"""

import datetime
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from wearline.errors import InputError
from wearline.modeling.calendar import YEAR, day_of, year_of
from wearline.models.chloride import keys
from wearline.models.records import Column
from wearline.probability.arrays import Floats

WEATHER = {
    "time": Column("number", "day"),
    "date": Column("date"),
    "temperature": Column("number", "°C"),
    "humidity": Column("number", "share"),
    "chloride": Column("number", "% of cement"),
}
_SERIES = ["temperature", "humidity", "chloride"]
_WETTEST, _DRIEST = 0.99, 0.01
#: From days since time 0, and the hour of the day, to °C, humidity and added chloride.
Air = Callable[[Floats, Floats | None], list[Floats]]


def warming(rise: Floats) -> tuple[Floats, Floats]:
    """Return the scale and exponent of Eq. 4, for a rise in kelvin from 1970 to 2090."""
    return 5.04e-3 * rise**2 - 3.57e-2 * rise + 6.49e-2, 0.359 * rise + 0.333


def cycles(climate: keys.Climate, days: float, generator: np.random.Generator) -> Air:
    noises = generator.normal(size=(int(days) + 2, 3)).T

    def evaluate(
        cycle: keys.Cycles, noise: Floats, time: Floats, hour: Floats | None, unit: float
    ) -> Floats:
        value: Any
        value = getattr(cycle, "mean", 0.0) + np.zeros(
            np.broadcast(time, 0 if hour is None else hour).shape
        )
        if climate.model == "constant":
            return np.asarray(value)
        first, second, first_phase, second_phase, speed = cycle.seasonal
        angle = speed * (time % YEAR - climate.phase) / 365
        value = (
            value + first * np.sin(angle + first_phase) + second * np.sin(2 * angle + second_phase)
        )
        if hour is not None:
            level, a1, b1, a2, b2, speed = cycle.daily
            turn = speed * hour
            waves = b1 * np.sin(turn) - a1 * np.cos(turn) - a2 * np.cos(2 * turn)
            value = value + unit * (level + waves - b2 * np.sin(2 * turn))
        return np.asarray(value + cycle.noise * noise[time.astype(int)])

    parts = climate.temperature, climate.humidity, climate.chloride
    return lambda time, hour: [
        evaluate(cycle, noise, time, hour, unit)
        for cycle, noise, unit in zip(parts, noises, (1, 0.01, 1), strict=True)
    ]


@dataclass(frozen=True, eq=False)
class Weather:
    """A measured series, which repeats after the whole years that it spans."""

    days: Floats
    values: Floats
    period: float

    @classmethod
    def of(cls, table: pd.DataFrame, source: str, start: datetime.date | None) -> "Weather":
        """Dates count from `start`, or else from the first day of their first year."""
        is_dated = "date" in table
        if is_dated and table["date"].notna().any():
            first = start or datetime.date(int(np.nanmin(year_of(table["date"].to_numpy()))), 1, 1)
            table = table.assign(time=table["date"] - day_of(first))
        for name in sorted({"time", *_SERIES[:2]} - {*table.columns}):
            raise InputError(
                f"{source}: there is no column {name!r}; name it in records.weather.columns"
            )
        table = table.reindex(columns=["time", *_SERIES], fill_value=0.0).sort_values("time")
        if table["humidity"].median() > 1.5:
            table["humidity"] /= 100
        is_early = (table["time"] < 0) & (not is_dated)
        for name, bad, text in (
            ("a value", table.isna().any(axis=1), "is blank; fill it in or remove the row"),
            ("time", table["time"].duplicated() | is_early, "is negative or repeated"),
            ("temperature", ~table["temperature"].between(-70, 70), "must be in °C"),
            ("humidity", ~table["humidity"].between(0, 1), "must be a share from 0 to 1, or in %"),
        ):
            for row in table.index[bad][:1]:
                raise InputError(f"{source}, row {row}: {name} {text}")
        days = table["time"].to_numpy()
        years = (
            round((days[-1] - days[0] + np.median(np.diff(days))) / YEAR) if len(days) > 1 else 0
        )
        inside = days < days[:1] + years * YEAR
        if not years or np.diff(days[inside], append=days[0] + years * YEAR).max() > 62:
            raise InputError(
                f"{source}: the weather must cover whole years, with time in days and no gap over "
                f"two months"
            )
        return cls(days[inside], table[_SERIES].to_numpy()[inside].T, years * YEAR)

    def __call__(self, time: Floats, _: Floats | None) -> list[Floats]:
        return [np.interp(time, self.days, series, period=self.period) for series in self.values]


def exposure(
    air: Air, climate: keys.Climate, concrete: keys.Concrete, step: float, steps: int
) -> dict[str, Floats]:
    """Return what the core takes for each step, which is `step` days long.

    A cycle that is shorter than the step is averaged as the concrete would: by the flow of moisture
    that each humidity drives, and by the rate that each temperature gives.
    """
    middles = (np.arange(steps)[:, None] + 0.5) * step
    if isinstance(air, Weather):
        count = int(np.clip(2 * step / np.median(np.diff(air.days)), 1, 480))
        time = middles + step * ((np.arange(count) + 0.5) / count - 0.5)
        hour = None
    elif climate.daily == "stepped":
        time, hour = middles, middles % 1 * 24
    else:
        hours = (np.arange(48) + 0.5) / 2 if climate.daily == "averaged" else None
        time, hour = middles, hours
    celsius, humidity, chloride = air(time, hour)
    later = air(time + 1e-3, None if hour is None else hour + 0.024)[1]
    humidity, later = (values.clip(_DRIEST, _WETTEST) for values in (humidity, later))
    rising, coldness = later > humidity, 1 / (celsius + 273.15)

    grid = np.linspace(0, 1, 4001)
    share = 1 / (1 + ((1 - grid) / (1 - concrete.critical_humidity)) ** concrete.humidity_exponent)
    flow = (
        1e-9 + concrete.least_moisture_share + (1 - concrete.least_moisture_share) * share
    ).cumsum()
    warmth = np.exp(-concrete.moisture_activation * (coldness - coldness.mean()))
    weights = warmth * np.where(rising, concrete.wetting, concrete.drying) + 1e-300
    mean_flow = np.average(np.interp(humidity, grid, flow), axis=1, weights=weights)
    activation = max(concrete.chloride_activation, 1.0)
    rates = np.exp(-activation * (coldness - coldness[:, :1])).mean(axis=1)
    return {
        "temperature": 1 / (coldness[:, 0] - np.log(rates) / activation),
        "humidity": np.interp(mean_flow, flow, grid),
        "wetting": np.average(rising, axis=1, weights=warmth),
        "chloride": chloride.mean(axis=1),
    }
