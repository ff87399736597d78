"""Fleets in which each asset has its own parameters and dates, on default settings.

The peer is the NumPy script that an engineer would write for the hot spots, on one thread. Both
sides are judged against converged references, on a sample of the assets.
"""

import argparse
import runpy
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import special

import fleet_reference
import wearline as wl
from common import duration, figure, forget_peak, measured, peak_megabytes, row, timed
from fleets import WEARLINE, process

HEADINGS = ("Job", "An asset", "Against the script", "Error of β", "MB")
#: So many assets are compared with the reference, and so many go through the script in each turn.
CHECKED, SCRIPTED = 12, 300
STRESS = 110.0, 0.15


def hot_spots(cases, assets, noise_shape=0):
    """Return the model, its findings, its asset table and the reference for an asset's pf."""
    stress = {"distribution": "lognormal", "mean": 1.6, "cov": 0.1375}
    changes = {"time.end": 50, "stress_scale": stress}
    if noise_shape:
        changes["parameters.growth_noise"] = {"cov": noise_shape**-0.5, "over": 1}
    names, stresses, dates = zip(*assets, strict=True)
    findings = pd.DataFrame({"asset": np.repeat(names, 3), "time": np.ravel(dates)})

    def reference(index, known, times):
        seen = [(date, "no") for date in dates[index][:known]]
        return fleet_reference.hot_spot(stresses[index], seen, times, noise_shape)

    return (
        wl.load(cases / "fatigue-component.toml", changes),
        findings.assign(quantity="detection", value="no"),
        pd.DataFrame({"asset": names, "stress_scale.mean": stresses}),
        reference,
    )


def plates(cases, assets):
    """The same, for plates whose readings are generated from the model."""
    names, _, dates = zip(*assets, strict=True)
    random, count, dates = np.random.default_rng(3), len(names), np.array(dates)
    built, scale = random.uniform(12, 20, count).round(2), 1.07 / special.gamma(1 + 1 / 1.16)
    coating = fleet_reference.lognormal(5, 0.3, random.normal(size=(count, 1)))
    lost = (
        scale * random.weibull(1.16, (count, 1)) * -np.expm1((coating - dates).clip(max=0) / 1.64)
    )
    values = random.normal(random.normal(built, 0.22)[:, None] - lost, 0.2).round(2)
    changes = {
        "corrosion.coating_life": {"distribution": "lognormal", "mean": 5, "cov": 0.3},
        "corrosion.long_term_wastage": {"distribution": "weibull", "shape": 1.16, "scale": scale},
        "failure.stress": {"distribution": "lognormal", "mean": STRESS[0], "cov": STRESS[1]},
        "inspection.thickness_sd": 0.2,
    }
    findings = pd.DataFrame({"asset": np.repeat(names, 3), "time": dates.ravel()})

    def reference(index, known, times):
        readings = list(zip(dates[index], values[index], strict=True))[:known]
        return fleet_reference.plate(built[index], readings, times, STRESS)

    return (
        wl.load(cases / "plate.toml", changes),
        findings.assign(quantity="thickness", value=values.ravel()),
        pd.DataFrame({"asset": names, "thickness.mean": built}),
        reference,
    )


def walls(cases, assets):
    """The same, for wall points whose rate may change, each with its own required thickness too."""
    names, _, dates = zip(*assets, strict=True)
    random, count, dates = np.random.default_rng(4), len(names), np.array(dates)
    built = random.uniform(8, 20, count).round(2)
    rates = fleet_reference.lognormal(0.1, 0.7, random.normal(size=(count, 1)))
    rates = rates * random.lognormal(0, 0.3, dates.shape)
    lost = (rates * np.diff(dates, prepend=0)).cumsum(axis=1).clip(max=built[:, None] / 2)
    values = random.normal(random.normal(built, 0.2)[:, None] - lost, 0.1).round(2)
    findings = pd.DataFrame({"asset": np.repeat(names, 3), "time": dates.ravel()})
    return (
        wl.load(cases / "wall.toml", {"time.end": 50}),
        findings.assign(quantity="thickness", value=values.ravel()),
        pd.DataFrame({"asset": names, "thickness.mean": built, "required_thickness": 0.6 * built}),
        None,
    )


def error_of(pf, expected):
    beta, wanted = -special.ndtri(pf), -special.ndtri(expected)
    is_held = np.abs(wanted) < 5
    return np.abs(beta[is_held] - wanted[is_held]).max(initial=0)


def worst_error(result, assets, reference):
    """Of the filtered index at every step, for the most urgent assets and for some others."""
    rows = result.reliability[result.reliability["basis"] == "filtered"]
    places = {name: index for index, (name, *_) in enumerate(assets)}
    names = dict.fromkeys(
        [*result.ranking["asset"][: CHECKED // 3], *rows["asset"].unique()[:CHECKED]]
    )
    worst = 0
    for name in list(names)[:CHECKED]:
        found, index = rows[rows["asset"] == name], places[name]
        for known, part in found.groupby(np.searchsorted(assets[index][2], found["time"], "right")):
            expected = reference(index, known, part["time"].to_numpy())
            worst = max(worst, error_of(part["pf"].to_numpy(), expected))
    return worst


def compared(cases, script, count):
    assets, sample = script["fleet"](count, 1), script["points"](16)

    def scripted():
        job = [(stress, dates) for _, stress, dates in assets[:SCRIPTED]]
        found, seconds = timed(lambda: [script["beta"](sample, *given) for given in job])
        return found, seconds / len(job)

    *_, reference = hot_spots(cases, assets)
    (found, seconds), years = scripted(), np.arange(20, 51)
    error = max(
        error_of(special.ndtr(-found[index][19:]), reference(index, 3, years))
        for index in range(CHECKED)
    )
    row(
        HEADINGS,
        "The script, one thread; years 20 to 50",
        duration(seconds),
        "",
        f"{error:.3f}",
        "",
    )
    fleets = {
        "Hot spots": hot_spots(cases, assets),
        "Hot spots with growth noise": hot_spots(cases, assets, 4),
        "Plates": plates(cases, assets),
        "Walls": walls(cases, assets),
    }
    for name, (model, findings, table, reference) in fleets.items():
        for words, detail in (("every table", None), ("detail 100", 100)):
            before = scripted()[1]
            forget_peak()
            result, seconds = timed(model.assess, findings, assets=table, detail=detail)
            megabytes, ratio = peak_megabytes(), (before + scripted()[1]) / 2 / (seconds / count)
            error = worst_error(result, assets, reference) if reference else 0
            if not error <= 0.01:
                sys.exit(f"{name}, {words}: an index errs by {error:.3f}")
            cells = (
                duration(seconds / count),
                f"{figure(ratio)}×",
                f"{error:.3f}" if reference else "",
                figure(megabytes),
            )
            row(HEADINGS, f"{name}, {words}", *cells)
            del result


def whole_process(cases, script, count, folder, fleet=hot_spots):
    model, findings, table, _ = fleet(cases, script["fleet"](count, 1))
    model.save(folder / "model.toml")
    findings.to_csv(folder / "found.csv", index=False)
    table.to_csv(folder / "assets.csv", index=False)
    files = "--inspections", folder / "found.csv", "--assets", folder / "assets.csv"
    options = "--out", folder / f"{fleet.__name__}{count}", "--detail", 100
    done = process(WEARLINE, "run", folder / "model.toml", *files, *options)
    note = f"{duration(done.seconds / count)} an asset; {done.answer / done.seconds:.1f} cores busy"
    job = f"{count:,} {fleet.__name__.replace('_', ' ')}, `--detail 100`"
    measured(job, done.seconds, note, done.megabytes)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("cases", type=Path, help="has fleet_script.py and the model files")
    parser.add_argument("--assets", type=int, default=10_000)
    parser.add_argument("--most", type=int, default=1_000_000, help="of the largest whole run")
    options = parser.parse_args()
    script = runpy.run_path(str(options.cases / "fleet_script.py"))
    compared(options.cases, script, options.assets)
    with tempfile.TemporaryDirectory() as folder:
        for count in (options.most // 100, options.most // 10, options.most):
            whole_process(options.cases, script, count, Path(folder))
        whole_process(options.cases, script, options.most // 10, Path(folder), walls)


if __name__ == "__main__":
    main()
