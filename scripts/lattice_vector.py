"""Prints the generating vectors in cpp/src/probability/lattice.cpp.

Components are chosen one by one. Each is the candidate with the least worst-case error for smooth
periodic functions, of the lattice and, with less weight, of its parts. Each count of
points has a vector of its own for the first dimensions; the rest are those of the largest count.
"""

import numpy as np

POWERS, OWN_DIMENSIONS, DIMENSIONS = range(5, 19), 12, 64


def vector(power: int, dimensions: int) -> list[int]:
    count, generator = 1 << power, np.random.default_rng(power)
    points = np.arange(count)
    kernel = 2 * np.pi**2 * ((points / count) ** 2 - points / count + 1 / 6)
    # A small lattice is judged by its parts, which must then be good too.
    of_parts = 0.3 if count < 1024 else 0.01
    found, product = [1], 1 + 0.3 * kernel
    for dimension in range(1, dimensions):
        weight = 0.3 if dimension < 3 else 0.1 * min(10 / dimension, 1) ** 2
        tries = max((2**25 if dimension < OWN_DIMENSIONS else 2**22) // count, 16)
        candidates = generator.permutation(np.arange(1, count // 2, 2))[:tries]
        errors = []
        for candidate in candidates:
            terms = product * (1 + weight * kernel[points * candidate % count])
            errors.append(terms.mean() + of_parts * (terms[::4].mean() + terms[::8].mean() / 3))
        found.append(int(candidates[np.argmin(errors)]))
        product *= 1 + weight * kernel[points * found[-1] % count]
    return found


for power in POWERS:
    print(vector(power, OWN_DIMENSIONS))
print(vector(POWERS[-1], DIMENSIONS)[OWN_DIMENSIONS:])
