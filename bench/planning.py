"""Plans of inspections: their time and memory, beside an earlier release's; or their simulation.

Each plan runs in a process of its own, so that its peak memory is its own.
"""

import argparse
import json
import os
import subprocess
import sys
import warnings

import numpy as np

import plan_simulation as simulation
import wearline as wl
from common import duration, figure, measured, peak_megabytes, row, timed

#: The example, its assets or none for the prior, and changes to its model.
CASES = {
    "a hot spot, 30 years": ("fatigue", ["bracket-toe"], {}),
    "a hot spot, 60 years": ("fatigue", [], {}),
    "a hot spot, 100 years": ("fatigue", [], {"time.end": 100}),
    "a plate, 14 years": ("plate", ["bilge-strake"], {}),
    "three hot spots, 30 years": ("fatigue", ["bracket-toe", "hatch-corner", "scallop"], {}),
    "a system of ten, 80 years": ("fatigue-system", ["frame"], {}),
}
ADVICE = ["asset", "time", "action", "technique", "components", "strategy", "latest", "fewest"]
STRATEGIES = ["asset", "strategy", "description", "chosen", "keeps_target"]
HEADINGS = ("Job", "Earlier release", "Its MB", "Time", "MB", "Ratio", "Costs differ by")


def run(title, samples):
    warnings.simplefilter("ignore", wl.WearlineWarning)
    name, assets, changes = CASES[title]
    model, findings = wl.example(name)
    model, findings = model.with_settings(changes), findings[findings["asset"].isin(assets)]
    plan, seconds = timed(model.plan, findings if assets else None)
    if samples:
        print(title)
        against_simulation(name, model, findings, plan, samples)
    return {
        "seconds": seconds,
        "megabytes": peak_megabytes(),
        "advice": plan.work[ADVICE].to_csv() + plan.costs[STRATEGIES].to_csv(),
        "costs": plan.costs[["total", "error"]].fillna(0).to_numpy().T.tolist(),
    }


def run_with(python, title):
    """Another release must not find this one's sources."""
    left_out = "PYTHONPATH" if python != sys.executable else None
    environment = {name: value for name, value in os.environ.items() if name != left_out}
    command = [python, __file__, "--only", title]
    return json.loads(subprocess.check_output(command, env=environment))


def against_release(title, python, rounds):
    """The two take turns. Stop if the advice differs, or any cost by more than its error."""
    turns = [[run_with(side, title) for side in (python, sys.executable)] for _ in range(rounds)]
    theirs, ours = turns[-1]
    if theirs["advice"] != ours["advice"]:
        sys.exit(f"{title}: the advice was\n{theirs['advice']}and is\n{ours['advice']}")
    (before, _), (totals, errors) = np.array(theirs["costs"]), np.array(ours["costs"])
    share = (np.abs(totals - before) / (errors + 1e-9 * totals + 1e-300)).max()
    if not share <= 1:
        sys.exit(f"{title}: a cost differs by {share:.2g} times its error")
    times = np.median([[side["seconds"] for side in turn] for turn in turns], axis=0)
    row(
        HEADINGS,
        title.capitalize(),
        *(duration(times[0]), figure(theirs["megabytes"])),
        *(duration(times[1]), figure(ours["megabytes"])),
        f"{figure(times[0] / times[1])}×",
        f"{share:.2f} of their error",
    )


def against_simulation(name, model, findings, plan, samples):
    if (bound := plan.lower_bound) > 0:
        print(f"  no policy costs less than {bound:.4g}")
    settings, start = model.settings, int(plan.start)
    system, times = settings.get("system"), np.arange(start, settings["time"]["end"] + 1)
    for stated, policy in simulation.policies(plan):
        if name == "plate":
            world = simulation.Plates(settings, samples, 1)
        else:
            count = system["components"] if system else 1
            world = simulation.Cracks(settings, count, samples // count, 1)
        weights = simulation.weigh(world, findings, start)
        collapse = simulation.daniels(system) if system else None
        mean, error = simulation.simulate(world, weights, policy, settings["plan"], times, collapse)
        print(
            f"  {stated['strategy']:10}{stated['total']:9.3f} +- {stated['error']:.3f}; simulated "
            f"{mean:9.3f} +- {error:.3f}  {stated['description']}",
            flush=True,
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--samples", type=int, default=0, help="to simulate each policy with")
    parser.add_argument("--release", help="the Python of an environment with an earlier release")
    parser.add_argument("--rounds", type=int, default=3, help="of each side, with --release")
    parser.add_argument("--only", choices=CASES, help="print this plan's figures as JSON")
    options = parser.parse_args()
    if options.only:
        print(json.dumps(run(options.only, 0)))
        return
    for title, (_, assets, _) in CASES.items():
        if options.samples:
            if len(assets) < 2:
                run(title, options.samples)
        elif options.release:
            against_release(title, options.release, options.rounds)
        else:
            found = run_with(sys.executable, title)
            measured(title.capitalize(), found["seconds"], "", found["megabytes"])


if __name__ == "__main__":
    main()
