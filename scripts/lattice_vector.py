"""Prints the generating vector in cpp/src/probability/lattice.cpp.

Each component is the one, of some seeded candidates, that gives the least worst-case error for
smooth periodic functions, relative to the best candidate, at the worst of all counts of points.
"""

import numpy as np

DIMENSIONS, POWERS = 64, range(4, 19)


def kernel(power: int, component: int) -> np.ndarray:
    count = 1 << power
    place = np.arange(count) * component % count / count
    return 2 * np.pi**2 * (place**2 - place + 1 / 6)


generator, vector = np.random.default_rng(0), [1]
products = {power: 1 + 0.4 * kernel(power, 1) for power in POWERS}
for dimension in range(1, DIMENSIONS):
    weight = 0.4 / (1 + dimension / 2) ** 1.5
    tries = 2000 if dimension < 4 else 400 if dimension < 12 else 60
    candidates = 2 * generator.integers(0, 1 << (POWERS[-1] - 1), tries) + 1
    errors = np.array(
        [
            [
                (products[power] * (1 + weight * kernel(power, one))).mean() - 1
                for power in POWERS
            ]
            for one in candidates
        ]
    )
    vector.append(int(candidates[(errors / errors.min(axis=0)).max(axis=1).argmin()]))
    for power in POWERS:
        products[power] *= 1 + weight * kernel(power, vector[-1])
print(*vector, sep=", ")
