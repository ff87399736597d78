"""Rates of deterioration from ratings: generated ones, closed forms, and real decks."""

import numpy as np
import pytest

import wearline as wl
from conftest import shared
from stocks import STATES, bridges, rows

RATES = np.array([0.3, 0.1, 0.2])


def test_irregular_ratings_give_their_rates(command):
    generator = np.random.default_rng(1)
    findings = []
    for name in range(800):
        drops = generator.exponential(1 / RATES).cumsum()
        for time in generator.integers(1, 25, 4).cumsum() / 4:
            findings.append((name, time, "condition", STATES[np.searchsorted(drops, time)]))
    findings += [("mended", 0, "condition", "poor"), ("mended", 1, "condition", "fair")]
    findings += [("known", 0, "repair", "partial"), ("known", 0, "condition", "perfect")]
    rows(*findings, ("known", 1e-3, "condition", "poor")).to_csv("ratings.csv", index=False)
    bridges().save("model.toml")
    code, _, error = command(
        "fit", "model.toml", "--inspections", "ratings.csv", "--out", "fit.toml"
    )
    assert code == 0
    assert "1 rose with no repair on record" in error
    assert "1 span a recorded repair" in error

    settings = wl.load("fit.toml").settings
    heavy, light = (
        np.array(settings["condition"]["rates"][traffic]) for traffic in ("heavy", "light")
    )
    errors = np.array([*settings["fit"]["result"]["standard_errors"].values()])
    assert (np.abs(0.396 * heavy + 0.604 * light - RATES) < 3 * errors).all()
    assert (errors < 0.08 * RATES).all()
    assert heavy[0] / light[0] == pytest.approx(np.log(0.5) / np.log(0.85))


def test_one_rate_has_a_closed_form_and_the_rest_are_unbounded():
    later = ["fair"] * 70 + ["bad"] * 30
    findings = [(name, 0, "condition", "fair") for name in range(100)]
    findings += [(name, 2, "condition", rating) for name, rating in enumerate(later)]
    changes = {"condition.stay": None, "condition.rates": [0.5, 0.5, 0.0], "traffic": None}
    with pytest.warns(wl.WearlineWarning, match="do not bound") as caught:
        found = bridges(**changes).fit(rows(*findings))
    assert len(caught) == 2
    assert found.estimates.loc["condition.rates.fair"].tolist() == pytest.approx(
        [-np.log(0.7) / 2, np.sqrt(0.3 / 70) / 2], rel=1e-5
    )
    assert np.isinf(found.estimates["standard_error"]).tolist() == [True, False, True]
    with pytest.raises(wl.InputError, match="two ratings"):
        bridges().fit(rows(*findings[:100]))


def test_the_decks_of_the_national_bridge_inventory():
    table = wl.InspectionTable(shared("data") / "nbi_deck_2008_2010.csv", start=2008)
    condition = {
        "states": [9, 8, 7, 6, 5, 4, 3],
        "rates": [0.1] * 6,
        "penalty": [0, 0, 0, 1, 4, 12, 40],
    }
    model = bridges(bridges=None, traffic=None, condition=condition, **{"time.end": 32})
    with pytest.warns(wl.WearlineWarning):
        found = model.fit(table)
    assert any("do not bound condition.rates.9 from above" in warning for warning in found.warnings)
    assert found.estimates["estimate"].iloc[1:5].tolist() == pytest.approx(
        [0.2524, 0.0261, 0.0292, 0.0179], rel=0.003
    )
    with pytest.warns(wl.WearlineWarning):
        plan = found.model.with_settings({"plan.budget": 80, "plan.runs": 40}).plan(table)
    assert len(plan.life) == plan.inspections["used"] == 3933
    assert plan.spending["price"].max() > 1
    assert 1 < plan.expected_cost / plan.lower_bound < 1.02
