"""Follows a plan's policy table on the continuous models of the examples, by Monte Carlo.

Nothing here comes from Wearline but the table: the physics is written out again, and the findings
so far weigh the samples.
"""

import re

import numpy as np
from scipy import special, stats


class Cracks:
    """Hot spots with Y = 1, as (components, samples). `shared` has correlations by parameter."""

    def __init__(self, settings, components, samples, seed):
        self.random, given = np.random.default_rng(seed), settings["parameters"]
        self._given, self._inspection = given, settings["inspection"]
        shared = settings.get("system", {}).get("correlation", {})

        def scores(name):
            common, *independent = self.random.standard_normal((components + 1, samples))
            share = shared.get(name, 0)
            return np.sqrt(share) * common + np.sqrt(1 - share) * np.array(independent)

        self.size = self._initial(scores("initial_size"))
        exponent = _at_scores(given["paris_exponent"], scores("paris_exponent"))
        scale, line = (
            _at_scores(given["stress_scale"], scores("stress_scale")),
            given["paris_log_coefficient"],
        )
        drive = np.exp(line["intercept"] + line["slope"] * exponent) * given["cycles_per_time"]
        drive *= (scale * np.sqrt(np.pi)) ** exponent
        self._power = 1 - exponent / 2
        self._drive = drive * special.gamma(1 + exponent / given["stress_shape"])

    def _initial(self, scores):
        return -self._given["initial_size"]["mean"] * special.log_ndtr(-scores)

    def step(self, time):
        with np.errstate(all="ignore"):
            grown = np.maximum(self.size**self._power + self._power * self._drive, 0)
            self.size = np.where(self.failed, np.inf, grown ** (1 / self._power))

    @property
    def failed(self):
        return self.size >= self._given["critical_size"]

    def detection(self, name, size):
        curve = {**self._inspection.get("curves", {}), "detection": self._inspection["detection"]}[
            name
        ]
        ratio = size / curve["scale"]
        chance = 1 - (np.exp(-ratio) if "shape" not in curve else 1 / (1 + ratio ** curve["shape"]))
        return np.where(size >= self._given["critical_size"], 1, chance)

    def inspect(self, technique, component, who):
        """Return whether each is detected, and its reading."""
        size = self.size[component, who]
        found = self.random.random(len(size)) < self.detection(technique["detection"], size)
        return found, size + self._inspection.get("sizing_sd", 0) * self.random.normal(
            size=len(size)
        )

    def repair(self, component, who, time):
        self.size[component, who] = self._initial(self.random.standard_normal(len(who)))


class Plates:
    """Plates on the exponential curve, which fail by their strength or their thickness."""

    def __init__(self, settings, samples, seed):
        self.random, self._settings = np.random.default_rng(seed), settings
        self.long_term = self._draw(settings["corrosion"]["long_term_wastage"], samples)
        self._steel = {name: np.zeros(samples) for name in settings["parameters"]}
        self._born, self._time = np.zeros(samples), 0
        self.repair(0, np.arange(samples), 0)

    def _draw(self, given, count):
        return _at_scores(given, self.random.standard_normal(count))

    def step(self, time):
        self._time = time + 1

    @property
    def wastage(self):
        given = self._settings["corrosion"]
        exposed = np.maximum(self._time - self._born - given["coating_life"], 0)
        return self.long_term * (1 - np.exp(-exposed / given["transition_time"]))

    @property
    def thickness(self):
        return self._steel["thickness"] - self.wastage

    @property
    def failed(self):
        steel, limits, thickness = self._steel, self._settings["failure"], self.thickness.clip(1)
        slender = steel["breadth"] / thickness * np.sqrt(steel["yield_stress"] / steel["modulus"])
        strength = steel["yield_stress"] * 1.08 * (2 / slender - 1 / slender**2)
        strength *= 1 - (0.626 - 0.121 * slender) * steel["distortion"]
        return ((strength <= limits["stress"]) | (thickness <= limits["renewal_thickness"]))[None]

    def inspect(self, technique, component, who):
        name = technique["gauge"]
        error = self._settings["inspection"][f"{name}_sd"] * self.random.standard_normal(len(who))
        return None, getattr(self, name)[who] + error

    def repair(self, component, who, time):
        self._born[who] = time
        for name, values in self._steel.items():
            values[who] = self._draw(self._settings["parameters"][name], len(who))


def _at_scores(given, scores):
    if not isinstance(given, dict):
        return np.full(scores.shape, float(given))
    mean = given["mean"]
    cov = given.get("cov") or given["sd"] / mean
    if given["distribution"] == "normal":
        return mean * (1 + cov * scores)
    if given["distribution"] == "lognormal":
        return mean * np.exp(np.sqrt(np.log1p(cov**2)) * scores) / np.sqrt(1 + cov**2)
    shapes = np.linspace(5, 0.5, 100_000)
    shape = np.interp(
        cov**2 + 1, special.gamma(1 + 2 / shapes) / special.gamma(1 + 1 / shapes) ** 2, shapes
    )
    return stats.weibull_min(shape, scale=mean / special.gamma(1 + 1 / shape)).isf(
        special.ndtr(-scores)
    )


def daniels(system):
    """Return the probability of collapse, by the count of failures."""
    scores, weights = special.roots_hermitenorm(150)
    load, capacity = _at_scores(system["load"], scores), system["capacity"]
    standing = np.arange(system["components"], -1, -1)[:, None]
    with np.errstate(divide="ignore"):
        margins = (load / capacity["mean"] - standing) / (capacity["cov"] * np.sqrt(standing))
    return special.ndtr(margins) @ weights / weights.sum()


def _outcomes(rows, found, readings):
    """Sort findings by the words of the table."""
    words = [word for word in rows["observed"] if word not in ("nothing found", "failed")]
    cuts = [float(re.search(r"-?\d[\d.]*", word)[0]) for word in words[1:]]
    sign = -1 if " over " in words[0] else 1
    classes = np.searchsorted(sign * np.array(cuts), sign * readings, side="right")
    return classes if found is None else np.where(found, classes + 1, 0)


def simulate(world, weights, policy, plan, times, collapse=None):
    """Return the mean cost over `times`, and its standard error. `plan` is the table ``[plan]``.

    `collapse` is by the count of failures, for a system; a lone component's failure ends its plan.
    """
    costs, count = plan["costs"], len(weights)
    techniques = plan.get("techniques") or {"detection": {"detection": "detection"}}
    standing = np.ones(count, bool) if collapse is not None else ~world.failed[0]
    weights, total = weights * standing, np.zeros(count)
    places = (
        policy["component"].astype(int) - 1
        if collapse is not None
        else 0 * policy["visit"].astype(int)
    )
    firsts = policy.groupby(places)["visit"].min()
    due = {component: np.full(count, first) for component, first in firsts.items()}

    def risk():
        return ~standing * 1.0 if collapse is None else collapse[world.failed.sum(axis=0)]

    for time in times[:-1]:
        discount = (1 + plan.get("discount_rate", 0)) ** (times[0] - time)
        visited, now = np.zeros(count, bool), policy["time"] == time
        for (component, number), rows in policy[now].groupby([places[now], "visit"]):
            who = np.flatnonzero((due[component] == number) & standing)
            outcomes = np.zeros(len(who), int)
            if name := rows["technique"].iloc[0]:
                outcomes = _outcomes(rows, *world.inspect(techniques[name], component, who))
                outcomes[world.failed[component, who]] = len(rows) - 1
                total[who] += discount * techniques[name].get("cost", costs.get("inspection"))
            repaired = who[(rows["action"] == "repair").to_numpy()[outcomes]]
            world.repair(component, repaired, time)
            total[repaired] += discount * costs["repair"]
            visited[who], due[component][who] = True, rows["next_visit"].to_numpy()[outcomes]
        total += discount * costs["campaign"] * visited
        before = risk()
        world.step(time)
        if collapse is None:
            standing = standing & ~world.failed[0]
        total += (
            discount / (1 + plan.get("discount_rate", 0)) * costs["failure"] * (risk() - before)
        )
    weights = weights / weights.sum()
    mean = weights @ total
    return mean, np.sqrt(weights**2 @ (total - mean) ** 2)


def weigh(world, findings, start):
    """Take the world to `start` through findings in whole years; return the samples' weights."""
    weights = np.ones(world.failed.shape[1])
    for time in range(start + 1):
        for row in findings[findings["time"] == time].to_dict("records"):
            component, quantity = int(row.get("component", 1)) - 1, row["quantity"]
            if quantity in ("repair", "renewal"):
                world.repair(component, np.arange(len(weights)), time)
            elif quantity == "detection":
                chance = world.detection(quantity, world.size[component])
                weights *= chance if row["value"] == "yes" else 1 - chance
            else:
                weights *= stats.norm.pdf(getattr(world, quantity), float(row["value"]), row["sd"])
        if time < start:
            world.step(time)
    return weights


def policies(plan):
    """Yield each priced strategy's row of the costs, and its policy table."""
    for row in plan.costs.dropna(subset="total").to_dict("records"):
        others = plan.alternatives[plan.alternatives["strategy"] == row["strategy"]]
        yield row, plan.policy if row["chosen"] == "yes" else others
