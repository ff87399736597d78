"""The transport kernel against batched NumPy, its answer against FiPy's, and the example."""

import sys
from functools import partial
from pathlib import Path

import numpy as np

import transport_numpy as plain
import wearline as wl
from common import compare, difference, measured, timed, timed_per_item
from wearline import _core
from wearline.io.storage import Storage


def inputs(count, **changes):
    model = wl.example("chloride")[0].with_settings({"corrosion.feedback": False, **changes})
    values = wl.glp_pss(dict(model._file.parameters), 144).values[:count]
    simulator = model._file._simulator
    noise = np.random.default_rng(0).normal(size=(len(values), simulator.error_count))
    return simulator.inputs(values, noise, Storage(Path()), 0)


def by_core(numbers, lists, threads):
    steps, shape = len(lists["humidity"]), (len(lists["up"]) - 1, len(lists["across"]) - 1)
    found = _core.simulate_durability(numbers, lists, steps, [1], threads or 0)
    return found[-1].reshape(-1, *shape)


def by_fipy(numbers, lists):
    """One sample, with each equation solved over the whole section at once."""
    import fipy

    mesh = fipy.Grid2D(dx=np.diff(lists["across"]), dy=np.diff(lists["up"]))
    exposed = (mesh.facesLeft | mesh.facesBottom).value
    humidity, free, capacity = (fipy.CellVariable(mesh, value=0.0) for _ in range(3))
    air, surface = fipy.Variable(0.0), fipy.Variable(0.0)
    humidity.constrain(air, exposed)
    free.constrain(surface, exposed)
    diffusion, drift = fipy.FaceVariable(mesh, value=0.0), fipy.FaceVariable(mesh, rank=1)
    drying = fipy.TransientTerm(capacity) == fipy.DiffusionTerm(diffusion)
    convection = fipy.CentralDifferenceConvectionTerm(drift)
    salting = fipy.TransientTerm(capacity) + convection == fipy.DiffusionTerm(diffusion)
    solver = fipy.LinearLUSolver(tolerance=1e-12, criterion="initial")
    first, second = np.ma.filled(mesh.faceCellIDs, -1)

    def on_faces(inside, outside):
        return (inside[first] + np.where(second < 0, outside, inside[second])) / 2

    humidity.value, total = numbers["initial_humidity"], 0.0
    for step, air.value in enumerate(lists["humidity"]):
        wet, _, open_air, salty = plain.properties(numbers, lists, step, air.value)
        _, capacity.value, moisture, _ = plain.properties(numbers, lists, step, humidity.value)
        diffusion.value = on_faces(moisture, open_air)
        drying.solve(humidity, dt=numbers["step"], solver=solver)
        water, _, _, chloride = plain.properties(numbers, lists, step, humidity.value)
        held = 1 + numbers["binding_saturation"] * free.value
        capacity.value = water + numbers["binding"] / held
        salt = lists["surface_chloride"] + lists["chloride"][step]
        free.value, surface.value = (
            total / capacity.value,
            plain.free_chloride(numbers, salt, wet)[0],
        )
        diffusion.value = on_faces(water * chloride, wet * salty)
        drift.value = -on_faces(water * moisture, wet * open_air) * humidity.faceGrad.value
        salting.solve(free, dt=numbers["step"], solver=solver)
        total = capacity.value * free.value
    return total.reshape(1, len(lists["up"]) - 1, -1)


def per_cell(job, given, *arguments):
    found = timed_per_item(len(given[1]["humidity"]), job, *given, *arguments)
    return found.per(found.answer.size)


def share_of_peak(ours, theirs):
    """The peer may have taken only the first samples."""
    return difference(ours[: len(theirs)], theirs) / ours[: len(theirs)].max()


def main():
    batches = [inputs(count, **{"time.end": 2}) for count in (8, 32, 128)]
    best = min(batches, key=lambda batch: per_cell(plain.total_chloride, batch).seconds)
    ours, theirs = (
        partial(per_cell, by_core, batches[-1]),
        partial(per_cell, plain.total_chloride, best),
    )
    compare("A cell and step", "NumPy", theirs, ours, 1e-10, share_of_peak)

    changes = {"time.end": 3, "transport.step": 2}
    given = inputs(1, **changes)
    if not (gap := share_of_peak(by_core(*given, 1), by_fipy(*given))) < 0.005:
        sys.exit(f"FiPy differs by {gap:.2g} of the largest concentration")

    model = wl.example("chloride")[0].with_settings({"sampling.cache": False})
    measured("The example's 610 samples over 51 years", timed(model.simulate)[1])


if __name__ == "__main__":
    main()
