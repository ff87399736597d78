"""Turns listings into what any fleet has: a model, a table of findings and a table of assets."""

import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path, PurePath
from typing import Any

import numpy as np
import pandas as pd

from wearline.api.fleets.blas import single_blas
from wearline.api.fleets.present import AsOf
from wearline.api.pipelines import runs
from wearline.api.pipelines.line import NOT_SEEN, Line
from wearline.api.pipelines.tables import line_tables
from wearline.api.studies import Study
from wearline.errors import InputError, spans
from wearline.io.tables.assets import Assets, AssetTable, read_assets
from wearline.io.tables.inspections import Inspections, InspectionTable, tables_in
from wearline.io.tables.listing_headings import NAMES
from wearline.io.tables.listings import Opened
from wearline.modeling.activities import activity
from wearline.modeling.calendar import YEAR, as_dates, date_text
from wearline.modeling.findings import Findings
from wearline.modeling.listings import Listing
from wearline.models import registry
from wearline.models.pipeline.model import AHEAD, MEASURES, Pipeline
from wearline.models.records import Conventions, matches


def _opened(study: Study, inspections: Inspections | None) -> list[tuple[InspectionTable, Opened]]:
    tables = tables_in(inspections)
    return [
        (table, Opened.of(table, study.conventions, number, len(tables)))
        for number, table in enumerate(tables, start=1)
    ]


def refuse_listings(study: Study, inspections: Inspections | None, job: str) -> None:
    if any(opened.is_listing for _, opened in _opened(study, inspections)):
        raise InputError(
            f"listings need no {job}: a run estimates the growth and the tools' errors from them, "
            f"and gives the dig list"
        )


def first_settings(study: Study, source: Path) -> tuple[dict[str, Any], list[str]] | None:
    """Return the changes that fit an example to a listing, and what its owner must still say.

    The example's pipe is dropped, since a forecast for the wrong pipe would look like any other.
    """
    [(_, opened)] = _opened(study, source)
    if not opened.is_listing:
        return None
    changes: dict[str, Any] = {"pipe": {}}
    try:
        listings = opened.listings()
    except InputError as error:
        return changes, str(error).split("\n")
    if any(unit in listings[-1].units.values() for unit in ("in", "in.", "ft", "ft.")):
        changes["units"] = {"length": "in", "stress": "psi"}
    rows = pd.concat([table for run in listings for table in (run.anomalies, run.welds)])
    questions = [
        f"the listing does not give the {name}; set it under [pipe], unless another run's does"
        for name in ("diameter", "wall", "smys", "pressure")
        if rows[name].isna().all()
    ]
    if math.isnan(listings[-1].day):
        questions.append(f'give each run its date, as in runs."{source.name}".date = 2020-06-01')
    return changes, [*questions, *listings[-1].warnings] or ["check the values under [failure]"]


def read_line(
    study: Study, inspections: Inspections | None, assets: Assets | None, as_of: AsOf | None
) -> tuple[Study, Findings, AssetTable]:
    """The study gains what the listings tell. Other tables, as of digs, are read as usual."""
    with activity("reading the listings"):
        tables = _opened(study, inspections)
        listings = [run for _, table in tables if table.is_listing for run in table.listings()]
    model = registry.validate(study.settings)
    assert isinstance(model, Pipeline)
    if not listings:
        model.require_whole()
        return study, *study.records(inspections, assets)
    warnings = list(dict.fromkeys(text for listing in listings for text in listing.warnings))
    dated = runs.dated(listings, model, warnings)
    present = (
        dated[-1][0].day if as_of is None else runs.day_in(as_of, model.records.dates, "as-of")
    )
    if late := [listing.source for listing, _ in dated if listing.day > present]:
        if len(late) == len(dated):
            raise InputError(
                f"the first run, of {date_text(dated[0][0].day)}, is after the as-of date"
            )
        warnings.append(f"runs after the as-of date were left out: {spans(late, 5)}")
    with activity("matching the runs"), single_blas():
        line = Line.of(dated[: len(dated) - len(late)], model, warnings)
    if line.assessed.empty:
        raise InputError(
            "all metal loss in the listings is repaired, so there is nothing to assess"
        )
    found = line.findings()
    own = _own_values(line, found, model)
    informed = study.rebuild(_changes(line, model, own, present))
    informed = replace(
        informed,
        conventions=Conventions(dates=model.records.dates),
        further={**informed.further, **line_tables(line, model)},
    )
    others = [_with_own_keys(table, model.records) for table, of in tables if not of.is_listing]
    if assets is not None:
        listed = read_assets(assets, informed.vocabulary, model.records.without(NAMES))
        _require_known(listed.values.index, own.index, listed.source)
        own, warnings = (
            listed.values.combine_first(own).reindex(own.index),
            warnings + listed.warnings,
        )
    frame = found.assign(date=as_dates(found["day"].to_numpy())).set_index("place")
    findings, table = informed.records(
        [
            InspectionTable(frame[["asset", "date", "quantity", "value", "sd"]], duplicates="each"),
            *others,
        ],
        own.reset_index(names="asset"),
    )
    _require_known(table.inspected, own.index, "the findings")
    warnings = [*warnings, *_cautions(line), *findings.warnings]
    return informed, replace(findings, warnings=tuple(warnings), about=_about(line)), table


def _require_known(names: "pd.Index[str]", known: "pd.Index[str]", source: str) -> None:
    if len(strays := names.difference(known)):
        raise InputError(
            f"{source}: {spans(strays.tolist(), 3)} must be named as an anomaly that is assessed, "
            f"such as {known[-1]!r}"
        )


def _with_own_keys(table: InspectionTable, shared: Conventions) -> InspectionTable:
    """The keys of ``[records]`` itself describe the listings, and so do not reach other tables."""
    keys: dict[str, Any] = {}
    for pattern, part in shared.files.items():
        if not isinstance(table.source, pd.DataFrame) and matches(pattern, table.source):
            keys |= part
    return InspectionTable(table.source, **{**keys, **table.conventions})


def _own_values(line: Line, found: pd.DataFrame, model: Pipeline) -> pd.DataFrame:
    """Each anomaly's time 0 is the run at which its history starts."""
    last = line.assessed.set_index("asset")
    last = last.assign(length=last["joined_length"])
    first = found.groupby("asset")["run"].min()[last.index].to_numpy()
    own: dict[str, Any] = {
        key: last[key.split(".")[1]] / model.units.size(MEASURES[key]) for key in model.needed
    }
    own["anomaly.steady_for"] = (line.days[last["run"]] - line.days[first]) / YEAR
    if line.population and model.anomaly.depth is None:
        depths = np.array(line.population.depths)[first.clip(max=len(line.listings) - 2)]
        own["anomaly.depth.mu"], own["anomaly.depth.sigma"] = depths.T
    return pd.DataFrame(own).assign(commissioned=as_dates(line.days[first]))


def _changes(line: Line, model: Pipeline, own: pd.DataFrame, present: float) -> dict[str, Any]:
    """The model itself becomes that of a middling anomaly, which is the prior in results."""
    usual = own.drop(columns="commissioned").quantile(0.5, interpolation="lower")
    changes: dict[str, Any] = {str(key): float(value) for key, value in usual.items()}
    changes["time.start"] = as_dates(line.days[0]).item().date()
    if "end" not in model.time.model_fields_set:
        ahead = max(AHEAD[-1], model.digs.years)
        changes["time.end"] = math.ceil((present - line.days[0]) / YEAR + ahead + 0.01)
    if "anomaly.depth.mu" in own:
        changes["anomaly.depth.distribution"] = "lognormal"
    if line.population and model.growth.rate is None:
        mu, sigma = line.population.rate
        mean = math.exp(mu + sigma**2 / 2) / model.units.size("rate")
        cov = math.sqrt(math.expm1(sigma**2))
        changes["growth.rate"] = {"distribution": "lognormal", "mean": mean, "cov": cov}
    changes["runs"] = {
        date_text(day): dict(vars(tool)) for day, tool in zip(line.days, line.tools, strict=True)
    }
    return changes


def _cautions(line: Line) -> list[str]:
    found, status = [], line.sightings["status"]
    if count := int((status == NOT_SEEN).sum()):
        found.append(
            f"{count:,} anomalies of earlier runs were not surely seen again, and lie under no "
            f"repair. They are forecast from their last readings; matches.csv lists them"
        )
    if line.population and line.given[-1].bias is None and (bias := line.tools[-1].bias) < -1:
        found.append(
            f"so many anomalies seem to shrink that the last run is taken to read {-bias:.1f}% of "
            f"the wall too low; if digs show the runs' biases, give them under [runs]"
        )
    return found


def _about(line: Line) -> dict[str, Any]:
    listings: Sequence[Listing] = line.listings
    files = {
        listing.names[0]: {"sha256": listing.digest} if listing.digest else {}
        for listing in listings
    }
    read = sum(listing.rows for listing in listings)
    used = sum(len(run.anomalies) + len(run.welds) + run.repairs.size for run in listings)
    return {
        "source": ", ".join(PurePath(name).name for name in files),
        "files": [{"source": name, **digest} for name, digest in files.items()],
        "read": read,
        "used": min(used, read),
        "skipped": max(read - used, 0),
        "above_header": 0,
    }
