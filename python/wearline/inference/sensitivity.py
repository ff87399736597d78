"""First-order second-moment sensitivity indices of derived quantities."""

import numpy as np
import pandas as pd

from wearline.inference.definition import Definition
from wearline.inference.records import Tables

_KEYS = ["asset", "component", "basis"]
#: The step of the central differences, in deviations.
_STEP = 1e-3


def sensitivities(definition: Definition, tables: Tables, since: pd.DataFrame) -> pd.DataFrame:
    """Return a column for each variable: its slope times its deviation, over the root sum square.

    Slopes are taken at the means, and the variables as independent. `since` has the ``time`` of
    each repair; rows before the last are left out, as the parameters are those of what stands now.
    """
    names = definition.model.sensitivity
    condition, state = tables.condition, definition.state
    rows = condition[(condition["quantity"] == state) & (condition["basis"] != "filtered")]
    repaired = since.groupby(_KEYS[:2])["time"].max().rename("since")
    rows = rows[rows["time"] >= rows.join(repaired, on=_KEYS[:2])["since"].fillna(0)]
    moments = {state: rows[["mean", "sd"]].to_numpy()}
    for name, own in tables.parameters.groupby("parameter", sort=False):
        moments[str(name)] = rows[_KEYS].merge(own, on=_KEYS, how="left")[["mean", "sd"]].to_numpy()
    used = set().union(*map(definition.derived.sources, names))
    variables = [name for name in (*definition.fixed, state) if name in used]
    means = {**definition.constants, **{name: moments[name][:, 0] for name in variables}}

    def change(quantity: str, name: str, side: int) -> np.ndarray:
        moved = {**means, name: means[name] + side * _STEP * moments[name][:, 1]}
        return np.broadcast_to(definition.derived.evaluate(quantity, moved), len(rows))

    parts = []
    for quantity in names:
        terms = np.array(
            [change(quantity, own, 1) - change(quantity, own, -1) for own in variables]
        )
        with np.errstate(invalid="ignore"):
            indices = terms / np.sqrt((terms**2).sum(axis=0))
        labels = rows[["asset", "component", "time"]].assign(quantity=quantity, basis=rows["basis"])
        parts.append(labels.assign(**dict(zip(variables, indices, strict=True))))
    return pd.concat(parts, ignore_index=True)
