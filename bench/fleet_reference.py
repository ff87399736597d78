"""Converged reliability indices for the fleets of real_fleets.py, by methods of their own.

Both are slow and plain, and use nothing of Wearline's.
"""

from functools import cache

import numpy as np
from scipy import interpolate, special, stats

CRITICAL, DETECTION_SCALE = 50.0, 10.0


@cache
def sobol_scores(dimensions, power):
    return special.ndtri(
        stats.qmc.Sobol(dimensions, seed=1).random_base2(power).clip(1e-12, 1 - 1e-12)
    ).T


def gamma_draws(shape, scores):
    """From a fine table, since the quantile function is slow."""
    nodes = np.linspace(-7.5, 7.5, 3001)
    return np.interp(scores, nodes, special.gammainccinv(shape, special.ndtr(-nodes)))


def hot_spot(stress, findings, times, noise_shape=0.0, power=14):
    """Return pf at `times`, none before the last finding, which must show that it had not failed.

    A finding is a time and "no", "yes", or a size with its deviation. The unknown is the mean time
    that is left at the last finding. Its density is found by following each crack back from there,
    at Sobol points of the exponent, the stress and the noise; and is then integrated as a spline.
    """
    scores = sobol_scores(2 + len(findings) * bool(noise_shape), power)
    exponent, spread = 3.5 + 0.3 * 1.7 * scores[0], np.sqrt(np.log1p(0.1375**2))
    scale = stress * np.exp(spread * 1.7 * scores[1] - spread**2 / 2)
    weights = np.exp(-0.5 * (1.7**2 - 1) * (scores[:2] ** 2).sum(axis=0)) * (exponent > 2.01)
    exponent = exponent.clip(2.01)
    rise = exponent / 2 - 1
    rate = rise * np.exp(-15.84 - 3.34 * exponent) * (scale * np.sqrt(np.pi)) ** exponent
    rate *= special.gamma(1 + exponent / 0.8) * 5e6
    dates = np.array([0, *(time for time, _ in findings)], dtype=float)
    gaps = np.diff(dates)[:, None] * np.ones(len(rate))
    if noise_shape:
        draws = map(gamma_draws, noise_shape * np.diff(dates), scores[2:])
        gaps = np.reshape([*draws], (-1, len(rate))) / noise_shape
    back = np.vstack([gaps[::-1].cumsum(axis=0)[::-1], 0 * rate])

    def density(left):
        sizes = (CRITICAL**-rise + rate * (left + back)) ** (-1 / rise)
        found = weights * np.exp(-sizes[0]) * sizes[0] ** (1 + rise) * rate / rise
        for size, (_, seen) in zip(sizes[1:], findings, strict=True):
            if seen in ("no", "yes"):
                missed = np.exp(-size / DETECTION_SCALE)
                found *= missed if seen == "no" else 1 - missed
            else:
                found *= np.exp(-0.5 * ((size - seen[0]) / seen[1]) ** 2)
        return found.sum()

    places = np.concatenate([np.linspace(0, 12, 121), np.linspace(12.25, 32, 80)])
    with np.errstate(under="ignore"):
        logs = np.log([density(0.01 * np.expm1(place)) + 1e-300 for place in places])
    fine = np.linspace(0, 32, 64001)
    masses = np.exp(interpolate.PchipInterpolator(places, logs + places)(fine))
    below = np.append(0, (masses[1:] + masses[:-1]).cumsum())
    spans = np.asarray(times, dtype=float) - dates[-1]
    if not noise_shape:
        return np.interp(np.log1p(spans / 0.01), fine, below / below[-1])
    left = 0.01 * np.expm1((fine[1:] + fine[:-1]) / 2)
    near, shares = left < 1e3, np.diff(below) / below[-1]
    return np.array(
        [
            special.gammaincc(noise_shape * span, noise_shape * left[near]) @ shares[near]
            if span
            else 0
            for span in spans
        ]
    )


def lognormal(mean, cov, scores):
    spread = np.sqrt(np.log1p(cov**2))
    return mean * np.exp(spread * scores - spread**2 / 2)


@cache
def buckling(stress, stress_cov):
    """Return thicknesses, and the probability at each that the stress passes the strength."""
    nodes, weights = special.roots_hermitenorm(20)
    axes = np.meshgrid(nodes, nodes, nodes, *special.roots_hermitenorm(3)[:1], sparse=True)
    joint = np.einsum("i,j,k,l", weights, weights, weights, special.roots_hermitenorm(3)[1])
    yielding, modulus = lognormal(269, 0.08, axes[0]), lognormal(206_000, 0.1, axes[1])
    distortion, breadth = lognormal(0.1, 0.6, axes[2]), 850 + 1.65 * axes[3]
    thicknesses, spread, found = np.linspace(0.02, 30, 750), np.sqrt(np.log1p(stress_cov**2)), []
    for thickness in thicknesses:
        slender = np.maximum(breadth / thickness * np.sqrt(yielding / modulus), 1)
        loss = np.maximum(0.626 - 0.121 * slender, 0) * distortion
        strength = 1.08 * yielding * (2 / slender - 1 / slender**2) * np.maximum(1 - loss, 1e-9)
        passed = special.ndtr((np.log(stress / strength) - spread**2 / 2) / spread)
        found.append((joint * passed).sum() / joint.sum())
    return thicknesses, np.array(found)


def plate(built, readings, times, stress, gauge_sd=0.2):
    """Return pf at `times`, given thickness `readings` by time. `stress` is a mean and a cov.

    Given the long-term wastage and the coating's life, which are on a fine grid, the thickness as
    built is normal.
    """
    scores, coating_scores = np.linspace(-6.5, 6.5, 521), np.linspace(-6.5, 6.5, 1601)
    shape = 1.16
    wastage = (
        1.07 / special.gamma(1 + 1 / shape) * (-special.log_ndtr(-scores[:, None])) ** (1 / shape)
    )
    coating = lognormal(5, 0.3, coating_scores)

    def loss(time):
        return wastage * -np.expm1(-np.maximum(time - coating, 0) / 1.64)

    precision = 0.22**-2 + len(readings) / gauge_sd**2
    implied = [value + loss(time) - built for time, value in readings] or [0 * loss(0)]
    shift = sum(implied) / gauge_sd**2 / precision
    logs = 0.5 * (precision * shift**2 - sum(gap**2 for gap in implied) / gauge_sd**2)
    weights = special.softmax(logs - 0.5 * (scores[:, None] ** 2 + coating_scores**2))
    kept = weights > 1e-16
    thicknesses, failing = buckling(*stress)
    nodes, shares = special.roots_hermitenorm(9)
    blurred = thicknesses[:, None] + nodes / np.sqrt(precision)
    failing = np.exp(np.interp(blurred, thicknesses, np.log(failing))) @ shares / shares.sum()
    return np.array(
        [
            weights[kept]
            @ np.exp(np.interp((built + shift - loss(time))[kept], thicknesses, np.log(failing)))
            for time in times
        ]
    )
