"""The transport kernel against FiPy and against batched NumPy; and the example's simulations."""

import argparse
from pathlib import Path

import numpy as np

import transport_numpy as plain
import wearline as wl
from common import machine, peak_megabytes, timed
from wearline import _core
from wearline.io.storage import Storage
from wearline.models.standalone import Job


def inputs(count, **changes):
    model = wl.example("chloride")[0].with_settings({"corrosion.feedback": False, **changes})
    values = wl.glp_pss(dict(model._file.parameters), 144).values[:count]
    return model._file._simulator.inputs(values, Job(Storage(Path())))


def by_core(numbers, lists, threads):
    steps, shape = len(lists["humidity"]), (len(lists["up"]) - 1, len(lists["across"]) - 1)
    return _core.simulate_durability(numbers, lists, steps, [1], threads)[-1].reshape(-1, *shape)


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


def main():
    argparse.ArgumentParser(description=__doc__).parse_args()
    print(machine())

    def per_cell(job, given, *arguments):
        field, seconds = timed(job, *given, *arguments)
        return field, seconds * 1e9 / field.size / len(given[1]["humidity"])

    many = inputs(128, **{"time.end": 2})
    ours, one, both = (
        *per_cell(by_core, many, 1),
        np.median([per_cell(by_core, many, 0)[1] for _ in range(5)]),
    )
    print(f"Wearline: {one:.1f} ns a cell and step on one thread, {both:.1f} on all")
    times = {}
    for count in (8, 32, 128):
        theirs, times[count] = per_cell(
            plain.total_chloride, given := inputs(count, **{"time.end": 2})
        )
        assert np.abs(theirs - by_core(*given, 0)).max() < 1e-10 * ours.max()
    best = min(times.values())
    print(f"NumPy, at its best batch: {best:.0f} ns; {best / one:.1f}× and {best / both:.1f}×")

    single = inputs(1, **{"time.end": 3, "transport.step": 2})
    (theirs, spent), ours = per_cell(by_fipy, single), by_core(*single, 1)
    still = by_core({**single[0], "drying": 0, "wetting": 0}, single[1], 1)
    print(
        f"FiPy: {spent:.0f} ns; {spent / one:.0f}× and {spent / both:.0f}×. The fields differ by "
        f"{np.abs(theirs - ours).max() / ours.max():.2%} of the peak at most, where moving "
        f"moisture makes {np.abs(still - ours).max() / ours.max():.0%}"
    )
    model = wl.example("chloride")[0].with_settings({"sampling.cache": False})
    print(f"610 samples over 51 years: {timed(model.simulate)[1]:.1f} s; {peak_megabytes():.0f} MB")


if __name__ == "__main__":
    main()
