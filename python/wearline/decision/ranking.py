"""Ranks components and systems by urgency: their present state, and how long is left to act.

The result tables give the probability of failure at the end of each step, but an asset's present
usually lies within a step. Between two steps the probability's normal score is interpolated, as
that is nearly linear in time. After a finding within a step, the rest of that step is judged by
itself, from the probability at that finding, since it may have changed everything.

Action is due at the start of the first step in which β falls below the target, or now if that is
past. A model's own rules, such as a code's, may call for it earlier.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from wearline.inference.tables import Tables, series_of
from wearline.modeling.calendar import YEAR, as_dates, as_days, dates_of, days_at
from wearline.modeling.further import Layouts
from wearline.modeling.names import unit_places
from wearline.modeling.system import SYSTEM
from wearline.modeling.timeline import days_in, step_at
from wearline.probability.arrays import Booleans, Floats, Integers

KEYS = ["asset", "component"]
#: Likelier failed than not; to be acted on now; past the model's horizon; and none of those.
FAILED, DUE, UNKNOWN, IN_SERVICE = "failed", "due", "past horizon", "in service"
#: What the column ``governs`` says where no rule comes before the target.
TARGET = "target"
_QUANTILES = ("p05", "p50", "p95")


def is_rated(tables: Tables) -> bool:
    """Whether the state is one of some named conditions."""
    return (
        bool(len(tables.probabilities)) and tables.probabilities["quantity"].iloc[0] == "condition"
    )


def years_in(labels: Mapping[str, str]) -> float:
    """Return the length of the unit of time; NaN if it is not of the calendar."""
    return (days_in(labels["time_unit"]) or np.nan) / YEAR


def ranked(table: pd.DataFrame, labels: Mapping[str, str]) -> pd.DataFrame:
    """What has failed comes first, and then what has least time left.

    That is the time until the target calls for action; with no target, until failure is 5% likely.
    Ties go to the likeliest to have failed within a year.
    """
    life = (table["life_p05"] - table["age"]).clip(lower=0).round(6)
    left = (table["act_by"] - table["age"]).round(6)
    left = left if "target" in labels else left.where(left < life.fillna(np.inf), life)
    left = left.mask(table["status"] == FAILED, -1).mask(table["status"] == UNKNOWN, 1e-7)
    # Rounded, so that the order does not rest on how a fleet was divided.
    chances = (-table[name].astype(np.float32) for name in ("pf_at_end", "pf_now", "pf_in_a_year"))
    at_end, now, in_a_year = chances
    order = np.lexsort((table["life_p50"] - table["age"], at_end, life, now, in_a_year, left))
    return table.iloc[order].reset_index(drop=True)


class _Present(NamedTuple):
    """For each unit: its `age`, and the first `step` that ends then or later.

    Attributes
    ----------
    seen, repaired
        The time of its last finding and of its last repair, or minus infinity.
    has_failed
        Whether it was found failed, and not repaired since.
    pf_seen
        The probability of failure at its last finding, or NaN if that is not known.
    rating
        The two ends of its last condition rating; NaN if it has none, or was repaired since.
    """

    age: Floats
    step: Integers
    seen: Floats
    repaired: Floats
    has_failed: Booleans
    pf_seen: Floats
    rating: Floats


def _present(
    units: pd.DataFrame,
    tables: Tables,
    labels: Mapping[str, str],
    calendar: pd.DataFrame,
    times: Floats,
    is_common: bool,
) -> _Present:
    """If the present `is_common`, that of units with no dates is the last finding on any."""
    findings = tables.findings
    is_joint = SYSTEM in labels or (units["component"] == SYSTEM).all()

    def latest(rows: pd.DataFrame, keys: list[str]) -> Floats:
        found = units.join(rows.groupby(keys)["time"].max(), on=keys)["time"]
        return np.asarray(found.fillna(-np.inf), dtype=float)

    keys, done = ["asset"] if is_joint else KEYS, findings[findings["low"] == 1]
    repairs = done[done["quantity"].isin(labels.get("repairs", "repair, renewal").split(", "))]
    # A bridge's later traffic and repairs are assumptions, and its size has no time.
    ratings = findings[(findings["quantity"] == "condition") & is_rated(tables)]
    seen = latest(ratings if is_rated(tables) else findings, keys)
    has_failed = latest(done[done["quantity"] == "failed"], KEYS) > latest(repairs, KEYS)
    age = np.maximum(seen, seen.max(initial=0) * is_common)
    if len(calendar):
        given = units["asset"].map(calendar.set_index("asset")["age"]).to_numpy(dtype=float)
        is_seen = np.isclose(given, seen, rtol=1e-9, atol=1e-8)
        age = np.where(is_seen, seen, np.where(np.isnan(given), age, given))
    pf_seen, rating = np.full(len(units), np.nan), np.full((2, len(units)), np.nan)
    if len(tables.latest):
        known = units.merge(tables.latest, how="left", on=KEYS)
        pf_seen = np.where(np.isclose(known["time"], seen, rtol=1e-9), known["pf"], np.nan)
    if len(ratings):
        # A repair that is listed for later has not happened yet.
        ages = repairs.join(units.assign(age=age).set_index(KEYS)["age"], on=KEYS)["age"]
        repairs = repairs[~(repairs["time"] > ages + 1e-8)]
    repaired = latest(repairs, keys)
    present = _Present(age, step_at(times, age), seen, repaired, has_failed, pf_seen, rating)
    return _with_ratings(present, units, ratings, labels) if len(ratings) else present


def _with_ratings(
    present: _Present, units: pd.DataFrame, ratings: pd.DataFrame, labels: Mapping[str, str]
) -> _Present:
    """Add what each unit's last rating says, unless it was repaired since."""
    age, seen, repaired = present.age, present.seen, present.repaired
    last = ratings.sort_values("time", kind="stable").groupby(KEYS)[["low", "high"]].last()
    rating = units.join(last, on=KEYS)[["low", "high"]].to_numpy(dtype=float, copy=True).T
    rating[:, (repaired >= seen) & ((repaired < age) | (seen < age))] = np.nan
    failed = [float(state) for state in labels.get("failed_states", "").split(", ") if state]
    is_failed = np.isin(rating, failed)
    is_sound = ~(is_failed | np.isnan(rating)).any(axis=0) & bool(failed)
    return present._replace(
        has_failed=present.has_failed | is_failed.all(axis=0),
        pf_seen=np.where(is_sound, 0, np.nan),
        rating=rating,
    )


def _lags(present: _Present, units: pd.DataFrame, policy: pd.DataFrame, times: Floats) -> Floats:
    """Return how long each asset's present comes after the step at which the plan has it.

    The plan's forecast is then as much later. A plan that starts later has each asset on a step.
    """
    lags = present.age - units["asset"].map(policy.groupby("asset")["time"].min()).to_numpy(float)
    return np.asarray(np.where(np.abs(lags) < times[1] - times[0] - 1e-9, lags, 0).round(9))


def forecasts(reliability: pd.DataFrame) -> tuple[pd.DataFrame, Floats, Floats, Floats]:
    """Return the units and the times; and by unit and time, pf and beta given all findings."""
    length = int(np.append(np.diff(reliability["time"]) < 0, True).argmax()) + 1
    times, firsts = reliability["time"].to_numpy()[:length], reliability[::length]
    chosen = (firsts["basis"] == _basis(firsts)).to_numpy()
    pf, beta = (reliability[name].to_numpy().reshape(-1, length)[chosen] for name in ("pf", "beta"))
    return firsts[chosen][KEYS].reset_index(drop=True), times, pf, beta


def _basis(reliability: pd.DataFrame) -> str:
    return "smoothed" if (reliability["basis"] == "smoothed").any() else "prior"


def ranking(
    tables: Tables,
    labels: Mapping[str, str],
    calendar: pd.DataFrame,
    policy: pd.DataFrame | None = None,
) -> pd.DataFrame:
    """`calendar` has each asset's present age. Without it, that is the time of its last finding.

    `policy` is that of a stock's plan, if the tables are its forecast.
    """
    table, times, pf, beta = forecasts(tables.reliability)
    length = len(times)
    basis = _basis(tables.reliability[::length])
    present = _present(table, tables, labels, calendar, times, policy is not None)
    step, rows = present.step, np.arange(len(table))
    lags = np.zeros(len(table)) if policy is None else _lags(present, table, policy, times)
    moved = present._replace(age=present.age - lags, step=step_at(times, present.age - lags))
    forecast = _Forecast(times, pf, moved, labels, is_rated(tables))

    starts = series_of(tables.condition, length)
    starts = starts[(starts["basis"] == basis) & (starts["quantity"] == labels["state"])]
    first = table.merge(starts[[*KEYS, "first"]], how="left", on=KEYS)["first"].to_numpy(float)

    def state(name: str, steps: Integers) -> Floats:
        places = np.nan_to_num(first).astype(int) + steps
        return np.asarray(tables.condition[name].to_numpy()[places] + 0 * first)

    life = tables.life.rename(columns={"p05": "life_p05", "p50": "life_p50"})
    table = table.assign(
        time=times[step],
        **{name: state(name, step) for name in _QUANTILES},
        beta=beta[rows, step],
        beta_next=np.where(step + 1 < length, beta[rows, np.minimum(step + 1, length - 1)], np.nan),
    ).merge(life[[*KEYS, "life_p05", "life_p50", "pf_at_end"]], how="left", on=KEYS)
    lost = forecast.first_miss()
    lost[(SYSTEM in labels) & (table["component"] != SYSTEM)] = length
    before = np.where(lost > forecast.step, times[(lost - 1).clip(0)] + lags, 0)
    act_by = np.where(lost < length, np.maximum(before, present.age), np.nan)
    is_due = act_by <= present.age + 1e-9
    kinds = forecast.has_failed, is_due, present.age >= times[-1] * (1 - 1e-9)
    table = table.assign(
        target_lost=np.append(times, np.nan)[lost] + lags,
        act_by=act_by,
        status=pd.array(np.select(kinds, (FAILED, DUE, UNKNOWN), IN_SERVICE), dtype=str),
        age=present.age,
        years_left=(act_by - present.age) * years_in(labels),
        **{
            f"years_to_{name}": (table[f"life_{name}"] - present.age).clip(lower=0)
            * years_in(labels)
            for name in _QUANTILES[:2]
        },
        **{
            f"{name}_now": forecast.now(*(state(name, steps) for steps in forecast.neighbours))
            for name in _QUANTILES
        },
        pf_now=forecast.pf_now,
        pf_in_a_year=forecast.in_a_year(),
    )
    return ranked(_with_dates(table, calendar, labels["time_unit"]), labels)


def with_rules(
    table: pd.DataFrame,
    further: Mapping[str, pd.DataFrame],
    layouts: Layouts,
    labels: Mapping[str, str],
    end: float,
) -> pd.DataFrame:
    """Bring a ranking's times to act forward to those of the rules in a model's `further` tables.

    A target is judged only to the `end` of the horizon, so beside one, no later time is given.
    """
    rules = {
        rule: np.append(further[name][column], np.nan)[unit_places(table, further[name])]
        for name, layout in layouts.items()
        for rule, column in layout.get("rules", {}).items()
    }
    if not rules:
        return table
    age, status = table["age"].to_numpy(), table["status"]
    times = np.nan_to_num([table["act_by"], *rules.values()], nan=np.inf, posinf=np.inf)
    if SYSTEM in labels:
        # A system is due when any of its components is, and has no findings of its own.
        is_whole = (table["component"] == SYSTEM).to_numpy()
        times[1:, is_whole] = np.inf
        least = pd.DataFrame(times[1:].T).groupby(table["asset"].to_numpy()).transform("min")
        times[1:, is_whole] = least.to_numpy().T[:, is_whole]
    times[times > (np.maximum(end, age) if "target" in labels else np.inf)] = np.inf
    is_set = times.min(axis=0) < np.inf
    act_by = np.where(is_set, np.maximum(times.min(axis=0), age), np.nan)
    names = np.array([TARGET, *rules])[times.round(9).argmin(axis=0)]
    table = table.assign(
        act_by=act_by,
        status=status.mask((act_by <= age + 1e-9) & (status != FAILED), DUE),
        years_left=(act_by - age) * years_in(labels),
    )
    table.insert(
        [*table].index("act_by") + 1,
        "governs",
        pd.Series(np.where(is_set, names, ""), table.index, str),
    )
    if "commissioned" in table:
        starts = as_days(table["commissioned"])
        table = table.assign(**dates_of(table, ["act_by"], starts, labels["time_unit"]))
    return ranked(table, labels)


def _with_dates(table: pd.DataFrame, calendar: pd.DataFrame, unit: str) -> pd.DataFrame:
    if "commissioned" not in calendar:
        return table
    commissioned = calendar.set_index("asset")["commissioned"].reindex(table["asset"]).to_numpy()
    starts = as_days(commissioned)
    return table.assign(
        commissioned=commissioned,
        as_of=as_dates(days_at(starts, table["age"].to_numpy(), unit), unit),
        **dates_of(table, ("act_by", "target_lost", "life_p05", "life_p50"), starts, unit),
    )


class _Forecast:
    """Each unit's `pf` at `times`, seen from its present.

    Attributes
    ----------
    step, neighbours
        The first step that is judged; and the steps on either side of the present.
    pf_now, has_failed
        The probability of being failed at present, and whether that is likelier than not.
    """

    def __init__(
        self,
        times: Floats,
        pf: Floats,
        present: _Present,
        labels: Mapping[str, str],
        is_rated: bool,
    ) -> None:
        self._times, self._pf, self._labels = times, pf, labels
        self._is_rate = "annual" in labels
        step, rows, lengths = present.step, np.arange(len(pf)), np.diff(times, prepend=-np.inf)
        before = (step - 1).clip(0)
        is_repaired = (present.repaired > times[before]) & (present.repaired <= present.age)
        rest = np.where(step > 0, times[step] - present.age, 0).clip(0)
        rest *= rest > 1e-9 * times[-1]
        # A bridge's repair takes up the step that follows it.
        is_repaired |= (
            is_rated & (present.repaired == times[before]) & (present.repaired >= present.seen)
        )
        # A bridge does not age for the rest of that step.
        rest *= ~(
            is_rated
            & is_repaired
            & (present.repaired >= present.seen)
            & np.isnan(present.rating[0])
        )
        self.step, self._rest, self.neighbours = step, rest, (before, step)
        # The state before a repair says nothing of that after it.
        self._share = np.where(is_repaired, 0, rest / lengths[step])
        self._rating = np.full(present.rating.shape, np.nan)
        if is_rated:
            # A condition has no values in between, so the nearest step or rating stands for now.
            is_within = present.seen > times[before]
            self._share = self._share.round() * ~is_within
            self._rating = np.where(
                is_within & (present.age - present.seen <= rest), present.rating, np.nan
            )

        self._hazard = hazard = -np.log1p(-np.minimum(pf, 1 - 1e-16))
        self._rates = rates = np.diff(hazard, prepend=0) / lengths
        span = times[step] - present.seen
        is_split = (rest > 0) & (span < lengths[step])
        self._starts, self._firsts = np.tile(times, (len(pf), 1)), pf.copy()
        first, least = self._at_finding(present, is_repaired, span)
        # From here on, a step that holds the last finding starts at that finding.
        self._starts[rows[is_split], before[is_split]] = present.seen[is_split]
        self._firsts[rows[is_split], before[is_split]] = first[is_split]
        self.pf_now = self._before(step, rest)
        with np.errstate(divide="ignore", invalid="ignore"):
            ahead = np.maximum(
                (hazard[rows, step] + np.log1p(-self.pf_now)) / rest, least * is_split
            )
        rates[rows, step] = np.where((rest > 0) & (self.pf_now < 1), ahead, rates[rows, step])
        self.pf_now[present.has_failed] = 1
        self.has_failed = (self.pf_now > 0.5) & (not self._is_rate)

    def _at_finding(
        self, present: _Present, is_repaired: Booleans, span: Floats
    ) -> tuple[Floats, Floats]:
        """Return pf at the last finding, which is `span` before its step's end, and a least rate.

        Where the engine did not give that pf, each errs on the safe side. pf is then interpolated,
        and the rate after the finding is at least that of this step and of the next.
        """
        step, rows, hazard, rates = self.step, np.arange(len(span)), self._hazard, self._rates
        span, end = span.clip(1e-300, self._times[-1]), hazard[rows, step]
        earlier = np.where(is_repaired, 0, np.minimum(hazard[rows, self.neighbours[0]], end))
        following = np.append(rates, np.full((len(span), 1), np.inf), axis=1)[rows, step + 1]
        least = np.minimum(np.maximum(following, rates[rows, step]).clip(0), (end - earlier) / span)
        # If no failure came before the step, the finding is taken to have ruled one out.
        guess = np.where(earlier > 0, self._before(step, span), 0)
        guess = np.where(is_repaired, -np.expm1(-(end - least * span).clip(0)), guess)
        is_known = ~np.isnan(present.pf_seen)
        return np.where(is_known, present.pf_seen, guess), least * ~is_known

    def _before(self, step: Integers, span: Floats) -> Floats:
        """Return the probability of failure so long before the end of a step, or after the last."""
        rows, before = np.arange(len(step)), (step - 1).clip(0)
        ends = np.array([self._firsts[rows, before], self._pf[rows, step]])
        length = self._times[step] - self._starts[rows, before]
        share = np.minimum(span / np.where(length > 0, length, np.inf), 1)
        first, last = special.ndtri(ends.clip(1e-300, 1 - 1e-16))
        low, high = -np.log1p(-np.minimum(ends, 1 - 1e-16))
        # Where the step starts from nothing, the rate is taken as constant.
        found = np.where(
            (ends[0] > 0) & (ends[1] < 1),
            special.ndtr(last + share * (first - last)),
            -np.expm1(-(high + share * (low - high)).clip(0)),
        )
        return np.asarray(np.where(span == 0, ends[1], found))

    def now(self, before: Floats, after: Floats) -> Floats:
        """Return a quantile of the state at present, from those of the `neighbours`."""
        low, high = self._rating
        found = after + self._share * (before - after)
        return np.asarray(np.where(np.isnan(low), found, found.clip(low, high)))

    def in_a_year(self) -> Floats:
        """Where time is not that of the calendar, a step stands for the year."""
        if self._is_rate:
            return np.asarray(self.pf_now)
        times = self._times
        year = np.nan_to_num(1 / years_in(self._labels), nan=times[1] - times[0])
        then = times[self.step] - self._rest + year
        step = step_at(times, then)
        return np.asarray(np.maximum(self._before(step, times[step] - then), self.pf_now))

    def first_miss(self) -> Integers:
        """Return the first step from the present that misses the target, or the number of steps."""
        times, labels, pf = self._times, self._labels, self._pf
        if "target" not in labels:
            return np.full(len(pf), len(times))
        limit, years = float(labels["target_pf"]), np.nan_to_num(years_in(labels), nan=1 / YEAR)
        ahead = np.arange(len(times)) - self.step[:, None]
        # How much of each step lies after the present.
        spans = np.where(ahead > 0, np.diff(times, prepend=0), (ahead == 0) * self._rest[:, None])
        is_missed_now = self.has_failed
        if labels["target"].startswith("annual") == self._is_rate:
            is_missed_now = is_missed_now | (self.pf_now > limit)
        elif self._is_rate:
            pf = -np.expm1(-(self._hazard * spans * years).cumsum(axis=1))
        else:
            pf = np.where(pf > 1 - 1e-6, 1, -np.expm1(-self._rates.clip(0) * (spans > 0) / years))
        missed = ((pf > limit) & (ahead >= 0)) | ((ahead == 0) & is_missed_now[:, None])
        return np.where(missed.any(axis=1), missed.argmax(axis=1), len(times))
