"""Turns columns of the asset table into priors for the core, with no model made for each asset.

A column may set a parameter of the model, or a number in a parameter's distribution; or it may
change the model in some other way. Which it does is found by making the model at two of the
column's values, and comparing the two. Assets that differ only in the first kind of column share
one model, and so one call to the core.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from wearline.api.studies import Study
from wearline.errors import InputError
from wearline.inference.core_engine import OwnPriors
from wearline.inference.ensemble.compiled import SCORES, table_of
from wearline.inference.ensemble.line_engine import has_shared_tables
from wearline.io import settings as settings_io
from wearline.modeling.definition import Definition
from wearline.modeling.names import places
from wearline.probability.arrays import Floats
from wearline.probability.distributions import Distribution, moments, value_at
from wearline.probability.families import named, value_rows

#: A distribution of which more is cut off has its asset's model made, for the warning or error.
_NOTABLE_CUT = 1e-6
#: If a model has shared tables, so few sets of parameters each get their own.
_FEW_SETS = 12


@dataclass(frozen=True)
class PriorColumn:
    """A column that sets some `priors` and nothing else, which are cut off below at `floor`.

    They are `scale` times what the file states, if the model converts its unit.
    """

    priors: tuple[str, ...]
    floor: float = -np.inf
    scale: float = 1.0


def changes_in(values: pd.DataFrame, at: int) -> dict[str, float]:
    return {str(key): float(value) for key, value in values.iloc[at].dropna().items()}


def study_of(study: Study, changes: Mapping[str, float], asset: str) -> Study:
    try:
        return study.rebuild(changes) if changes else study
    except InputError as error:
        raise InputError(f"the parameters of asset {asset}: {error}") from None


def prior_columns(study: Study, values: pd.DataFrame) -> dict[str, PriorColumn]:
    """Return those columns of the asset table's `values` that only set priors."""
    if study.compiled is None or not isinstance(study.process, Definition):
        return {}
    if has_shared_tables(study.process) and len(values.drop_duplicates()) <= _FEW_SETS:
        return {}
    found = {str(key): _prior_column(study, values, str(key)) for key in values.columns}
    return {key: column for key, column in found.items() if column is not None}


def _prior_column(study: Study, values: pd.DataFrame, key: str) -> PriorColumn | None:
    column = values[key].to_numpy()
    if not np.fmin.reduce(column, initial=np.inf) < np.fmax.reduce(column, initial=-np.inf):
        return None
    ends = int(np.nanargmin(column)), int(np.nanargmax(column))
    # One asset's value may not go with the other's remaining parameters, so both ways are tried.
    for base, other in (ends, ends[::-1]):
        changes = changes_in(values, base)
        try:
            pair = [study.rebuild(changes | {key: float(column[at])}) for at in (base, other)]
            return _compared(pair, key)
        except InputError:
            continue
    return None


def _compared(pair: Sequence[Study], key: str) -> PriorColumn | None:
    first, second = (study.compiled for study in pair)
    if first is None or second is None or first != second or [*first.priors] != [*second.priors]:
        return None
    names = tuple(
        name
        for name, prior in first.priors.items()
        if not np.array_equal(table_of(prior), table_of(second.priors[name]))
    )
    column, root = PriorColumn(names), _root(pair[0], key)
    if names and isinstance(prior := first.priors[names[0]], Distribution):
        # Whether the model cuts this one off at 0 shows only on a distribution that reaches there.
        median = abs(value_at(prior, 0))
        probe = pair[0].rebuild({root: {"distribution": "normal", "mean": median, "cov": 0.2}})
        probed = probe.compiled and probe.compiled.priors[names[0]]
        column = PriorColumn(names, getattr(probed, "floor", -np.inf))
    pairs = []
    for study, model in zip(pair, (first, second), strict=True):
        given = pd.DataFrame({key: [_setting(study, key)]})
        [predicted], _ = _tables(study, root, given, column.floor)
        pairs += [(table_of(model.priors[name]), predicted) for name in names]
    scale = next((float(table[-1] / stated[-1]) for table, stated in pairs if stated[-1]), 1.0)
    is_scaled = scale > 0 and all(
        table.shape == stated.shape and np.allclose(table, scale * stated, 1e-9, 0)
        for table, stated in pairs
    )
    return replace(column, scale=1.0 if abs(scale - 1) < 1e-9 else scale) if is_scaled else None


def _setting(study: Study, key: str) -> Any:
    """A model of the user's own has its parameters under ``fixed``."""
    found = settings_io.lookup(study.settings, key)
    return settings_io.lookup(study.settings, f"fixed.{key}") if found is None else found


def _root(study: Study, key: str) -> str:
    """Return the key of the distribution that a key is part of, or else the key itself."""
    table = key.rpartition(".")[0]
    return table if table in study.uncertain else key


def _tables(study: Study, root: str, values: pd.DataFrame, floor: float) -> tuple[Floats, Floats]:
    """Return a row for each of `values`, whose columns are under `root`; and what is cut off."""
    if root in values:
        return values[[root]].to_numpy(), np.zeros(len(values))
    given = dict(_setting(study, root))
    columns = {str(key).rpartition(".")[2]: values[key].to_numpy() for key in values.columns}
    return value_rows(given.pop("distribution"), given, columns, SCORES, floor)


def means_of(study: Study, values: pd.DataFrame, assets: Any, key: str) -> Floats:
    """Return each asset's number at `key`, or its distribution's mean; `values` has their own."""
    given, keys = _setting(study, key), [name for name in values if _root(study, str(name)) == key]
    if isinstance(given, Mapping) and "mean" in given and key not in keys:
        return means_of(study, values.filter([f"{key}.mean"]), assets, f"{key}.mean")
    if not isinstance(given, Mapping) or key in keys:
        usual = np.nan if given is None or isinstance(given, Mapping) else float(given)
        own = values[key].to_numpy() if key in values else np.full(len(values), usual)
        return np.append(own, usual)[places(assets, values.index)]
    common = {name: value for name, value in given.items() if name != "distribution"}
    means = np.full(len(values) + 1, moments(named(given["distribution"], common))[0])
    if keys:
        scores, weights = np.polynomial.hermite_e.hermegauss(24)
        columns = {str(name).rpartition(".")[2]: values[name].to_numpy() for name in keys}
        rows, _ = value_rows(given["distribution"], common, columns, scores, -np.inf)
        means[:-1] = rows @ weights / weights.sum()
    return means[places(assets, values.index)]


def with_own_priors(
    study: Study, values: pd.DataFrame, columns: Mapping[str, PriorColumn]
) -> Study:
    """`study` has the first asset's parameters. `values` has all assets', with no blanks."""

    def of_asset(asset: str) -> Study:
        return study_of(study, changes_in(values, values.index.get_loc(asset)), asset)  # type: ignore[arg-type]

    tables, notes = dict[str, Floats](), study.notes
    roots = {key: _root(study, key) for key in map(str, values.columns)}
    for root in dict.fromkeys(roots.values()):
        keys = [key for key in roots if roots[key] == root]
        try:
            rows, cuts = _tables(study, root, values[keys], max(columns[key].floor for key in keys))
        except InputError:
            for asset in values.index:
                of_asset(asset)
            raise
        if cuts.max() > _NOTABLE_CUT:
            notes = (*notes, *of_asset(values.index[int(cuts.argmax())]).notes)
        tables |= {name: rows * columns[key].scale for key in keys for name in columns[key].priors}
    own = OwnPriors(values.index, tables, partial(_definition, of_asset))
    return replace(study, own=own, notes=tuple(dict.fromkeys(notes)))


def _definition(of_asset: Callable[[str], Study], asset: str) -> Definition:
    process = of_asset(asset).process
    assert isinstance(process, Definition)
    return process
