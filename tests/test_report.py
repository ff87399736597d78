"""What a reader gets: the answer, the flags, the check, and names that stay text."""

import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import wearline as wl
from helpers import hot_spot, linear_model, quick_hot_spot, table
from plates import quick_plate

GAUGED = linear_model(observations={"depth": wl.Gauge(0.1)}, state_unit="mm")
NAMES = ["=1+1", "'=x", "-A", "@b", "<b>", "$x^$", "../up", 'a,"b"', "</script>", "\x1b[2J", "-5"]


@pytest.mark.parametrize("kind", ["annual", "cumulative"])
def test_the_year_in_which_the_target_is_lost(kind):
    result = GAUGED.assess(target=wl.Target(kind, pf=0.02))
    years = np.arange(31)
    pf = stats.norm.sf(7, 2 + 0.2 * years, np.hypot(0.2, 0.02 * years))
    measure = np.diff(pf, prepend=0) / (1 - np.roll(pf, 1)) if kind == "annual" else pf
    year = (measure > 0.02).argmax()
    assert result.ranking[["target_lost", "act_by"]].iloc[0].tolist() == [year, year - 1]
    assert f"is lost in year {year}" in result._repr_html_()
    assert f"by year {year - 1} at the latest" in result._repr_html_()


def test_the_page_leads_with_the_answer(tmp_path):
    findings = table((10, "depth", 4.0), (12, "depth", ""), (15, "depth", 6.0))
    with pytest.warns(wl.WearlineWarning):
        result = GAUGED.assess(findings, target={"kind": "annual", "beta": 3})
    result.save(tmp_path)
    page = (tmp_path / "report.html").read_text()
    parts = ["3 rows", "Condition now", "is lost in year", "Next action", "Findings, condition"]
    parts += [
        "Ranked by risk",
        "Surprising finding",
        "Assumptions and inputs",
        "seed 0",
        "Approved",
    ]
    assert sorted(parts, key=page.index) == parts
    assert not re.search(r"https?:|src=\"(?!data:)", page)
    rows = json.loads((tmp_path / "summary.json").read_text())["inspections"]
    assert (rows["read"], rows["used"], rows["skipped"]) == (3, 2, 1)


def test_a_surprising_reading_is_flagged_with_its_own_chance():
    assert GAUGED.assess(table((10, "depth", 4.6))).findings["surprise"][0] < 4
    with pytest.warns(wl.WearlineWarning, match=r"surprising.*row 0 \(depth = 5.3"):
        found = GAUGED.assess(table((10, "depth", 5.3))).findings
    ratio = stats.norm.pdf(5.3, 4, np.sqrt(0.09)) / stats.norm.pdf(0, 0, 0.1)
    assert found["surprise"][0] == pytest.approx(-np.log10(ratio), abs=0.1)


def test_a_surprising_rating_is_flagged():
    condition = {"states": [9, 8, 7], "rates": [0.004, 0.004]}
    model = wl.Model({"model": "bridges", "time": {"end": 5}, "condition": condition})
    with pytest.warns(wl.WearlineWarning, match="surprising"):
        found = model.assess(pd.DataFrame({"asset": ["A"], 0: [9], 1: [7]})).findings
    assert np.exp(found["log_probability"][1]) == pytest.approx(stats.poisson.sf(1, 0.004))


def test_the_check_tells_a_coarse_grid_from_a_fine_one():
    findings = table((10, "detection", "no"))
    fine = quick_hot_spot(**{"time.end": 40}).assess(findings, check=True)
    assert (fine.check["move"] < fine.check["tolerance"] / 5).all()
    assert (fine.check["move"] > 0).any()
    with pytest.warns(wl.WearlineWarning) as caught:
        coarse = quick_hot_spot(**{"time.end": 40, "grid.crack_size": 30}).assess(
            findings, check=True
        )
    assert "The check moved" in str(caught[-1].message)
    row = coarse.check.iloc[0]
    true = fine.reliability.query("asset == @row.asset and time == @row.time")["beta"].iloc[0]
    assert abs(row["again"] - min(true, 6)) < abs(row["value"] - min(true, 6))


@pytest.mark.parametrize(
    "job",
    [
        lambda: quick_plate(**{"time.end": 10}).assess(table((8, "wastage", 1.0)), check=True),
        lambda: linear_model(end=28).assess(method="particles", check=True),
        lambda: wl.System([linear_model(end=24)] * 2, "series", correlation={"rate": 0.5}).assess(
            check=True
        ),
        lambda: hot_spot(**{"time.end": 30, "grid.preset": "paper"}).assess(check=True),
    ],
    ids=["derived", "particles", "system", "edges"],
)
@pytest.mark.filterwarnings("ignore::wearline.WearlineWarning")
def test_every_method_has_something_finer(job):
    assert job().check["move"].max() > 0


def test_names_stay_text(command, tmp_path):
    findings = pd.DataFrame({"asset": NAMES, "time": 10, "quantity": "detection", "value": "no"})
    findings = pd.concat(
        [findings, findings[:1].assign(asset="x")]
        + [findings[:1].assign(asset=f"n{index}") for index in range(100)]
    )
    findings.to_csv("found.csv", index=False)
    quick_hot_spot(**{"time.end": 20, "title": "<i>"}).save("model.toml")
    status, printed, _ = command("run", "model.toml", "--inspections", "found.csv")
    assert (status, "\x1b" in printed) == (0, False)
    assert {file.name for file in tmp_path.iterdir()} == {"found.csv", "model.toml", "out"}
    written = pd.read_csv("out/life.csv", dtype=str)["asset"][: len(NAMES)].tolist()
    assert written == ["'=1+1", "''=x", "'-A", "'@b", *NAMES[4:]]
    result = wl.Result.load("out")
    assert result.life["asset"][: len(NAMES)].tolist() == NAMES
    for page in (Path("out/report.html").read_text(), result._repr_html_()):
        assert not re.search("<[bi]>", page)
        assert page.count("</script>") == page.count("<script")


def test_an_interruption_leaves_one_run_s_files(tmp_path, monkeypatch):
    GAUGED.assess().save(tmp_path, report=False)
    later, replace, calls = GAUGED.assess(table((10, "depth", 4.0))), Path.replace, []

    def interrupt(path, target):
        calls.append(path)
        if len(calls) == 2:
            raise KeyboardInterrupt
        return replace(path, target)

    monkeypatch.setattr(Path, "replace", interrupt)
    with pytest.raises(KeyboardInterrupt):
        later.save(tmp_path, report=False)
    loaded = wl.Result.load(tmp_path)
    assert (loaded.log_evidence, len(loaded.reliability)) == (
        later.log_evidence,
        len(later.reliability),
    )
