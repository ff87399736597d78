"""The tables, rules and roll-ups that a model adds, on every path from findings to files."""

import pickle

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import wearline as wl
from wearline.api.fleets import chunks
from wearline.modeling.further import RollUp, UnitTable
from wearline.models import registry
from wearline.models.schema import AnyParameter

pytestmark = pytest.mark.filterwarnings("ignore::wearline.WearlineWarning")


class Parameters(wl.FileTable):
    """Those of `Loss`."""

    rate: AnyParameter
    allowance: AnyParameter


def notes(units):
    last = units.findings.groupby("unit")["time"].max().reindex(range(len(units))).to_numpy()
    units.warn("These were seen early", last < 3)
    return {
        "allowance": units.mean("allowance"),
        "rate": units.posterior("rate"),
        "end": units.pf[:, -1],
        "again": last + 4,
        "seen": ~np.isnan(last),
    }


def by_line(fleet):
    if "line" not in fleet.ranking:
        return None
    rows = fleet.ranking.assign(allowance=fleet.tables["notes"]["allowance"])
    return rows.drop_duplicates("line")[["line", "asset", "allowance", "act_by"]]


class Loss(wl.DeteriorationFile):
    """A steady loss, which must be looked at every four years."""

    parameters: Parameters

    def build(self, files):
        return wl.DeteriorationModel(
            state="loss",
            initial=0.0,
            growth=lambda loss, dt, rate: loss + rate * dt,
            fixed=dict(self.parameters),
            observations={"loss": wl.Gauge(sd=0.1)},
            limit=lambda allowance: allowance,
            end=self.time.end,
        )

    def terms(self, files):
        return {"groups": ("line",)}

    def further_tables(self):
        shown = {"line": "Pipeline", "asset": "Worst", "act_by": "Dig by"}
        return {
            "notes": UnitTable(make=notes, times=["again"], rules={"four-year rule": "again"}),
            "lines": RollUp(make=by_line, times=["act_by"], title="By line", shown=shown),
        }


@pytest.fixture
def model(monkeypatch):
    monkeypatch.setattr(registry, "_model_class", lambda name: Loss)
    return wl.Model(
        {
            "model": "loss",
            "time": {"end": 30, "start": 2000},
            "parameters": {
                "rate": {"distribution": "lognormal", "mean": 0.1, "cov": 0.5},
                "allowance": {"distribution": "lognormal", "mu": 0.75, "sigma": 0.1},
            },
            "plan": {"target": {"kind": "cumulative", "pf": 0.01}, "effort": 0.05},
        }
    )


FOUND = pd.DataFrame(
    {
        "asset": ["slow", "fast", "early", "007"],
        "line": ["01", "02", "01", "02"],
        "time": [10, 10, 2, 9],
        "loss": [0.5, 1.7, 0.1, 0.4],
    }
)
ASSETS = pd.DataFrame(
    {
        "asset": ["slow", "007", "unseen"],
        "allowance.mu": [0.9, 1.1, None],
        "line": ["01", None, "03"],
    }
)


def test_the_earliest_rule_governs(model):
    result = model.assess(FOUND, assets=ASSETS)
    ranking, rows = result.ranking.set_index("asset"), result.notes.set_index("asset")
    assert ranking.loc["early", ["status", "act_by", "governs"]].tolist() == [
        "due",
        10,
        "four-year rule",
    ]
    assert ranking.loc["slow", ["act_by", "years_left", "governs"]].tolist() == [
        14,
        4,
        "four-year rule",
    ]
    assert ranking.loc["fast", "governs"] == ranking.loc["unseen", "governs"] == "target"
    assert ranking["act_by"].is_monotonic_increasing
    assert rows.index.equals(ranking.index)
    assert rows["again_date"]["slow"] == ranking["act_by_date"]["slow"] == pd.Timestamp("2014")
    assert rows["allowance"][["slow", "007", "fast"]].tolist() == pytest.approx(
        np.exp(np.add([0.9, 1.1, 0.75], 0.1**2 / 2))
    )
    assert rows["rate"][["fast", "unseen"]].tolist() == pytest.approx([0.17, 0.1], rel=0.02)
    assert rows["end"].tolist() == pytest.approx(ranking["pf_at_end"].tolist())
    assert dict(result.lines[["line", "asset"]].to_numpy()) == {
        "01": "early",
        "02": "fast",
        "03": "unseen",
    }
    assert "These were seen early: asset early" in result.warnings


@pytest.mark.parametrize(
    ("assets", "form", "detail"),
    [(ASSETS, "csv", None), (None, "parquet", 1), (None, "parts", None)],
)
def test_every_path_gives_the_same_tables(model, tmp_path, monkeypatch, assets, form, detail):
    whole = model.assess(FOUND, assets=assets)
    whole.save(tmp_path / "saved", report=False, tables=form)
    monkeypatch.setattr(chunks.Fleet, "_size", lambda fleet: 1)
    run = model.run(
        FOUND, tmp_path / "run", assets=assets, tables=form, detail=detail, report=False
    )
    assert_frame_equal(run.ranking, whole.ranking, rtol=1e-5)
    for other in (
        wl.Result.load(tmp_path / "saved"),
        wl.Result.load(tmp_path / "run"),
        model.assess(FOUND, assets=assets, detail=detail),
        pickle.loads(pickle.dumps(whole)),
    ):
        for name in ("ranking", "notes", "lines"):
            assert_frame_equal(getattr(other, name), getattr(whole, name), rtol=1e-5)
        assert other.warnings == whole.warnings


def test_an_interrupted_run_gives_them_whole(model, tmp_path, monkeypatch):
    def stop(done, total):
        if done == 2:
            raise KeyboardInterrupt

    whole = model.assess(FOUND)
    monkeypatch.setattr(chunks.Fleet, "_size", lambda fleet: 1)
    with pytest.raises(KeyboardInterrupt):
        model.run(FOUND, tmp_path, report=False, progress=stop)
    assert model.run(FOUND, tmp_path, report=False).resumed == 2
    for name, table in wl.Result.load(tmp_path).further.items():
        assert_frame_equal(table, whole.further[name], rtol=1e-5)


def test_the_report_shows_them_and_says_what_governs(model, tmp_path):
    model.assess(FOUND[:1]).save(tmp_path / "first", report=False)
    wl.Result.load(tmp_path / "first").save(tmp_path)
    page = (tmp_path / "report.html").read_text()
    assert "slow by 2014-01-01 at the latest, in 4 years. The four-year rule governs." in page
    assert "<h2>By line</h2>" in page
    assert "<td>01</td><td>slow</td><td>2014-01-01</td>" in page


def test_a_run_with_no_findings_or_groups_has_the_unit_tables_alone(model):
    result = model.assess()
    assert result.notes[["asset", "seen"]].to_numpy().tolist() == [["", "no"]]
    assert not hasattr(result, "lines")


def test_a_plan_has_them(model):
    assert model.plan(FOUND[:1]).notes["again"].tolist() == [14]


def test_an_asset_in_two_groups_is_refused(model):
    with pytest.raises(wl.InputError, match="asset slow is in '09' already"):
        model.assess(FOUND, assets=ASSETS.assign(line="09"))


def test_letter_case_does_not_part_a_group(model):
    result = model.assess(FOUND[:2].assign(line=["North", "NORTH"]))
    assert result.lines["line"].tolist() == ["North"]
    assert any("'NORTH'" in warning for warning in result.warnings)


def test_a_file_of_the_user_s_is_not_replaced(model, tmp_path):
    (tmp_path / "notes.csv").write_text("mine")
    with pytest.raises(wl.InputError, match=r"notes\.csv"):
        model.run(FOUND, tmp_path)
