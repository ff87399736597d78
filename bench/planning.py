"""Plans of inspections: their time and memory; or their costs against a simulation.

Each plan runs in a process of its own, so that its peak memory is its own.
"""

import argparse
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np

import plan_simulation as simulation
import wearline as wl
from common import measured, peak_megabytes, timed

#: The example, its asset or None for the prior, and changes to its model.
CASES = {
    "a hot spot, 30 years": ("fatigue", "bracket-toe", {}),
    "a hot spot, 60 years": ("fatigue", None, {}),
    "a hot spot, 100 years": ("fatigue", None, {"time.end": 100}),
    "a plate, 14 years": ("plate", "bilge-strake", {}),
    "ten hot spots, 80 years": ("fatigue-system", "frame", {}),
}


def run(title, samples):
    warnings.simplefilter("ignore", wl.WearlineWarning)
    name, asset, changes = CASES[title]
    model, findings = wl.example(name)
    model, findings = model.with_settings(changes), findings[findings["asset"] == asset]
    plan, seconds = timed(model.plan, findings if asset else None)
    if samples:
        print(title)
        against_simulation(name, model, findings, plan, samples)
    return seconds, "", peak_megabytes()


def against_simulation(name, model, findings, plan, samples):
    if (bound := plan.lower_bound) > 0:
        print(f"  no policy costs less than {bound:.4g}")
    settings, start = model.settings, int(plan.start)
    system, times = settings.get("system"), np.arange(start, settings["time"]["end"] + 1)
    for row, policy in simulation.policies(plan):
        if name == "plate":
            world = simulation.Plates(settings, samples, 1)
        else:
            count = system["components"] if system else 1
            world = simulation.Cracks(settings, count, samples // count, 1)
        weights = simulation.weigh(world, findings, start)
        collapse = simulation.daniels(system) if system else None
        mean, error = simulation.simulate(world, weights, policy, settings["plan"], times, collapse)
        print(
            f"  {row['strategy']:10}{row['total']:9.3f} +- {row['error']:.3f}; simulated "
            f"{mean:9.3f} +- {error:.3f}  {row['description']}",
            flush=True,
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--samples", type=int, default=0, help="to simulate each policy with")
    samples = parser.parse_args().samples
    for title in CASES:
        with ProcessPoolExecutor(1) as process:
            measured(title.capitalize(), *process.submit(run, title, samples).result())


if __name__ == "__main__":
    main()
