"""Particle filtering and smoothing on a dynamic network."""

import warnings
from collections.abc import Sequence

from wearline import _core
from wearline.errors import SamplingError, WearlineWarning
from wearline.inference.networks.evidence import Columns
from wearline.inference.particles.options import Particles, collapses, core_options, reworded
from wearline.probability.arrays import Floats


def sample_sequence(
    network: _core.DynamicNetwork,
    targets: Sequence[int],
    columns: Columns,
    observations: _core.Observations,
    rows: range,
    label: str,
    options: tuple[Particles, bool, int],
    threads: int,
) -> tuple[_core.ParticleRun, Floats, Floats]:
    """Return the run, and the marginals and their errors with a row for each of `rows`.

    `options` are those of `core_options`, and `label` follows a slice's number in messages.
    """
    try:
        found = _core.sample_beliefs(
            network, targets, observations, rows.start, len(rows), core_options(*options), threads
        )
    except SamplingError as error:
        row = rows[error.slice]
        evidence = columns.describe(row, columns.names(row))
        raise reworded(error, f"slice {error.slice}{label}", lambda _: evidence) from None
    for message in collapses(found[0], lambda index: f"slice {index}{label}"):
        warnings.warn(message, WearlineWarning, stacklevel=6)
    return found
