"""First-order second-moment (FOSM) sensitivity indices of derived quantities.

A quantity is linearised about the means of its variables, by central differences. A variable's
index is its slope times its standard deviation, divided by the root sum of squares of all such
terms. The squares of the indices therefore sum to 1, and each is that variable's share of the
quantity's variance if the variables are independent.
"""

import numpy as np
import pandas as pd

from wearline.inference.core_engine import OwnPriors
from wearline.inference.tables import Tables, series_of
from wearline.modeling.definition import Definition

_KEYS = ["asset", "component", "basis"]
#: The step of the central differences, in deviations.
_STEP = 1e-3


def sensitivities(
    definition: Definition, tables: Tables, since: pd.DataFrame, own: OwnPriors | None
) -> pd.DataFrame:
    """Return the indices, with a column for each variable and a row for each quantity and time.

    `since` has the ``time`` of each repair. Times before the last repair are left out, because the
    parameters describe the component that is there now.
    """
    names = definition.model.sensitivity
    condition, state = tables.condition, definition.state
    series = series_of(condition, len(definition.timeline.times))
    series = series[(series["quantity"] == state) & (series["basis"] != "filtered")]
    repaired = since.groupby(_KEYS[:2])["time"].max().rename("since")
    starts = series.join(repaired, on=_KEYS[:2])["since"].fillna(0).to_numpy()
    owners, steps = np.nonzero(definition.timeline.times >= starts[:, None])
    places = series["first"].to_numpy()[owners] + steps
    moments = {state: np.array([condition[name].to_numpy()[places] for name in ("mean", "sd")])}
    listed = series[_KEYS].assign(place=range(len(series))).merge(tables.parameters, on=_KEYS)
    codes, parameters = pd.factorize(listed["parameter"])
    figures = np.full((len(parameters), 2, len(series)), np.nan)
    figures[codes, :, listed["place"].to_numpy()] = listed[["mean", "sd"]].to_numpy()
    moments |= dict(zip(parameters, figures[..., owners], strict=True))
    used = set().union(*map(definition.derived.sources, names))
    variables = [name for name in (*definition.fixed, state) if name in used]
    means = {**definition.constants, **{name: moments[name][0] for name in variables}}
    if own is not None:
        rows = own.assets.get_indexer(pd.Index(series["asset"]))[owners]
        for name in own.tables.keys() & definition.constants.keys():
            means[name] = np.where(rows < 0, means[name], own.tables[name][rows, 0])

    def change(quantity: str, name: str, side: int) -> np.ndarray:
        moved = {**means, name: means[name] + side * _STEP * moments[name][1]}
        return np.broadcast_to(definition.derived.evaluate(quantity, moved), len(places))

    terms = np.array(
        [
            [change(of, variable, 1) - change(of, variable, -1) for of in names]
            for variable in variables
        ]
    )
    with np.errstate(invalid="ignore"):
        indices = (terms / np.sqrt((terms**2).sum(axis=0))).reshape(len(variables), -1)
    # Each series has its quantities one after the other.
    order = np.argsort(np.tile(owners, len(names)), kind="stable")
    quantities, at = np.divmod(order, len(places))
    columns = {name: series[name].array.take(owners[at]) for name in _KEYS[:2]} | {
        "time": definition.timeline.times[steps[at]],
        "quantity": pd.Series(names, dtype=str).array.take(quantities),
        "basis": series["basis"].array.take(owners[at]),
    }
    return pd.DataFrame(columns | dict(zip(variables, indices[:, order], strict=True)), copy=False)
