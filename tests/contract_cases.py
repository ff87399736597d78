"""A small model for every engine, each with findings on two assets, for the contract's tests.

Run as a script, it prints the manual's table of what each model can do.
"""

import tempfile
import warnings
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

import wearline as wl
from helpers import hot_spot
from plates import quick_plate
from stocks import bridges

FOLDER = tempfile.TemporaryDirectory()


@dataclass
class Case:
    """`findings` end with one late row. `change` is a number to set by asset, and to fit."""

    model: object
    findings: pd.DataFrame
    change: tuple = ()
    options: dict = field(default_factory=dict)
    #: How far two results of one posterior may differ, as a share of a deviation or in beta.
    slack: float = 0.03

    @cached_property
    def result(self):
        return self.assess()

    def assess(self, findings=None, model=None, **options):
        found = self.findings if findings is None else findings
        return (model or self.model).assess(found, **self.options, **options)


def rows(*findings, component=None):
    table = pd.DataFrame(findings, columns=["asset", "time", "quantity", "value", "sd"])
    return table.assign(component=component) if component else table


def grow(loss, dt, rate, wetness):
    return loss + rate * wetness * dt


def steady(**changes):
    arguments = {
        "state": "loss",
        "initial": 0.0,
        "growth": grow,
        "fixed": {"rate": stats.lognorm(0.4, scale=0.1), "wetness": 1.0},
        "limit": 2.0,
        "end": 12,
    }
    return wl.DeteriorationModel(**arguments | changes)


def noisy(**changes):
    fixed = {"rate": stats.lognorm(0.4, scale=0.1)}
    variant = {"wetness": lambda dt: stats.gamma(4 * dt, scale=1 / (4 * dt))}
    return steady(**{"fixed": fixed, "variant": variant} | changes)


def simulated(**changes):
    """The same as `steady`, stated by its trajectories."""
    arguments = {
        "simulate": lambda times, rate, wetness: {"loss": rate * wetness * times},
        "parameters": {"rate": stats.lognorm(0.4, scale=0.1), "wetness": 1.0},
        "quantities": {"loss": ""},
        "margin": lambda loss: 2 - loss,
        "end": 12,
    }
    return wl.SimulationModel(**arguments | changes)


LOSSES = [
    ("a", 3, "loss", 0.45, 0.1),
    ("a", 5.5, "loss", 0.8, 0.1),
    ("b", 4, "loss", "0.2..0.5", 0.1),
    ("a", 9, "loss", 1.5, 0.1),
]
CRACKS = [
    ("a", 5, "detection", "no", None),
    ("a", 7.5, "crack_size", 1.5, 0.5),
    ("b", 6, "detection", "yes", None),
    ("a", 15, "crack_size", 3.0, 0.5),
]


def weld(**changes):
    return hot_spot(**{"paris_exponent": 3.5, "time.end": 20, "stress_scale.mean": 2.2} | changes)


def plate():
    changes = {"time.end": 14, "failure.renewal_thickness": 16.0, "yield_stress": 269.0}
    found = [("a", 6, "wastage", 0.5, 0.2), ("a", 7.5, "thickness", 17.2, 0.2)]
    found += [("b", 8, "wastage", 0.4, 0.2), ("a", 12, "wastage", 1.4, 0.2)]
    return Case(quick_plate(**changes), rows(*found), ("corrosion.transition_time", 2.0))


def wall():
    changes = {"time": {"end": 14}, "required_thickness": 8.5, "thickness.cov": 0.02}
    found = [("a", 3, "thickness", 10.6, 0.2), ("a", 5.5, "thickness", 10.1, 0.2)]
    found += [("b", 8, "thickness", 10.5, 0.2), ("a", 12, "thickness", 9.1, 0.2)]
    model = wl.example("wall")[0].with_settings(changes)
    return Case(model, rows(*found), ("rate.mean", 0.12))


def chloride():
    model = wl.example("chloride")[0].with_settings(
        {
            "time": {"end": 20, "step": 2},
            "transport": {"dimensions": 1, "cell": 6, "step": 30},
            "failure": {"initiation": True},
            "sampling.count": 233,
        }
    )
    found = [("a", 4, "bar_chloride", 0.3, 0.1), ("a", 5, "bar_chloride", 0.35, 0.1)]
    found += [("b", 8, "bar_chloride", 0.4, 0.1), ("a", 18, "critical_chloride", 0.37, 0.03)]
    return Case(model, rows(*found), ("cover.mean", 27.0), slack=1e-9)


def hull():
    example, section = wl.example("hull")[0], Path(FOLDER.name) / "section.csv"
    source = Path(wl.__file__).parent / "models" / "examples" / "hull" / "section.csv"
    pd.read_csv(source)[::16].to_csv(section, index=False)
    changes = {"time": {"end": 24, "step": 8}, "loads.still_water": 0.27, "loads.wave": 0.38}
    model = example.with_settings(changes | {"section": str(section), "sampling.count": 400})
    found = [("a", 8, "thickness", 18, 1), ("a", 12, "thickness", 17, 1)]
    found += [("b", 10, "thickness", 16.5, 1), ("a", 22, "thickness", 15, 1)]
    return Case(model, rows(*found, component="bottom-1"), ("modulus.mean", 2e5), slack=1e-9)


def stock():
    found = [("A", 2, "condition", "fair", None), ("A", 3.5, "condition", "fair", None)]
    found += [("B", 3, "condition", "perfect", None), ("A", 6.25, "condition", "bad", None)]
    return Case(bridges(), rows(*found), ("size", 2.0), slack=1e-9)


def formula():
    model = wl.example("formula")[0].with_settings({"time.end": 40, "cover": 25.0, "plan": None})
    found = [("a", 10, "front", 12, 1.5), ("a", 15.5, "front", 16, 1.5)]
    found += [("b", 12, "front", "8..11", 1.5), ("a", 30, "front", 23, 1.5)]
    return Case(model, rows(*found), ("k.mean", 3.0))


def pipeline():
    changes = {"pipe.wall": 9.5, "anomaly.length": 150.0, "time.end": 16, "failure.depth_sd": 0}
    changes["anomaly.depth"] = {"distribution": "lognormal", "mean": 25, "cov": 0.3}
    model = wl.example("pipeline")[0].with_settings(changes | {"plan": None})
    found = [("a", 1, "depth", 30, 4), ("a", 5.5, "depth", 41, 4)]
    found += [("b", 4, "depth", "20..30", 4), ("a", 12, "depth", 66, 4)]
    return Case(model, rows(*found), ("pipe.wall", 9.0))


def system(make=noisy, **options):
    model = wl.System([make()] * 2, "series", correlation={"rate": 0.5})
    return Case(model, rows(*LOSSES, component="1"), **options)


PARTICLES = {"options": {"method": "particles", "particles": 4000}, "slack": 1e-9}
MAKERS = {
    "fatigue": lambda: Case(weld(), rows(*CRACKS), ("stress_scale.mean", 2.0)),
    "plate": plate,
    "wall": wall,
    "chloride": chloride,
    "hull": hull,
    "bridges": stock,
    "formula": formula,
    "pipeline": pipeline,
    "steady": lambda: Case(steady(), rows(*LOSSES), ("wetness", 1.2)),
    "noisy": lambda: Case(noisy(), rows(*LOSSES), ("limit", 2.2)),
    "noisy, with a margin": lambda: Case(
        noisy(limit=None, bounds=(0, 8), margin=lambda loss: 2 - loss), rows(*LOSSES)
    ),
    "noisy, by particles": lambda: Case(noisy(), rows(*LOSSES), **PARTICLES),
    "simulated": lambda: Case(simulated(), rows(*LOSSES), ("wetness", 1.2), slack=1e-9),
    "system": system,
    "system, by particles": lambda: system(**PARTICLES),
    "system, simulated": lambda: system(lambda: simulated(samples=2000), slack=1e-9),
}


@cache
def case(name):
    return MAKERS[name]()


def _fit(example):
    key, value = example.change
    if isinstance(example.model, wl.Model):
        is_stock = key == "size"
        free = {"hull": "corrosion.coating_life.mean", "chloride": "surface_chloride.mean"}
        free = [free.get(example.model.settings["model"], key)]
        return example.model.fit(example.findings, free=None if is_stock else free)
    name = "parameters" if isinstance(example.model, wl.SimulationModel) else "fixed"
    given = getattr(example.model, name)

    def build(wetness):
        return replace(example.model, **{name: given | {"wetness": wetness}})

    return wl.fit(build, example.findings, {key: value})


def _plan(example):
    settings = getattr(example.model, "settings", None)
    asked = {
        "costs": {"campaign": 0, "inspection": 1, "repair": 10, "failure": 100},
        "effort": 0.05,
    }
    if settings is None:
        gauge = {"gauge": wl.Technique(gauge="loss", sd=0.1)}
        return example.model.plan(example.findings[2:3], techniques=gauge, **asked)
    if settings["model"] == "pipeline":
        asked["techniques"] = {"dig": {"gauge": "depth"}}
    if settings["model"] == "formula":
        asked["techniques"] = {"core": {"gauge": "front"}}
    if settings["model"] in ("fatigue", "plate", "wall", "pipeline", "formula"):
        return example.model.with_settings({"plan": asked}).plan(example.findings[2:3])
    return example.model.plan(example.findings[2:3])


def _repaired(example):
    work = "partial" if example.change[0] == "size" else "yes"
    repair = example.findings[2:3].assign(quantity="repair", value=work, sd=np.nan)
    return example.assess(pd.concat([example.findings[2:3], repair]))


def _with_assets(example):
    key, value = example.change
    return example.assess(assets=pd.DataFrame({"asset": example.findings["asset"][:1], key: value}))


TRIALS = {
    "`run`": Case.assess,
    "`--check`": lambda example: example.assess(example.findings[2:3], check=True),
    "`--assets`": _with_assets,
    "`fit`": _fit,
    "Repairs": _repaired,
    "`plan`": _plan,
    "In a system": lambda example: wl.System([example.model] * 2, "series").assess(),
    "Particles": lambda example: example.model.assess(method="particles", particles=200),
}
ROWS = {
    name: f"`{name}`"
    for name in ("fatigue", "plate", "wall", "chloride", "hull", "bridges", "pipeline", "formula")
}
ROWS |= {"steady": "`DeteriorationModel`", "simulated": "`SimulationModel`"}


def capabilities(name):
    """Return a model's row of the table, by trying everything. Only a plain refusal is a no."""
    example, cells = case(name), []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", wl.WearlineWarning)
        for trial in TRIALS.values():
            try:
                trial(example)
                cells.append("yes")
            except wl.InputError:
                cells.append("no")
        kind = example.model.assess().labels["failure_kind"]
    return f"| {' | '.join([ROWS[name], *cells, kind])} |"


if __name__ == "__main__":
    print(f"| Model | {' | '.join(TRIALS)} | Failure is |\n{'|---' * (len(TRIALS) + 2)}|")
    print(*map(capabilities, ROWS), sep="\n")
