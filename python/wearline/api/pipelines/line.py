"""What a line's runs say together: its anomalies, their histories, and its tools and rates."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from wearline.api.pipelines import runs
from wearline.errors import InputError
from wearline.inference.listings.population import Interval, Population, estimate
from wearline.inference.listings.tracks import Tracks, follow
from wearline.modeling.calendar import YEAR, date_text
from wearline.modeling.listings import Listing
from wearline.modeling.tools import Tool
from wearline.models.pipeline.keys import USUAL_SD, Run
from wearline.models.pipeline.model import USUAL_RATE, Pipeline
from wearline.probability.arrays import Floats
from wearline.probability.distributions import Distribution

MATCHED, DOUBTFUL, NEW, FIRST = "matched", "doubtful", "new", "first run"
NOT_SEEN, REPAIRED, SUMMARY = "not seen again", "repaired", "cluster of listed anomalies"
#: With fewer pairs than this in all, nothing is estimated from them.
_FEWEST_PAIRS = 20
#: Readings further than so many deviations from a straight line show that the rate has changed.
_BEND = 2.0


@dataclass(frozen=True, eq=False)
class Line:
    """The `listings` in order, what the model file has `given` of each, and their `tracks`.

    Attributes
    ----------
    sightings
        Those of the tracks, each with its ``asset`` name, how it compares with the run before as
        its ``match``, and its ``status``. That is blank if a later sighting stands for it.
    population
        None if there are too few pairs to estimate it.
    """

    listings: Sequence[Listing]
    given: Sequence[Run]
    tracks: Tracks
    sightings: pd.DataFrame
    tools: Sequence[Tool]
    population: Population | None

    @property
    def days(self) -> Floats:
        return np.array([listing.day for listing in self.listings], dtype=float)

    @property
    def assessed(self) -> pd.DataFrame:
        """The last sighting of each anomaly that is not repaired."""
        return self.sightings[~self.sightings["status"].isin(("", REPAIRED, SUMMARY))]

    @classmethod
    def of(
        cls, dated: Sequence[tuple[Listing, Run]], model: Pipeline, warnings: list[str]
    ) -> "Line":
        given, stated = runs.given_of(model), [run for _, run in dated]
        diameter = runs.usual_diameter([listing for listing, _ in dated], given)
        listings = [runs.sized(listing, given, diameter, warnings) for listing, _ in dated]
        if not any(len(listing.anomalies) for listing in listings):
            raise InputError("the listings hold no metal loss, so there is nothing to assess")
        tracks = follow(listings, diameter)
        warnings += tracks.warnings
        sightings = _named(runs.placed(tracks, listings, model, warnings), listings, tracks)
        known = [
            {"threshold": _threshold(listing), **run.of_tool}
            for listing, run in zip(listings, stated, strict=True)
        ]
        population = _population(sightings, listings, known, model, warnings)
        tools = population.tools if population else [Tool(**{"sd": USUAL_SD, **k}) for k in known]
        return cls(listings, stated, tracks, sightings, tools, population)

    def _readings(self, labels: Any) -> pd.DataFrame:
        """Return some sightings with their ``day``, and their unbiased ``value`` and its ``sd``."""
        rows = self.sightings.reindex(labels)
        run = rows["run"].fillna(0).to_numpy(dtype=int)
        value, sd = np.full((2, len(rows)), np.nan)
        for number, tool in enumerate(self.tools):
            if len(read := rows["depth"][is_of := (rows["run"] == number).to_numpy()].to_numpy()):
                plain = read - tool.bias, tool.deviation(read - tool.bias)
                value[is_of], sd[is_of] = (
                    self.population.as_normal(number, read)
                    if self.population and tool.relative_sd
                    else plain
                )
        return rows.assign(day=self.days[run], value=value, sd=sd)

    def findings(self) -> pd.DataFrame:
        """Return each anomaly's history, with the ``run`` and ``day`` of each finding.

        A doubtful match counts as none. A history goes back only while one rate fits it, since the
        model has one rate for the past; an anomaly that has just woken is judged by its new rate.
        """
        last = self._readings(self.assessed.index)
        parts, chain = [last], [last]
        is_open = np.ones(len(last), dtype=bool)
        for _ in self.listings[1:]:
            is_open &= (chain[-1]["match"] == MATCHED).to_numpy()
            first = self._readings(np.where(is_open, chain[-1]["previous"], -1)).set_axis(
                last.index
            )
            for middle in chain[1:]:
                share = (middle["day"] - first["day"]) / (last["day"] - first["day"])
                misfit = first["value"] + share * (last["value"] - first["value"]) - middle["value"]
                spread = np.hypot(
                    np.hypot(first["sd"] * (1 - share), last["sd"] * share), middle["sd"]
                )
                is_open &= (misfit.abs() < _BEND * spread).to_numpy()
            chain.append(first)
            parts.append(first[is_open])
        columns = ["asset", "run", "day", "value", "sd", "place"]
        seen = pd.concat(
            part.assign(place=part["asset"], asset=last["asset"])[columns] for part in parts
        )
        seen = seen.assign(run=seen["run"].astype(int), quantity="depth")
        number = (seen["run"] + 1).astype(str)
        is_shy = np.array([tool.pod_depth > 0 for tool in self.tools])[seen["run"]]
        detected = seen.assign(quantity="detected_" + number, value=1.0, sd=np.nan)[is_shy]
        new = last[last["match"].isin((NEW, DOUBTFUL))]
        unlisted = new.assign(
            quantity="listed_" + new["run"].astype(str),
            run=new["run"] - 1,
            day=self.days[new["run"] - 1],
            value=0.0,
            sd=np.nan,
            place=new["asset"],
        )[[*columns, "quantity"]]
        return pd.concat([unlisted, detected, seen]).sort_index(kind="stable")


def _threshold(listing: Listing) -> float:
    """A few anomalies may be listed although they are shallower; and a few may all be deeper."""
    depths = listing.anomalies["depth"].dropna()
    if len(depths) < 30:
        return float(min(10, math.floor(depths.min()))) if len(depths) else 10.0
    return float(round(depths.quantile(0.02, "lower")))


def _named(sightings: pd.DataFrame, listings: Sequence[Listing], tracks: Tracks) -> pd.DataFrame:
    dates = [date_text(listing.day) for listing in listings]
    years = [date[:4] for date in dates]
    run, previous = sightings["run"].to_numpy(), sightings["previous"].to_numpy()
    labels = np.array(years if len({*years}) == len(years) else dates, dtype=object)[run]
    names = labels + " row " + sightings["row"].astype(str)
    copies = names.groupby(names).cumcount()
    is_new = (run > 0) & tracks.covers(run - 1, sightings["position"].to_numpy())
    match = np.select(
        [sightings["is_summary"], sightings["doubt"] != "", previous >= 0, is_new],
        ["", DOUBTFUL, MATCHED, NEW],
        FIRST,
    )
    # If a doubtful match is wrong, the earlier anomaly is still there, and may be deeper.
    depth = sightings["depth"].to_numpy()
    is_succeeded = (match == MATCHED) | ((match == DOUBTFUL) & (depth >= depth[previous]))
    is_past = run < len(listings) - 1
    status = np.select(
        [
            sightings.index.isin(previous[is_succeeded]) | (sightings["is_summary"] & is_past),
            sightings["is_summary"],
            sightings["repaired"],
            is_past,
        ],
        ["", SUMMARY, REPAIRED, NOT_SEEN],
        match,
    )
    names = names.mask(copies > 0, names + " (" + (copies + 1).astype(str) + ")")
    return sightings.assign(asset=names.astype(str), match=match, status=status)


def _population(
    sightings: pd.DataFrame,
    listings: Sequence[Listing],
    known: Sequence[Mapping[str, float]],
    model: Pipeline,
    warnings: list[str],
) -> Population | None:
    """What is repaired, or was made so at the mill, does not grow as the rest do."""
    before = sightings.reindex(sightings["previous"]).set_axis(sightings.index)
    is_usable = sightings["match"].isin((MATCHED, DOUBTFUL, NEW)) & ~sightings["repaired"]
    is_usable &= sightings["kind"] != "manufacturing"
    earlier = before["depth"].where(before["run"] == sightings["run"] - 1)
    if (count := int((is_usable & earlier.notna()).sum())) < _FEWEST_PAIRS:
        why = f"only {count} anomalies were matched" if listings[1:] else "there is only one run"
        if model.growth.rate is None:
            warnings.append(
                f"{why}, so the line's own growth is not known, and a mean rate of {USUAL_RATE} mm "
                f"a year is assumed; give yours as growth.rate"
            )
        if not all("sd" in given for given in known):
            warnings.append(
                f"{why}, so a run that gives no sd is assumed to size depth to within 10% of the "
                f"wall, 80% of the time"
            )
        return None
    intervals = []
    for run in range(1, len(listings)):
        chosen = (is_usable & (sightings["run"] == run)).to_numpy()
        columns = (
            part.to_numpy()[chosen] for part in (sightings["wall"], earlier, sightings["depth"])
        )
        intervals.append(Interval((listings[run].day - listings[run - 1].day) / YEAR, *columns))
    rate, size = model.growth.rate, model.units.size("rate")

    def rate_cdf(rates: Floats) -> Floats:
        if isinstance(rate, Distribution):
            return np.asarray(rate.split(rates / size).cumsum()[:-1])
        return np.asarray(rates / size > (rate or 0), dtype=float)

    return estimate(intervals, known, None if rate is None else rate_cdf)
