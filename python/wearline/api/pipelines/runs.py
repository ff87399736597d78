"""Puts a line's listings in order of date, and completes them from each other and the model."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from pathlib import PurePath

import numpy as np
import pandas as pd

from wearline.errors import BadRowsError, InputError, spans
from wearline.inference.listings.tracks import Tracks, with_clusters
from wearline.io.tables.cells import Cells
from wearline.io.tables.dates import Dates
from wearline.io.tables.listings import year_in
from wearline.modeling.calendar import date_text, day_of
from wearline.modeling.listings import Listing
from wearline.models.pipeline.keys import Run
from wearline.models.pipeline.model import MEASURES, Pipeline
from wearline.models.records import matches

_LEAST_DAYS = 30


def day_in(given: object, order: str | None, name: str) -> float:
    text = str(given).strip()
    try:
        return float(Dates([Cells.of([text])], order).day(text))
    except InputError:
        raise InputError(f"{name} is {text!r}, but must be a date such as 2026-06-01") from None


def _is_meant(key: str, listing: Listing, day: float) -> bool:
    """A run is named as its file or sheet is, or by its date or year."""
    year = str(year_in(listing.names[0])) if math.isnan(day) else date_text(day)[:4]
    is_dated = key == year or (not math.isnan(day) and key == date_text(day))
    return is_dated or any(matches(key, name) for name in listing.names)


def dated(
    listings: Sequence[Listing], model: Pipeline, warnings: list[str]
) -> list[tuple[Listing, Run]]:
    """Return the runs in order, each with what the model file says of it."""
    found, unused = [], dict.fromkeys(model.runs)
    for listing in listings:
        stated, day, given = listing.stated_date, listing.day, dict[str, object]()
        day = day if stated is None else day_in(stated, model.records.dates, "records.date")
        for key in [key for key in model.runs if _is_meant(key, listing, day)]:
            given |= {name: value for name, value in model.runs[key] if value is not None}
            unused.pop(key, None)
        run = Run.model_validate(given)
        day = day if run.date is None else day_of(run.date)
        if math.isnan(day):
            advice = f'set runs."{PurePath(listing.names[-1]).name}".date'
            if (year := year_in(listing.names[-1]) or year_in(listing.names[0])) is None:
                raise InputError(f"{listing.source}: the run has no date; {advice}")
            day = day_in(f"{year}-07-01", None, "")
            warnings.append(
                f"{listing.source}: the run has no date, so 1 July of the year in its name was "
                f"taken; {advice}"
            )
        found.append((replace(listing, day=math.floor(day)), run))
    if unused:
        warnings.append(
            f"no listing is named as these runs of the model are: {spans([*unused], 5)}"
        )
    found.sort(key=lambda pair: pair[0].day)
    for (earlier, _), (later, _) in pairwise(found):
        if later.day - earlier.day < _LEAST_DAYS:
            raise InputError(
                f"{earlier.source} and {later.source} are both of {date_text(later.day)}, or of "
                f"that month; give each run its own date, and one listing"
            )
    return found


def given_of(model: Pipeline) -> dict[str, float]:
    """Return what the file says of the pipe and the length, in mm and MPa, by a listing's names."""
    return {
        key.split(".")[1]: value * model.units.size(MEASURES[key])
        for key, value in model.needed.items()
        if value is not None
    }


def usual_diameter(listings: Sequence[Listing], given: Mapping[str, float]) -> float:
    tables = [table for listing in listings for table in (listing.anomalies, listing.welds)]
    listed = pd.concat([table["diameter"] for table in tables]).median()
    if math.isnan(diameter := given.get("diameter", listed) if math.isnan(listed) else listed):
        raise InputError("no listing gives the pipe's diameter; set pipe.diameter")
    return float(diameter)


def sized(
    listing: Listing, given: Mapping[str, float], diameter: float, warnings: list[str]
) -> Listing:
    """Return it with a depth in % and a length for each anomaly, and with its clusters marked."""
    found = listing.anomalies

    def rows(marked: "pd.Series[bool]") -> str:
        return spans(found["row"][marked].tolist(), 5)

    walls = found["wall"].fillna(given.get("wall", np.nan))
    if (found["loss"].notna() & walls.isna()).any():
        raise InputError(f"{listing.source}: its depths need the wall thickness; set pipe.wall")
    found = found.assign(depth=found["depth"].fillna(100 * found["loss"] / walls))
    if len(bad := found[(found["depth"] < 0) | (found["depth"] > 100)]):
        faults = [f"depth: it is {depth:g}% of the wall" for depth in bad["depth"]]
        raise BadRowsError(listing.source, list(zip(bad["row"].tolist(), faults, strict=True)))
    found = with_clusters(found.assign(length=found["length"].where(found["length"] > 0)), diameter)
    if (is_blank := found["depth"].isna() & ~found["is_summary"]).any():
        warnings.append(
            f"{listing.source}: these anomalies have no depth, and were left out: rows "
            f"{rows(is_blank)}"
        )
        found = found[~is_blank]
    if (is_blank := found["joined_length"].isna() & ~found["is_summary"]).any():
        length = given.get("length", found["length"].quantile(0.95))
        if math.isnan(length):
            raise InputError(
                f"{listing.source}: no anomaly has a length; name its column in "
                f"records.columns.length, or set anomaly.length"
            )
        found = found.assign(joined_length=found["joined_length"].fillna(length))
        if "length" not in given:
            warnings.append(
                f"{listing.source}: these anomalies have no length, and were taken to be as long "
                f"as the longest 5% of the others: rows {rows(is_blank)}"
            )
    if len(found) and found["clock"].isna().all():
        warnings.append(
            f"{listing.source}: no clock positions were found, so anomalies are matched by "
            f"distance alone; name their column in records.columns.clock"
        )
    return replace(listing, anomalies=found.reset_index(drop=True))


def placed(
    tracks: Tracks, listings: Sequence[Listing], model: Pipeline, warnings: list[str]
) -> pd.DataFrame:
    """Return the sightings with their joint in the latest run, and all that is known of the pipe.

    An anomaly's own listing counts first, then the latest that has that place, and then the model
    file. But the pressure is the file's if it has one, and otherwise the latest listing's.
    """
    found, given = tracks.sightings.copy(), given_of(model)
    names = [key.removeprefix("pipe.") for key in model.needed if key.startswith("pipe.")]
    is_latest = found["run"] == len(listings) - 1
    for run, listing in reversed(list(enumerate(listings))):
        starts = tracks.welds[run]
        order = np.argsort(starts)
        joints = np.searchsorted(starts[order], found["position"], "right") - 1
        is_known = (joints >= 0) & tracks.covers(run, found["position"].to_numpy())
        # Where the tool ran the other way, a joint starts at its far end.
        joints += bool(len(order) > 1 and order[0] > order[-1])
        rows = np.where(is_known, np.append(order, -1)[joints], -1)
        there = listing.welds.reindex(rows).set_axis(found.index)
        if run == len(listings) - 1:
            is_moved = ~is_latest & there["joint"].notna()
            found["latest_joint"] = there["joint"].where(is_moved, found["joint"])
            offsets = found["position"] - there["distance"]
            found["latest_from_weld"] = offsets.where(is_moved, found["from_weld"])
            found["pressure"] = found["pressure"].mask(~is_latest & (there["pressure"] > 0))
        found[names] = found[names].fillna(there[names])
    for name in names:
        listed = found[name].dropna()
        if name in given and not np.isclose(listed, given[name], rtol=0.01).any() and len(listed):
            which = "file's" if name == "pressure" else "listings'"
            warnings.append(f"pipe.{name} differs from what the listings give; the {which} holds")
        if name == "pressure" and name in given:
            found[name] = given[name]
        elif name in given or not found[name].isna().any():
            found[name] = found[name].fillna(given.get(name, np.nan))
        elif listed.empty:
            raise InputError(
                f"no listing gives the {name.replace('_', ' ')}; set pipe.{name}, or name its "
                f"column in records.columns.{name}"
            )
        else:
            if listed.nunique() > 1:
                warnings.append(
                    f"the listings give no {name} for {found[name].isna().sum():,} anomalies, "
                    f"which were given the worst of the others'; set pipe.{name}"
                )
            is_load = name in ("pressure", "diameter")
            found[name] = found[name].fillna(listed.max() if is_load else listed.min())
    return found
