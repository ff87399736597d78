"""Moisture and chloride by the same alternating sweeps as the core's, in NumPy, for many samples.

It has no cracks and no conduction of heat. Arrays have the shape (up, across, samples).
"""

import numpy as np


def properties(numbers, lists, step, humidity):
    """Return the water content, its slope, and the diffusivities of moisture and chloride."""
    days = max((numbers["first_age"] + (step + 0.5) * numbers["step"]) / 86400, 5)
    power = lists["warming_exponent"]
    warmer = lists["warming_scale"] * (lists["clock"][step] ** power - numbers["origin"] ** power)
    kelvin, ratio = lists["temperature"][step] + warmer, numbers["water_ratio"]
    layers = (2.5 + 15 / days) * (0.33 + 2.2 * ratio) * numbers["layers_factor"]
    volume = (0.068 - 0.22 / days) * (0.85 + 0.45 * ratio) * numbers["volume_factor"]
    c = np.exp(855 / kelvin)
    k = ((1 - 1 / layers) * c - 1) / (c - 1)
    filled, scale = k * humidity, c * k * volume * numbers["paste"] / 1000
    share = 1 / ((1 - filled) * (1 + (c - 1) * filled))

    gap, wet = 1 / numbers["reference_temperature"] - 1 / kelvin, lists["wetting"][step]
    moisture = (wet * numbers["wetting"] + (1 - wet) * numbers["drying"]) * (
        0.3 + (13 / days) ** 0.5
    )
    least, dryness = numbers["least_moisture_share"], 1 - humidity
    fall = (dryness / (1 - numbers["critical_humidity"])) ** numbers["humidity_exponent"]
    chloride = lists["diffusivity"] * np.exp(numbers["chloride_activation"] * gap)
    chloride = chloride * (numbers["reference_age"] / 86400 / days) ** numbers["ageing_exponent"]
    return (
        scale * humidity * share,
        scale * (1 + (c - 1) * filled * filled) * share * share,
        moisture
        * np.exp(numbers["moisture_activation"] * gap)
        * (least + (1 - least) / (1 + fall)),
        chloride / (1 + np.square(np.square(dryness / (1 - numbers["reference_humidity"])))),
    )


def free_chloride(numbers, total, water):
    saturation = numbers["binding_saturation"]
    middle = water + numbers["binding"] - saturation * total
    return 2 * total / (middle + np.sqrt(middle**2 + 4 * saturation * water * total))


def sweep(edges, duration, inside, outside):
    """Along axis 0. Both hold the value, capacity, diffusion, and any convection and humidity."""
    closeness = 1 / np.diff((edges[:-1] + edges[1:]) / 2, prepend=0)[:, None, None]

    def before(index):
        face = np.broadcast_to(outside[index], inside[index][:1].shape)
        return np.concatenate([face, inside[index][:-1]])

    forth = back = (before(2) + inside[2]) * (closeness / 2)
    if len(inside) > 3:
        drift = (before(3) + inside[3]) * (before(4) - inside[4]) * (closeness / 4)
        spread = np.maximum(back, np.abs(drift))
        first = np.maximum(back[0], -2 * drift[0])
        forth, back = spread + drift, spread - drift
        forth[0], back[0] = first + 2 * drift[0], first
    stored = inside[1] * (np.diff(edges)[:, None, None] / duration)
    diagonal, values = stored + back, stored * inside[0]
    diagonal[:-1] += forth[1:]
    values[0] += forth[0] * outside[0]
    for index in range(1, len(values)):
        factor = forth[index] / diagonal[index - 1]
        diagonal[index] -= factor * back[index]
        values[index] += factor * values[index - 1]
    values[-1] /= diagonal[-1]
    for index in range(len(values) - 2, -1, -1):
        values[index] = (values[index] + back[index + 1] * values[index + 1]) / diagonal[index]
    return values


def solve(lists, duration, inside, outside):
    turned = sweep(lists["across"], duration, [field.swapaxes(0, 1) for field in inside], outside)
    return sweep(lists["up"], duration, [turned.swapaxes(0, 1), *inside[1:]], outside)


def total_chloride(numbers, lists):
    """Return the last field, with the shape (samples, up, across)."""
    shape = len(lists["up"]) - 1, len(lists["across"]) - 1, len(lists["cover"])
    humidity = np.full(shape, numbers["initial_humidity"])
    free, total = np.zeros((2, *shape))
    for step, air in enumerate(lists["humidity"]):
        wet, _, open_air, salty = properties(numbers, lists, step, air)
        _, slope, moisture, _ = properties(numbers, lists, step, humidity)
        humidity = solve(lists, numbers["step"], [humidity, slope, moisture], [air, 0, open_air])
        water, _, _, chloride = properties(numbers, lists, step, humidity)
        capacity = water + numbers["binding"] / (1 + numbers["binding_saturation"] * free)
        surface = free_chloride(numbers, lists["surface_chloride"] + lists["chloride"][step], wet)
        inside = [total / capacity, capacity, water * chloride, water * moisture, humidity]
        free = solve(lists, numbers["step"], inside, [surface, 0, wet * salty, wet * open_air, air])
        total = capacity * free
    return total.transpose(2, 0, 1)
