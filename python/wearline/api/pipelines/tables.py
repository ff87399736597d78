"""The tables of a line: its dig list, joints, anomalies, matches and runs, in the listing's units.

A column that has a unit ends in it, as ``distance_ft`` does. Depths are in % of the wall.
"""

from dataclasses import dataclass
from pathlib import PurePath
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from wearline.api.pipelines.line import DOUBTFUL, MATCHED, NEW, NOT_SEEN, Line
from wearline.io.tables import units
from wearline.modeling.calendar import as_dates, as_days, days_at
from wearline.modeling.further import FurtherTables, RollUp, WholeFleet
from wearline.modeling.tools import Tool
from wearline.models.pipeline.model import AHEAD, MEASURES, Pipeline
from wearline.probability.arrays import Floats

_QUANTILES = ("p05", "p50", "p95")
_PF = [f"pf_{years}y" for years in AHEAD]
_NAMES = ("m", "ft", "km", "mm", "in", "MPa", "psi", "bar", "kPa", "ksi")


def line_tables(line: Line, model: Pipeline) -> FurtherTables:
    tables = _Tables(line, model)
    far, _, pressure = tables.unit_names
    place = {"joint": "Joint", f"distance_{far}": f"Distance, {far}"}
    soon = {"pf_0y": "P(failed now)", "pf_5y": "P(in 5 years)"}
    independent = "Anomalies are taken to fail independently, and none to be repaired. "
    return {
        "anomalies": RollUp(make=tables.anomalies),
        "digs": RollUp(
            make=tables.digs,
            title="Dig list",
            note=f"The anomalies that miss the target within {model.digs.years:g} years.",
            shown={
                **{"asset": "Anomaly", "dig_date": "Dig by", **place, "clock": "Clock"},
                **{
                    "listed_depth": "Listed, %",
                    "depth_p50": "Now, %",
                    f"burst_pressure_p50_{pressure}": f"Burst, {pressure}",
                },
                **{"fails_by": "Fails by", "status": "Match"},
            },
            on_terminal=True,
        ),
        "joints": RollUp(
            make=tables.joints,
            title="Joints",
            note=independent,
            shown={**place, "anomalies": "Anomalies", "dig_date": "Dig by", **soon},
        ),
        "line": RollUp(
            make=tables.whole_line,
            title="The line",
            note=independent + "The last column leaves out those that are due to be dug by then.",
            shown={
                **{"date": "By", "pf": "P(any failure)", "pf_leak": "P(leak)"},
                **{"pf_burst": "P(burst)", "expected_failures": "Expected failures"},
                **{"digs": "Digs due", "pf_rest": "P(any other fails)"},
            },
            on_terminal=True,
        ),
        "runs": RollUp(
            make=tables.runs,
            title="Runs",
            note="Errors are in % of the wall. Two runs cannot tell a difference in their biases "
            "from growth, nor say which of them scatters more.",
            shown={
                **{"date": "Run", "anomalies": "Anomalies", "matched": "Matched"},
                **{"doubtful": "Doubtful", "new": "New", "not_seen_again": "Not seen again"},
                **{"sd": "Sizing sd", "bias": "Bias"},
            },
            on_terminal=True,
        ),
        "matches": RollUp(make=tables.matches),
    }


def _clock(hours: "pd.Series[float]") -> "pd.Series[str]":
    minutes = (hours.fillna(0) * 60).round().astype(int)
    texts = ((minutes // 60 - 1) % 12 + 1).astype(str).str.zfill(2) + ":"
    return (texts + (minutes % 60).astype(str).str.zfill(2)).where(hours.notna(), "")


def _any(pf: pd.DataFrame, groups: Any) -> pd.DataFrame:
    """Return the probability that any of each group fails."""
    logs = pd.DataFrame(np.log1p(-pf.clip(upper=1 - 1e-16)))
    return pd.DataFrame(-np.expm1(logs.groupby(groups, sort=False).sum(skipna=False)) + 0)


def next_readings(depths: Floats, tool: Tool) -> Floats:
    """Return the 5%, 50% and 95% quantiles of a reading that is listed, from those of the depth.

    The depth is taken as a shifted lognormal through its quantiles, which are the three rows.
    """
    scores, weights = np.polynomial.hermite_e.hermegauss(21)
    low, median, high = depths[:, :, None]
    below, above = np.maximum(median - low, 1e-6), np.maximum(high - median, 1e-6)
    skew, scaled = np.log(above / below).clip(-2, 2), scores / special.ndtri(0.95)
    nodes = (median + above * scaled * special.exprel(skew * scaled) / special.exprel(skew)).clip(
        0, 100
    )
    least = np.full((3, len(median), 1), tool.threshold - 0.5)
    wanted = np.array([[0.95], [0.5], [0.05]]) * (tool.reads_over(least[0], nodes) @ weights)
    width = 100.5 - least
    for _ in range(12):
        width = width / 2
        least = (
            least + width * (tool.reads_over(least + width, nodes) @ weights > wanted)[..., None]
        )
    return np.asarray(least[..., 0].clip(tool.threshold, 100) + 0 * depths)


@dataclass(frozen=True, eq=False)
class _Tables:
    line: Line
    model: Pipeline

    @property
    def unit_names(self) -> list[str]:
        """Those of distances, sizes and pressures: the latest listing's, or else the model's."""
        given = {"m": "m", "mm": self.model.units.length, "MPa": self.model.units.stress}
        for listing in self.line.listings:
            given |= listing.units
        return [
            next((name for name in _NAMES if units.factor(theirs, name) == 1), ours)
            for ours, theirs in given.items()
        ]

    def _in(self, ours: str, **columns: Any) -> dict[str, Any]:
        """Convert columns from ``m``, ``mm`` or ``MPa``, and add the unit to their names."""
        unit = self.unit_names[("m", "mm", "MPa").index(ours)]
        factor, digits = units.factor(ours, unit), 6 if unit == "km" else 3
        return {
            f"{name}_{unit}": np.round(values * factor, digits) for name, values in columns.items()
        }

    def _burst(self, rows: pd.DataFrame) -> Floats:
        """Return the code's pressure for the size as it is listed, in MPa."""
        model, rows = self.model, rows.assign(length=rows["length"].fillna(rows["joined_length"]))
        sizes = [rows[key.split(".")[1]] / model.units.size(MEASURES[key]) for key in model.needed]
        strength = model.strength(sizes[0], sizes[1], sizes[2], sizes[4])
        return np.asarray(strength.pressure(rows["depth"]) * model.units.size("stress"))

    def anomalies(self, fleet: WholeFleet) -> pd.DataFrame:
        line, size = self.line, self.model.units.size
        rows = line.sightings[line.sightings["status"] != ""].sort_values("position", kind="stable")
        before = line.sightings["depth"].reindex(rows["previous"]).to_numpy()
        ahead = (
            fleet.tables["forecast"].set_index("asset").reindex(rows["asset"]).set_axis(rows.index)
        )
        ranked = fleet.ranking.set_index("asset").reindex(rows["asset"]).set_axis(rows.index)
        doubts = line.sightings.query("previous >= 0").set_index("previous")["doubt"]
        depths = ahead[[f"depth_{name}" for name in _QUANTILES]]
        readings = next_readings(depths.to_numpy().T, line.tools[-1])
        burst = {
            name: ahead[name] * size("stress") for name in ahead.columns if name.startswith("burst")
        }
        columns = {
            "asset": rows["asset"],
            "joint": rows["latest_joint"],
            **self._in("m", distance=rows["position"], from_weld=rows["latest_from_weld"]),
            "clock": _clock(rows["hours"]),
            **rows[["kind", "side", "status"]],
            "doubt": rows["doubt"].mask(rows["status"] == NOT_SEEN, doubts.reindex(rows.index)),
            "run_date": as_dates(line.days[rows["run"]]),
            "row": rows["row"].astype(str),
            "listed_depth": rows["depth"],
            "previous_depth": before,
            **self._in("mm", length=rows["length"], width=rows["width"], wall=rows["wall"]),
            **self._in("MPa", pressure=rows["pressure"], listed_burst_pressure=self._burst(rows)),
            "as_of": np.full(len(rows), fleet.ranking["as_of"].to_numpy().max()),
            **depths.round(2),
            **{
                f"reading_{name}": part.round(1)
                for name, part in zip(_QUANTILES, readings, strict=True)
            },
            **self._in("MPa", **{str(name): values for name, values in burst.items()}),
            "past_rate_percent": 100 * ahead["past_rate"] * size("rate") / rows["wall"],
            **ahead[["fails_by", "critical_depth", *_PF]],
            "dig_date": ranked["act_by_date"],
            "comment": rows["comment"],
        }
        return pd.DataFrame(columns)

    def _by_urgency(self, fleet: WholeFleet) -> pd.DataFrame:
        return fleet.ranking[["asset"]].merge(fleet.tables["anomalies"], on="asset")

    def _are_due(self, rows: pd.DataFrame, years: float) -> Any:
        last = days_at(as_days(rows["as_of"]), np.array(float(years)), "year")
        return as_days(rows["dig_date"]) <= last

    def digs(self, fleet: WholeFleet) -> pd.DataFrame:
        rows = self._by_urgency(fleet)
        rows = rows[self._are_due(rows, self.model.digs.years)]
        rows = rows.sort_values(["dig_date", "pf_1y"], ascending=[True, False], kind="stable")
        return pd.DataFrame(rows.set_index(["asset", "dig_date"]).reset_index())

    def joints(self, fleet: WholeFleet) -> pd.DataFrame:
        rows, far = self._by_urgency(fleet), self.unit_names[0]
        rows["weld"] = rows[f"distance_{far}"] - rows[f"from_weld_{far}"]
        # With no joints at all, each anomaly stands alone.
        joints = rows["joint"].mask(rows["joint"] == "", rows["asset"]).to_numpy()
        groups = rows.groupby(joints, sort=False)
        columns = {
            "joint": groups["joint"].first(),
            f"distance_{far}": groups["weld"].median().round(6),
            "anomalies": groups.size(),
            "governing": groups["asset"].first(),
            "deepest_p50": groups["depth_p50"].max(),
            "dig_date": groups["dig_date"].min(),
        }
        found = pd.DataFrame(columns).join(_any(rows[_PF], joints))
        return found.sort_values(["dig_date", "pf_1y"], ascending=[True, False], kind="stable")

    def whole_line(self, fleet: WholeFleet) -> pd.DataFrame:
        rows = self._by_urgency(fleet)
        pf, is_leak = rows[_PF], (rows["fails_by"] == "leak").to_numpy()[:, None]
        is_due = np.column_stack([self._are_due(rows, years) for years in AHEAD])

        def of_any(among: Any) -> Floats:
            return np.asarray(_any(pf * among, np.zeros(len(pf))).iloc[0])

        present = as_days(rows["as_of"][:1])
        columns = {
            "date": as_dates(days_at(present, np.array(AHEAD, dtype=float), "year")),
            "years": AHEAD,
            "pf": of_any(1),
            "pf_leak": of_any(is_leak),
            "pf_burst": of_any(~is_leak),
            "expected_failures": pf.sum(skipna=False).to_numpy(),
            "digs": is_due.sum(axis=0),
            "pf_rest": of_any(~is_due),
        }
        return pd.DataFrame(columns).dropna(subset="pf")

    def runs(self, fleet: WholeFleet) -> pd.DataFrame:
        line, numbers = self.line, range(len(self.line.listings))
        sightings, alignments = line.sightings, line.tracks.alignments

        def count(marked: Any) -> Any:
            return np.bincount(sightings["run"][marked], minlength=len(numbers))

        tools = pd.DataFrame(map(vars, line.tools))
        rate = (
            [np.nan] * 2
            if line.population is None or self.model.growth.rate
            else line.population.rate
        )
        columns = {
            "date": as_dates(line.days),
            "source": [PurePath(listing.source).name for listing in line.listings],
            "welds": [len(listing.welds) for listing in line.listings],
            "welds_aligned": [np.nan, *(len(alignment.later) for alignment in alignments)],
            "clock_turned": np.round([np.nan, *line.tracks.turns], 2),
            "anomalies": count(~sightings["is_summary"]),
            **{name: count(sightings["match"] == name) for name in (MATCHED, DOUBTFUL, NEW)},
            "not_seen_again": count(sightings["status"] == NOT_SEEN),
            **tools.round(3),
            "given": [", ".join(run.of_tool) for run in line.given],
            "rate_mean_mm": np.exp(rate[0] + rate[1] ** 2 / 2),
            "rate_cov": np.sqrt(np.expm1(rate[1] ** 2)),
        }
        return pd.DataFrame(columns)

    def matches(self, fleet: WholeFleet) -> pd.DataFrame:
        """Return a row for each anomaly of each run, as that run has it."""
        rows = self.line.sightings
        before = rows.reindex(rows["previous"]).set_axis(rows.index)
        linked = rows[rows["previous"] >= 0]
        columns = {
            "asset": rows["asset"],
            "run_date": as_dates(self.line.days[rows["run"]]),
            "row": rows["row"].astype(str),
            "joint": rows["joint"],
            **self._in("m", distance=rows["distance"], from_weld=rows["from_weld"]),
            "clock": _clock(rows["clock"]),
            "listed_depth": rows["depth"],
            **self._in("mm", length=rows["length"]),
            **self._in("MPa", listed_burst_pressure=self._burst(rows)),
            **rows[["match", "doubt"]],
            "probability": rows["probability"].round(3),
            "previous": before["asset"],
            "previous_depth": before["depth"],
            **self._in("m", offset=rows["along"]),
            "offset_hours": rows["around"].round(2),
            "next": linked.set_index("previous")["asset"].reindex(rows.index),
            "status": rows["status"].replace("", "seen again"),
        }
        return pd.DataFrame(columns)
