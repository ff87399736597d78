"""From a study, an owner's records and the values to fit, to an estimate."""

import datetime
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

from wearline.api.fleets.chunks import asset_sets
from wearline.api.studies import Study
from wearline.inference.direct.parts import AssetSet, Models
from wearline.inference.engine import Estimate
from wearline.inference.fitting import estimate
from wearline.inference.grid.ratings.fitting import fit_ratings
from wearline.io.tables.assets import Assets
from wearline.io.tables.inspections import Inspections
from wearline.modeling.calendar import Calendar
from wearline.modeling.stock import RatedStock


def fit_study(
    build: Callable[[Mapping[str, float]], Study],
    start: Mapping[str, float],
    inspections: Inspections,
    assets: Assets | None,
    threads: int,
    progress: Callable[[float], None] | None,
) -> Estimate:
    """`build` makes the study from the values. An asset's own parameters then replace those."""

    def models(values: Mapping[str, float]) -> Models:
        study = build(values)
        return lambda changes: (study.rebuild(changes) if changes else study).process

    if (first := build(start)).reads_listings:
        from wearline.api.pipelines.records import refuse_listings

        refuse_listings(first, inspections, "fit")
    findings, table = first.records(inspections, assets)
    findings = replace(findings, warnings=(*findings.warnings, *table.warnings))
    names = findings.table["asset"].unique()
    sets = [AssetSet(*own) for own in asset_sets(table.values, names)]
    return estimate(models, findings, sets, start, threads, progress)


def fit_stock(
    study: Study, inspections: Inspections, assets: Assets | None, free: Sequence[str] | None
) -> Estimate:
    """A fit of ratings needs only the times between them: neither a horizon nor a start."""
    assert isinstance(study.process, RatedStock)
    vocabulary = replace(study.vocabulary, check=None)
    dated = replace(study, start=study.start or datetime.date(1900, 1, 1))
    findings = dated.records(inspections, assets, vocabulary)[0]
    if study.start is None:
        findings = replace(findings, calendar=Calendar())
    return fit_ratings(study.process, findings, free)
